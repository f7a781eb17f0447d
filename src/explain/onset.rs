//! Where and when to look: steps up in the traffic.
//!
//! The latest time is cut into bins of an epoch, and ever longer times into longer bins. In each
//! series of bins, every [feature](super::features) is searched for a step up: in its number of
//! flows, which shows a flood that barely moves the totals, and in its bytes and packets.

use std::ops::Range;

use super::Case;
use super::conjunction::{is_narrow, is_wide};
use super::draw::{HashMap, Point, Purpose, drawn, flow_hash, least_chance, uniform};
use super::features::{Feature, Series};
use super::victim::Excess;
use crate::packet::{Net, Record};
use crate::query::{End, Outcome, Span};
use crate::report::Unit;
use crate::sample::SECOND;

/// The bins of one series, and the factor from one length of bins to the next. Four series then
/// cover two days of epochs of a second.
const BINS: i64 = 256;
const COARSER: i64 = 16;
/// The bins that a step is compared with: enough to steady the noise, and few enough to follow a trend.
const BASELINE_BINS: usize = 32;
/// The lengths in bins at which a step is tried. Any length is within a factor of two of one of them.
const STEP_BINS: [usize; 5] = [1, 3, 8, 24, 64];
/// The points that flows are counted in, which bound the time taken. Coarser series get half as many.
const FLOW_POINTS: usize = 160_000;
const FLOW_POINTS_PER_BIN: usize = 4000;
/// Even a series of a few bins gets so many.
pub const LEAST_FLOW_POINTS: usize = 32_000;
/// Only large steps in volume count, so fewer points do.
pub const VOLUME_POINTS: usize = 20_000;
/// So many times more records are drawn where a filter lets only some of them pass.
const FILTERED: usize = 6;
/// The standard errors of a step. Millions are tried, and chance should pass none.
pub const SIGNIFICANT: f64 = 6.0;
/// Single flows come and go all the time. So a step in volume must be this share of the link's
/// traffic, and add this part to the feature's own.
pub const LARGE: f64 = 0.1;
const LEAST_GROWTH: f64 = 0.5;
/// The rate before a step is taken to be at least this part of the step's, so that a few stray
/// packets around it do not lengthen it.
const LEAST_FLOOR: f64 = 0.02;
/// A flood on a host also shows in the prefixes around it, and so do its replies in the whole link.
/// These factors on a step's score have the host looked at first.
const NETWORK_PRIORITY: f64 = 0.8;
const LINK_PRIORITY: f64 = 0.5;
/// A step's priority falls with the logarithm of its age in this unit.
const AGE_UNIT: i64 = 60 * SECOND;
/// With nothing to compare with, a victim stands out if it gets this share of the packets.
pub const DOMINANT: f64 = 0.3;

/// Victims whose traffic is worth a close look.
#[derive(Debug, Clone)]
pub struct Lead {
    /// There is at least one.
    pub victims: Vec<Net>,
    /// Roughly when.
    pub time: Range<i64>,
    /// The feature that stepped up. There is none if the victims merely dominate.
    pub(super) feature: Option<Feature>,
    /// Whether a first look has found an attack there.
    pub is_attack: bool,
    /// Whether that look was for a known pattern that has come back.
    pub is_return: bool,
}

impl Lead {
    /// The lead of an attack on this `victim` that may have come back in this `time`. It goes by
    /// the feature of the attack's `first` lead, if that is known.
    pub fn of_return(victim: Net, time: Range<i64>, first: Option<&Self>) -> Self {
        let feature = first.and_then(|it| it.feature);
        Self { victims: vec![victim], time, feature, is_attack: true, is_return: true }
    }

    /// Whether its first victim and this `victim`, of an attack or not, are to be told of as one.
    pub fn concerns(&self, victim: Net, is_attack: bool) -> bool {
        // A flood on one host is no part of a flood on half the Internet, nor of its network's surge.
        let (own, size) = (self.victims[0], |net: Net| (is_narrow(net), is_wide(net)));
        size(own) == size(victim)
            && match (self.is_attack, is_attack) {
                (true, false) => own.holds(victim),
                (false, true) => victim.holds(own),
                _ => own.overlaps(victim),
            }
    }

    /// The lead of a `feature` that stepped up in this `time`. The `points` are weighted by their
    /// rates, and those from before are negative.
    pub(super) fn of<'a>(
        feature: Feature,
        time: Range<i64>,
        points: impl Iterator<Item = Point<'a>>,
    ) -> Self {
        let excess = Excess::new(points.filter(|it| feature.is_like(it.record)), End::Dst);
        Self {
            victims: excess.around(feature.scope),
            time,
            feature: Some(feature),
            is_attack: false,
            is_return: false,
        }
    }
}

