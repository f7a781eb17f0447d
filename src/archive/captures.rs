//! Samples captures as a probe would, with no meter.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::Ordering;

use super::{Archive, LoadRequest, Loaded, SnapshotHandler, absent};
use crate::error::Result;
use crate::meter::Shape;
use crate::packet::{Decoder, Odds};
use crate::pipeline::replay::{Listener, Replay};
use crate::pipeline::{Sampling, Settings, size_estimate};
use crate::query::{Span, When};
use crate::report::Report;
use crate::report::warning::Warning;
use crate::sample::channel::EpochReceiver;
use crate::sample::{Block, EpochTotals, History};
use crate::source::Recording;
use crate::source::capture::Captures;
use crate::text::progress::Progress;

/// For one sum over captures that exceed the history, the sample aims at its size divided by this.
const PART_FOR_ONE_SUM: usize = 4;

impl Archive<'_> {
    fn captures(&self) -> Result<Captures> {
        Ok(Captures::open(&self.args.from, self.stop.clone())?.merged(Some(self.args.epoch)))
    }

    /// Records that would only be thinned away are not worth taking. A guess at the traffic tells
    /// which those are.
    fn useful_odds(&self, wanted: &LoadRequest, decoder: Decoder) -> Result<Odds> {
        let is_whole = wanted.is_one_sum && !wanted.when.is_given();
        let guess = if is_whole { size_estimate::guess(decoder, self.captures()?) } else { None };
        let to_pick = |[packets, bytes]: [f64; 2]| {
            Odds::to_pick((self.budget.records / PART_FOR_ONE_SUM) as f64, packets, bytes)
        };
        Ok(guess
            .filter(|&[packets, _]| packets > self.budget.records as f64)
            .map_or(Odds::ALL, to_pick))
    }

    pub(super) fn read_captures(&self, wanted: LoadRequest, take: SnapshotHandler) -> Result<()> {
        let decoder = self.args.decoding.decoder()?;
        let settings =
            Settings { probe: String::new(), run: String::new(), meters: Vec::new(), decoder };
        let shape = Shape { epoch: Some(self.args.epoch), ..Shape::offline(1, self.seed) };
        let mut most = self.useful_odds(&wanted, decoder)?;
        loop {
            let (mut replay, mut captures) = (Replay::new(&settings, &shape)?, self.captures()?);
            let intake = replay
                .sample(Sampling { most, ..Sampling::new(self.budget, self.inputs()) }, &shape);
            let (history, progress) = (self.history(&wanted), Progress::new(captures.size()));
            let (wanted, seen, first_step) = (wanted.clone(), None, None);
            let mut reader = CaptureSampler {
                archive: self,
                wanted,
                intake,
                history,
                progress,
                seen,
                first_step,
                latest_day: None,
                is_done: false,
                take,
            };
            let outcome = replay.run(&mut captures, &mut reader);
            let Some(seen) = reader.seen else { return outcome };
            let is_short = (seen.records as usize) < self.budget.buffers / 4 * 3;
            if std::mem::replace(&mut most, Odds::ALL) != Odds::ALL
                && is_short
                && !self.stop.load(Ordering::Relaxed)
            {
                continue;
            }
            // What was read before a damaged record is answered for, and then the command fails.
            let warning = outcome.as_ref().err().map(|it| Warning::read_failed(&it.to_string()));
            let answered = reader.finish(seen, warning);
            return outcome.and(answered);
        }
    }
}

struct CaptureSampler<'a> {
    archive: &'a Archive<'a>,
    wanted: LoadRequest,
    intake: EpochReceiver,
    history: History,
    progress: Progress,
    /// The totals of all epochs so far.
    seen: Option<EpochTotals>,
    first_step: Option<i64>,
    /// For times of day: the latest such span so far, and whether it has traffic.
    latest_day: Option<(When, bool)>,
    /// Whether the wanted time is over.
    is_done: bool,
    take: SnapshotHandler<'a>,
}

