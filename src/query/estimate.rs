//! From records to a sum with its confidence interval.
//!
//! The sum is Horvitz and Thompson's. The interval is Fay and Feuer's; see [`Sum`].

use serde::{Deserialize, Serialize};

use crate::meter::selection::{Selection, adjusted_risk};
use crate::meter::{CONFIDENCE, Sum};
use crate::packet::Record;
use crate::report::Unit;
use crate::sample::EpochTotals;

/// The chance that each end of an interval may be wrong.
const RISK: f64 = (1.0 - CONFIDENCE) / 2.0;
const SHORTEST_PACKET: u32 = 20;

/// The upper end allows for one more record, of the `heaviest` kind. So even no record gives a bound.
fn upper(mut sum: Sum, heaviest: f64) -> u64 {
    sum += Sum { estimate: heaviest, variance: heaviest * heaviest, seen: 0.0 };
    sum.quantile(1.0 - RISK).ceil() as u64
}

/// The sums of some records, in bytes and in packets.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Sums([Sum; 2]);

impl Sums {
    /// Adds a record.
    #[inline(always)]
    pub fn add(&mut self, record: &Record) {
        self.add_at(record.length, record.chance.into());
    }

    /// Adds a packet of `length` that had this `chance`.
    #[inline(always)]
    pub fn add_at(&mut self, length: u32, chance: f64) {
        let weight = 1.0 / chance;
        for (sum, amount) in self.0.iter_mut().zip([length.into(), 1.0]) {
            let variance = amount * amount * weight * (weight - 1.0);
            *sum += Sum { estimate: amount * weight, variance, seen: amount };
        }
    }

    fn sum(&self, unit: Unit) -> &Sum {
        unit.pick(&self.0[0], &self.0[1])
    }

    /// The best estimate.
    #[inline]
    pub fn estimate(&self, unit: Unit) -> f64 {
        self.sum(unit).estimate
    }

    /// The number of records.
    pub fn records(&self) -> u64 {
        self.0[1].seen as u64
    }

    /// The estimates with their intervals.
    pub fn amounts(&self, coverage: &Coverage) -> Amounts {
        self.at_risk(coverage, RISK)
    }

    /// The amounts of a group that was picked for being large in `unit`, which may be luck.
    pub fn amounts_of_selected(
        &self,
        coverage: &Coverage,
        unit: Unit,
        selection: &Selection,
    ) -> Amounts {
        self.at_risk(coverage, selection.risk(RISK, |risk| self.sum(unit).lower(risk)))
    }

    /// The amounts of the largest of so many sums.
    pub fn amounts_of_largest(&self, coverage: &Coverage, sums: u64) -> Amounts {
        self.at_risk(coverage, adjusted_risk(RISK, 1, sums as f64))
    }

    fn at_risk(&self, coverage: &Coverage, risk: f64) -> Amounts {
        let bounded = |index: usize| {
            let (sum, all) = (self.0[index], coverage.totals[index]);
            let estimate = (sum.estimate.round() as u64).min(all);
            let upper = upper(sum, coverage.heaviest[index]).clamp(estimate, all);
            [estimate, sum.lower(risk).min(estimate), upper.saturating_add(coverage.lost[index])]
        };
        Amounts::new(
            [bounded(0), bounded(1)],
            coverage.heaviest == [0.0; 2] && coverage.lost == [0; 2],
        )
    }
}

impl std::ops::AddAssign for Sums {
    fn add_assign(&mut self, more: Self) {
        self.0.iter_mut().zip(more.0).for_each(|(sum, more)| *sum += more);
    }
}

/// How well the sample covers some epochs, which bounds any sum over them. Each pair is in bytes
/// and in packets. Stored incidents hold these fields.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Coverage {
    /// The most that one packet outside the sample would have stood for.
    pub heaviest: [f64; 2],
    /// The most that was lost.
    pub lost: [u64; 2],
    totals: [u64; 2],
}

impl Coverage {
    /// The coverage of `epochs`, if each of their records is used with a chance of `part`.
    pub fn of<'a>(epochs: impl IntoIterator<Item = &'a EpochTotals>, part: f64) -> Self {
        let mut coverage = Self::default();
        for &EpochTotals { least, longest, lost, packets, bytes, .. } in epochs {
            let (longest, lowest) = (f64::from(longest), f64::from(least.chance(SHORTEST_PACKET)));
            if packets > 0 && lowest * part < 1.0 {
                let unbounded = f64::from(least.per_packet) + f64::from(least.per_byte) * longest;
                let most = longest / if part < 1.0 { unbounded.min(1.0) } else { unbounded };
                coverage.heaviest = [
                    coverage.heaviest[0].max(most / part),
                    coverage.heaviest[1].max(1.0 / lowest / part),
                ];
            }
            let lost = [lost.saturating_mul(longest as u64), lost];
            coverage.add(&Self { heaviest: [0.0; 2], lost, totals: [bytes, packets] });
        }
        coverage
    }

    /// Covers the epochs of `other` too.
    pub fn add(&mut self, other: &Self) {
        self.allow_for(other.heaviest);
        for unit in 0..2 {
            self.lost[unit] = self.lost[unit].saturating_add(other.lost[unit]);
            self.totals[unit] = self.totals[unit].saturating_add(other.totals[unit]);
        }
    }

    /// Allows for packets outside the sample that would have stood for so much.
    pub fn allow_for(&mut self, heaviest: [f64; 2]) {
        self.heaviest = [0, 1].map(|unit| self.heaviest[unit].max(heaviest[unit]));
    }

    /// All traffic of those epochs, which was counted and needs no estimate.
    pub fn everything(&self) -> Amounts {
        let counted = |unit: usize| {
            [
                self.totals[unit],
                self.totals[unit],
                self.totals[unit].saturating_add(self.lost[unit]),
            ]
        };
        Amounts::new([counted(0), counted(1)], self.lost == [0; 2])
    }
}

/// Traffic in both units, each with its confidence interval.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "docs/query.md")]
pub struct Amounts {
    pub bytes: u64,
    pub bytes_lower: u64,
    pub bytes_upper: u64,
    pub packets: u64,
    pub packets_lower: u64,
    pub packets_upper: u64,
    pub exact: bool,
}

impl Amounts {
    /// From the estimate, the lower and the upper bound in each unit.
    pub fn new([bytes, packets]: [[u64; 3]; 2], exact: bool) -> Self {
        let ([bytes, bytes_lower, bytes_upper], [packets, packets_lower, packets_upper]) =
            (bytes, packets);
        Self { bytes, bytes_lower, bytes_upper, packets, packets_lower, packets_upper, exact }
    }

    /// The best estimate.
    pub fn amount(&self, unit: Unit) -> u64 {
        unit.pick(self.bytes, self.packets)
    }

    /// The ends of the interval.
    pub fn bounds(&self, unit: Unit) -> (u64, u64) {
        unit.pick((self.bytes_lower, self.bytes_upper), (self.packets_lower, self.packets_upper))
    }

    /// The amounts for each second, with the intervals rounded outward.
    pub fn per_second(&self, seconds: f64) -> Self {
        let rates = [Unit::Bytes, Unit::Packets].map(|unit| {
            let ((lower, upper), rate) =
                (self.bounds(unit), |amount: u64| amount as f64 / seconds.max(1e-9));
            [rate(self.amount(unit)).round(), rate(lower).floor(), rate(upper).ceil()]
                .map(|it| it as u64)
        });
        Self::new(rates, self.exact && rates.iter().all(|[_, lower, upper]| lower == upper))
    }
}
