//! From a victim's episodes to its patterns: which count, what traffic is good, and their conjunctions.

use std::rc::Rc;
use std::sync::Arc;

use super::timeline::{Episode, Timeline};
use super::traffic::{Bins, Entry, Traffic};
use super::vectors::{Classifier, Shape, Vector};
use super::{Baseline, QUIET, Surge};
use crate::explain::conjunction::Conjunction;
use crate::explain::draw::{HELD_OUT, Point, evenly, flow_hash};
use crate::explain::evidence::{Among, Judgement};
use crate::explain::fit::{Task, fit, narrowed};
use crate::explain::headers::Segment;
use crate::explain::label::ONE_FLOW;
use crate::explain::onset::LARGE;
use crate::explain::periods::Periods;
use crate::explain::{Case, LEAD, Verdict};
use crate::packet::{Record, USUAL_MTU};
use crate::query::{End, Field};
use crate::report::Unit;

/// A vector with less than this share of a victim's attack is not worth a rule. Random protocols
/// or flags hit each usual one by chance, and a rule against that would do harm.
const LEAST_VECTOR: f64 = 0.01;
/// The share of a victim's attack that its rules may give up to spare good traffic, which leaves
/// them over nine tenths, and the share of one vector.
const MOST_LOSS: f64 = 0.07;
const MOST_LOSS_OF_VECTOR: f64 = 0.25;
/// The points of each kind that a conjunction is fitted to. They show a share to half a percent.
const FIT_POINTS: usize = 10_000;
/// An answered flow with so many records is a conversation, and no challenge to a forged packet.
const CONVERSATION: u32 = 3;
/// A larger correction for the real flows among lone packets would be mostly noise.
const MOST_SINGLES_PER_PAIR: f64 = 3.0;

/// One pattern, before its figures are taken.
#[derive(Clone)]
pub struct Finding {
    pub conjunction: Conjunction,
    pub vector: Vector,
    pub judgement: Judgement,
    /// When it ran, within the span that was asked for and in all.
    pub waves: Periods,
    pub whole_time: Periods,
    /// The packets that it added.
    pub excess: f64,
    /// The number of equal flows that would be as concentrated.
    pub flows: f64,
    /// Whether it leaves the network, from the sources of its conjunction.
    pub is_outgoing: bool,
    /// Whether it is no attack, and too small to be news.
    pub is_minor: bool,
    /// For later fragments, the vector that their datagrams begin in.
    pub first_fragments: Option<Vector>,
    /// `None` if there is no traffic from before.
    pub baseline: Option<Arc<Baseline>>,
    /// The victim's packets during the surge that are surely no part of it.
    pub good_now: Rc<[Entry]>,
}

/// One vector's episode.
type Part<'t> = (&'t Timeline<'t>, Episode);

/// The episodes of one victim that are told as one: its attack, or else a single vector.
struct Group<'t> {
    case: &'t Case<'t>,
    traffic: &'t Traffic<'t>,
    classifier: &'t Classifier,
    earlier: &'t [Surge],
    parts: &'t [Part<'t>],
}

pub fn describe<'t>(
    case: &'t Case<'t>,
    traffic: &'t Traffic<'t>,
    classifier: &'t Classifier,
    episodes: Vec<Part<'t>>,
    earlier: &'t [Surge],
) -> Vec<Finding> {
    let (mut attacks, mut others): (Vec<_>, Vec<_>) =
        episodes.into_iter().partition(|it| it.1.judgement.verdict == Verdict::Attack);
    let all: f64 = attacks.iter().map(added_packets).sum();
    attacks.retain(|it| added_packets(it) >= LEAST_VECTOR * all);
    others.retain(|it| case.prior.is_review || is_large(case, traffic, it));
    let groups = [&attacks[..]].into_iter().chain(others.chunks(1));
    let mut findings: Vec<Finding> = groups
        .flat_map(|parts| Group { case, traffic, classifier, earlier, parts }.findings())
        .collect();
    findings.sort_by(|a, b| b.excess.total_cmp(&a.excess));
    findings
}

