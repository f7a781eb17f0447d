//! PagerDuty, by its Events API v2: an event for each page.

use std::sync::Arc;

use serde_json::{Value, json};

use super::page::{Page, Stage};
use super::{Notice, PagerServer};
use crate::export::secret::Secret;
use crate::export::{Failure, Sink};
use crate::text::checksum;

/// The API's limits, in bytes, with room for a checksum in the key.
const LONGEST_SUMMARY: usize = 1024;
const LONGEST_KEY: usize = 240;

pub struct PagerDuty {
    server: PagerServer,
    key: Secret,
    /// The events of the notice at hand that have arrived. The API takes only so many a minute.
    sent: usize,
}

fn cut(text: &str, bytes: usize) -> &str {
    &text[..(0..=bytes.min(text.len())).rfind(|&end| text.is_char_boundary(end)).unwrap_or(0)]
}

impl PagerDuty {
    pub fn new(server: PagerServer, key: Secret) -> Self {
        Self { server, key, sent: 0 }
    }

    fn event(&self, page: &Page) -> Value {
        // The same after a restart, so that one attack stays one incident.
        let identity =
            json!([page.probe, page.name, page.incident.unwrap_or(&page.subject)]).to_string();
        let dedup_key = format!("{:08x} {}", checksum(&identity), cut(&identity, LONGEST_KEY));
        let action = if page.is_over() { "resolve" } else { "trigger" };
        json!({
            "routing_key": self.key.expose().trim(), "event_action": action, "dedup_key": dedup_key, "client": "flowsieve",
            "payload": {
                "summary": cut(&page.summary, LONGEST_SUMMARY), "source": page.probe, "severity": "critical",
                "timestamp": page.since, "component": page.subject, "class": page.name,
                "custom_details": page.facts,
            },
        })
    }
}

impl Sink<Notice> for PagerDuty {
    fn deliver(&mut self, notices: &[Arc<Notice>]) -> Result<(), Failure> {
        let (mut outcome, sent) = (Ok(()), std::mem::take(&mut self.sent));
        let pages =
            notices.iter().flat_map(|it| it.pages()).filter(|it| it.stage != Stage::Resumed);
        for (place, page) in pages.enumerate().skip(sent) {
            match self.server.post(&self.event(&page).to_string()) {
                Err(retry @ Failure::Retry(..)) => {
                    self.sent = place;
                    return Err(retry);
                }
                posted => outcome = outcome.and(posted),
            }
        }
        outcome
    }
}
