//! Finds one pattern after another, and takes the records of each out before the next.

use std::collections::HashMap;

use super::conjunction::Conjunction;
use super::features::{Feature, Series, flow_hash, significance};
use super::fit::Fit;
use super::label::{Label, Makeup, label};
use super::onset::{LARGE, SIGNIFICANT};
use super::pool::{Point, Pool};
use super::victim::Excess;
use super::{Case, Windows};
use crate::packet::{Net, Record};
use crate::query::{End, Field, Outcome, Span};
use crate::report::Unit;

pub const MOST_PATTERNS: usize = 4;
const MOST_ROUNDS: usize = 9;
/// The records of each window, and the points of each kind in one step.
const POOLED: usize = 200_000;
const SEED_POINTS: usize = 24_000;
const FIT_POINTS: usize = 10_000;
/// Flows are counted in the last so many slices of each window.
const SLICES: usize = 8;
/// With fewer flows and slices in the excess, its packets are fitted in place of them.
const FEW_FLOWS: f64 = 300.0;
/// Less than this, a second or in all, is no attack.
const LEAST_RATE: f64 = 50.0;
const LEAST_PACKETS: f64 = 200.0;
/// Without a baseline, a pattern has at least this share of the packets, and an attack more.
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

struct Search<'a> {
    after: Pool<'a>,
    before: Pool<'a>,
    seconds: f64,
    fields: Vec<Field>,
    /// All that is taken out, whether it is worth showing or not.
    taken: Vec<Conjunction>,
}

