//! When one vector surged, and with what verdict.
//!
//! Its rate is cut into [levels](super::levels). From the bottom up, each is judged against the
//! highest good one below it. So a crowd just before a flood is part of the flood's baseline, and an
//! earlier wave is not.

use std::ops::Range;

use super::levels::{Count, levels, rate};
use super::traffic::{Bins, Entry, Traffic};
use super::vectors::{Classifier, Vector};
use crate::explain::conjunction::is_narrow;
use crate::explain::evidence::{Comparison, Evidence, Judgement, Side, judge};
use crate::explain::headers::is_icmp;
use crate::explain::onset::DOMINANT;
use crate::explain::{Case, Verdict};
use crate::report::Unit;

/// A level next to an attack is its start or its tail only if it is so many times the calm rate.
const ABOVE_CALM: f64 = 3.0;
/// A single calm bin needs a larger factor, since good traffic comes in bursts.
const FOOT_ABOVE_CALM: f64 = 8.0;
/// A level with fewer records cannot be told to be unlike a flood.
const LEAST_COMPARED_RECORDS: usize = 40;
/// A surge that is no attack has at least so many times the rate from before.
const LEAST_SURGE: f64 = 2.0;
/// A level below this part of such a surge's top is only the usual ups and downs.
const LEAST_OF_TOP: f64 = 0.125;

/// One vector of one victim.
pub struct Timeline<'t> {
    pub vector: Vector,
    pub own: Vec<&'t Entry>,
    /// What the victim got in the vector's service, and what it sent in return.
    service: Vec<&'t Entry>,
    replies: Vec<&'t Entry>,
    traffic: &'t Traffic<'t>,
}

/// The time in which a vector surged.
#[derive(Clone)]
pub struct Episode {
    pub bins: Bins,
    /// The bins that it was judged against. There are none if it is older than the sample.
    pub reference: Bins,
    pub judgement: Judgement,
    /// For later fragments, the vector that their datagrams begin in.
    pub first_fragments: Option<Vector>,
}

impl Episode {
    /// Whether the flows that have several packets are no part of it. A reflection's may be.
    pub fn is_of_lone_packets(&self) -> bool {
        let has = |evidence| self.judgement.has(evidence);
        has(Evidence::OnePacketFlows)
            && !has(Evidence::Reflection)
            && self.first_fragments.is_none()
    }
}

impl<'t> Timeline<'t> {
    pub fn all(traffic: &'t Traffic<'t>, classifier: &Classifier) -> Vec<Self> {
        let got = Vec::from_iter(traffic.received.iter().map(|it| classifier.service(&it.record)));
        let sent =
            Vec::from_iter(traffic.sent.iter().map(|it| classifier.service(&it.record.reversed())));
        let timeline = |(vector, own): (Vector, _)| {
            let service = traffic.received.iter().zip(&got).filter(|it| *it.1 == vector.service);
            // A packet of any protocol can draw an ICMP error.
            let takes_all = vector.service.proto.is_some_and(is_icmp);
            let replies =
                traffic.sent.iter().zip(&sent).filter(|it| takes_all || *it.1 == vector.service);
            let (service, replies) =
                (service.map(|it| it.0).collect(), replies.map(|it| it.0).collect());
            Self { vector, own, service, replies, traffic }
        };
        classifier.sort(&traffic.received).into_iter().map(timeline).collect()
    }

    fn side(&self, bins: &Bins) -> Side<'t> {
        let mut is_in = vec![false; self.traffic.bins.len()];
        bins.iter().for_each(|&bin| is_in[bin] = true);
        let within = |all: &[&'t Entry]| all.iter().copied().filter(|it| is_in[it.bin]).collect();
        Side {
            seconds: bins.iter().map(|&bin| self.traffic.bins[bin].seconds).sum::<f64>().max(1e-9),
            own: within(&self.own),
            service: within(&self.service),
            replies: within(&self.replies),
        }
    }

