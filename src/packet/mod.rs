//! From a frame to a packet's flow key and length, and to the record of one that is sampled.
//! Safe code only; no input can make it panic.

mod args;
mod burst;
mod decode;
mod duplicates;
mod ether_type;
mod field;
mod flags;
mod foreign;
mod frames;
mod group_key;
mod guess;
mod ip;
mod key;
mod layer;
mod link;
mod net;
mod notes;
mod odds;
mod picker;
mod projection;
mod record;
mod sizes;
mod tunnel;
mod usual;
mod walk;
mod wifi;

#[cfg(test)]
pub mod build;
#[cfg(test)]
mod tests;

pub use args::DecodeArgs;
pub use burst::{Burst, set_bits};
pub use decode::{Decoder, ShortFrames, Tunnels};
pub use duplicates::{Deduplicator, DuplicateCounts};
pub use field::{End, Field, NameKind};
pub use flags::{ACK, CWR, ECE, FIN, PSH, RST, SYN, flag_letters, parse_flags};
pub use foreign::{Foreign, ForeignCounts, Skipped};
pub use frames::{BURST, Frame, Frames, FramesIn, Window};
pub use group_key::{Column, Key};
pub use ip::{ICMP, ICMPV6, SCTP, TCP, UDP};
pub use key::{Addresses, FlowKey, Head, KeyFields};
pub use link::LinkType;
pub use net::{AddressMask, Net, NetError};
pub use notes::Notes;
pub use odds::Odds;
pub use projection::{KeySpec, Projection};
pub use record::Record;
pub use sizes::Sizes;
pub use tunnel::{TunnelPort, TunnelPorts};

/// Ethernet's usual MTU.
pub const USUAL_MTU: u32 = 1500;

/// The `N` bytes at `offset`, if the capture holds them.
#[inline(always)]
fn field<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

#[inline(always)]
fn be16(bytes: &[u8], offset: usize) -> Option<u16> {
    field(bytes, offset).map(u16::from_be_bytes)
}

#[inline(always)]
fn be32(bytes: &[u8], offset: usize) -> Option<u32> {
    field(bytes, offset).map(u32::from_be_bytes)
}
