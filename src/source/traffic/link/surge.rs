//! Benign surges: whole conversations with one host, laid over a model's traffic.

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::str::FromStr;

use rand::{Rng, RngExt};

use super::connection::{Connection, Packet};
use super::hosts::CLIENT_PORTS;
use super::services::{Service, exchange, transfer};
use crate::packet::{KeyFields, Net, TCP, UDP};
use crate::source::traffic::TrafficSpec;
use crate::source::traffic::attack::{address, take_target};
use crate::source::traffic::flows::{hash, outside};
use crate::source::traffic::schedule::Schedule;
use crate::text::fields::{FieldError, Fields};
use crate::text::{choose, units};

/// The rounds of a connection that outlasts any capture.
const ENDLESS: RangeInclusive<u32> = 1 << 30..=1 << 30;
/// Where a surge's clients come back, it has so many of them.
const RESOLVERS: u64 = 2000;
const ANY_CLIENT: u64 = 1 << 24;

struct Preset {
    service: Service,
    /// The exchanges or bursts of one connection.
    rounds: RangeInclusive<u32>,
    /// The connections that are under way at a time, and the hosts that they come from.
    clients: u64,
    hosts: u64,
}

const fn preset(service: Service, rounds: RangeInclusive<u32>, clients: u64) -> Preset {
    Preset { service, rounds, clients, hosts: ANY_CLIENT }
}

/// The share and the most rounds of these services are not used.
static PRESETS: [(&str, Preset); 6] = [
    ("crowd", preset(transfer(TCP, 443, 0.0, 0, 0.0), 1..=4, 200)),
    ("quic", preset(transfer(UDP, 443, 0.0, 0, 0.0), 2..=6, 200)),
    ("backup", preset(transfer(TCP, 22, 0.0, 0, 1.0), ENDLESS, 40)),
    ("vpn", preset(transfer(UDP, 51_820, 0.0, 0, 1.0), ENDLESS, 1)),
    ("game", preset(exchange(UDP, 27_015, 0.0, 0, 40..=130, 120..=870), ENDLESS, 100)),
    (
        "dns",
        Preset {
            hosts: RESOLVERS,
            ..preset(exchange(UDP, 53, 0.0, 0, 28..=70, 44..=480), 1..=1, 20)
        },
    ),
];

/// `KIND[,FIELD=VALUE]...`: a checked surge.
#[derive(Debug, Clone)]
pub struct SurgeSpec {
    /// The place of its kind in `PRESETS`.
    kind: usize,
    pub(in crate::source::traffic) schedule: Schedule,
    to: Net,
    clients: u64,
}

impl FromStr for SurgeSpec {
    type Err = FieldError;

    fn from_str(text: &str) -> Result<Self, FieldError> {
        let mut fields = Fields::parse(text)?;
        let kinds = Vec::from_iter(PRESETS.iter().map(|it| it.0).zip(0..));
        let kind: usize = choose("surge", &fields.take_head().unwrap_or_default(), &kinds)?;
        let spec = Self {
            kind,
            schedule: Schedule::take(&mut fields)?,
            to: take_target(&mut fields)?,
            clients: fields
                .take("clients", units::count(1..=100_000))?
                .unwrap_or(PRESETS[kind].1.clients),
        };
        fields.finish().map(|()| spec)
    }
}

pub struct Surge {
    spec: SurgeSpec,
    vlan: u16,
    is_one_way: bool,
    has_offload: bool,
    /// A client gets its connection when it first takes a turn.
    connections: Vec<Option<Connection>>,
    /// What is left of the burst under way.
    burst: VecDeque<Packet>,
}

impl Surge {
    pub fn new(spec: &SurgeSpec, model: &TrafficSpec) -> Self {
        Self {
            spec: spec.clone(),
            vlan: model.vlan.unwrap_or(0),
            is_one_way: model.one_way,
            has_offload: !model.no_offload,
            connections: (0..spec.clients).map(|_| None).collect(),
            burst: VecDeque::new(),
        }
    }

    fn connect(&self, random: &mut impl Rng) -> Connection {
        let (Preset { service, rounds, hosts, .. }, to) =
            (&PRESETS[self.spec.kind].1, self.spec.to);
        let flow = KeyFields {
            src: outside((hash(random.random_range(0..*hosts)) % ANY_CLIENT) as u32, to.is_ipv6),
            dst: address(to, random.random()).address(),
            proto: service.proto,
            sport: random.random_range(CLIENT_PORTS),
            dport: service.port,
            vlan: self.vlan,
            tunnel: 0,
        };
        let turns = service.opening_turns() + 2 * random.random_range(rounds.clone());
        Connection::new(service, flow, 0..turns, 0.0, self.has_offload, random)
    }

    /// The next packet.
    pub fn draw(&mut self, random: &mut impl Rng) -> Packet {
        loop {
            match self.burst.pop_front() {
                Some((_, _, state)) if state.is_reply && self.is_one_way => continue,
                Some(packet) => return packet,
                None => {}
            }
            let client = random.random_range(0..self.connections.len());
            let known = self.connections[client].take().filter(|it| !it.is_over());
            let mut connection = known.unwrap_or_else(|| self.connect(random));
            connection.take_turn(&mut self.burst, random);
            self.connections[client] = Some(connection);
        }
    }
}
