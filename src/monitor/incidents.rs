//! Runs the detector after each epoch, and passes on what it finds: to the list, the files, the log
//! and the pagers.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use crate::error::{Error, Result};
use crate::export::queue::QueueSender;
use crate::export::{FileChange, Pace};
use crate::incident::{Detector, Incident, IncidentList, Update, files};
use crate::paging::{AlertJoiner, Announcer, IncidentEvent, IncidentRule, NoticeHeader, Pagers};
use crate::query::{Context, Limits, QueryService};
use crate::report::{Alert, AlertState, Time};
use crate::sample::SECOND;
use crate::text::human::printable;

/// Alerts that wait are looked after so often, even if no epoch comes.
const HEARTBEAT: Duration = Duration::from_millis(500);
/// An open incident is stored again after this time, or with many after this time for each.
const STORE_EVERY: i64 = 2 * SECOND;
const STORE_EACH: i64 = SECOND / 4;

/// The way of each epoch's alerts, for any thread.
#[derive(Clone)]
pub struct AlertRouter {
    pub pagers: Pagers,
    /// To the [`IncidentWorker`], if there is one.
    pub incidents: Option<Sender<(NoticeHeader, Vec<Alert>)>>,
    /// Whether that decides which alerts page.
    pub alerts_join: bool,
}

impl AlertRouter {
    /// Passes on those of an epoch's `alerts` that fire anew or clear. It also wakes the worker.
    pub fn send(&self, header: NoticeHeader, alerts: &[Alert]) {
        let news =
            Vec::from_iter(alerts.iter().filter(|it| it.state != AlertState::Firing).cloned());
        self.pagers.log(header.clone(), news.clone(), Vec::new());
        if !self.alerts_join {
            self.pagers.page(header.clone(), news.clone(), Vec::new());
        }
        self.incidents.iter().for_each(|worker| _ = worker.send((header.clone(), news.clone())));
    }
}

/// Where incidents are stored, and the queue for that.
pub type IncidentStore = (PathBuf, QueueSender<FileChange>);

/// All that hears of incidents.
struct Outlets {
    list: Arc<IncidentList>,
    store: Option<IncidentStore>,
    /// For each open incident: its `seen_until` when it was last stored, and whether it had paged.
    stored: HashMap<String, (i64, bool)>,
    log: Announcer,
    paged: Option<Announcer>,
    /// The events of the present step, for the log and for the pagers.
    events: [Vec<IncidentEvent>; 2],
    has_opened: bool,
    /// Whether every report is stored, since it is the last.
    is_ending: bool,
}

/// In a running probe it has a thread of its own, and may fall behind the sample with no harm. In a
/// replay it works between two epochs.
pub struct IncidentWorker {
    detector: Detector,
    outlets: Outlets,
    joiner: AlertJoiner,
    alerts: Receiver<(NoticeHeader, Vec<Alert>)>,
    /// That of the latest epoch.
    header: Option<NoticeHeader>,
    /// Whether a second has ended or an alert has come since the sample was last looked at.
    has_news: bool,
    pagers: Pagers,
    queries: Arc<QueryService>,
    pace: Pace,
}

/// What an [`IncidentWorker`] is made from.
pub struct IncidentSetup {
    pub probe: String,
    pub list: Arc<IncidentList>,
    pub store: Option<IncidentStore>,
    pub rule: Option<IncidentRule>,
    pub alerts: Receiver<(NoticeHeader, Vec<Alert>)>,
}

impl IncidentWorker {
    /// A worker for a sample of so many `bytes`. A running probe goes on with what it has stored.
    pub fn new(
        setup: IncidentSetup,
        bytes: usize,
        pagers: Pagers,
        queries: Arc<QueryService>,
        pace: Pace,
    ) -> Result<Self> {
        let IncidentSetup { probe, list, store, rule, alerts } = setup;
        let (mut stored, warnings) =
            store.as_ref().map_or(Ok(Default::default()), |(out, _)| {
                files::read(out).map_err(|error| {
                    Error::Failed(format!(
                        "cannot read {}: {error}; mend that",
                        files::folder(out).display()
                    ))
                })
            })?;
        warnings.iter().for_each(|it| tracing::warn!("{}", printable(&it.to_string())));
        stored.retain(|it| it.incident.probe == probe);
        let reports = Vec::from_iter(stored.iter().map(|it| Arc::new(it.incident.clone())));
        let resumed = stored.iter().filter(|it| pace == Pace::Live && it.incident.ongoing);
        let logged = resumed.clone().map(|it| (&it.incident, &it.incident.victim));
        let told = resumed.filter_map(|it| Some((&it.incident, it.paged_as.as_ref()?)));
        let (log, paged) =
            (Announcer::new(IncidentRule::ALL, logged), rule.map(|it| Announcer::new(it, told)));
        let (events, has_opened, is_ending) = Default::default();
        let outlets = Outlets {
            list,
            store,
            stored: HashMap::new(),
            log,
            paged,
            events,
            has_opened,
            is_ending,
        };
        for report in reports {
            match pace {
                Pace::Live => _ = outlets.list(report),
                Pace::Replay => outlets.delete(&outlets.list.put_abandoned(report)),
            }
        }
        let mut detector = Detector::new(&probe, bytes);
        if pace == Pace::Live {
            detector.resume(stored, Time::now().unix_nanos());
        }
        outlets.list.show(detector.status());
        let (joiner, header, has_news) = Default::default();
        Ok(Self { detector, outlets, joiner, alerts, header, has_news, pagers, queries, pace })
    }

