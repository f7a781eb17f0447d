//! Which UDP port means which tunnel.

use std::str::FromStr;

use super::{Opener, gre, udp};
use crate::text::choose;

/// A tunnel over UDP.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Vxlan,
    VxlanGpe,
    Geneve,
    GtpU,
    Gre,
    Mpls,
    L2tp,
    Capwap,
    Tzsp,
    Jmirror,
    HpErm,
}

const NAMES: [(&str, Kind); 11] = [
    ("vxlan", Kind::Vxlan),
    ("vxlan-gpe", Kind::VxlanGpe),
    ("geneve", Kind::Geneve),
    ("gtp-u", Kind::GtpU),
    ("gre", Kind::Gre),
    ("mpls", Kind::Mpls),
    ("l2tp", Kind::L2tp),
    ("capwap", Kind::Capwap),
    ("tzsp", Kind::Tzsp),
    ("jmirror", Kind::Jmirror),
    ("hp-erm", Kind::HpErm),
];

impl Kind {
    #[inline(always)]
    fn usually_on(port: u16) -> Option<Self> {
        Some(match port {
            // 8472 is what Linux uses unless it is told a port.
            4789 | 8472 => Self::Vxlan,
            4790 => Self::VxlanGpe,
            6081 => Self::Geneve,
            2152 => Self::GtpU,
            4754 => Self::Gre,
            6635 => Self::Mpls,
            1701 => Self::L2tp,
            5247 => Self::Capwap,
            37008 => Self::Tzsp,
            30030 => Self::Jmirror,
            7932 => Self::HpErm,
            _ => return None,
        })
    }

    pub(super) fn opener(self) -> Opener {
        match self {
            Self::Vxlan => udp::vxlan,
            Self::VxlanGpe => udp::vxlan_gpe,
            Self::Geneve => udp::geneve,
            Self::GtpU => udp::gtp_u,
            Self::Gre => gre::open,
            Self::Mpls => udp::mpls,
            Self::L2tp => udp::l2tp,
            Self::Capwap => udp::capwap,
            Self::Tzsp => udp::tzsp,
            Self::Jmirror => udp::jmirror,
            Self::HpErm => udp::hp_erm,
        }
    }
}

/// A kind of tunnel on a port of the user's choice, as in `vxlan=10800`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TunnelPort {
    port: u16,
    kind: Kind,
}

impl FromStr for TunnelPort {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong =
            || format!("{text:?} is not a tunnel and its UDP port; write it as vxlan=10800");
        let (name, port) = text.split_once(['=', ':']).ok_or_else(wrong)?;
        let port = port.trim().parse().ok().filter(|&port| port != 0).ok_or_else(wrong)?;
        Ok(Self { port, kind: choose("tunnel", name.trim(), &NAMES)? })
    }
}

/// The ports that the user named. They come before the usual ones.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TunnelPorts([Option<TunnelPort>; Self::MOST]);

impl TunnelPorts {
    const MOST: usize = 16;

    /// Fails if there are too many, or if one port is given to two kinds.
    pub fn new(named: &[TunnelPort]) -> Result<Self, String> {
        if named.len() > Self::MOST {
            return Err(format!(
                "--tunnel-port is given {} times; keep {}",
                named.len(),
                Self::MOST
            ));
        }
        let clashes = |one: &&TunnelPort| named.iter().any(|it| it.port == one.port && it != *one);
        match named.iter().find(clashes) {
            Some(twice) => {
                Err(format!("--tunnel-port gives {} two meanings; keep one", twice.port))
            }
            None => Ok(Self(std::array::from_fn(|index| named.get(index).copied()))),
        }
    }

    /// The tunnel that a packet to `port` is in.
    #[inline(always)]
    pub(super) fn kind_on(&self, port: u16) -> Option<Kind> {
        match self.0[0].and_then(|_| self.0.iter().flatten().find(|named| named.port == port)) {
            Some(named) => Some(named.kind),
            None => Kind::usually_on(port),
        }
    }

    /// The tunnel that a packet between these ports is in. Where one end is a server, its packets
    /// come from the tunnel's port, and go to any.
    pub(super) fn kind(&self, sport: u16, dport: u16) -> Option<Kind> {
        let reply = || self.kind_on(sport).filter(|kind| matches!(kind, Kind::L2tp | Kind::Capwap));
        self.kind_on(dport).or_else(reply)
    }
}
