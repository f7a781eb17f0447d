//! The incidents of captures and of stored folders.

use std::path::PathBuf;
use std::sync::Arc;

use super::stored::extent;
use crate::error::{Error, Result};
use crate::explain::Periods;
use crate::incident::{Detector, DetectorStatus, Incident, IncidentList, Update, files};
use crate::packet::Net;
use crate::query::{Context, When};
use crate::report::Time;
use crate::report::warning::{Warning, Warnings};
use crate::sample::{self, Budget};
use crate::text::time::TypedTime;

/// The bytes of the incidents that one search finds. It forgets older ones, with a warning.
const LIMIT: u64 = 256 << 20;

/// The incidents that some paths have stored, and the search of the sample for all others.
pub struct IncidentSearch {
    /// All that are known so far.
    pub list: Arc<IncidentList>,
    /// The paths with a sample that no probe has searched, and the time in which that may be.
    pub unsearched: Vec<PathBuf>,
    #[allow(missing_docs, reason = "as above")]
    pub when: When,
    /// The victim and the time of each stored incident.
    stored: Vec<(Net, Periods)>,
    detector: Option<Detector>,
    newest: Option<Time>,
    warnings: Warnings,
}

impl IncidentSearch {
    /// Reads what `paths` have stored.
    pub fn new(paths: &[PathBuf]) -> Result<Self> {
        let (unsearched, when, stored, detector, newest, warnings) = Default::default();
        let list = IncidentList::new(LIMIT).into();
        let (mut search, mut ends) =
            (Self { list, unsearched, when, stored, detector, newest, warnings }, Vec::new());
        for path in paths {
            let (stored, warnings) = files::read(path).map_err(|error| {
                let folder = files::folder(path);
                Error::Failed(format!(
                    "cannot read {}: {error}; use the probe's user, or join its group",
                    folder.display()
                ))
            })?;
            search.warnings.extend(warnings);
            for incident in stored.into_iter().map(|it| it.incident) {
                search
                    .stored
                    .extend(incident.victim.parse().ok().zip(Some(Periods::of(&incident.waves))));
                search.list.put(incident.into());
            }
            let (sample, watched) = (
                extent(&sample::files::list(path).unwrap_or_default()),
                files::watched_since(path),
            );
            search.newest =
                search.newest.max(sample.as_ref().map(|it| Time::from_unix_nanos(it.end)));
            let is_searched =
                sample.is_none_or(|it| watched.is_some_and(|since| since.unix_nanos() <= it.start));
            if !files::folder(path).is_dir() || !is_searched {
                search.unsearched.push(path.clone());
                ends.push(watched);
            }
        }
        let until =
            ends.into_iter().collect::<Option<Vec<_>>>().and_then(|it| it.into_iter().max());
        search.when.until = until.map(|it| TypedTime::At(it.unix_nanos()));
        Ok(search)
    }

    /// Searches what is new in the sample of `context`, which has this `budget`, or all that is left
    /// if that `is_over`.
    pub fn search(&mut self, context: &Context, budget: Budget, is_over: bool) -> Result<()> {
        let Self { list, stored, detector, .. } = self;
        let is_stored = |incident: &Incident| {
            let (victim, waves) =
                (incident.victim.parse().unwrap_or_default(), Periods::of(&incident.waves));
            stored.iter().any(|it| {
                it.0.overlaps(victim) && it.1.start() <= waves.end() && waves.start() <= it.1.end()
            })
        };
        let detector = detector.get_or_insert_with(|| Detector::new("", budget.bytes));
        let newest = context.snapshot.blocks.last().and_then(|it| it.epochs.last());
        if !is_over && !newest.is_some_and(|it| detector.is_due(it.end)) {
            return Ok(());
        }
        detector.catch_up(context, is_over, &mut |update| match update {
            Update::Report(incident, _) if !is_stored(&incident) => _ = list.put(incident),
            Update::Report(incident, _) => _ = list.remove(&incident.id),
            Update::Withdrawn(id) => _ = list.remove(id),
        })?;
        self.warnings.extend(context.snapshot.warnings.iter().cloned());
        Ok(())
    }

    /// The list, and what may be missing from it.
    pub fn finish(mut self) -> (Arc<IncidentList>, Warnings) {
        let status = self.detector.map(|it| it.status()).unwrap_or_default();
        self.list.show(DetectorStatus { seen_until: status.seen_until.max(self.newest), ..status });
        let left_out = status.leads_left_out + self.list.counts().forgotten;
        self.warnings.extend((left_out > 0).then(|| Warning::incidents_left_out(left_out)));
        (self.list, self.warnings)
    }
}
