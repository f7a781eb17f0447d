//! What RX cores and servers tell each other.

use super::plan::Progress;
use super::sampler::Picks;
use crate::packet::{FlowKey, Head};

/// Half a cache line in a ring from an RX core to a server.
#[derive(Debug, Clone, Copy)]
pub enum Cell {
    /// The source of the wide key in the next sample. IPv4 needs neither this cell nor the next.
    Source([u64; 2]),
    Destination([u64; 2]),
    /// The samples of one packet.
    Sample {
        head: Head,
        picks: Picks,
        /// The packet's IP bytes.
        length: u32,
        /// Whether the flow memory has counted the packet too, as it does without shielding.
        counted: bool,
    },
    /// This RX core's part of the epoch so far.
    Progress(Progress),
    /// All cells before this one belong to the old epoch.
    Boundary {
        /// This RX core's traffic in that epoch.
        total: u64,
        /// How many of this server's updates it had applied by then.
        applied: u64,
    },
}

const _: () = assert!(size_of::<Cell>() == 32);

/// A message from a server to every RX core. All of them get the same ones in the same order.
#[derive(Debug, Clone, Copy)]
pub enum Update {
    /// Count this flow in this slot.
    Insert(u32, FlowKey),
    /// Empty this slot.
    Remove(u32),
    /// The traffic of all RX cores so far in the epoch with this number.
    Total { epoch: u64, total: u64 },
}
