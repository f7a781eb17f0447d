//! What the meters' statistical tests share: traffic of numbered flows, and means with their errors.
//!
//! A figure may be off by four standard errors, so a sound meter passes under nearly any seed.

use std::iter::Peekable;
use std::net::{IpAddr, Ipv4Addr};

use rand::RngExt;
use rand::seq::SliceRandom;
use rand_distr::weighted::WeightedAliasIndex;

use crate::error::Result;
use crate::meter::Shape;
use crate::packet::{BURST, Burst, KeyFields};
use crate::report::{Estimate, Flow, MeterReport, Report};
use crate::source::Recording;
use crate::testing::replay;

const STANDARD_ERRORS: f64 = 4.0;

/// A flow's number and a packet's IP bytes.
pub type Packet = (u32, u32);

/// Packets at 1 Mpps. The low 16 bits of a flow's number are its destination, and the rest is its
/// source, so that under `key=dst` a flow can span queues.
pub struct Script<I: Iterator> {
    packets: Peekable<I>,
    now: i64,
}

impl<I: Iterator<Item = Packet>> Script<I> {
    pub fn new(packets: impl IntoIterator<IntoIter = I>) -> Self {
        Self { packets: packets.into_iter().peekable(), now: 0 }
    }
}

impl<I: Iterator<Item = Packet>> Recording for Script<I> {
    fn next_time(&mut self) -> Result<Option<i64>> {
        Ok(self.packets.peek().map(|_| self.now))
    }

    fn read(&mut self, burst: &mut Burst, before: i64) -> i64 {
        while burst.len() < BURST && self.now < before {
            let Some((flow, length)) = self.packets.next() else { break };
            let [src, dst] = [flow >> 16, flow & 0xffff].map(|host| Ipv4Addr::from(host).into());
            let key = KeyFields { src, dst, proto: 17, sport: 1, dport: 2, vlan: 0, tunnel: 0 };
            burst.push(key.into(), length);
            self.now += 1000;
        }
        self.now - 1000
    }
}

/// The number of a [`Script`]'s flow.
pub fn number(flow: &Flow) -> usize {
    let host = |prefix: Option<crate::report::Prefix>| match prefix.map(|prefix| prefix.address) {
        Some(IpAddr::V4(address)) => u32::from(address) as usize,
        _ => 0,
    };
    host(flow.id.src) << 16 | host(flow.id.dst)
}

/// The report of `meter` on `packets`, which make one epoch on so many cores.
pub fn measure_on(
    meter: &str,
    rx: usize,
    servers: usize,
    seed: u64,
    packets: impl IntoIterator<Item = Packet>,
) -> Report {
    let shape = Shape { servers, ..Shape::offline(rx, seed) };
    let [report] = replay(&[meter], &shape, Script::new(packets)).try_into().unwrap();
    report
}

/// What `meter` finds in `packets` on one RX core.
pub fn measure(meter: &str, seed: u64, packets: impl IntoIterator<Item = Packet>) -> MeterReport {
    measure_on(meter, 1, 1, seed, packets).meters.remove(0)
}

/// `sizes[n]` packets of `length` bytes for flow n, in random order.
pub fn shuffled(sizes: &[u64], length: u32, seed: u64) -> Vec<Packet> {
    let of_flow = |(flow, &size)| std::iter::repeat_n((flow as u32, length), size as usize);
    let mut packets: Vec<Packet> = sizes.iter().enumerate().flat_map(of_flow).collect();
    packets.shuffle(&mut Shape::offline(1, !seed).random());
    packets
}

/// `count` packets in trains of `train`, each of which is flow n's in proportion to `weights[n]`.
pub fn drawn(weights: &[f64], count: usize, train: usize, seed: u64) -> Vec<Packet> {
    let flows = WeightedAliasIndex::new(weights.to_vec()).unwrap();
    let trains = Shape::offline(1, !seed).random().sample_iter(flows);
    trains.flat_map(|flow| std::iter::repeat_n((flow as u32, 46), train)).take(count).collect()
}

/// The packets of each of the first `flows` flows.
pub fn sizes(packets: &[Packet], flows: usize) -> Vec<u64> {
    let mut sizes = vec![0; flows];
    packets.iter().for_each(|&(flow, _)| sizes[flow as usize] += 1);
    sizes
}

/// 1 if the flow's interval holds `truth`, else 0.
pub fn covers(flow: &Flow, truth: u64) -> f64 {
    (flow.lower..=flow.upper).contains(&truth).into()
}

/// 1 if the count's interval holds `truth`, else 0.
pub fn holds(count: &Estimate, truth: u64) -> f64 {
    (count.lower..=count.upper).contains(&truth).into()
}

/// Independent observations of one quantity.
pub struct Sample(Vec<f64>);

impl Sample {
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let values = Vec::from_iter(values);
        assert!(values.len() > 1, "{values:?} is no sample");
        Self(values)
    }

    pub fn mean(&self) -> f64 {
        self.0.iter().sum::<f64>() / self.0.len() as f64
    }

    pub fn rms(&self) -> f64 {
        self.squares().mean().sqrt()
    }

    fn squares(&self) -> Self {
        Self(self.0.iter().map(|value| value * value).collect())
    }

    /// How far the mean may be off by chance.
    fn leeway(&self) -> f64 {
        let variance = (self.squares().mean() - self.mean().powi(2)).max(0.0);
        STANDARD_ERRORS * (variance / (self.0.len() - 1) as f64).sqrt()
    }

    /// How far a share of this many ones and zeros may be from `share` by chance.
    fn share_leeway(&self, share: f64) -> f64 {
        STANDARD_ERRORS * (share * (1.0 - share) / self.0.len() as f64).sqrt()
    }

    #[track_caller]
    pub fn assert_mean(&self, expected: f64) {
        assert_near(self.mean(), expected, self.leeway());
    }

    #[track_caller]
    pub fn assert_same_mean(&self, other: &Self) {
        assert_near(self.mean(), other.mean(), self.leeway().hypot(other.leeway()));
    }

    /// `rounding` allows for a figure that is known only so far.
    #[track_caller]
    pub fn assert_rms(&self, expected: f64, rounding: f64) {
        assert_near(self.rms(), expected, self.squares().leeway() / (2.0 * self.rms()) + rounding);
    }

    #[track_caller]
    pub fn assert_share(&self, expected: f64) {
        assert_near(self.mean(), expected, self.share_leeway(expected));
    }

    #[track_caller]
    pub fn assert_share_reaches(&self, least: f64) {
        let share = self.mean();
        assert!(share >= least - self.share_leeway(least), "{share} of {}", self.0.len());
    }
}

#[track_caller]
pub fn assert_near(found: f64, expected: f64, leeway: f64) {
    assert!((found - expected).abs() <= leeway, "{found} is not {expected} ± {leeway}");
}