/// Those of the surge in `windows`, the largest first.
pub fn patterns(case: &Case, windows: &Windows) -> Outcome<Vec<Found>> {
    let length = |span: &Span| span.until - span.since;
    let shorter = windows.before.iter().map(length).fold(length(&windows.after), i64::min);
    let slice = (shorter / 4 / case.planned).max(1) * case.planned;
    let cut = |span| Span::back_from_end(span, slice, case.planned);
    let mut search = Search {
        after: Pool::new(case, &cut(&windows.after), 0.5, POOLED)?,
        before: Pool::new(
            case,
            &windows.before.as_ref().map(cut).unwrap_or_default(),
            0.5,
            POOLED,
        )?,
        seconds: windows.after.seconds(),
        fields: Field::ALL
            .into_iter()
            .filter(|&field| case.inquiry.format.is_none_or(|it| it.can_express(field)))
            .collect(),
        taken: Vec::new(),
    };
    let mut found = Vec::new();
    for _ in 0..MOST_ROUNDS {
        case.context.check_time()?;
        let Some(next) =
            (if windows.before.is_some() { search.next_excess() } else { search.next_dominant() })
        else {
            break;
        };
        if search.taken.contains(&next.conjunction) {
            break;
        }
        search.taken.push(next.conjunction.clone());
        found.extend(search.is_worth_showing(&next, windows.before.is_some()).then_some(next));
    }
    // What a split has left over may be too little to be found by itself.
    for whole in found.iter().filter_map(|it| it.whole.clone()).collect::<Vec<_>>() {
        let (crowds, exposures) = search.crowds(|it| whole.matches(it), FIT_POINTS);
        let [now, then] = [0, 1].map(|side| [crowds[side].len() as f64, exposures[side]]);
        if significance(now, then) >= SIGNIFICANT / 2.0 {
            found.push(search.found(whole.clone(), true));
            search.taken.push(whole);
        }
    }
    if found.iter().any(|it| it.label.is_attack) {
        found.retain(|it| it.label.deserves_rule);
    }
    // A large flow's acknowledgements are no news.
    let is_reply = |a: &Found, b: &Found| {
        Some(a.conjunction.dst) == b.conjunction.src && a.conjunction.src == Some(b.conjunction.dst)
    };
    let replies: Vec<bool> = (0..found.len())
        .map(|at| found[..at].iter().any(|it| !it.label.is_attack && is_reply(it, &found[at])))
        .collect();
    found = found.into_iter().zip(replies).filter(|it| !it.1).map(|it| it.0).collect();
    while search.join_two(&mut found, windows.before.is_some()) {}
    found.sort_by(|a, b| (b.rates[0] - b.rates[1]).total_cmp(&(a.rates[0] - a.rates[1])));
    found.truncate(MOST_PATTERNS);
    search.put_wider_behind(&mut found);
    Ok(found)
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
    fn is_left(&self, record: &Record) -> bool {
        !self.taken.iter().any(|it| it.matches(record))
    }

    /// A point for each flow and slice, after and before. A thinner sample counts a large flow for
    /// more, so that from before is never the denser one.
    fn crowds(
        &self,
        wanted: impl Fn(&Record) -> bool,
        most: usize,
    ) -> ([Vec<Point<'a>>; 2], [f64; 2]) {
        let (wanted, mut chance) = (|record: &Record| wanted(record) && self.is_left(record), 1.0);
        let [after, before] = [&self.after, &self.before].map(|pool| {
            let first = pool.seconds.len().saturating_sub(SLICES);
            chance = pool.chance_for(first, wanted, most).min(chance);
            let exposure = f64::from(chance) * pool.seconds[first..].iter().sum::<f64>().max(1e-9);
            let crowd = pool.crowd(first, wanted, chance).into_iter();
            (crowd.map(|(record, _)| Point { record, weight: 1.0 / exposure }).collect(), exposure)
        });
        ([after.0, before.0], [after.1, before.1])
    }

    fn volumes(&self, wanted: impl Fn(&Record) -> bool, most: usize) -> [Vec<Point<'a>>; 2] {
        [&self.after, &self.before]
            .map(|pool| pool.points(true, |record| wanted(record) && self.is_left(record), most))
    }

    /// The feature whose number of flows has risen most clearly, and the points that show it.
    fn seed_by_flows(&self) -> Option<(Feature, Vec<Point<'a>>)> {
        let (crowds, exposures) = self.crowds(|_| true, SEED_POINTS);
        let series = Series::of(
            2,
            (0..2).flat_map(|bin| crowds[bin].iter().map(move |it| (it.record, bin, 1.0))),
        );
        let score = |sums: &[f32]| {
            significance([sums[0].into(), exposures[0]], [sums[1].into(), exposures[1]])
        };
        let best = series
            .iter()
            .map(|(feature, sums)| (score(sums), *feature))
            .max_by(|a, b| a.0.total_cmp(&b.0));
        best.filter(|it| it.0 >= SIGNIFICANT).map(|it| (it.1, difference(&crowds)))
    }

    /// The same by bytes or packets, for a surge of few flows. A host is preferred to what holds it.
    fn seed_by_volume(&self) -> Option<(Feature, Vec<Point<'a>>)> {
        let (volumes, link) =
            (self.volumes(|_| true, FIT_POINTS), self.before.points(true, |_| true, FIT_POINTS));
        let seed = |unit: Unit| {
            let weighed = |it: &Point<'a>| Point {
                weight: it.weight * unit.pick(it.record.length.into(), 1.0),
                ..*it
            };
            let volumes =
                volumes.each_ref().map(|points| points.iter().map(weighed).collect::<Vec<_>>());
            let series = Series::of(
                2,
                (0..2).flat_map(|bin| {
                    volumes[bin].iter().map(move |it| (it.record, bin, it.weight as f32))
                }),
            );
            let least = LARGE * sum(&link, unit);
            let rated = series.iter().filter_map(|(feature, sums)| {
                let (rise, before) = (f64::from(sums[0] - sums[1]), f64::from(sums[1]));
                (rise >= least && rise >= 0.5 * before).then(|| {
                    (
                        (rise - before) / least.max(1.0)
                            * if feature.scope.is_host() { 1.0 } else { 0.5 },
                        *feature,
                    )
                })
            });
            rated
                .max_by(|a, b| a.0.total_cmp(&b.0))
                .map(|(score, feature)| (score, feature, difference(&volumes)))
        };
        [Unit::Packets, Unit::Bytes]
            .into_iter()
            .filter_map(seed)
            .max_by(|a, b| a.0.total_cmp(&b.0))
            .map(|it| (it.1, it.2))
    }

    fn next_excess(&self) -> Option<Found> {
        let by_flows = self.seed_by_flows();
        let is_by_flows = by_flows.is_some();
        let (seed, points) = by_flows.or_else(|| self.seed_by_volume())?;
        let victim = Excess::new(points.into_iter().filter(|it| seed.is_like(it.record)), End::Dst)
            .around(seed.scope);
        let is_to_victim = |record: &Record| victim.holds(record.destination());
        let (crowds, exposures) = self.crowds(is_to_victim, FIT_POINTS);
        let alike =
            |points: &[Point]| points.iter().filter(|it| seed.is_like(it.record)).count() as f64;
        let few_flows = !is_by_flows
            || alike(&crowds[0]) - alike(&crowds[1]) * exposures[0] / exposures[1] < FEW_FLOWS;
        if is_by_flows && is_like_before(&crowds) {
            return Some(Found {
                label: Label::ordinary(),
                ..self.found(Conjunction::to(victim), true)
            });
        }
        let points = if few_flows {
            self.volumes(|it| is_to_victim(it) && seed.is_like(it), FIT_POINTS)
        } else {
            crowds
        };
        let good = self.before.points(false, is_to_victim, 2 * FIT_POINTS);
        let (conjunction, whole) =
            match few_flows.then(|| largest_flow(&difference(&points))).flatten() {
                Some(flow) => (flow, None),
                None => Fit::new(victim, &difference(&points), &good, &self.fields).grow(few_flows),
            };
        Some(Found { whole, ..self.found(conjunction, true) })
    }

    fn next_dominant(&self) -> Option<Found> {
        let [left, _] = self.volumes(|_| true, FIT_POINTS);
        let all = sum(&self.after.points(true, |_| true, FIT_POINTS), Unit::Packets);
        let victim = Excess::new(left.iter().copied(), End::Dst)
            .dominant(DOMINANT * all / sum(&left, Unit::Packets))?;
        let points: Vec<Point> =
            left.into_iter().filter(|it| victim.holds(it.record.destination())).collect();
        let mut found = self.found(
            largest_flow(&points)
                .unwrap_or_else(|| Fit::new(victim, &points, &[], &self.fields).grow(false).0),
            false,
        );
        let of_victim = sum(
            &self.after.points(true, |it| victim.holds(it.destination()), FIT_POINTS),
            Unit::Packets,
        );
        if found.label.is_attack && (of_victim < DOMINANT_ATTACK * all || !self.is_heavy(&found)) {
            found.label = Label::harmless("the commonest traffic");
        }
        Some(found)
    }

    fn found(&self, conjunction: Conjunction, has_baseline: bool) -> Found {
        let [after, before] = [&self.after, &self.before]
            .map(|pool| pool.points(true, |it| conjunction.matches(it), 2 * FIT_POINTS));
        // Flows that were there before say nothing of the surge.
        let old: std::collections::HashSet<u64> =
            before.iter().map(|it| flow_hash(it.record)).collect();
        let new: Vec<Point> =
            after.iter().copied().filter(|it| !old.contains(&flow_hash(it.record))).collect();
        let replies =
            self.after.points(false, |it| conjunction.dst.holds(it.source()), 4 * FIT_POINTS);
        let is_new = sum(&new, Unit::Packets)
            >= 0.5 * (sum(&after, Unit::Packets) - sum(&before, Unit::Packets))
            && !new.is_empty();
        let mut makeup = Makeup::of(if is_new { &new } else { &after }, &replies);
        // A flood of many small flows may share its pattern with a few large ones that are new too.
        let small = super::label::without_large_flows(&new);
        let (crowds, exposures) = self.crowds(|it| conjunction.matches(it), FIT_POINTS);
        let [now, then] = [0, 1].map(|side| [crowds[side].len() as f64, exposures[side]]);
        if has_baseline
            && now[0] >= FEW_FLOWS
            && significance(now, then) >= 3.0 * SIGNIFICANT
            && now[0] / now[1] >= 3.0 * then[0] / then[1]
            && small.len() as f64 >= FEW_FLOWS
        {
            makeup = Makeup::of(&small, &replies);
        }
        Found {
            label: label(&conjunction, &makeup, has_baseline),
            rates: [&after, &before].map(|it| sum(it, Unit::Packets)),
            conjunction,
            whole: None,
        }
    }

    fn is_heavy(&self, found: &Found) -> bool {
        let excess = found.rates[0] - found.rates[1];
        excess >= LEAST_RATE && excess * self.seconds >= LEAST_PACKETS
    }

    /// An attack need only be clear. Other traffic must be a large part of the link's.
    fn is_worth_showing(&self, found: &Found, has_baseline: bool) -> bool {
        let is_large = |unit: Unit| {
            let rate = |pool: &Pool, wanted: &dyn Fn(&Record) -> bool| {
                sum(&pool.points(true, wanted, FIT_POINTS), unit)
            };
            let [after, before] = [&self.after, &self.before]
                .map(|pool| rate(pool, &|it| found.conjunction.matches(it)));
            after - before
                >= LARGE * rate(if has_baseline { &self.before } else { &self.after }, &|_| true)
        };
        let is_clear = !has_baseline || self.is_heavy(found);
        is_clear && (found.label.is_attack || is_large(Unit::Packets) || is_large(Unit::Bytes))
    }

    /// The share of the good packets to its victim that `conjunction` matches.
    fn harm(&self, conjunction: &Conjunction, victim: Net) -> f64 {
        let rate = |wanted: &dyn Fn(&Record) -> bool| {
            sum(&self.before.points(false, wanted, FIT_POINTS), Unit::Packets)
        };
        rate(&|it| conjunction.matches(it)) / rate(&|it| victim.holds(it.destination())).max(1e-9)
    }

    /// Moves each pattern behind those that it holds, so that it is left with its own share. A pattern
    /// of fragments is named after the one that has their first parts.
    fn put_wider_behind(&self, found: &mut [Found]) {
        for place in (0..found.len()).rev() {
            let wide = &found[place];
            let is_held = |other: &Found| {
                let points =
                    self.after.points(true, |it| other.conjunction.matches(it), FIT_POINTS);
                let held = points.iter().filter(|it| wide.conjunction.matches(it.record)).count();
                other.rates[0] < wide.rates[0] && 2 * held > points.len()
            };
            let Some(last) = found.iter().rposition(is_held) else { continue };
            if wide.conjunction.only(Field::Fragment) == Some(1)
                && !wide.conjunction.fields.contains_key(&Field::Sport)
            {
                found[place].label.kind = format!("Fragments of {}", found[last].label.kind);
            }
            if place < last {
                found[place..=last].rotate_left(1);
            }
        }
    }

    /// Makes one pattern of two, if they were split to no purpose or there are too many. Returns
    /// whether it did.
    fn join_two(&self, found: &mut Vec<Found>, has_baseline: bool) -> bool {
        let pairs =
            (0..found.len()).flat_map(|second| (0..second).map(move |first| [first, second]));
        let cost = |[first, second]: [usize; 2]| {
            let (a, b) = (&found[first], &found[second]);
            let hull = a
                .conjunction
                .hull(&b.conjunction)
                .filter(|_| a.label.is_attack && b.label.is_attack)?;
            let hull = a.whole.iter().chain(&b.whole).try_fold(hull, |hull, it| hull.hull(it))?;
            let is_twin = a.label == b.label && a.conjunction.dst == b.conjunction.dst;
            (is_twin || found.len() > MOST_PATTERNS).then_some(())?;
            let [joined, one, other] =
                [&hull, &a.conjunction, &b.conjunction].map(|it| self.harm(it, hull.dst));
            let added = joined - one - other;
            let stays_harmless = joined < HARMFUL || one.min(other) >= HARMFUL;
            let widening =
                f64::from(a.conjunction.dst.length.min(b.conjunction.dst.length) - hull.dst.length);
            (stays_harmless && added <= if is_twin { 0.001 } else { 0.004 }).then_some((
                added.max(0.0) + 1e-4 * widening + 1e-5 * f64::from(u8::from(!is_twin)),
                [first, second],
                hull,
            ))
        };
        let Some((_, [first, second], hull)) =
            pairs.filter_map(cost).min_by(|a, b| a.0.total_cmp(&b.0))
        else {
            return false;
        };
        found[first] = self.found(hull, has_baseline);
        found.remove(second);
        true
    }
}

