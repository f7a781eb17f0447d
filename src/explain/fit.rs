//! Grows one conjunction for the excess at one victim.
//!
//! It first takes the conditions that say what the packets are, such as the protocol. Then it adds
//! each condition that spares good traffic and loses next to none of the excess. Only while much
//! good traffic is still hit does it give up a part of the excess, which then gets its own pattern.

use super::clients::{Clients, FIRST_UNPRIVILEGED};
use super::conjunction::{Conjunction, MOST_PREFIXES, Values, all_but, is_among, is_from, is_wide};
use super::pool::Point;
use super::ranges::{Histogram, Mass};
use super::rules::Format;
use super::victim::Excess;
use crate::packet::{ICMP, ICMPV6, Net, Record, TCP, UDP};
use crate::query::{End, Field};

/// The share of the excess that a condition may lose for nothing.
const FREE_LOSS: f64 = 0.005;
/// The share of the victim's good packets above which the excess is split.
const TOLERATED_HARM: f64 = 0.015;
/// If no protocol has this share of the excess, they are drawn at random.
const SCATTERED: f64 = 0.08;
const MOST_STEPS: usize = 12;
/// The bit of the source among those of the fields.
const SOURCE: u16 = 1 << 15;

struct Sample<'a> {
    record: &'a Record,
    mass: Mass,
    /// A bit for each condition that it fails.
    fails: u16,
    /// The bits of the ports in which it is a good client. Conditions on those only scale its harm.
    client: u16,
}

#[derive(Clone)]
enum Condition {
    Field(Field, Values),
    Sources(Vec<Net>),
}

impl Condition {
    fn terms(&self) -> usize {
        match self {
            Self::Field(_, values) => values.len(),
            Self::Sources(nets) => nets.len(),
        }
    }
}

pub struct Fit<'a> {
    samples: Vec<Sample<'a>>,
    /// For each field that may be used, its values in order, each with the place of its sample.
    orders: Vec<(Field, Vec<(u32, u32)>)>,
    /// At the source port and at the destination port, each with the share that is still matched.
    clients: [(Field, Clients, f64); 2],
    conjunction: Conjunction,
    format: Option<Format>,
}

fn bit(field: Field) -> u16 {
    1 << field as u16
}

