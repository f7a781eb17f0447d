//! Finds one pattern after another, and takes the records of each out before the next.

mod judge;
mod seed;
mod tidy;

use super::conjunction::Conjunction;
use super::features::significance;
use super::fit::Fit;
use super::label::Label;
use super::onset::SIGNIFICANT;
use super::pool::{Among, Point, Pool};
use super::rules::Format;
use super::victim::Excess;
use super::{Case, Windows};
use crate::packet::Record;
use crate::query::{End, Outcome, Span};
use crate::report::Unit;
use judge::{is_like_before, largest_flow};

const MOST_ROUNDS: usize = 12;
/// The records of each window, and the points of each kind in one step.
const POOLED: usize = 120_000;
const FIT_POINTS: usize = 6000;
/// Flows are counted in the last so many slices of each window.
const SLICES: usize = 8;
/// With fewer flows and slices in the excess, its packets are fitted in place of them.
const FEW_FLOWS: f64 = 300.0;
/// Without a baseline, a pattern has at least this share of the packets, and an attack's victim more.
const DOMINANT: f64 = 0.1;
pub const DOMINANT_ATTACK: f64 = 0.3;
/// The share of its victim's good packets from which a pattern is harmful.
pub const HARMFUL: f64 = 0.05;

#[derive(Debug, Clone)]
pub struct Found {
    pub conjunction: Conjunction,
    pub label: Label,
    /// Its packets per second in the surge and before it, by the records of the search.
    pub rates: [f64; 2],
    /// The wider pattern that it was split off, to spare good traffic.
    whole: Option<Conjunction>,
}

impl Found {
    fn excess(&self) -> f64 {
        self.rates[0] - self.rates[1]
    }
}

struct Search<'a> {
    after: &'a Pool,
    before: &'a Pool,
    has_baseline: bool,
    seconds: f64,
    format: Option<Format>,
}

/// A point for each flow and slice, in the surge and before it.
struct Crowds<'a> {
    points: [Vec<Point<'a>>; 2],
    /// The seconds of each side, times the chance of its packets.
    exposures: [f64; 2],
}

impl Crowds<'_> {
    /// Per second.
    fn rates(&self) -> [f64; 2] {
        [0, 1].map(|side| self.points[side].len() as f64 / self.exposures[side])
    }

    fn significance(&self) -> f64 {
        let [now, then] = [0, 1].map(|side| [self.points[side].len() as f64, self.exposures[side]]);
        significance(now, then)
    }
}

/// Those of the surge in `windows`, the largest first. A sketch looks at fewer records, which
/// is enough to tell the time of a large flood.
pub fn patterns(case: &Case, windows: &Windows, is_sketch: bool) -> Outcome<Vec<Found>> {
    let pooled = if is_sketch { POOLED / 6 } else { POOLED };
    let length = |span: &Span| span.until - span.since;
    let shorter = windows.before.iter().map(length).fold(length(&windows.after), i64::min);
    let slice = (shorter / 4 / case.planned).max(1) * case.planned;
    let earlier =
        windows.before.as_ref().map(|it| it.back_from_end(slice, case.planned)).unwrap_or_default();
    let search = Search {
        after: &Pool::new(case, &windows.after.back_from_end(slice, case.planned), 0.5, pooled)?,
        before: &Pool::new(case, &earlier, 0.5, pooled)?,
        has_baseline: windows.before.is_some(),
        seconds: windows.after.seconds(),
        format: case.inquiry.format,
    };
    let (mut found, mut taken) = (Vec::new(), Vec::new());
    for _ in 0..MOST_ROUNDS {
        case.context.check_time()?;
        let next = if search.has_baseline { search.next_excess() } else { search.next_dominant() };
        let Some(next) = next.filter(|it| !taken.contains(&it.conjunction)) else { break };
        search.take(&next.conjunction);
        taken.push(next.conjunction.clone());
        found.extend(search.is_worth_showing(&next).then_some(next));
    }
    // What a split has left over may be too little to be found by itself.
    for whole in found.iter().filter_map(|it| it.whole.clone()).collect::<Vec<_>>() {
        if search.crowds(Among::Left, |it| whole.matches(it), FIT_POINTS).significance()
            >= SIGNIFICANT / 2.0
        {
            found.push(search.judge(whole.clone()));
            search.take(&whole);
        }
    }
    Ok(search.tidy(found))
}

fn sum(points: &[Point], unit: Unit) -> f64 {
    points.iter().map(|it| it.weight * unit.pick(it.record.length.into(), 1.0)).sum()
}