    /// Works until nobody can send it an epoch.
    pub fn run(mut self) {
        loop {
            match self.alerts.recv_timeout(HEARTBEAT) {
                Ok(first) => self.take(first),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return self.step(true),
            }
            self.step(false);
        }
    }

    /// The time by which alerts wait.
    fn now(&self) -> i64 {
        let recorded = self.header.as_ref().filter(|_| self.pace == Pace::Replay);
        recorded.map_or_else(Time::now, |it| it.end).unix_nanos()
    }

    fn take(&mut self, (header, alerts): (NoticeHeader, Vec<Alert>)) {
        if self.header.replace(header.clone()).is_none() {
            self.mark_folder(&header);
        }
        self.has_news |= self.detector.is_due(header.end.unix_nanos()) || !alerts.is_empty();
        self.joiner.take(&header, alerts, self.now());
    }

    /// Takes in the epochs that have ended. If it `is_last`, nothing is left waiting.
    pub fn step(&mut self, is_last: bool) {
        while let Ok(next) = self.alerts.try_recv() {
            self.take(next);
        }
        let Some(header) = self.header.clone() else { return };
        if std::mem::take(&mut self.has_news) || is_last {
            self.follow_sample(is_last);
        }
        let now = if is_last { i64::MAX } else { self.now() };
        let ([logged, paged], announcer) =
            (std::mem::take(&mut self.outlets.events), &self.outlets.paged);
        let has_paged = |id: &str| {
            announcer.as_ref().is_some_and(|it| it.has_told(id))
                || paged.iter().any(|it| it.has_opened(id))
        };
        let due = self.joiner.due(now, has_paged);
        self.pagers.log(header.clone(), Vec::new(), logged);
        self.pagers.page(header, Vec::new(), paged);
        for (header, alerts) in due.into_iter().filter(|_| announcer.is_some()) {
            self.pagers.page(header, alerts, Vec::new());
        }
    }

    fn follow_sample(&mut self, is_last: bool) {
        let Self { detector, outlets, joiner, .. } = self;
        (outlets.is_ending, outlets.has_opened) = (is_last, false);
        if let Some(announcer) = outlets.paged.as_mut().filter(|_| self.pagers.have_heard_all()) {
            announcer.confirm();
        }
        // A bug in there is logged, and must not keep alerts from their pagers.
        let _outcome = self.queries.ask_at_once(|context| {
            let context = &Context { limits: Limits { time: None, ..context.limits }, ..*context };
            detector.catch_up(context, false, &mut |update| outlets.take(update))?;
            joiner.attach(outlets.has_opened, |alert| detector.attach(context, alert));
            // A probe that stops goes on with its incidents when it starts again.
            if is_last && self.pace == Pace::Replay {
                detector.catch_up(context, true, &mut |update| outlets.take(update))?;
            }
            detector.report(context, is_last, &mut |update| outlets.take(update));
            Ok(())
        });
        self.outlets.list.show(self.detector.status());
    }

    /// Notes in the folder that this probe's sample needs no search from its `first` epoch on.
    fn mark_folder(&self, first: &NoticeHeader) {
        if let Some((out, queue)) = &self.outlets.store
            && files::watched_since(out, &first.probe).is_none()
        {
            queue.offer(
                &FileChange {
                    path: files::watched_since_path(out, &first.probe),
                    text: Some(format!("{}\n", first.start)),
                }
                .into(),
            );
        }
    }
}

impl Outlets {
    fn take(&mut self, update: Update) {
        let (incident, progress) = match update {
            Update::Report(incident, progress) => (incident, progress),
            Update::Withdrawn(id) => {
                self.events[0].extend(self.log.withdraw(id));
                self.events[1].extend(self.paged.as_mut().and_then(|it| it.withdraw(id)));
                self.stored.remove(id);
                self.list.remove(id);
                return self.write(id, || None);
            }
        };
        let (events, earlier) = (self.log.hear(&incident), self.list(incident.clone()));
        if earlier.as_ref().is_none_or(|it| it.verdict < incident.verdict) {
            self.list.count(incident.verdict);
        }
        let seen = incident.seen_until.unix_nanos();
        let pause = STORE_EVERY.max(STORE_EACH * self.stored.len() as i64);
        let paged_as = self.paged.as_ref().and_then(|it| it.delivered_as(&incident.id));
        let is_due = self.stored.get(&incident.id).is_none_or(|&(last, had_paged)| {
            seen - last >= pause || had_paged != paged_as.is_some()
        });
        if is_due || self.is_ending || !events.is_empty() {
            self.write(&incident.id, || {
                Some(files::text(&incident, progress.map(|get| get()), paged_as))
            });
            self.stored.insert(incident.id.clone(), (seen, paged_as.is_some()));
        }
        if !incident.ongoing {
            self.stored.remove(&incident.id);
        }
        self.has_opened |= earlier.is_none();
        self.events[0].extend(events);
        self.events[1].extend(self.paged.iter_mut().flat_map(|it| it.hear(&incident)));
    }

    /// Lists an `incident`, deletes the files of those that must go for it, and returns its last report.
    fn list(&self, incident: Arc<Incident>) -> Option<Arc<Incident>> {
        let (earlier, gone) = self.list.put(incident);
        self.delete(&gone);
        earlier
    }

    fn delete(&self, ids: &[String]) {
        ids.iter().for_each(|id| self.write(id, || None));
    }

    fn write(&self, id: &str, text: impl FnOnce() -> Option<String>) {
        if let Some((out, queue)) = &self.store {
            queue.offer(&FileChange { path: files::path(out, id), text: text() }.into());
        }
    }
}
