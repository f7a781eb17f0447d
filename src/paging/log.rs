//! A line in the log for each alert that fires or clears, and for each news of an incident.

use std::sync::Arc;

use super::incidents::Event;
use super::{IncidentEvent, Notice};
use crate::export::{Failure, Sink};
use crate::report::{Alert, AlertState};
use crate::text::human::printable;

/// In a running probe it has a queue like any pager, since standard error may block.
pub struct Log;

impl Log {
    /// Logs `alert`, unless it only goes on firing.
    pub fn write(alert: &Alert) {
        match alert.state {
            AlertState::Fired => tracing::warn!("{}", printable(&alert.to_string())),
            AlertState::Cleared => tracing::info!("{}", printable(&alert.to_string())),
            AlertState::Firing => {}
        }
    }

    /// Logs the `news` of an incident.
    pub fn write_incident(news: &IncidentEvent) {
        match news.event {
            Event::Ended | Event::Withdrawn => tracing::info!("{}", printable(&news.line())),
            _ => tracing::warn!("{}", printable(&news.line())),
        }
    }
}

impl Sink<Notice> for Log {
    fn deliver(&mut self, notices: &[Arc<Notice>]) -> Result<(), Failure> {
        for notice in notices {
            notice.alerts.iter().for_each(Self::write);
            notice.incidents.iter().for_each(Self::write_incident);
        }
        Ok(())
    }
}
