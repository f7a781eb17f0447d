//! An RX core's end of its ring to one server. Cells are gathered, and pushed once for a burst.

use rtrb::Producer;

use super::messages::Cell;
use crate::cpu;
use crate::packet::BURST;

/// Three cells for each packet, the progress and the boundary.
pub const MOST_STAGED: usize = 3 * BURST + 2;
/// In cells.
const PREFETCH_DISTANCE: usize = 16;

pub struct Outbox {
    ring: Producer<Cell>,
    staged: Vec<Cell>,
    /// The cells that are sure to fit, beside the one that is kept free for the boundary. The
    /// server's index, which lies in its cache, is read only when this is under half of the ring.
    room: usize,
    capacity: usize,
}

impl Outbox {
    pub fn new(ring: Producer<Cell>) -> Self {
        let capacity = ring.buffer().capacity();
        Self { ring, staged: Vec::with_capacity(MOST_STAGED), room: capacity - 1, capacity }
    }

    /// Stages all of `cells` or none of them, and returns which.
    #[inline(always)]
    pub fn stage(&mut self, cells: &[Cell]) -> bool {
        let Some(room) = self.room.checked_sub(cells.len()) else { return false };
        self.room = room;
        self.staged.extend_from_slice(cells);
        true
    }

    /// Sends what is staged. Returns the ring's fill, in 32nds, if it is over half.
    #[inline(always)]
    pub fn flush(&mut self) -> Option<usize> {
        if !self.staged.is_empty() {
            self.ring.push_entire_slice(&self.staged).expect("there was room for what is staged");
            self.prefetch(self.staged.len());
            self.staged.clear();
        }
        if self.room >= self.capacity / 2 {
            return None;
        }
        self.room = self.ring.slots().saturating_sub(1);
        (self.room < self.capacity / 2).then(|| 32 * (self.capacity - self.room) / self.capacity)
    }

    /// Asks for as many `cells` further on in the ring, which has long left the cache. A write
    /// that missed would hold up the driver's next atomic instruction.
    #[inline(always)]
    fn prefetch(&mut self, cells: usize) {
        if self.room > 0
            && let Ok(mut next) = self.ring.write_chunk_uninit(1)
        {
            let later = next.as_mut_slices().0.as_ptr().wrapping_add(PREFETCH_DISTANCE);
            cpu::prefetch(later);
            (2..cells + 1).step_by(2).for_each(|cell| cpu::prefetch(later.wrapping_add(cell)));
        }
    }

    /// The server has read the last boundary before the next is due, so its cell is free again.
    pub fn send_boundary(&mut self, boundary: Cell) {
        self.staged.push(boundary);
        self.room = 0;
        self.flush();
    }

    pub fn fill(&self) -> f32 {
        1.0 - self.ring.slots() as f32 / self.capacity as f32
    }
}
