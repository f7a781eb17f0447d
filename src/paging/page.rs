//! An alert or an incident, in the one form that the pagers for people need.

use serde_json::Value;

use crate::report::Time;

/// Where a page stands.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Firing,
    Changed,
    /// Its receivers know of it, and only a server that forgets needs a reminder.
    Resumed,
    Cleared,
    /// It should never have fired.
    Withdrawn,
}

pub struct Page<'a> {
    pub probe: &'a str,
    /// The name of the alert, or `incident`.
    pub name: &'a str,
    pub subject: String,
    /// The id of the incident, if it is one.
    pub incident: Option<&'a str>,
    pub stage: Stage,
    pub since: Time,
    /// How long it has lasted.
    pub length: String,
    /// One line, and a further one for each pattern.
    pub summary: String,
    pub details: Vec<String>,
    /// The same for a program.
    pub facts: Value,
}

impl Page<'_> {
    pub fn is_over(&self) -> bool {
        matches!(self.stage, Stage::Cleared | Stage::Withdrawn)
    }
}