impl CaptureSampler<'_> {
    /// Answers for the steps so far if one begins at `time`, so that each has a whole sample.
    fn pass_steps(&mut self, time: i64) -> Result<()> {
        let planned = self.archive.args.epoch.as_nanos() as i64;
        let step =
            self.wanted.step.map(|step| step.as_nanos() as i64).filter(|step| step % planned == 0);
        let Some(step) = step.filter(|_| self.wanted.when.last.is_none()) else { return Ok(()) };
        let (snapshot, when) =
            (self.history.snapshot(), When { until: None, ..self.wanted.when.clone() });
        let since = when.bounds(time).0.unwrap_or(i64::MIN);
        let Some(span) = Span::all(&snapshot)
            .ok()
            .and_then(|all| all.between(since, time))
            .filter(|it| it.parts[0].epoch.middle() >= since)
        else {
            return Ok(());
        };
        if (time - *self.first_step.get_or_insert(Span::first_step(span.since, planned))) % step
            != 0
        {
            return Ok(());
        }
        self.history.clear();
        self.wanted.when.since = None;
        self.progress.suspend(|| (self.take)(Loaded { snapshot, when, is_last: false }))
    }

    /// Keeps what a span given by times of day needs of `block`. Captures are read once, so each
    /// day's span is kept until a later day's has traffic.
    fn keep_latest_day(&mut self, mut block: Arc<Block>, first_frame: i64) {
        let Some(&epoch) = block.epochs.last() else { return };
        let (when, lead, now) =
            (&self.wanted.when, self.wanted.lead, epoch.start.max(epoch.end - 1));
        let today = when.dated(now);
        let (Some(since), until) = today.bounds(now) else { return self.history.push(block) };
        let is_within = until.is_none_or(|until| epoch.start < until);
        let had_traffic = self.latest_day.as_ref().is_some_and(|it| it.1);
        if is_within || (!had_traffic && until > Some(first_frame)) {
            if self.latest_day.as_ref().is_none_or(|it| it.0 != today) {
                self.history.forget_before(since.saturating_sub(lead));
            }
            self.latest_day = Some((today, is_within || had_traffic));
        }
        let leads_up_to_next = when.bounds(now.saturating_add(lead)).0 > Some(now);
        if !is_within && !leads_up_to_next {
            // The idle time before the epoch may still reach into the span that is kept.
            let Some((kept, _)) = &self.latest_day else { return };
            Arc::make_mut(&mut block).clip(i64::MIN, kept.bounds(now).1.unwrap_or(i64::MAX));
        }
        self.history.push(block);
    }

    fn finish(self, seen: EpochTotals, warning: Option<Warning>) -> Result<()> {
        let mut snapshot = self.history.snapshot();
        drop((self.progress, self.history, self.intake));
        let has_start = self.wanted.when.bounds(seen.end).0.is_some();
        let is_on_no_day = self.wanted.when.is_undated() && has_start && self.latest_day.is_none();
        if snapshot.blocks.is_empty() || is_on_no_day {
            return Err(absent(seen.start, seen.end));
        }
        snapshot.warnings.extend(warning);
        snapshot
            .warnings
            .extend(self.archive.stop.load(Ordering::Relaxed).then(Warning::interrupted));
        let when = self.latest_day.map_or(self.wanted.when, |it| it.0);
        (self.take)(Loaded { snapshot, when, is_last: true })
    }
}

impl Listener for CaptureSampler<'_> {
    fn report(&mut self, _: Report) -> Result<()> {
        let Some(mut block) = self.intake.take(false) else { return Ok(()) };
        let whole = block.whole();
        let seen = *self.seen.insert(self.seen.map_or(whole, |seen| seen.joined(whole)));
        if self.wanted.when.is_undated() {
            self.keep_latest_day(block, seen.start);
            return Ok(());
        }
        self.wanted.when = self.wanted.when.dated(whole.end);
        let (since, until) = self.wanted.when.bounds(whole.end);
        let since = since.filter(|_| self.wanted.when.since.is_some() || until.is_some());
        let (since, until) = (
            since.map_or(i64::MIN, |it| it.saturating_sub(self.wanted.lead)),
            until.unwrap_or(i64::MAX),
        );
        if whole.start < since || whole.end > until {
            Arc::make_mut(&mut block).clip(since, until);
        }
        if block.epochs.first().is_some_and(|epoch| epoch.middle() < until) {
            self.pass_steps(whole.start)?;
        }
        self.history.push(block);
        if self.wanted.follows {
            let (snapshot, when) = (self.history.snapshot(), self.wanted.when.clone());
            (self.take)(Loaded { snapshot, when, is_last: false })?;
        }
        // With nothing found, the rest is read to say what the files cover.
        self.is_done = whole.end >= until && seen.start < until;
        Ok(())
    }

    fn progress(&mut self, position: u64) -> ControlFlow<()> {
        self.progress.show(position);
        match self.is_done || self.archive.stop.load(Ordering::Relaxed) {
            true => ControlFlow::Break(()),
            false => ControlFlow::Continue(()),
        }
    }
}