impl<'a> Fit<'a> {
    /// `excess` has the points to the `victims` from the surge, and with negative weights those from
    /// before. `good` is all their traffic from before.
    pub fn new(
        victims: Conjunction,
        excess: &[Point<'a>],
        good: &[Point<'a>],
        format: Option<Format>,
    ) -> Self {
        let fields =
            Field::ALL.iter().filter(|&&field| format.is_none_or(|it| it.can_express(field)));
        let all_good: f64 = good.iter().map(|it| it.weight).sum();
        // The victim's other traffic may have fallen meanwhile.
        let risen = excess.iter().map(|it| it.weight.max(0.0)).sum::<f64>();
        let all = excess.iter().map(|it| it.weight).sum::<f64>().max(0.05 * risen).max(1e-9);
        let of_excess = |&Point { record, weight }| {
            let mass = Mass {
                excess: weight / all,
                variance: (weight / all).powi(2),
                points: (weight > 0.0).into(),
                harm: 0.0,
            };
            Sample { record, mass, fails: 0, client: 0 }
        };
        let clients = [
            (Field::Sport, Clients::among(good, |it| [it.sport, it.dport]), 1.0),
            (Field::Dport, Clients::among(good, |it| [it.dport, it.sport]), 1.0),
        ];
        let of_good = |(place, &Point { record, weight }): (usize, _)| {
            let client = clients.iter().filter(|it| it.1.are[place]).map(|it| bit(it.0)).sum();
            Sample {
                record,
                mass: Mass { harm: weight / all_good, ..Mass::default() },
                fails: 0,
                client,
            }
        };
        let samples: Vec<Sample> =
            excess.iter().map(of_excess).chain(good.iter().enumerate().map(of_good)).collect();
        let order = |&field: &Field| {
            let mut order: Vec<_> = (0..)
                .zip(&samples)
                .filter_map(|(place, it)| Some((field.of(it.record)?, place)))
                .collect();
            order.sort_unstable();
            (field, order)
        };
        Self { orders: fields.map(order).collect(), samples, clients, conjunction: victims, format }
    }

    /// What is left of `sample` by all conditions but those in `ignored`.
    fn left_of(&self, sample: &Sample, ignored: u16) -> Option<Mass> {
        let scales = self.clients.iter().filter(|it| sample.client & !ignored & bit(it.0) != 0);
        (sample.fails & !ignored == 0).then(|| Mass {
            harm: scales.fold(sample.mass.harm, |harm, it| harm * it.2),
            ..sample.mass
        })
    }

    fn sum(&self, ignored: u16, is_wanted: impl Fn(&Sample) -> bool) -> Mass {
        let mut mass = Mass::default();
        self.samples
            .iter()
            .filter(|it| is_wanted(it))
            .filter_map(|it| self.left_of(it, ignored))
            .for_each(|it| mass += it);
        mass
    }

    fn mass(&self, ignored: u16) -> Mass {
        self.sum(ignored, |_| true)
    }

    /// That of the samples which pass all other conditions, without the clients.
    fn histogram(&self, field: Field) -> Histogram {
        let (mut bars, order) =
            (Vec::<(u32, Mass)>::new(), self.orders.iter().filter(|it| it.0 == field));
        for &(value, place) in order.flat_map(|it| &it.1) {
            let sample = &self.samples[place as usize];
            match (
                self.left_of(sample, bit(field)).filter(|_| sample.client & bit(field) == 0),
                bars.last_mut(),
            ) {
                (None, _) => {}
                (Some(mass), Some(last)) if last.0 == value => last.1 += mass,
                (Some(mass), _) => bars.push((value, mass)),
            }
        }
        Histogram(bars)
    }

    fn apply(&mut self, condition: Condition) {
        let own = match &condition {
            Condition::Field(field, _) => bit(*field),
            Condition::Sources(_) => SOURCE,
        };
        for sample in self.samples.iter_mut().filter(|it| it.client & own == 0) {
            let passes = match &condition {
                Condition::Field(field, values) => is_among(field.of(sample.record), values),
                Condition::Sources(nets) => is_from(nets, sample.record),
            };
            sample.fails = if passes { sample.fails & !own } else { sample.fails | own };
        }
        match condition {
            Condition::Field(field, values) => {
                self.clients
                    .iter_mut()
                    .filter(|it| it.0 == field)
                    .for_each(|it| it.2 = it.1.share(&values));
                self.conjunction.fields.insert(field, values);
            }
            Condition::Sources(nets) => self.conjunction.sources = nets,
        }
    }

    /// Takes the commonest value of `field`, if it has this `share` of the excess.
    fn settle(&mut self, field: Field, share: f64) -> Option<u32> {
        let (value, mass) = self.histogram(field).commonest()?;
        // Later fragments have no ports, and say nothing against one.
        let all = if field == Field::Sport { self.histogram(field).total() } else { self.mass(0) };
        // The rest may be only the noise of the good traffic.
        let rest = all.excess - mass.excess - 2.0 * (all.variance - mass.variance).max(0.0).sqrt();
        let is_enough = mass.excess >= share * (mass.excess + rest.max(0.0))
            && mass.excess > 3.0 * mass.variance.sqrt();
        (is_enough || share == 0.0)
            .then(|| self.apply(Condition::Field(field, vec![[value; 2]])))?;
        Some(value)
    }

    /// Takes the source ports of a reflection from many services, of which none stands out. A range
    /// would hold the services between them too.
    fn settle_reflectors(&mut self) -> bool {
        let histogram = self.histogram(Field::Sport);
        let all = histogram.total().excess;
        let ports = histogram.common(0.03 * all);
        let is_enough = all > 0.0 && histogram.mass(&ports).excess >= (1.0 - FREE_LOSS) * all;
        is_enough.then(|| self.apply(Condition::Field(Field::Sport, ports))).is_some()
    }

    /// What the packets are. Among a `few_flows`, a port that some share says nothing.
    fn describe(&mut self, few_flows: bool) {
        if self.conjunction.is_aimless() {
            let source = self.excess(End::Src).narrowed(Net::all(self.conjunction.dst.is_ipv6));
            (!is_wide(source)).then(|| self.apply(Condition::Sources(vec![source])));
        }
        let protocols = self.histogram(Field::Proto);
        if protocols.commonest().is_some_and(|it| it.1.excess < SCATTERED * self.mass(0).excess) {
            let is_usual = |&proto: &u8| [ICMP, TCP, UDP, ICMPV6].contains(&proto);
            let is_used = |proto: u8| protocols.harmful().any(|it| it == u32::from(proto));
            let spared = (0..=u8::MAX).filter(|proto| is_usual(proto) || is_used(*proto));
            return self.apply(Condition::Field(
                Field::Proto,
                all_but(Field::Proto, spared.map(u32::from)),
            ));
        }
        let is_tcp = self.settle(Field::Proto, 0.0) == Some(TCP.into());
        self.settle(Field::Flags, 0.3);
        self.settle(Field::IcmpType, 0.3);
        let has_port = match is_tcp || few_flows {
            true => self.settle(Field::Sport, 0.9).is_some(),
            false => self.settle(Field::Sport, 0.15).is_some() || self.settle_reflectors(),
        };
        let fragments = self.histogram(Field::Fragment).mass(&vec![[1, 1]]).excess;
        if !has_port
            && self.conjunction.fields.len() == 1
            && fragments >= 0.5 * self.mass(0).excess
            && fragments > 0.0
        {
            self.apply(Condition::Field(Field::Fragment, vec![[1, 1]]));
        }
        self.settle(Field::Dport, 0.98);
        self.settle(Field::Length, 0.998);
        self.spare_services();
    }

    /// A flood between random ports need not cost the victim a service that it seldom uses.
    fn spare_services(&mut self) {
        let (ports, high) =
            ([Field::Sport, Field::Dport], vec![[FIRST_UNPRIVILEGED.into(), u16::MAX.into()]]);
        let is_free = ports.iter().all(|it| !self.conjunction.fields.contains_key(it));
        for field in ports.into_iter().filter(|_| is_free) {
            let (now, then) = (self.mass(0), self.histogram(field).mass(&high));
            let noise = (now.variance - then.variance).max(0.0).sqrt();
            if now.excess - then.excess
                <= FREE_LOSS * now.excess + (2.0 * noise).min(0.15 * now.excess)
                && now.excess > 0.0
            {
                self.apply(Condition::Field(field, high.clone()));
            }
        }
    }

    /// Each condition that could be tried next, with the mass that it would leave.
    fn moves(&self) -> Vec<(Condition, Mass)> {
        let mut moves = Vec::new();
        let has_protocol = self.conjunction.only(Field::Proto).is_some();
        let is_open = |field: Field| {
            self.conjunction.only(field).is_none() && (has_protocol || field > Field::IcmpType)
        };
        for &(field, _) in self.orders.iter().filter(|it| is_open(it.0)) {
            let histogram = self.histogram(field);
            let is_usable = |values: &Values| field != Field::Fragment || values.len() == 1;
            let mut candidates: Vec<Values> =
                histogram.candidates(field).into_iter().filter(is_usable).collect();
            // FlowSpec cannot say which sets of flags to leave out.
            if field == Field::Flags
                && histogram.0.len() > 16
                && self.format != Some(Format::Flowspec)
            {
                candidates.extend(
                    histogram.harmful().next().map(|_| all_but(field, histogram.harmful())),
                );
            }
            let clients = self.clients.iter().find(|it| it.0 == field).map(|it| &it.1);
            let lower =
                clients.iter().flat_map(|clients| candidates.iter().map(|it| clients.below(it)));
            candidates.extend(lower.filter(|it| !it.is_empty()).collect::<Vec<_>>());
            let of_clients = self.sum(bit(field), |it| it.client & bit(field) != 0).harm;
            for values in candidates {
                let mut mass = histogram.mass(&values);
                mass.harm += clients.map_or(0.0, |it| of_clients * it.share(&values));
                moves.push((Condition::Field(field, values), mass));
            }
        }
        for nets in self.sources() {
            let mass = self.sum(0, |it| is_from(&nets, it.record));
            moves.push((Condition::Sources(nets), mass));
        }
        moves
    }

    /// The prefix that the excess comes from, and if they are few, the parts of it that send any.
    fn sources(&self) -> Vec<Vec<Net>> {
        let Conjunction { victims, dst, sources, .. } = &self.conjunction;
        if !sources.is_empty() {
            return Vec::new();
        }
        let excess = self.excess(End::Src);
        let around = excess.narrowed(Net::all(dst.is_ipv6));
        let parts = excess.clusters(around);
        let are_few = parts.len() > 1 && victims.len() + parts.len() <= MOST_PREFIXES;
        let is_usable =
            are_few && !self.conjunction.is_aimless() && !parts.iter().copied().any(is_wide);
        [vec![around]].into_iter().chain(is_usable.then_some(parts)).collect()
    }

    fn excess(&self, end: End) -> Excess {
        let matching = self.samples.iter().filter(|it| it.fails == 0 && it.mass.variance > 0.0);
        Excess::new(matching.map(|it| Point { record: it.record, weight: it.mass.excess }), end)
    }

    /// With whether it gives up a part of the excess.
    fn best_move(&self) -> Option<(Condition, bool)> {
        let (now, moves) = (self.mass(0), self.moves());
        let spared = |then: &Mass| now.harm - then.harm;
        let lost = |then: &Mass| (now.excess - then.excess) / now.excess;
        // Each further range, and a field that an attacker changes at will, must earn its place.
        let plainness = |condition: &Condition| match condition {
            Condition::Field(Field::Flags, _) => 0.9,
            Condition::Field(field, values) if *field <= Field::Length => {
                0.9_f64.powi(values.len() as i32)
            }
            Condition::Field(_, values) => 0.7 * 0.9_f64.powi(values.len() as i32),
            Condition::Sources(nets) => 0.7 * 0.9_f64.powi(nets.len() as i32 - 1),
        };
        let free = |(condition, then): &(Condition, Mass)| {
            let noise = (now.variance - then.variance).max(0.0).sqrt() / now.excess;
            let least = if condition.terms() > 1 { 0.001 } else { 0.0001 };
            // A cut that spares hardly more than it loses only follows the noise.
            let least = f64::max(least, now.harm * (0.02 + 2.0 * lost(then)));
            let is_free = lost(then) <= FREE_LOSS + (2.0 * noise).min(0.15) && spared(then) > least;
            is_free
                .then(|| spared(then) * plainness(condition) * (1.0 - lost(then).max(0.0)).powi(8))
        };
        let splitting = |(condition, then): &(Condition, Mass)| {
            let gain = spared(then) / now.harm - lost(then);
            (now.harm > TOLERATED_HARM && lost(then) < 0.7 && gain > 0.35)
                .then(|| gain * plainness(condition))
        };
        let best = |worth: &dyn Fn(&(Condition, Mass)) -> Option<f64>| {
            let rated = moves.iter().filter_map(|it| Some((worth(it)?, &it.0)));
            rated.max_by(|a, b| a.0.total_cmp(&b.0)).map(|it| it.1.clone())
        };
        best(&free).map(|it| (it, false)).or_else(|| Some((best(&splitting)?, true)))
    }

    /// The flood's TTLs, if it looks like the victim's ordinary traffic but for those. They are taken
    /// even where other conditions would spare all good packets so far, since the next may differ.
    fn telling_ttls(&self) -> Option<Values> {
        let now = self.mass(0);
        let is_telling = |then: &Mass| {
            then.excess >= (1.0 - FREE_LOSS) * now.excess && then.harm <= 0.1 * now.harm
        };
        let histogram = self.histogram(Field::Ttl);
        let telling = histogram
            .candidates(Field::Ttl)
            .into_iter()
            .filter(|it| now.harm > TOLERATED_HARM && is_telling(&histogram.mass(it)));
        telling.min_by_key(Vec::len)
    }

    /// The conjunction, and what that was before it gave up a part of the excess, if it did.
    pub fn grow(mut self, few_flows: bool) -> (Conjunction, Option<Conjunction>) {
        self.describe(few_flows);
        self.telling_ttls()
            .into_iter()
            .for_each(|ttls| self.apply(Condition::Field(Field::Ttl, ttls)));
        let (description, mut whole) = (self.conjunction.clone(), None);
        for _ in 0..MOST_STEPS {
            let Mass { harm, excess, .. } = self.mass(0);
            let Some((condition, splits)) =
                (harm > 0.0 && excess > 0.0).then(|| self.best_move()).flatten()
            else {
                break;
            };
            whole = whole.or_else(|| splits.then(|| self.conjunction.clone()));
            self.apply(condition);
        }
        // A later condition may have made an earlier one useless.
        let added =
            self.conjunction.fields.keys().filter(|it| !description.fields.contains_key(it));
        for field in [None].into_iter().chain(added.rev().copied().map(Some)).collect::<Vec<_>>() {
            let own = field.map_or(SOURCE, bit);
            let is_described = field.is_none() && !description.sources.is_empty();
            if !is_described && self.mass(own).harm <= self.mass(0).harm + 0.0001 {
                self.samples.iter_mut().for_each(|it| it.fails &= !own);
                self.clients.iter_mut().filter(|it| Some(it.0) == field).for_each(|it| it.2 = 1.0);
                match field {
                    Some(field) => drop(self.conjunction.fields.remove(&field)),
                    None => self.conjunction.sources.clear(),
                }
            }
        }
        let most = MOST_PREFIXES - self.conjunction.sources.len();
        let Conjunction { victims, dst, .. } =
            Conjunction::to(self.excess(End::Dst).victims(self.conjunction.dst, most));
        (Conjunction { victims, dst, ..self.conjunction }, whole)
    }
}