/// A step up in one feature, in bins.
#[derive(Debug, Clone)]
struct Step {
    /// The feature's place in its series.
    place: usize,
    before: Range<usize>,
    during: Range<usize>,
    /// In standard errors.
    score: f64,
}

/// What the points of a series count.
enum Measure {
    Flows,
    /// Bytes or packets. `link` has the running sums of all traffic, and `heaviest` each bin's
    /// heaviest point, which sets the noise.
    Volume {
        link: Vec<f64>,
        heaviest: Vec<f64>,
    },
}

/// All features in one measure and one length of bins.
struct Scan<'a> {
    bins: Vec<Range<i64>>,
    /// The running sums of the bins' seconds.
    seconds: Vec<f64>,
    measure: Measure,
    points: Vec<(Point<'a>, usize)>,
    series: Series,
    /// Steps that begin later are left to a finer series.
    horizon: i64,
    steps: Vec<Step>,
}

/// The steps that nothing has explained yet.
pub struct Steps<'a> {
    scans: Vec<Scan<'a>>,
    newest: i64,
}

impl<'a> Steps<'a> {
    pub fn find(case: &Case<'a>) -> Outcome<Self> {
        let (mut scans, mut length, mut covered) = (Vec::new(), case.planned, i64::MAX);
        while covered > case.history.since {
            let first = case.history.until.saturating_sub(BINS.saturating_mul(length));
            let span = case.history.between(first, i64::MAX);
            let bins = span.map(|it| it.back_from_end(length, case.planned)).unwrap_or_default();
            if bins.len() > 1 {
                let horizon = covered.saturating_add(length);
                scans.push(Scan::of_flows(case, &bins, length, horizon));
                let points = volume_points(case, &bins, VOLUME_POINTS);
                let units = [Unit::Bytes, Unit::Packets];
                scans.extend(units.map(|unit| Scan::of_volume(&bins, &points, unit, horizon)));
                case.context.check_time()?;
            }
            (covered, length) = (first, length.saturating_mul(COARSER));
        }
        Ok(Self { scans, newest: case.history.until })
    }

    /// Takes out the most promising step of those that last beyond `since`.
    pub fn next_lead(&mut self, since: i64) -> Option<Lead> {
        let mut best = (0.0, None);
        for (number, scan) in self.scans.iter().enumerate() {
            for (index, step) in scan.steps.iter().enumerate() {
                let (scope, end) = (scan.series.features[step.place].scope, scan.time(step).end);
                let age = (self.newest - end).max(0) as f64 / AGE_UNIT as f64;
                let promise = step.score * priority(scope) / (1.0 + age.ln_1p());
                if end > since && promise > best.0 {
                    best = (promise, Some((number, index)));
                }
            }
        }
        let (number, index) = best.1?;
        let scan = &mut self.scans[number];
        let step = scan.steps.swap_remove(index);
        Some(scan.lead(&step))
    }

    /// Forgets the traffic within `time` that `is_explained`, and the steps that it made.
    pub fn dismiss(&mut self, time: &Range<i64>, is_explained: impl Fn(&Record) -> bool) {
        for scan in self.scans.iter_mut().filter(|it| !it.steps.is_empty()) {
            let mut changed = vec![false; scan.series.features.len()];
            scan.points.retain(|(point, bin)| {
                let Range { start, end } = scan.bins[*bin];
                let goes = start <= time.end && end > time.start && is_explained(point.record);
                goes.then(|| scan.series.subtract(point, *bin, &mut changed)).is_none()
            });
            let renewed = |step: Step| match changed[step.place] {
                true => scan.last_step(step.place),
                false => Some(step),
            };
            scan.steps = scan.steps.iter().cloned().filter_map(renewed).collect();
        }
    }
}

/// The factor on the score of a step in this `scope`.
pub fn priority(scope: Net) -> f64 {
    match scope.length {
        0 => LINK_PRIORITY,
        _ if scope.is_host() => 1.0,
        _ => NETWORK_PRIORITY,
    }
}

/// Whether a rise in volume from the rate `then` to `now` counts, on a link with this `usual` rate.
#[inline]
pub fn is_large_step(now: f64, then: f64, usual: f64) -> bool {
    now - then >= (LARGE * usual).max(LEAST_GROWTH * then)
}

