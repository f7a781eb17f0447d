//! Tunnel headers: where the packet inside starts, and the tunnel's number.

mod gre;
mod ports;
mod suspects;
mod udp;

pub use ports::{TunnelPort, TunnelPorts};
pub use suspects::Suspects;

use super::ip::{Header, UDP};
use super::layers::{BRIDGED, IPV4, IPV6, Layer, MPLS};
use super::{Frame, be16};
use ports::Kind;

/// Finds the inside of a tunnel's payload.
type Opener = fn(Frame<'_>) -> Option<Inside>;

/// What a tunnel carries.
#[derive(Debug, Clone, Copy)]
pub struct Inside {
    pub layer: Layer,
    pub offset: usize,
    /// The VNI, TEID, GRE key or session.
    pub number: Option<u32>,
}

impl Inside {
    fn at(offset: usize, layer: Layer) -> Option<Self> {
        Some(Self { layer, offset, number: None })
    }

    #[inline(always)]
    fn after(self, bytes: usize) -> Self {
        Self { offset: bytes + self.offset, ..self }
    }
}

/// The inside of the packet with `header`, if that is a tunnel.
pub fn find(frame: Frame<'_>, header: &Header, ports: &TunnelPorts) -> Option<Inside> {
    let start = header.payload?;
    let payload = Frame { bytes: header.within(frame.bytes), ..frame }.from(start);
    let (open, skipped) = match header.proto {
        UDP => (ports.kind(be16(payload.bytes, 0)?, be16(payload.bytes, 2)?)?.opener(), 8),
        proto => (over_ip(proto)?, 0),
    };
    let inside = open(payload.from(skipped))?.after(skipped);
    (inside.offset < payload.bytes.len()).then(|| inside.after(start))
}

/// [`find`] for a UDP `datagram`, and only the commonest tunnels, which it inlines.
#[inline(always)]
pub fn common_over_udp(datagram: &[u8], ports: &TunnelPorts) -> Option<Inside> {
    let (header, bytes) = datagram.split_first_chunk::<8>()?;
    let payload = Frame { bytes, wire_length: 0 };
    let inside = match ports.kind_on(be16(header, 2)?)? {
        Kind::Vxlan => udp::vxlan(payload),
        Kind::Geneve => udp::geneve(payload),
        Kind::GtpU => udp::gtp_u(payload),
        _ => None,
    }?;
    (inside.offset < bytes.len()).then(|| inside.after(8))
}

/// If a UDP `datagram` is in a common tunnel whose header has eight bytes: what follows that header,
/// and the bits of the datagram's start that say so.
#[inline(never)]
pub fn of_eight_bytes(datagram: &[u8], ports: &TunnelPorts) -> Option<(Layer, [u8; 16])> {
    let Inside { layer, offset: 16, .. } = common_over_udp(datagram, ports)? else { return None };
    let (layer, [a, b, c, d]) = match layer {
        Layer::Ethernet => (Layer::Ethernet, [!0, 0, 0, 0]),
        Layer::EtherType(BRIDGED) => (Layer::Ethernet, [!0, 0, !0, !0]),
        Layer::Ip => (Layer::Ip, [!0, !0, 0, 0]),
        _ => return None,
    };
    Some((layer, [0, 0, !0, !0, 0, 0, 0, 0, a, b, c, d, 0, 0, 0, 0]))
}

/// What opens a packet of the IP protocol `proto`, if that is a tunnel.
fn over_ip(proto: u8) -> Option<Opener> {
    Some(match proto {
        4 => |_| Inside::at(0, Layer::EtherType(IPV4)),
        41 => |_| Inside::at(0, Layer::EtherType(IPV6)),
        47 => gre::open,
        // EtherIP (RFC 3378).
        97 => |_| Inside::at(2, Layer::Ethernet),
        115 => udp::l2tp_session,
        137 => |_| Inside::at(0, Layer::EtherType(MPLS)),
        // Ethernet, as SRv6 carries it (RFC 8986).
        143 => |_| Inside::at(0, Layer::Ethernet),
        _ => return None,
    })
}
