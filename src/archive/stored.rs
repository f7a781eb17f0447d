//! Reads the Parquet files of `--out`. A damaged file costs only itself.

use std::collections::{BTreeMap, HashSet};
use std::ops::Range;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering;

use super::{Archive, ArchiveArgs, LoadRequest, Loaded, SnapshotHandler, absent};
use crate::error::{Error, Result};
use crate::query::{Names, When, names};
use crate::report::warning::{Warning, Warnings};
use crate::sample::{EpochTotals, Snapshot, files};
use crate::text::progress::Progress;

/// The damaged files that are named one by one.
const MOST_NAMED: usize = 5;

/// The start and the end of each time that the readable ones of these files cover.
fn measured(paths: &[PathBuf]) -> Vec<(i64, i64)> {
    let files = paths.iter().filter_map(|path| files::read(path).ok());
    files.flat_map(|file| Vec::from_iter(file.measured())).collect()
}

/// For each probe, the time from its first to its last epoch in these files.
pub(super) fn extents(paths: &[PathBuf]) -> BTreeMap<String, Range<i64>> {
    let mut extents = BTreeMap::new();
    for file in paths.iter().filter_map(|path| files::read(path).ok()) {
        for (start, end) in file.measured() {
            let known = extents.entry(file.summary.written_by.probe.clone()).or_insert(start..end);
            *known = known.start.min(start)..known.end.max(end);
        }
    }
    extents
}

/// The names that `args` give. Where those have no list of networks, it is the one that the folders
/// of these files had at the end of the span `when`, with a warning if that changed within it.
pub(super) fn names(
    args: &ArchiveArgs,
    paths: &[PathBuf],
    when: &When,
) -> Result<(Names, Option<Warning>)> {
    let given = Names::load(&args.names)?;
    let mut lists = Vec::from_iter(args.from.iter().map(|out| names::stored::list(out)));
    lists.retain(|it| !it.is_empty());
    if lists.is_empty() || given.network_names().next().is_some() {
        return Ok((given, None));
    }
    let measured = measured(paths);
    let newest = measured.iter().map(|it| it.1).max().unwrap_or(i64::MAX);
    let (since, until) = when.dated_within(measured.iter().copied()).bounds(newest);
    let since = since.unwrap_or(i64::MIN);
    let since = measured.iter().filter(|it| it.1 > since).map(|it| it.0.max(since)).min();
    // The place of each folder's list, and of those the latest.
    let in_force = |list: &[(i64, PathBuf)]| {
        list.iter().rposition(|it| it.0 < until.unwrap_or(newest)).unwrap_or(0)
    };
    let all = lists.iter().map(|list| (in_force(list), &list[in_force(list)]));
    let (place, (time, path)) = all.max_by_key(|it| it.1.0).expect("there is a list");
    let has_changed = place > 0 && Some(*time) > since;
    Ok((given.with_stored_networks(path)?, has_changed.then(|| Warning::names_changed(*time))))
}

impl Archive<'_> {
    pub(super) fn read_stored(&self, wanted: LoadRequest, take: SnapshotHandler) -> Result<()> {
        let folders = self.stored.chunk_by(|a, b| a.parent() == b.parent());
        let still: Vec<_> = folders.map(|files| files::lock_for_reading(&files[0])).collect();
        // A probe may have joined files before the folder was locked.
        let lists = self.args.from.iter().map(|path| super::list(path));
        let (mut paths, mut seen) = (lists.collect::<Result<Vec<_>>>()?.concat(), HashSet::new());
        // Two of the paths that were given may lead to one file.
        paths.retain(|path| seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())));
        let mut warnings = Vec::new();
        let mut leave_out = |path: &Path, cause| {
            warnings.push(Warning::file_left_out(&format!("{}: {cause}", path.display())))
        };
        let (mut spans, mut measured) = (Vec::<(EpochTotals, &Path)>::new(), Vec::new());
        for path in &paths {
            match files::read(path) {
                Ok(file)
                    if wanted
                        .probe
                        .as_ref()
                        .is_some_and(|it| *it != file.summary.written_by.probe) => {}
                Ok(file) => {
                    measured.extend(file.measured());
                    spans.push((file.summary.whole, path));
                }
                Err(cause) => leave_out(path, cause),
            }
        }
        let Some(all) = spans.iter().map(|it| it.0).reduce(EpochTotals::joined) else {
            return Err(Error::Failed(format!(
                "no file of the sample can be read: {}",
                Warnings::from_iter(warnings).texts().concat()
            )));
        };
        let when = wanted.when.dated_within(measured.iter().copied());
        let (since, until) = when.bounds(all.end);
        let (since, until) = (
            since.map_or(i64::MIN, |it| it.saturating_sub(wanted.lead)),
            until.unwrap_or(i64::MAX),
        );
        spans.retain(|(whole, _)| whole.end >= since && whole.start < until);
        spans.sort_by_key(|(whole, _)| whole.start);

        let size = |path: &Path| path.metadata().map_or(0, |file| file.len());
        let (mut progress, mut position) =
            (Progress::new(Some(spans.iter().map(|it| size(it.1)).sum())), 0);
        let mut history = self.history(&LoadRequest { when: when.clone(), ..wanted });
        for (_, path) in spans.into_iter().take_while(|_| !self.stop.load(Ordering::Relaxed)) {
            match files::read(path).and_then(|file| file.into_block()) {
                Ok(mut block) => {
                    block.clip(since, until);
                    history.push(block.into());
                }
                Err(cause) => leave_out(path, cause),
            }
            position += size(path);
            progress.show(position);
        }
        drop((still, progress));
        if let more @ 1.. = warnings.len().saturating_sub(MOST_NAMED) {
            warnings.splice(MOST_NAMED.., [Warning::more_files(more)]);
        }
        warnings.extend(self.stop.load(Ordering::Relaxed).then(Warning::interrupted));
        let snapshot = history.snapshot();
        match (snapshot.blocks.is_empty(), warnings.first()) {
            (true, Some(warning)) => {
                Err(Error::Failed(format!("nothing is left of that time: {warning}")))
            }
            (true, None) => Err(absent(all.start, all.end)),
            _ => {
                warnings.extend(self.of_names.clone());
                take(Loaded { snapshot: Snapshot { warnings, ..snapshot }, when, is_last: true })
            }
        }
    }
}
