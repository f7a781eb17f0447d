//! Straight-line decoding of the frames that make up nearly all traffic: Ethernet, at most one
//! VLAN tag, an IP header with no options, extensions or fragment offset, and the same once more
//! in VXLAN, Geneve or GTP-U.
//!
//! For any other frame these return `None`, and [`Decoder`] decides. A property test holds them
//! to it.

use std::hint::select_unpredictable;

use super::ip::UDP;
use super::layers::{BRIDGED, IPV4, IPV6, Layer};
use super::tunnel::{self, Suspects};
use super::{Decoder, FlowKey, Head, be16};
use crate::cpu;

/// For each IP protocol, the bits of the header that a head keeps: ports only where it has them.
/// A table, since a branch on the protocol is a coin toss on mixed traffic.
static KEPT: [Head; 256] = {
    let mut masks = [Head([WITH_PORTS.0[0], !(Head::SPORT | Head::DPORT)]); 256];
    (masks[6], masks[17], masks[132]) = (WITH_PORTS, WITH_PORTS, WITH_PORTS);
    masks
};
const WITH_PORTS: Head = Head([!(Head::VLAN | 0xff), u64::MAX]);

/// A packet's key and IP bytes, and what tells whether it is a tunnel.
#[derive(Clone, Copy)]
pub struct Plain {
    pub key: FlowKey,
    pub length: u32,
    pub is_wide: bool,
    /// Apart from the key, whose head can then stay in one vector register.
    pub vlan: u16,
    proto: u8,
    /// The four bytes after the IP header.
    ports: u32,
}

impl Plain {
    /// Whether it is sure to be no tunnel.
    #[inline(always)]
    fn is_bare(&self, suspects: Option<&Suspects>) -> bool {
        suspects.is_none_or(|suspects| !suspects.has(self.proto, self.ports))
    }
}

/// The `N` bytes at `offset` as a little-endian number. Inlined, it is one load and no check.
#[inline(always)]
fn load<const N: usize>(bytes: &[u8], offset: usize) -> u64 {
    let mut word = [0; 8];
    word[..N].copy_from_slice(&bytes[offset..offset + N]);
    u64::from_le_bytes(word)
}

/// Any plain frame. With `suspects`, which are those of `decoder`, tunnels are opened.
#[inline(always)]
pub fn any(frame: &[u8], decoder: &Decoder, suspects: Option<&Suspects>) -> Option<Plain> {
    // No branch on the tag, since a trunk mixes tagged frames with others.
    let bytes: &[u8; 18] = frame.first_chunk()?;
    let is_tagged = bytes[12..14] == [0x81, 0];
    let start = select_unpredictable(is_tagged, 18, 14);
    let mut packet = ip(be16(bytes, start - 2)?, &frame[start..])?;
    if !packet.is_bare(suspects) {
        packet = inside(frame, start, &packet, decoder).filter(|inner| inner.is_bare(suspects))?;
    }
    if decoder.vlan {
        packet.vlan = select_unpredictable(is_tagged, be16(bytes, 14)? & 0xfff, 0);
    }
    Some(packet)
}

/// The packet in the `outer` one, which is at `start`.
#[inline(always)]
fn inside(frame: &[u8], start: usize, outer: &Plain, decoder: &Decoder) -> Option<Plain> {
    // A tunnel's number makes a key wide.
    if outer.proto != UDP || decoder.tunnel {
        return None;
    }
    let udp = start + if outer.is_wide { 40 } else { 20 };
    let datagram = frame.get(udp..frame.len().min(start + outer.length as usize))?;
    let inside = tunnel::common_over_udp(datagram, &decoder.tunnel_ports)?;
    let bytes = frame.get(udp + inside.offset..)?;
    let (ether_type, packet) = match inside.layer {
        Layer::Ethernet | Layer::EtherType(BRIDGED) => (be16(bytes, 12)?, &bytes[14..]),
        Layer::EtherType(ether_type) => (ether_type, bytes),
        Layer::Ip => (if bytes.first()? >> 4 == 4 { IPV4 } else { IPV6 }, bytes),
        _ => return None,
    };
    ip(ether_type, packet)
}

#[inline(always)]
fn ip(ether_type: u16, packet: &[u8]) -> Option<Plain> {
    match ether_type {
        IPV4 => ipv4(packet),
        IPV6 => ipv6(packet),
        _ => None,
    }
}

#[inline(always)]
fn ipv4(packet: &[u8]) -> Option<Plain> {
    const WITHOUT_OPTIONS: u8 = 0x45;
    const FRAGMENT_OFFSET: u64 = 0xff1f;
    // The header and the ports.
    let bytes: &[u8; 24] = packet.first_chunk()?;
    let (length, proto) = ((load::<4>(bytes, 0) as u32).swap_bytes() & 0xffff, bytes[9]);
    if bytes[0] != WITHOUT_OPTIONS || load::<4>(bytes, 6) & FRAGMENT_OFFSET != 0 || length < 24 {
        return None;
    }
    let key = Head(cpu::masked(bytes.last_chunk()?, KEPT[usize::from(proto)].0)).into();
    Some(Plain { key, length, is_wide: false, vlan: 0, proto, ports: load::<4>(bytes, 20) as u32 })
}

/// Only a packet that has ports.
#[inline(always)]
fn ipv6(packet: &[u8]) -> Option<Plain> {
    let bytes: &[u8; 44] = packet.first_chunk()?;
    let (payload, proto) = ((load::<2>(bytes, 4) as u16).swap_bytes(), bytes[6]);
    if bytes[0] >> 4 != 6 || KEPT[usize::from(proto)].0[1] != u64::MAX || payload < 4 {
        return None;
    }
    let ports = load::<4>(bytes, 40);
    let key = FlowKey {
        head: Head([Head::WIDE | Head::IPV6 | u64::from(proto) << 8, ports << 32]),
        addresses: [
            load::<8>(bytes, 8),
            load::<8>(bytes, 16),
            load::<8>(bytes, 24),
            load::<8>(bytes, 32),
        ],
    };
    Some(Plain {
        key,
        length: u32::from(payload) + 40,
        is_wide: true,
        vlan: 0,
        proto,
        ports: ports as u32,
    })
}