/// The five-tuple with most of the excess, if there is one.
fn largest_flow(points: &[Point]) -> Option<Conjunction> {
    let mut flows = HashMap::<u64, (f64, &Record)>::new();
    points.iter().for_each(|it| {
        flows.entry(flow_hash(it.record)).or_insert((0.0, it.record)).0 += it.weight
    });
    let (weight, record) = flows.into_values().max_by(|a, b| a.0.total_cmp(&b.0))?;
    let value = |field: Field| Some((field, vec![[field.of(record)?; 2]]));
    let mut fields: std::collections::BTreeMap<_, _> =
        [Field::Proto, Field::Sport, Field::Dport].into_iter().filter_map(value).collect();
    let mut own = points.iter().filter(|it| flow_hash(it.record) == flow_hash(record));
    // A flow of nothing but SYNs, say, is a flood after all.
    if record.tcp_flags().is_some_and(|flags| flags & !0x18 != 0)
        && own.all(|it| it.record.detail == record.detail)
    {
        fields.extend(value(Field::Flags));
    }
    (weight >= 0.6 * sum(points, Unit::Packets)).then(|| Conjunction {
        dst: record.destination(),
        src: Some(record.source()),
        fields,
    })
}

/// Whether the flows of the surge are the same mix of packets as those before, and that is a mix.
fn is_like_before(crowds: &[Vec<Point>; 2]) -> bool {
    let mut shares = HashMap::<_, [f64; 2]>::new();
    for (side, crowd) in crowds.iter().enumerate() {
        for Point { record, .. } in crowd {
            shares
                .entry((record.proto, record.detail, record.length.max(1).ilog2() / 2))
                .or_default()[side] += 1.0 / crowd.len() as f64;
        }
    }
    let distance = shares.values().map(|[after, before]| (after - before).abs()).sum::<f64>() / 2.0;
    let growth = 1.0 - sum(&crowds[1], Unit::Packets) / sum(&crowds[0], Unit::Packets);
    crowds[1].len() >= 50
        && distance < 0.2 * growth
        && shares.values().all(|[_, before]| *before < 0.7)
}
