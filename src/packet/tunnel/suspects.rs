//! A quick test that clears nearly every packet of being a tunnel.

use super::{TunnelPorts, over_ip};

/// The protocols and the ports that tunnels use.
#[derive(Debug, Clone)]
pub struct Suspects {
    protos: [bool; 256],
    /// A bit for each port, in the byte order of a little-endian load.
    ports: [u32; 1 << 11],
}

impl Suspects {
    pub fn new(ports: &TunnelPorts) -> Self {
        let protos = std::array::from_fn(|proto| over_ip(proto as u8).is_some());
        let mut suspects = Self { protos, ports: [0; _] };
        for port in
            (0..=u16::MAX).filter(|&port| ports.kind_on(port).is_some()).map(u16::swap_bytes)
        {
            suspects.ports[usize::from(port / 32)] |= 1 << (port % 32);
        }
        suspects
    }

    /// Whether a packet of `proto` may be a tunnel, if a load of its ports gives `both`. It has no
    /// branch, and so does not ask whether they are UDP's.
    #[inline(always)]
    pub fn has(&self, proto: u8, both: u32) -> bool {
        self.has_ports(both) | self.protos[usize::from(proto)]
    }

    /// The same for a packet of TCP or UDP.
    #[inline(always)]
    pub fn has_ports(&self, both: u32) -> bool {
        let bit = |port: u32| self.ports[port as usize / 32].wrapping_shr(port);
        (bit(both & 0xffff) | bit(both >> 16)) & 1 != 0
    }
}
