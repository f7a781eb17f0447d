//! The RX core's part: it passes one packet in 2^level on to the server of its subcache.
//!
//! A sample is its key's head, with the level in spare bits. Two more cells follow a wide one.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use rand::Rng;
use rand_xoshiro::Xoshiro256PlusPlus;
use rtrb::Producer;

use super::Competing;
use super::census::Census;
use crate::cpu;
use crate::meter::handover::Active;
use crate::meter::hash::Hasher;
use crate::meter::{Fill, RxMeter, Shape};
use crate::packet::{BURST, Burst, Head, set_bits};

/// Where a head's first byte has room for the level.
pub const LEVEL_SHIFT: u32 = 2;
pub const LEVEL_MASK: u64 = 0x3f << LEVEL_SHIFT;
/// The cell that ends an epoch: a narrow head of a level that never occurs.
pub const BOUNDARY: Head = Head([LEVEL_MASK, 0]);
const HIGHEST_PLANNED_LEVEL: u32 = 20;

/// The level at which all RX cores sample. Were it to differ between them, the caches would hold
/// too few of the flows on a busy queue.
pub struct Thinning {
    /// What each core needs. They change a few times in an epoch, and the highest one holds.
    wishes: Arc<[AtomicU8]>,
    core: usize,
    samples: u64,
    live: bool,
    /// This core's packets in this epoch, and those that it assumes from the last.
    packets: u64,
    assumed: u64,
}

impl Thinning {
    pub fn new(samples: u64, shape: &Shape) -> Self {
        let wishes = (0..shape.rx).map(|_| AtomicU8::new(0)).collect();
        Self { wishes, core: 0, samples, live: shape.live, packets: 0, assumed: 0 }
    }

    pub fn for_core(&self, core: usize) -> Self {
        Self { wishes: self.wishes.clone(), core, ..*self }
    }

    /// The level for `count` more packets. It rises by one whenever the epoch's packets double.
    #[inline]
    fn level(&mut self, count: usize) -> u32 {
        self.packets += count as u64;
        let all = self.packets.max(self.assumed) * self.wishes.len() as u64;
        let wish = (all / self.samples).max(1).ilog2().min(HIGHEST_PLANNED_LEVEL) as u8;
        if self.wishes[self.core].load(Relaxed) != wish {
            self.wishes[self.core].store(wish, Relaxed);
        }
        self.wishes.iter().map(|wish| wish.load(Relaxed)).fold(0, u8::max).into()
    }

    /// A live server is spared a cold start.
    fn end_epoch(&mut self) {
        (self.assumed, self.packets) = (if self.live { self.packets / 2 } else { 0 }, 0);
        self.level(0);
    }
}

/// The samples that found a ring full, and the packets that they stood for.
#[derive(Debug, Clone, Copy, Default)]
pub struct Dropped {
    pub samples: u64,
    pub packets: u64,
}

/// What one RX core keeps of an epoch.
pub struct RxEpoch {
    pub dropped: Dropped,
    pub census: Option<Census>,
}

impl RxEpoch {
    pub fn new(options: &Competing) -> Self {
        Self { dropped: Dropped::default(), census: options.check.then(Census::new) }
    }
}

struct Outbox {
    ring: Producer<Head>,
    staged: Vec<Head>,
    samples: u64,
}

impl Outbox {
    fn fill(&self) -> f32 {
        1.0 - self.ring.slots() as f32 / self.ring.buffer().capacity() as f32
    }
}

pub struct Rx {
    options: Competing,
    hasher: Hasher,
    random: Xoshiro256PlusPlus,
    thinning: Thinning,
    outboxes: Vec<Outbox>,
    buffers: Active<RxEpoch>,
}

impl Rx {
    pub fn new(
        options: Competing,
        hasher: Hasher,
        random: Xoshiro256PlusPlus,
        thinning: Thinning,
        rings: impl Iterator<Item = Producer<Head>>,
        buffers: Active<RxEpoch>,
    ) -> Self {
        let outbox = |ring| Outbox { ring, staged: Vec::with_capacity(3 * BURST), samples: 0 };
        Self { options, hasher, random, thinning, outboxes: rings.map(outbox).collect(), buffers }
    }
}

impl RxMeter for Rx {
    fn measure(&mut self, burst: &Burst) {
        if let Some(census) = &mut self.buffers.current.census {
            cpu::vectorised!(census.count(self.hasher, burst));
        }
        // Back-pressure: once a ring is half full, each sixteenth more halves the samples.
        let pressure = ((self.fill().ring * 16.0) as u32).saturating_sub(7);
        let level = self.thinning.level(burst.len()) + pressure;
        let all = !u64::MAX.unbounded_shl(burst.len() as u32);
        let picked = (0..level).fold(all, |picked, _| picked & self.random.next_u64());

        let servers = self.outboxes.len();
        for index in set_bits(picked) {
            let server = match servers {
                1 => 0,
                _ => self.options.subcache(self.hasher.hash(&burst.key(index))) % servers,
            };
            let (outbox, head) = (&mut self.outboxes[server], burst.head(index));
            outbox.samples += 1;
            outbox.staged.push(Head([head.0[0] | u64::from(level) << LEVEL_SHIFT, head.0[1]]));
            if head.is_wide() {
                let &[a, b, c, d] = burst.addresses(index);
                outbox.staged.extend([Head([a, b]), Head([c, d])]);
            }
        }
        for outbox in self.outboxes.iter_mut().filter(|outbox| outbox.samples > 0) {
            // One cell stays free for the boundary.
            let fits = outbox.ring.slots() > outbox.staged.len();
            if !(fits && outbox.ring.push_entire_slice(&outbox.staged).is_ok()) {
                self.buffers.current.dropped.samples += outbox.samples;
                self.buffers.current.dropped.packets += outbox.samples << level;
            }
            outbox.staged.clear();
            outbox.samples = 0;
        }
    }

    fn end_epoch(&mut self) {
        self.buffers.swap();
        self.thinning.end_epoch();
        for outbox in &mut self.outboxes {
            // The server has read the last boundary before the next is due, so its cell is free.
            outbox.ring.push(BOUNDARY).expect("a cell is kept for the boundary");
        }
    }

    fn fill(&self) -> Fill {
        Fill { ring: self.outboxes.iter().map(Outbox::fill).fold(0.0, f32::max), table: 0.0 }
    }
}
