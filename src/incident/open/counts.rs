//! The running sums of an open incident. They are stored with it, so a restart goes on from them.

use serde::{Deserialize, Serialize};

use crate::incident::chart::ChartSums;
use crate::incident::sources::SourceSample;
use crate::query::{Amounts, Coverage, Span, Sums};
use crate::report::Unit;
use crate::report::warning::{Warning, Warnings};

/// Epochs of about a second give a rate. A shorter one gives the amount of its second, and all of a
/// longer one may have come in any second of it.
const ABOUT_A_SECOND: std::ops::Range<f64> = 0.85..1.5;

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
        let rates = amounts.per_second(self.divisor());
        if amounts.exact {
            Amounts::new([[rates.bytes; 3], [rates.packets; 3]], true)
        } else {
            rates
        }
    }

    fn divisor(&self) -> f64 {
        if self.seconds < ABOUT_A_SECOND.start { 1.0 } else { self.seconds }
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
    /// Whether any epoch was too long to show a peak.
    pub is_coarse: bool,
}

impl Peak {
    pub fn add(&mut self, second: &Total) {
        let is_coarse = second.seconds >= ABOUT_A_SECOND.end;
        let bounds = if is_coarse { second.amounts() } else { second.rates() };
        for (place, unit) in [Unit::Bytes, Unit::Packets].into_iter().enumerate() {
            let rate = |it: &Total| it.sums.estimate(unit) / it.divisor();
            if rate(second) > rate(&self.highest[place]) {
                self.highest[place] = *second;
            }
            self.upper[place] = self.upper[place].max(bounds.bounds(unit).1);
        }
        self.seconds += 1;
        self.is_coarse |= is_coarse;
        self.is_estimated |= is_coarse || !bounds.exact;
    }

    /// The highest of many estimates is likely a lucky one, and the lower bound allows for that.
    pub fn amounts(&self) -> Amounts {
        let figures = [(0, Unit::Bytes), (1, Unit::Packets)].map(|(place, unit)| {
            let second @ Total { sums, coverage, .. } = &self.highest[place];
            let rates = second.per_second(sums.amounts_of_largest(coverage, self.seconds));
            [rates.amount(unit), rates.bounds(unit).0, self.upper[place]]
        });
        Amounts::new(figures, !self.is_estimated)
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
