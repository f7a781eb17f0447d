//! The command line: one file for each subcommand, but for `top`, which is a module of its own.

mod asking;
mod config;
mod doctor;
mod eval;
mod explain;
mod generate;
mod incidents;
mod manual;
mod measure;
mod plan;
mod query;
mod read;
mod reload;
mod report;
mod run;
mod signals;
mod test_alert;
mod web;

#[cfg(feature = "internals")]
pub use config::try_config;

use std::io::{self, BufWriter, StdoutLock, Write};
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

use crate::error::{Error, Result};
use crate::meter::MeterSpec;
use crate::text::human::{printable, printable_lines};

const EXAMPLES: &str = "\
Examples:
  flowsieve run --port eth1 --http 127.0.0.1:9464   Measure a link, and serve the web console
  flowsieve incidents                               List the attacks that the probe has noticed
  flowsieve query --from link.pcap --by src/24      Show who sent the most in a capture";

/// A traffic probe on DPDK: which flows are large, how large, and how sure that is
#[derive(Debug, Parser)]
#[command(name = "flowsieve", version, max_term_width = 100, before_help = EXAMPLES)]
enum Command {
    /// Measure live ports, and serve a report for each epoch
    Run(Box<run::Args>),
    /// Measure capture files
    Read(Box<read::Args>),
    /// Ask the sample: any filter, grouping and span, on a probe, captures or a stored folder
    Query(Box<query::Args>),
    /// Name what surged, and print a rule that stops it
    Explain(Box<explain::Args>),
    /// List the attacks that were noticed, or give the report of one
    Incidents(Box<incidents::Args>),
    /// Print the reports of a running probe, or stored ones
    Report(report::Args),
    /// Write seeded synthetic traffic as a pcap file
    Gen(generate::Args),
    /// Watch a running probe
    Top(crate::top::TopArgs),
    /// Serve the web console for captures or a stored folder
    Web(Box<web::Args>),
    /// Compare meters with an exact count
    Eval(Box<eval::Args>),
    /// Work out a meter's parameters and costs for a link
    Plan(plan::Args),
    /// Check this machine for `run`, and print the commands that mend it
    Doctor(Box<doctor::Args>),
    /// Send a made-up alert to the pagers, to see that it arrives
    TestAlert(Box<test_alert::Args>),
    /// Write the man pages and shell completions
    Manual(manual::Args),
}

/// Runs the `flowsieve` program on this process's arguments, and returns its exit status.
pub fn main() -> ExitCode {
    crate::threads::end_on_panic();
    crate::memory::limit_allocator_waste();
    tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .without_time()
        .with_target(false)
        .log_internal_errors(false)
        .init();
    let (message, status) = match execute() {
        Ok(()) | Err(Error::OutputClosed) => return ExitCode::SUCCESS,
        Err(Error::Failed(message)) => (message, 1),
        Err(Error::Usage(message)) => (message, 2),
    };
    writeln!(io::stderr(), "error: {}", printable_lines(&message)).ok();
    ExitCode::from(status)
}

fn execute() -> Result<()> {
    let arguments: Vec<_> = std::env::args_os().collect();
    let program = Command::command();
    let matches = program.clone().get_matches_from(config::completed(&program, arguments.clone())?);
    if let Some((_, flags)) = matches.subcommand()
        && let Ok(Some(meters)) = flags.try_get_many::<MeterSpec>("meter")
    {
        meters.for_each(warn_of_doubts);
    }
    match Command::from_arg_matches(&matches).unwrap_or_else(|error| error.exit()) {
        Command::Run(args) => {
            run::execute(&args, reload::Invocation { program, arguments, matches })
        }
        Command::Query(args) => query::execute(&args),
        Command::Explain(args) => explain::execute(&args),
        Command::Incidents(args) => incidents::execute(&args),
        Command::TestAlert(args) => test_alert::execute(&args),
        Command::Web(args) => web::execute(&args),
        Command::Read(args) => read::execute(&args),
        Command::Report(args) => report::execute(&args),
        Command::Gen(args) => generate::execute(&args),
        Command::Top(args) => crate::top::show(&args, &*signals::interrupt_flag()?),
        Command::Eval(args) => eval::execute(&args),
        Command::Plan(args) => plan::execute(&args),
        Command::Doctor(args) => doctor::execute(&args),
        Command::Manual(args) => manual::execute(&args, program),
    }
}

/// Has `write` print to standard output, through a buffer.
fn print(write: impl FnOnce(&mut BufWriter<StdoutLock>) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    write(&mut out).and_then(|()| out.flush()).map_err(Error::output)
}

fn warn_of_doubts(meter: &MeterSpec) {
    meter.doubts().for_each(|doubt| tracing::warn!("{}", printable(&doubt)));
}

#[cfg(test)]
#[test]
fn the_flags_are_consistent() {
    Command::command().debug_assert();
}
