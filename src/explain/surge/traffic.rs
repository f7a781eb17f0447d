//! A victim's traffic in both directions, in bins of time.

use std::cell::RefCell;
use std::collections::BTreeSet;

use crate::explain::Case;
use crate::explain::conjunction::{Conjunction, is_wide};
use crate::explain::draw::{
    HashMap, Purpose, flow_hash, is_held_out, least_chance, pair_hash, uniform,
};
use crate::explain::headers::{Segment, is_automatic_reply};
use crate::explain::periods::Periods;
use crate::packet::{Net, Record};
use crate::query::{End, Outcome, Span};

/// At most so many records of each direction are kept. That tells a share to a few tenths of a
/// percent, and bounds the time that a victim takes.
const MOST_ENTRIES: usize = 64_000;
/// Longer times get bins of several epochs.
const MOST_BINS: i64 = 4096;
/// The longest prefixes that are routed on their own. Their hosts leave by the same links.
const NEIGHBOURHOOD: [u8; 2] = [24, 48];
/// Traffic within a prefix of this length may be internal, and says nothing of the way out.
const SITE: [u8; 2] = [16, 48];
/// So many records show that a direction is mirrored, and are no strays or forgeries.
const LEAST_MIRRORED: usize = 10;
/// A flow with so many records is no chance meeting of a flood's random ports.
const LASTING: u32 = 8;
/// The packets of the shortest real flow. In a thin sample, shorter flows look most like lone packets.
const SHORTEST_FLOW: f64 = 3.0;

/// What the sample holds of one five-tuple.
#[derive(Debug, Clone, Copy, Default)]
pub struct Flow {
    pub records: u32,
    /// A bit for each kind of [`Segment`].
    segments: u8,
}

impl Flow {
    pub fn is_lasting(self) -> bool {
        self.records >= LASTING
    }

    /// Whether it goes through several steps of a TCP connection, and has no impossible ones.
    pub fn is_connection(self) -> bool {
        let has = |segment: Segment| self.segments & 1 << segment as u8 != 0;
        let is_established = [Segment::Ack, Segment::Push, Segment::Fin].into_iter().any(has);
        self.segments.count_ones() > 1 && is_established && !has(Segment::Impossible)
    }
}

/// What the sample holds of one source's traffic to one victim, in one protocol.
#[derive(Debug, Clone, Copy, Default)]
pub struct Peer {
    pub records: u32,
    /// Whether the victim sent anything back but automatic replies.
    pub is_answered: bool,
}

/// A record, with what the rest of the sample says of it.
#[derive(Debug, Clone, Copy)]
pub struct Entry {
    pub record: Record,
    pub bin: usize,
    /// The packets that it stands for.
    pub weight: f64,
    /// The lowest chance that another packet of its time had of being sampled.
    pub least_chance: f64,
    pub is_held_out: bool,
    /// Whether it passes the inquiry's filter, and belongs to no surge that is already explained.
    pub is_open: bool,
    pub flow: Flow,
    pub peer: Peer,
}

impl Entry {
    /// How many records of real flows are alone in the sample for each like this one that has just
    /// one companion. At a chance p and with k packets to a flow, that is (1 − p) / ((k − 1)·p).
    pub fn singles_per_pair(&self) -> f64 {
        (1.0 - self.least_chance) / ((SHORTEST_FLOW - 1.0) * self.least_chance)
    }
}

/// A stretch of time.
pub struct Bin<'a> {
    pub span: Span<'a>,
    pub seconds: f64,
    /// The share of the victim's records in it that are kept as entries.
    pub kept: f64,
    /// The lowest chance that a packet to the victim had of becoming an entry.
    pub chance: f64,
}

/// The numbers of some bins.
pub type Bins = BTreeSet<usize>;

pub struct Traffic<'a> {
    pub victims: Conjunction,
    pub bins: Vec<Bin<'a>>,
    /// What the victims got, and what they sent, in order of the bins.
    pub received: Vec<Entry>,
    pub sent: Vec<Entry>,
    /// The results of [`Traffic::is_mirrored`], each of which may take a pass over the sample.
    mirrored: RefCell<HashMap<(bool, Net), bool>>,
}

/// A bounded random choice of records, in which each bin has a quota.
struct Reservoir {
    /// Each with its rank. Those below the quota stay.
    entries: Vec<(f64, Entry)>,
    quota: f64,
    /// For each bin, its records for each unit of the quota.
    demands: Vec<f64>,
}

impl Reservoir {
    fn new() -> Self {
        Self { entries: Vec::new(), quota: MOST_ENTRIES as f64, demands: Vec::new() }
    }

    /// Offers the `wanted` records of the next bin, which gets so many `quotas`.
    fn offer(&mut self, span: &Span, quotas: f64, mut wanted: impl FnMut(&Record) -> bool) {
        let mut places = Vec::new();
        for part in &span.parts {
            let own = part.records.iter().enumerate().filter(|it| wanted(it.1));
            places.extend(own.map(|(index, _)| (part, index)));
        }
        let (bin, demand) = (self.demands.len(), places.len() as f64 / quotas);
        let least_chance = least_chance(&span.parts);
        self.demands.push(demand);
        for (part, index) in places {
            let rank = demand * uniform(part, index, Purpose::Thin);
            if rank < self.quota {
                let entry = Entry {
                    record: part.records[index],
                    bin,
                    weight: 0.0,
                    least_chance,
                    is_held_out: is_held_out(part, index),
                    is_open: true,
                    flow: Flow::default(),
                    peer: Peer::default(),
                };
                self.entries.push((rank, entry));
            }
        }
        while self.entries.len() > MOST_ENTRIES {
            self.quota /= 2.0;
            self.entries.retain(|it| it.0 < self.quota);
        }
    }

