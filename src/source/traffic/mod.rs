//! Seeded synthetic traffic, for `gen`, `eval` and the tests.

mod attack;
mod flows;
mod link;
mod overlay;
mod pcap;
mod schedule;
mod tunnel;

use std::time::Duration;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::Recording;
use crate::error::Result;
use crate::packet::{BURST, Burst, KeyFields};
use crate::report::Unit;
use crate::text::{normalize, units};
use attack::AttackSpec;
use flows::{Flows, is_inside};
use link::{Link, SurgeSpec};
use overlay::Overlay;
use pcap::{ConnectionState, FloodFields};
pub use pcap::{Style, Tick, write_pcap};
pub use tunnel::Tunnel;

/// 2026-01-01T00:00:00Z, when all generated traffic starts.
const START: i64 = 1_767_225_600_000_000_000;
/// What a frame has beside its IP packet: the Ethernet header and the checksum.
const ETHERNET_BYTES: u32 = 18;
/// The frame sizes of the simple IMIX, each with its number in twelve frames.
const IMIX: [(u32, u32); 3] = [(64, 7), (594, 4), (1518, 1)];
const IMIX_FRAMES: u32 = 12;
/// 2^16 over the golden ratio, which spreads neighbouring ports evenly.
const PORT_SPREAD: u16 = 40_503;

/// How the packets are shared out among the flows.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Model {
    /// The flow of rank r sends in proportion to r^-skew
    Zipf,
    /// Each flow's rate is drawn from a Pareto distribution of shape skew
    Pareto,
    /// All flows send alike
    Uniform,
    /// Every packet has a new spoofed source, and all go to one victim
    Flood,
    /// Like a real link: connections come and go, and send bursts of packets of up to 64 KB
    Link,
    /// Equal flows take turns, always in the same order
    Rounds,
}

/// The sizes of the frames on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FrameSizes {
    /// Every frame has this size.
    Fixed(u32),
    /// 64, 594 and 1,518 bytes, as 7 : 4 : 1.
    Imix,
}

/// What traffic to make.
#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Generated traffic")]
pub struct TrafficSpec {
    /// How the packets are shared out among the flows
    #[arg(long, value_enum, ignore_case = true, default_value = "zipf")]
    pub model: Model,
    /// The number of packets, without those of --attack and --surge
    #[arg(long, value_name = "N", default_value = "1M", value_parser = units::count(0..=1 << 38))]
    pub packets: u64,
    /// The number of flows to draw from, or that link has under way at a time
    #[arg(long, value_name = "N", default_value = "100k", value_parser = units::count(1..=100_000_000))]
    pub flows: u64,
    /// The exponent of zipf, or the shape of pareto and of link's flow sizes
    #[arg(long, value_name = "X", default_value = "1.0", value_parser = parse_skew)]
    pub skew: f64,
    /// "imix", or the bytes of a frame with the checksum, which captures leave out
    #[arg(long, default_value = "64", value_parser = parse_sizes)]
    pub size: FrameSizes,
    /// The number of packets that a flow sends back to back
    #[arg(long, value_name = "N", default_value = "1", value_parser = units::count(1..=1 << 20))]
    pub train: u64,
    /// Packets per second
    #[arg(long, default_value = "1Mpps", value_parser = parse_rate)]
    pub rate: f64,
    /// Churn: each flow gives way to a new one after this time
    #[arg(long, value_name = "TIME", value_parser = units::duration)]
    pub lifetime: Option<Duration>,
    /// The share of the packets that a flood adds to the model's
    #[arg(long, value_name = "SHARE", value_parser = units::share)]
    pub flood: Option<f64>,
    /// KIND[,FIELD=VALUE]...: lay a flood over the model's packets, such as syn,from=5s,share=30%.
    /// The kinds are syn, ack, udp, icmp, dns and ntp; repeat the flag for more
    #[arg(long, value_name = "SPEC")]
    pub attack: Vec<AttackSpec>,
    /// KIND[,FIELD=VALUE]...: lay a benign surge over them, such as crowd,from=5s,rate=8kpps.
    /// The kinds are crowd, quic, backup, vpn, game and dns; repeat the flag for more
    #[arg(long, value_name = "SPEC")]
    pub surge: Vec<SurgeSpec>,
    /// Leave out what the inside hosts of link and of --surge send, as a mirror of one direction does
    #[arg(long)]
    pub one_way: bool,
    /// Join no TCP segments of link and of --surge, as on the wire
    #[arg(long)]
    pub no_offload: bool,
    /// The share of the flows that use IPv6
    #[arg(long, value_name = "SHARE", value_parser = units::share)]
    pub ipv6: Option<f64>,
    /// Tag the frames with this VLAN
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..4095))]
    pub vlan: Option<u16>,
    /// The share of the flows that have that tag [default: all]
    #[arg(long, value_name = "SHARE", value_parser = units::share, requires = "vlan")]
    pub tagged: Option<f64>,
}

