//! The running sums of an open incident. They are stored with it, so a restart goes on from them.

use serde::{Deserialize, Serialize};

use crate::incident::chart::ChartSums;
use crate::incident::sources::SourceSample;
use crate::query::{Amounts, Coverage, Span, Sums};
use crate::report::Unit;
use crate::report::warning::{Warning, Warnings};
use crate::sample::SECOND;

/// Epochs of about a second give a rate. A shorter time is a second that was cut off, and all of a
/// longer one may have come in any second of it.
const ABOUT_A_SECOND: std::ops::Range<f64> = 0.85..1.5;
/// Where epochs do not end with the seconds, one second may have the traffic of so many others.
const STRADDLED: u64 = 3;
/// Epochs up to this length end nearly enough with each second.
const FINE_EPOCH: i64 = SECOND / 20;

/// The sums of some seconds.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
pub struct Total {
    pub sums: Sums,
    pub coverage: Coverage,
    pub seconds: f64,
}

impl Total {
    pub fn of(second: &Span, sums: Sums) -> Self {
        Self { sums, coverage: second.coverage(), seconds: second.seconds() }
    }

    pub fn add(&mut self, other: &Self) {
        self.sums += other.sums;
        self.coverage.add(&other.coverage);
        self.seconds += other.seconds;
    }

    pub fn amounts(&self) -> Amounts {
        self.sums.amounts(&self.coverage)
    }

    /// The amounts in a second.
    pub fn rates(&self) -> Amounts {
        self.per_second(self.amounts())
    }

    /// Rounding alone does not make an interval of an exact count.
    fn per_second(&self, amounts: Amounts) -> Amounts {
        let rates = amounts.per_second(if self.seconds > 0.0 { self.seconds } else { 1.0 });
        if amounts.exact {
            Amounts::new([[rates.bytes; 3], [rates.packets; 3]], true)
        } else {
            rates
        }
    }

    fn is_cut_off(&self) -> bool {
        self.seconds < ABOUT_A_SECOND.start
    }

    /// The rate that it has shown for a whole second.
    fn shown(&self, unit: Unit) -> f64 {
        self.sums.estimate(unit) / if self.is_cut_off() { 1.0 } else { self.seconds }
    }
}

/// The highest rate in any second, in bytes and in packets.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Peak {
    /// The second with the highest estimate, and the highest upper bound of any.
    highest: [Total; 2],
    upper: [u64; 2],
    seconds: u64,
    is_estimated: bool,
    /// Whether any epochs were too long to show a peak, or did not add up to seconds.
    pub is_coarse: bool,
}

impl Peak {
    /// Adds a `second` of epochs of this `planned` length.
    pub fn add(&mut self, second: &Total, planned: i64) {
        let straddles = planned > FINE_EPOCH && SECOND % planned != 0 && planned % SECOND != 0;
        let is_coarse = straddles || second.seconds >= ABOUT_A_SECOND.end;
        let bounds =
            if is_coarse || second.is_cut_off() { second.amounts() } else { second.rates() };
        for (place, unit) in [Unit::Bytes, Unit::Packets].into_iter().enumerate() {
            if second.shown(unit) > self.highest[place].shown(unit) {
                self.highest[place] = *second;
            }
            let upper = bounds.bounds(unit).1.saturating_mul(if straddles { STRADDLED } else { 1 });
            self.upper[place] = self.upper[place].max(upper);
        }
        self.seconds += 1;
        self.is_coarse |= is_coarse;
        self.is_estimated |= is_coarse || !bounds.exact;
    }

    /// The highest of many estimates is likely a lucky one, and the lower bound allows for that. Of
    /// a second that was cut off, the rest may have been silent, or have gone on alike.
    pub fn amounts(&self) -> Amounts {
        let figures = [(0, Unit::Bytes), (1, Unit::Packets)].map(|(place, unit)| {
            let second @ Total { sums, coverage, .. } = &self.highest[place];
            let amounts = sums.amounts_of_largest(coverage, self.seconds);
            let rates = second.per_second(amounts);
            let (lower, upper) = match second.is_cut_off() {
                true => (amounts.bounds(unit).0, rates.bounds(unit).1.max(self.upper[place])),
                false => (rates.bounds(unit).0, self.upper[place]),
            };
            [rates.amount(unit), lower, upper]
        });
        Amounts::new(figures, !self.is_estimated && !self.highest.iter().any(Total::is_cut_off))
    }
}

/// What is counted of one pattern.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct PatternCounts {
    pub total: Total,
    /// Its packets in the total that no other pattern has counted.
    pub own_packets: f64,
    /// From so many packets a second on, it runs.
    pub level: f64,
}

/// What is counted of the gravest patterns together.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Counts {
    pub total: Total,
    pub peak: Peak,
    pub chart: ChartSums,
    pub sources: SourceSample,
    /// With their subjects, which a report does not keep apart.
    pub warnings: Vec<Warning>,
    /// The nanoseconds that were not measured while it was open.
    pub gap: i64,
    /// The patterns whose traffic is in the total, and that are no longer listed.
    pub left_out: usize,
}

impl Counts {
    pub fn warn(&mut self, warnings: impl IntoIterator<Item = Warning>) {
        let all: Warnings = self.warnings.drain(..).chain(warnings).collect();
        self.warnings = all.into_iter().collect();
    }
}

/// All that an open incident needs beside its report.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Progress {
    #[serde(flatten)]
    pub counts: Counts,
    /// In the order of the report's patterns.
    pub patterns: Vec<PatternCounts>,
}
