//! Flow keys, laid out so that IPv4 needs 16 bytes and one load.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// The first 16 bytes of a key, and all of it unless [`Head::is_wide`].
///
/// It is bytes 8 to 24 of a plain IPv4 packet, with two fields put to other use:
///
/// | Byte | 0 | 1 | 2-3 | 4-7 | 8-11 | 12-13 | 14-15 |
/// |---|---|---|---|---|---|---|---|
/// | On the wire | TTL | protocol | checksum | source | destination | port | port |
/// | Narrow key | 0 | protocol | VLAN | source | destination | port | port |
/// | Wide key | flags | protocol | VLAN | tunnel | 0 | port | port |
#[derive(
    Debug,
    Clone,
    Copy,
    Default,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    bytemuck::Pod,
    bytemuck::Zeroable,
)]
#[repr(C, align(16))]
pub struct Head(pub [u64; 2]);

/// The source and the destination of a wide key, 16 bytes each.
pub type Addresses = [u64; 4];

impl Head {
    pub(super) const WIDE: u64 = 1;
    pub(super) const IPV6: u64 = 2;
    pub(super) const PROTO: u64 = 0xff << 8;
    pub(super) const VLAN: u64 = 0xffff << 16;
    pub(super) const SPORT: u64 = 0xffff << 32;
    pub(super) const DPORT: u64 = 0xffff << 48;

    /// Whether the key goes on in [`FlowKey::addresses`].
    #[inline(always)]
    pub fn is_wide(self) -> bool {
        self.0[0] & Self::WIDE != 0
    }
}

/// What tells one flow from another.
///
/// A key is wide if and only if it has an IPv6 address or a tunnel number, so equal flows have
/// equal bits.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct FlowKey {
    /// The part that every key has.
    pub head: Head,
    /// Zero in a narrow key.
    pub addresses: Addresses,
}

/// A key taken apart. Both addresses are of one family.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[allow(missing_docs, reason = "the fields of `report::FlowId`")]
pub struct KeyFields {
    pub src: IpAddr,
    pub dst: IpAddr,
    pub proto: u8,
    pub sport: u16,
    pub dport: u16,
    pub vlan: u16,
    pub tunnel: u32,
}

impl From<Head> for FlowKey {
    #[inline(always)]
    fn from(head: Head) -> Self {
        Self { head, addresses: [0; 4] }
    }
}

impl From<KeyFields> for FlowKey {
    #[inline]
    fn from(fields: KeyFields) -> Self {
        let first = u64::from(fields.proto) << 8 | u64::from(fields.vlan) << 16;
        let ports =
            u64::from(fields.sport.swap_bytes()) << 32 | u64::from(fields.dport.swap_bytes()) << 48;
        let ([src, src_rest], [dst, dst_rest]) = (words(fields.src), words(fields.dst));
        let flags = match (fields.src, fields.tunnel) {
            (IpAddr::V4(_), 0) => return Head([first | src << 32, dst | ports]).into(),
            (IpAddr::V4(_), _) => Head::WIDE,
            (IpAddr::V6(_), _) => Head::WIDE | Head::IPV6,
        };
        Self {
            head: Head([flags | first | u64::from(fields.tunnel) << 32, ports]),
            addresses: [src, src_rest, dst, dst_rest],
        }
    }
}

impl FlowKey {
    /// Takes the key apart.
    pub fn fields(&self) -> KeyFields {
        let [first, second] = self.head.0;
        let [src, src_rest, dst, dst_rest] = self.addresses;
        let v4 = |word: u64| IpAddr::from(Ipv4Addr::from((word as u32).to_le_bytes()));
        let v6 = |low: u64, high: u64| {
            IpAddr::from(Ipv6Addr::from((u128::from(high) << 64 | u128::from(low)).to_le_bytes()))
        };
        let (src, dst) = match first & (Head::WIDE | Head::IPV6) {
            0 => (v4(first >> 32), v4(second)),
            Head::WIDE => (v4(src), v4(dst)),
            _ => (v6(src, src_rest), v6(dst, dst_rest)),
        };
        KeyFields {
            src,
            dst,
            proto: (first >> 8) as u8,
            sport: ((second >> 32) as u16).swap_bytes(),
            dport: ((second >> 48) as u16).swap_bytes(),
            vlan: (first >> 16) as u16,
            tunnel: if self.head.is_wide() { (first >> 32) as u32 } else { 0 },
        }
    }
}

/// An address as little-endian loads of its bytes give it.
#[inline]
pub(super) fn words(address: IpAddr) -> [u64; 2] {
    match address {
        IpAddr::V4(address) => [u32::from_le_bytes(address.octets()).into(), 0],
        IpAddr::V6(address) => {
            let bits = u128::from_le_bytes(address.octets());
            [bits as u64, (bits >> 64) as u64]
        }
    }
}
