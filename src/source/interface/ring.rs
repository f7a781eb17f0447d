//! The packet path: a ring of slots that the kernel fills, one frame to a slot.
//!
//! A slot starts with a `tpacket2_hdr`, whose status says who owns it. The kernel writes the status
//! last, and leaves the slot alone until the status is cleared.

#![allow(unsafe_code, reason = "memory that is shared with the kernel")]

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use memmap2::MmapRaw;

use super::{Interface, PacketSocket};
use crate::cpu::CACHE_LINE;
use crate::packet::{BURST, Burst, Frame, FramesIn, LinkType, USUAL_MTU};

/// The kernel allocates a ring in blocks, and no slot crosses the edge of one.
const BLOCK: usize = 64 << 10;
const USUAL_BYTES: usize = 16 << 20;
const MOST_BYTES: usize = 1 << 30;
/// A longer frame is cut, and counts by its length.
const LARGEST_SLOT: usize = 16 << 10;
/// More than the kernel's headers in front of a frame.
const SLOT_HEADERS: usize = 128;
/// The two Ethernet addresses, after which a VLAN tag belongs.
const ADDRESSES: usize = 12;
const TAG: usize = 4;

/// The longest frame of a link with this MTU: with its Ethernet header and two VLAN tags.
pub fn longest_frame(mtu: usize) -> u32 {
    u32::try_from(mtu + ADDRESSES + 2 + 2 * TAG).unwrap_or(u32::MAX)
}

/// The size of a ring.
#[derive(Debug, Clone, Copy)]
pub struct RingShape {
    slot: usize,
    blocks: usize,
}

impl RingShape {
    /// One whose slots hold whole frames of this `mtu`, and that has `least_slots` if it can.
    pub fn new(mtu: usize, least_slots: usize) -> Self {
        let needed = longest_frame(mtu.max(USUAL_MTU as usize)) as usize + SLOT_HEADERS;
        // With an odd number of lines to a slot, the frames' headers spread over all cache sets.
        let slot = ((needed.div_ceil(CACHE_LINE) | 1) * CACHE_LINE).min(LARGEST_SLOT);
        let blocks = least_slots.div_ceil(BLOCK / slot);
        Self { slot, blocks: blocks.clamp(USUAL_BYTES / BLOCK, MOST_BYTES / BLOCK) }
    }

    pub fn bytes(self) -> usize {
        self.blocks * BLOCK
    }

    pub fn slots(self) -> usize {
        self.blocks * (BLOCK / self.slot)
    }

    fn offset(self, slot: usize) -> usize {
        let in_block = BLOCK / self.slot;
        slot / in_block * BLOCK + slot % in_block * self.slot
    }
}

/// The ring of one socket.
pub struct Ring {
    memory: MmapRaw,
    /// Where each slot starts.
    slots: Box<[u32]>,
    slot_size: usize,
    next: usize,
    link: LinkType,
    /// A frame beyond this length is noted in `longest`.
    usual_length: u32,
    longest: Arc<AtomicU32>,
}

impl Ring {
    pub(super) fn new(
        socket: &PacketSocket,
        shape: RingShape,
        interface: &Interface,
        longest: Arc<AtomicU32>,
    ) -> io::Result<Self> {
        let link = interface.link.ok_or(io::ErrorKind::Unsupported)?;
        let memory = socket.map_ring(libc::tpacket_req {
            tp_block_size: BLOCK as u32,
            tp_block_nr: shape.blocks as u32,
            tp_frame_size: shape.slot as u32,
            tp_frame_nr: shape.slots() as u32,
        })?;
        let slots = (0..shape.slots()).map(|slot| shape.offset(slot) as u32).collect();
        let usual_length = longest_frame(interface.mtu);
        Ok(Self { memory, slots, slot_size: shape.slot, next: 0, link, usual_length, longest })
    }

    #[inline(always)]
    fn status(&self, slot: u32) -> &AtomicU32 {
        // SAFETY: `slot` is one of `slots`, so it is aligned and in the mapping. The kernel too
        // reads and writes this word whole.
        unsafe { AtomicU32::from_ptr(self.memory.as_mut_ptr().add(slot as usize).cast()) }
    }