    fn kept(&self, bin: usize) -> f64 {
        (self.quota / self.demands[bin]).min(1.0)
    }

    fn weighted(&self) -> Vec<Entry> {
        let weight = |it: &Entry| 1.0 / f64::from(it.record.chance) / self.kept(it.bin);
        self.entries.iter().map(|(_, it)| Entry { weight: weight(it), ..*it }).collect()
    }
}

impl<'a> Traffic<'a> {
    /// The traffic of `victims` in `window`. Half of the entries go to the times that are
    /// `of_interest`. `is_open` is given each record and its time.
    pub fn gather(
        case: &Case,
        victims: Conjunction,
        window: &Span<'a>,
        of_interest: impl Fn(&Span) -> bool,
        is_open: impl Fn(&Record, i64) -> bool,
    ) -> Outcome<Self> {
        let epochs_per_bin = (window.until - window.since) / case.planned / MOST_BINS + 1;
        let spans = window.back_from_end(epochs_per_bin * case.planned, case.planned);
        let favour = spans.len() as f64 / spans.iter().filter(|it| of_interest(it)).count() as f64;
        let (mut received, mut sent) = (Reservoir::new(), Reservoir::new());
        let mut lookup = case.context.names.lookup();
        for span in &spans {
            let quotas = if of_interest(span) { favour } else { 1.0 };
            received.offer(span, quotas, |it| {
                victims.is_to(it)
                    && (!case.hides_the_rest() || case.matcher.passes(it, &mut lookup))
            });
            sent.offer(span, quotas, |it| victims.is_from_victim(it));
        }
        case.context.check_time()?;
        let bin = |(number, span): (usize, Span<'a>)| {
            let kept = received.kept(number);
            Bin { seconds: span.seconds(), kept, chance: kept * least_chance(&span.parts), span }
        };
        let mut traffic = Self {
            victims,
            bins: spans.into_iter().enumerate().map(bin).collect(),
            received: received.weighted(),
            sent: sent.weighted(),
            mirrored: RefCell::default(),
        };
        for entry in &mut traffic.received {
            entry.is_open = case.matcher.passes(&entry.record, &mut lookup)
                && is_open(&entry.record, traffic.bins[entry.bin].span.since);
        }
        traffic.follow_flows();
        case.context.check_time().map(|()| traffic)
    }

    /// The time that `bins` cover. Neighbouring bins are one period, even with a gap between them.
    pub fn periods(&self, bins: &Bins) -> Periods {
        let time =
            |run: &[usize]| self.bins[run[0]].span.since..self.bins[run[run.len() - 1]].span.until;
        Periods::new(Vec::from_iter(bins.iter().copied()).chunk_by(|a, b| a + 1 == *b).map(time))
    }

    fn records(&self) -> impl Iterator<Item = &'a Record> {
        self.bins.iter().flat_map(|it| it.span.records())
    }

    /// Looks up the flow and the peer of each entry in all of the sample. Among the entries alone,
    /// most flows would seem to have one packet.
    fn follow_flows(&mut self) {
        let own = || self.received.iter().map(|it| &it.record);
        let mut flows: HashMap<u64, Flow> =
            own().map(|it| (flow_hash(it), Flow::default())).collect();
        let mut peers: HashMap<u64, Peer> =
            own().map(|it| (pair_hash(it), Peer::default())).collect();
        self.records().for_each(|record| {
            if self.victims.is_to(record)
                && let Some(peer) = peers.get_mut(&pair_hash(record))
            {
                peer.records += 1;
                if let Some(flow) = flows.get_mut(&flow_hash(record)) {
                    flow.records += 1;
                    flow.segments |= Segment::of(record).map_or(0, |it| 1 << it as u8);
                }
            }
            if self.victims.is_from_victim(record)
                && !is_automatic_reply(record)
                && let Some(peer) = peers.get_mut(&pair_hash(&record.reversed()))
            {
                peer.is_answered = true;
            }
        });
        for entry in &mut self.received {
            entry.flow = flows[&flow_hash(&entry.record)];
            entry.peer = peers[&pair_hash(&entry.record)];
        }
    }

    /// Whether the sample has packets between `net` and other sites that have `net` at this `end`.
    pub fn is_mirrored(&self, end: End, net: Net) -> bool {
        let look = || {
            let site = net.widened_by_family(SITE);
            let other = if end == End::Src { End::Dst } else { End::Src };
            let crosses = |it: &&Record| net.holds(end.of(it)) && !site.holds(other.of(it));
            !is_wide(net) && self.records().filter(crosses).nth(LEAST_MIRRORED - 1).is_some()
        };
        *self.mirrored.borrow_mut().entry((end == End::Src, net)).or_insert_with(look)
    }

    /// Whether the sample has what `host` or its neighbours send.
    pub fn shows_packets_from(&self, host: Net) -> bool {
        self.is_mirrored(End::Src, host.widened_by_family(NEIGHBOURHOOD))
    }
}
