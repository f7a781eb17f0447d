//! Traffic like that of a real link: connections that come and go, and send in bursts.
//!
//! A fixed number of [`connection`]s is under way, and one that ends makes room for a new one of
//! some of the [`services`], between two [`hosts`]. Each waits a random time before each of its
//! bursts. Those times only put the bursts in order; the packets leave at the even pace of `--rate`.

mod connection;
mod hosts;
mod services;
mod surge;

#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use rand::{Rng, RngExt};
use rand_distr::weighted::WeightedAliasIndex;
use rand_distr::{Exp1, StandardNormal};

use super::TrafficSpec;
use connection::Connection;
pub use connection::Packet;
use hosts::Hosts;
use services::{SERVICES, Service};
pub use surge::{Surge, SurgeSpec};

/// Roughly the mean IP bytes of a packet.
pub const MEAN_LENGTH: u64 = 1100;
/// The standard deviation of the logarithm of a connection's pause.
const SPREAD: f64 = 1.2;
/// The sizes that a connection can have, in each doubling.
const SIZES_PER_DOUBLING: u32 = 8;

/// When a connection sends next, as the bits of a positive `f64`, and its place.
type NextTurn = Reverse<(u64, usize)>;

pub struct Link {
    population: Population,
    connections: Vec<Connection>,
    schedule: BinaryHeap<NextTurn>,
    /// What is left of the burst under way.
    burst: VecDeque<Packet>,
}

impl Link {
    /// The memory that it takes.
    pub fn bytes(spec: &TrafficSpec) -> u64 {
        connections(spec) * (size_of::<Connection>() + size_of::<NextTurn>()) as u64
    }

    pub fn new(spec: &TrafficSpec, random: &mut impl Rng) -> Self {
        let population = Population::new(spec);
        let connections: Vec<_> =
            (0..connections(spec) as usize).map(|_| population.under_way(random)).collect();
        let first = |(place, connection)| due(0.0, place, connection, random);
        let schedule = connections.iter().enumerate().map(first).collect();
        Self { population, connections, schedule, burst: VecDeque::new() }
    }

    /// The next packet.
    pub fn draw(&mut self, random: &mut impl Rng) -> Packet {
        if self.burst.is_empty() {
            let mut next = self.schedule.peek_mut().expect("there is at least one connection");
            let Reverse((now, place)) = *next;
            let connection = &mut self.connections[place];
            connection.take_turn(&mut self.burst, random);
            if connection.is_over() {
                *connection = self.population.arrival(random);
            }
            *next = due(f64::from_bits(now), place, connection, random);
        }
        self.burst.pop_front().expect("each turn sends a packet")
    }
}

/// The connections under way. Each is two flows, one in either direction.
fn connections(spec: &TrafficSpec) -> u64 {
    spec.flows.div_ceil(2)
}

/// Exponential pauses have no memory, so one that began before the first packet is like any other.
fn due(now: f64, place: usize, connection: &Connection, random: &mut impl Rng) -> NextTurn {
    Reverse(((now + connection.pause * random.sample::<f64, _>(Exp1)).to_bits(), place))
}

/// What connections there are, and how common each is.
struct Population {
    hosts: Hosts,
    has_offload: bool,
    /// A service, and a connection's turns.
    kinds: Vec<(&'static Service, u32)>,
    /// The kinds among the connections that arrive, and among those that are under way at some
    /// moment, where each is met in proportion to how long it lasts.
    arriving: WeightedAliasIndex<f64>,
    lasting: WeightedAliasIndex<f64>,
}

impl Population {
    fn new(spec: &TrafficSpec) -> Self {
        let (mut kinds, mut arriving, mut lasting) = (Vec::new(), Vec::new(), Vec::new());
        for service in &SERVICES {
            // On a geometric grid, these weights make a Pareto distribution.
            let steps = 0..=service.most_rounds.ilog2() * SIZES_PER_DOUBLING;
            let sizes = steps.map(|step| (f64::from(step) / f64::from(SIZES_PER_DOUBLING)).exp2());
            let total: f64 = sizes.clone().map(|rounds| rounds.powf(-spec.skew)).sum();
            for rounds in sizes {
                let turns = service.opening_turns() + 2 * rounds as u32;
                let share = service.share * rounds.powf(-spec.skew) / total;
                kinds.push((service, turns));
                arriving.push(share);
                lasting.push(share * f64::from(turns) * median_pause(turns));
            }
        }
        let [arriving, lasting] = [arriving, lasting]
            .map(|weights| WeightedAliasIndex::new(weights).expect("the weights are positive"));
        Self { hosts: Hosts::new(spec), has_offload: !spec.no_offload, kinds, arriving, lasting }
    }

    fn arrival(&self, random: &mut impl Rng) -> Connection {
        let (service, turns) = self.kinds[random.sample(&self.arriving)];
        self.connection(service, 0..turns, 0.0, random)
    }

    /// A connection as the steady state has it. Weighing a lognormal pause by its own length moves
    /// its logarithm up by its variance.
    fn under_way(&self, random: &mut impl Rng) -> Connection {
        let (service, turns) = self.kinds[random.sample(&self.lasting)];
        self.connection(service, random.random_range(0..turns)..turns, SPREAD * SPREAD, random)
    }

    fn connection(
        &self,
        service: &'static Service,
        turns: std::ops::Range<u32>,
        shift: f64,
        random: &mut impl Rng,
    ) -> Connection {
        let luck = shift + SPREAD * random.sample::<f64, _>(StandardNormal);
        let pause = median_pause(turns.end) * luck.exp();
        let flow = self.hosts.draw(service, random);
        Connection::new(service, flow, turns, pause, self.has_offload, random)
    }
}

/// Large connections are also the fast ones, as on real links.
fn median_pause(turns: u32) -> f64 {
    1.0 / f64::from(turns).sqrt()
}
