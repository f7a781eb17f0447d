//! `--out`: the sample goes into files, and comes back from them after a restart.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::names::NameFiles;
use super::thinning::RecordRate;
use super::{Failure, Sink};
use crate::error::{Error, Result};
use crate::query::QueryService;
use crate::report::Time;
use crate::sample::files::{self, FolderWriter};
use crate::sample::{Block, Budget, REACH, Random, SharedHistory};
use crate::text::human::printable;
use crate::threads::spawn;

/// The rate at which a running probe stores: by default 30,000 records a second. All would wear out a disk.
pub fn rate(budget: Budget) -> RecordRate {
    RecordRate::new(budget.buffers as f64 / 18.0, 36.0)
}

pub struct SampleFiles {
    store: FolderWriter,
    names: NameFiles,
    folder: PathBuf,
    /// Whether the last tidying failed.
    is_untidy: bool,
}

impl SampleFiles {
    pub fn open(
        folder: &Path,
        limit: u64,
        probe: &str,
        budget: Budget,
        random: Random,
        queries: Arc<QueryService>,
    ) -> Result<Self> {
        let store = FolderWriter::open(folder, limit, probe, budget, random).map_err(|error| {
            Error::Failed(format!(
                "cannot keep the sample in {}: {error}; mend that, or set --sample-out-limit 0",
                folder.display()
            ))
        })?;
        let names = NameFiles::new(folder.to_owned(), queries);
        Ok(Self { store, names, folder: folder.to_owned(), is_untidy: false })
    }

    /// Reads what this probe stored earlier into `history`, on a thread of its own.
    pub fn restore(&self, history: Arc<SharedHistory>) -> Result<()> {
        let now = Time::now().unix_nanos();
        let paths = self.store.own_files(now - REACH..now);
        let Some(still) = paths.first().map(|path| files::lock_for_reading(path)) else {
            return Ok(());
        };
        history.set_restoring(true);
        let restore = move || {
            for path in paths {
                match files::read(&path).and_then(|it| it.into_block()) {
                    Ok(mut block) => {
                        block.clip(now - REACH, now);
                        history.lock().push_older(block.into());
                    }
                    Err(cause) => tracing::warn!(
                        "{}",
                        printable(&format!("left out {}: {cause}", path.display()))
                    ),
                }
            }
            history.set_restoring(false);
            drop(still);
        };
        spawn("restore", restore).map(drop)
    }
}

impl Sink<Block> for SampleFiles {
    fn batch_size(&self) -> usize {
        1000
    }

    /// Short epochs share a file.
    fn linger(&self) -> Duration {
        Duration::from_millis(300)
    }

    fn deliver(&mut self, blocks: &[Arc<Block>]) -> Result<(), Failure> {
        let cause = |error| {
            format!(
                "cannot write to {}: {error}; make room, or lower --sample-out-limit",
                self.folder.display()
            )
        };
        let added = match blocks {
            [only] => self.store.add(only),
            _ => {
                let mut joined = Block::default();
                blocks.iter().for_each(|block| joined.append(block));
                self.store.add(&joined)
            }
        };
        let start = blocks.first().map_or(0, |it| it.whole().start);
        let tidied = self.store.tidy().and_then(|()| self.names.update(start));
        // The epochs are stored all the same, so this is no failure of their delivery.
        if let (false, Err(error)) =
            (std::mem::replace(&mut self.is_untidy, tidied.is_err()), tidied)
        {
            tracing::warn!("{}", printable(&cause(error)));
        }
        added.map_err(|error| Failure::GiveUp(cause(error)))
    }
}
