//! Where reports go: files, and other people's systems.
//!
//! The control core hands each report to the [`Publisher`], which only puts it into queues. All
//! that can block runs on threads of lower priority, so nothing here can delay an epoch.

mod clickhouse;
mod client;
mod console;
mod files;
mod ipfix;
mod keeper;
mod outlet;
mod pagers;
mod publisher;
mod samples;
pub mod secret;
pub mod stored;
mod verdicts;

pub use console::Console;
pub use outlet::{Failure, Pace, Sink};
pub use pagers::{PagerArgs, rehearse};
pub use publisher::Publisher;

use std::path::PathBuf;
use std::sync::Arc;

use crate::alert::AlertArgs;
use crate::query::names::NameArgs;
use crate::report::Report;
use crate::text::units;
use clickhouse::ClickHouseArgs;
use ipfix::IpfixArgs;

/// The destinations of `run` and `read`.
#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Exports")]
pub struct ExportArgs {
    /// Keep every report as JSON Lines in this folder, and the sample as Parquet
    #[arg(long, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Delete the oldest reports of --out when all together pass this size
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = units::size)]
    pub out_limit: u64,
    /// Thin the sample in --out when its files pass this size; 0 stores no sample
    #[arg(long, value_name = "SIZE", default_value = "1GiB", value_parser = units::size)]
    sample_out_limit: u64,
    /// The files with names.
    #[command(flatten)]
    pub names: NameArgs,
    #[command(flatten)]
    ipfix: IpfixArgs,
    #[command(flatten)]
    clickhouse: ClickHouseArgs,
    /// The alerts.
    #[command(flatten)]
    pub alerts: AlertArgs,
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
