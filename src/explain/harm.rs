//! What the rules would cost the victim, as far as its past can tell.
//!
//! Harm is counted by service too, since a rule that hits 1% of the packets can still drop every
//! handshake. And it is counted for all rules together.

use std::collections::BTreeMap;

use super::conjunction::{Conjunction, is_wide};
use super::draw::{HELD_OUT, HashMap, Point};
use super::evidence::ports::DNS;
use super::figures::rounded;
use super::headers::Segment;
use super::label::protocol_name;
use super::surge::{Entry, Finding, Shape};
use super::text::percent;
use super::{Case, Remark, Verdict};
use crate::packet::{Record, UDP};
use crate::query::{Amounts, Coverage, Field, Sums};

/// The share of a victim's good packets from which a rule is held back, and from which it gets a caution.
const HARMFUL: f64 = 0.05;
const NOTABLE: f64 = 0.02;
/// The share of one service from which a rule gets a caution. Its users notice that much loss.
const NOTABLE_FOR_SERVICE: f64 = 0.05;
/// Good traffic with fewer records, and fewer packets a second, is not worth holding a rule back for.
const LEAST_HARMFUL_RECORDS: usize = 10;
const LEAST_HARMFUL_RATE: f64 = 5.0;
/// Fewer records or packets than these are strays, and get no caution.
const LEAST_RECORDS: usize = 2;
const LEAST_PACKETS: f64 = 3.0;
/// With fewer good records, a rule could hit a seventh of the victim's traffic and none of them.
const LEAST_KNOWN_RECORDS: usize = 20;
/// The past no longer stands for the present once a rule matches this many times more good traffic.
const OUTGROWN: f64 = 2.0;
/// When a rule is fitted, a service counts as having at least this share of the victim's packets,
/// and so many. Strays then do not pass for a whole service. Handshakes count however few they are.
const LEAST_SERVICE_SHARE: f64 = 0.02;
const LEAST_SERVICE_PACKETS: f64 = 400.0;
/// The services that the cautions name.
const MOST_NAMED: usize = 2;

/// A part of a victim's good traffic whose loss is an outage by itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
enum Usage {
    Handshakes,
    /// A protocol, and the lower of the two ports with its end.
    Port(u8, Field, u16),
    Protocol(u8),
}

impl Usage {
    fn of(record: &Record) -> Self {
        match record {
            _ if Segment::of(record).is_some_and(Segment::is_handshake) => Self::Handshakes,
            _ if !record.is(Record::PORTS) => Self::Protocol(record.proto),
            _ if record.sport < record.dport => {
                Self::Port(record.proto, Field::Sport, record.sport)
            }
            _ => Self::Port(record.proto, Field::Dport, record.dport),
        }
    }

    fn name(self) -> String {
        match self {
            Self::Handshakes => "new TCP connections".to_owned(),
            Self::Port(UDP, Field::Sport, DNS) => "DNS answers".to_owned(),
            Self::Port(proto, field, port) => {
                let way = if field == Field::Sport { "from" } else { "to" };
                format!("{} packets {way} port {port}", protocol_name(proto))
            }
            Self::Protocol(proto) => format!("{} packets", protocol_name(proto)),
        }
    }
}

/// The share of its service that each of the `good` points is. Their weights are packets.
pub fn service_shares(good: &[Point]) -> Vec<f64> {
    let mut totals = HashMap::<Usage, f64>::default();
    good.iter().for_each(|it| *totals.entry(Usage::of(it.record)).or_default() += it.weight);
    let least = LEAST_SERVICE_PACKETS.max(LEAST_SERVICE_SHARE * totals.values().sum::<f64>());
    let total = |usage| totals[&usage].max(if usage == Usage::Handshakes { 0.0 } else { least });
    good.iter().map(|it| it.weight / total(Usage::of(it.record))).collect()
}

/// Some good traffic, and the part of it that rules match.
#[derive(Default, Clone, Copy)]
struct Hits {
    all: f64,
    packets: f64,
    records: usize,
}

