//! One vector during a surge and before it: what all evidence is drawn from.

use crate::explain::conjunction::MOST_PREFIXES;
use crate::explain::draw::{HashMap, HashSet};
use crate::explain::surge::{Entry, Traffic, Vector};
use crate::packet::Record;

/// The standard errors by which a test must hold. Chance passes about one in a thousand.
const SURE: f64 = 3.0;
/// The same for two times that were chosen for how much they differ.
const SURE_IF_CHOSEN: f64 = 5.5;
/// A rise of less than this, a second or in all, troubles no host and is not judged.
const LEAST_RATE: f64 = 50.0;
const LEAST_PACKETS: f64 = 200.0;
/// The usual prefix lengths of one operator's network, in IPv4 and IPv6.
const ALLOCATION: [u8; 2] = [16, 32];
/// Two sets of packets look alike if so little of one would have to change to give the other.
const ALIKE: f64 = 0.35;
/// Below this length, each tells of other TCP options. Longer packets are compared by their size class.
const BARE_HEADERS: u32 = 84;

/// Packets per second, with the variance of the sample and of random arrivals.
#[derive(Debug, Clone, Copy, Default)]
pub struct Rate {
    pub value: f64,
    variance: f64,
}

impl Rate {
    pub fn lower(self) -> f64 {
        self.value - SURE * self.variance.sqrt()
    }

    pub fn upper(self) -> f64 {
        self.value + SURE * self.variance.sqrt()
    }
}

/// Which of a victim's packets are counted.
#[derive(Clone, Copy)]
pub enum Among {
    /// Those of the vector.
    Own,
    /// All that it got in the vector's service. A crowd's SYNs look like a flood by themselves.
    Service,
    /// All that it sent in that service.
    Replies,
}

/// The packets of one time.
pub struct Side<'t> {
    pub seconds: f64,
    pub own: Vec<&'t Entry>,
    pub service: Vec<&'t Entry>,
    pub replies: Vec<&'t Entry>,
}

impl Side<'_> {
    /// The rate of some packets, of which each counts by its `factor`.
    pub fn scaled(&self, among: Among, factor: impl Fn(&Entry) -> f64) -> Rate {
        let entries = match among {
            Among::Own => &self.own,
            Among::Service => &self.service,
            Among::Replies => &self.replies,
        };
        let weights = entries.iter().map(|it| factor(it) * it.weight / self.seconds);
        weights.fold(Rate::default(), |sum, it| Rate {
            value: sum.value + it,
            variance: sum.variance + it * it,
        })
    }

    pub fn rate(&self, among: Among, test: impl Fn(&Entry) -> bool) -> Rate {
        self.scaled(among, |it| test(it).into())
    }

    /// The share of the vector's packets that pass a `test`.
    pub fn share(&self, test: impl Fn(&Entry) -> bool) -> f64 {
        self.rate(Among::Own, test).value / self.rate(Among::Own, |_| true).value.max(1e-9)
    }

    /// Whether the vector's records have at `least` so many different values of a `key`.
    pub fn has_distinct(&self, least: usize, key: fn(&Record) -> u64) -> bool {
        let mut seen = HashSet::default();
        self.own.iter().filter(|it| seen.insert(key(&it.record))).nth(least - 1).is_some()
    }

    pub fn is_of_lasting_flows(&self) -> bool {
        self.share(|it| it.flow.is_lasting()) > 0.5
    }

    /// Whether the vector has much the same lengths, and flows as short, as on the `other` side.
    pub fn resembles(&self, other: &Self) -> bool {
        let mut differences = HashMap::<(u32, bool), f64>::default();
        for (side, sign) in [(self, 1.0), (other, -1.0)] {
            let all: f64 = side.own.iter().map(|it| it.weight).sum();
            for Entry { record, flow, weight, .. } in &side.own {
                let length = record.length;
                let size = if length < BARE_HEADERS { length } else { length.next_power_of_two() };
                let class = (size, flow.is_lasting() || flow.is_connection());
                *differences.entry(class).or_default() += sign * weight / all;
            }
        }
        differences.values().map(|it| it.abs()).sum::<f64>() / 2.0 <= ALIKE
    }
}

pub struct Comparison<'t> {
    pub vector: Vector,
    pub traffic: &'t Traffic<'t>,
    pub now: Side<'t>,
    /// It has no packets if there is nothing to compare with.
    pub before: Side<'t>,
}

impl Comparison<'_> {
    /// The rise of some packets, of which each counts by its `factor`.
    pub fn scaled_rise(&self, among: Among, factor: impl Fn(&Entry) -> f64) -> Rate {
        let [now, before] = [&self.now, &self.before].map(|it| it.scaled(among, &factor));
        Rate { value: now.value - before.value, variance: now.variance + before.variance }
    }

    pub fn rise(&self, among: Among, test: impl Fn(&Entry) -> bool) -> Rate {
        self.scaled_rise(among, |it| test(it).into())
    }

    /// The rise of the vector, in packets per second.
    pub fn excess(&self) -> f64 {
        self.rise(Among::Own, |_| true).value
    }

    /// Whether the packets that pass a `test` are more than half of the vector's rise.
    pub fn is_mostly(&self, test: impl Fn(&Record) -> bool) -> bool {
        self.rise(Among::Own, |it| test(&it.record)).value > self.excess() / 2.0
    }

    /// The number of equal groups that would be as concentrated as the vector's packets are by a
    /// `key`. A few large flows count as a few, however many small ones are beside them.
    pub fn effective_number(&self, key: fn(&Record) -> u64) -> f64 {
        let mut groups = HashMap::<u64, f64>::default();
        self.now.own.iter().for_each(|it| *groups.entry(key(&it.record)).or_default() += it.weight);
        let squares: f64 = groups.values().map(|it| it * it).sum();
        groups.values().sum::<f64>().powi(2) / squares.max(1e-9)
    }

    /// Whether the vector goes to a few networks, and not all over the Internet.
    pub fn has_target(&self) -> bool {
        let network =
            |it: &Record| (it.destination().widened_by_family(ALLOCATION).bits >> 96) as u64;
        self.effective_number(network) <= MOST_PREFIXES as f64
    }

    /// Whether the vector rose by more than the luckiest bins of one steady rate would show.
    pub fn is_beyond_luck(&self) -> bool {
        let Rate { value, variance } = self.rise(Among::Own, |_| true);
        value >= SURE_IF_CHOSEN * variance.sqrt()
    }

    /// Whether the vector surely rose, and by enough to matter.
    pub fn is_heavy(&self) -> bool {
        let rise = self.rise(Among::Own, |_| true);
        rise.lower() > 0.0 && rise.value >= LEAST_RATE.max(LEAST_PACKETS / self.now.seconds)
    }
}
