//! Which UDP port means which tunnel.

use std::str::FromStr;

use super::{Inside, gre, udp};
use crate::packet::Frame;
use crate::text::{normalize, unknown};

type Opener = fn(Frame<'_>) -> Option<Inside>;

/// A tunnel over UDP.
struct Kind {
    name: &'static str,
    ports: &'static [u16],
    /// Whether one end is a server, whose packets come from the port and go to any other.
    replies: bool,
    open: Opener,
}

const KINDS: [Kind; 11] = [
    // 8472 is what Linux uses unless it is told a port.
    Kind { name: "vxlan", ports: &[4789, 8472], replies: false, open: udp::vxlan },
    Kind { name: "vxlan-gpe", ports: &[4790], replies: false, open: udp::vxlan_gpe },
    Kind { name: "geneve", ports: &[6081], replies: false, open: udp::geneve },
    Kind { name: "gtp-u", ports: &[2152], replies: false, open: udp::gtp_u },
    Kind { name: "gre", ports: &[4754], replies: false, open: gre::open },
    Kind { name: "mpls", ports: &[6635], replies: false, open: udp::mpls },
    Kind { name: "l2tp", ports: &[1701], replies: true, open: udp::l2tp },
    Kind { name: "capwap", ports: &[5247], replies: true, open: udp::capwap },
    Kind { name: "tzsp", ports: &[37008], replies: false, open: udp::tzsp },
    Kind { name: "jmirror", ports: &[30030], replies: false, open: udp::jmirror },
    Kind { name: "hp-erm", ports: &[7932], replies: false, open: udp::hp_erm },
];

/// A kind of tunnel on a port of the user's choice, as in `vxlan=10800`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TunnelPort {
    port: u16,
    /// An index into [`KINDS`].
    kind: u8,
}

impl FromStr for TunnelPort {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wrong =
            || format!("{text:?} is not a tunnel and its UDP port; write it as vxlan=10800");
        let (name, port) = text.split_once(['=', ':']).ok_or_else(wrong)?;
        let port = port.trim().parse().ok().filter(|&port| port != 0).ok_or_else(wrong)?;
        let names = KINDS.each_ref().map(|kind| kind.name);
        let kind = names.iter().position(|known| *known == normalize(name));
        Ok(Self { port, kind: kind.ok_or_else(|| unknown("tunnel", name.trim(), &names))? as u8 })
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

    /// What opens a packet between these ports, if they are a tunnel's.
    pub(super) fn opener(&self, sport: u16, dport: u16) -> Option<Opener> {
        let on = |port: u16| match self.0.iter().map_while(|it| *it).find(|it| it.port == port) {
            Some(named) => Some(&KINDS[usize::from(named.kind)]),
            None => KINDS.iter().find(|kind| kind.ports.contains(&port)),
        };
        on(dport).or_else(|| on(sport).filter(|kind| kind.replies)).map(|kind| kind.open)
    }
}
