//! How an open incident takes in the patterns that an inspection has found.

use std::cmp::Reverse;

use super::counts::{Counts, PatternCounts};
use super::vector::{Examples, Vector};
use super::{MOST_LISTED, OpenIncident, is_inherited, sum};
use crate::explain::{Inspection, Pattern, Periods, QUIET, Verdict};
use crate::incident::chart::{ChartSums, LEAST_MARGIN};
use crate::incident::report::Change;
use crate::packet::{Net, Record};
use crate::query::{Context, Names, Span};
use crate::report::Time;
use crate::report::warning::{Code, Warning};

/// With more patterns, the smallest that has stopped is left out.
const MOST_PATTERNS: usize = 24;
/// A pattern is another one's if that matches this share of it. With less, the attack has changed.
const SAME: f64 = 0.7;
/// Fewer records in a second show no change.
const LEAST_EXAMPLES: usize = 5;

impl OpenIncident {
    /// Counts the vector at `place` in those of its `waves` that are new to it.
    fn count_past(&mut self, context: &Context, history: &Span, place: usize, waves: &Periods) {
        for second in Vector::seconds(waves, history, self.seen_until) {
            if !self.vectors[place].waves.contains(second.since.midpoint(second.until)) {
                let mut lookup = context.names.lookup();
                let records = Vec::from_iter(second.records().filter(|it| {
                    self.victim.holds(it.destination())
                        && !self.inner.have(it, &second, &mut lookup)
                }));
                self.count(context, &second, records.into_iter(), &[place]);
            }
        }
    }

    /// Takes in the patterns of an `inspection`. While it `is_young`, the sample still shows all of
    /// it well, so they replace those that they stand for, and all is counted anew.
    pub fn absorb(
        &mut self,
        context: &Context,
        history: &Span,
        inspection: Inspection,
        is_young: bool,
    ) {
        let mut found = Vec::new();
        for inspected in inspection.patterns {
            let is_news = inspected.is_news;
            let is_recent = |it: &Vector| it.waves.end() > self.seen_until - QUIET;
            found.extend(Vector::found(inspected).filter(is_recent).map(|it| (it, is_news)));
        }
        let (news, mut lookup) =
            (found.iter().filter(|it| it.1).map(|it| &it.0), context.names.lookup());
        let examples =
            Vec::from_iter(news.clone().map(|it| it.examples(history, self, &mut lookup)));
        news.zip(&examples)
            .for_each(|(vector, examples)| self.note_change(vector, examples, context.names));
        if is_young {
            self.revise(context, history, found);
        } else {
            let news = found.into_iter().filter(|it| it.1).map(|it| it.0);
            news.zip(&examples)
                .for_each(|(vector, examples)| self.add(context, history, vector, examples));
        }
        let has_no_past =
            is_young && inspection.warnings.iter().any(|it| it.code == Code::NoBaseline);
        let warnings = inspection.warnings.into_iter().filter(is_inherited);
        let warnings = warnings.chain(has_no_past.then(Warning::start_unseen));
        self.counts.warn(warnings.filter(|_| !examples.is_empty()));
        while self.vectors.len() > MOST_PATTERNS {
            let worth =
                |it: &Vector| (it.waves.end() >= self.seen_until, it.counts.own_packets as u64);
            let least = (0..self.vectors.len()).min_by_key(|&it| worth(&self.vectors[it]));
            self.vectors.remove(least.expect("there are many"));
            self.counts.left_out += 1;
        }
        self.vectors.sort_by_key(|it| (Reverse(it.verdict()), it.waves.start()));
        self.head.victim_network = context.names.network_of(self.victim);
    }

    /// Notes a change if the attack's patterns so far miss much of the last seconds of `vector`.
    fn note_change(&mut self, vector: &Vector, examples: &[Examples], names: &Names) {
        if (vector.verdict(), self.verdict()) != (Verdict::Attack, Some(Verdict::Attack)) {
            return;
        }
        let is_missed = |second: &&Examples| {
            let is_matched = |record: &Record, _: &_| {
                self.gravest().any(|it| it.matcher.passes(record, &mut names.lookup()))
            };
            Examples::share(std::slice::from_ref(second), is_matched) < SAME
        };
        let telling = examples.iter().rev().filter(|it| it.records.len() >= LEAST_EXAMPLES);
        let Some(first) = telling.take_while(is_missed).last() else { return };
        let (Pattern { kind, filter, .. }, changes) =
            (vector.report.pattern.clone(), &mut self.head.changes);
        changes.push(Change { time: Time::from_unix_nanos(first.time.start), kind, filter });
        changes.sort_by_key(|it| it.time);
        changes.drain(..changes.len().saturating_sub(MOST_LISTED));
    }