/// The standard errors by which one rate lies above another. Each is a sum and its seconds, and
/// `unit` is what one point adds to a sum.
#[inline]
pub fn rise(during: [f64; 2], before: [f64; 2], unit: f64) -> f64 {
    let (now, then) = (during[0] / during[1], before[0] / before[1]);
    // Square roots steady the variance of a count, so that a few points prove nothing.
    2.0 * (now.sqrt() - then.sqrt()) / (unit / during[1] + unit / before[1]).sqrt()
}

/// The prefix that gets most of the packets of `span`, if one stands out.
pub fn dominant(case: &Case, span: &Span) -> Option<Lead> {
    let points = volume_points(case, std::slice::from_ref(span), VOLUME_POINTS);
    let victim = Excess::new(points.iter().map(|it| it.0), End::Dst).dominant(DOMINANT)?;
    Some(Lead {
        victims: vec![victim],
        time: span.since..span.until,
        feature: None,
        is_attack: false,
        is_return: false,
    })
}

/// Some records of the `bins` that pass the inquiry's filter, each weighted by its packets.
pub fn volume_points<'a>(case: &Case, bins: &[Span<'a>], most: usize) -> Vec<(Point<'a>, usize)> {
    let records: usize = bins.iter().map(Span::record_count).sum();
    let most = most * if case.inquiry.filter.is_empty() { 1 } else { FILTERED };
    let share = (most as f64 / records as f64).min(1.0);
    let (mut points, mut lookup) = (Vec::new(), case.context.names.lookup());
    for (bin, span) in bins.iter().enumerate() {
        for (_, record) in span.parts.iter().flat_map(|part| drawn(part, share)) {
            let point = Point { record, weight: 1.0 / f64::from(record.chance) / share };
            points.extend(case.matcher.passes(record, &mut lookup).then_some((point, bin)));
        }
    }
    points
}

/// The chance that each packet of the `bins` has where flows are counted in at `most` so many.
pub fn flow_chance(bins: &[Span], most: usize) -> f64 {
    let parts = || bins.iter().flat_map(|it| &it.parts);
    least_chance(parts()).min(most as f64 / parts().map(|it| it.epoch.packets as f64).sum::<f64>())
}

/// One record for each flow and bin, from a sample in which all packets have the same chance.
pub fn flow_points<'a>(case: &Case, bins: &[Span<'a>], most: usize) -> Vec<(Point<'a>, usize)> {
    let chance =
        flow_chance(bins, most * if case.inquiry.filter.is_empty() { 1 } else { FILTERED });
    let (mut points, mut lookup) = (Vec::new(), case.context.names.lookup());
    for (bin, span) in bins.iter().enumerate() {
        let mut flows = HashMap::<u64, (f64, &Record)>::default();
        for part in &span.parts {
            let least = least_chance([part]);
            for (index, record) in drawn(part, chance / least) {
                let luck = uniform(part, index, Purpose::Thin) * f64::from(record.chance);
                if luck < least && case.matcher.passes(record, &mut lookup) {
                    // Any of a flow's records may stand for it. Its first would mostly be a SYN.
                    let chosen = flows.entry(flow_hash(record)).or_insert((luck, record));
                    *chosen = if luck < chosen.0 { (luck, record) } else { *chosen };
                }
            }
        }
        points.extend(flows.into_values().map(|(_, record)| (Point { record, weight: 1.0 }, bin)));
    }
    points
}