impl TrafficSpec {
    /// The bytes of memory that generating it takes. They grow with `flows` alone.
    pub fn memory(&self) -> usize {
        (if self.model == Model::Link { Link::bytes(self) } else { Flows::bytes(self) }) as usize
    }

    /// The traffic that these flags of `gen` describe.
    #[cfg(any(test, feature = "internals"))]
    pub fn from_flags(flags: &str) -> Self {
        use clap::{Args, FromArgMatches};
        let command = Self::augment_args(clap::Command::new("gen").no_binary_name(true));
        let matches = command.try_get_matches_from(flags.split_whitespace());
        matches.and_then(|matches| Self::from_arg_matches(&matches)).expect("valid flags")
    }
}

fn parse_skew(text: &str) -> std::result::Result<f64, String> {
    let skew = text.trim().parse().ok().filter(|skew| (0.1..=10.0).contains(skew));
    skew.ok_or_else(|| format!("{text:?} is not a number from 0.1 to 10"))
}

fn parse_sizes(text: &str) -> std::result::Result<FrameSizes, String> {
    match normalize(text).as_str() {
        "imix" => Ok(FrameSizes::Imix),
        _ => match units::count(64..=16_384)(text) {
            Ok(bytes) => Ok(FrameSizes::Fixed(bytes as u32)),
            Err(error) => Err(format!("{error}, nor \"imix\"")),
        },
    }
}

fn parse_rate(text: &str) -> std::result::Result<f64, String> {
    let rate = units::quantity(text)?;
    if rate.unit == Some(Unit::Bytes) || !(1.0..=1e10).contains(&rate.value) {
        return Err(format!("{text:?} is not a packet rate from 1pps to 10Gpps"));
    }
    Ok(rate.value)
}

/// One generated packet.
#[derive(Debug, Clone, Copy)]
pub struct Generated {
    /// The flow that it belongs to.
    pub flow: KeyFields,
    /// Its IP bytes.
    pub length: u32,
    /// Nanoseconds since 1970.
    pub time: i64,
    /// Its place in its connection. Without one, a flow's packets of one length are all alike.
    pub state: Option<ConnectionState>,
    /// The header fields that only a flood varies.
    pub flood: FloodFields,
}

/// The packets of a [`TrafficSpec`]. One seed always gives the same ones.
pub struct Traffic {
    spec: TrafficSpec,
    flows: Flows,
    link: Option<Link>,
    overlays: Vec<Overlay>,
    random: Xoshiro256PlusPlus,
    sent: u64,
    /// The flow of the train that is under way, unless the link is sending.
    train: Option<KeyFields>,
}

impl Traffic {
    /// The traffic of `spec`.
    pub fn new(spec: &TrafficSpec, seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self {
            overlays: Overlay::all(spec, seed),
            spec: spec.clone(),
            flows: Flows::new(spec, &mut random),
            link: (spec.model == Model::Link).then(|| Link::new(spec, &mut random)),
            random,
            sent: 0,
            train: None,
        }
    }

