//! The control core's part: it adds up the queues' estimates, and says what the epoch allowed.

use super::estimate::{DOUBT, Estimator, Part};
use super::rx::{RxEpoch, Tally};
use super::{Rate, Rule};
use crate::meter::gamma::quantile;
use crate::meter::handover::Retired;
use crate::meter::{ControlMeter, Epoch, Threshold, flow_id, whole};
use crate::packet::{FlowKey, KeySpec};
use crate::report::{Flow, MeterReport};

/// The hits that a flow at the least threshold scores on average. Fewer than three then come once
/// in a thousand epochs, and small flows that hit by chance stay off the list.
const LEAST_HITS: f64 = 11.2;

pub struct Control {
    pub rate: Rate,
    pub key: KeySpec,
    pub queues: Vec<Retired<RxEpoch>>,
}

/// A flow's packet in a queue's opening, or its hits on the queue with this number.
type Sighting = (FlowKey, Option<(usize, Tally)>);

/// What holds for all flows of an epoch.
struct Setting {
    rate: Rate,
    estimators: Vec<Estimator>,
    /// Of all queues.
    compared: f64,
    refused: f64,
    /// That of a flow with no hit, on the worst queue.
    dispersion: f64,
    /// The most hits that such a flow has on average.
    unseen_hits: f64,
}

impl ControlMeter for Control {
    fn is_ready(&mut self) -> bool {
        self.queues.iter().all(Retired::is_ready)
    }

    fn report(&mut self, epoch: &mut Epoch, report: &mut MeterReport) {
        let (setting, sightings) = self.collect();
        let total = epoch.totals.packets;
        let asked = self.rate.threshold.unwrap_or(Threshold::DEFAULT).amount(total, epoch.seconds);
        let threshold = whole(asked).max(setting.least_threshold());

        let (mut flows, mut entries, mut irregular) = (Vec::new(), 0, 0);
        let mut unsteadiness = 0.0;
        for sightings in sightings.chunk_by(|a, b| a.0 == b.0) {
            entries += u64::from(sightings.iter().any(|sighting| sighting.1.is_some()));
            let sum = setting.add_up(sightings);
            let (packets, upper) = (sum.estimate.round(), sum.upper.ceil() as u64);
            if upper < threshold {
                continue;
            }
            irregular += usize::from(sum.is_irregular);
            unsteadiness += sum.unsteadiness;
            // A flow that may be below the threshold may be listed by luck, as one of very many.
            let lower = if sum.lower >= threshold as f64 { sum.lower } else { sum.strict_lower };
            flows.push(Flow {
                id: flow_id(&self.key, &sightings[0].0),
                bytes: None,
                packets: Some(packets as u64),
                lower: lower as u64,
                upper,
                exact: false,
                share: Some(packets / total as f64),
                rate: (epoch.seconds > 0.0).then(|| packets / epoch.seconds),
                ..Flow::default()
            });
        }
        // Bursts too mild to show in any one flow may show in all of them together.
        let are_unsteady = unsteadiness > DOUBT * (flows.len() as f64).sqrt();
        (report.flows, report.entries) = (Some(flows), Some(entries));
        (report.threshold, report.confidence) = (Some(threshold), self.rate.confidence);
        epoch.lost_samples += setting.refused as u64;
        epoch.warnings = setting.warnings(total, whole(asked), irregular);
        if are_unsteady {
            let warning = "the flows were not steady, so they read too high and their intervals may miss; use s3";
            epoch.warnings.push(warning.to_owned());
        }
    }
}

impl Control {
    /// Empties the queues' buffers. The sightings come in the order of their keys.
    fn collect(&mut self) -> (Setting, Vec<Sighting>) {
        let (mut sightings, mut estimators, mut refused) = (Vec::new(), Vec::new(), 0);
        for (number, retired) in self.queues.iter_mut().enumerate() {
            let mut buffer = retired.take();
            let RxEpoch { table, tallies, opening, queue } = &mut *buffer;
            sightings.extend(opening.drain(..).map(|key| (key, None)));
            table.drain(|cell, key, _| {
                sightings.push((key, Some((number, std::mem::take(&mut tallies[cell])))));
            });
            refused += queue.refused;
            estimators.push(Estimator::new(
                self.rate.rule,
                self.rate.risk(),
                &std::mem::take(queue),
            ));
            retired.give_back(buffer);
        }
        sightings.sort_unstable_by_key(|(key, hits)| (*key, hits.map(|(number, _)| number)));
        (Setting::new(self.rate, estimators, refused as f64), sightings)
    }
}

