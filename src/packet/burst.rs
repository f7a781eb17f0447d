//! A burst of decoded packets: all that the meters ever see of the traffic.

use std::convert::Infallible;

use super::copies::Trace;
use super::{Addresses, Decoder, FlowKey, Frame, Head, LinkType, Notes, Skipped, plain};
use crate::report::Unit;

/// The most packets in a burst. One bit for each fits a `u64`.
pub const BURST: usize = 64;
/// The most IP bytes of a packet, far beyond any real one. The sum of a burst fits 31 bits.
pub const LONGEST_PACKET: u32 = 1 << 24;

/// The keys and lengths of up to [`BURST`] packets, in order of arrival.
///
/// It borrows nothing, so a source can free its frames as soon as they are decoded.
#[derive(Debug, Clone)]
#[repr(C, align(64))]
pub struct Burst {
    heads: [Head; BURST],
    /// Zero from `len` on, so that sums need not know `len`.
    lengths: [u32; BURST],
    /// Meaningful only where `wide` has its bit set; IPv4 never touches it.
    addresses: [Addresses; BURST],
    wide: u64,
    len: usize,
    decoder: Decoder,
    /// Frames of other protocols that came with these packets.
    pub non_ip: u64,
    /// Unusable frames that came with these packets.
    pub malformed: u64,
    /// The wire length of all frames, IP or not.
    pub frame_bytes: u64,
    /// Seconds from the epoch's start to these packets.
    pub elapsed: f64,
    /// Whether decoding keeps a trace of each packet, which takes several times as long.
    pub is_traced: bool,
    /// `notes` are stale unless this is set, so the usual burst never touches them.
    has_notes: bool,
    notes: Notes,
    traces: [Option<Trace>; BURST],
}

/// The frames on their way into a burst, and its counts meanwhile. Apart from the burst, these stay
/// in registers.
struct Intake<I> {
    frames: I,
    len: usize,
    frame_bytes: u64,
}

impl<'a, I: Iterator<Item = Frame<'a>>> Intake<I> {
    /// The next frame, if there is room for it.
    #[inline(always)]
    fn next(&mut self) -> Option<Frame<'a>> {
        let frame = if self.len < BURST { self.frames.next()? } else { return None };
        self.frame_bytes += u64::from(frame.wire_length);
        Some(frame)
    }
}

impl Burst {
    /// An empty burst that decodes frames by the rules of `decoder`.
    pub fn new(decoder: Decoder) -> Self {
        Self {
            heads: [Head::default(); BURST],
            lengths: [0; BURST],
            addresses: [[0; 4]; BURST],
            wide: 0,
            len: 0,
            decoder,
            non_ip: 0,
            malformed: 0,
            frame_bytes: 0,
            elapsed: 0.0,
            is_traced: false,
            has_notes: false,
            notes: Notes::default(),
            traces: [None; BURST],
        }
    }

    /// The rules by which it decodes.
    pub fn decoder(&self) -> Decoder {
        self.decoder
    }

    /// Makes it empty again.
    #[inline]
    pub fn clear(&mut self) {
        self.lengths = [0; BURST];
        (self.wide, self.len, self.has_notes) = (0, 0, false);
        (self.non_ip, self.malformed, self.frame_bytes) = (0, 0, 0);
    }

