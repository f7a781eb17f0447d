//! The ports of good clients. Their next connections will have others, so a rule gains nothing by
//! leaving out just those that were seen. Each is taken to be spread over all ports of its kind.

use super::conjunction::Values;
use super::features::{HashMap, HashSet, flow_hash};
use super::pool::Point;
use crate::packet::Record;

/// Linux gives clients the ports from this one on, and other systems later ones. A NAT uses all.
const FIRST_USUAL: u16 = 32_768;
pub const FIRST_UNPRIVILEGED: u16 = 1024;
/// A port with more flows belongs to a service.
const MOST_FLOWS: usize = 2;

/// The clients at one end of the victim's good traffic.
pub struct Clients {
    /// Whether each good point has a client's port there.
    pub are: Vec<bool>,
    /// The ports that they draw from.
    pub range: [u32; 2],
}

impl Clients {
    /// `ports` gives a record's port at that end, and then the other.
    pub fn among(good: &[Point], ports: fn(&Record) -> [u16; 2]) -> Self {
        let mut flows = HashMap::<u16, HashSet<u64>>::default();
        for Point { record, .. } in good {
            flows.entry(ports(record)[0]).or_default().insert(flow_hash(record));
        }
        let is_client = |[port, other]: [u16; 2]| {
            let first = if other < FIRST_UNPRIVILEGED { FIRST_UNPRIVILEGED } else { FIRST_USUAL };
            port >= first && flows[&port].len() <= MOST_FLOWS
        };
        let all = || good.iter().map(|it| ports(it.record));
        let seen = || all().filter(|&it| is_client(it)).map(|it| it[0]);
        let low =
            if seen().all(|port| port >= FIRST_USUAL) { FIRST_USUAL } else { FIRST_UNPRIVILEGED };
        Self { are: all().map(is_client).collect(), range: [low, u16::MAX].map(u32::from) }
    }

    /// The share of them that will have one of these ports.
    pub fn share(&self, values: &Values) -> f64 {
        let [first, last] = self.range;
        let inside = |&[low, high]: &[u32; 2]| (high.min(last) + 1).saturating_sub(low.max(first));
        f64::from(values.iter().map(inside).sum::<u32>()) / f64::from(last - first + 1)
    }

    /// The part of `values` that is below their ports.
    pub fn below(&self, values: &Values) -> Values {
        let lower = values.iter().filter(|it| it[0] < self.range[0]);
        lower.map(|&[low, high]| [low, high.min(self.range[0] - 1)]).collect()
    }
}
