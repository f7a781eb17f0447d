//! Running counters of every [feature](crate::explain::features), in a fixed memory.
//!
//! Features share cells by their hash. A cell has the amount of the last second, and two sums in
//! which older seconds fade: a recent one and the usual one.

use crate::explain::draw::{HashMap, Point};
use crate::explain::features::{Feature, each_feature};
use crate::explain::onset::{LARGE, SIGNIFICANT, is_large_step, rise};
use crate::packet::Record;
use crate::report::Unit;

/// The seconds in which the recent and the usual sums fade to 1/e.
pub const FADING: [f64; 2] = [8.0, 128.0];
/// Smaller sums become 0, since arithmetic on subnormal numbers is slow.
const NEGLIGIBLE: f32 = 1e-3;
/// A rise of fewer flows a second is too small for any verdict.
const LEAST_FLOWS: f64 = 20.0;
/// The flows of a link come in tides. A flood that adds less shows in a narrower feature.
const LEAST_FLOW_GROWTH: f64 = 0.5;
/// On a small link, single downloads move the volume all the time. So a step in volume must also be
/// so many times the swing: the largest rise of a second, as far as nine seconds in ten have it.
const ABOVE_SWING: f64 = 2.5;
const CALMER_SECONDS: f64 = 9.0;
/// A second with a larger rise lifts the swing by this part, and by more while little is known.
const SWING_STEP: f64 = 0.04;

/// A feature that has stepped up.
#[derive(Debug, Clone, Copy)]
pub struct Step {
    pub feature: Feature,
    /// In what it was counted, if not in flows.
    pub unit: Option<Unit>,
    /// In standard errors.
    pub score: f64,
    /// Its amount in a second.
    pub rate: f64,
    /// Whether it shows in the last second alone.
    pub is_sudden: bool,
    /// One of its records.
    pub example: Record,
}

/// What so many `seconds` add to a sum that has this `fading`. The first of many have faded already.
fn faded_seconds(seconds: f64, fading: f64) -> f64 {
    (-seconds / fading).exp_m1() / (-1.0 / fading).exp_m1()
}

/// What a `point` adds in this `unit`, or to the flows.
pub fn amount(point: &Point, unit: Option<Unit>) -> f64 {
    point.weight * unit.map_or(1.0, |unit| unit.pick(point.record.length.into(), 1.0))
}

/// The counters in one measure.
pub struct Counters {
    unit: Option<Unit>,
    now: Vec<f32>,
    /// The recent and the usual sums.
    faded: [Vec<f32>; 2],
    /// Likewise faded: the seconds, all traffic, and the chance at which flows were counted.
    seconds: [f64; 2],
    link: [f64; 2],
    chances: [f64; 2],
    /// The weight of the heaviest recent point, which sets the noise.
    heaviest: f64,
    swing: f64,
}

impl Counters {
    /// `cells` is a power of two.
    pub fn new(unit: Option<Unit>, cells: usize) -> Self {
        let (seconds, link, chances) = Default::default();
        let (now, faded) = (vec![0.0; cells], [vec![0.0; cells], vec![0.0; cells]]);
        Self { unit, now, faded, seconds, link, chances, heaviest: 1.0, swing: 0.0 }
    }

    fn cell(&self, hash: u64) -> usize {
        (hash >> (64 - self.now.len().ilog2())) as usize
    }

    /// Lets so many `seconds` go by with no traffic.
    pub fn pass(&mut self, seconds: f64, chance: f64) {
        for (pace, fading) in FADING.into_iter().enumerate() {
            let left = (-seconds / fading).exp();
            let added = faded_seconds(seconds, fading);
            self.seconds[pace] = self.seconds[pace] * left + added;
            self.chances[pace] = self.chances[pace] * left + added * chance;
            self.link[pace] *= left;
            for sum in &mut self.faded[pace] {
                *sum = if *sum < NEGLIGIBLE { 0.0 } else { *sum * left as f32 };
            }
        }
        self.heaviest = (self.heaviest * (-seconds / FADING[0]).exp()).max(1.0);
    }