    pub fn compare(&self, now: &Bins, before: &Bins) -> Comparison<'t> {
        let (vector, traffic) = (self.vector, self.traffic);
        Comparison { vector, traffic, now: self.side(now), before: self.side(before) }
    }

    /// The episode of `bins`, if their rise over the `reference` is large enough to judge.
    fn episode(&self, bins: &Bins, reference: &Bins) -> Option<Episode> {
        let comparison = self.compare(bins, reference);
        let judgement = comparison.is_heavy().then(|| judge(&comparison))?;
        Some(Episode {
            bins: bins.clone(),
            reference: reference.clone(),
            judgement,
            first_fragments: None,
        })
    }

    fn counts(&self, amount: fn(&Entry) -> f64) -> Vec<Count> {
        let bins = self.traffic.bins.iter();
        let mut counts: Vec<Count> =
            bins.map(|it| Count { amount: 0.0, seconds: it.seconds, chance: it.chance }).collect();
        self.own.iter().for_each(|it| counts[it.bin].amount += amount(it));
        counts
    }

    /// All time in which the vector was an attack. A flood of many flows stands out best in their
    /// number, where large good flows cannot drown it, and one of few flows in its packets.
    pub fn attack(&self, case: &Case) -> Option<Episode> {
        let measures: [fn(&Entry) -> f64; 2] =
            [|it| it.weight, |it| it.weight / f64::from(it.flow.records)];
        let with_contrast = |measure| {
            let counts = self.counts(measure);
            let episode = self.attack_in(case, &counts)?;
            let (during, calm): (Vec<_>, Vec<_>) =
                (0..counts.len()).partition(|bin| episode.bins.contains(bin));
            // A measure in which the attack has no start shows it least.
            let floor = if calm.is_empty() { f64::INFINITY } else { rate(&counts, &calm) + 1.0 };
            Some((rate(&counts, &during) / floor, episode))
        };
        let mut found = Vec::from_iter(measures.into_iter().filter_map(with_contrast));
        found.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (best, other) = (found.pop()?.1, found.pop().map(|it| it.1));
        // In one measure, a flood and a crowd may be at the same level and pass for good together.
        let corrects = |other: &Episode| {
            let mistaken = other.bins.intersection(&best.reference).copied().collect();
            self.episode(&mistaken, &other.reference)
                .is_some_and(|it| it.judgement.verdict == Verdict::Attack)
        };
        joined(other.filter(corrects), Some(best))
    }

    fn attack_in(&self, case: &Case, counts: &[Count]) -> Option<Episode> {
        let levels = levels(counts);
        let calm = Bins::from_iter(levels[0].clone());
        let calm_rate = rate(counts, &levels[0]);
        let (mut reference, mut attack, mut undecided) = (calm.clone(), None, Vec::new());
        for level in &levels[1..] {
            let bins = Bins::from_iter(level.clone());
            // In a thin sample, a crowd's luckiest bins can seem to be a flood on top of it.
            let is_real = reference == calm || self.compare(&bins, &reference).is_beyond_luck();
            let episode = self.episode(&bins, &reference);
            match episode.as_ref().map(|it| it.judgement.verdict) {
                Some(Verdict::Attack) if is_real => attack = joined(attack, episode),
                Some(Verdict::Benign) => reference = bins,
                Some(Verdict::Unclear) if self.side(&bins).is_of_lasting_flows() => {
                    reference = bins
                }
                _ if rate(counts, level) >= ABOVE_CALM * calm_rate => undecided.push(bins),
                _ => {}
            }
        }
        // The lowest level may be an attack too, if that is older than the sample.
        if attack.is_some() || self.dominates(case, &calm) {
            let oldest = self.episode(&calm, &Bins::new());
            attack = joined(attack, oldest.filter(|it| it.judgement.verdict == Verdict::Attack));
        }
        self.with_foot(attack?, counts, &calm, undecided)
    }

    /// Adds the foot of a ramp to an `attack`. That has too few records to be judged by itself, and
    /// lies in the `undecided` levels.
    fn with_foot(
        &self,
        mut attack: Episode,
        counts: &[Count],
        calm: &Bins,
        undecided: Vec<Bins>,
    ) -> Option<Episode> {
        let flood = self.side(&attack.bins);
        let (alike, unlike): (Vec<Bins>, Vec<Bins>) =
            undecided.into_iter().partition(|it| self.side(it).resembles(&flood));
        let alike: Bins = alike.into_iter().flatten().collect();
        for &bin in alike.iter().rev().chain(&alike) {
            if attack.bins.contains(&(bin + 1)) || attack.bins.contains(&bin.wrapping_sub(1)) {
                attack.bins.insert(bin);
            }
        }
        // Its first seconds may even hide in the calm level.
        let sparse = unlike.iter().filter(|it| self.side(it).own.len() < LEAST_COMPARED_RECORDS);
        let may_be_foot: Bins = sparse.flatten().chain(calm).copied().collect();
        while let Some(eve) =
            attack.bins.first()?.checked_sub(1).filter(|it| may_be_foot.contains(it))
            && eve > 0
            && counts[eve].amount * counts[eve].chance >= 1.0
            && rate(counts, &[eve]) >= FOOT_ABOVE_CALM * rate(counts, &Vec::from_iter(0..eve))
        {
            attack.bins.insert(eve);
            attack.reference.remove(&eve);
        }
        // Other traffic that had risen just before is no part of the flood's excess.
        let eve = attack.bins.first()?.wrapping_sub(1);
        attack.reference =
            unlike.into_iter().find(|it| it.contains(&eve)).unwrap_or(attack.reference);
        Some(attack)
    }

    /// Whether the vector has so much of the link's packets in `bins` that it stands out with
    /// nothing to compare it with.
    fn dominates(&self, case: &Case, bins: &Bins) -> bool {
        let link = case.link.amount(&self.traffic.periods(bins), Unit::Packets);
        let own: f64 =
            self.own.iter().filter(|it| bins.contains(&it.bin)).map(|it| it.weight).sum();
        own >= DOMINANT * link && self.traffic.victims.victims.iter().all(|&it| is_narrow(it))
    }

    /// The surge that shows in the bins of a `step`, where the vector is no attack.
    pub fn surge(&self, step: &Range<usize>) -> Option<Episode> {
        let counts = self.counts(|it| it.weight);
        let levels = levels(&counts);
        let top = levels.iter().rfind(|it| it.iter().any(|bin| step.contains(bin)))?;
        let before = rate(&counts, &Vec::from_iter(0..step.start));
        let least = (LEAST_SURGE * before).max(LEAST_OF_TOP * rate(&counts, top));
        let raised = levels.into_iter().skip(1).filter(|it| rate(&counts, it) >= least);
        let raised: Bins = raised.flatten().collect();
        let mut first = *raised.range(step.clone()).next()?;
        while first > 0 && raised.contains(&(first - 1)) {
            first -= 1;
        }
        let reference: Bins = (0..first).filter(|bin| !raised.contains(bin)).collect();
        let mut episode = self.episode(&raised.range(first..).copied().collect(), &reference)?;
        // Unless it is known to be good, its earlier waves must not count as good traffic.
        if episode.judgement.verdict != Verdict::Benign {
            episode.bins = raised;
        }
        (!reference.is_empty()).then_some(episode)
    }

    /// The vector in `bins`, with nothing to compare it with. Unless `is_asked_for`, it must
    /// dominate the link, and not be known to be good.
    pub fn presence(&self, case: &Case, bins: &Bins, is_asked_for: bool) -> Option<Episode> {
        let (comparison, dominates) =
            (self.compare(bins, &Bins::new()), self.dominates(case, bins));
        let mut judgement = (is_asked_for || dominates).then(|| judge(&comparison))?;
        if judgement.verdict == Verdict::Attack && !(dominates && comparison.is_heavy()) {
            judgement = judgement.too_small();
        }
        let is_news = judgement.verdict != Verdict::Benign && comparison.is_heavy();
        (is_asked_for || is_news).then(|| Episode {
            bins: bins.clone(),
            reference: Bins::new(),
            judgement,
            first_fragments: None,
        })
    }
}

/// Makes one attack of two levels. The first to be found has the lower reference.
fn joined(known: Option<Episode>, next: Option<Episode>) -> Option<Episode> {
    [known, next].into_iter().flatten().reduce(|mut known, next| {
        known.bins.extend(next.bins);
        known.reference.retain(|bin| !known.bins.contains(bin));
        known.judgement.add(&next.judgement);
        known
    })
}
