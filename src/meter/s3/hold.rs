//! Sample-and-Hold's hold: from a flow's first sample on, none of its packets goes unseen.
//!
//! The flow's entry comes from a server, and a whole train can pass before it does. Until then the
//! RX core sends on every packet of the flow. To forget a flow costs one more stride of error, and
//! no bias, so a small table of hashes will do.

use super::geometry::{Home, Homes};
use super::sampler::{Picks, Sampler};
use crate::meter::counters::touched;
use crate::meter::hash::Hasher;
use crate::packet::{BURST, Burst, FlowKey};

const PLACES: usize = 1 << 15;
const FREE: u64 = 0;
/// While a ring is filling up, the held flows are sampled too, but this many times as densely as
/// the rest. Otherwise one fast flow would fill it.
pub const HELD_DENSITY: u32 = 32;

pub struct Hold {
    /// The mark of the last flow that was sampled in each place.
    marks: Vec<u64>,
    hasher: Hasher,
    /// For the held flows.
    sampler: Sampler,
    epoch: u64,
}

#[inline(always)]
fn place(Home { bucket, tag }: Home) -> usize {
    ((bucket as usize) << 7 | usize::from(tag & 0x7f)) % PLACES
}

impl Hold {
    pub const BYTES: usize = PLACES * size_of::<u64>();

    pub fn new(hasher: Hasher, sampler: Sampler) -> Self {
        Self { marks: touched(PLACES, FREE), hasher, sampler, epoch: 0 }
    }

    /// Follows the stride that a filling ring has `forced`, if any.
    pub fn set_stride(&mut self, forced: Option<u32>) {
        self.sampler.set_stride(forced.map_or(1, |stride| stride / HELD_DENSITY).max(1));
    }

    /// No mark outlasts its epoch.
    #[inline(always)]
    fn mark(&self, key: &FlowKey) -> u64 {
        self.hasher.hash(key) ^ self.epoch
    }

    /// As [`Sampler::scan`], but in the packets' order, and with all packets of the held flows.
    #[inline(always)]
    pub fn scan(
        &mut self,
        sampler: &mut Sampler,
        (burst, homes): (&Burst, &Homes),
        sizes: &[u32; BURST],
        mut sampled: impl FnMut(usize, Picks),
    ) {
        for (index, &size) in sizes.iter().enumerate().take(burst.len()) {
            let place = place(Home { bucket: homes.buckets[index], tag: homes.tags[index] });
            let held = self.marks[place];
            if held != FREE && size != 0 && held == self.mark(&burst.key(index)) {
                self.sampler.pick_packet(size).into_iter().for_each(|picks| sampled(index, picks));
            } else if let Some(picks) = sampler.pick_packet(size) {
                self.marks[place] = self.mark(&burst.key(index));
                sampled(index, picks);
            }
        }
    }

    /// Lets go of a flow that has its entry.
    pub fn release(&mut self, key: &FlowKey, home: Home) {
        if self.marks[place(home)] == self.mark(key) {
            self.marks[place(home)] = FREE;
        }
    }

    pub fn end_epoch(&mut self) {
        self.epoch += 1;
    }
}
