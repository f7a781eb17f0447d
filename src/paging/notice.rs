//! The alerts that fire or clear with one epoch and what explains them, and the news of incidents.

use std::sync::{Condvar, Mutex};
use std::time::{Duration, Instant};

use serde::Serialize;
use serde_json::json;

use super::IncidentEvent;
use super::incidents::Event;
use super::page::{Page, Stage};
use crate::explain::{Explanation, Pattern, text};
use crate::export::queue::Deliverable;
use crate::incident;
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

/// What the pagers are told of one epoch.
pub struct Notice {
    pub(super) header: NoticeHeader,
    pub(super) alerts: Vec<Alert>,
    pub(super) incidents: Vec<IncidentEvent>,
    pub(super) due: Instant,
    /// `None` until it is known whether there is one.
    explanation: Mutex<Option<Option<Explanation>>>,
    explained: Condvar,
}

impl Deliverable for Notice {
    const NAME: &str = "notices";

    fn bytes(&self) -> usize {
        let patterns: usize = self.incidents.iter().map(|it| it.incident.patterns.len()).sum();
        2000 + 500 * self.alerts.len() + 2000 * patterns
    }
}

impl Notice {
    /// The notice of `alerts` that fire anew or clear and of `incidents`, if there are any.
    pub(super) fn new(
        header: NoticeHeader,
        alerts: Vec<Alert>,
        incidents: Vec<IncidentEvent>,
    ) -> Option<Self> {
        let (explanation, explained, due) =
            (Mutex::new(None), Condvar::new(), Instant::now() + PATIENCE);
        let has_news = !alerts.is_empty() || !incidents.is_empty();
        has_news.then_some(Self { header, alerts, incidents, due, explanation, explained })
    }

    /// A page for each of its incidents and alerts.
    pub(super) fn pages(&self) -> impl Iterator<Item = Page<'_>> {
        let incidents = self.incidents.iter().map(|it| self.incident_page(it));
        incidents.chain(self.alerts.iter().map(|alert| Page {
            probe: &self.header.probe,
            name: &alert.name,
            subject: alert.subject(),
            incident: None,
            stage: if alert.state == AlertState::Cleared { Stage::Cleared } else { Stage::Firing },
            since: alert.since,
            length: self.length(alert),
            summary: self.line(alert),
            details: details(&self.patterns(alert)),
            facts: json!({"alert": alert, "patterns": self.patterns(alert)}),
        }))
    }

    fn incident_page<'a>(&'a self, news: &'a IncidentEvent) -> Page<'a> {
        let stage = match news.event {
            Event::Opened => Stage::Firing,
            Event::Changed => Stage::Changed,
            Event::Resumed => Stage::Resumed,
            Event::Ended => Stage::Cleared,
            Event::Withdrawn => Stage::Withdrawn,
        };
        let (incident, probe) = (&news.incident, &self.header.probe);
        let patterns = incident.patterns.iter().map(|it| &it.pattern);
        Page {
            probe,
            name: "incident",
            subject: news.subject.clone(),
            incident: Some(&incident.id),
            stage,
            since: incident.since,
            length: incident::text::length(incident),
            summary: printable(&format!("{probe}: {}", news.line())),
            details: details(
                patterns
                    .filter(|_| matches!(stage, Stage::Firing | Stage::Changed | Stage::Resumed)),
            ),
            facts: json!({"incident": incident}),
        }
    }

    /// Whether it has more than reminders.
    pub(super) fn has_news(&self) -> bool {
        !self.alerts.is_empty() || self.incidents.iter().any(|it| it.event != Event::Resumed)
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
        let mut json = json!(self.header);
        (json["schema"], json["alerts"]) = (SCHEMA.into(), json!(self.alerts));
        let news = Vec::from_iter(self.incidents.iter().filter(|it| it.event != Event::Resumed));
        if !news.is_empty() {
            json["incidents"] = json!(news);
        }
        let pages = self.pages().filter(|it| it.stage != Stage::Resumed);
        json["summary"] = Vec::from_iter(pages.map(|it| it.summary)).join("\n").into();
        json["explanation"] = json!(self.explanation());
        json.to_string()
    }

    /// The patterns that concern `alert`.
    fn patterns(&self, alert: &Alert) -> Vec<Pattern> {
        let victim = alert.flow.and_then(|flow| flow.dst).map(Net::from);
        let concerns = |pattern: &Pattern| victim.is_none_or(|it| hits(pattern, it));
        let explanation = self.explanation().filter(|_| alert.state == AlertState::Fired);
        explanation.into_iter().flat_map(|it| it.patterns).filter(concerns).collect()
    }

    /// One line with the probe, the alert, its rate and its start.
    fn line(&self, alert: &Alert) -> String {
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
    fn length(&self, alert: &Alert) -> String {
        time::length(self.header.end.unix_nanos() - alert.since.unix_nanos())
    }
}

/// A line for each of the `patterns`, with its filter, verdict, harm and cautions.
fn details<'a>(patterns: impl IntoIterator<Item = &'a Pattern>) -> Vec<String> {
    patterns.into_iter().map(|it| printable(&text::summary(it))).collect()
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
