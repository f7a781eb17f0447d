//! Random draws from the sample that come out the same for the same question, and the hashes by
//! which records are grouped.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

use crate::packet::Record;
use crate::sample::Part;

/// A table that is quick, and whose order is the same in every run.
pub type HashMap<K, V> = std::collections::HashMap<K, V, FixedState>;
pub type HashSet<T> = std::collections::HashSet<T, FixedState>;

/// The share of the records that no rule is fitted to. The stated figures come from these, since a
/// rule's conditions are picked to suit the others.
pub const HELD_OUT: f64 = 0.5;
/// A bare IPv4 header. No packet has a lower chance of being sampled than one of this length.
const SHORTEST_PACKET: u32 = 20;

/// Draws for different purposes are independent of each other.
#[derive(Clone, Copy)]
pub enum Purpose {
    HoldOut,
    Skip,
    Thin,
}

/// A number from 0 to 1, evenly spread, that belongs to one record of one epoch.
#[inline(always)]
pub fn uniform(part: &Part, index: usize, purpose: Purpose) -> f64 {
    let once = (part.epoch.start as u64 ^ (purpose as u64) << 56)
        .wrapping_add((index as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let twice = (once ^ once >> 31).wrapping_mul(0xd6e8_feb8_6659_fd93);
    ((twice ^ twice >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 32) as f64 / (1_u64 << 32) as f64
}

#[inline(always)]
pub fn is_held_out(part: &Part, index: usize) -> bool {
    uniform(part, index, Purpose::HoldOut) >= 1.0 - HELD_OUT
}

/// A random `share` of an epoch's records, with their places. It skips the others without reading
/// them, as the history is far larger than any cache.
pub fn drawn<'a>(part: &Part<'a>, share: f64) -> impl Iterator<Item = (usize, &'a Record)> {
    let (mut next, log_of_miss) = (0_usize, (-share.min(1.0)).ln_1p());
    std::iter::from_fn(move || {
        let skip = (1.0 - uniform(part, next, Purpose::Skip)).ln() / log_of_miss;
        let index = next.saturating_add(skip as usize);
        next = index.saturating_add(1);
        Some((index, part.records.get(index)?))
    })
}

/// A `share` of `items`, spread evenly over them.
pub fn evenly<T>(items: impl IntoIterator<Item = T>, share: f64) -> impl Iterator<Item = T> {
    // Multiples of the golden ratio lock onto no period.
    const GOLDEN: f64 = 0.618_033_988_749_895;
    (0..).zip(items).filter(move |it| (f64::from(it.0) * GOLDEN).fract() < share).map(|it| it.1)
}

/// The lowest chance that a packet of these epochs had of being sampled.
pub fn least_chance<'a>(parts: impl IntoIterator<Item = &'a Part<'a>>) -> f64 {
    let busy = parts.into_iter().filter(|it| it.epoch.packets > 0);
    busy.map(|it| it.epoch.least.chance(SHORTEST_PACKET).into()).fold(1.0, f64::min)
}

/// A hash of the five-tuple.
#[inline(always)]
pub fn flow_hash(record: &Record) -> u64 {
    let (src, dst) = (u128::from_ne_bytes(record.src), u128::from_ne_bytes(record.dst));
    FixedState::default().hash_one((src, dst, record.sport, record.dport, record.proto))
}

/// A hash of both addresses and the protocol.
#[inline(always)]
pub fn pair_hash(record: &Record) -> u64 {
    flow_hash(&Record { sport: 0, dport: 0, ..*record })
}

/// A hash of the source address.
#[inline(always)]
pub fn source_hash(record: &Record) -> u64 {
    FixedState::default().hash_one(u128::from_ne_bytes(record.src))
}

/// A record and what it stands for. The weight is negative where it is to be subtracted.
#[derive(Debug, Clone, Copy)]
pub struct Point<'a> {
    pub record: &'a Record,
    pub weight: f64,
}
