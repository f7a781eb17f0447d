//! The time that a question is about, and the epochs that stand for it.

use std::time::Duration;

use super::{Coverage, Outcome, Reason};
use crate::packet::Record;
use crate::report::warning::{Warning, Warnings};
use crate::sample::{EpochTotals, Part, SECOND, Snapshot};
use crate::text::time::{self, TypedTime};

/// What is asked for. With none of these, that depends on who is asked.
#[derive(Debug, Clone, Default, PartialEq)]
#[allow(missing_docs, reason = "the flags of these names")]
pub struct When {
    pub last: Option<Duration>,
    pub since: Option<TypedTime>,
    pub until: Option<TypedTime>,
}

impl When {
    /// Whether anything was asked for.
    pub fn is_given(&self) -> bool {
        *self != Self::default()
    }

    /// Whether it is given by times of day, so that any day may be meant.
    pub fn is_undated(&self) -> bool {
        self.since.as_ref().or(self.until.as_ref()).is_some_and(TypedTime::is_undated)
    }

    /// The same with dates for its times of day: the last such span that starts by `latest`.
    pub fn dated(&self, latest: i64) -> Self {
        let end = self.until.as_ref().filter(|until| !until.is_undated());
        let latest = end.map_or(latest, |end| latest.min(end.up_to(latest) - 1));
        let since = self.since.as_ref().map(|since| since.dated_up_to(latest));
        let length = self.last.map_or(0, |last| last.as_nanos() as i64);
        let until = self.until.as_ref().map(|until| match &since {
            Some(since) => until.dated_after(since.up_to(latest)),
            None => until.dated_up_to(latest.saturating_add(length)),
        });
        Self { last: self.last, since, until }
    }

    /// The same on the latest day on which it has data. `measured` gives the start and the end of
    /// each time that has.
    pub fn dated_within(&self, measured: impl Iterator<Item = (i64, i64)> + Clone) -> Self {
        let newest_before = |time: i64| {
            let earlier = measured.clone().filter(|&(start, _)| start < time);
            earlier.map(|(start, end)| start.max(end.min(time) - 1)).max()
        };
        let newest = newest_before(i64::MAX).unwrap_or(0);
        let mut latest = newest;
        loop {
            let dated = self.dated(latest);
            let (since, until) = dated.bounds(newest);
            match newest_before(until.unwrap_or(i64::MAX)) {
                Some(found) if Some(found) >= since => return dated,
                Some(found) if found < latest => latest = found,
                // Nothing lies before this end, so the next day's is meant.
                None if since.is_none() => {
                    let until = self.until.as_ref().map(|until| until.dated_after(newest));
                    return Self { until, ..dated };
                }
                _ => return self.dated(newest),
            }
        }
    }

    /// A warning for each of its dated times that a change of the clocks has left unclear.
    pub fn warnings(&self) -> impl Iterator<Item = Warning> {
        let doubts = [&self.since, &self.until].into_iter().flatten().filter_map(TypedTime::doubt);
        doubts.map(|(typed, taken, other)| match other {
            Some(other) => Warning::doubled_time(&typed, taken, other),
            None => Warning::skipped_time(&typed, taken),
        })
    }

    /// Its start and its end, as far as it has them, where the newest epoch ends at `newest`.
    pub fn bounds(&self, newest: i64) -> (Option<i64>, Option<i64>) {
        let dated = self.dated(newest);
        let [since, until] = [dated.since, dated.until].map(|time| time.map(|it| it.up_to(newest)));
        let back = |last: Duration| until.unwrap_or(newest).saturating_sub(last.as_nanos() as i64);
        (since.or(self.last.map(back)), until)
    }
}

/// Epochs that are added up.
#[derive(Debug, Clone)]
pub struct Span<'a> {
    /// By their start. There is at least one.
    pub parts: Vec<Part<'a>>,
    /// The start of the first.
    pub since: i64,
    /// The end of the last.
    pub until: i64,
}

