//! When something surged.
//!
//! The latest time is cut into bins of an epoch, and ever longer times into longer bins. In each
//! series of bins, every [feature](super::features) is searched for a step up: in its number of
//! flows, which shows a flood that barely moves the totals, and in its bytes and packets.

use super::Case;
use super::features::{Series, significance};
use super::pool::{Among, Pool};
use crate::packet::Record;
use crate::query::{Outcome, Span};
use crate::report::Unit;
use crate::sample::SECOND;

const BINS: i64 = 256;
/// From one length of bins to the next.
const COARSER: i64 = 16;
/// The bins that a step is compared with.
const BASELINE: usize = 32;
/// For the bins of one epoch. Longer ones get half as many.
const CROWD_POINTS: usize = 160_000;
const POINTS_PER_BIN: usize = 4000;
const VOLUME_POINTS: usize = 20_000;
/// The standard errors of a step in the number of flows, and of one that leaves no doubt of its time.
pub const SIGNIFICANT: f64 = 6.0;
const CLEAR: f64 = 12.0;
/// A step in volume is at least this share of the link's traffic.
pub const LARGE: f64 = 0.1;
/// An attack that began so long before another, and goes on, is explained with it.
const LONGEST_PRELUDE: i64 = 3600 * SECOND;

/// A time to look into.
#[derive(Debug, Clone, Copy)]
pub struct Surge {
    /// When the first of its parts began, and when the last did.
    pub calm: i64,
    pub since: i64,
    pub until: i64,
}

#[derive(Debug, Clone, Copy)]
struct Step {
    since: i64,
    until: i64,
    /// In the units of `SIGNIFICANT`.
    score: f64,
}

/// The surges, the latest first.
pub fn surges(case: &Case) -> Outcome<Vec<Surge>> {
    let (mut of_flows, mut of_volume, mut length, mut covered) =
        (Vec::new(), Vec::new(), case.planned, i64::MAX);
    while covered > case.all.since {
        let first = case.all.until.saturating_sub(BINS.saturating_mul(length));
        let bins = case
            .all
            .between(first, i64::MAX)
            .map(|it| it.back_from_end(length, case.planned))
            .unwrap_or_default();
        if bins.len() > 1 {
            // The finer bins have shown those that began well within them.
            let is_new = |step: &Step| step.since < covered.saturating_add(length);
            of_flows.extend(steps_in_flows(case, &bins, length)?.into_iter().filter(is_new));
            of_volume.extend(steps_in_volume(case, &bins)?.into_iter().filter(is_new));
        }
        (covered, length) = (first, length.saturating_mul(COARSER));
    }
    let (mut surges, others) = (joined(of_flows), joined(of_volume));
    // A few large flows come first only if they began when the flood was over.
    let flood_end = surges.first().map_or(i64::MIN, |it| it.until);
    let (later, earlier): (Vec<_>, Vec<_>) =
        others.into_iter().take(2).partition(|it| it.since >= flood_end);
    surges.splice(surges.len().min(1)..surges.len().min(1), earlier.into_iter().take(1));
    Ok(later.into_iter().take(1).chain(surges).collect())
}

/// Makes one surge of the steps that overlap.
fn joined(mut steps: Vec<Step>) -> Vec<Surge> {
    let mut surges = Vec::new();
    while let Some(&latest) =
        steps.iter().max_by(|a, b| a.until.cmp(&b.until).then(a.score.total_cmp(&b.score)))
    {
        let is_part = |it: &mut Step| it.until > latest.since || it.until == latest.until;
        let parts: Vec<Step> = steps.extract_if(.., is_part).collect();
        let strongest = parts.iter().map(|it| it.score).fold(0.0, f64::max);
        let clear = || parts.iter().filter(|it| it.score >= CLEAR.min(strongest));
        let until = clear().map(|it| it.until).max().unwrap_or(latest.until);
        let since = clear().map(|it| it.since).max().unwrap_or(latest.since);
        let calm = parts
            .iter()
            .map(|it| it.since)
            .filter(|&it| it >= since - LONGEST_PRELUDE)
            .fold(since, i64::min);
        surges.push(Surge { calm, since, until });
    }
    surges
}

fn steps_in_flows(case: &Case, bins: &[Span], length: i64) -> Outcome<Vec<Step>> {
    let most =
        CROWD_POINTS.min(POINTS_PER_BIN * bins.len().max(8)) >> u8::from(length > case.planned);
    let pool = Pool::even(case, bins, most)?;
    let (crowd, _) = pool.crowd(0, Among::Passing, |_| true, (1.0, most));
    let series = Series::of(bins.len(), crowd.iter().map(|&(record, bin)| (record, bin, 1.0)));
    // A bin that is cut short has nearly all the flows of a whole one, which is no step.
    let mut seconds = pool.seconds.clone();
    seconds.iter_mut().skip(1).for_each(|it| *it = it.max(length as f64 / 1e9));
    let scanner = Scanner::new(bins, &seconds);
    let is_enough =
        |sums: &&[f32]| sums.iter().sum::<f32>() as f64 >= SIGNIFICANT * SIGNIFICANT / 4.0;
    let all = series.iter().map(|it| it.1).filter(is_enough);
    Ok(all
        .filter_map(|sums| scanner.last_step(sums, |_, after, before| significance(after, before)))
        .collect())
}

