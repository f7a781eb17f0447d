//! Which incident an alert is about.

use super::{Detector, Followed};
use crate::explain::is_wide;
use crate::packet::{Net, Record};
use crate::query::{Context, End, Filter, Span};
use crate::report::{Alert, Unit};
use crate::sample::SECOND;

/// An alert is an incident's if this share of its traffic is, going by so many records.
const OF_ALERT: f64 = 0.5;
const ALERT_RECORDS: usize = 20_000;
/// An alert that fires later in an incident's pause is about other traffic.
const AFTER_WAVE: i64 = 10 * SECOND;

impl Detector {
    /// Lists `alert` with the open incident that it is about, and returns that one's id.
    pub fn attach(&mut self, context: &Context, alert: &Alert) -> Option<String> {
        let listed = self
            .open
            .iter()
            .position(|it| it.incident.head.alerts.iter().any(|it| it.is_same(alert)));
        let place = listed.or_else(|| self.place_of_alert(context, alert))?;
        let Followed { incident, reported, .. } = &mut self.open[place];
        incident.list_alert(alert);
        *reported = None;
        Some(incident.head.id.clone())
    }

    fn place_of_alert(&self, context: &Context, alert: &Alert) -> Option<usize> {
        let dst = alert.flow.and_then(|flow| flow.dst).map(Net::from);
        let is_fresh = |it: &Followed| self.now - it.incident.last_hit() <= AFTER_WAVE;
        let holds = |it: &Followed| {
            is_fresh(it)
                && !is_wide(it.incident.victim)
                && dst.is_some_and(|dst| it.incident.victim.holds(dst))
        };
        let narrowest = self
            .open
            .iter()
            .enumerate()
            .filter(|it| holds(it.1))
            .max_by_key(|it| it.1.incident.victim.length);
        if narrowest.is_some() || !self.open.iter().any(is_fresh) {
            return narrowest.map(|it| it.0);
        }
        let filter: Filter =
            alert.filter.clone().or(dst.map(|it| End::Dst.filter(it)))?.parse().ok()?;
        let (matcher, mut lookup) =
            (filter.bind(context.names, &context.snapshot.inputs).ok()?, context.names.lookup());
        let last = Span::of(context.snapshot.parts_since(self.now - SECOND))?;
        let stride = last.record_count().div_ceil(ALERT_RECORDS).max(1);
        let records = Vec::from_iter(
            last.records().step_by(stride).filter(|it| matcher.passes(it, &mut lookup)),
        );
        let amount = |test: &dyn Fn(&Record) -> bool| {
            let weight = |it: &&Record| {
                alert.unit.unwrap_or(Unit::Packets).pick(it.length.into(), 1.0)
                    / f64::from(it.chance)
            };
            records.iter().filter(|it| test(it)).map(weight).sum::<f64>()
        };
        self.open.iter().position(|followed @ Followed { incident, .. }| {
            let is_own = |it: &Record| match is_wide(incident.victim) {
                true => incident.matches(it, context.names),
                false => incident.victim.holds(it.destination()),
            };
            is_fresh(followed) && amount(&is_own) > OF_ALERT * amount(&|_| true)
        })
    }
}
