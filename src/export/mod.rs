//! Delivers reports and the sample to files and to other people's systems.
//!
//! Each destination is a [`Sink`] behind a queue and a thread of low priority, so nothing here can
//! delay an epoch. A new one gets its flags in [`ExportArgs`], and is started in [`Exports::open`].

mod clickhouse;
pub mod client;
mod files;
mod incidents;
mod ipfix;
mod names;
pub mod queue;
mod samples;
pub mod secret;
mod stdout;
pub mod stored;
mod thinning;

pub use incidents::FileChange;
pub use queue::{Failure, Pace, Sink};
pub use stdout::StdoutSink;
pub use thinning::SampleExports;

use std::path::PathBuf;
use std::sync::Arc;

use rand::SeedableRng;

use crate::error::Result;
use crate::memory::{self, Need};
use crate::query::QueryService;
use crate::report::Report;
use crate::report::info::Probe;
use crate::report::status::ExportStatus;
use crate::sample::{Block, Random, SharedHistory};
use crate::text::units;
use clickhouse::{ClickHouse, ClickHouseArgs};
use ipfix::{Ipfix, IpfixArgs};
use queue::{Deliverable, DeliveryQueue, QueueSender};
use thinning::RecordRate;

/// The destinations of `run` and `read`.
#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Exports")]
pub struct ExportArgs {
    /// Keep every report as JSON Lines in this folder, the sample as Parquet, and the incidents
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Delete the oldest reports of --out when all together pass this size
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = units::size)]
    pub out_limit: u64,
    /// Thin the sample in --out when its files pass this size; 0 stores no sample
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = units::size)]
    sample_out_limit: u64,
    #[command(flatten)]
    ipfix: IpfixArgs,
    #[command(flatten)]
    clickhouse: ClickHouseArgs,
}

impl ExportArgs {
    /// The seed for reading `captures`, if a destination needs the same reports of them each time.
    pub fn seed_for(&self, captures: &[PathBuf]) -> Option<u64> {
        self.clickhouse.seed_for(captures)
    }
}

/// All destinations of one run.
#[derive(Default)]
pub struct Exports {
    /// Whether whoever offers to them can wait.
    pub pace: Pace,
    /// The flag of a destination that cannot do without the sample, if there is one.
    pub sample_flag: Option<&'static str>,
    queues: Vec<DeliveryQueue>,
    of_reports: Vec<QueueSender<Published>>,
    of_sample: Vec<(QueueSender<Block>, Option<RecordRate>)>,
    /// The folder for the sample, its limit, and the probe's name. Its writer needs the history.
    sample_folder: Option<(PathBuf, u64, String)>,
}

impl Exports {
    /// The name of the queue for the log. No user has asked for it, so the status leaves it out.
    pub const LOG: &str = "log";

    /// Starts the destinations that `args` ask for.
    pub fn open(args: &ExportArgs, probe: &Probe, pace: Pace) -> Result<Self> {
        let mut exports = Self { pace, ..Self::default() };
        if let Some(clickhouse) = ClickHouse::open(&args.clickhouse, pace)? {
            exports.add("clickhouse", clickhouse)?;
        }
        match Ipfix::open(&args.ipfix, &probe.meters)? {
            Some(ipfix) if ipfix.sends_sample() => {
                exports.add_for_sample("ipfix", Some(ipfix.sample_rate()), ipfix)?;
                exports.sample_flag = Some("--ipfix-meter sample");
            }
            Some(ipfix) => exports.add("ipfix", ipfix)?,
            None => {}
        }
        if let Some(folder) = &args.out {
            exports.add("out", files::ReportFiles::open(folder, args.out_limit)?)?;
            let limit = Some(args.sample_out_limit).filter(|&limit| limit > 0);
            exports.sample_folder = limit.map(|limit| (folder.clone(), limit, probe.name.clone()));
        }
        if let rate @ Some(_) = args.clickhouse.sample_rate()
            && let Some(clickhouse) = ClickHouse::open(&args.clickhouse, pace)?
        {
            exports.add_for_sample("clickhouse-sample", rate, clickhouse.for_sample(probe))?;
            exports.sample_flag = Some("--clickhouse-sample");
        }
        Ok(exports)
    }

