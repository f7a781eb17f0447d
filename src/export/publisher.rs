//! The control core's end of all destinations.

use std::sync::Arc;
use std::thread::JoinHandle;

use super::clickhouse::ClickHouse;
use super::ipfix::Ipfix;
use super::keeper::Keeper;
use super::outlet::{Inlet, Outlet, Parcel};
use super::{ExportArgs, Pace, Published, Sink, files, pagers, samples};
use crate::alert::{Alerts, Reloader};
use crate::error::{Error, Result};
use crate::memory::{self, Need};
use crate::query::{Desk, Names};
use crate::report::Report;
use crate::report::info::Probe;
use crate::report::status::ExportStatus;
use crate::sample::SampleArgs;
use crate::sample::hatch::Intake;
use crate::threads::spawn;

/// Passes reports to all destinations.
pub struct Publisher {
    /// Where the sample can be asked.
    pub desk: Arc<Desk>,
    args: ExportArgs,
    probe: Probe,
    pace: Pace,
    alerts: Alerts,
    outlets: Vec<Outlet>,
    reports: Vec<Inlet<Published>>,
    /// Those that hear only of alerts that fire or clear.
    pagers: Vec<Inlet<Published>>,
    /// The collector that is to get the sample, until there is one.
    ipfix: Option<Ipfix>,
    keeper: Keeping,
}

/// Who keeps the sample.
enum Keeping {
    Nobody,
    /// In a replay, the thread that publishes.
    Here(Box<Keeper>),
    Thread(JoinHandle<()>),
}

impl Publisher {
    /// Opens the destinations in `args` for the reports of `probe`.
    pub fn new(args: &ExportArgs, probe: Probe, pace: Pace) -> Result<Self> {
        let desk = Arc::new(Desk::default());
        let alerts = Alerts::new(&args.alerts, &probe.meters, probe.epoch)?;
        let (outlets, reports, pagers, ipfix) = Default::default();
        let (args_kept, keeper) = (args.clone(), Keeping::Nobody);
        let mut publisher = Self {
            desk,
            args: args_kept,
            probe,
            pace,
            alerts,
            outlets,
            reports,
            pagers,
            ipfix,
            keeper,
        };
        let pagers = pagers::open(&args.pagers)?;
        if let Some(clickhouse) = ClickHouse::open(&args.clickhouse, pace)? {
            publisher.add("clickhouse", clickhouse)?;
        }
        match Ipfix::open(&args.ipfix, &publisher.probe.meters)? {
            Some(ipfix) if ipfix.sends_sample() => publisher.ipfix = Some(ipfix),
            Some(ipfix) => publisher.add("ipfix", ipfix)?,
            None => {}
        }
        if let Some(folder) = &args.out {
            publisher.add("out", files::Store::open(folder, args.out_limit)?)?;
        }
        for (name, sink) in pagers {
            let inlet = publisher.start(name, sink)?;
            publisher.pagers.push(inlet);
        }
        publisher.desk.set_names(Names::load(&args.names)?.into());
        Ok(publisher)
    }

    /// Adds a destination for reports, with a queue and a thread of its own.
    pub fn add(&mut self, name: &'static str, sink: impl Sink + 'static) -> Result<()> {
        let what = format!("the thread for {name} needs");
        memory::check(Need::threads(1), &what, "allow the process more")?;
        // Those in the queue, and the destination's own form of one.
        memory::expect_held_reports(self.pace.least_queued() + 1);
        let inlet = self.start(name, Box::new(sink))?;
        self.reports.push(inlet);
        Ok(())
    }

    fn start<T: Parcel>(&mut self, name: &'static str, sink: Box<dyn Sink<T>>) -> Result<Inlet<T>> {
        let (outlet, inlet) = Outlet::start(name, sink, self.pace)?;
        self.outlets.push(outlet);
        Ok(inlet)
    }