fn added_packets((timeline, episode): &Part) -> f64 {
    let comparison = timeline.compare(&episode.bins, &episode.reference);
    comparison.excess().max(0.0) * comparison.now.seconds
}

/// Whether a surge that is no attack is large enough to be news: a part of the link's traffic
/// before it, and half as large a part of that now.
fn is_large(case: &Case, traffic: &Traffic, (timeline, episode): &Part) -> bool {
    let comparison = timeline.compare(&episode.bins, &episode.reference);
    [Unit::Packets, Unit::Bytes].into_iter().any(|unit| {
        let rise = comparison.scaled_rise(Among::Own, |it| unit.pick(it.record.length.into(), 1.0));
        let link = |bins: &Bins| case.link.amount(&traffic.periods(bins), unit);
        let now = link(&episode.bins) / comparison.now.seconds;
        rise.lower()
            >= LARGE * (link(&episode.reference) / comparison.before.seconds).max(now / 2.0)
    })
}

/// About `FIT_POINTS` of the `entries` that are not held out, each weighted by a `factor`.
fn fit_points<'e>(
    entries: impl Iterator<Item = &'e Entry>,
    factor: impl Fn(&Entry) -> f64,
) -> Vec<Point<'e>> {
    let entries: Vec<&Entry> = entries.filter(|it| !it.is_held_out && factor(it) != 0.0).collect();
    let share = (FIT_POINTS as f64 / entries.len() as f64).min(1.0);
    let weight = |it: &Entry| factor(it) * it.weight / share / (1.0 - HELD_OUT);
    evenly(entries, share).map(|it| Point { record: &it.record, weight: weight(it) }).collect()
}

