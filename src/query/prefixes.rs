//! `dst/auto`: the prefixes that the traffic itself singles out.

use std::collections::HashMap;

use rand::{RngExt, SeedableRng};

use crate::packet::Net;
use crate::sample::Random;

/// The traffic of each address, in a fixed memory. It is exact while they fit. Beyond that, small
/// amounts are rounded to nothing or to a unit, at random and without bias.
pub struct AddressSums {
    amounts: HashMap<(u64, u64, bool), f64, foldhash::fast::FixedState>,
    most: usize,
    unit: f64,
    random: Random,
}

impl AddressSums {
    /// An empty table with room for `most` addresses.
    pub fn new(most: usize) -> Self {
        Self { amounts: HashMap::default(), most, unit: 0.0, random: Random::seed_from_u64(0) }
    }

    /// Adds to the traffic of `address`.
    #[inline]
    pub fn add(&mut self, address: Net, amount: f64) {
        if amount < self.unit && self.random.random::<f64>() * self.unit >= amount {
            return;
        }
        let [a, b]: [u64; 2] = bytemuck::cast(address.bits);
        *self.amounts.entry((a, b, address.is_ipv6)).or_default() += amount.max(self.unit);
        if self.amounts.len() >= self.most {
            self.halve();
        }
    }

    #[cold]
    fn halve(&mut self) {
        self.unit = self.unit.max(2.0 * self.amounts.values().sum::<f64>() / self.most as f64);
        self.amounts.retain(|_, amount| {
            let stays = self.random.random::<f64>() * self.unit < *amount;
            *amount = amount.max(self.unit);
            stays
        });
    }

    /// Sorts the addresses, so that prefixes can be summed.
    pub fn into_sums(self) -> PrefixSums {
        let host = |((a, b, is_ipv6), amount): ((u64, u64, bool), f64)| {
            let all = Net::all(is_ipv6);
            (Net { bits: bytemuck::cast([a, b]), length: all.width(), ..all }, amount)
        };
        PrefixSums::new(self.amounts.into_iter().map(host).collect())
    }
}

/// Addresses in order, so that the traffic of any prefix is a difference of two sums.
pub struct PrefixSums {
    hosts: Vec<Net>,
    /// The traffic of all before each host, and of all.
    before: Vec<f64>,
}

impl PrefixSums {
    /// An address may come several times, and an amount may be negative.
    pub fn new(mut amounts: Vec<(Net, f64)>) -> Self {
        amounts.sort_unstable_by_key(|it| it.0);
        let sums = amounts.iter().scan(0.0, |sum, it| {
            *sum += it.1;
            Some(*sum)
        });
        Self {
            before: [0.0].into_iter().chain(sums).collect(),
            hosts: amounts.iter().map(|it| it.0).collect(),
        }
    }

    fn range(&self, net: Net) -> std::ops::Range<usize> {
        let up_to = |host: &Net| (host.is_ipv6, host.bits) <= (net.is_ipv6, net.last());
        self.hosts.partition_point(|host| *host < net)..self.hosts.partition_point(up_to)
    }

    /// The traffic of `net`.
    pub fn amount(&self, net: Net) -> f64 {
        let range = self.range(net);
        self.before[range.end] - self.before[range.start]
    }

    /// The narrowest prefix that holds all addresses in `net`, if there are any.
    pub fn tight(&self, net: Net) -> Option<Net> {
        let hosts = &self.hosts[self.range(net)];
        Some(hosts.first()?.joined(*hosts.last()?))
    }

    /// The longest prefixes that each hold this `share` of all traffic, once the ones inside them
    /// are taken out.
    pub fn heavy(&self, share: f64) -> PrefixSet {
        let (least, mut listed) =
            (share * self.before[self.hosts.len()] * (1.0 - 1e-9), Vec::new());
        for family in [false, true].map(Net::all) {
            self.unlisted(family, least, &mut listed);
        }
        PrefixSet::new(listed)
    }

    /// Lists the heavy prefixes in `net`, and returns the traffic that they leave.
    fn unlisted(&self, net: Net, least: f64, listed: &mut Vec<Net>) -> f64 {
        let amount = self.amount(net);
        let Some(net) = self.tight(net).filter(|_| amount >= least) else { return amount };
        let halves =
            (!net.is_host()).then(|| net.halves().map(|half| self.unlisted(half, least, listed)));
        match halves.map_or(amount, |[low, high]| low + high) {
            rest if rest < least => rest,
            _ => {
                listed.push(net);
                0.0
            }
        }
    }
}

/// Prefixes, some of them inside others.
#[derive(Debug, Clone, Default)]
pub struct PrefixSet {
    /// The prefixes in order, each with the place of the narrowest one around it.
    nets: Vec<(Net, Option<usize>)>,
}

impl PrefixSet {
    /// From prefixes in any order.
    pub fn new(mut nets: Vec<Net>) -> Self {
        nets.sort_unstable();
        let mut chosen = Self::default();
        for net in nets {
            chosen.nets.push((net, chosen.place_of(net)));
        }
        chosen
    }

    #[inline]
    fn place_of(&self, inner: Net) -> Option<usize> {
        let mut place = self.nets.partition_point(|it| it.0 <= inner).checked_sub(1)?;
        while !self.nets[place].0.holds(inner) {
            place = self.nets[place].1?;
        }
        Some(place)
    }

    /// The narrowest prefix that holds `address`.
    #[inline]
    pub fn around(&self, address: Net) -> Option<Net> {
        self.place_of(address).map(|place| self.nets[place].0)
    }

    /// Every prefix that holds `address`, the narrowest first.
    #[inline]
    pub fn all_around(&self, address: Net) -> impl Iterator<Item = Net> {
        let places = std::iter::successors(self.place_of(address), |&place| self.nets[place].1);
        places.map(|place| self.nets[place].0)
    }

    /// The widest prefixes inside `net`.
    pub fn inside(&self, net: Net) -> impl Iterator<Item = Net> {
        let is_child =
            move |it: &&(Net, Option<usize>)| it.1.is_some_and(|parent| self.nets[parent].0 == net);
        self.nets.iter().filter(is_child).map(|it| it.0)
    }
}
