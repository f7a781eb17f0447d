//! How to set a port up: a pure function of what its driver says that it can do.

#[cfg(test)]
mod tests;

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::packet::{BURST, USUAL_MTU};

/// The MTU that is asked for unless `--mtu` says. Switches stop at 9216.
pub const JUMBO_MTU: usize = 9600;
/// What a frame may have beside its MTU: the Ethernet header, two VLAN tags and the checksum.
const FRAME_OVERHEAD: usize = 26;
/// The bytes of a buffer that fits a usual frame. Intel's NICs take sizes in steps of 1 KiB.
pub const USUAL_ROOM: usize = 2048;
/// Carries a queue over a pause of 275 µs at 10 Gbps of the shortest frames.
pub const DESCRIPTORS: usize = 4096;
/// The most buffers in a core's cache, which holds up to half as many again before it spills.
const CACHE: usize = 256;
/// What a pool needs beyond its ring: a full cache, the two bursts in an RX core's hands, some of
/// them chains, and a driver's own stock.
pub const SPARE_BUFFERS: usize = CACHE * 3 / 2 + BURST * 5 + 320;

/// The kinds of packet for RSS to spread, by their bit in `rss_hf`. A NIC that lacks a kind hashes
/// it by a more general one, or else puts it all on queue 0.
const RSS_KINDS: [(u32, &str); 12] = [
    (2, "ipv4"),
    (3, "ipv4-frag"),
    (4, "ipv4-tcp"),
    (5, "ipv4-udp"),
    (6, "ipv4-sctp"),
    (7, "ipv4-other"),
    (8, "ipv6"),
    (9, "ipv6-frag"),
    (10, "ipv6-tcp"),
    (11, "ipv6-udp"),
    (12, "ipv6-sctp"),
    (13, "ipv6-other"),
];

/// What a driver reports of a device, in `rte_eth_dev_info`.
#[derive(Debug, Clone, Default)]
pub struct Capabilities {
    pub driver: String,
    /// Whether it is on the PCI bus.
    pub is_nic: bool,
    pub rx_queues: usize,
    pub tx_queues: usize,
    pub least_descriptors: usize,
    pub most_descriptors: usize,
    pub longest_frame: usize,
    pub most_mtu: usize,
    pub rss_kinds: u64,
    pub rss_key_size: usize,
    pub rss_table_size: usize,
}

/// What is asked of a port.
#[derive(Debug, Clone, Copy)]
pub struct WantedSetup {
    pub queues: usize,
    pub mtu: usize,
    /// The size of each pool, if the user chose it.
    pub buffers: Option<usize>,
}

/// How a port is set up.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct PortSetup {
    pub rx_queues: usize,
    /// Nothing is ever sent, but some drivers do not start without a TX queue.
    pub tx_queues: usize,
    pub descriptors: usize,
    /// `None` leaves the driver's own.
    pub mtu: Option<usize>,
    /// The bytes of a frame that one buffer holds.
    pub room: usize,
    /// The buffers of each queue's pool.
    pub buffers: usize,
    pub rss: Option<Rss>,
    /// Lines for the log on how the set-up falls short of what was wanted.
    pub warnings: Vec<String>,
}

/// How a NIC spreads packets over its queues.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Rss {
    pub kinds: u64,
    /// Empty where the driver takes none.
    pub key: Vec<u8>,
    /// The names of the kinds that it does not offer.
    pub left_out: Vec<&'static str>,
}

impl PortSetup {
    /// The set-up that comes nearest to `wish`, or why there is none.
    pub fn new(device: &Capabilities, wish: WantedSetup) -> Result<Self, String> {
        let mut plan = Self { room: USUAL_ROOM, ..Self::default() };
        plan.choose_queues(device, wish.queues)?;
        if device.is_nic {
            plan.choose_frames(device, wish.mtu);
        }
        plan.choose_ring(device, wish.buffers)?;
        Ok(plan)
    }

