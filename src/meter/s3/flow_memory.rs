//! The flow memory: an RX core's table of known large flows, small enough to stay in its cache.
//!
//! A bucket is sixteen one-byte tags, compared in one instruction, so a packet of an unknown flow
//! touches nothing else. The servers choose the slots, and a flow has the same one on every core.

use super::geometry::{Geometry, Homes};
use crate::cpu::{self, Quad, Vectors};
use crate::meter::counters::touched;
use crate::packet::{Addresses, BURST, Burst, FlowKey, Head, Share, set_bits};

/// The slots of a bucket.
pub const LANES: usize = 16;
const EMPTY: u8 = 0;

/// What was counted in one slot.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[repr(align(16))]
pub struct Count {
    pub bytes: u64,
    pub packets: u64,
}

/// The keys. They last across epochs; only the counts are swapped.
pub struct FlowMemory {
    geometry: Geometry,
    tags: Vec<[u8; LANES]>,
    heads: Vec<Head>,
    addresses: Vec<Addresses>,
    len: usize,
}

impl FlowMemory {
    pub const BYTES_PER_SLOT: usize = 1 + size_of::<Head>() + size_of::<Addresses>();

    pub fn new(geometry: Geometry) -> Self {
        let buckets = geometry.buckets as usize;
        Self {
            geometry,
            tags: touched(buckets, [EMPTY; LANES]),
            heads: touched(buckets * LANES, Head::default()),
            addresses: touched(buckets * LANES, [0; 4]),
            len: 0,
        }
    }

    /// Puts `key` into an empty slot of its bucket.
    pub fn insert(&mut self, slot: u32, key: &FlowKey) {
        let (bucket, lane) = self.geometry.position(slot);
        self.tags[bucket][lane] = self.geometry.home(key).tag;
        self.heads[slot as usize] = key.head;
        if key.head.is_wide() {
            self.addresses[slot as usize] = key.addresses;
        }
        self.len += 1;
    }

    pub fn remove(&mut self, slot: u32) {
        let (bucket, lane) = self.geometry.position(slot);
        self.tags[bucket][lane] = EMPTY;
        self.len -= 1;
    }

    /// The share of the slots that is in use.
    pub fn fill(&self) -> f32 {
        self.len as f32 / self.heads.len() as f32
    }

    /// Adds each packet of a known flow to its slot in `counts`, and returns a bit for each.
    ///
    /// Whether a packet hits is a coin toss, and a branch on it would be mispredicted all the
    /// time. So one pass without branches compares the tags, and a second visits the matches.
    #[inline(always)]
    pub fn count(
        &self,
        vectors: impl Vectors,
        burst: &Burst,
        homes: &Homes,
        counts: &mut [Count],
    ) -> u64 {
        let mut lanes = [0; BURST];
        self.match_tags(vectors, homes, &mut lanes, burst.ahead.take(BURST / 4));
        burst.ahead.fetch(16);
        let matches = cpu::nonzero(&lanes) & burst.present();

        let (geometry, heads) = (self.geometry, self.heads.as_slice());
        let (counts, mut hits) = (&mut counts[..heads.len()], matches);
        let mut visit = cpu::inlined(
            #[inline(always)]
            |(is_wide, matches): (bool, u64)| {
                'packets: for index in set_bits(matches) {
                    let (bucket, mut lanes) =
                        (homes.buckets[index] as usize, u32::from(lanes[index]));
                    let slot = loop {
                        let slot = geometry.slot(bucket, lanes.trailing_zeros() as usize);
                        if heads[slot] == burst.head(index)
                            && (!is_wide || self.addresses[slot] == *burst.addresses(index))
                        {
                            break slot;
                        }
                        lanes &= lanes - 1;
                        if lanes == 0 {
                            hits ^= 1 << index;
                            continue 'packets;
                        }
                    };
                    counts[slot].bytes += u64::from(burst.lengths()[index]);
                    counts[slot].packets += 1;
                }
            },
        );
        visit((false, matches & !burst.wide()));
        visit((true, matches & burst.wide()));
        hits
    }

    /// Sets a bit in `lanes` for each lane of a packet's bucket that has its tag.
    #[inline(always)]
    fn match_tags<V: Vectors>(
        &self,
        vectors: V,
        homes: &Homes,
        lanes: &mut [u16; BURST],
        mut ahead: Share,
    ) {
        let table = self.tags.as_slice();
        let row = |index: usize| &table[homes.buckets[index] as usize];
        if !V::IS_WIDE {
            (0..BURST / 4).for_each(|_| ahead.fetch());
            return (0..BURST).for_each(|i| lanes[i] = cpu::match_tags(row(i), homes.tags[i]));
        }
        let one_for_each_row = vectors.gather([&[0; LANES], &[1; LANES], &[2; LANES], &[3; LANES]]);
        for (four, lanes) in lanes.as_chunks_mut::<4>().0.iter_mut().enumerate() {
            ahead.fetch();
            let (first, tags) = (4 * four, u32::from_le_bytes(homes.tags.as_chunks().0[four]));
            let rows = vectors.gather([row(first), row(first + 1), row(first + 2), row(first + 3)]);
            *lanes =
                bytemuck::cast(rows.same_bytes(vectors.repeat([tags; 4]).pick(one_for_each_row)));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use proptest::prelude::*;

    use super::*;
    use crate::meter::Shape;
    use crate::packet::Decoder;
    use crate::source::traffic::{Traffic, TrafficSpec};

    proptest! {
        #![proptest_config(crate::testing::seeded(300))]
        #[test]
        fn it_counts_as_a_plain_map_does(seed: u64, mixed: bool, packets in 0..=BURST) {
            // One bucket, so that tags collide often.
            let geometry = Geometry::new(1, 1, &mut Shape::offline(1, seed).random());
            let mut memory = FlowMemory::new(geometry);
            let flags = if mixed { "--ipv6 50%" } else { "" };
            let spec = TrafficSpec::from_flags(&format!("--flows 40 --size imix {flags}"));
            let mut traffic = Traffic::new(&spec, seed).map(|p| (FlowKey::from(p.flow), p.length));
            let mut slots = HashMap::new();
            while slots.len() < LANES {
                let (key, slot) = (traffic.next().unwrap().0, slots.len());
                slots.entry(key).or_insert_with(|| {
                    memory.insert(slot as u32, &key);
                    slot
                });
            }
            memory.remove(3);
            slots.retain(|_, slot| *slot != 3);

            let mut burst = Burst::new(Decoder::default());
            let (mut expected, mut missed) = ([Count::default(); LANES], [0; BURST]);
            for (index, (key, length)) in traffic.take(packets).enumerate() {
                burst.push(key, length);
                match slots.get(&key) {
                    Some(&slot) => {
                        expected[slot].bytes += u64::from(length);
                        expected[slot].packets += 1;
                    }
                    None => missed[index] = length,
                }
            }
            let mut homes = Homes::EMPTY;
            cpu::vectorised!(|_| geometry.homes(&burst, &mut homes));
            for (index, (key, _)) in burst.packets().enumerate() {
                let home = geometry.home(&key);
                prop_assert_eq!((homes.buckets[index], homes.tags[index]), (home.bucket, home.tag));
            }
            cpu::Width::with_each(|| {
                let mut counts = [Count::default(); LANES];
                let sizes = cpu::vectorised!(|vectors| {
                    let hits = memory.count(vectors, &burst, &homes, &mut counts);
                    burst.sizes(vectors, crate::report::Unit::Bytes).without(hits).store()
                });
                assert_eq!((counts, sizes), (expected, missed));
            });
        }
    }
}
