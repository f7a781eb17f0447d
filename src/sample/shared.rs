//! A history that one thread adds to while others ask.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Condvar, Mutex, MutexGuard};
use std::time::Duration;

use super::{Block, Budget, History, Part, TimedWarning};
use crate::report::warning::Warning;
use crate::threads::{lock, wait_while};

/// How long a question waits for an epoch that has ended, or for the files of an earlier run.
const LONGEST_WAIT: Duration = Duration::from_secs(1);

/// The sample at one moment.
#[derive(Debug, Clone, Default)]
pub struct Snapshot {
    /// In order of time, unless they are of several probes.
    pub blocks: Vec<Arc<Block>>,
    /// The names of the ports in all blocks.
    pub inputs: Arc<[String]>,
    /// Warnings about what is missing from the sample.
    pub warnings: Vec<Warning>,
}

impl Snapshot {
    /// All epochs, by their start.
    pub fn parts(&self) -> Vec<Part<'_>> {
        self.parts_since(i64::MIN)
    }

    /// The epochs that end at `time` or later, by their start.
    pub fn parts_since(&self, time: i64) -> Vec<Part<'_>> {
        let is_late = |block: &&Arc<Block>| block.epochs.iter().rev().any(|it| it.end >= time);
        let late = self.blocks.iter().filter(is_late).flat_map(|block| block.parts());
        let mut parts: Vec<_> = late.filter(|it| it.epoch.end >= time).collect();
        parts.sort_by_key(|part| part.epoch.start);
        parts
    }

    /// The planned length of an epoch, or 0.
    pub fn planned(&self) -> i64 {
        self.blocks.iter().map(|block| block.planned).max().unwrap_or(0)
    }

    /// What may have been wrong with the input between two times.
    pub fn warnings_between(&self, since: i64, until: i64) -> Vec<Warning> {
        let (mut warnings, all) =
            (Vec::new(), self.blocks.iter().flat_map(|block| &block.warnings));
        let is_within = |timed: &&TimedWarning| {
            timed.until.max(timed.since + 1) > since && timed.since < until.max(since + 1)
        };
        all.filter(is_within).for_each(|timed| timed.add_to(&mut warnings));
        warnings.into_iter().map(|timed| timed.warning).collect()
    }
}

impl From<Arc<Block>> for Snapshot {
    fn from(block: Arc<Block>) -> Self {
        Self { inputs: block.inputs.clone(), blocks: vec![block], warnings: Vec::new() }
    }
}

/// A probe's history. The control core never takes its lock.
pub struct SharedHistory {
    /// The sample's memory.
    pub budget: Budget,
    history: Mutex<History>,
    changed: Condvar,
    /// The epochs that have ended and are not yet in the history.
    pub(super) in_transit: AtomicU64,
    is_restoring: AtomicBool,
}

impl SharedHistory {
    /// Shares `history`, which has this `budget`.
    pub fn new(budget: Budget, history: History) -> Self {
        let (changed, in_transit, is_restoring) = Default::default();
        Self { budget, history: history.into(), changed, in_transit, is_restoring }
    }

    /// The history, to change it.
    pub fn lock(&self) -> MutexGuard<'_, History> {
        lock(&self.history)
    }

    /// Adds an epoch that was in transit.
    pub(super) fn arrive(&self, block: Arc<Block>) {
        let mut history = self.lock();
        history.push(block);
        self.in_transit.fetch_sub(1, SeqCst);
        self.changed.notify_all();
    }

    /// Says whether the files of an earlier run are being read.
    pub fn set_restoring(&self, is_so: bool) {
        let _history = self.lock();
        self.is_restoring.store(is_so, SeqCst);
        self.changed.notify_all();
    }

    /// The history, with every epoch that has been reported.
    pub fn snapshot(&self) -> Snapshot {
        let is_behind =
            |_: &History| self.in_transit.load(SeqCst) > 0 || self.is_restoring.load(SeqCst);
        let mut snapshot =
            wait_while(&self.changed, self.lock(), LONGEST_WAIT, is_behind).snapshot();
        if self.is_restoring.load(SeqCst) {
            snapshot.warnings.push(Warning::restoring());
        }
        snapshot
    }
}