    /// Starts a queue and a thread for `sink`.
    pub fn start<T: Deliverable>(
        &mut self,
        name: &str,
        sink: Box<dyn Sink<T>>,
    ) -> Result<QueueSender<T>> {
        let (queue, sender) = DeliveryQueue::start(name, sink, self.pace)?;
        self.queues.push(queue);
        Ok(sender)
    }

    /// Adds a destination for reports.
    pub fn add(&mut self, name: &str, sink: impl Sink + 'static) -> Result<()> {
        let what = format!("the thread for {name} needs");
        memory::check(Need::threads(1), &what, "allow the process more")?;
        // The reports in the queue, and the destination's own form of one.
        memory::expect_held_reports(self.pace.least_queued() + 1);
        self.start(name, Box::new(sink)).map(|queue| self.of_reports.push(queue))
    }

    fn add_for_sample(
        &mut self,
        name: &str,
        rate: Option<RecordRate>,
        sink: impl Sink<Block> + 'static,
    ) -> Result<()> {
        self.start(name, Box::new(sink)).map(|queue| self.of_sample.push((queue, rate)))
    }

    /// Whether any destination takes the sample.
    pub fn takes_sample(&self) -> bool {
        self.sample_flag.is_some() || self.sample_folder.is_some()
    }

    /// Hands out the destinations for the sample in `history`. `seed` is for thinning it. A folder
    /// keeps the names of `queries` too, and gives a running probe back what it stored before.
    pub fn for_sample(
        &mut self,
        history: &Arc<SharedHistory>,
        queries: &Arc<QueryService>,
        seed: u64,
    ) -> Result<SampleExports> {
        let mut random = Random::seed_from_u64(seed.rotate_left(17) ^ 1);
        if let Some((folder, limit, probe)) = &self.sample_folder {
            let (budget, is_live) = (history.budget, self.pace == Pace::Live);
            let files = samples::SampleFiles::open(
                folder,
                *limit,
                probe,
                budget,
                Random::from_rng(&mut random),
                queries.clone(),
            )?;
            if is_live {
                files.restore(history.clone())?;
            }
            self.add_for_sample("out-sample", is_live.then(|| samples::rate(budget)), files)?;
        }
        Ok(SampleExports { destinations: std::mem::take(&mut self.of_sample), random })
    }

    /// Starts the queue for the files of incidents.
    pub fn for_incidents(&mut self) -> Result<QueueSender<FileChange>> {
        self.start("out-incidents", Box::new(incidents::IncidentFiles(self.pace)))
    }

    /// Adds the destinations' troubles to `report`, and queues it for them.
    pub fn publish(&mut self, mut report: Report) -> Arc<Published> {
        report.warn(self.queues.iter_mut().filter_map(DeliveryQueue::take_warning));
        let published = Arc::new(Published::new(report));
        self.of_reports.iter().for_each(|queue| queue.offer(&published));
        published
    }

    /// What became of all that was offered so far.
    pub fn status(&self) -> Vec<ExportStatus> {
        self.queues.iter().map(DeliveryQueue::status).filter(|it| it.name != Self::LOG).collect()
    }

    /// Delivers what is still queued. The error lists each destination that missed anything.
    pub fn finish(self) -> Result<()> {
        DeliveryQueue::finish_all(self.queues)
    }
}

/// A report with its line of JSON, which is made once for all destinations.
#[derive(Debug)]
pub struct Published {
    /// The report.
    pub report: Report,
    /// The report as JSON, without a line break.
    pub json: Arc<str>,
}

impl Published {
    /// Writes the JSON.
    pub fn new(mut report: Report) -> Self {
        report.meters.iter_mut().flat_map(|meter| &mut meter.flows).for_each(Vec::shrink_to_fit);
        let mut json = serde_json::to_string(&report).expect("a report has only string keys");
        // Its spare room may be as large as the copy that follows.
        json.shrink_to_fit();
        Self { report, json: json.into() }
    }
}
