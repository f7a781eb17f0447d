//! The times of a surge, by the patterns that were found in it. Those show them far more sharply
//! than any feature does.

use super::features::{HashSet, flow_hash};
use super::onset::{best_reach, watershed};
use super::pool::drawn;
use super::search::Found;
use super::{Case, Windows};
use crate::query::{Outcome, Span};
use crate::sample::Part;

/// With fewer records, an epoch is not judged by itself, and a pattern does not set the onset.
const LEAST_RECORDS: u32 = 12;
const RECORDS_FOR_ONSET: u32 = 60;
/// Of a large pattern, only so many records of each epoch are looked at.
const ENOUGH_RECORDS: f64 = 2000.0;
/// So many calm epochs in a row end a wave.
const PAUSE: usize = 3;

/// A pattern in each epoch: its packets or its flows, and its records.
struct Course(Vec<(f64, u32)>);

impl Course {
    fn of(case: &Case, parts: &[Part], found: &Found) -> Outcome<Self> {
        // Where good traffic matches too, its large flows would drown the step.
        let counts_flows = found.label.is_attack && found.rates[0] < 8.0 * found.rates[1];
        let (mut seen, mut lookup) = (HashSet::default(), case.context.names.lookup());
        let epoch = |part: &Part| {
            seen.clear();
            let expected = found.rates[0] * seconds(part) * f64::from(part.epoch.least.chance(0));
            let share = (ENOUGH_RECORDS / expected).min(1.0);
            let matching = drawn(part, share as f32)
                .filter(|it| found.conjunction.matches(it) && case.test.passes(it, &mut lookup));
            let counted = matching.filter(|it| !counts_flows || seen.insert(flow_hash(it)));
            counted.fold((0.0, 0), |(sum, records), it| {
                (sum + 1.0 / share / f64::from(it.chance), records + 1)
            })
        };
        let course = Self(parts.iter().map(epoch).collect());
        case.context.check_time().map(|()| course)
    }

    /// The epochs ahead of the `first` in which it was already rising. In the surge it has the rate
    /// `now`, and so many `records` a second.
    fn ramp(&self, parts: &[Part], first: usize, now: f64, records: f64) -> usize {
        let Some(early) = Some(first / 3).filter(|&it| it > 0) else { return 0 };
        let usual = self.0[..early].iter().map(|it| it.0).sum::<f64>()
            / parts[..early].iter().map(seconds).sum::<f64>();
        let level = 2.0 * usual + 3.0 * (usual * now / records.max(1e-9)).sqrt() + 0.002 * now;
        let gain = |place: usize| self.0[place].0 - level * seconds(&parts[place]);
        // A calm epoch ends it, so that it does not reach back to an earlier wave.
        let length = (early..first).rev().take_while(|&place| gain(place) > 0.0).count();
        if length > 1 { length } else { 0 }
    }

    /// Its rate and its records in the `parts` that lie in `span`.
    fn within(&self, parts: &[Part], span: &Span) -> (f64, u32) {
        let own = parts
            .iter()
            .zip(&self.0)
            .filter(|(part, _)| (span.since..=span.until).contains(&part.epoch.middle()));
        let (sum, records) = own.fold((0.0, 0), |sums, (_, it)| (sums.0 + it.0, sums.1 + it.1));
        (sum / span.seconds().max(1e-9), records)
    }
}

fn seconds(part: &Part) -> f64 {
    (part.epoch.measured as f64 / 1e9).max(1e-9)
}

