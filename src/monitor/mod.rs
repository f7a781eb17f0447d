//! What becomes of each epoch: it is judged, paged on, kept in the history, and exported.
//!
//! The control core hands each report to the [`Monitor`], which judges the alerts on meters and then
//! only fills queues. The sample goes to the [`HistoryWorker`], which the [`IncidentWorker`] follows.

mod history;
mod incidents;
mod late_alerts;

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::mpsc::{self, Receiver};
use std::thread::JoinHandle;
use std::time::Duration;

use crate::alert::{AlertArgs, Reloader, RuleSet, Verdict};
use crate::error::{Error, Result};
use crate::export::{ExportArgs, Exports, Pace, Published};
use crate::incident::{self, IncidentArgs, IncidentList};
use crate::paging::{self, IncidentRule, Log, NoticeHeader, PagerArgs, Pagers};
use crate::query::names::NameArgs;
use crate::query::{Names, QueryService};
use crate::report::info::Probe;
use crate::report::{ClosedBy, Report};
use crate::sample::channel::EpochReceiver;
use crate::sample::{Budget, SampleArgs};
use crate::threads::spawn;
use history::HistoryWorker;
use incidents::{AlertRouter, IncidentSetup, IncidentWorker};
use late_alerts::LateAlerts;

const LAST_VERDICT_WAIT: Duration = Duration::from_secs(5);

/// The flags of `run` and `read` for all that follows the measuring.
#[derive(Debug, Clone, clap::Args)]
pub struct MonitorArgs {
    #[command(flatten)]
    pub exports: ExportArgs,
    #[command(flatten)]
    pub names: NameArgs,
    #[command(flatten)]
    pub alerts: AlertArgs,
    #[command(flatten)]
    pagers: PagerArgs,
    #[command(flatten)]
    incidents: IncidentArgs,
}

impl MonitorArgs {
    /// Whether incidents are looked for. A replay does so only if they are stored or paged on.
    fn finds_incidents(&self, probe: &Probe, pace: Pace) -> Result<bool> {
        let (pages, is_on) = (self.pagers.alert_incidents.is_some(), self.incidents.incidents);
        if pages && !is_on {
            return Err(Error::Usage(
                "--alert-incidents needs incidents; leave out --incidents off".into(),
            ));
        }
        if pages && probe.epoch.is_none() {
            tracing::warn!("no incident can show in a single epoch; add --epoch 1s");
        }
        Ok(is_on
            && probe.epoch.is_some()
            && (pace == Pace::Live || pages || self.exports.out.is_some()))
    }
}

/// Joins the alerts, the pagers, the history, the incidents and the exports.
pub struct Monitor {
    /// Where the sample can be asked.
    pub queries: Arc<QueryService>,
    /// The way to give it other alerts from another thread.
    pub reloader: Reloader,
    /// The destinations of the reports and of the sample.
    pub exports: Exports,
    /// The incidents, unless those are not looked for.
    pub incidents: Option<Arc<IncidentList>>,
    incident_rule: Option<IncidentRule>,
    incident_owner: Option<IncidentOwner>,
    out: Option<PathBuf>,
    router: AlertRouter,
    alerts: RuleSet,
    late_alerts: LateAlerts,
    history: HistoryOwner,
    /// The setting that cannot do without the sample, if there is one.
    sample_user: Option<&'static str>,
    header: NoticeHeader,
}

/// Who keeps the history.
enum HistoryOwner {
    /// Nobody, so far. These are the alerts for whoever will.
    Absent(Option<RuleSet>),
    /// In a replay, the thread that publishes.
    Inline(Box<HistoryWorker>),
    Thread(JoinHandle<()>, Receiver<(u64, Verdict)>),
}

/// Who looks for incidents, once there is a sample.
enum IncidentOwner {
    Inline(Box<IncidentWorker>),
    Thread(JoinHandle<()>),
}

impl Monitor {
    /// Starts all that `args` ask for, for the epochs of `probe`.
    pub fn new(args: &MonitorArgs, probe: &Probe, pace: Pace) -> Result<Self> {
        // First, since it hides secrets from the process list.
        let pagers = paging::open(&args.pagers)?;
        let incident_rule = args.pagers.alert_incidents.clone();
        let finds_incidents = args.finds_incidents(probe, pace)?;
        let queries = Arc::new(QueryService::default());
        queries.set_names(Names::load(&args.names)?.into());
        let (alerts, of_sample, reloader) = args.alerts.open(probe, &queries.names())?;
        // Last, so that a wrong flag leaves no trace in them.
        let mut exports = Exports::open(&args.exports, probe, pace)?;
        let mut pagers = Pagers::start(pagers, &mut exports, queries.clone())?;
        if pace == Pace::Live {
            pagers.log = Some(exports.start(Exports::LOG, Box::new(Log))?);
        }
        let alert_on_sample = args.alerts.needs_sample().then_some("an alert with by= or filter=");
        Ok(Self {
            sample_user: alert_on_sample
                .or(exports.sample_flag)
                .or(incident_rule.as_ref().map(|_| "--alert-incidents")),
            incidents: finds_incidents
                .then(|| IncidentList::new(args.incidents.incidents_limit).into()),
            incident_rule,
            incident_owner: None,
            out: args.exports.out.clone(),
            router: AlertRouter { pagers, incidents: None, alerts_join: false },
            header: NoticeHeader {
                probe: probe.name.clone(),
                run: probe.run.clone(),
                ..NoticeHeader::default()
            },
            history: HistoryOwner::Absent(Some(of_sample)),
            late_alerts: LateAlerts::default(),
            queries,
            reloader,
            exports,
            alerts,
        })
    }

