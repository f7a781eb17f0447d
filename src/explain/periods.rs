//! Times that need not be in one piece, and the link's traffic in them.

use std::ops::Range;

use super::Wave;
use crate::query::filter::Matcher;
use crate::query::{Context, Span, Sums};
use crate::report::Unit;
use crate::sample::Part;

/// Times in order, with pauses between them. An epoch belongs to them if its middle does.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Periods(pub Vec<Range<i64>>);

impl Periods {
    /// Joins those of `times` that touch. One of no length still holds its own moment.
    pub fn new(times: impl IntoIterator<Item = Range<i64>>) -> Self {
        let mut times: Vec<_> = times.into_iter().collect();
        times.sort_unstable_by_key(|it| it.start);
        times.dedup_by(|next, last| {
            let touches = next.start <= last.end;
            last.end = if touches { last.end.max(next.end) } else { last.end };
            touches
        });
        Self(times)
    }

    /// The time of some `waves`.
    pub fn of(waves: &[Wave]) -> Self {
        Self::new(waves.iter().map(|it| it.since.unix_nanos()..it.until.unix_nanos()))
    }

    /// Each period as a wave.
    pub fn waves(&self) -> Vec<Wave> {
        self.0.iter().map(Wave::from).collect()
    }

    /// The time that any of `all` has.
    pub fn union<'p>(all: impl IntoIterator<Item = &'p Self>) -> Self {
        Self::new(all.into_iter().flat_map(|it| it.0.clone()))
    }

    /// The start of the first.
    pub fn start(&self) -> i64 {
        self.0.first().map_or(i64::MAX, |it| it.start)
    }

    /// The end of the last.
    pub fn end(&self) -> i64 {
        self.0.last().map_or(i64::MIN, |it| it.end)
    }

    /// Whether `time` lies in one.
    pub fn contains(&self, time: i64) -> bool {
        let begun = &self.0[..self.0.partition_point(|it| it.start <= time)];
        begun.last().is_some_and(|it| time < it.end || time == it.start)
    }

    /// Whether any reaches into this `time`.
    pub fn overlap(&self, time: &Range<i64>) -> bool {
        self.contains(time.start) || self.0.iter().any(|it| time.contains(&it.start))
    }

    /// The epochs of `history` that belong to them.
    pub fn span<'a>(&self, history: &Span<'a>) -> Option<Span<'a>> {
        let own = history.parts.iter().filter(|it| self.contains(it.epoch.middle()));
        Span::of(own.copied().collect())
    }
}

/// The bytes and the packets of each epoch that pass the inquiry's filter, by the epoch's middle.
pub struct LinkTotals(Vec<(i64, [f64; 2])>);

impl LinkTotals {
    /// Without a `filter` the totals are exact, and take no pass over the records.
    pub fn count(history: &Span, filter: Option<&Matcher>, context: &Context) -> Self {
        let mut lookup = context.names.lookup();
        let of_epoch = |Part { epoch, records }: &Part| {
            let Some(filter) = filter else {
                return (epoch.middle(), [epoch.bytes as f64, epoch.packets as f64]);
            };
            let mut sums = Sums::default();
            records.iter().filter(|it| filter.passes(it, &mut lookup)).for_each(|it| sums.add(it));
            (epoch.middle(), [Unit::Bytes, Unit::Packets].map(|unit| sums.estimate(unit)))
        };
        let mut totals: Vec<_> = history.parts.iter().map(of_epoch).collect();
        totals.sort_by_key(|it| it.0);
        Self(totals)
    }

    /// The amount of each epoch in `periods`.
    pub fn amounts(&self, periods: &Periods, unit: Unit) -> impl Iterator<Item = f64> {
        let first_from = |time: i64| self.0.partition_point(|it| it.0 < time);
        let within = move |it: &Range<i64>| {
            &self.0[first_from(it.start)..first_from(it.end.max(it.start + 1))]
        };
        periods.0.iter().flat_map(within).map(move |it| unit.pick(it.1[0], it.1[1]))
    }

    pub fn amount(&self, periods: &Periods, unit: Unit) -> f64 {
        self.amounts(periods, unit).sum()
    }
}
