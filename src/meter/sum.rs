//! The running sum of a sample, with its variance. Meters and queries both estimate with it.

use super::gamma;

/// In one unit. Stored incidents hold these fields.
#[derive(Debug, Clone, Copy, Default, serde::Serialize, serde::Deserialize)]
pub struct Sum {
    /// What the sampled packets stand for.
    pub estimate: f64,
    /// The estimate's variance.
    pub variance: f64,
    /// What the sampled packets hold themselves, which was sent for sure.
    pub seen: f64,
}

impl Sum {
    /// A quantile of the gamma distribution that has the sum's mean and variance.
    pub fn quantile(&self, probability: f64) -> f64 {
        let Self { estimate, variance, .. } = *self;
        if variance <= 0.0 {
            return estimate;
        }
        gamma::quantile(estimate * estimate / variance, probability) * variance / estimate
    }

    /// The lower limit of Fay and Feuer's "Confidence Intervals for Directly Standardized Rates: A
    /// Method Based on the Gamma Distribution". Where all samples weigh the same, it is the exact
    /// Poisson limit.
    pub fn lower(&self, risk: f64) -> u64 {
        self.quantile(risk).max(self.seen) as u64
    }
}

impl std::ops::AddAssign for Sum {
    #[inline(always)]
    fn add_assign(&mut self, more: Self) {
        self.estimate += more.estimate;
        self.variance += more.variance;
        self.seen += more.seen;
    }
}
