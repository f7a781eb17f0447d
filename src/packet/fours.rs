//! Decoding four frames at once, where all have the same headers in front of TCP or UDP in plain
//! IPv4 or IPv6. It takes a third of the instructions of decoding them one by one.
//!
//! Each check is that a word lies in a range, so one subtraction and one comparison make them all.

use bytemuck::cast;

use super::ip::{TCP, UDP};
use super::layers::Layer;
use super::tunnel::{self, Suspects};
use super::{Addresses, Decoder, Head, field};
use crate::cpu::{Quad, Vectors};

/// The bytes of four frames.
pub type Four<'a> = [&'a [u8]; 4];

/// An index that picks zero.
const X: u8 = 0x80;

/// What stands in front of an IP header.
#[derive(Clone, Copy)]
enum Front {
    Nothing,
    EtherType,
    Tag,
}

/// The check of an IP header and what is in front of it.
#[derive(Clone, Copy)]
struct Header<V: Vectors> {
    /// The offsets of the header, and of the 16 bytes that are checked.
    start: usize,
    row: usize,
    /// Picks four words from those bytes: the length, the EtherTypes, the version with IPv4's
    /// fragment offset, and the protocol.
    words: V::Quad,
    /// The bits of those words that matter, and their least values.
    bits: V::Quad,
    least: V::Quad,
}

/// The check of a tunnel: its IP header, and the bits of its port and header that must not change.
#[derive(Clone, Copy)]
struct Tunnel<V: Vectors> {
    header: Header<V>,
    bits: V::Quad,
    values: V::Quad,
}

/// The checks for frames that are like some first one.
#[derive(Clone, Copy)]
pub struct Checks<V: Vectors> {
    vectors: V,
    packet: Header<V>,
    tunnel: Option<Tunnel<V>>,
    pub is_ipv6: bool,
}

/// Four packets that have passed.
pub struct Packets {
    pub heads: [Head; 4],
    pub lengths: [u32; 4],
    /// Those of IPv6.
    pub addresses: Option<[Addresses; 4]>,
}

impl<V: Vectors> Header<V> {
    /// `length` and `proto` are the least that pass.
    #[inline(always)]
    fn ipv4(vectors: V, front: Front, start: usize, [length, proto]: [u32; 2]) -> Self {
        /// For each `Front`: how far before the header the row starts, `words`, and the EtherTypes.
        static FRONTS: [(usize, [u8; 16], u32); 3] = [
            (0, [3, 2, X, X, X, X, X, X, 0, 6, 7, X, 9, X, X, X], 0),
            (2, [5, 4, X, X, X, X, 0, 1, 2, 8, 9, X, 11, X, X, X], 0x0008_0000),
            (6, [9, 8, X, X, 0, 1, 4, 5, 6, 12, 13, X, 15, X, X, X], 0x0008_0081),
        ];
        const WITHOUT_FLAGS: [u32; 4] = [!0, !0, !0xe000, !0];
        let (before, words, types) = FRONTS[front as usize];
        Self {
            start,
            row: start - before,
            words: vectors.repeat(cast(words)),
            bits: vectors.repeat(WITHOUT_FLAGS),
            least: vectors.repeat([length, types, 0x45, proto]),
        }
    }

    /// Only a packet that has ports, right behind an EtherType or a tag.
    #[inline(always)]
    fn ipv6(vectors: V, is_tagged: bool, start: usize) -> Self {
        const WORDS: [u8; 16] = [11, 10, X, X, 0, 1, 4, 5, 6, X, X, X, 12, X, X, X];
        let (types, tag) = if is_tagged { (!0, 0x81) } else { (!0xffff, 0) };
        Self {
            start,
            row: start - 6,
            words: vectors.repeat(cast(WORDS)),
            bits: vectors.repeat([!0, types, 0xf0, !0]),
            least: vectors.repeat([4, 0xdd86_0000 | tag, 0x60, 0]),
        }
    }

    /// The four words of each frame, if they pass with one of the next `protos` protocols too.
    #[inline(always)]
    fn check(&self, vectors: V, frames: Four<'_>, protos: u32) -> Option<V::Quad> {
        let words = rows(vectors, frames, self.row)?.pick(self.words).and(self.bits);
        words.sub(self.least).is_within(vectors.repeat([0xffff, 0, 0, protos])).then_some(words)
    }
}

