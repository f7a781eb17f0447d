//! The alerts that fire or clear with one epoch, and what explains them.

use std::sync::{Arc, Condvar, Mutex};
use std::time::{Duration, Instant};

use serde::Serialize;

use crate::explain::{Explanation, Pattern, text};
use crate::export::queue::Deliverable;
use crate::packet::Net;
use crate::report::{Alert, AlertState, Report, SCHEMA, Time};
use crate::text::human::printable;
use crate::text::time;
use crate::threads::{lock, wait_while};

/// How long a notice waits for its explanation.
const PATIENCE: Duration = Duration::from_millis(1800);

/// The epoch that a notice is of.
#[derive(Debug, Clone, Default, Serialize)]
#[allow(missing_docs, reason = "as in a report")]
pub struct NoticeHeader {
    pub probe: String,
    pub run: String,
    pub epoch: u64,
    pub start: Time,
    pub end: Time,
    /// Whether the alert is the made-up one of `test-alert`.
    #[serde(rename = "test", skip_serializing_if = "std::ops::Not::not")]
    pub is_test: bool,
}

impl From<&Report> for NoticeHeader {
    fn from(Report { probe, run, epoch, start, end, .. }: &Report) -> Self {
        Self {
            probe: probe.clone(),
            run: run.clone(),
            epoch: *epoch,
            start: *start,
            end: *end,
            is_test: false,
        }
    }
}

/// The alerts of one epoch that the pagers are told of.
pub struct Notice {
    pub(super) header: NoticeHeader,
    pub(super) alerts: Vec<Alert>,
    pub(super) due: Instant,
    /// `None` until it is known whether there is one.
    explanation: Mutex<Option<Option<Explanation>>>,
    explained: Condvar,
}

impl Deliverable for Notice {
    const NAME: &str = "notices";

    fn bytes(&self) -> usize {
        2000 + 500 * self.alerts.len()
    }
}

impl Notice {
    /// The notice for those of `alerts` that fire anew or clear, if any do.
    pub(super) fn new(header: NoticeHeader, alerts: &[Alert]) -> Option<Self> {
        let alerts: Vec<Alert> =
            alerts.iter().filter(|it| it.state != AlertState::Firing).cloned().collect();
        let (explanation, explained, due) =
            (Mutex::new(None), Condvar::new(), Instant::now() + PATIENCE);
        (!alerts.is_empty()).then_some(Self { header, alerts, due, explanation, explained })
    }

    /// Each alert of `notices`, with its notice.
    pub(super) fn alerts_of(notices: &[Arc<Self>]) -> impl Iterator<Item = (&Self, &Alert)> {
        notices.iter().flat_map(|notice| notice.alerts.iter().map(|alert| (&**notice, alert)))
    }

    pub(super) fn explain(&self, explanation: Option<Explanation>) {
        lock(&self.explanation).get_or_insert(explanation);
        self.explained.notify_all();
    }

    /// Waits for the explanation until the notice is due. All pagers then get the same.
    pub(super) fn explanation(&self) -> Option<Explanation> {
        let patience = self.due.saturating_duration_since(Instant::now());
        let is_awaited = |it: &Option<_>| it.is_none();
        let mut known = wait_while(&self.explained, lock(&self.explanation), patience, is_awaited);
        known.get_or_insert(None).clone()
    }

    /// The JSON that the webhook and the program get.
    pub(super) fn json(&self) -> String {
        let mut json = serde_json::json!(self.header);
        (json["schema"], json["alerts"]) = (SCHEMA.into(), serde_json::json!(self.alerts));
        json["summary"] =
            self.alerts.iter().map(|alert| self.line(alert)).collect::<Vec<_>>().join("\n").into();
        json["explanation"] = serde_json::json!(self.explanation());
        json.to_string()
    }

    /// The patterns that concern `alert`.
    pub(super) fn patterns(&self, alert: &Alert) -> Vec<Pattern> {
        let victim = alert.flow.and_then(|flow| flow.dst).map(Net::from);
        let concerns = |pattern: &Pattern| victim.is_none_or(|it| hits(pattern, it));
        let explanation = self.explanation().filter(|_| alert.state == AlertState::Fired);
        explanation.into_iter().flat_map(|it| it.patterns).filter(concerns).collect()
    }

    /// One line with the probe, the alert, its rate and its start.
    pub(super) fn line(&self, alert: &Alert) -> String {
        let NoticeHeader { probe, is_test, .. } = &self.header;
        let (name, since) = (&alert.name, time::moment(alert.since.unix_nanos()));
        let titles: Vec<String> = self.patterns(alert).iter().map(text::title).collect();
        let news = match alert.state {
            AlertState::Cleared => format!(
                " is over for {}, after {} from {since}",
                alert.subject(),
                self.length(alert)
            ),
            _ if titles.is_empty() => format!(": {}, since {since}", alert.reading()),
            _ => format!(": {}, since {since}: {}", alert.reading(), titles.join("; ")),
        };
        printable(&format!("{}{probe}: {name}{news}", if *is_test { "TEST " } else { "" }))
    }

    /// How long `alert` has lasted.
    pub(super) fn length(&self, alert: &Alert) -> String {
        time::length(self.header.end.unix_nanos() - alert.since.unix_nanos())
    }

    /// A line for each pattern, with its filter, verdict, harm and cautions.
    pub(super) fn details(&self, alert: &Alert) -> Vec<String> {
        self.patterns(alert).iter().map(|it| printable(&text::summary(it))).collect()
    }
}

/// Whether any victim of `pattern` overlaps `net`.
fn hits(pattern: &Pattern, net: Net) -> bool {
    let mut victims = [&pattern.victim].into_iter().chain(&pattern.other_victims);
    victims.any(|it| it.parse::<Net>().ok().is_none_or(|it| it.overlaps(net)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flood_on_several_victims_concerns_each_of_them_and_no_other_host() {
        let (victim, other_victims) = ("192.0.2.1".into(), vec!["203.0.113.0/24".into()]);
        let pattern = Pattern { victim, other_victims, ..Pattern::default() };
        let nets = ["192.0.2.0/24", "203.0.113.9", "198.51.100.7"];
        assert_eq!(nets.map(|it| hits(&pattern, it.parse().unwrap())), [true, true, false]);
    }
}
