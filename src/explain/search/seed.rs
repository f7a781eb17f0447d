//! Where the search for the next pattern starts: the feature that has risen most.

use super::{FIT_POINTS, Search, difference, sum};
use crate::explain::features::{Feature, Series, significance};
use crate::explain::onset::{LARGE, SIGNIFICANT};
use crate::explain::pool::{Among, Point};
use crate::report::Unit;

const SEED_POINTS: usize = 14_000;

/// With the points that show it.
type Seed<'a> = (Feature, Vec<Point<'a>>);

/// The feature with the highest `score`, which is given its sums in the surge and before.
fn best(
    points: &[Vec<Point>; 2],
    weight: impl Fn(&Point) -> f32 + Copy,
    score: impl Fn(&Feature, [f64; 2]) -> Option<f64>,
) -> Option<(f64, Feature)> {
    let series = Series::of(
        2,
        (0..2).flat_map(|bin| points[bin].iter().map(move |it| (it.record, bin, weight(it)))),
    );
    let rated = series.iter().filter_map(|(feature, sums)| {
        Some((score(feature, [sums[0].into(), sums[1].into()])?, *feature))
    });
    rated.max_by(|a, b| a.0.total_cmp(&b.0))
}

impl<'a> Search<'a> {
    /// By the number of flows.
    pub(super) fn seed_by_flows(&self) -> Option<Seed<'a>> {
        let crowds = self.crowds(Among::Left, |_| true, SEED_POINTS);
        let [now, then] = crowds.exposures;
        let score = |_: &Feature, [after, before]: [f64; 2]| {
            Some(significance([after, now], [before, then])).filter(|&it| it >= SIGNIFICANT)
        };
        best(&crowds.points, |_| 1.0, score).map(|it| (it.1, difference(&crowds.points)))
    }

    /// By bytes or packets, for a surge of few flows. A host is preferred to what holds it.
    pub(super) fn seed_by_volume(&self) -> Option<Seed<'a>> {
        let volumes = self.volumes(Among::Left, |_| true, FIT_POINTS);
        let link = self.before.points(Among::Passing, |_| true, FIT_POINTS);
        let seed = |unit: Unit| {
            let weighed = |it: &Point<'a>| Point { weight: sum(&[*it], unit), ..*it };
            let volumes = volumes.each_ref().map(|points| points.iter().map(weighed).collect());
            let least = LARGE * sum(&link, unit);
            let score = |feature: &Feature, [after, before]: [f64; 2]| {
                let (rise, factor) =
                    (after - before, if feature.scope.is_host() { 1.0 } else { 0.5 });
                (rise >= least && rise >= 0.5 * before)
                    .then(|| factor * (rise - before) / least.max(1.0))
            };
            best(&volumes, |it| it.weight as f32, score)
                .map(|(score, feature)| (score, (feature, difference(&volumes))))
        };
        let seeds = [Unit::Packets, Unit::Bytes].into_iter().filter_map(seed);
        seeds.max_by(|a, b| a.0.total_cmp(&b.0)).map(|it| it.1)
    }
}
