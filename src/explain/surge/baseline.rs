//! A victim's good traffic from before a surge.

use super::Entry;
use crate::explain::draw::evenly;
use crate::explain::periods::Periods;
use crate::sample::EpochTotals;

/// It refers to nothing in the sample, so an incident can keep it while that thins.
pub struct Baseline {
    pub periods: Periods,
    /// The time in them that was measured, and their epochs.
    pub seconds: f64,
    pub epochs: Vec<EpochTotals>,
    pub entries: Vec<Entry>,
    /// The least share of the victim's records that the entries are.
    pub kept: f64,
}

impl Baseline {
    /// A copy with at `most` about so many entries, and one epoch for all.
    pub fn thinned(&self, most: usize) -> Self {
        let share = (most as f64 / self.entries.len() as f64).min(1.0);
        let heavier = |it: &Entry| Entry { weight: it.weight / share, ..*it };
        Self {
            periods: self.periods.clone(),
            seconds: self.seconds,
            epochs: Vec::from_iter(self.epochs.iter().copied().reduce(EpochTotals::joined)),
            entries: evenly(&self.entries, share).map(heavier).collect(),
            kept: self.kept * share,
        }
    }
}