    fn choose_queues(&mut self, device: &Capabilities, wanted: usize) -> Result<(), String> {
        let rss = Rss::offered_by(device);
        let (most, limit) = match (device.driver.as_str(), &rss) {
            // The hypervisor, or the peer, picks the queue.
            ("net_virtio", _) => (device.rx_queues, "it has"),
            _ if !device.is_nic => (device.rx_queues, "it has"),
            (_, None) => (1, "it has no RSS, and so"),
            // An entry of the 82599's table has 4 bits, and one of the X550's or the X710's has 6.
            ("net_ixgbe", _) if device.rss_table_size <= 128 => (16, "its RSS reaches"),
            ("net_ixgbe" | "net_i40e", _) => (64, "its RSS reaches"),
            ("net_bnxt", _) => (16, "its driver counts the loss of"),
            _ => (device.rx_queues, "it has"),
        };
        self.rx_queues = wanted.min(most).min(device.rx_queues);
        if self.rx_queues == 0 {
            return Err("it has no RX queue; check its options".into());
        }
        if self.rx_queues < wanted {
            let queues = self.rx_queues;
            self.warnings.push(format!("{limit} only {queues} of the {wanted} RX queues wanted"));
        }
        // A memif peer asks for as many rings in each direction.
        self.tx_queues = device.tx_queues.min(if device.is_nic { 1 } else { self.rx_queues });
        self.rss = rss.filter(|_| self.rx_queues > 1);
        Ok(())
    }

    fn choose_frames(&mut self, device: &Capabilities, wanted: usize) {
        // ethdev's own rule for what a frame has beside the MTU.
        let overhead = match device.longest_frame.checked_sub(device.most_mtu) {
            Some(overhead @ 1..) if device.most_mtu != usize::from(u16::MAX) => overhead,
            _ => 18,
        };
        let mut mtu =
            wanted.min(device.most_mtu).min(device.longest_frame.saturating_sub(overhead));
        // The host stops all traffic to an 82599's virtual function that asks for more than it has.
        if device.driver == "net_ixgbe_vf" && wanted == JUMBO_MTU {
            mtu = USUAL_MTU as usize;
        }
        if mtu < wanted.min(9000) {
            self.warnings.push(format!("it drops packets of more than {mtu} bytes"));
        }
        self.mtu = Some(mtu).filter(|&mtu| mtu > USUAL_MTU as usize);
        // A buffer for the whole frame costs memory, but no cache, since only its start is touched.
        // Chains of small ones would cost every driver its fastest path, whatever the traffic.
        self.room = room_for(mtu);
    }

    fn choose_ring(&mut self, device: &Capabilities, chosen: Option<usize>) -> Result<(), String> {
        let spare = chosen.map_or(0, |buffers| SPARE_BUFFERS.min(buffers / 2));
        let affordable = chosen.filter(|_| device.is_nic).map(|it| it - spare);
        let most = DESCRIPTORS.max(device.least_descriptors).min(device.most_descriptors);
        // A power of two suits every driver's alignment, and ena and the vector paths need one.
        self.descriptors = 1 << affordable.unwrap_or(most).min(most).max(1).ilog2();
        let least = device.least_descriptors.max(BURST).next_power_of_two();
        if self.descriptors < least.min(most) && affordable.is_some() {
            let needed = least * 2;
            return Err(format!(
                "its shortest ring needs more buffers; give --mbufs {needed} or more"
            ));
        }
        self.buffers = chosen.unwrap_or(self.descriptors + SPARE_BUFFERS);
        Ok(())
    }
}

impl Rss {
    fn offered_by(device: &Capabilities) -> Option<Self> {
        let (offered, left_out): (Vec<_>, Vec<_>) =
            RSS_KINDS.into_iter().partition(|(bit, _)| device.rss_kinds >> bit & 1 == 1);
        let kinds = offered.iter().map(|(bit, _)| 1 << bit).sum();
        // Always the same, so that a flow stays on its queue from one run to the next.
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let key = (0..device.rss_key_size).map(|_| random.random()).collect();
        let left_out = left_out.into_iter().map(|(_, name)| name).collect();
        (kinds != 0).then_some(Self { kinds, key, left_out })
    }
}

/// The size of a buffer that holds any frame of this MTU.
pub fn room_for(mtu: usize) -> usize {
    (mtu + FRAME_OVERHEAD).next_multiple_of(1024).max(USUAL_ROOM)
}

/// The size of a core's cache in a pool with this many buffers to spare.
pub fn cache_for(spare: usize) -> usize {
    CACHE.min(spare.saturating_sub(2 * BURST) / 4)
}
