//! What a running probe shares with its clients. Locks are held only to copy pointers.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Condvar, Mutex, OnceLock};
use std::time::Duration;

use super::recent::RecentReports;
use crate::export::Published;
use crate::incident::IncidentList;
use crate::query::QueryService;
use crate::report::status::{Reload, Status};
use crate::threads::{lock, wait_while};

/// Reads a probe's configuration again. It takes as long as the files take to read.
type ReloadFn = Box<dyn Fn() -> Reload + Send + Sync>;

/// The recent reports, the status, the sample, the incidents, and the ways to ask for an epoch's end or a reload.
#[derive(Default)]
pub struct Hub {
    /// Where questions are put.
    pub queries: Arc<QueryService>,
    incidents: OnceLock<Option<Arc<IncidentList>>>,
    reloader: Option<ReloadFn>,
    last_reload: Mutex<Option<Reload>>,
    history: Mutex<RecentReports>,
    published: Condvar,
    status: Mutex<Arc<Status>>,
    open_epoch: AtomicU64,
    /// Clients want all epochs below this one ended.
    wanted_epoch: AtomicU64,
}

/// Some of the kept reports.
pub struct Excerpt {
    /// All epochs that were kept at that moment.
    pub kept: Range<u64>,
    /// The JSON of those asked for.
    pub reports: Vec<Arc<str>>,
}

impl Hub {
    /// A hub that keeps `history_bytes` of JSON.
    pub fn new(status: Status, history_bytes: usize) -> Self {
        let history = Mutex::new(RecentReports::new(history_bytes));
        Self { history, status: Mutex::new(Arc::new(status)), ..Self::default() }
    }

    /// Adds the sample, and the way to reload.
    pub fn with(self, queries: Arc<QueryService>, reloader: Option<ReloadFn>) -> Self {
        Self { queries, reloader, ..self }
    }

    /// Adds the incidents, once it is known whether they are looked for.
    pub fn show_incidents(&self, list: Option<Arc<IncidentList>>) {
        self.incidents.get_or_init(|| list);
    }

    /// The incidents, if they are looked for.
    pub fn incidents(&self) -> Option<&IncidentList> {
        self.incidents.get()?.as_deref()
    }

    /// Reads the configuration again.
    pub fn reload(&self) -> Reload {
        let reload = self.reloader.as_ref().map(|reload| reload()).unwrap_or_default();
        *lock(&self.last_reload) = Some(reload.clone());
        reload
    }

    /// What came of the last reload.
    pub fn last_reload(&self) -> Option<Reload> {
        lock(&self.last_reload).clone()
    }

    /// Adds the next report.
    pub fn publish(&self, published: &Published) {
        lock(&self.history).push(published.json.clone());
        self.published.notify_all();
    }

    /// The epochs whose reports are kept.
    pub fn kept(&self) -> Range<u64> {
        lock(&self.history).epochs()
    }

    /// Up to `most` reports from `epoch` on, after waiting up to `patience` for that one.
    pub fn since(&self, epoch: u64, most: usize, patience: Duration) -> Excerpt {
        let is_awaited = |history: &RecentReports| history.epochs().end <= epoch;
        let history = wait_while(&self.published, lock(&self.history), patience, is_awaited);
        Excerpt {
            kept: history.epochs(),
            reports: history.since(epoch).take(most).cloned().collect(),
        }
    }

    /// The JSON object with the reports from `epoch` on, in parts. Each report is let go once it is
    /// taken, so a slow client holds on to less and less.
    pub fn reply_to_since(&self, epoch: u64) -> impl Iterator<Item = Arc<str>> + use<> {
        let excerpt = self.since(epoch, usize::MAX, Duration::ZERO);
        let (gone, next) = (excerpt.kept.start.saturating_sub(epoch), excerpt.kept.end);
        let run = serde_json::json!(self.status().run);
        let head = format!(r#"{{"ok":true,"run":{run},"gone":{gone},"next":{next},"reports":["#);
        let comma: Arc<str> = ",".into();
        let reports = excerpt.reports.into_iter().flat_map(move |report| [comma.clone(), report]);
        [head.into()].into_iter().chain(reports.skip(1)).chain(["]}".into()])
    }

    /// The report of `epoch`, or of the latest one; else why there is none, and what to do.
    pub fn report(&self, epoch: Option<u64>) -> Result<Arc<str>, String> {
        let history = lock(&self.history);
        let Range { start, end } = history.epochs();
        let Some(latest) = end.checked_sub(1) else {
            return Err("no epoch has ended yet; wait, subscribe, or send rotate".to_owned());
        };
        let epoch = epoch.unwrap_or(latest);
        if epoch < start {
            return Err(format!(
                "epoch {epoch} is gone, and the oldest kept is {start}; raise --history, or use --out"
            ));
        }
        let report = history.since(epoch).next().cloned();
        report.ok_or_else(|| format!("epoch {epoch} has not ended; the latest is {latest}"))
    }

    /// The latest status.
    pub fn status(&self) -> Status {
        let status = lock(&self.status).clone();
        let (sample, reload) = (self.queries.status(), self.last_reload());
        Status { epoch: self.open_epoch.load(SeqCst), sample, reload, ..Status::clone(&status) }
    }

    /// Replaces the status.
    pub fn show(&self, status: Status) {
        *lock(&self.status) = Arc::new(status);
    }

    /// Notes that from now on `epoch` is the open one.
    pub fn opening(&self, epoch: u64) {
        self.open_epoch.store(epoch, SeqCst);
    }

    /// Asks for the end of the open epoch, and returns its number.
    pub fn rotate(&self) -> u64 {
        let epoch = self.open_epoch.load(SeqCst);
        self.wanted_epoch.fetch_max(epoch + 1, SeqCst);
        epoch
    }

    /// Whether a client has asked for the end of `epoch`.
    pub fn wants_closed(&self, epoch: u64) -> bool {
        self.wanted_epoch.load(SeqCst) > epoch
    }
}