fn steps_in_volume(case: &Case, bins: &[Span]) -> Outcome<Vec<Step>> {
    let pool = Pool::new(
        case,
        bins,
        1.0,
        VOLUME_POINTS * if case.inquiry.filter.is_empty() { 1 } else { 8 },
    )?;
    let (points, all_seconds): (Vec<_>, f64) =
        (pool.volume(Among::Passing, |_| true, VOLUME_POINTS).collect(), pool.seconds.iter().sum());
    let (scanner, mut steps) = (Scanner::new(bins, &pool.seconds), Vec::new());
    for unit in [Unit::Bytes, Unit::Packets] {
        let amount = |record: &Record, weight: f64| {
            weight * all_seconds * unit.pick(record.length.into(), 1.0)
        };
        let (mut link, mut noise) = (vec![0.0; bins.len()], vec![0.0_f64; bins.len()]);
        for (point, bin) in &points {
            link[*bin] += amount(point.record, point.weight);
            noise[*bin] = noise[*bin].max(amount(point.record, point.weight));
        }
        let link = running(link.into_iter());
        let series = Series::of(
            bins.len(),
            points.iter().map(|(it, bin)| (it.record, *bin, amount(it.record, it.weight) as f32)),
        );
        // What one point stands for sets the noise. The size that counts is set by the link.
        let score = |[first, start]: [usize; 2], after: [f64; 2], before: [f64; 2]| {
            let (rise, point) = (
                after[0] / after[1] - before[0] / before[1],
                noise[start].max(noise[start - 1]).max(1.0),
            );
            let is_large = rise >= LARGE * (link[start] - link[first]) / before[1]
                && rise >= 0.5 * before[0] / before[1];
            if is_large {
                significance([after[0] / point, after[1]], [before[0] / point, before[1]])
            } else {
                0.0
            }
        };
        let hosts = series
            .iter()
            .filter(|(feature, _)| feature.scope.is_host() || feature.scope.length == 0);
        steps.extend(hosts.filter_map(|(_, sums)| scanner.last_step(sums, score)));
    }
    Ok(steps)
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
pub fn watershed(before: f64, now: f64) -> f64 {
    let before = before.max(0.02 * now);
    if now > 1.001 * before { (now - before) / (now / before).ln() } else { now }
}

/// How many of `gains`, from the first on, have the greatest sum.
pub fn best_reach(gains: impl Iterator<Item = f64>) -> usize {
    let sums = running(gains).into_iter().enumerate();
    sums.fold((0, 0.0), |best, next| if next.1 > best.1 { next } else { best }).0
}

struct Scanner<'a> {
    bins: &'a [Span<'a>],
    /// The seconds before each bin.
    times: Vec<f64>,
}

impl<'a> Scanner<'a> {
    fn new(bins: &'a [Span<'a>], seconds: &[f64]) -> Self {
        Self { bins, times: running(seconds.iter().map(|it| it.max(1e-9))) }
    }

    /// The last step up in `sums`. `score` is given the first bins of the baseline and of the step,
    /// and the sum and the seconds of the step and of the baseline.
    fn last_step(
        &self,
        sums: &[f32],
        score: impl Fn([usize; 2], [f64; 2], [f64; 2]) -> f64,
    ) -> Option<Step> {
        let (amounts, count) = (running(sums.iter().map(|&it| it.into())), sums.len());
        let part = |from: usize, to: usize| {
            [amounts[to] - amounts[from], self.times[to] - self.times[from]]
        };
        let (mut floor, mut last) = (0, None);
        loop {
            let mut best = (SIGNIFICANT, None);
            for start in (floor + 1..count).filter(|&start| sums[start] > sums[start - 1]) {
                let first = floor.max(start.saturating_sub(BASELINE));
                for end in [1, 3, 8, 24, 64].map(|bins| count.min(start + bins)) {
                    let score = score([first, start], part(start, end), part(first, start));
                    best = if score > best.0 { (score, Some([first, start, end])) } else { best };
                }
            }
            let (score, Some([first, start, end])) = best else { return last };
            let rate = |[amount, seconds]: [f64; 2]| amount / seconds;
            let level = watershed(rate(part(first, start)), rate(part(start, end)));
            let gain = |bin: usize| f64::from(sums[bin]) - level * part(bin, bin + 1)[1];
            let (end, start) = (
                start + best_reach((start..count).map(gain)).max(1),
                start - best_reach((floor + 1..start).rev().map(gain)),
            );
            (floor, last) = (
                end,
                Some(Step {
                    since: self.bins[start].since,
                    until: self.bins[end - 1].until,
                    score,
                }),
            );
        }
    }
}
