//! From all that was found to the few patterns that are shown.

use super::{FIT_POINTS, Found, HARMFUL, Search, sum};
use crate::explain::conjunction::Conjunction;
use crate::explain::label::{is_opening, is_reflex};
use crate::explain::pool::Among;
use crate::packet::Record;
use crate::query::Field;
use crate::report::Unit;

const MOST_PATTERNS: usize = 4;

impl Search<'_> {
    /// The largest first.
    pub(super) fn tidy(&self, mut found: Vec<Found>) -> Vec<Found> {
        let by_size = |a: &Found, b: &Found| b.excess().total_cmp(&a.excess());
        if found.iter().any(|it| it.label.is_attack) {
            found.retain(|it| it.label.is_attack || it.label.deserves_rule);
        }
        found.sort_by(by_size);
        self.drop_replies(&mut found);
        while self.join_two(&mut found) {}
        found.sort_by(by_size);
        found.truncate(MOST_PATTERNS);
        self.put_wider_behind(&mut found);
        found
    }

    /// Whether most packets of a pattern pass a `test`.
    fn mostly(&self, found: &Found, test: impl Fn(&Record) -> bool) -> bool {
        let points =
            self.after.points(Among::Passing, |it| found.conjunction.matches(it), FIT_POINTS);
        2 * points.iter().filter(|it| test(it.record)).count() > points.len()
    }

    /// A victim's resets are no flood, and a download's acknowledgements are no news.
    fn drop_replies(&self, found: &mut Vec<Found>) {
        found.sort_by_cached_key(|it| {
            (self.mostly(it, |it| is_reflex(it) && !is_opening(it)), it.conjunction.is_aimless())
        });
        let is_from =
            |a: &Found, b: &Found| self.mostly(a, |it| b.conjunction.is_to(&it.reversed()));
        for place in (1..found.len()).rev() {
            let later = &found[place];
            if found[..place].iter().any(|first| {
                first.conjunction.dst != later.conjunction.dst
                    && is_from(later, first)
                    && is_from(first, later)
            }) {
                found.remove(place);
            }
        }
    }

    /// The share of the good packets to its `victims` that `conjunction` matches.
    fn harm(&self, conjunction: &Conjunction, victims: &Conjunction) -> f64 {
        let rate = |wanted: &dyn Fn(&Record) -> bool| {
            sum(&self.before.points(Among::All, wanted, FIT_POINTS), Unit::Packets)
        };
        rate(&|it| conjunction.matches(it)) / rate(&|it| victims.concerns(it)).max(1e-9)
    }

    /// Moves each pattern behind those that it holds, so that it is left with its own share. A pattern
    /// of fragments is named after the one that has their first parts.
    fn put_wider_behind(&self, found: &mut [Found]) {
        for place in (0..found.len()).rev() {
            let Found { conjunction: wide, rates, .. } = &found[place];
            let is_held = |other: &Found| {
                other.rates[0] < rates[0] && self.mostly(other, |it| wide.matches(it))
            };
            let Some(last) = found.iter().rposition(is_held) else { continue };
            if wide.only(Field::Fragment) == Some(1) && !wide.fields.contains_key(&Field::Sport) {
                found[place].label.kind = format!("Fragments of {}", found[last].label.kind);
            }
            if place < last {
                found[place..=last].rotate_left(1);
            }
        }
    }

    /// One conjunction for two patterns, with what that costs, unless it would hit more good traffic.
    /// Unless they `must` be joined, that is only for the parts of one flood.
    fn joined(&self, [a, b]: [&Found; 2], must: bool) -> Option<(f64, Conjunction)> {
        let is_twin = a.label == b.label && a.conjunction.victims == b.conjunction.victims;
        (a.label.is_attack && b.label.is_attack && (is_twin || must)).then_some(())?;
        let mut parts = [&b.conjunction].into_iter().chain(&a.whole).chain(&b.whole);
        let hull = parts.try_fold(a.conjunction.clone(), |hull, it| hull.hull(it))?;
        let [joined, one, other] =
            [&hull, &a.conjunction, &b.conjunction].map(|it| self.harm(it, &hull));
        let (added, stays_harmless) =
            (joined - one - other, joined < HARMFUL || one.min(other) >= HARMFUL);
        let most = a.conjunction.fields.len().max(b.conjunction.fields.len());
        let vagueness = (most - hull.fields.len())
            + usize::from(a.label != b.label)
            + 4 * usize::from(hull.only(Field::Proto).is_none());
        let cost = added.max(0.0) + 1e-4 * vagueness as f64;
        (stays_harmless && added <= if is_twin { 0.001 } else { 0.004 }).then_some((cost, hull))
    }

    /// Makes one pattern of two, if they were split to no purpose or there are too many. Returns
    /// whether it did.
    fn join_two(&self, found: &mut Vec<Found>) -> bool {
        let pairs =
            (0..found.len()).flat_map(|second| (0..second).map(move |first| [first, second]));
        let joined = |places: [usize; 2]| {
            Some((self.joined(places.map(|it| &found[it]), found.len() > MOST_PATTERNS)?, places))
        };
        let best = pairs.filter_map(joined).min_by(|a, b| a.0.0.total_cmp(&b.0.0));
        let Some(((_, hull), [first, second])) = best else { return false };
        let judged = self.judge(hull);
        found[first] = if judged.label.is_attack {
            judged
        } else {
            Found { label: found[first].label.clone(), ..judged }
        };
        found.remove(second);
        true
    }
}