/// The points of the surge, and then those from before with negative weights.
fn difference<'a>([after, before]: &[Vec<Point<'a>>; 2]) -> Vec<Point<'a>> {
    after
        .iter()
        .copied()
        .chain(before.iter().map(|&it| Point { weight: -it.weight, ..it }))
        .collect()
}

impl<'a> Search<'a> {
    fn take(&self, conjunction: &Conjunction) {
        [self.after, self.before].iter().for_each(|pool| pool.take(|it| conjunction.matches(it)));
    }

    /// A thinner sample counts a large flow for more, so that from before is never the denser one.
    fn crowds(&self, among: Among, wanted: impl Fn(&Record) -> bool, most: usize) -> Crowds<'a> {
        let mut highest = 1.0;
        let [after, before] = [self.after, self.before].map(|pool| {
            let first = pool.seconds.len().saturating_sub(SLICES);
            let (crowd, chance) = pool.crowd(first, among, &wanted, (highest, most));
            let exposure = f64::from(chance) * pool.seconds[first..].iter().sum::<f64>().max(1e-9);
            highest = chance;
            (
                crowd.iter().map(|&(record, _)| Point { record, weight: 1.0 / exposure }).collect(),
                exposure,
            )
        });
        Crowds { points: [after.0, before.0], exposures: [after.1, before.1] }
    }

    fn volumes(
        &self,
        among: Among,
        wanted: impl Fn(&Record) -> bool,
        most: usize,
    ) -> [Vec<Point<'a>>; 2] {
        [self.after, self.before].map(|pool| pool.points(among, &wanted, most))
    }

    fn next_excess(&self) -> Option<Found> {
        let by_flows = self.seed_by_flows();
        let is_by_flows = by_flows.is_some();
        let (seed, points) = by_flows.or_else(|| self.seed_by_volume())?;
        let alike = points.into_iter().filter(|it| seed.is_like(it.record));
        let victims = Conjunction::to(Excess::new(alike, End::Dst).around(seed.scope));
        let crowds = self.crowds(Among::Left, |it| victims.is_to(it), FIT_POINTS);
        if is_by_flows && is_like_before(&crowds.points) {
            return Some(Found { label: Label::ordinary(), ..self.judge(victims) });
        }
        let [now, then] = crowds
            .points
            .each_ref()
            .map(|side| side.iter().filter(|it| seed.is_like(it.record)).count() as f64);
        let few_flows =
            !is_by_flows || now - then * crowds.exposures[0] / crowds.exposures[1] < FEW_FLOWS;
        let points = difference(&match few_flows {
            true => {
                self.volumes(Among::Left, |it| victims.is_to(it) && seed.is_like(it), FIT_POINTS)
            }
            false => crowds.points,
        });
        let good = self.before.points(Among::All, |it| victims.is_to(it), 2 * FIT_POINTS);
        let (conjunction, whole) = match few_flows.then(|| largest_flow(&points)).flatten() {
            Some(flow) => (flow, None),
            None => Fit::new(victims, &points, &good, self.format).grow(few_flows),
        };
        let found = self.judge(conjunction);
        // Each step of a handshake would else be a pattern of its own.
        Some(match found.label == Label::ordinary() {
            true => Found { label: found.label, ..self.judge(found.conjunction.service()) },
            false => Found { whole, ..found },
        })
    }

    fn next_dominant(&self) -> Option<Found> {
        let rate = |wanted: &dyn Fn(&Record) -> bool| {
            sum(&self.after.points(Among::Passing, wanted, FIT_POINTS), Unit::Packets)
        };
        let (left, all) = (self.after.points(Among::Left, |_| true, FIT_POINTS), rate(&|_| true));
        let victim = Excess::new(left.iter().copied(), End::Dst)
            .dominant(DOMINANT * all / sum(&left, Unit::Packets))?;
        let victims = Conjunction::to(vec![victim]);
        let (of_victim, points): (_, Vec<Point>) = (
            rate(&|it| victims.is_to(it)),
            left.into_iter().filter(|it| victims.is_to(it.record)).collect(),
        );
        let fitted = || Fit::new(victims, &points, &[], self.format).grow(false).0;
        let mut found = self.judge(largest_flow(&points).unwrap_or_else(fitted));
        let dominates = of_victim >= DOMINANT_ATTACK * all && found.rates[0] >= DOMINANT * all;
        if found.label.is_attack && !(dominates && self.is_heavy(&found)) {
            found.label = Label::commonest();
        }
        Some(found)
    }
}