    /// Decodes frames until they end or the burst is full. No frame is taken and left undecoded.
    #[inline(always)]
    pub fn decode<'a>(&mut self, link: LinkType, frames: impl Iterator<Item = Frame<'a>>) {
        let mut intake = Intake { frames, len: self.len, frame_bytes: 0 };
        self.take_in(link, &mut intake);
        self.len = intake.len;
        self.frame_bytes += intake.frame_bytes;
    }

    /// Each kind of plain frame has a loop of its own, in which the only jump is the one back.
    #[inline(always)]
    fn take_in<'a>(
        &mut self,
        link: LinkType,
        intake: &mut Intake<impl Iterator<Item = Frame<'a>>>,
    ) -> Option<Infallible> {
        let vlan_mask = if self.decoder.vlan { Head::VLAN } else { 0 };
        let is_plain =
            link == LinkType::Ethernet && !self.decoder.opens_tunnels() && !self.is_traced;
        let mut frame = intake.next()?;
        loop {
            let before = intake.len;
            if is_plain {
                while let Some(packet) = plain::ipv4(frame.bytes) {
                    frame = self.put(intake, packet)?;
                }
                while let Some(packet) = plain::tagged_ipv4(frame.bytes, vlan_mask) {
                    frame = self.put(intake, packet)?;
                }
                while let Some((key, length)) = plain::ipv6(frame.bytes, vlan_mask) {
                    self.addresses[intake.len % BURST] = key.addresses;
                    self.wide |= 1 << intake.len;
                    frame = self.put(intake, (key.head, length))?;
                }
            }
            if intake.len == before {
                intake.len = self.decode_in_full(before, link, frame.bytes, frame.wire_length);
                frame = intake.next()?;
            }
        }
    }

    /// Stores a packet, and takes the next frame.
    #[inline(always)]
    fn put<'a>(
        &mut self,
        intake: &mut Intake<impl Iterator<Item = Frame<'a>>>,
        packet: (Head, u32),
    ) -> Option<Frame<'a>> {
        (self.heads[intake.len], self.lengths[intake.len]) = packet;
        intake.len += 1;
        intake.next()
    }

    /// Returns the new length. A `Frame` as an argument would be stored to the stack for every packet.
    #[cold]
    #[inline(never)]
    fn decode_in_full(
        &mut self,
        len: usize,
        link: LinkType,
        bytes: &[u8],
        wire_length: u32,
    ) -> usize {
        self.len = len;
        let frame = Frame { bytes, wire_length };
        match self.decoder.decode_with_header(link, frame) {
            Ok((packet, header)) => {
                if self.is_traced {
                    self.traces[len] = Trace::of(frame, &header);
                }
                self.push(packet.key, packet.length);
            }
            Err(Skipped::NonIp(kind)) => {
                self.non_ip += 1;
                self.note().count(kind);
            }
            Err(Skipped::Malformed) => self.malformed += 1,
        }
        self.len
    }

    /// The notes, to add to.
    pub(super) fn note(&mut self) -> &mut Notes {
        if !std::mem::replace(&mut self.has_notes, true) {
            self.notes = Notes::default();
        }
        &mut self.notes
    }

    /// The notes on its unusual frames, if there were any.
    #[inline(always)]
    pub fn notes(&self) -> Option<&Notes> {
        self.has_notes.then_some(&self.notes)
    }

    pub(super) fn take_trace(&mut self, index: usize) -> Option<Trace> {
        self.traces[index].take()
    }

    /// Adds all that `other` holds beside its packets.
    #[inline]
    pub fn add_other_frames(&mut self, other: &Self) {
        self.non_ip += other.non_ip;
        self.malformed += other.malformed;
        self.frame_bytes += other.frame_bytes;
        if let Some(notes) = other.notes() {
            self.note().add(notes);
        }
    }

    /// Appends a packet to a burst that is not full.
    #[inline]
    pub fn push(&mut self, key: FlowKey, length: u32) {
        self.set_key(self.len, key);
        self.lengths[self.len] = length;
        self.len += 1;
    }

    #[inline]
    pub(super) fn set_key(&mut self, index: usize, key: FlowKey) {
        self.heads[index] = key.head;
        self.wide = self.wide & !(1 << index) | u64::from(key.head.is_wide()) << index;
        if key.head.is_wide() {
            self.addresses[index] = key.addresses;
        }
    }

    /// Takes over the packets of `other` as narrow ones; the caller sets the wide ones right.
    #[inline]
    pub(super) fn copy_with_heads(&mut self, other: &Self, map: impl Fn(Head) -> Head) {
        for (head, &original) in self.heads.iter_mut().zip(other.heads()) {
            *head = map(original);
        }
        (self.lengths, self.len, self.elapsed) = (other.lengths, other.len, other.elapsed);
        self.wide = 0;
    }

    /// The number of packets.
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.len.min(BURST)
    }

    /// Whether it has no packets. It may still have counted other frames.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The number of frames, IP or not.
    #[inline]
    pub fn frames(&self) -> u64 {
        self.len as u64 + self.non_ip + self.malformed
    }

    /// The head of each packet's key.
    #[inline(always)]
    pub fn heads(&self) -> &[Head] {
        &self.heads[..self.len()]
    }

    /// The same, followed by stale ones: a loop of fixed length needs no remainder.
    #[inline(always)]
    pub fn all_heads(&self) -> &[Head; BURST] {
        &self.heads
    }

    /// Bit `i` is set if there is a packet `i`.
    #[inline(always)]
    pub fn present(&self) -> u64 {
        u64::MAX.unbounded_shr((BURST - self.len()) as u32)
    }

    /// The head of the key of packet `index`.
    #[inline(always)]
    pub fn head(&self, index: usize) -> Head {
        self.heads[index]
    }

    /// What each packet counts for in `unit`, then zeros.
    #[inline(always)]
    pub fn sizes(&self, unit: Unit) -> [u32; BURST] {
        let most = unit.pick(u32::MAX, 1);
        let mut sizes = self.lengths;
        sizes.iter_mut().for_each(|size| *size = most.min(*size));
        sizes
    }

    /// The IP bytes of each packet, then zeros.
    #[inline(always)]
    pub fn lengths(&self) -> &[u32; BURST] {
        &self.lengths
    }

    /// The IP bytes of all packets.
    #[inline(always)]
    pub fn bytes(&self) -> u64 {
        self.lengths.iter().fold(0, |sum: u32, &length| sum.wrapping_add(length)).into()
    }

    /// Bit `i` is set if packet `i` has a wide key.
    #[inline(always)]
    pub fn wide(&self) -> u64 {
        self.wide
    }

    /// The addresses of packet `index`, which has a wide key.
    #[inline(always)]
    pub fn addresses(&self, index: usize) -> &Addresses {
        &self.addresses[index]
    }

    /// The whole key of packet `index`.
    #[inline(always)]
    pub fn key(&self, index: usize) -> FlowKey {
        let head = self.heads[index];
        if head.is_wide() {
            FlowKey { head, addresses: self.addresses[index] }
        } else {
            head.into()
        }
    }

    /// Each packet's key and IP bytes.
    #[inline]
    pub fn packets(&self) -> impl Iterator<Item = (FlowKey, u32)> {
        (0..self.len()).map(|index| (self.key(index), self.lengths[index]))
    }
}

/// The positions of the bits that are set in `mask`, lowest first.
#[inline(always)]
pub fn set_bits(mut mask: u64) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        (mask != 0).then(|| {
            let position = mask.trailing_zeros() as usize % 64;
            mask &= mask - 1;
            position
        })
    })
}
