//! The evidence on whether a pattern is an attack, and whether it is worth showing.

use super::{FEW_FLOWS, FIT_POINTS, Found, Search, sum};
use crate::explain::conjunction::Conjunction;
use crate::explain::features::{HashMap, HashSet, flow_hash};
use crate::explain::label::{Label, Makeup, is_reflex, label, without_large_flows};
use crate::explain::onset::{LARGE, SIGNIFICANT};
use crate::explain::pool::{Among, Point};
use crate::packet::{ACK, PSH, Record};
use crate::query::Field;
use crate::report::Unit;

/// Less than this, a second or in all, is no attack.
const LEAST_RATE: f64 = 50.0;
const LEAST_PACKETS: f64 = 200.0;
/// New flows are conversations if the flows that answer them have risen by this part of their number.
const ANSWERED: f64 = 0.3;
const LEAST_ANSWERS: usize = 20;

impl Search<'_> {
    pub(super) fn judge(&self, conjunction: Conjunction) -> Found {
        let [after, before] =
            self.volumes(Among::Passing, |it| conjunction.matches(it), 2 * FIT_POINTS);
        let rates = [&after, &before].map(|it| sum(it, Unit::Packets));
        // Flows that were there before say nothing of the surge.
        let old: HashSet<u64> = before.iter().map(|it| flow_hash(it.record)).collect();
        let new: Vec<Point> =
            after.iter().copied().filter(|it| !old.contains(&flow_hash(it.record))).collect();
        let is_new = sum(&new, Unit::Packets) >= 0.5 * (rates[0] - rates[1]) && !new.is_empty();

        // A flood of many small flows may share its pattern with a few large ones that are new too.
        let (small, crowds) = (
            without_large_flows(&new),
            self.crowds(Among::Passing, |it| conjunction.matches(it), FIT_POINTS),
        );
        let [now, then] = crowds.rates();
        let is_crowd = self.has_baseline
            && crowds.points[0].len().min(small.len()) as f64 >= FEW_FLOWS
            && crowds.significance() >= 3.0 * SIGNIFICANT
            && now >= 3.0 * then;
        let points = if is_crowd {
            &small
        } else if is_new {
            &new
        } else {
            &after
        };

        let service = conjunction.service();
        let replies =
            self.after.points(Among::All, |it| service.matches(&it.reversed()), 4 * FIT_POINTS);
        let others = self.after.points(
            Among::All,
            |it| service.matches(it) && !conjunction.matches(it),
            4 * FIT_POINTS,
        );
        let label =
            match label(&conjunction, &Makeup::of(points, &replies, &others), self.has_baseline) {
                Label { is_attack: true, .. } if self.is_answered(&service, now - then) => {
                    if self.has_baseline { Label::ordinary() } else { Label::commonest() }
                }
                label => label,
            };
        Found { conjunction, label, rates, whole: None }
    }

    /// Whether a `service` answers about as many more flows as have `risen` to it. Unlike a match of
    /// single flows, this holds in a thin sample.
    fn is_answered(&self, service: &Conjunction, risen: f64) -> bool {
        let is_answer = |it: &Record| service.matches(&it.reversed()) && !is_reflex(it);
        let answers = self.crowds(Among::All, is_answer, FIT_POINTS);
        let [now, then] = answers.rates();
        let is_clear = if self.has_baseline {
            answers.significance() >= SIGNIFICANT
        } else {
            answers.points[0].len() >= LEAST_ANSWERS
        };
        is_clear && now - then >= ANSWERED * risen
    }

    pub(super) fn is_heavy(&self, found: &Found) -> bool {
        found.excess() >= LEAST_RATE && found.excess() * self.seconds >= LEAST_PACKETS
    }

    /// An attack need only be clear. Other traffic must be a large part of the link's.
    pub(super) fn is_worth_showing(&self, found: &Found) -> bool {
        let is_large = |unit: Unit| {
            let [after, before] = self
                .volumes(Among::Passing, |it| found.conjunction.matches(it), FIT_POINTS)
                .map(|it| sum(&it, unit));
            let link = if self.has_baseline { self.before } else { self.after };
            after - before >= LARGE * sum(&link.points(Among::Passing, |_| true, FIT_POINTS), unit)
        };
        let is_clear = !self.has_baseline || self.is_heavy(found);
        is_clear && (found.label.is_attack || is_large(Unit::Packets) || is_large(Unit::Bytes))
    }
}

/// The five-tuple with most of the excess, if there is one.
pub fn largest_flow(points: &[Point]) -> Option<Conjunction> {
    let mut flows = HashMap::<u64, (f64, &Record)>::default();
    points.iter().for_each(|it| {
        flows.entry(flow_hash(it.record)).or_insert((0.0, it.record)).0 += it.weight
    });
    let (weight, record) = flows.into_values().max_by(|a, b| a.0.total_cmp(&b.0))?;
    let value = |field: Field| Some((field, vec![[field.of(record)?; 2]]));
    let mut fields: std::collections::BTreeMap<_, _> =
        [Field::Proto, Field::Sport, Field::Dport].into_iter().filter_map(value).collect();
    let mut own = points.iter().filter(|it| flow_hash(it.record) == flow_hash(record));
    // A flow of nothing but SYNs, say, is a flood after all.
    if record.tcp_flags().is_some_and(|flags| flags & !(PSH | ACK) != 0)
        && own.all(|it| it.record.detail == record.detail)
    {
        fields.extend(value(Field::Flags));
    }
    (weight >= 0.6 * sum(points, Unit::Packets)).then(|| Conjunction {
        sources: vec![record.source()],
        fields,
        ..Conjunction::to(vec![record.destination()])
    })
}

/// Whether the flows of the surge are the same mix of packets as those before, and that is a mix.
pub fn is_like_before(crowds: &[Vec<Point>; 2]) -> bool {
    let mut shares = HashMap::<_, [f64; 2]>::default();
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
