//! An incident, as `--json` prints it and as it is stored. Its fields are an interface: add to them,
//! and change none.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::chart::Chart;
use super::sources::Source;
use crate::explain::rules::{Format, Rule};
use crate::explain::{Pattern, Verdict, Wave};
use crate::query::Amounts;
use crate::report::warning::Warnings;
use crate::report::{Alert, Time, Unit};

/// The version of the format.
pub const SCHEMA: u32 = 1;
/// A flood of packets that are shorter on average harms by their number.
const SHORT_PACKET: u64 = 200;

/// All that hit one victim.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "docs/incidents.md")]
pub struct Incident {
    pub schema: u32,
    pub id: String,
    pub probe: String,
    pub title: String,
    pub victim: String,
    pub victim_network: Option<String>,
    pub verdict: Verdict,
    pub since: Time,
    pub until: Time,
    /// Whether it was still open at `seen_until`, and whether a wave was running then.
    pub ongoing: bool,
    pub active: bool,
    pub seen_until: Time,
    pub waves: Vec<Wave>,
    pub confidence: f64,
    pub peak: Amounts,
    pub total: Amounts,
    pub patterns: Vec<IncidentPattern>,
    pub changes: Vec<Change>,
    pub alerts: Vec<Alert>,
    #[serde(flatten)]
    pub warnings: Warnings,
    /// A list leaves these two out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sources: Vec<Source>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub chart: Option<Chart>,
}

/// One vector of an incident.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct IncidentPattern {
    #[serde(flatten)]
    pub pattern: Pattern,
    /// What it matched in its waves.
    pub total: Amounts,
    /// Its rule in each format that has one.
    pub rules: BTreeMap<Format, Rule>,
}

/// A moment from which the rules so far missed much of a vector.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Change {
    pub time: Time,
    /// Those of the pattern that matched it then.
    pub kind: String,
    pub filter: String,
}

impl Incident {
    /// What a list has of it.
    pub fn brief(&self) -> Self {
        Self { sources: Vec::new(), chart: None, ..self.clone() }
    }

    /// The unit in which it shows best.
    pub fn unit(&self) -> Unit {
        if self.total.bytes < SHORT_PACKET * self.total.packets {
            Unit::Packets
        } else {
            Unit::Bytes
        }
    }

    /// The rules of all its patterns together, or nothing if none has one in this `format`.
    pub fn rule(&self, format: Format) -> String {
        let rules =
            self.patterns.iter().filter_map(|it| Some((&it.pattern, it.rules.get(&format)?)));
        format.write(&Vec::from_iter(rules), Some(&self.id))
    }
}
