//! Prometheus's Alertmanager, by its API v2.
//!
//! It looks at a group of alerts only after `group_wait`, and then once in each `group_interval`.
//! An alert that is resolved by then pages nobody. So one that clears early is kept firing until
//! the server must have looked. It also resolves an alert that is not repeated, so that of a probe
//! which has died does not fire for ever.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::page::{Page, Stage};
use super::{Notice, PagerServer};
use crate::export::client::Url;
use crate::export::{Failure, Sink};
use crate::report::Time;

const ALERTS: &str = "/api/v2/alerts";
const REPEAT: Duration = Duration::from_secs(30);
/// How long an alert fires on without being repeated. A later post cannot shorten that, except by
/// resolving it, so the first post gives less: its sender may be about to exit.
const LIFE: Duration = Duration::from_secs(300);
const FIRST_LIFE: Duration = Duration::from_secs(60);
/// The settings that delay a page, with Alertmanager's defaults.
const DELAYS: [(&str, Duration); 2] =
    [("group_wait: ", Duration::from_secs(30)), ("group_interval: ", Duration::from_secs(300))];
/// A longer delay is that of a digest, and not of a page.
const LONGEST_DELAY: Duration = Duration::from_secs(900);
/// Allows for a late timer, and for clocks that differ a little.
const MARGIN: Duration = Duration::from_secs(5);

/// An alert that the server has been told of.
struct Posted {
    json: Value,
    since: Time,
    first_post: Instant,
    /// When it is to be resolved, once it has cleared.
    end: Option<Instant>,
}

pub struct Alertmanager {
    server: PagerServer,
    status_path: String,
    /// The alerts that are not yet resolved, by their labels.
    alerts: BTreeMap<String, Posted>,
}

impl Alertmanager {
    pub fn new(mut url: Url) -> Self {
        let base = url.path.trim_end_matches('/').trim_end_matches(ALERTS).to_owned();
        url.path = format!("{base}{ALERTS}");
        let server = PagerServer::new("--alert-alertmanager", url);
        Self { server, status_path: format!("{base}/api/v2/status"), alerts: BTreeMap::new() }
    }

    /// How long an alert must fire to be sure of a page, by the server's present configuration.
    fn least_life(&self) -> Duration {
        let status = self.server.endpoint.get(&self.status_path).unwrap_or_default();
        longest_delay(status["config"]["original"].as_str().unwrap_or_default()) + MARGIN
    }

    /// Takes in a page. A batch that is offered again changes nothing.
    fn update(&mut self, page: &Page, least_life: Duration) {
        let mut labels = json!({
            "alertname": page.name, "probe": page.probe, "subject": page.subject,
            "severity": "critical", "job": "flowsieve",
        });
        page.incident.into_iter().for_each(|id| labels["incident"] = id.into());
        let annotations = json!({"summary": page.summary, "description": page.details.join("\n")});
        let json = json!({"labels": labels, "annotations": annotations, "startsAt": page.since});
        let (key, now) = (labels.to_string(), Instant::now());
        let fresh = Posted { json, since: page.since, first_post: now, end: None };
        match (page.stage, self.alerts.get_mut(&key)) {
            (Stage::Changed, Some(posted)) => posted.json["annotations"] = annotations,
            (Stage::Firing | Stage::Changed | Stage::Resumed, _) => {
                _ = self.alerts.insert(key, fresh)
            }
            (Stage::Withdrawn, Some(posted)) => posted.end = Some(now),
            // It ended while the probe was down, and the server has resolved it by itself.
            (_, None) if page.incident.is_some() => {}
            // The page may be yet to come, so the summary keeps the rate and the explanation.
            _ => {
                let posted = self.alerts.entry(key).or_insert(fresh);
                if posted.end.replace(posted.first_post + least_life).is_none() {
                    let summary = &mut posted.json["annotations"]["summary"];
                    *summary = format!(
                        "{}; over after {}",
                        summary.as_str().unwrap_or_default(),
                        page.length
                    )
                    .into();
                }
            }
        }
    }
}

impl Posted {
    fn json_at(&self, now: Instant) -> Value {
        let left = match self.end {
            Some(end) => end.saturating_duration_since(now),
            None if now < self.first_post + REPEAT => FIRST_LIFE,
            None => LIFE,
        };
        let end = self.since.max(Time::now()).unix_nanos().saturating_add(left.as_nanos() as i64);
        let mut json = self.json.clone();
        json["endsAt"] = json!(Time::from_unix_nanos(end));
        json
    }
}

/// The longest time for which any route in `config` keeps an alert from its receiver. The server
/// writes that YAML itself, with the root route's settings indented by two.
fn longest_delay(config: &str) -> Duration {
    let delays = DELAYS.iter().flat_map(|&(key, default)| {
        let is_set = config.contains(&format!("\n  {key}"));
        let values = config
            .lines()
            .filter_map(move |line| line.trim_start_matches([' ', '-']).strip_prefix(key));
        let values =
            values.map(|it| it.parse().map_or(Duration::MAX, jiff::SignedDuration::unsigned_abs));
        values.chain((!is_set).then_some(default))
    });
    delays.max().unwrap_or_default().min(LONGEST_DELAY)
}

impl Sink<Notice> for Alertmanager {
    fn heartbeat(&self) -> Option<Duration> {
        let ends = self.alerts.values().filter_map(|it| it.end);
        ends.map(|end| end.saturating_duration_since(Instant::now())).chain([REPEAT]).min()
    }

    fn deliver(&mut self, notices: &[Arc<Notice>]) -> Result<(), Failure> {
        let pages = Vec::from_iter(notices.iter().flat_map(|it| it.pages()));
        let least_life = pages.iter().any(Page::is_over).then(|| self.least_life());
        pages.iter().for_each(|page| self.update(page, least_life.unwrap_or_default()));
        let now = Instant::now();
        let alerts = Vec::from_iter(self.alerts.values().map(|it| it.json_at(now)));
        let outcome =
            if alerts.is_empty() { Ok(()) } else { self.server.post(&json!(alerts).to_string()) };
        if !matches!(outcome, Err(Failure::Retry(..))) {
            self.alerts.retain(|_, it| it.end.is_none_or(|end| end > now));
        }
        outcome
    }
}

#[cfg(test)]
#[test]
fn the_longest_delay_of_any_route_counts_and_the_defaults_where_the_root_sets_none() {
    for (route, seconds) in [
        ("", 300),
        ("  group_wait: 0s\n  group_interval: 1s", 1),
        ("  group_interval: 10s", 30),
        ("  routes:\n  - group_wait: 1s\n    group_interval: 2s", 300),
        ("  group_wait: 5s\n  group_interval: 1m\n  routes:\n  - group_wait: 1m30s", 90),
        ("  group_interval: 1d", 900),
    ] {
        assert_eq!(longest_delay(&format!("route:\n{route}\n")).as_secs(), seconds, "{route}");
    }
}