impl<V: Vectors> Checks<V> {
    /// For frames with a VLAN tag if `first` has one, its version of IP, and its tunnel.
    #[inline(always)]
    pub fn like(vectors: V, first: &[u8], decoder: &Decoder) -> Self {
        /// The IP header and the ports.
        const WITH_PORTS: [u32; 2] = [24, 0];
        // A key with a VLAN or a tunnel's number is left to the other loops.
        let is_tagged = field(first, 12) == Some([0x81, 0]) && !decoder.vlan;
        let (front, start) = if is_tagged { (Front::Tag, 18) } else { (Front::EtherType, 14) };
        if field(first, start - 2) == Some([0x86, 0xdd]) {
            let packet = Header::ipv6(vectors, is_tagged, start);
            return Self { vectors, packet, tunnel: None, is_ipv6: true };
        }
        let Some((layer, bits, values)) = tunnel_in(first, start, decoder) else {
            let packet = Header::ipv4(vectors, front, start, WITH_PORTS);
            return Self { vectors, packet, tunnel: None, is_ipv6: false };
        };
        let (bits, end) = (vectors.repeat(cast(bits)), start + 36);
        let tunnel = Tunnel {
            // Its IP length must reach beyond the tunnel's header.
            header: Header::ipv4(vectors, front, start, [37, UDP.into()]),
            values: vectors.repeat(cast(values)).and(bits),
            bits,
        };
        let packet = match layer {
            Layer::Ip => Header::ipv4(vectors, Front::Nothing, end, WITH_PORTS),
            _ => Header::ipv4(vectors, Front::EtherType, end + 14, WITH_PORTS),
        };
        Self { vectors, packet, tunnel: Some(tunnel), is_ipv6: false }
    }

    /// The same checks, where it is known that they have no tunnel.
    #[inline(always)]
    pub fn without_tunnel(self) -> Self {
        Self { tunnel: None, ..self }
    }

    /// The packets in four frames, if all of them pass.
    #[inline(always)]
    pub fn decode(&self, frames: Four<'_>, suspects: Option<&Suspects>) -> Option<Packets> {
        /// Picked by the low half of a protocol's number, this gives that number for TCP and UDP.
        const PROTOCOLS: [u8; 16] = [1, UDP, 0, 0, 0, 0, TCP, 0, 0, 0, 0, 0, 0, 0, 0, 0];
        const PROTOCOL_BYTES: u64 = 0x0002_0002_0002_0002;

        let (vectors, start) = (self.vectors, self.packet.start);
        if let Some(Tunnel { header, bits, values }) = self.tunnel {
            header.check(vectors, frames, 0)?;
            let same = rows(vectors, frames, header.start + 20)?.and(bits).same_bytes(values);
            (same == u64::MAX).then_some(())?;
        }
        let ports = start + if self.is_ipv6 { 40 } else { 20 };
        let up_to_ports = rows(vectors, frames, ports - 12)?;
        let words = self.packet.check(vectors, frames, u8::MAX.into())?;
        let (heads, lengths) = self.heads_and_lengths(up_to_ports, words);
        if !vectors.repeat(cast(PROTOCOLS)).pick(heads).same_bytes(heads) & PROTOCOL_BYTES != 0 {
            return None;
        }
        if let Some(suspects) = suspects {
            for frame in frames {
                if suspects.has_ports(u32::from_le_bytes(field(frame, ports)?)) {
                    return None;
                }
            }
        }
        let addresses = if self.is_ipv6 { Some(addresses(frames, start + 8)?) } else { None };
        Some(Packets { heads: cast(heads.rows()), lengths: lengths.first_words(), addresses })
    }

    /// From the 16 bytes that end with the ports, and the `words` of the check.
    #[inline(always)]
    fn heads_and_lengths(&self, up_to_ports: V::Quad, words: V::Quad) -> (V::Quad, V::Quad) {
        const PROTO: [u8; 16] = [X, 12, X, X, X, X, X, X, X, X, X, X, X, X, X, X];
        let vectors = self.vectors;
        if !self.is_ipv6 {
            return (up_to_ports.and(vectors.repeat([Head::PROTO as u32, !0, !0, !0])), words);
        }
        let kind = vectors.repeat([(Head::WIDE | Head::IPV6) as u32, 0, 0, 0]);
        let ports = up_to_ports.and(vectors.repeat([0, 0, 0, !0]));
        let heads = words.pick(vectors.repeat(cast(PROTO))).add(kind).add(ports);
        (heads, words.add(vectors.repeat([40; 4])))
    }
}

/// The tunnel of eight bytes in the IPv4 packet at `start`, if it is to be opened: what it carries,
/// the bits of its UDP header and its own that say so, and those headers.
#[inline(always)]
fn tunnel_in(frame: &[u8], start: usize, decoder: &Decoder) -> Option<(Layer, [u8; 16], [u8; 16])> {
    if !decoder.opens_tunnels() || decoder.tunnel || frame.get(start + 9) != Some(&UDP) {
        return None;
    }
    let datagram = frame.get(start + 20..)?;
    let (layer, bits) = tunnel::of_eight_bytes(datagram, &decoder.tunnel_ports)?;
    Some((layer, bits, *datagram.first_chunk()?))
}

/// The 16 bytes at `offset` of each frame.
#[inline(always)]
fn rows<'a, V: Vectors>(vectors: V, [a, b, c, d]: Four<'a>, offset: usize) -> Option<V::Quad> {
    let row = |frame: &'a [u8]| frame.get(offset..offset + 16)?.first_chunk();
    Some(vectors.gather([row(a)?, row(b)?, row(c)?, row(d)?]))
}

/// The two IPv6 addresses at `offset` of each frame.
#[inline(always)]
fn addresses([a, b, c, d]: Four<'_>, offset: usize) -> Option<[Addresses; 4]> {
    let both = |frame| field::<32>(frame, offset).map(cast);
    Some([both(a)?, both(b)?, both(c)?, both(d)?])
}
