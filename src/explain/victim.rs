//! The narrowest prefix that holds an excess.

use super::pool::Point;
use crate::packet::Net;
use crate::query::End;
use crate::query::prefixes::Tree;

/// A half with less than this part of the other's excess is left out, if that is noise or next to nothing.
const UNEVEN: f64 = 0.25;
const NEGLIGIBLE: f64 = 0.004;
/// Up to so many far-apart victims get a pattern each.
const MOST_APART: usize = 3;

/// By the address at one end. The weights of the points from before are negative.
pub struct Excess {
    amounts: Tree,
    variances: Tree,
}

impl Excess {
    pub fn new<'a>(points: impl Iterator<Item = Point<'a>>, end: End) -> Self {
        let mut amounts: Vec<(Net, f64)> =
            points.map(|it| (end.of(it.record), it.weight)).collect();
        amounts.sort_unstable_by_key(|it| it.0);
        Self {
            variances: Tree::new(amounts.iter().map(|it| (it.0, it.1 * it.1)).collect()),
            amounts: Tree::new(amounts),
        }
    }

    fn is_real(&self, net: Net) -> bool {
        self.amounts.amount(net) > 3.0 * self.variances.amount(net).max(0.0).sqrt()
    }

    /// The heavier half first.
    fn halves(&self, net: Net) -> [Net; 2] {
        let [low, high] = net.halves();
        if self.amounts.amount(low) >= self.amounts.amount(high) {
            [low, high]
        } else {
            [high, low]
        }
    }

    /// The narrowest prefix in `net` that has all its excess.
    pub fn narrowed(&self, mut net: Net) -> Net {
        loop {
            net = self.amounts.tight(net).unwrap_or(net);
            if net.is_host() {
                return net;
            }
            let [heavy, light] = self.halves(net);
            let ratio = self.amounts.amount(light) / self.amounts.amount(heavy);
            if self.amounts.amount(heavy) <= 0.0
                || ratio >= UNEVEN
                || (ratio > NEGLIGIBLE && self.is_real(light))
            {
                return net;
            }
            net = heavy;
        }
    }

    /// The victim of the excess that shows in `scope`, which may reach beyond that.
    pub fn around(&self, mut scope: Net) -> Net {
        let other_half = |net: Net| Net { bits: net.bits ^ 1 << (128 - net.length), ..net };
        while scope.length > 0 && self.is_real(other_half(scope)) {
            scope = scope.widened(scope.length - 1);
        }
        let whole = self.narrowed(scope);
        let clusters = Some(self.clusters(whole, MOST_APART)).filter(|it| it.len() <= MOST_APART);
        clusters
            .into_iter()
            .flatten()
            .max_by(|a, b| self.amounts.amount(*a).total_cmp(&self.amounts.amount(*b)))
            .unwrap_or(whole)
    }

    /// `net`, or its parts if most of it is empty.
    fn clusters(&self, net: Net, depth: usize) -> Vec<Net> {
        if net.is_host() || depth == 0 {
            return vec![net];
        }
        let parts: Vec<Net> = net
            .halves()
            .into_iter()
            .flat_map(|half| self.clusters(self.narrowed(half), depth - 1))
            .collect();
        let filled: f64 =
            parts.iter().map(|part| 0.5_f64.powi((part.length - net.length).into())).sum();
        if filled > 0.5 { vec![net] } else { parts }
    }

    /// With nothing to compare with: the prefix with at least this `share` of the traffic that has
    /// the most for its size. Each bit counts for a fourth of a doubling.
    pub fn dominant(&self, share: f64) -> Option<Net> {
        let (families, mut best) = ([false, true].map(Net::all), None::<(f64, Net)>);
        let least = share * families.iter().map(|&all| self.amounts.amount(all)).sum::<f64>();
        let mut open = families.to_vec();
        while let Some(net) = open.pop() {
            let Some(net) =
                self.amounts.tight(net).filter(|&net| self.amounts.amount(net) >= least)
            else {
                continue;
            };
            let score = self.amounts.amount(net)
                * (8.0 * f64::from(net.length) / f64::from(net.width())).exp2();
            best = best.filter(|best| best.0 >= score).or(Some((score, net)));
            open.extend((!net.is_host()).then(|| net.halves()).into_iter().flatten());
        }
        best.map(|it| it.1)
    }
}