/// A time without traffic can be cut anywhere.
fn clipped(part: Part<'_>, since: i64, until: i64) -> Option<Part<'_>> {
    let (start, end) = (part.epoch.start.max(since), part.epoch.end.min(until));
    (start < end).then(|| Part { epoch: EpochTotals::idle(start, end), records: &[] })
}

fn is_divisible(epoch: &EpochTotals) -> bool {
    epoch.is_idle() && epoch.measured == epoch.end - epoch.start && epoch.measured > 0
}

impl<'a> Span<'a> {
    /// `None` if there are no `parts`. Those in which no port could see become gaps, unless that is
    /// all of them.
    pub fn of(mut parts: Vec<Part<'a>>) -> Option<Self> {
        let since = parts.iter().map(|part| part.epoch.start).min()?;
        let until = parts.iter().map(|part| part.epoch.end).max()?;
        if !parts.iter().all(|part| part.epoch.is_unmeasured()) {
            parts.retain(|part| !part.epoch.is_unmeasured());
        }
        Some(Self { since, until, parts })
    }

    /// All of `snapshot`.
    pub fn all(snapshot: &'a Snapshot) -> Outcome<Self> {
        let all = Self::of(snapshot.parts()).ok_or_else(|| {
            Reason::Absent.because("no epoch has ended yet; ask again in a moment")
        })?;
        match all.parts[0].epoch.is_unmeasured() {
            true => Err(Reason::Absent.because("nothing was measured, as no port could see")),
            false => Ok(all),
        }
    }

    /// The epochs that lie mostly between two times, or else those that reach into that time.
    pub fn between(&self, since: i64, until: i64) -> Option<Self> {
        let choose = |is_wanted: &dyn Fn(&EpochTotals) -> bool| {
            let part = |&part: &Part<'a>| match is_divisible(&part.epoch) {
                true => clipped(part, since, until),
                false => is_wanted(&part.epoch).then_some(part),
            };
            Self::of(self.parts.iter().filter_map(part).collect())
        };
        choose(&|it| (since..until).contains(&it.middle()))
            .or_else(|| choose(&|it| it.start < until && it.end > since))
    }

    /// Like [`Span::between`], for a short time within a long span.
    pub fn window(&self, since: i64, until: i64) -> Option<Self> {
        let first = self.parts.partition_point(|it| it.epoch.start < since).saturating_sub(1);
        let last = self.parts.partition_point(|it| it.epoch.start < until || it.epoch.end <= until);
        Self::of(self.parts.get(first..last)?.to_vec())?.between(since, until.saturating_add(1))
    }

    /// Its epochs, by the second that the middle of each lies in.
    pub fn by_second(&self) -> impl Iterator<Item = Self> {
        let second = |it: &Part| it.epoch.middle().div_euclid(SECOND);
        let seconds = self.parts.chunk_by(move |a, b| second(a) >= second(b));
        seconds.filter_map(|parts| Self::of(parts.to_vec()))
    }

    /// The records of all its epochs.
    pub fn records(&self) -> impl Iterator<Item = &'a Record> {
        self.parts.iter().flat_map(|part| part.records)
    }

    /// How many those are.
    pub fn record_count(&self) -> usize {
        self.parts.iter().map(|part| part.records.len()).sum()
    }

    /// The part of it that `when` asks for, and a warning for each end of that which is missing.
    pub fn select(&self, when: &When, planned: i64) -> Outcome<(Self, Vec<Warning>)> {
        let when = when.dated_within(self.parts.iter().map(|it| (it.epoch.start, it.epoch.end)));
        let (since, until) = when.bounds(self.until);
        if since.zip(until).is_some_and(|(since, until)| since >= until) {
            return Err("since is not before until; swap them".to_owned().into());
        }
        let span = self.between(since.unwrap_or(i64::MIN), until.unwrap_or(i64::MAX)).ok_or_else(
            || {
                let is_gap = since.is_some_and(|it| (self.since..self.until).contains(&it));
                Reason::Absent.because(format!(
                    "nothing is kept of that time{}; the sample covers {}",
                    if is_gap { ", which was not measured" } else { "" },
                    time::span(self.since, self.until)
                ))
            },
        )?;
        // Up to half an epoch is the rounding to whole ones.
        let is_far = |from: i64, to: i64| to.saturating_sub(from) > planned / 2;
        let is_kept =
            |time: i64| self.parts.iter().any(|it| (it.epoch.start..=it.epoch.end).contains(&time));
        let early = since.filter(|&it| is_far(it, span.since) && !is_kept(it));
        let late = until.or(Some(self.until)).filter(|&it| is_far(span.until, it) && !is_kept(it));
        let warnings = [
            early.map(|it| Warning::start_missing(span.since.saturating_sub(it), span.since)),
            late.map(|it| Warning::end_missing(it - span.until, span.until)),
        ];
        Ok((span, when.warnings().chain(warnings.into_iter().flatten()).collect()))
    }

    /// The start of the first `step`, from which on all steps have whole epochs of `planned` length.
    pub fn first_step(since: i64, planned: i64) -> i64 {
        since - since.checked_rem_euclid(planned).unwrap_or(0)
    }

    /// Its epochs by the `step` from `first` on that they lie in, unless that makes more than `most`.
    pub fn steps(&self, first: i64, step: i64, most: usize) -> Option<Vec<Self>> {
        let (mut steps, number) =
            (std::collections::BTreeMap::<i64, Vec<Part>>::new(), |time: i64| {
                (time - first).div_euclid(step)
            });
        for &part in &self.parts {
            if !is_divisible(&part.epoch) {
                steps.entry(number(part.epoch.middle())).or_default().push(part);
                continue;
            }
            for number in (number(part.epoch.start)..=number(part.epoch.end - 1)).take(most + 1) {
                let start = first + number * step;
                steps.entry(number).or_default().extend(clipped(
                    part,
                    start,
                    start.saturating_add(step),
                ));
            }
            (steps.len() <= most).then_some(())?;
        }
        (steps.len() <= most).then(|| steps.into_values().filter_map(Self::of).collect())
    }

    /// Its epochs of `planned` length in slices of `length`, of which the last ends with it.
    pub fn back_from_end(&self, length: i64, planned: i64) -> Vec<Self> {
        let end = Self::first_step(self.until - 1, planned) + planned;
        self.steps(end, length, usize::MAX - 1).unwrap_or_default()
    }

    /// The nanoseconds of it in which the link was watched, and the sum of those of all probes.
    fn watched(&self) -> (i64, i64) {
        let (mut reached, mut once, mut all) = (i64::MIN, 0, 0_i64);
        for Part { epoch, .. } in &self.parts {
            once += (epoch.end - epoch.start.max(reached)).clamp(0, epoch.measured.max(0));
            (reached, all) = (reached.max(epoch.end), all.saturating_add(epoch.measured));
        }
        (once, all)
    }

    /// The seconds by which its sums are divided to give rates.
    pub fn seconds(&self) -> f64 {
        self.watched().0 as f64 / 1e9
    }

    /// What its epochs say of any sum over their records.
    pub fn coverage(&self) -> Coverage {
        Coverage::of(self.parts.iter().map(|part| &part.epoch), 1.0)
    }

    /// What makes sums over it worse than they look.
    pub fn warnings(&self, snapshot: &Snapshot) -> Warnings {
        let ((once, all), lost) = (
            self.watched(),
            self.parts.iter().map(|it| it.epoch.lost).fold(0, u64::saturating_add),
        );
        let gap = self.until - self.since - once;
        let own = [
            (gap > 0).then(|| Warning::span_gap(gap)),
            (all > once).then(Warning::epochs_overlap),
            (lost > 0).then(|| Warning::frames_lost(lost)),
        ];
        let inherited = snapshot
            .warnings
            .iter()
            .cloned()
            .chain(snapshot.warnings_between(self.since, self.until));
        own.into_iter().flatten().chain(inherited).collect()
    }
}