/// Better windows than the `rough` ones, if there are any. Unless the surge's own `may_move`, only
/// the time before it changes.
pub fn refine<'a>(
    case: &Case<'a>,
    rough: &Windows<'a>,
    found: &[Found],
    may_move: bool,
) -> Outcome<Option<Windows<'a>>> {
    let (Some(before), false) = (&rough.before, found.is_empty()) else { return Ok(None) };
    let first = case
        .all
        .parts
        .partition_point(|it| it.epoch.end <= before.since.saturating_sub(super::LEAD));
    let parts = &case.all.parts[first..];
    let courses =
        found.iter().map(|it| Course::of(case, parts, it)).collect::<Outcome<Vec<_>>>()?;
    let nows: Vec<(f64, u32)> =
        courses.iter().map(|course| course.within(parts, &rough.after)).collect();

    let extent = |(course, &(now, records)): (&Course, &(f64, u32))| {
        let level = watershed(course.within(parts, before).0, now);
        let gain = |place: usize| course.0[place].0 - level * seconds(&parts[place]);
        let inside = (0..parts.len()).filter(|&place| {
            (rough.after.since..=rough.after.until).contains(&parts[place].epoch.middle())
        });
        let peak = inside.max_by(|&a, &b| gain(a).total_cmp(&gain(b)))?;
        let (first, last) = (
            peak - best_reach((0..peak).rev().map(gain)),
            peak + best_reach((peak + 1..parts.len()).map(gain)),
        );
        // Of several waves, the last is wanted. A thin sample has gaps that are no pauses.
        let is_dense = |place: &usize| course.0[*place].1 >= LEAST_RECORDS && gain(*place) > 0.0;
        let is_pause = |&end: &usize| {
            (end - PAUSE..end).all(|place| gain(place) < -0.5 * level * seconds(&parts[place]))
        };
        let first = (first + PAUSE..=last).filter(is_dense).rfind(is_pause).unwrap_or(first);
        let first = first
            - course.ramp(parts, first, now, records as f64 / rough.after.seconds().max(1e-9));
        Some((parts[first].epoch.start, parts[last].epoch.end, records))
    };
    // Beside the largest pattern, other traffic that is no attack has no say in the time.
    let has_say = |&(place, _): &(usize, _)| place == 0 || found[place].label.is_attack;
    let extents: Vec<_> = courses
        .iter()
        .zip(&nows)
        .enumerate()
        .filter(has_say)
        .filter_map(|it| extent(it.1))
        .collect();
    let enough = extents.iter().map(|it| it.2).max().unwrap_or(0).min(RECORDS_FOR_ONSET);
    let clear = || extents.iter().filter(|it| it.2 >= enough);
    let times = clear()
        .map(|it| it.0)
        .min()
        .zip(clear().map(|it| it.0).max())
        .zip(clear().map(|it| it.1).max());
    let moved = times
        .filter(|_| may_move)
        .and_then(|((calm, since), until)| case.windows(calm, since, until));
    let mut windows = moved.filter(|it| it.before.is_some()).unwrap_or(rough.clone());

    // An earlier wave of the same attack must not pass for good traffic.
    let mut waves = HashSet::default();
    for ((course, (now, _)), _) in
        courses.iter().zip(&nows).zip(found).filter(|it| it.1.label.is_attack)
    {
        let rate = |place: usize| course.0[place].0 / seconds(&parts[place]);
        let earlier: Vec<usize> = (0..parts.len())
            .take_while(|&place| parts[place].epoch.end <= windows.after.since)
            .collect();
        let mut rates: Vec<f64> = earlier.iter().map(|&place| rate(place)).collect();
        rates.sort_by(f64::total_cmp);
        let level = (0.4 * now).max(4.0 * rates.get(rates.len() / 8).unwrap_or(&0.0));
        for place in earlier
            .into_iter()
            .filter(|&place| rate(place) > level && course.0[place].1 >= LEAST_RECORDS)
        {
            waves.extend(
                parts[place.saturating_sub(1)..parts.len().min(place + 2)]
                    .iter()
                    .map(|it| it.epoch.start),
            );
        }
    }
    let (left_out, calm): (Vec<Part>, Vec<Part>) = windows
        .before
        .iter()
        .flat_map(|it| &it.parts)
        .partition(|it| waves.contains(&it.epoch.start));
    if let Some(calm) = Span::of(calm).filter(|it| it.parts.iter().any(|it| it.epoch.packets > 0)) {
        (windows.before, windows.left_out) =
            (Some(calm), left_out.iter().map(|it| it.epoch.measured).sum());
    }
    let times = |it: &Windows| {
        (it.after.since, it.after.until, it.left_out, it.before.as_ref().map(|it| it.until))
    };
    Ok((times(&windows) != times(rough)).then_some(windows))
}