    /// Whether anything has a use for the sample.
    pub fn needs_sample(&self) -> bool {
        let explains = self.router.pagers.has_any() && self.alerts.names().next().is_some();
        self.exports.takes_sample()
            || self.sample_user.is_some()
            || explains
            || self.incidents.is_some()
    }

    /// The part of `budget` that is left beside the records on their way to any destination.
    pub fn beside_exports(&self, budget: Budget) -> Budget {
        if self.exports.takes_sample() { budget.with_exports() } else { budget }
    }

    /// Fails if the user has turned off a sample that is relied on.
    pub fn check_sample(&self, args: &SampleArgs) -> Result<()> {
        let Some(user) = self.sample_user.filter(|_| args.is_off()) else { return Ok(()) };
        Err(Error::Usage(format!("{user} needs the sample; give --sample-memory a size above 0")))
    }

    /// Keeps the history of `epochs` from now on, if there is a sample. `seed` is for thinning it.
    pub fn keep(&mut self, epochs: Option<EpochReceiver>, seed: u64) -> Result<()> {
        let (Some(epochs), HistoryOwner::Absent(alerts)) = (epochs, &mut self.history) else {
            self.incidents = None;
            let Some(user) = self.sample_user else { return Ok(()) };
            return Err(Error::Failed(format!(
                "{user} needs the sample, for which there is no memory"
            )));
        };
        self.queries.open(epochs.history.clone());
        let worker = HistoryWorker {
            exports: self.exports.for_sample(&epochs.history, &self.queries, seed)?,
            alerts: alerts.take().expect("there is one sample"),
            queries: self.queries.clone(),
            epochs,
        };
        self.start_incidents(worker.epochs.history.budget)?;
        self.history = match self.exports.pace {
            Pace::Replay => HistoryOwner::Inline(worker.into()),
            Pace::Live => {
                let (sender, verdicts) = mpsc::channel();
                let (header, router) = (self.header.clone(), self.router.clone());
                HistoryOwner::Thread(
                    spawn("sample", move || worker.run(&header, &router, &sender))?,
                    verdicts,
                )
            }
        };
        Ok(())
    }

    fn start_incidents(&mut self, budget: Budget) -> Result<()> {
        let Some(list) = self.incidents.clone() else {
            // The folder's sample is no longer searched as it comes.
            self.out.iter().for_each(|out| {
                _ = std::fs::remove_file(incident::files::watched_since_path(
                    out,
                    &self.header.probe,
                ))
            });
            return Ok(());
        };
        let store = self
            .out
            .clone()
            .map(|out| self.exports.for_incidents().map(|it| (out, it)))
            .transpose()?;
        let ((sender, alerts), rule, pace) =
            (mpsc::channel(), self.incident_rule.clone(), self.exports.pace);
        (self.router.incidents, self.router.alerts_join) = (Some(sender), rule.is_some());
        let setup = IncidentSetup { probe: self.header.probe.clone(), list, store, rule, alerts };
        let (pagers, queries) = (self.router.pagers.clone(), self.queries.clone());
        let worker = IncidentWorker::new(setup, budget.bytes, pagers, queries, pace)?;
        self.incident_owner = Some(match pace {
            Pace::Replay => IncidentOwner::Inline(worker.into()),
            Pace::Live => IncidentOwner::Thread(spawn("incidents", move || worker.run())?),
        });
        Ok(())
    }

    /// Adds the alerts to `report`, tells the pagers, and queues it for the exports.
    pub fn publish(&mut self, mut report: Report) -> Arc<Published> {
        self.alerts.judge(&mut report);
        if let HistoryOwner::Inline(worker) = &mut self.history {
            let keeps = self.router.pagers.has_any() || self.incidents.is_some();
            self.late_alerts.add_to(&mut report, worker.step(keeps));
        }
        self.router.send((&report).into(), &report.alerts);
        if let Some(IncidentOwner::Inline(worker)) = &mut self.incident_owner {
            worker.step(false);
        }
        // The thread has told the pagers of its own alerts already.
        if let HistoryOwner::Thread(_, verdicts) = &self.history {
            let mut all = Vec::from_iter(verdicts.try_iter());
            // The last report has no next one to leave its alerts to, and delays no epoch.
            while matches!(report.closed_by, ClosedBy::End | ClosedBy::Signal)
                && all.last().is_none_or(|&(epoch, _)| epoch < report.epoch)
                && let Ok(next) = verdicts.recv_timeout(LAST_VERDICT_WAIT)
            {
                all.push(next);
            }
            self.late_alerts.add_to(&mut report, all.into_iter().map(|(_, verdict)| verdict));
        }
        self.exports.publish(report)
    }

    /// The names of the alerts.
    pub fn alert_names(&self) -> Vec<&str> {
        self.alerts.names().collect()
    }

    /// Delivers what is still queued, once the pipeline is gone. The error lists each destination
    /// that missed anything.
    pub fn finish(self) -> Result<()> {
        if let HistoryOwner::Thread(thread, _) = self.history {
            thread.join().ok();
        }
        drop(self.router);
        match self.incident_owner {
            Some(IncidentOwner::Inline(mut worker)) => worker.step(true),
            Some(IncidentOwner::Thread(thread)) => _ = thread.join(),
            None => {}
        }
        self.exports.finish()
    }
}
