//! Takes each epoch's sample into the history, judges it, and hands it to the exports.

use std::sync::Arc;
use std::sync::mpsc::Sender;

use super::incidents::AlertRouter;
use crate::alert::{RuleSet, Verdict};
use crate::export::SampleExports;
use crate::paging::NoticeHeader;
use crate::query::{Context, QueryService};
use crate::report::Time;
use crate::sample::Block;
use crate::sample::channel::EpochReceiver;

/// In a running probe it has a thread of its own. In a replay it works between two epochs.
pub struct HistoryWorker {
    pub epochs: EpochReceiver,
    pub alerts: RuleSet,
    pub queries: Arc<QueryService>,
    pub exports: SampleExports,
}

impl HistoryWorker {
    /// Takes epochs until the pipeline is gone. The `router` gets its alerts at once. Each
    /// verdict also goes to the control core, with its epoch's number, for the next report.
    pub fn run(
        mut self,
        probe: &NoticeHeader,
        router: &AlertRouter,
        verdicts: &Sender<(u64, Verdict)>,
    ) {
        while let Some(block) = self.epochs.wait() {
            let (epoch, verdict) = (self.epochs.epoch, self.judge(&block));
            let times = block.epochs.last().map_or([0; 2], |it| [it.start, it.end]);
            let [start, end] = times.map(Time::from_unix_nanos);
            router.send(NoticeHeader { epoch, start, end, ..probe.clone() }, &verdict.alerts);
            verdicts.send((epoch, verdict)).ok();
            self.exports.offer(&block);
        }
    }

    /// Takes the epoch that has just ended. The history need not `keep` it.
    pub fn step(&mut self, keep: bool) -> Option<Verdict> {
        let block = self.epochs.take(keep)?;
        self.exports.offer(&block);
        Some(self.judge(&block))
    }

    /// All that looks at each new epoch of the sample.
    fn judge(&mut self, block: &Arc<Block>) -> Verdict {
        let (snapshot, names) = (block.clone().into(), self.queries.names());
        let context = Context { limits: self.queries.limits(), ..Context::new(&snapshot, &names) };
        self.alerts.judge_sample(&context)
    }
}
