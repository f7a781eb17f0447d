//! From one flow's hits on one queue to its share there.
//!
//! Hits are taken as a Poisson count in units of their *dispersion*, which is their variance over
//! their mean. That gives exact limits for a few hits, and the paper's eq. 2 for many.

use super::Rule;
use super::check::Size;
use super::history::{LAGS, NEAR};
use super::rx::Queue;
use crate::meter::gamma::quantile;

impl Rule {
    /// The share of a flow that scores `hits` in `compared` packets on average.
    pub fn share(self, hits: f64, compared: f64) -> f64 {
        let x = hits / compared.max(1.0);
        match self {
            Self::Lag => x.sqrt().min(1.0),
            Self::TwoRun => ((x + (x * x + 4.0 * x).sqrt()) / 2.0).min(1.0),
        }
    }

    /// The dispersion for a flow of share `p` that comes in trains of `train` packets.
    fn dispersion(self, p: f64, train: f64) -> f64 {
        let q = 1.0 - p;
        match self {
            Self::Lag => q * q + 4.0 * p * q * train + (train * train - 1.0) / LAGS as f64,
            // Theorem 4.
            Self::TwoRun => q * (1.0 + 3.0 * p + p * p) / (1.0 + p).powi(2),
        }
    }
}

/// What holds for all flows on one queue.
#[derive(Debug, Clone, Copy)]
pub struct Estimator {
    rule: Rule,
    /// At each end.
    risk: f64,
    pub compared: f64,
    refused: f64,
    /// The mean length of a train.
    train: f64,
}

impl Estimator {
    pub fn new(rule: Rule, risk: f64, queue: &Queue) -> Self {
        // Independent packets would repeat their flow as often as they hit.
        let changes = |same: u64| (queue.compared - same + 1) as f64;
        let train = (changes(queue.hits) / changes(queue.repeats)).clamp(1.0, 2.0 * NEAR as f64);
        Self { rule, risk, compared: queue.compared as f64, refused: queue.refused as f64, train }
    }

    /// The packets of a steady flow with these `hits`, which may be none, and their dispersion.
    pub fn part(&self, hits: f64) -> (Size, f64) {
        let share = |hits| self.rule.share(hits, self.compared);
        let estimate = share(hits);
        // At a share of 1 the formula leaves no doubt, but a few other packets may have hidden.
        let dispersion_at =
            |p| self.rule.dispersion(p, self.train).max(16.0 / self.compared.max(16.0));
        let limit = |hits: f64, unit: f64, end| share(unit * quantile(hits / unit, end));
        let most = |unit| limit(hits + self.refused + unit, unit, 1.0 - self.risk);
        let dispersion = dispersion_at(estimate).max(dispersion_at(most(dispersion_at(estimate))));
        // Each hit is a packet for sure.
        let [estimate, lower, upper] =
            [estimate, limit(hits, dispersion, self.risk), most(dispersion)]
                .map(|share| (share * self.compared).max(hits));
        (Size { estimate, lower, upper }, dispersion)
    }
}
