//! One pattern of an open incident: when it runs, and how it compares with others.

use std::ops::Range;

use super::OpenIncident;
use super::counts::{PatternCounts, Total};
use crate::explain::{Inspected, Pattern, Periods, Verdict};
use crate::incident::report::IncidentPattern;
use crate::packet::{Net, Record};
use crate::query::filter::Matcher;
use crate::query::names::Lookup;
use crate::query::{Filter, Names, Span};

/// A pattern runs from this part of its rate on, and from so many packets a second.
const LEAST_OF_RATE: f64 = 0.02;
const LEAST_RATE: f64 = 25.0;
/// It must also be at so many times its rate from before, or half way from that to its own.
const ABOVE_BEFORE: f64 = 4.0;
/// With more waves, the oldest become one.
pub const MOST_WAVES: usize = 256;
/// Patterns are compared by so many records from each of so many of their last seconds.
const EXAMPLES: usize = 200;
const COMPARED_SECONDS: usize = 16;

pub struct Vector {
    pub report: IncidentPattern,
    pub counts: PatternCounts,
    pub matcher: Matcher,
    pub waves: Periods,
}

/// Some of a pattern's records in one second.
pub struct Examples<'a> {
    pub time: Range<i64>,
    pub records: Vec<&'a Record>,
}

impl Vector {
    /// `None` if the pattern's filter cannot be read.
    pub fn resumed(report: IncidentPattern, counts: PatternCounts) -> Option<Self> {
        let filter: Filter = report.pattern.filter.parse().ok()?;
        let matcher = filter.bind(&Names::default(), &[]).ok()?;
        Some(Self { waves: Periods::of(&report.pattern.waves), report, counts, matcher })
    }

    /// A pattern of which nothing is counted yet.
    pub fn found(Inspected { pattern, rules, .. }: Inspected) -> Option<Self> {
        let [now, before] =
            [pattern.now, pattern.before.unwrap_or_default()].map(|it| it.packets as f64);
        let level = (ABOVE_BEFORE * before).min(before.midpoint(now)).max(LEAST_OF_RATE * now);
        let counts = PatternCounts { level: level.max(LEAST_RATE), ..PatternCounts::default() };
        Self::resumed(IncidentPattern { pattern, rules, ..IncidentPattern::default() }, counts)
    }

    pub fn verdict(&self) -> Verdict {
        self.report.pattern.verdict
    }

    /// Whether it is an attack whose filter may match good traffic too. Its rate alone then does not
    /// show that it has come back.
    pub fn is_ambiguous(&self) -> bool {
        let Pattern { attack, before, harm, cautions, .. } = &self.report.pattern;
        *attack
            && (*harm != Some(0.0)
                || !cautions.is_empty()
                || before.is_some_and(|it| it.packets > 0))
    }

    /// Whether it is an attack whose filter is known to match good traffic that matters.
    pub fn has_good_traffic(&self) -> bool {
        let Pattern { attack, harm, harmful, cautions, .. } = &self.report.pattern;
        *attack && (*harmful || (harm.is_some_and(|it| it > 0.0) && !cautions.is_empty()))
    }

    /// The narrowest prefix around its victims.
    pub fn victim(&self) -> Option<Net> {
        let Pattern { victim, other_victims, .. } = &self.report.pattern;
        other_victims.iter().chain([victim]).filter_map(|it| it.parse().ok()).reduce(Net::joined)
    }

    /// Whether it runs in a second in which it `matched` this. A thin sample needs more to begin a
    /// wave than to go on with one, and so does a part of a second.
    pub fn runs(&self, matched: &Total, has_been_running: bool) -> bool {
        let (rates, level) = (matched.rates(), self.counts.level);
        let surely = if has_been_running {
            rates.packets.midpoint(rates.packets_upper)
        } else {
            rates.packets_lower.min(matched.amounts().packets_lower)
        };
        // The upper bound also has every frame that was lost.
        surely as f64 >= level && rates.packets as f64 >= level / 2.0
    }

    /// Adds a `second` to its waves.
    pub fn extend(&mut self, second: &Span) {
        self.waves = Periods::new(self.waves.0.drain(..).chain(Some(second.since..second.until)));
        if self.waves.0.len() > MOST_WAVES {
            let oldest = self.waves.0.remove(0);
            self.waves.0[0].start = oldest.start;
        }
    }

    /// The seconds of `history` that its waves reach into.
    pub fn seconds<'a>(waves: &Periods, history: &Span<'a>, until: i64) -> Vec<Span<'a>> {
        let margin = crate::sample::SECOND;
        let around = history.window(
            waves.start().saturating_sub(margin),
            until.min(waves.end().saturating_add(margin)),
        );
        let is_in = |second: &Span| second.parts.iter().any(|it| waves.contains(it.epoch.middle()));
        around.map(|it| it.by_second().filter(is_in).collect()).unwrap_or_default()
    }

    /// Its records in each of its last seconds, as far as they are for this `incident` to count.
    pub fn examples<'a>(
        &self,
        history: &Span<'a>,
        incident: &OpenIncident,
        lookup: &mut Lookup,
    ) -> Vec<Examples<'a>> {
        let seconds = Self::seconds(&self.waves, history, incident.seen_until);
        let examples = |second: &Span<'a>| {
            let all = Vec::from_iter(second.records().filter(|it| {
                self.matcher.passes(it, lookup) && !incident.inner.have(it, second, lookup)
            }));
            let records =
                all.iter().copied().step_by(all.len().div_ceil(EXAMPLES).max(1)).collect();
            Examples { time: second.since..second.until, records }
        };
        seconds[seconds.len().saturating_sub(COMPARED_SECONDS)..].iter().map(examples).collect()
    }
}

impl Examples<'_> {
    /// The share of `all` examples that pass a `test`, which is also given their time.
    pub fn share(all: &[Self], mut test: impl FnMut(&Record, &Range<i64>) -> bool) -> f64 {
        let records =
            all.iter().flat_map(|second| second.records.iter().map(|it| (*it, &second.time)));
        let count = records.clone().count().max(1);
        records.filter(|it| test(it.0, it.1)).count() as f64 / count as f64
    }
}
