//! An interface of a pcapng section: its link type, its clock, and what it dropped.

use super::options;
use crate::packet::LinkType;
use crate::source::capture::{ByteOrder, MOST_DROPS};

const YEAR_2200: i64 = 7_258_118_400_000_000_000;

pub struct Interface {
    pub link: LinkType,
    pub snap_length: u32,
    /// The value of `if_tsresol`.
    resolution: u8,
    offset_seconds: i64,
    /// The drops that its packets told of, and those in its statistics. They may be the same ones.
    drops: [u64; 2],
}

/// The frames that the NIC and the system dropped, by the `body` of a statistics block.
pub fn drops_in_statistics(order: ByteOrder, body: &[u8]) -> u64 {
    const BY_INTERFACE: u16 = 5;
    const BY_SYSTEM: u16 = 7;
    let counters = options(order, body.get(12..).unwrap_or_default());
    let drops = counters.filter(|(code, _)| matches!(*code, BY_INTERFACE | BY_SYSTEM));
    // All ones stands for a count that is not known.
    let counts = drops.filter_map(|(_, value)| order.u64(value)).filter(|&count| count != u64::MAX);
    counts.fold(0, u64::saturating_add).min(MOST_DROPS)
}

impl Interface {
    /// The interface that the `body` of a block describes.
    pub fn new(order: ByteOrder, body: &[u8]) -> Option<Self> {
        const RESOLUTION: u16 = 9;
        const OFFSET: u16 = 14;
        let mut interface = Self {
            link: order.u16(body, 0)?.into(),
            snap_length: Some(order.u32(body, 4)?).filter(|&n| n != 0).unwrap_or(u32::MAX),
            resolution: 6,
            offset_seconds: 0,
            drops: [0; 2],
        };
        for (code, value) in options(order, &body[8..]) {
            match code {
                RESOLUTION => interface.resolution = *value.first()?,
                OFFSET => interface.offset_seconds = order.u64(value)? as i64,
                _ => {}
            }
        }
        Some(interface)
    }

    /// Hears of drops `before_packet`, or `in_all`. Returns how many of them are news.
    pub fn count_drops(&mut self, before_packet: u64, in_all: u64) -> u64 {
        let [by_packets, by_statistics] = self.drops;
        let by_packets_now = by_packets.saturating_add(before_packet).min(MOST_DROPS);
        self.drops = [by_packets_now, by_statistics.max(in_all)];
        self.drops[0].max(self.drops[1]) - by_packets.max(by_statistics)
    }

    /// Whether its frames and their times are read as those of `other` are.
    pub fn is_like(&self, other: &Self) -> bool {
        (self.link, self.resolution, self.offset_seconds)
            == (other.link, other.resolution, other.offset_seconds)
    }

    /// The least ticks that stand for `time` or later, if its clock is one of the two usual ones.
    #[inline]
    pub fn first_ticks_from(&self, time: i64) -> Option<u64> {
        let nanos = time.clamp(0, YEAR_2200) as u64;
        match (self.resolution, self.offset_seconds) {
            (6, 0) => Some(nanos.div_ceil(1000)),
            (9, 0) => Some(nanos),
            _ => None,
        }
    }

    /// Nanoseconds since 1970, held to a range in which epochs can be added without overflow.
    #[inline]
    pub fn time(&self, ticks: u64) -> i64 {
        let ticks = i128::from(ticks);
        let nanos = match u32::from(self.resolution) {
            6 => ticks * 1000,
            digits @ 0..=9 => ticks * 10i128.pow(9 - digits),
            digits @ 10..=127 => 10i128.checked_pow(digits - 9).map_or(0, |unit| ticks / unit),
            bits => (ticks * 1_000_000_000) >> (bits - 128),
        };
        (nanos + i128::from(self.offset_seconds) * 1_000_000_000).clamp(0, YEAR_2200.into()) as i64
    }
}