    /// Makes the frame in `slot` as it was on the wire. Returns its place there, and its length.
    #[inline(always)]
    fn restore(&self, slot: &mut [u8]) -> (Range<usize>, u32) {
        assert!(slot.len() >= size_of::<libc::tpacket2_hdr>());
        // SAFETY: the header is within the slot, and any bits are valid for its numbers.
        let header = unsafe { slot.as_ptr().cast::<libc::tpacket2_hdr>().read_unaligned() };
        let (mut start, mut wire_length) = (usize::from(header.tp_mac), header.tp_len);
        let end = start + header.tp_snaplen as usize;
        // The kernel takes the outer tag out. The bytes that make room for it are padding.
        if header.tp_status & libc::TP_STATUS_VLAN_VALID != 0
            && self.link == LinkType::Ethernet
            && let Some(front) = slot.get_mut(start.wrapping_sub(TAG)..)
            && let Some(front) = front.first_chunk_mut::<{ ADDRESSES + TAG }>()
        {
            let tag = u32::from(header.tp_vlan_tpid) << 16 | u32::from(header.tp_vlan_tci);
            front.copy_within(TAG.., 0);
            front[ADDRESSES..].copy_from_slice(&tag.to_be_bytes());
            (start, wire_length) = (start - TAG, wire_length + TAG as u32);
        }
        if wire_length > self.usual_length {
            self.longest.fetch_max(wire_length, Relaxed);
        }
        (if end <= slot.len() { start..end } else { 0..0 }, wire_length)
    }

    /// Decodes some of the frames that are waiting into the empty `burst`.
    pub fn receive(&mut self, burst: &mut Burst) {
        let is_filled = |&&slot: &&u32| self.status(slot).load(Acquire) & libc::TP_STATUS_USER != 0;
        let ahead = &self.slots[self.next..];
        let filled = &ahead[..ahead.iter().take(BURST).take_while(is_filled).count()];
        if filled.is_empty() {
            return;
        }
        let (first, end) = (filled[0] as usize, filled[filled.len() - 1] as usize + self.slot_size);
        // SAFETY: these slots are in the mapping, with only padding between them. The kernel has
        // handed them over, and gets them back only after the last use of this slice.
        let memory = unsafe {
            std::slice::from_raw_parts_mut(self.memory.as_mut_ptr().add(first), end - first)
        };
        let mut places = [const { (0..0, 0) }; BURST];
        for (place, &slot) in places.iter_mut().zip(filled) {
            let slot = slot as usize - first;
            let (bytes, wire_length) = self.restore(&mut memory[slot..slot + self.slot_size]);
            *place = (slot + bytes.start..slot + bytes.end, wire_length);
        }
        let frames = places.into_iter().take(filled.len());
        let frames =
            frames.map(|(bytes, wire_length)| Frame { bytes: &memory[bytes], wire_length });
        burst.decode(self.link, &FramesIn::collect(memory, frames));
        filled.iter().for_each(|&slot| self.status(slot).store(libc::TP_STATUS_KERNEL, Release));
        self.next = if filled.len() == ahead.len() { 0 } else { self.next + filled.len() };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_hold_a_whole_frame_and_stay_inside_their_blocks() {
        for (mtu, least) in [(68, 0), (1500, 0), (1500, 50_000), (9200, 0), (65_536, usize::MAX)] {
            let shape = RingShape::new(mtu, least);
            assert!(shape.slot >= (mtu + 22 + SLOT_HEADERS).min(LARGEST_SLOT), "{shape:?}");
            assert!(shape.slots() >= least || shape.bytes() == MOST_BYTES, "{shape:?}");
            assert!((0..shape.slots()).all(|it| shape.offset(it) % BLOCK + shape.slot <= BLOCK));
            assert!(shape.offset(shape.slots() - 1) < shape.bytes());
        }
    }
}