impl Hits {
    fn of<'e>(entries: impl Iterator<Item = &'e Entry>, rules: &[&Conjunction]) -> Self {
        entries.fold(Self::default(), |hits, entry| hits.with(entry, rules))
    }

    fn with(self, entry: &Entry, rules: &[&Conjunction]) -> Self {
        let is_hit = rules.iter().any(|it| it.matches(&entry.record));
        Self {
            all: self.all + entry.weight,
            packets: self.packets + if is_hit { entry.weight } else { 0.0 },
            records: self.records + usize::from(is_hit),
        }
    }

    fn share(self) -> f64 {
        self.packets / self.all.max(1e-9)
    }

    fn reaches(self, share: f64) -> bool {
        self.share() >= share && self.records >= LEAST_RECORDS && self.packets >= LEAST_PACKETS
    }
}

/// The fields of a pattern that are about its rule.
pub struct Harm {
    pub before: Option<Amounts>,
    pub share: Option<f64>,
    pub share_of_new_connections: Option<f64>,
    pub is_harmful: bool,
    pub has_rule: bool,
    pub cautions: Vec<Remark>,
}

/// One finding's victim, before the surge.
struct Past<'f> {
    finding: &'f Finding,
    good: Vec<&'f Entry>,
    seconds: f64,
}

/// The harm of each finding. Rules are given in their order, while all together do little harm.
pub fn assess(case: &Case, findings: &[Finding]) -> Vec<Harm> {
    let pasts: Vec<Past> = findings.iter().map(Past::of).collect();
    let (mut rules, mut harms) = (Vec::new(), Vec::new());
    for past in &pasts {
        let Finding { conjunction, judgement, .. } = past.finding;
        let is_harmful = past.is_harmed_by(&[&rules[..], &[conjunction]].concat());
        let is_fit = judgement.verdict == Verdict::Attack && !is_harmful && has_target(conjunction);
        let has_rule = is_fit || case.inquiry.wants_all_rules;
        rules.extend(has_rule.then_some(conjunction));
        harms.push((is_harmful, has_rule));
    }
    let harm = |(past, (is_harmful, has_rule)): (&Past, (bool, bool))| {
        let own = [&past.finding.conjunction];
        let unknown = past.why_unknown();
        let is_syn = |it: &&Entry| Segment::of(&it.record) == Some(Segment::Syn);
        let openings = Hits::of(past.held_out().filter(is_syn), &own);
        Harm {
            before: past.matched(),
            share: unknown.is_none().then(|| rounded(Hits::of(past.held_out(), &own).share())),
            share_of_new_connections: (openings.records > 0).then(|| rounded(openings.share())),
            is_harmful,
            has_rule,
            cautions: unknown.into_iter().chain(past.cautions(&rules, is_harmful)).collect(),
        }
    };
    pasts.iter().zip(harms).map(harm).collect()
}

/// A rule for most of the Internet needs a source that narrows it.
fn has_target(conjunction: &Conjunction) -> bool {
    let sources = &conjunction.sources;
    !conjunction.is_aimless() || !(sources.is_empty() || sources.iter().copied().any(is_wide))
}

impl<'f> Past<'f> {
    fn of(finding: &'f Finding) -> Self {
        let entries = finding.baseline.iter().flat_map(|it| &it.entries);
        Self {
            finding,
            good: entries.filter(|it| finding.conjunction.concerns(&it.record)).collect(),
            seconds: finding.baseline.as_ref().map_or(0.0, |it| it.seconds).max(1e-9),
        }
    }