impl<'a> Scan<'a> {
    fn of_flows(case: &Case, bins: &[Span<'a>], length: i64, horizon: i64) -> Self {
        let most = (FLOW_POINTS_PER_BIN * bins.len()).clamp(LEAST_FLOW_POINTS, FLOW_POINTS);
        let points = flow_points(case, bins, most >> u8::from(length > case.planned));
        // A bin that is cut short has nearly all the flows of a whole one, which is no step.
        let whole = bins[1..].iter().map(|it| it.seconds().max(length as f64 / 1e9));
        let seconds = running([bins[0].seconds().max(1e-9)].into_iter().chain(whole));
        Self::new(bins, seconds, Measure::Flows, points, horizon)
    }

    fn of_volume(bins: &[Span], points: &[(Point<'a>, usize)], unit: Unit, horizon: i64) -> Self {
        let (mut points, mut link, mut heaviest) =
            (points.to_vec(), vec![0.0; bins.len()], vec![1.0_f64; bins.len()]);
        for (point, bin) in &mut points {
            point.weight *= unit.pick(point.record.length.into(), 1.0);
            link[*bin] += point.weight;
            heaviest[*bin] = heaviest[*bin].max(point.weight);
        }
        let seconds = running(bins.iter().map(|it| it.seconds().max(1e-9)));
        let measure = Measure::Volume { link: running(link.into_iter()), heaviest };
        Self::new(bins, seconds, measure, points, horizon)
    }

    fn new(
        bins: &[Span],
        seconds: Vec<f64>,
        measure: Measure,
        points: Vec<(Point<'a>, usize)>,
        horizon: i64,
    ) -> Self {
        let series = Series::of(bins.len(), &points);
        let bins = bins.iter().map(|it| it.since..it.until).collect();
        let scan = Self { bins, seconds, measure, points, series, horizon, steps: Vec::new() };
        let steps = (0..scan.series.features.len()).filter_map(|it| scan.last_step(it)).collect();
        Self { steps, ..scan }
    }

    fn time(&self, step: &Step) -> Range<i64> {
        self.bins[step.during.start].start..self.bins[step.during.end - 1].end
    }

    fn lead(&self, step: &Step) -> Lead {
        let feature = self.series.features[step.place];
        let signed = |&(point, bin): &(Point<'a>, usize)| {
            let (bins, sign) = [(&step.during, 1.0), (&step.before, -1.0)]
                .into_iter()
                .find(|it| it.0.contains(&bin))?;
            let seconds = self.seconds[bins.end] - self.seconds[bins.start];
            Some(Point { weight: sign * point.weight / seconds.max(1e-9), ..point })
        };
        Lead::of(feature, self.time(step), self.points.iter().filter_map(signed))
    }

    /// The standard errors by which the bins from `start` on lie above those from `first` up to
    /// there. `during` and `before` are their sums and their seconds.
    #[inline]
    fn score(&self, [first, start]: [usize; 2], during: [f64; 2], before: [f64; 2]) -> f64 {
        let (now, then) = (during[0] / during[1], before[0] / before[1]);
        let unit = match &self.measure {
            Measure::Flows => 1.0,
            Measure::Volume { link, heaviest } => {
                let usual = (link[start] - link[first]) / before[1];
                if !is_large_step(now, then, usual) {
                    return 0.0;
                }
                heaviest[start].max(heaviest[start - 1])
            }
        };
        rise(during, before, unit)
    }

    /// The last step up of the feature at `place`.
    fn last_step(&self, place: usize) -> Option<Step> {
        let sums = self.series.sums(place);
        let (amounts, count) = (running(sums.iter().map(|&it| it.into())), sums.len());
        let part = |from: usize, to: usize| {
            [amounts[to] - amounts[from], (self.seconds[to] - self.seconds[from]).max(1e-9)]
        };
        let (mut floor, mut last) = (0, None::<Step>);
        loop {
            let mut best = (SIGNIFICANT, None);
            for start in (floor + 1..count).filter(|&start| sums[start] > sums[start - 1]) {
                let first = floor.max(start.saturating_sub(BASELINE_BINS));
                for end in STEP_BINS.map(|bins| count.min(start + bins)) {
                    let score = self.score([first, start], part(start, end), part(first, start));
                    best = if score > best.0 { (score, Some([first, start, end])) } else { best };
                }
            }
            let (score, Some([first, start, end])) = best else {
                return last.filter(|it| self.time(it).start < self.horizon);
            };
            let rate = |[amount, seconds]: [f64; 2]| amount / seconds;
            let level = threshold(rate(part(first, start)), rate(part(start, end)));
            let gain = |bin: usize| f64::from(sums[bin]) - level * part(bin, bin + 1)[1];
            let end = start + best_reach((start..count).map(gain)).max(1);
            let start = start - best_reach((floor + 1..start).rev().map(gain));
            let before = floor.max(start.saturating_sub(BASELINE_BINS))..start;
            (floor, last) = (end, Some(Step { place, before, during: start..end, score }));
        }
    }
}

/// The sum before each of `values`, and of all.
fn running(values: impl Iterator<Item = f64>) -> Vec<f64> {
    let sums = values.scan(0.0, |sum, value| {
        *sum += value;
        Some(*sum)
    });
    [0.0].into_iter().chain(sums).collect()
}

/// The level between the rates `before` and `now` at which a count is as likely to be of either.
fn threshold(before: f64, now: f64) -> f64 {
    let before = before.max(LEAST_FLOOR * now);
    if now > before { (now - before) / (now / before).ln() } else { now }
}

/// How many of `gains`, from the first on, have the greatest sum.
fn best_reach(gains: impl Iterator<Item = f64>) -> usize {
    let sums = running(gains).into_iter().enumerate();
    sums.fold((0, 0.0), |best, next| if next.1 > best.1 { next } else { best }).0
}
