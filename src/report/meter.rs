//! One meter's part of a report.

use serde::{Deserialize, Serialize};

use super::{Flow, Totals, Unit};
use crate::text::human::share;

/// What one meter found.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MeterReport {
    /// The meter's name.
    pub name: String,
    /// The algorithm, such as `s3`.
    pub algorithm: String,
    /// What makes a flow, such as `five-tuple` or `dst/24`.
    pub key: String,
    /// The unit of `threshold`, `lower` and `upper`. Meters that only count flows have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unit: Option<Unit>,
    /// The amount from which on the meter's promise held in this epoch.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub threshold: Option<u64>,
    /// The least probability that an interval holds the true value.
    pub confidence: f64,
    /// The number of flows that the meter kept an entry for, listed or not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub entries: Option<u64>,
    /// The flows that may have reached the threshold, largest first.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub flows: Option<Vec<Flow>>,
    /// The number of flows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub active_flows: Option<Estimate>,
    /// How the sizes of all flows, listed or not, are distributed. Empty classes are left out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sizes: Option<Vec<SizeClass>>,
}

impl MeterReport {
    /// The listed flows; empty for a meter that lists none.
    pub fn flows(&self) -> &[Flow] {
        self.flows.as_deref().unwrap_or_default()
    }

    /// How much of the epoch's traffic is in no listed flow, as a sentence. Its range adds up the
    /// ends of the flows' intervals, and so is wider than it need be.
    pub(crate) fn unlisted(&self, totals: &Totals) -> Option<String> {
        let (unit, flows) = (self.unit?, self.flows.as_ref()?);
        let all = Some(totals.amount(unit)).filter(|&all| all > 0)?;
        let rest = |part: &dyn Fn(&Flow) -> u64| {
            share(flows.iter().map(part).fold(all, u64::saturating_sub), all)
        };
        let (least, most) = (rest(&|flow| flow.upper), rest(&|flow| flow.lower));
        let range = if least == most { String::new() } else { format!(" ({least} to {most})") };
        Some(format!(
            "{} of the {unit} are in no listed flow{range}",
            rest(&|flow| flow.amount(unit))
        ))
    }
}

/// A number with its interval.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Estimate {
    /// The best estimate.
    pub estimate: u64,
    /// The interval's lower end.
    pub lower: u64,
    /// The interval's upper end.
    pub upper: u64,
}

/// The flows whose estimates lie between two sizes, in the meter's unit.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SizeClass {
    /// The least size in the class.
    pub from: u64,
    /// The greatest size in the class.
    pub to: u64,
    /// The number of flows.
    pub flows: u64,
    /// The sum of their estimates.
    pub amount: u64,
}
