//! Makes notices, and has them explained on a thread of its own.

use std::sync::Arc;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};

use super::{IncidentEvent, Log, Notice, NoticeHeader, Pager, PagerArgs};
use crate::error::{Error, Result};
use crate::explain::{self, Explanation, Inquiry};
use crate::export::queue::QueueSender;
use crate::export::{Exports, Pace};
use crate::query::{End, QueryService};
use crate::report::{Alert, AlertKind, AlertState, Time, Unit};
use crate::threads::spawn;

/// The way to all pagers, for any thread.
#[derive(Clone)]
pub struct Pagers {
    queues: Vec<QueueSender<Notice>>,
    /// The queue for the [`Log`]. A replay has none, and prints its alerts with its reports.
    pub log: Option<QueueSender<Notice>>,
    queries: Arc<QueryService>,
    /// `None` where the caller can wait for an explanation.
    explainer: Option<Sender<Arc<Notice>>>,
}

impl Pagers {
    /// Gives each of `pagers` a queue among `exports`.
    pub fn start(
        pagers: Vec<Pager>,
        exports: &mut Exports,
        queries: Arc<QueryService>,
    ) -> Result<Self> {
        let queues = pagers.into_iter().map(|(name, sink)| exports.start(&name, sink));
        let queues = queues.collect::<Result<Vec<_>>>()?;
        let ((sender, notices), theirs) = (mpsc::channel::<Arc<Notice>>(), queries.clone());
        let explainer = (exports.pace == Pace::Live && !queues.is_empty()).then_some(sender);
        if explainer.is_some() {
            let timely = notices.into_iter().filter(|notice| notice.due > Instant::now());
            spawn("explain", move || {
                timely.for_each(|notice| notice.explain(explanation(&theirs, &notice.alerts)))
            })?;
        }
        Ok(Self { queues, log: None, queries, explainer })
    }

    /// Whether anyone hears of alerts.
    pub fn has_any(&self) -> bool {
        !self.queues.is_empty()
    }

    /// Whether there are any, and no notice is waiting for one.
    pub fn have_heard_all(&self) -> bool {
        self.has_any() && self.queues.iter().all(QueueSender::is_idle)
    }

    /// Logs `alerts` that fire anew or clear, and `incidents`. In a running probe it never waits.
    pub fn log(&self, header: NoticeHeader, alerts: Vec<Alert>, incidents: Vec<IncidentEvent>) {
        match &self.log {
            Some(queue) => Notice::new(header, alerts, incidents)
                .into_iter()
                .for_each(|it| queue.offer(&it.into())),
            None => incidents.iter().for_each(Log::write_incident),
        }
    }

    /// Tells the pagers of them, likewise.
    pub fn page(&self, header: NoticeHeader, alerts: Vec<Alert>, incidents: Vec<IncidentEvent>) {
        let Some(notice) = Notice::new(header, alerts, incidents).map(Arc::new) else { return };
        let has_fired = notice.alerts.iter().any(|it| it.state == AlertState::Fired);
        match &self.explainer {
            _ if !has_fired || !self.has_any() => notice.explain(None),
            Some(explainer) => _ = explainer.send(notice.clone()),
            None => notice.explain(explanation(&self.queries, &notice.alerts)),
        }
        self.queues.iter().for_each(|queue| queue.offer(&notice));
    }
}

/// Explains the traffic that the new `alerts` are about, if that has surged up to now.
fn explanation(queries: &QueryService, alerts: &[Alert]) -> Option<Explanation> {
    let about = |alert: &Alert| match alert.flow.and_then(|flow| flow.dst) {
        Some(dst) => Some(End::Dst.filter(dst.into())),
        None => alert.filter.as_ref().filter(|it| !it.is_empty()).map(|it| format!("({it})")),
    };
    let fired = alerts.iter().filter(|it| it.state == AlertState::Fired);
    let filters: Option<std::collections::BTreeSet<String>> = fired.map(about).collect();
    // With very many victims, all traffic is looked at.
    let filter = filters
        .filter(|it| it.len() <= 8)
        .and_then(|it| Vec::from_iter(it).join(" or ").parse().ok());
    let inquiry = Inquiry { filter: filter.unwrap_or_default(), ..Inquiry::default() };
    let earliest = alerts.iter().map(|it| it.since).min()?;
    queries
        .ask_at_once(|context| explain::explain(&inquiry, context))
        .ok()
        .filter(|it| it.until > earliest && !it.patterns.is_empty())
}

/// Has a made-up alert of `probe` fire, and clear after a `hold`, on the path of a real one.
/// Returns the names of the pagers that heard it.
pub fn send_test_alert(args: &PagerArgs, probe: &str, hold: Duration) -> Result<Vec<String>> {
    let mut exports = Exports::default();
    let pagers = Pagers::start(super::open(args)?, &mut exports, Arc::default())?;
    if !pagers.has_any() {
        return Err(Error::Usage(
            "nobody is to be told; give --config, or a flag such as --alert-slack".into(),
        ));
    }
    let alert = Alert {
        name: "test".to_owned(),
        meter: "sample".to_owned(),
        kind: AlertKind::Rate,
        state: AlertState::Fired,
        since: Time::now(),
        flow: None,
        group: Some("no real traffic".to_owned()),
        filter: None,
        unit: Some(Unit::Packets),
        limit: 1000.0,
        estimate: Some(2000.0),
        lower: Some(1900.0),
        upper: Some(2100.0),
    };
    let (probe, start) = (probe.to_owned(), alert.since);
    let header =
        NoticeHeader { probe, start, end: start, is_test: true, ..NoticeHeader::default() };
    pagers.page(header.clone(), vec![alert.clone()], Vec::new());
    std::thread::sleep(hold);
    let cleared = vec![alert.unread(AlertState::Cleared)];
    pagers.page(NoticeHeader { end: Time::now(), ..header }, cleared, Vec::new());
    let names = exports.status().into_iter().map(|it| it.name).collect();
    exports.finish().map(|()| names)
}
