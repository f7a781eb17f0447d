//! Has alerts join the incident of their victim, so that one attack makes one page.

use super::NoticeHeader;
use crate::report::{Alert, AlertState};
use crate::sample::SECOND;

/// An alert waits so long for an incident.
const PATIENCE: i64 = 3 * SECOND;

#[derive(Clone, Copy, PartialEq)]
enum Route {
    Waiting,
    /// An incident has paged in its place.
    Joined,
    Paged,
}

/// An alert from when it fires until it has cleared.
struct Firing {
    fired: (NoticeHeader, Alert),
    cleared: Option<(NoticeHeader, Alert)>,
    deadline: i64,
    route: Route,
    /// The id of the incident that lists it.
    incident: Option<String>,
}

/// The alerts that fire, and who has paged for each.
#[derive(Default)]
pub struct AlertJoiner {
    alerts: Vec<Firing>,
}

impl AlertJoiner {
    /// Takes the `alerts` that fire anew or clear at the time `now`.
    pub fn take(&mut self, header: &NoticeHeader, alerts: Vec<Alert>, now: i64) {
        for alert in alerts {
            let known = self
                .alerts
                .iter_mut()
                .find(|it| it.cleared.is_none() && it.fired.1.is_same(&alert));
            match (alert.state, known) {
                (AlertState::Cleared, Some(known)) => known.cleared = Some((header.clone(), alert)),
                (AlertState::Fired, None) => {
                    let has_victim =
                        alert.filter.is_some() || alert.flow.is_some_and(|it| it.dst.is_some());
                    let deadline = now + if has_victim { PATIENCE } else { 0 };
                    let (fired, route) = ((header.clone(), alert), Route::Waiting);
                    self.alerts.push(Firing {
                        fired,
                        cleared: None,
                        deadline,
                        route,
                        incident: None,
                    });
                }
                _ => {}
            }
        }
    }

    /// Has `attach` list alerts with their incidents: the new ones, or all if an incident `has_opened`.
    pub fn attach(&mut self, has_opened: bool, mut attach: impl FnMut(&Alert) -> Option<String>) {
        for it in &mut self.alerts {
            if it.incident.is_none() && (has_opened || it.route == Route::Waiting) {
                it.incident = attach(&it.fired.1);
            }
            if let (Some(_), Some((_, cleared))) = (&it.incident, &it.cleared) {
                attach(cleared);
            }
        }
    }

    /// The alerts that must page by themselves at the time `now`, by their epochs. That goes for one
    /// that outlasts its incident too.
    pub fn due(
        &mut self,
        now: i64,
        has_paged: impl Fn(&str) -> bool,
    ) -> Vec<(NoticeHeader, Vec<Alert>)> {
        let mut due = Vec::<(NoticeHeader, Vec<Alert>)>::new();
        let mut page = |(header, alert): (NoticeHeader, Alert)| match due.last_mut() {
            Some((last, alerts)) if last.epoch == header.epoch => alerts.push(alert),
            _ => due.push((header, vec![alert])),
        };
        self.alerts.retain_mut(|it| {
            let is_covered = it.incident.as_deref().is_some_and(&has_paged);
            match it.route {
                Route::Waiting if is_covered => it.route = Route::Joined,
                Route::Waiting if now < it.deadline => return true,
                Route::Joined if is_covered || it.cleared.is_some() => {}
                Route::Paged => {}
                Route::Waiting | Route::Joined => {
                    it.route = Route::Paged;
                    page(it.fired.clone());
                }
            }
            let Some(cleared) = it.cleared.take() else { return true };
            (it.route == Route::Paged).then(|| page(cleared));
            false
        });
        due
    }
}