    /// Adds a `vector`, or only its waves if a pattern that is as grave matches its `examples`.
    fn add(
        &mut self,
        context: &Context,
        history: &Span,
        mut vector: Vector,
        examples: &[Examples],
    ) {
        // A graver verdict needs all to be counted anew, and a lesser one makes no new victim.
        let is_within = vector.victim().is_some_and(|it| self.victim.holds(it));
        if Some(vector.verdict()) > self.verdict()
            || (Some(vector.verdict()) < self.verdict() && !is_within)
        {
            return;
        }
        let (waves, mut lookup) = (std::mem::take(&mut vector.waves), context.names.lookup());
        let same = self.vectors.iter().position(|known| {
            known.verdict() >= vector.verdict()
                && (known.verdict() == vector.verdict() || !known.is_ambiguous())
                && Examples::share(examples, |it, _| known.matcher.passes(it, &mut lookup)) >= SAME
        });
        self.victim = vector.victim().map_or(self.victim, |it| it.joined(self.victim));
        let (level, place) = (vector.counts.level, same.unwrap_or(self.vectors.len()));
        self.vectors.extend(same.is_none().then_some(vector));
        self.vectors[place].counts.level = level.min(self.vectors[place].counts.level);
        self.count_past(context, history, place, &waves);
        self.vectors.retain(|it| !it.waves.0.is_empty());
    }

    /// Replaces the patterns that those `found` stand for. Each comes with whether it is news.
    fn revise(&mut self, context: &Context, history: &Span, mut found: Vec<(Vector, bool)>) {
        let (mut lookup, mut kept) = (context.names.lookup(), Vec::new());
        for old in std::mem::take(&mut self.vectors) {
            let examples = old.examples(history, self, &mut lookup);
            let mut share = |others: &[(Vector, bool)]| {
                Examples::share(&examples, |record, time| {
                    others.iter().any(|(it, _)| {
                        it.waves.overlap(time) && it.matcher.passes(record, &mut lookup)
                    })
                })
            };
            if share(&found) < SAME {
                kept.push(old);
                continue;
            }
            // What has turned out unclear stays, though it may be too small to be news by itself.
            for other in found.iter_mut().filter(|it| it.0.verdict() == Verdict::Unclear) {
                other.1 |= share(std::slice::from_ref(other)) >= SAME;
            }
        }
        self.vectors = found.into_iter().filter(|it| it.1).map(|it| it.0).chain(kept).collect();
        self.victim =
            self.gravest().filter_map(Vector::victim).reduce(Net::joined).unwrap_or(self.victim);
        let victim = self.victim;
        self.vectors.retain(|it| it.victim().is_some_and(|it| victim.holds(it)));
        self.recount(context, history);
    }

    fn recount(&mut self, context: &Context, history: &Span) {
        let since = self.waves().start().min(self.seen_until) - 2 * LEAST_MARGIN;
        self.counts =
            Counts { chart: ChartSums::new(since), gap: self.counts.gap, ..Counts::default() };
        for second in history.window(since, self.seen_until).iter().flat_map(Span::by_second) {
            let got = sum(second.records().filter(|it| self.victim.holds(it.destination())));
            self.counts.chart.add_victim(&second, &got);
        }
        let restart = |it: &mut Vector| {
            it.counts = PatternCounts { level: it.counts.level, ..PatternCounts::default() };
            std::mem::take(&mut it.waves)
        };
        for (place, waves) in
            Vec::from_iter(self.vectors.iter_mut().map(restart)).iter().enumerate()
        {
            self.count_past(context, history, place, waves);
        }
        self.vectors.retain(|it| !it.waves.0.is_empty());
    }
}
