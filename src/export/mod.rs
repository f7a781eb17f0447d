//! Where reports go: files, and other people's systems.
//!
//! The control core hands each report to the [`Publisher`], which only puts it into queues. All
//! that can block runs on threads of lower priority, so nothing here can delay an epoch.

mod clickhouse;
mod client;
mod console;
mod files;
mod ipfix;
mod outlet;
mod pagers;
pub mod secret;
pub mod stored;

pub use console::Console;
pub use outlet::{Failure, Pace, Sink};

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crate::alert::{AlertArgs, Alerts};
use crate::error::{Error, Result};
use crate::memory::{self, Need};
use crate::report::Report;
use crate::report::info::MeterInfo;
use crate::report::status::ExportStatus;
use crate::text::units;
use clickhouse::{ClickHouse, ClickHouseArgs};
use ipfix::{Ipfix, IpfixArgs};
use outlet::Outlet;
use pagers::PagerArgs;

/// The destinations of `run` and `read`.
#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Exports")]
pub struct ExportArgs {
    /// Keep every report as JSON Lines in this folder
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Delete the oldest files of --out when all together pass this size
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = units::size)]
    pub out_limit: u64,
    #[command(flatten)]
    ipfix: IpfixArgs,
    #[command(flatten)]
    clickhouse: ClickHouseArgs,
    #[command(flatten)]
    alerts: AlertArgs,
    #[command(flatten)]
    pagers: PagerArgs,
}

impl ExportArgs {
    /// The seed for reading `captures`, if a destination needs the same reports of them each time.
    pub fn seed_for(&self, captures: &[PathBuf]) -> Option<u64> {
        self.clickhouse.seed_for(captures)
    }
}

/// A report with its line of JSON, which is made once for all destinations.
#[derive(Debug)]
pub struct Published {
    /// The report.
    pub report: Report,
    /// The same, without a line break.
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

/// Passes reports to all destinations.
pub struct Publisher {
    alerts: Alerts,
    outlets: Vec<Outlet>,
    /// Those that hear only of alerts that fire or clear.
    pagers: Vec<Outlet>,
    pace: Pace,
}

impl Publisher {
    /// Opens the destinations in `args` for the reports of `meters`. `epoch` is the planned length
    /// of an epoch, if there is one.
    pub fn new(
        args: &ExportArgs,
        meters: &[MeterInfo],
        epoch: Option<Duration>,
        pace: Pace,
    ) -> Result<Self> {
        let alerts = Alerts::new(&args.alerts, meters, epoch)?;
        let pagers = pagers::open(&args.pagers)?.into_iter();
        let pagers = pagers.map(|(name, sink)| Outlet::start(name, sink, pace));
        let mut publisher =
            Self { alerts, outlets: Vec::new(), pagers: pagers.collect::<Result<_>>()?, pace };
        if let Some(clickhouse) = ClickHouse::open(&args.clickhouse, pace)? {
            publisher.add("clickhouse", clickhouse)?;
        }
        if let Some(ipfix) = Ipfix::open(&args.ipfix, meters)? {
            publisher.add("ipfix", ipfix)?;
        }
        if let Some(folder) = &args.out {
            publisher.add("out", files::Store::open(folder, args.out_limit)?)?;
        }
        Ok(publisher)
    }

    /// Adds a destination, with a queue and a thread of its own.
    pub fn add(&mut self, name: &'static str, sink: impl Sink + 'static) -> Result<()> {
        let what = format!("the thread for {name} needs");
        memory::check(Need::threads(1), &what, "allow the process more")?;
        // Those in the queue, and the destination's own form of one.
        memory::expect_held_reports(self.pace.least_queued() + 1);
        self.outlets.push(Outlet::start(name, Box::new(sink), self.pace)?);
        Ok(())
    }

    /// Adds the alerts and the destinations' troubles to the report, and queues it.
    pub fn publish(&mut self, mut report: Report) -> Arc<Published> {
        self.alerts.judge(&mut report);
        let all = self.outlets.iter_mut().chain(&mut self.pagers);
        report.warnings.extend(all.filter_map(Outlet::take_warning));
        if let Some(notice) = pagers::notice(&report).map(Arc::new) {
            self.pagers.iter().for_each(|pager| pager.offer(&notice));
        }
        let published = Arc::new(Published::new(report));
        self.outlets.iter().for_each(|outlet| outlet.offer(&published));
        published
    }

    /// The names of the alerts.
    pub fn alert_names(&self) -> Vec<&str> {
        self.alerts.names().collect()
    }

    /// What became of the reports so far.
    pub fn status(&self) -> Vec<ExportStatus> {
        self.outlets.iter().chain(&self.pagers).map(Outlet::status).collect()
    }

    /// Delivers what is still queued. The error lists each destination that missed any report.
    pub fn finish(mut self) -> Result<()> {
        self.outlets.append(&mut self.pagers);
        self.outlets.iter().for_each(Outlet::close);
        let troubles: Vec<String> = self.outlets.into_iter().filter_map(Outlet::finish).collect();
        if troubles.is_empty() { Ok(()) } else { Err(Error::Failed(troubles.join("; "))) }
    }
}
