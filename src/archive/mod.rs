//! `--from`: the sample of captures, or the one that `--out` has stored.

mod captures;
mod incidents;
mod stored;

pub use incidents::IncidentSearch;

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

use rand::SeedableRng;

use crate::error::{Error, Result};
use crate::packet::DecodeArgs;
use crate::query::names::NameArgs;
use crate::query::{Filter, Names, Reason, When};
use crate::report::warning::Warning;
use crate::sample::{Budget, History, Random, Retention, SampleArgs, Snapshot, files};
use crate::text::{time, units};

/// Where the sample comes from, if not from a probe.
#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Where")]
pub struct ArchiveArgs {
    /// Captures, folders of them, or - for standard input; or the folders that --out wrote
    #[arg(long, value_name = "PATH", num_args = 1..)]
    pub from: Vec<PathBuf>,
    /// The length of the epochs that captures are cut into
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = units::epoch, requires = "from")]
    epoch: Duration,
    /// Makes the sample of captures repeatable [default: a random one]
    #[arg(long, value_name = "N", requires = "from")]
    seed: Option<u64>,
    /// As for `read`. Packets are sampled before they are spread, so it changes no answer
    #[arg(long, value_name = "N", default_value = "1", value_parser = units::count(1..=256), requires = "from")]
    queues: u64,
    #[command(flatten)]
    decoding: DecodeArgs,
    #[command(flatten)]
    sample: SampleArgs,
    #[command(flatten)]
    names: NameArgs,
}

impl ArchiveArgs {
    /// The same flags for other paths, with a seed that is always the same unless one is given.
    pub fn repeatable(&self, from: Vec<PathBuf>) -> Self {
        Self { from, seed: self.seed.or(Some(0)), ..self.clone() }
    }

    /// Fails on a flag that a running probe would not heed.
    pub fn refuse_without_files(&self) -> Result<()> {
        if self.names.is_given()
            || self.sample.is_given()
            || self.decoding.decoder()? != Default::default()
        {
            return Err(Error::Usage("a probe has its own names, tunnels and sample; give those flags to `run`, or add --from".into()));
        }
        Ok(())
    }
}

/// The part of an archive that a question needs.
#[derive(Debug, Clone, Default)]
pub struct LoadRequest {
    /// The span that is asked about.
    pub when: When,
    /// The nanoseconds before the span that the question compares it with.
    pub lead: i64,
    /// Whether the question adds up all of the span, and so needs no detail in time.
    pub is_one_sum: bool,
    /// The length of the question's steps, if each can be answered alone.
    pub step: Option<Duration>,
    /// Whether it follows captures as a probe would, and so wants the sample after each epoch.
    pub follows: bool,
    /// The one probe whose stored sample it is about.
    pub probe: Option<String>,
}

/// A sample that has been read.
pub struct Loaded {
    /// The sample.
    pub snapshot: Snapshot,
    /// The time to ask about in it.
    pub when: When,
    /// Whether no other follows.
    pub is_last: bool,
}

type SnapshotHandler<'a> = &'a mut dyn FnMut(Loaded) -> Result<()>;

/// Files that are yet to be read.
pub struct Archive<'a> {
    args: &'a ArchiveArgs,
    /// The names for their addresses.
    pub names: Arc<Names>,
    /// The memory for their sample.
    pub budget: Budget,
    seed: u64,
    /// The files of a stored sample; none if they are captures.
    stored: Vec<PathBuf>,
    /// A warning if the stored names are not those of all the span.
    of_names: Option<Warning>,
    stop: Arc<AtomicBool>,
}

impl<'a> Archive<'a> {
    /// Finds the files, and the names for the span `when`. Setting `stop` ends the reading early, with a warning.
    pub fn open(args: &'a ArchiveArgs, when: &When, stop: Arc<AtomicBool>) -> Result<Self> {
        let is_filter = |path: &&PathBuf| {
            !path.exists()
                && path
                    .to_str()
                    .is_some_and(|it| it.parse::<Filter>().is_ok_and(|it| !it.is_empty()))
        };
        if let Some(filter) = args.from.iter().find(is_filter) {
            return Err(Error::Usage(format!(
                "there is no file {filter:?}; put a filter in front of --from"
            )));
        }
        let lists = args.from.iter().map(|path| list(path)).collect::<Result<Vec<_>>>()?;
        if lists.iter().any(Vec::is_empty) && !lists.iter().all(Vec::is_empty) {
            return Err(Error::Usage(
                "--from has both captures and stored samples; give one kind".into(),
            ));
        }
        let (names, of_names) = stored::names(args, &lists.concat(), when)?;
        let budget = args.sample.reserve(1, 0)?.ok_or_else(|| {
            Error::Usage("an answer needs a sample; give --sample-memory a size above 0".into())
        })?;
        Ok(Self {
            args,
            names: names.into(),
            of_names,
            budget,
            seed: args.seed.unwrap_or_else(rand::random),
            stored: lists.concat(),
            stop,
        })
    }

    /// Fails before a long reading if `filter` has a name that is not known.
    pub fn check(&self, filter: &Filter) -> Result<()> {
        let inputs: Vec<String> = self.inputs().collect();
        if self.stored.is_empty() {
            Ok(filter.bind(&self.names, &inputs).map(drop)?)
        } else {
            Ok(())
        }
    }

    /// The paths that were given, as text.
    pub fn inputs(&self) -> impl Iterator<Item = String> {
        self.args.from.iter().map(|path| path.display().to_string())
    }

    /// Reads what is `wanted`, and gives it to `take`: at once, or some steps at a time.
    pub fn load(&self, wanted: LoadRequest, take: SnapshotHandler) -> Result<()> {
        if self.stored.is_empty() {
            self.read_captures(wanted, take)
        } else {
            self.read_stored(wanted, take)
        }
    }

    fn history(&self, wanted: &LoadRequest) -> History {
        let last = wanted.when.last.filter(|_| !wanted.when.is_undated());
        let reach = last.map_or(i64::MAX, |last| last.as_nanos() as i64 + wanted.lead);
        let retention = if wanted.follows && self.stored.is_empty() {
            Retention::Recent
        } else {
            Retention::Even
        };
        History::new(self.budget, retention, reach, Random::seed_from_u64(!self.seed))
    }
}

/// The stored files in `path`.
fn list(path: &Path) -> Result<Vec<PathBuf>> {
    let name = path.display();
    let found = files::list(path).map_err(|error| {
        Error::Failed(format!(
            "cannot read {name}: {error}; use the probe's user, or join its group"
        ))
    })?;
    let is_report = |path: &Path| {
        path.file_name().is_some_and(|it| {
            it.to_string_lossy().starts_with("reports-") && it.to_string_lossy().ends_with(".jsonl")
        })
    };
    let has_reports = is_report(path)
        || path.read_dir().into_iter().flatten().flatten().any(|it| is_report(&it.path()));
    if found.is_empty() && has_reports {
        return Err(Error::Failed(format!(
            "{name} holds reports, but no sample; print them with `flowsieve report --from`"
        )));
    }
    Ok(found)
}

/// The error for a span of which files that cover the time from `since` to `until` have nothing.
fn absent(since: i64, until: i64) -> Error {
    Reason::Absent
        .because(format!(
            "nothing is kept of that time; the files cover {}",
            time::span(since, until)
        ))
        .into()
}
