//! Floods that are laid over a model's traffic, which stays as it is.

mod spec;

pub use spec::{AttackSpec, take_target};

use rand::{Rng, RngExt};

use super::flows::hash;
use super::pcap::{ConnectionState, FloodFields, Fragment};
use super::{Generated, TrafficSpec};
use crate::packet::{KeyFields, Net, SCTP, TCP, UDP, USUAL_MTU};

/// One flood.
pub struct Attack {
    spec: AttackSpec,
    vlan: u16,
    /// The datagram that is partly sent, and the bytes of it that have followed the IP header.
    unfinished: Option<(Generated, u32)>,
}

/// The address in `net` that has the low `bits` for its host.
pub fn address(net: Net, bits: u128) -> Net {
    let free = (bits << (128 - net.width())) & (net.last() ^ net.bits);
    Net { bits: net.bits | free, length: net.width(), ..net }
}

impl Attack {
    pub fn new(spec: &AttackSpec, model: &TrafficSpec) -> Self {
        Self { spec: spec.clone(), vlan: model.vlan.unwrap_or(0), unfinished: None }
    }

    /// The packet with this `number`, whose time is not yet set.
    pub fn draw(&mut self, number: u64, random: &mut impl Rng) -> Generated {
        let (datagram, offset) =
            self.unfinished.take().unwrap_or_else(|| (self.datagram(number, random), 0));
        let mut packet = datagram;
        if datagram.length > USUAL_MTU {
            // IPv6 has a header of its own for fragments.
            let (fixed, headers) = if self.spec.to.is_ipv6 { (40, 48) } else { (20, 20) };
            let whole = datagram.length - fixed;
            let part = (whole - offset).min((USUAL_MTU - headers) / 8 * 8);
            packet.length = headers + part;
            packet.flood.fragment = Some(Fragment {
                offset: offset as u16,
                whole: whole as u16,
                is_last: offset + part == whole,
            });
            if offset > 0 {
                (packet.flow.sport, packet.flow.dport) = (0, 0);
            }
            self.unfinished = (offset + part < whole).then_some((datagram, offset + part));
        }
        packet
    }

    fn datagram(&self, number: u64, random: &mut impl Rng) -> Generated {
        let spec = &self.spec;
        let source = match spec.sources {
            0 => random.random(),
            count => hash(random.random_range(0..count)).into(),
        };
        let [sport, dport] = [&spec.sport, &spec.dport].map(|ports| match spec.proto {
            TCP | UDP | SCTP => random.random_range(ports.clone()) as u16,
            _ => 0,
        });
        let (src, dst) =
            (address(spec.src, source).address(), address(spec.to, random.random()).address());
        let flow =
            KeyFields { src, dst, proto: spec.proto, sport, dport, vlan: self.vlan, tunnel: 0 };
        let (sequence, acknowledged) = random.random();
        let state = ConnectionState {
            number: number as u32,
            sequence,
            acknowledged,
            flags: spec.flags,
            is_reply: false,
        };
        let flood = FloodFields {
            ttl: random.random_range(spec.ttl.clone()) as u8,
            fragment: None,
            is_attack: true,
        };
        Generated {
            flow,
            length: random.random_range(spec.length.clone()),
            time: 0,
            state: Some(state),
            flood,
        }
    }
}