impl Group<'_> {
    fn findings(&self) -> Vec<Finding> {
        let bins = self.last_waves();
        let Some(&first) = bins.first() else { return Vec::new() };
        let is_good_now = |it: &&Entry| bins.contains(&it.bin) && self.is_surely_good(it);
        let good_now: Rc<[Entry]> =
            self.traffic.received.iter().filter(is_good_now).copied().collect();
        let shared = self.case.prior.baseline.clone().or_else(|| self.baseline(first, self.parts));
        let mut spare_loss = MOST_LOSS * self.parts.iter().map(added_packets).sum::<f64>();
        let finding = |part @ (timeline, episode): &Part| {
            let own: Bins = episode.bins.intersection(&bins).copied().collect();
            let is_asked = |bin: &usize| self.case.is_asked(&self.traffic.bins[*bin].span);
            let asked: Bins = own.iter().copied().filter(is_asked).collect();
            asked.first()?;
            // Another vector may be older than the sample, and this one still have a past.
            let baseline =
                shared.clone().or_else(|| self.baseline(*own.first()?, std::slice::from_ref(part)));
            let comparison = timeline.compare(&own, &episode.reference);
            let excess = comparison.excess().max(0.0) * comparison.now.seconds;
            let mut finding = Finding {
                conjunction: self.traffic.victims.clone(),
                vector: timeline.vector,
                judgement: episode.judgement.clone(),
                waves: self.traffic.periods(&asked),
                whole_time: self.traffic.periods(&own),
                excess,
                flows: comparison.effective_number(flow_hash),
                is_outgoing: false,
                is_minor: self.case.prior.is_review
                    && episode.judgement.verdict != Verdict::Attack
                    && !is_large(self.case, self.traffic, part),
                first_fragments: episode.first_fragments,
                baseline,
                good_now: good_now.clone(),
            };
            let sides = [(&comparison.now, 1.0), (&comparison.before, -1.0)].map(|(side, sign)| {
                fit_points(side.own.iter().copied(), |it| {
                    sign * self.part_in(episode, it) / side.seconds
                })
            });
            let points = sides.concat();
            let most_loss = (spare_loss / excess.max(1.0)).min(MOST_LOSS_OF_VECTOR);
            let (conjunction, loss) = self.conjunction(&finding, points, most_loss);
            spare_loss = (spare_loss - loss * excess).max(0.0);
            finding.is_outgoing = self.is_outgoing(&conjunction);
            Some(Finding { conjunction, ..finding })
        };
        self.parts.iter().filter_map(finding).collect()
    }

    /// The bins of all parts, back from the last to where the victim was left alone for long.
    fn last_waves(&self) -> Bins {
        let all: Bins = self.parts.iter().flat_map(|it| &it.1.bins).copied().collect();
        let (all, time) = (Vec::from_iter(all), |bin: &usize| &self.traffic.bins[*bin].span);
        let mut chains = all.chunk_by(|a, b| time(b).since - time(a).until < QUIET);
        chains.next_back().unwrap_or_default().iter().copied().collect()
    }

    /// The episode that `entry` is in the time and the vector of.
    fn episode_of(&self, entry: &Entry) -> Option<&Episode> {
        let mut running = self.parts.iter().filter(|it| it.1.bins.contains(&entry.bin)).peekable();
        let vector = running.peek().map(|_| self.classifier.vector(&entry.record))?;
        running.find(|it| it.0.vector == vector).map(|it| &it.1)
    }

    /// How far `entry` counts as the `episode`'s own traffic. In a flood of lone packets, a flow with
    /// two records counts against that, for the real flows that show only one.
    fn part_in(&self, episode: &Episode, entry: &Entry) -> f64 {
        match entry.flow.records {
            _ if episode.judgement.verdict == Verdict::Benign => 1.0,
            2 if episode.is_of_lone_packets() => {
                -entry.singles_per_pair().min(MOST_SINGLES_PER_PAIR)
            }
            3.. if episode.is_of_lone_packets() => 0.0,
            _ => (!self.is_surely_good(entry)).into(),
        }
    }

    /// Whether `entry` belongs to a flow that no flood of the group's kinds would have.
    fn is_surely_good(&self, entry: &Entry) -> bool {
        let Entry { flow, peer, record, .. } = entry;
        record.is(Record::PORTS)
            && (flow.is_connection()
                || (peer.is_answered && flow.records >= CONVERSATION)
                || (flow.is_lasting()
                    && self.episode_of(entry).is_none_or(Episode::is_of_lone_packets)))
    }

    /// The good traffic before the bin `first`, in which none of the `parts` ran.
    fn baseline(&self, first: usize, parts: &[Part]) -> Option<Arc<Baseline>> {
        let bins = &self.traffic.bins;
        let is_calm = |bin: usize| {
            let middle = bins.get(bin).map(|it| it.span.since.midpoint(it.span.until));
            !parts.iter().any(|it| it.1.bins.contains(&bin))
                && !middle.is_some_and(|it| self.case.prior.waves.contains(it))
        };
        let is_recent = |bin: &usize| bins[*bin].span.until > bins[first].span.since - LEAD;
        let calm: Bins = (0..first).filter(|&bin| is_calm(bin)).filter(is_recent).collect();
        // A wave may have begun late in the bin before it showed, and ended early in the one after.
        let is_clear = |&bin: &usize| is_calm(bin + 1) && is_calm(bin.wrapping_sub(1));
        let has_traffic = |set: &Bins| {
            set.iter().flat_map(|&bin| &bins[bin].span.parts).any(|it| it.epoch.packets > 0)
        };
        let chosen = [calm.iter().copied().filter(is_clear).collect(), calm]
            .into_iter()
            .find(has_traffic)?;
        let attacks = self.earlier.iter().flat_map(|it| &it.findings);
        let attacks = Vec::from_iter(attacks.filter(|it| it.judgement.verdict == Verdict::Attack));
        let is_good = |entry: &&Entry| {
            let time = bins[entry.bin].span.since;
            let has_it = |it: &&Finding| {
                it.whole_time.contains(time) && it.conjunction.matches(&entry.record)
            };
            chosen.contains(&entry.bin)
                && self.episode_of(entry).is_none()
                && !attacks.iter().any(has_it)
        };
        let periods = self.traffic.periods(&chosen);
        let span = periods.span(&self.case.history)?;
        Some(Arc::new(Baseline {
            periods,
            seconds: span.seconds(),
            epochs: span.parts.iter().map(|it| it.epoch).collect(),
            entries: self.traffic.received.iter().filter(is_good).copied().collect(),
            kept: chosen.iter().map(|&bin| bins[bin].kept).fold(1.0, f64::min),
        }))
    }

    /// The conjunction for a `finding` with this `excess`, and the share of that which it gives up.
    fn conjunction(
        &self,
        finding: &Finding,
        excess: Vec<Point>,
        most_loss: f64,
    ) -> (Conjunction, f64) {
        let (victims, vector) = (&self.traffic.victims, finding.vector);
        let mut fields = self.case.usable_fields(vector.service.proto);
        let is_too_long = |it: &Record| it.length > USUAL_MTU && !it.is(Record::FRAGMENT);
        let may_be_joined = vector.shape == Shape::Tcp(Segment::Ack)
            || excess.iter().any(|it| is_too_long(it.record));
        if may_be_joined && self.case.has_joined_packets {
            fields.retain(|&it| it != Field::Length);
        }
        if finding.judgement.verdict == Verdict::Benign {
            return (conversations(finding, victims, &excess, &fields), 0.0);
        }
        let past = finding.baseline.iter().flat_map(|it| &it.entries);
        let mut good = fit_points(past.clone(), |_| 1.0);
        good.extend(fit_points(finding.good_now.iter(), |_| 1.0));
        // A host with few new connections may have them all among the records that are held out.
        // To stop them is an outage, which is worse than a harm that is stated a little low.
        let is_handshake = |record: &Record| Segment::of(record).is_some_and(Segment::is_handshake);
        if !good.iter().any(|it| is_handshake(it.record)) {
            let rare = past.filter(|it| is_handshake(&it.record));
            good.extend(rare.map(|it| Point { record: &it.record, weight: it.weight }));
        }
        let most_loss = (finding.judgement.verdict == Verdict::Attack).then_some(most_loss);
        let format = self.case.inquiry.format;
        fit(&Task { vector, victims, excess, good, format, fields, most_loss })
    }

    /// Whether the sample has what the sources get, and nothing that the victims send.
    fn is_outgoing(&self, conjunction: &Conjunction) -> bool {
        let Conjunction { sources, dst, .. } = conjunction;
        let is_ours = |&net: &_| self.traffic.is_mirrored(End::Dst, net);
        match &sources[..] {
            [_] if conjunction.is_aimless() => true,
            [source] => {
                source.is_host() && is_ours(source) && !self.traffic.is_mirrored(End::Src, *dst)
            }
            _ => false,
        }
    }
}

/// The conjunction for a benign `finding`: its whole service, or its one flow.
fn conversations(
    finding: &Finding,
    victims: &Conjunction,
    excess: &[Point],
    fields: &[Field],
) -> Conjunction {
    let (mut conjunction, service) = (narrowed(victims, excess), finding.vector.service);
    let mut values = Vec::from_iter(service.port.map(|(field, port)| (field, u32::from(port))));
    let in_surge = Vec::from_iter(excess.iter().filter(|it| it.weight > 0.0).map(|it| it.record));
    if finding.flows < ONE_FLOW && !in_surge.is_empty() {
        // One flow has most of the packets, so it is the median by any order.
        let mut by_flow = in_surge;
        by_flow.sort_by_key(|it| flow_hash(it));
        let record = by_flow[by_flow.len() / 2];
        conjunction.sources = vec![record.source()];
        values.extend(
            [Field::Sport, Field::Dport].iter().filter_map(|&it| Some((it, it.of(record)?))),
        );
    }
    values.retain(|it| fields.contains(&it.0));
    values.extend(service.proto.map(|it| (Field::Proto, it.into())));
    conjunction.fields =
        values.into_iter().map(|(field, value)| (field, vec![[value; 2]])).collect();
    conjunction
}
