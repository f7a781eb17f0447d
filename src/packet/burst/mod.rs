//! A burst of decoded packets: all that the meters ever see of the traffic.

mod sampling;

use std::convert::Infallible;
use std::sync::Arc;

use super::copies::Trace;
use super::fours::{Checks, Four};
use super::picker::Picker;
use super::tunnel::Suspects;
use super::{
    Addresses, Ahead, Decoder, FlowKey, Frame, Head, LinkType, Notes, Sizes, Skipped, plain,
};
use crate::cpu::{Quad, Vectors, vectorised};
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
    /// Frames of other protocols that came with these packets.
    pub non_ip: u64,
    /// Unusable frames that came with these packets.
    pub malformed: u64,
    /// The wire length of all frames, IP or not.
    pub frame_bytes: u64,
    /// Seconds from the epoch's start to these packets.
    pub elapsed: f64,
    /// What follows these packets in their file. Whoever works on them fetches it bit by bit.
    pub ahead: Ahead,
    /// Whether decoding keeps a trace of each packet, which takes several times as long.
    pub is_traced: bool,
    /// The place of the port that these packets came from.
    pub input: u8,
    /// Only where there is a sample. It has the records of `picked` packets.
    picker: Option<Box<Picker>>,
    picked: usize,
    /// `notes` are stale unless this is set, so the usual burst never touches them.
    has_notes: bool,
    /// Only where tunnels are opened.
    suspects: Option<Arc<Suspects>>,
    decoder: Decoder,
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
            non_ip: 0,
            malformed: 0,
            frame_bytes: 0,
            elapsed: 0.0,
            ahead: Ahead::default(),
            is_traced: false,
            input: 0,
            picker: None,
            picked: 0,
            has_notes: false,
            suspects: decoder.opens_tunnels().then(|| Suspects::new(&decoder.tunnel_ports).into()),
            decoder,
            notes: Notes::default(),
            traces: [None; BURST],
        }
    }

    /// The rules by which it decodes.
    #[inline]
    pub fn decoder(&self) -> Decoder {
        self.decoder
    }

    /// Makes it empty again.
    #[inline]
    pub fn clear(&mut self) {
        self.lengths = [0; BURST];
        (self.wide, self.len, self.picked, self.has_notes) = (0, 0, 0, false);
        (self.non_ip, self.malformed, self.frame_bytes) = (0, 0, 0);
    }

    /// Decodes Ethernet frames four at a time, for as long as they are of the commonest kind.
    ///
    /// `first` is the first of them. `next` gives the four frames at a `place` in the source, and
    /// the place after them. Returns the place where [`Burst::decode`] must go on. The caller adds
    /// to `frame_bytes`.
    #[inline(always)]
    pub fn decode_fours<'a, V: Vectors, P>(
        &mut self,
        vectors: V,
        first: &[u8],
        place: P,
        next: impl Fn(&P) -> Option<(Four<'a>, P)>,
    ) -> P {
        if !V::IS_WIDE || self.is_traced || !self.len.is_multiple_of(4) {
            return place;
        }
        let checks = Checks::like(vectors, first, &self.decoder);
        // A loop for each case, so that the commonest carries nothing for the others.
        match self.suspects {
            _ if checks.is_ipv6 => self.take_fours(checks.without_tunnel(), true, place, next),
            None => self.take_fours(checks.without_tunnel(), false, place, next),
            Some(_) => self.take_fours(checks, true, place, next),
        }
    }

    #[inline(always)]
    fn take_fours<'a, V: Vectors, P>(
        &mut self,
        checks: Checks<V>,
        may_open_tunnels: bool,
        mut place: P,
        next: impl Fn(&P) -> Option<(Four<'a>, P)>,
    ) -> P {
        let before = self.present();
        let suspects = self.suspects.as_deref().filter(|_| may_open_tunnels);
        let (heads, lengths) = (self.heads.as_chunks_mut().0, self.lengths.as_chunks_mut().0);
        let mut fours = self.len / 4;
        while fours < BURST / 4
            && let Some((frames, after)) = next(&place)
            && let Some(packets) = checks.decode(frames, suspects)
        {
            (heads[fours], lengths[fours]) = (packets.heads, packets.lengths);
            if let Some(addresses) = packets.addresses {
                self.addresses.as_chunks_mut().0[fours] = addresses;
            }
            (place, fours) = (after, fours + 1);
        }
        self.len = 4 * fours;
        self.wide |= if checks.is_ipv6 { self.present() & !before } else { 0 };
        place
    }

    /// Decodes the Ethernet `frame` of each of `all`, which are no more than fit, and picks.
    #[inline(always)]
    #[cfg_attr(not(feature = "dpdk"), allow(dead_code, reason = "DPDK's frames come in arrays"))]
    pub fn decode_all<'a, T>(
        &mut self,
        vectors: impl Vectors,
        all: &[T],
        frame: impl Fn(&T) -> Frame<'a>,
    ) {
        let Some(first) = all.first() else { return };
        let (rest, frame_bytes) = self.decode_fours(
            vectors,
            frame(first).bytes,
            (all, 0),
            #[inline(always)]
            |&(rest, sum): &(&[T], u64)| {
                let ([a, b, c, d], rest) = rest.split_first_chunk()?;
                let [a, b, c, d] = [frame(a), frame(b), frame(c), frame(d)];
                let length = |frame: Frame<'_>| u64::from(frame.wire_length);
                let sum = sum + length(a) + length(b) + length(c) + length(d);
                Some(([a.bytes, b.bytes, c.bytes, d.bytes], (rest, sum)))
            },
        );
        self.frame_bytes += frame_bytes;
        self.decode(LinkType::Ethernet, rest.iter().map(&frame));
        let mut again = all.iter();
        self.pick_by(LinkType::Ethernet, move |skipped| again.nth(skipped).map(&frame));
    }

    /// Decodes frames until they end or the burst is full. No frame is taken and left undecoded.
    #[inline(always)]
    pub fn decode<'a>(&mut self, link: LinkType, frames: impl Iterator<Item = Frame<'a>>) {
        let mut intake = Intake { frames, len: self.len, frame_bytes: 0 };
        if link != LinkType::Ethernet || self.is_traced {
            while let Some(Frame { bytes, wire_length }) = intake.next() {
                intake.len = self.decode_in_full(intake.len, link, bytes, wire_length);
            }
        } else if let Some(suspects) = self.suspects.take() {
            self.take_in(&mut intake, Some(&suspects));
            self.suspects = Some(suspects);
        } else {
            self.take_in(&mut intake, None);
        }
        self.len = intake.len;
        self.frame_bytes += intake.frame_bytes;
    }

    #[inline(always)]
    fn take_in<'a>(
        &mut self,
        intake: &mut Intake<impl Iterator<Item = Frame<'a>>>,
        suspects: Option<&Suspects>,
    ) -> Option<Infallible> {
        loop {
            let frame = intake.next()?;
            match plain::any(frame.bytes, &self.decoder, suspects) {
                Some(packet) => self.put(&mut intake.len, packet),
                None => {
                    let (Frame { bytes, wire_length }, link) = (frame, LinkType::Ethernet);
                    intake.len = self.decode_in_full(intake.len, link, bytes, wire_length);
                }
            }
        }
    }

    #[inline(always)]
    fn put(&mut self, len: &mut usize, packet: plain::Plain) {
        (self.heads[*len], self.lengths[*len]) = (packet.key.head, packet.length);
        if self.decoder.vlan {
            self.heads[*len].0[0] |= u64::from(packet.vlan) << 16;
        }
        if packet.is_wide {
            self.addresses[*len] = packet.key.addresses;
            self.wide |= 1 << *len;
        }
        *len += 1;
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
                self.pass_over();
                self.non_ip += 1;
                self.note().count(kind);
            }
            Err(Skipped::Malformed) => {
                self.pass_over();
                self.malformed += 1;
            }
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

    /// Takes over the packets of `other` as narrow ones under `mask`; the caller sets the wide ones right.
    #[inline(always)]
    pub(super) fn copy_masked(&mut self, vectors: impl Vectors, other: &Self, mask: [u64; 2]) {
        let mask = vectors.repeat(bytemuck::cast(mask));
        for (four, others) in
            self.heads.as_chunks_mut::<4>().0.iter_mut().zip(other.heads.as_chunks::<4>().0)
        {
            *four = bytemuck::cast(vectors.load(bytemuck::cast_ref(others)).and(mask).rows());
        }
        (self.lengths, self.len, self.elapsed) = (other.lengths, other.len, other.elapsed);
        (self.wide, self.ahead) = (0, other.ahead.hand_over());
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
    pub fn sizes<V: Vectors>(&self, vectors: V, unit: Unit) -> Sizes<V> {
        Sizes::new(vectors, &self.lengths).at_most(vectors.repeat([unit.pick(u32::MAX, 1); 4]))
    }

    /// The IP bytes of each packet, then zeros.
    #[inline(always)]
    pub fn lengths(&self) -> &[u32; BURST] {
        &self.lengths
    }

    /// The IP bytes of all packets.
    #[inline(always)]
    pub fn bytes(&self) -> u64 {
        vectorised!(|vectors| Sizes::new(vectors, &self.lengths).sum()).into()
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
