//! An explanation, as `--json` prints it. Its fields are an interface: add to them, and change none.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::query::Amounts;
use crate::report::Time;
use crate::report::warning::Warnings;

/// The version of the format.
pub const SCHEMA: u32 = 1;

/// What surged in one span.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "docs/explain.md")]
pub struct Explanation {
    pub schema: u32,
    pub since: Time,
    pub until: Time,
    /// Whether `until` is the end of the newest epoch.
    pub ongoing: bool,
    /// The time that the surge is compared with.
    pub before_since: Option<Time>,
    pub before_until: Option<Time>,
    pub confidence: f64,
    #[serde(flatten)]
    pub warnings: Warnings,
    pub patterns: Vec<Pattern>,
    /// The rate of all patterns together, while any of them runs.
    #[serde(default)]
    pub total: Amounts,
    /// The rules, in the format that was asked for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
}

/// One part of a surge.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "docs/explain.md")]
pub struct Pattern {
    pub filter: String,
    pub kind: String,
    /// Whether `verdict` is [`Verdict::Attack`].
    pub attack: bool,
    #[serde(default)]
    pub verdict: Verdict,
    /// What speaks for the verdict, and against it.
    #[serde(default)]
    pub evidence: Vec<Remark>,
    /// What its rule would break, or why that is unknown.
    #[serde(default)]
    pub cautions: Vec<Remark>,
    /// The times in which it ran, and which `now` is of.
    #[serde(default)]
    pub waves: Vec<Wave>,
    pub victim: String,
    /// The victims beside `victim`, where a flood has several that lie far apart.
    pub other_victims: Vec<String>,
    pub victim_network: Option<String>,
    pub share_of_surge: f64,
    /// Whether `now` includes packets of an earlier pattern.
    pub overlaps: bool,
    pub sources_at_least: u64,
    pub now: Amounts,
    /// `None` if there was no traffic before.
    pub before: Option<Amounts>,
    /// The share of the victim's packets that `before` is, or `None` if the past cannot tell.
    pub harm: Option<f64>,
    /// The share that it matches of the packets that open TCP connections.
    pub harm_to_new_connections: Option<f64>,
    pub harmful: bool,
    pub has_rule: bool,
}

/// What the evidence says of a pattern, in order of concern.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[allow(missing_docs, reason = "docs/explain.md")]
pub enum Verdict {
    #[default]
    Benign,
    Unclear,
    Attack,
}

impl Verdict {
    /// As JSON has it.
    pub fn word(self) -> &'static str {
        ["benign", "unclear", "attack"][self as usize]
    }
}

/// A piece of evidence, or a caution.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Remark {
    /// One stable word.
    pub code: String,
    /// A sentence or two, with none of a user's text.
    pub text: String,
}

impl Remark {
    pub(super) fn new(code: &str, text: impl Into<String>) -> Self {
        Self { code: code.to_owned(), text: text.into() }
    }
}

/// A time in which a pattern ran without a pause.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "its start and its end")]
pub struct Wave {
    pub since: Time,
    pub until: Time,
}

impl From<&Range<i64>> for Wave {
    fn from(time: &Range<i64>) -> Self {
        Self { since: Time::from_unix_nanos(time.start), until: Time::from_unix_nanos(time.end) }
    }
}
