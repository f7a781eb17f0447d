//! Tunnel headers: where the packet inside starts, and the tunnel's number.

mod gre;
mod ports;
mod udp;

pub use ports::{TunnelPort, TunnelPorts};

use super::ip::{Header, UDP};
use super::layers::{IPV4, IPV6, Layer, MPLS};
use super::{Frame, be16};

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

    fn after(self, bytes: usize) -> Self {
        Self { offset: bytes + self.offset, ..self }
    }
}

/// The inside of the packet with `header`, if that is a tunnel.
pub fn find(frame: Frame<'_>, header: &Header, ports: &TunnelPorts) -> Option<Inside> {
    let start = header.payload?;
    let payload = Frame { bytes: header.within(frame.bytes), ..frame }.from(start);
    let inside = match header.proto {
        4 => Inside::at(0, Layer::EtherType(IPV4)),
        41 => Inside::at(0, Layer::EtherType(IPV6)),
        47 => gre::open(payload),
        // EtherIP (RFC 3378).
        97 => Inside::at(2, Layer::Ethernet),
        115 => udp::l2tp_session(payload),
        137 => Inside::at(0, Layer::EtherType(MPLS)),
        // Ethernet, as SRv6 carries it (RFC 8986).
        143 => Inside::at(0, Layer::Ethernet),
        UDP => {
            let open = ports.opener(be16(payload.bytes, 0)?, be16(payload.bytes, 2)?)?;
            open(payload.from(8)).map(|inside| inside.after(8))
        }
        _ => None,
    };
    inside.filter(|inside| inside.offset < payload.bytes.len()).map(|inside| inside.after(start))
}
