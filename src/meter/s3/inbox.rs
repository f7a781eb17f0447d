//! A server's end of its ring from one RX core.

use rtrb::Consumer;

use super::messages::Cell;
use super::plan::Progress;
use super::sampler::Picks;
use crate::meter::Work;
use crate::packet::{Addresses, FlowKey};

/// The cells taken at once.
pub const BATCH: usize = 256;

/// The samples of one packet, as in [`Cell::Sample`].
#[derive(Debug, Clone, Copy)]
pub struct Sample {
    pub key: FlowKey,
    pub picks: Picks,
    pub length: u32,
    pub counted: bool,
}

pub struct Inbox {
    ring: Consumer<Cell>,
    addresses: Addresses,
    /// The RX core's part of this epoch, as last heard.
    pub progress: Progress,
    /// Once the RX core has ended the epoch, the updates that it had applied. Nothing more is
    /// read until all have ended it.
    pub boundary: Option<u64>,
}

impl Inbox {
    pub fn new(ring: Consumer<Cell>) -> Self {
        Self { ring, addresses: [0; 4], progress: Progress::default(), boundary: None }
    }

    /// Reads a batch, and adds its samples to the empty `batch`.
    #[inline(always)]
    pub fn read(&mut self, batch: &mut Vec<Sample>) -> Work {
        let waiting = if self.boundary.is_some() { 0 } else { self.ring.slots() };
        if waiting == 0 {
            return Work::Idle;
        }
        let chunk = self.ring.read_chunk(waiting.min(BATCH)).expect("that many are waiting");
        let mut read = 0;
        // Where the ring wraps, the rest waits for the next batch.
        for cell in chunk.as_slices().0 {
            read += 1;
            match *cell {
                Cell::Sample { head, picks, length, counted } => {
                    let addresses = if head.is_wide() { self.addresses } else { [0; 4] };
                    batch.push(Sample { key: FlowKey { head, addresses }, picks, length, counted });
                }
                Cell::Source(words) => self.addresses[..2].copy_from_slice(&words),
                Cell::Destination(words) => self.addresses[2..].copy_from_slice(&words),
                Cell::Progress(progress) => self.progress = progress,
                Cell::Boundary { total, applied } => {
                    (self.progress.total, self.boundary) = (total, Some(applied));
                    break;
                }
            }
        }
        chunk.commit(read);
        if read < waiting { Work::More } else { Work::Done }
    }
}