    /// The time of the next packet.
    fn time(&self) -> i64 {
        self.overlays.iter().map(|it| it.time).fold(self.model_time(), i64::min)
    }

    /// Whether the model has sent its last packet, and the overlays have caught up with it.
    fn is_over(&self) -> bool {
        self.sent == self.spec.packets && self.time() == self.model_time()
    }

    fn model_time(&self) -> i64 {
        START + ((self.sent as f64 * 1e9 / self.spec.rate) as i64).min(START)
    }

    fn mean_length(&self) -> u64 {
        let frame = match self.spec.size {
            FrameSizes::Fixed(bytes) => bytes,
            FrameSizes::Imix => {
                IMIX.iter().map(|(bytes, frames)| bytes * frames).sum::<u32>() / IMIX_FRAMES
            }
        };
        if self.link.is_some() { link::MEAN_LENGTH } else { (frame - ETHERNET_BYTES).into() }
    }
}

impl Iterator for Traffic {
    type Item = Generated;

    fn next(&mut self) -> Option<Generated> {
        let mut packet = self.draw()?;
        // By the ports, so that both directions of a connection agree.
        let place = (packet.flow.sport ^ packet.flow.dport).wrapping_mul(PORT_SPREAD);
        if self.spec.tagged.is_some_and(|share| f64::from(place) >= share * 65_536.0) {
            packet.flow.vlan = 0;
        }
        Some(packet)
    }
}

impl Traffic {
    fn draw(&mut self) -> Option<Generated> {
        if self.is_over() {
            return None;
        }
        let (time, flood) = (self.model_time(), FloodFields::PLAIN);
        let due = self.overlays.iter_mut().filter(|it| it.time < time);
        if let Some(overlay) = due.min_by_key(|it| it.time) {
            return Some(overlay.draw(&self.spec));
        }
        if self.sent.is_multiple_of(self.spec.train) {
            self.train = self.flows.spoof(&mut self.random);
        }
        self.sent += 1;
        let flow = match (self.train, &mut self.link) {
            (Some(flow), _) => flow,
            (None, None) => *self.train.insert(self.flows.draw(time - START, &mut self.random)),
            (None, Some(link)) => {
                let mut packets = std::iter::repeat_with(|| link.draw(&mut self.random));
                let (flow, length, state) =
                    packets.find(|it| !self.spec.one_way || is_inside(it.0.dst))?;
                return Some(Generated { flow, length, time, state: Some(state), flood });
            }
        };
        let frame = match self.spec.size {
            FrameSizes::Fixed(bytes) => bytes,
            FrameSizes::Imix => {
                let [(small, smalls), (medium, mediums), (large, _)] = IMIX;
                match self.random.random_range(0..IMIX_FRAMES) {
                    place if place < smalls => small,
                    place if place < smalls + mediums => medium,
                    _ => large,
                }
            }
        };
        let length = (frame - ETHERNET_BYTES).max(pcap::headers(&flow));
        Some(Generated { flow, length, time, state: None, flood })
    }
}

impl Recording for Traffic {
    fn next_time(&mut self) -> Result<Option<i64>> {
        Ok((!self.is_over()).then(|| self.time()))
    }

    fn read(&mut self, burst: &mut Burst, before: i64) -> i64 {
        let (mut latest, mut packets) = (START, [None; BURST]);
        while burst.len() < BURST && self.time() < before {
            let Some(packet @ Generated { mut flow, length, time, .. }) = self.next() else {
                break;
            };
            packets[burst.len()] = Some(packet);
            burst.frame_bytes += u64::from(pcap::link_header(&flow) + length);
            if !burst.decoder().vlan {
                flow.vlan = 0;
            }
            burst.push(flow.into(), length);
            latest = time;
        }
        burst.pick_pushed(|index| packets[index].as_ref().map(Generated::record));
        latest
    }

    fn size(&self) -> Option<u64> {
        Some(self.spec.packets * self.mean_length())
    }

    fn position(&self) -> u64 {
        self.sent * self.mean_length()
    }
}

#[cfg(test)]
mod tests;