    fn held_out(&self) -> impl Iterator<Item = &'f Entry> {
        self.good.iter().copied().filter(|it| it.is_held_out)
    }

    /// What the finding's conjunction matched, per second.
    fn matched(&self) -> Option<Amounts> {
        let (baseline, mut sums) = (self.finding.baseline.as_ref()?, Sums::default());
        for entry in self.held_out().filter(|it| self.finding.conjunction.matches(&it.record)) {
            sums.add_at(entry.record.length, HELD_OUT / entry.weight);
        }
        let coverage = Coverage::of(&baseline.epochs, HELD_OUT * baseline.kept);
        Some(sums.amounts(&coverage).per_second(self.seconds))
    }

    fn is_harmed_by(&self, rules: &[&Conjunction]) -> bool {
        let (hits, own) = (Hits::of(self.held_out(), rules), [&self.finding.conjunction]);
        let is_much = hits.records >= LEAST_HARMFUL_RECORDS
            || hits.packets / HELD_OUT >= LEAST_HARMFUL_RATE * self.seconds;
        hits.share() >= HARMFUL && is_much && Hits::of(self.held_out(), &own).records > 0
    }

    /// Why the past does not tell what the rule would drop, if it does not.
    fn why_unknown(&self) -> Option<Remark> {
        let Finding { conjunction, baseline, good_now, whole_time, judgement, .. } = self.finding;
        let before = Hits::of(self.good.iter().copied(), &[conjunction]);
        let now =
            Hits::of(good_now.iter().filter(|it| conjunction.concerns(&it.record)), &[conjunction]);
        let nanos: i64 = whole_time.0.iter().map(|it| it.end - it.start).sum();
        let has_outgrown = now.reaches(NOTABLE)
            && now.records >= LEAST_HARMFUL_RECORDS
            && now.packets / (nanos as f64 / 1e9) > OUTGROWN * before.packets / self.seconds;
        let (code, cause) = match () {
            _ if baseline.is_none() => ("no_baseline", "there is no traffic from before"),
            _ if self.good.len() < LEAST_KNOWN_RECORDS
                && before.records < LEAST_HARMFUL_RECORDS =>
            {
                ("silent_before", "the sample has next to no traffic to this host from before")
            }
            _ if judgement.verdict == Verdict::Unclear => {
                ("may_be_good", "the surge itself may be good traffic")
            }
            _ if has_outgrown || judgement.verdict == Verdict::Benign => {
                ("good_traffic_rose", "good traffic that it matches rose too")
            }
            _ => return None,
        };
        Some(Remark::new(code, format!("What the rule would break is unknown, since {cause}.")))
    }

    /// What the finding's rule would break, together with the other `rules`.
    fn cautions(&self, rules: &[&Conjunction], is_harmful: bool) -> Vec<Remark> {
        let own = &self.finding.conjunction;
        let (together, mut cautions) = ([rules, &[own]].concat(), Vec::new());
        if !has_target(own) {
            cautions.push(Remark::new("no_target", "The rule has no one victim or source."));
        }
        let mut services = BTreeMap::<Usage, [Hits; 2]>::new();
        for entry in &self.good {
            let [all, alone] = services.entry(Usage::of(&entry.record)).or_default();
            (*all, *alone) = (all.with(entry, &together), alone.with(entry, &[own]));
        }
        let drops = |[all, alone]: [Hits; 2], what: &str| {
            let who = if all.records > alone.records { "The rules together" } else { "The rule" };
            format!("{who} would drop {} of this host's {what}.", percent(all.share()))
        };
        let overall @ [all, alone] =
            [&together[..], &[own]].map(|it| Hits::of(self.held_out(), it));
        if is_harmful || (all.reaches(NOTABLE) && alone.records > 0) {
            cautions.push(Remark::new("drops_good_traffic", drops(overall, "good traffic")));
        }
        let mut broken = Vec::from_iter(services);
        broken.retain(|(_, [all, alone])| all.reaches(NOTABLE_FOR_SERVICE) && alone.records > 0);
        broken.sort_by(|a, b| b.1[0].packets.total_cmp(&a.1[0].packets));
        broken.sort_by_key(|it| it.0 != Usage::Handshakes);
        if broken.first().is_none_or(|it| it.0 != Usage::Handshakes) && self.stops_all_handshakes()
        {
            let text = "The rule would stop new TCP connections to a port that is in use.";
            cautions.push(Remark::new("stops_connections", text));
        }
        for (usage, hits) in broken.into_iter().take(MOST_NAMED) {
            let code =
                if usage == Usage::Handshakes { "stops_connections" } else { "breaks_service" };
            cautions.push(Remark::new(code, drops(hits, &usage.name())));
        }
        cautions
    }

    /// Whether the rule matches any handshake of a service in use. A thin sample may have none of them.
    fn stops_all_handshakes(&self) -> bool {
        let Finding { conjunction, vector, .. } = self.finding;
        let mut service = conjunction.service();
        let in_use = Hits::of(self.good.iter().copied(), &[&service]).reaches(0.0);
        service
            .fields
            .extend(conjunction.fields.get(&Field::Flags).map(|it| (Field::Flags, it.clone())));
        matches!(vector.shape, Shape::Tcp(it) if it.is_handshake())
            && in_use
            && service == *conjunction
    }
}