impl Setting {
    fn new(rate: Rate, estimators: Vec<Estimator>, refused: f64) -> Self {
        let compared = estimators.iter().map(|queue| queue.compared).sum();
        let unseen = estimators.iter().map(|queue| queue.part(&Tally::default()).dispersion);
        let dispersion = unseen.fold(1.0, f64::max);
        let mut setting =
            Self { rate, estimators, compared, refused, dispersion, unseen_hits: 0.0 };
        setting.unseen_hits = setting.most_hits(0.0, dispersion);
        setting
    }

    fn most_hits(&self, hits: f64, dispersion: f64) -> f64 {
        dispersion * quantile((hits + self.refused) / dispersion + 1.0, 1.0 - self.rate.risk())
    }

    /// The most packets that a flow with `hits` has among `compared` ones on several queues. That
    /// is when it spreads evenly over them; on one queue alone it would hit more often.
    fn spread(&self, hits: f64, compared: f64) -> f64 {
        compared * self.rate.rule.share(hits, compared)
    }

    /// A flow of this size cannot stay unseen.
    fn least_threshold(&self) -> u64 {
        let hits = (LEAST_HITS * self.dispersion).max(self.unseen_hits);
        self.spread(hits, self.compared).ceil() as u64 + 1
    }

    /// One flow's packets on all queues. Shares are weighed by their queue's packets; pooled hits
    /// would take a flow on one of q queues to be √q times its size.
    fn add_up(&self, sightings: &[Sighting]) -> Part {
        let mut sum = Part::default();
        let (mut counted, mut hits, mut elsewhere) = (0.0, 0.0, self.compared);
        for (_, sighting) in sightings {
            let Some((number, tally)) = sighting else {
                counted += 1.0;
                continue;
            };
            let part = self.estimators[*number].part(tally);
            sum.estimate += part.estimate;
            sum.lower += part.lower;
            sum.strict_lower += part.strict_lower;
            sum.upper += part.upper;
            sum.dispersion = sum.dispersion.max(part.dispersion);
            sum.is_irregular |= part.is_irregular;
            sum.unsteadiness += part.unsteadiness / (sightings.len() as f64).sqrt();
            hits += tally.hits as f64;
            elsewhere -= self.estimators[*number].compared;
        }
        sum.upper += self.spread(self.unseen_hits, elsewhere);
        if hits > 0.0 {
            let pooled = self.spread(self.most_hits(hits, sum.dispersion), self.compared);
            sum.upper = sum.upper.min(pooled).max(sum.estimate);
        }
        for packets in [&mut sum.estimate, &mut sum.lower, &mut sum.strict_lower, &mut sum.upper] {
            *packets += counted;
        }
        sum
    }

    fn warnings(&self, total: u64, asked: u64, irregular: usize) -> Vec<String> {
        let (rate, mut warnings) = (&self.rate, Vec::new());
        let (needed, least) = (rate.packets_needed(), self.least_threshold());
        if total > 0 && (total as f64) < needed {
            warnings.push(format!(
                "the epoch had too few packets, {total} of the {needed} that vouch for a width of \
                 {:.4}%; lengthen the epoch, or raise width=",
                rate.width * 100.0
            ));
        }
        if rate.threshold.is_some() && least > asked {
            warnings.push(format!(
                "the threshold is {least} packets in place of {asked}, because a smaller flow may \
                 score no hit; lengthen the epoch, or use s3"
            ));
        }
        if irregular > 0 {
            let cause = match rate.rule {
                Rule::Lag => "came in long bursts, so their intervals are wide; use s3",
                Rule::TwoRun => "came in trains, and read too high; use rule=lag",
            };
            warnings.push(format!("{irregular} of the flows {cause}"));
        }
        if self.refused > 0.0 {
            warnings.push(format!(
                "{} hits found the table full before the epoch could end; raise entries=",
                self.refused
            ));
        }
        warnings
    }
}
