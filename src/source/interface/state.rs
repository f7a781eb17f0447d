//! An interface's settings, by asking the kernel: sysfs may show those of another namespace.

#![allow(unsafe_code, reason = "the union in an `ifreq`")]

use std::io;

use super::ethtool::{Property, Requests, Settings};
use crate::packet::LinkType;

const ETH_FLAG_RXVLAN: u32 = 1 << 8;
const ARPHRD_RAWIP: u16 = 519;
/// The features that make one received packet of several.
const MERGING: [&str; 3] = ["rx-gro", "rx-lro", "rx-gro-hw"];

/// A kernel interface at one moment.
#[derive(Debug, Clone, Copy, Default)]
pub struct Interface {
    /// The kernel's number for it. An interface that is deleted and made again gets another.
    pub index: i32,
    pub address: [u8; 6],
    pub mtu: usize,
    /// Whether it is administratively up.
    pub is_up: bool,
    /// Whether it has a link too.
    pub is_running: bool,
    pub is_loopback: bool,
    /// Whether it was set promiscuous for good, as by `ip link`.
    pub is_promiscuous: bool,
    /// What its frames start with, if that can be decoded.
    pub link: Option<LinkType>,
    /// Whether the kernel or the NIC merges its packets before anyone sees them.
    pub merges: bool,
    /// Whether its NIC takes VLAN tags out.
    pub strips_tags: bool,
    /// Whether its NIC sends pause frames.
    pub pauses: bool,
    /// Its NIC's queues that only receive, and those that send too.
    pub rx_channels: usize,
    pub combined_channels: usize,
}

impl Interface {
    /// The interface with this name, in this process's namespace.
    pub fn named(name: &str) -> io::Result<Self> {
        Self::ask(&Requests::by_name(name)?)
    }

    /// The same interface as it is now, under whatever name.
    pub fn again(&self) -> io::Result<Self> {
        Self::ask(&Requests::by_index(self.index)?)
    }

    /// The queues over which its NIC spreads the frames.
    pub fn rx_queues(&self) -> usize {
        (self.rx_channels + self.combined_channels).max(1)
    }

    fn ask(requests: &Requests) -> io::Result<Self> {
        let get = |what| requests.get(what).map(|reply| reply.ifr_ifru);
        // SAFETY: each request fills in the member of the union that is read.
        let (flags, hardware, index, mtu) = unsafe {
            (
                libc::c_int::from(get(Property::Flags)?.ifru_flags),
                get(Property::HardwareAddress)?.ifru_hwaddr,
                get(Property::Index)?.ifru_ifindex,
                get(Property::Mtu)?.ifru_mtu,
            )
        };
        let link = match hardware.sa_family {
            libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK => Some(LinkType::Ethernet),
            libc::ARPHRD_NONE | ARPHRD_RAWIP => Some(LinkType::Raw),
            _ => None,
        };
        let channels = requests.settings(Settings::Channels);
        Ok(Self {
            index,
            address: std::array::from_fn(|byte| hardware.sa_data[byte] as u8),
            mtu: mtu as usize,
            is_up: flags & libc::IFF_UP != 0,
            is_running: flags & libc::IFF_RUNNING != 0,
            is_loopback: flags & libc::IFF_LOOPBACK != 0,
            is_promiscuous: flags & libc::IFF_PROMISC != 0,
            link,
            merges: requests.has_any_feature(&MERGING),
            strips_tags: requests.settings(Settings::Flags)[1] & ETH_FLAG_RXVLAN != 0,
            pauses: requests.settings(Settings::Pause)[3] != 0,
            rx_channels: channels[5] as usize,
            combined_channels: channels[8] as usize,
        })
    }
}
