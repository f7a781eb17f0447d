//! An alert in a report.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::{FlowId, Time, Unit};
use crate::text::human::si;

/// An alert that fires in an epoch, or is cleared by it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Alert {
    /// The alert's name in the configuration.
    pub name: String,
    /// The name of the meter that it watches, or `sample`.
    pub meter: String,
    /// Whether it watches a rate or a jump.
    pub kind: AlertKind,
    /// Where it stands.
    pub state: AlertState,
    /// The start of the first of the epochs that made it fire.
    pub since: Time,
    /// The flow, for a rate. Each flow fires and clears on its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub flow: Option<FlowId>,
    /// For an alert on the sample, the group in words, such as the name of a network. Each group
    /// fires and clears on its own, and `flow` has those of its fields that a flow can have.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// For an alert on the sample, the filter for that group's traffic.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub filter: Option<String>,
    /// For a rate, the numbers below are in this unit per second. For a jump they are flows.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unit: Option<Unit>,
    /// What `lower` must pass.
    pub limit: f64,
    /// The best estimate; `None` if the flow is not listed, or the epoch is too short to judge.
    pub estimate: Option<f64>,
    /// The interval's lower end.
    pub lower: Option<f64>,
    /// The interval's upper end.
    pub upper: Option<f64>,
}

/// What an alert watches for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AlertKind {
    /// A flow above a rate.
    Rate,
    /// A jump in the number of flows.
    Jump,
}

/// Where an alert stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AlertState {
    /// It begins to fire with this epoch.
    Fired,
    /// It fired earlier, and is not cleared.
    Firing,
    /// It ends with this epoch.
    Cleared,
}

impl Alert {
    /// The group or the flow that the alert fires for, in words.
    pub(crate) fn subject(&self) -> String {
        self.group.clone().or(self.flow.map(|flow| flow.to_string())).unwrap_or("flows".to_owned())
    }

    /// `192.0.2.1 at 130 Mbps (125 Mbps to 135 Mbps), limit 100 Mbps`.
    pub(crate) fn reading(&self) -> String {
        let amount = |value| self.unit.map_or_else(|| si(value, ""), |unit| rate(value, unit));
        let level = self.estimate.map(|estimate| format!(" at {}", amount(estimate)));
        let ends = self.lower.zip(self.upper).filter(|(lower, upper)| lower < upper);
        let ends = ends.map(|(lower, upper)| format!(" ({} to {})", amount(lower), amount(upper)));
        format!(
            "{}{}{}, limit {}",
            self.subject(),
            level.unwrap_or_default(),
            ends.unwrap_or_default(),
            amount(self.limit)
        )
    }

    /// Whether both are one firing of one alert for one subject, perhaps in different epochs.
    pub(crate) fn is_same(&self, other: &Self) -> bool {
        (&self.name, &self.filter, self.flow, self.since)
            == (&other.name, &other.filter, other.flow, other.since)
    }

    /// The same alert in another `state`, in an epoch that says nothing of it.
    pub(crate) fn unread(self, state: AlertState) -> Self {
        Self { state, estimate: None, lower: None, upper: None, ..self }
    }
}

/// `alert big fired: * > 192.0.2.1 at 130 Mbps (125 Mbps to 135 Mbps), limit 100 Mbps`.
impl fmt::Display for Alert {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "alert {} {}: {}",
            self.name,
            format!("{:?}", self.state).to_lowercase(),
            self.reading()
        )
    }
}

/// Bytes or packets per second, in the bits or packets that operators speak of.
pub(crate) fn rate(per_second: f64, unit: Unit) -> String {
    si(per_second * unit.pick(8.0, 1.0), unit.pick("bps", "pps"))
}
