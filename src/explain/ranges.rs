//! The conditions on one field that are worth trying.

use super::conjunction::{Values, is_among, is_ordered, tidied};
use crate::query::Field;

/// The most single values in a condition.
const MOST_VALUES: usize = 8;
/// What all good traffic is worth against all the excess: from next to nothing up to very much.
const PENALTIES: [f64; 5] = [0.02, 0.3, 2.0, 10.0, 60.0];

/// What some points come to, as shares of the excess and of the victim's good packets.
#[derive(Debug, Clone, Copy, Default)]
pub struct Mass {
    pub excess: f64,
    pub variance: f64,
    pub harm: f64,
    /// The points from the surge.
    pub points: u32,
}

impl std::ops::AddAssign for Mass {
    fn add_assign(&mut self, other: Self) {
        (self.excess, self.variance) = (self.excess + other.excess, self.variance + other.variance);
        (self.harm, self.points) = (self.harm + other.harm, self.points + other.points);
    }
}

/// The mass at each value of a field, in order. Packets without the field are not in it.
pub struct Histogram(pub Vec<(u32, Mass)>);

impl Histogram {
    pub fn mass(&self, values: &Values) -> Mass {
        let mut mass = Mass::default();
        self.0.iter().filter(|it| is_among(Some(it.0), values)).for_each(|it| mass += it.1);
        mass
    }

    /// That of all packets that have the field.
    pub fn total(&self) -> Mass {
        self.mass(&vec![[0, u32::MAX]])
    }

    /// The value with the most excess.
    pub fn commonest(&self) -> Option<(u32, Mass)> {
        self.0.iter().copied().max_by(|a, b| a.1.excess.total_cmp(&b.1.excess))
    }

    /// The values that each have at `least` this excess, beyond the noise.
    pub fn common(&self, least: f64) -> Values {
        let is_common = |mass: &Mass| mass.excess >= least.max(3.0 * mass.variance.sqrt());
        self.0.iter().filter(|it| is_common(&it.1)).map(|it| [it.0; 2]).collect()
    }

    /// The values that good traffic has.
    pub fn harmful(&self) -> impl Iterator<Item = u32> {
        self.0.iter().filter(|it| it.1.harm > 0.0).map(|it| it.0)
    }

    /// At each penalty, the best few values, the best range, and that range without its worst part.
    pub fn candidates(&self, field: Field) -> Vec<Values> {
        let mut all = Vec::new();
        for penalty in PENALTIES {
            let gains: Vec<f64> =
                self.0.iter().map(|(_, mass)| mass.excess - penalty * mass.harm).collect();
            let stands_out = |&place: &usize| {
                gains[place] > 0.002
                    && self.0[place].1.excess > 2.0 * self.0[place].1.variance.sqrt()
            };
            let mut places: Vec<usize> = (0..gains.len()).filter(stands_out).collect();
            places.sort_by(|&a, &b| gains[b].total_cmp(&gains[a]));
            all.push(places.iter().take(MOST_VALUES).map(|&place| [self.0[place].0; 2]).collect());
            let Some((first, last)) = best_run(&gains, 1.0).filter(|_| is_ordered(field)) else {
                continue;
            };
            all.push(vec![self.padded(field, first, last)]);
            if let Some((from, to)) = best_run(&gains[first..=last], -1.0) {
                all.push(vec![
                    self.padded(field, first, first + from - 1),
                    self.padded(field, first + to + 1, last),
                ]);
            }
        }
        let mut all: Vec<Values> = all
            .into_iter()
            .filter(|it: &Values| !it.is_empty())
            .map(|it| tidied(field, it))
            .collect();
        all.sort();
        all.dedup();
        all
    }

    /// The values from place `first` to `last`, and as far beyond as the sample may have fallen short
    /// of the true ends, unless good traffic is there.
    fn padded(&self, field: Field, first: usize, last: usize) -> [u32; 2] {
        const FIRST_UNPRIVILEGED: u32 = super::clients::FIRST_UNPRIVILEGED as u32;
        let (low, high) = (self.0[first].0, self.0[last].0);
        let points: u32 = self.0[first..=last].iter().map(|it| it.1.points).sum();
        let pad = (8 * u64::from(high - low) / u64::from(points.max(1))) as u32;
        let is_good = |it: &&(u32, Mass)| it.1.harm > 0.0;
        let floor = self.0[..first].iter().rfind(is_good).map_or(0, |it| it.0 + 1);
        let floor = if field != Field::Length && low >= FIRST_UNPRIVILEGED {
            floor.max(FIRST_UNPRIVILEGED)
        } else {
            floor
        };
        let ceiling = self.0[last + 1..].iter().find(is_good).map_or(field.most(), |it| it.0 - 1);
        [low.saturating_sub(pad).max(floor), high.saturating_add(pad).min(ceiling)]
    }
}

/// The first and last place of the run of `gains` whose sum has this `sign` and is largest.
fn best_run(gains: &[f64], sign: f64) -> Option<(usize, usize)> {
    let (mut best, mut sum, mut start) = ((1e-12, None), 0.0, 0);
    for (place, gain) in gains.iter().enumerate() {
        if sum <= 0.0 {
            (sum, start) = (0.0, place);
        }
        sum += sign * gain;
        best = if sum > best.0 { (sum, Some((start, place))) } else { best };
    }
    best.1
}