    /// The setting that cannot do without the sample, if there is one.
    fn relies_on_sample(&self) -> Option<&'static str> {
        let all = [
            (self.ipfix.is_some(), "--ipfix-meter sample"),
            (self.args.clickhouse.sample_rate().is_some(), "--clickhouse-sample"),
        ];
        all.into_iter().find_map(|(relies, name)| relies.then_some(name))
    }

    fn stores_sample(&self) -> bool {
        self.args.out.is_some() && self.args.sample_out_limit > 0
    }

    /// Whether any destination has a use for the sample.
    pub fn needs_sample(&self) -> bool {
        self.stores_sample() || self.relies_on_sample().is_some()
    }

    /// Fails if the user has turned off a sample that is relied on.
    pub fn check_sample(&self, args: &SampleArgs) -> Result<()> {
        let refusal = |name| {
            Error::Usage(format!("{name} needs the sample; give --sample-memory a size above 0"))
        };
        self.relies_on_sample().filter(|_| args.is_off()).map_or(Ok(()), |name| Err(refusal(name)))
    }

    /// Takes the sample from `intake` from now on, if there is one. `seed` is for thinning it.
    pub fn keep(&mut self, intake: Option<Intake>, seed: u64) -> Result<()> {
        let Some(intake) = intake else {
            let refusal = |name| {
                Error::Failed(format!("{name} needs the sample, for which there is no memory"))
            };
            return self.relies_on_sample().map_or(Ok(()), |name| Err(refusal(name)));
        };
        let (history, pace) = (intake.history.clone(), self.pace);
        self.desk.open(history.clone());
        let mut keeper = Keeper::new(intake, seed);
        if let Some(folder) = self.args.out.clone().filter(|_| self.stores_sample()) {
            let limit = self.args.sample_out_limit;
            let files = samples::Files::open(
                &folder,
                limit,
                &self.probe.name,
                history.budget,
                keeper.fork(),
            )?;
            if pace == Pace::Live {
                files.restore(history.clone())?;
            }
            let rate = (pace == Pace::Live).then(|| samples::ration(history.budget));
            keeper.feed(self.start("out-sample", Box::new(files))?, rate);
        }
        if let Some(ipfix) = self.ipfix.take() {
            let rate = ipfix.sample_ration();
            keeper.feed(self.start::<crate::sample::Block>("ipfix", Box::new(ipfix))?, Some(rate));
        }
        if let Some(rate) = self.args.clickhouse.sample_rate()
            && let Some(clickhouse) = ClickHouse::open(&self.args.clickhouse, pace)?
        {
            keeper.feed(
                self.start("clickhouse-sample", Box::new(clickhouse.for_sample(&self.probe)))?,
                Some(rate),
            );
        }
        self.keeper = match pace {
            Pace::Live => Keeping::Thread(spawn("sample", move || keeper.run())?),
            Pace::Replay => Keeping::Here(keeper.into()),
        };
        Ok(())
    }

    /// Adds the alerts and the destinations' troubles to the report, and queues it.
    pub fn publish(&mut self, mut report: Report) -> Arc<Published> {
        if let Keeping::Here(keeper) = &mut self.keeper {
            keeper.step(false);
        }
        self.alerts.judge(&mut report);
        report.warnings.extend(self.outlets.iter_mut().filter_map(Outlet::take_warning));
        if let Some(notice) = pagers::notice(&report).map(Arc::new) {
            self.pagers.iter().for_each(|pager| pager.offer(&notice));
        }
        let published = Arc::new(Published::new(report));
        self.reports.iter().for_each(|inlet| inlet.offer(&published));
        published
    }

    /// The way to give it other alerts from another thread.
    pub fn reloader(&self) -> Reloader {
        self.alerts.reloader()
    }

    /// The names of the alerts.
    pub fn alert_names(&self) -> Vec<&str> {
        self.alerts.names().collect()
    }

    /// What became of the reports so far.
    pub fn status(&self) -> Vec<ExportStatus> {
        self.outlets.iter().map(Outlet::status).collect()
    }

    /// Delivers what is still queued, once the pipeline is gone. The error lists each destination
    /// that missed anything.
    pub fn finish(self) -> Result<()> {
        if let Keeping::Thread(thread) = self.keeper {
            thread.join().ok();
        }
        self.outlets.iter().for_each(Outlet::close);
        let troubles: Vec<String> = self.outlets.into_iter().filter_map(Outlet::finish).collect();
        if troubles.is_empty() { Ok(()) } else { Err(Error::Failed(troubles.join("; "))) }
    }
}
