//! Intervals for rows that were picked for being large.
//!
//! A flow just under a threshold is listed only when it was overestimated, so its plain interval
//! lies too high. The remedy is from Benjamini and Yekutieli, "False Discovery Rate-Adjusted
//! Multiple Confidence Intervals for Selected Parameters". It bounds the mean share of wrong
//! intervals in a report, where an empty report counts as none.

/// What is left of `risk` for the lower end of each of `listed` rows, when they were picked from
/// `candidates` for their high estimates. The upper end needs no adjustment.
#[allow(dead_code)]
pub fn adjusted_risk(risk: f64, listed: usize, candidates: f64) -> f64 {
    risk * (listed.max(1) as f64 / candidates).min(1.0)
}
