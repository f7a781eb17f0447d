//! The incidents of captures and of stored folders.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::stored::extents;
use super::{Archive, ArchiveArgs, LoadRequest, Loaded};
use crate::error::{Error, Result};
use crate::explain::Periods;
use crate::incident::{Detector, DetectorStatus, Incident, IncidentList, Update, files};
use crate::packet::Net;
use crate::query::{Context, When};
use crate::report::Time;
use crate::report::warning::{Warning, Warnings};
use crate::sample;
use crate::text::time::TypedTime;

/// The bytes of the incidents that one search finds. It forgets older ones, with a warning.
const LIMIT: u64 = 256 << 20;

/// One sample that is to be searched: that of captures, or that of one probe.
#[derive(Default)]
struct Unsearched {
    paths: Vec<PathBuf>,
    probe: Option<String>,
    /// From then on the probe has searched it.
    until: Option<Time>,
    /// The victim and the time of each incident that is stored with it.
    stored: Vec<(Net, Periods)>,
    detector: Option<Detector>,
}

/// The incidents that some paths have stored, and the search of their samples for all others.
pub struct IncidentSearch {
    /// All that are known so far.
    pub list: Arc<IncidentList>,
    captures: Unsearched,
    samples: Vec<Unsearched>,
    newest: Option<Time>,
    left_out: u64,
    warnings: Warnings,
}

impl IncidentSearch {
    /// Reads what `paths` have stored.
    pub fn new(paths: &[PathBuf]) -> Result<Self> {
        let (captures, samples, newest, left_out, warnings) = Default::default();
        let list = IncidentList::new(LIMIT).into();
        let mut search = Self { list, captures, samples, newest, left_out, warnings };
        // Files that have no incidents beside them may be the parts of one probe's sample.
        let mut bare = BTreeMap::<String, Vec<PathBuf>>::new();
        for path in paths {
            let sample = sample::files::list(path).unwrap_or_default();
            let extents = extents(&sample);
            let newest = extents.values().map(|it| Time::from_unix_nanos(it.end)).max();
            search.newest = search.newest.max(newest);
            if files::folder(path).is_dir() {
                search.read_folder(path, extents.into_iter().map(|it| (it.0, it.1.start)))?;
            } else if extents.is_empty() {
                search.captures.paths.push(path.clone());
            } else {
                extents.into_keys().for_each(|it| bare.entry(it).or_default().push(path.clone()));
            }
        }
        let unsearched =
            |(probe, paths)| Unsearched { paths, probe: Some(probe), ..Unsearched::default() };
        search.samples.extend(bare.into_iter().map(unsearched));
        Ok(search)
    }

    /// Lists the incidents in `out`, which has the samples of some probes from their `starts` on.
    fn read_folder(
        &mut self,
        out: &Path,
        starts: impl Iterator<Item = (String, i64)>,
    ) -> Result<()> {
        let (stored, warnings) = files::read(out).map_err(|error| {
            Error::Failed(format!(
                "cannot read {}: {error}; use the probe's user, or join its group",
                files::folder(out).display()
            ))
        })?;
        for (probe, start) in starts {
            // The sample may still have the incident of a damaged file.
            let until = files::watched_since(out, &probe).filter(|_| warnings.is_empty());
            if until.is_none_or(|it| it.unix_nanos() > start) {
                let own = stored.iter().map(|it| &it.incident).filter(|it| it.probe == probe);
                let (paths, stored) = (vec![out.to_owned()], own.map(victim_and_waves).collect());
                self.samples.push(Unsearched {
                    paths,
                    probe: Some(probe),
                    until,
                    stored,
                    detector: None,
                });
            }
        }
        stored.into_iter().for_each(|it| _ = self.list.put(it.incident.into()));
        self.warnings.extend(warnings);
        Ok(())
    }

    /// Searches the stored samples, and the captures too if `with_captures`.
    pub fn search(
        &mut self,
        args: &ArchiveArgs,
        with_captures: bool,
        stop: &Arc<AtomicBool>,
    ) -> Result<()> {
        let mut samples = std::mem::take(&mut self.samples);
        samples.extend(with_captures.then(|| std::mem::take(&mut self.captures)));
        for mut sample in samples.into_iter().filter(|it| !it.paths.is_empty()) {
            let until = sample.until.map(|it| TypedTime::At(it.unix_nanos()));
            let (when, probe) = (When { until, ..When::default() }, sample.probe.clone());
            // With one seed, a list and a report of the same captures have the same ids.
            let files = args.repeatable(sample.paths.clone());
            let archive = Archive::open(&files, &when, stop.clone())?;
            let wanted = LoadRequest { when, probe, follows: true, ..LoadRequest::default() };
            archive.load(wanted, &mut |loaded| self.follow(&mut sample, &archive, &loaded))?;
        }
        Ok(())
    }

    /// Searches the captures, if there are any, in the sample that the caller has `loaded` of them.
    pub fn search_loaded(&mut self, archive: &Archive, loaded: &Loaded) -> Result<()> {
        let mut captures = std::mem::take(&mut self.captures);
        if captures.paths.is_empty() { Ok(()) } else { self.follow(&mut captures, archive, loaded) }
    }

    /// Searches what is new in the part of a `sample` that is `loaded`.
    fn follow(
        &mut self,
        sample: &mut Unsearched,
        archive: &Archive,
        loaded: &Loaded,
    ) -> Result<()> {
        let (Unsearched { probe, stored, detector, .. }, Loaded { snapshot, is_last, .. }) =
            (sample, loaded);
        let is_stored = |incident: &Incident| {
            let (victim, waves) = victim_and_waves(incident);
            stored.iter().any(|it| {
                it.0.overlaps(victim) && it.1.start() <= waves.end() && waves.start() <= it.1.end()
            })
        };
        let probe = probe.as_deref().unwrap_or_default();
        let detector = detector.get_or_insert_with(|| Detector::new(probe, archive.budget.bytes));
        let newest = snapshot.blocks.last().and_then(|it| it.epochs.last());
        if !is_last && !newest.is_some_and(|it| detector.is_due(it.end)) {
            return Ok(());
        }
        // Only the last word on each counts, since a stored incident may have the same id.
        let mut found = BTreeMap::new();
        detector.catch_up(&Context::new(snapshot, &archive.names), *is_last, &mut |update| {
            match update {
                Update::Report(incident, _) => {
                    _ = found.insert(incident.id.clone(), Some(incident))
                }
                Update::Withdrawn(id) => _ = found.insert(id.to_owned(), None),
            }
        })?;
        for (id, incident) in found {
            match incident {
                Some(incident) if !is_stored(&incident) => _ = self.list.put(incident),
                None if stored.is_empty() => _ = self.list.remove(&id),
                _ => {}
            }
        }
        let DetectorStatus { seen_until, leads_left_out, .. } = detector.status();
        self.newest = self.newest.max(seen_until);
        self.left_out += if *is_last { leads_left_out } else { 0 };
        self.warnings.extend(snapshot.warnings.iter().cloned());
        Ok(())
    }

    /// The list, and what may be missing from it.
    pub fn finish(mut self) -> (Arc<IncidentList>, Warnings) {
        self.list.show(DetectorStatus { seen_until: self.newest, ..DetectorStatus::default() });
        let left_out = self.left_out + self.list.counts().forgotten;
        self.warnings.extend((left_out > 0).then(|| Warning::incidents_left_out(left_out)));
        (self.list, self.warnings)
    }
}

fn victim_and_waves(incident: &Incident) -> (Net, Periods) {
    (incident.victim.parse().unwrap_or_default(), Periods::of(&incident.waves))
}