    /// Adds the `points` of so many `seconds`, and returns the steps by the hashes of their
    /// features. Flows were counted among packets that had this `chance`.
    pub fn add(
        &mut self,
        points: &[(Point, usize)],
        seconds: f64,
        chance: f64,
    ) -> HashMap<u64, Step> {
        let mut link = 0.0;
        for (point, _) in points {
            let amount = amount(point, self.unit);
            (link, self.heaviest) = (link + amount, self.heaviest.max(amount));
            each_feature(point.record, |hash, _| {
                let cell = self.cell(hash);
                self.now[cell] += amount as f32;
            });
        }
        let steps = match self.seconds[1] > 0.0 {
            true => self.steps(points, self.raised_cells(seconds, chance), seconds),
            false => HashMap::default(),
        };
        if self.unit.is_some() && self.seconds[1] > 0.0 {
            self.learn_swing(seconds);
        }
        self.pass(seconds, chance);
        for (pace, fading) in FADING.into_iter().enumerate() {
            let share = faded_seconds(seconds, fading) / seconds;
            self.link[pace] += link * share;
            let sums = self.faded[pace].iter_mut().zip(&self.now);
            sums.for_each(|(sum, now)| *sum += now * share as f32);
        }
        self.now.fill(0.0);
        steps
    }

    fn learn_swing(&mut self, seconds: f64) {
        let (now, recent) = (1.0 / seconds as f32, 1.0 / self.seconds[0] as f32);
        let rises = self.now.iter().zip(&self.faded[0]).map(|it| it.0 * now - it.1 * recent);
        let swing = self.swing.max(LARGE * self.link[1] / self.seconds[1] / ABOVE_SWING);
        let step = SWING_STEP.max(1.0 / (self.seconds[1] + 2.0));
        let is_larger = f64::from(rises.fold(0.0, f32::max)) > swing;
        self.swing = swing * (if is_larger { step } else { -step / CALMER_SECONDS }).exp();
    }

    /// The score of each cell that has stepped up, and whether it did so suddenly.
    fn raised_cells(&self, seconds: f64, chance: f64) -> HashMap<usize, (f64, bool)> {
        let usual_chance = self.chances[1] / self.seconds[1];
        let score = |during: [f64; 2], usual: f32, chance: f64| {
            // A higher chance shows more of the short flows, and no more of the long ones.
            let before = [f64::from(usual) * (chance / usual_chance).max(1.0), self.seconds[1]];
            let (now, then) = (during[0] / during[1], before[0] / before[1]);
            let counts = match self.unit {
                None => now - then >= (LEAST_FLOWS * chance).max(LEAST_FLOW_GROWTH * then),
                Some(_) => {
                    now - then >= ABOVE_SWING * self.swing
                        && is_large_step(now, then, self.link[1] / self.seconds[1])
                }
            };
            if counts { rise(during, before, self.heaviest) } else { 0.0 }
        };
        let recent_seconds = self.seconds[0] + seconds;
        let recent_chance = (self.chances[0] + chance * seconds) / recent_seconds;
        // Even with nothing before it, a smaller sum is not significant.
        let least = (self.heaviest * SIGNIFICANT * SIGNIFICANT / 4.0) as f32;
        let (mut raised, [recent, usual]) = (HashMap::default(), &self.faded);
        for (cell, (&now, &recent)) in self.now.iter().zip(recent).enumerate() {
            if now + recent < least || now == 0.0 {
                continue;
            }
            let sudden = score([now.into(), seconds], usual[cell], chance);
            let gradual =
                score([(now + recent).into(), recent_seconds], usual[cell], recent_chance);
            if sudden.max(gradual) >= SIGNIFICANT {
                raised.insert(cell, (sudden.max(gradual), sudden >= SIGNIFICANT));
            }
        }
        raised
    }

    /// The features that have most of a `raised` cell.
    fn steps(
        &self,
        points: &[(Point, usize)],
        raised: HashMap<usize, (f64, bool)>,
        seconds: f64,
    ) -> HashMap<u64, Step> {
        let mut steps = HashMap::<u64, Step>::default();
        for (point, _) in points.iter().filter(|_| !raised.is_empty()) {
            each_feature(point.record, |hash, feature| {
                let Some(&(score, is_sudden)) = raised.get(&self.cell(hash)) else { return };
                let (unit, example) = (self.unit, *point.record);
                let step = Step { feature, unit, score, rate: 0.0, is_sudden, example };
                steps.entry(hash).or_insert(step).rate += amount(point, self.unit) / seconds;
            });
        }
        steps.retain(|&hash, it| 2.0 * it.rate * seconds >= self.now[self.cell(hash)].into());
        steps
    }
}
