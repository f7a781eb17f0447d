//! The usual blocks: little-endian enhanced packets with no options.

use super::ENHANCED_PACKET;
use crate::source::capture::records::{Framing, word};

/// Those from the first so many interfaces.
#[derive(Clone, Copy)]
pub struct Usual(pub u32);

impl Framing for Usual {
    /// After the block's type, its length and its interface.
    const WORDS: usize = 12;

    #[inline(always)]
    fn size(self, bytes: &[u8]) -> Option<usize> {
        let size = word(bytes, 4) as usize;
        let is_usual = word(bytes, 0) == ENHANCED_PACKET
            && word(bytes, 8) < self.0
            // The frame is padded to whole words, and the block's length follows it again.
            && size == (Self::FRAME + word(bytes, 20) as usize + 3 + 4) & !3
            && word(bytes.get(size - 4..size)?, 0) as usize == size;
        is_usual.then_some(size)
    }

    #[inline(always)]
    fn seam(self, size: u32) -> Option<[[u32; 4]; 2]> {
        Some([[size, ENHANCED_PACKET, size, 0], [0, 0, 0, self.0.saturating_sub(1)]])
    }
}
