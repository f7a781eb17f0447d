//! The two units of traffic.

use serde::{Deserialize, Serialize};

/// What a meter counts.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Unit {
    /// IP bytes, as in IPFIX.
    #[default]
    Bytes,
    /// IP packets.
    Packets,
}

impl Unit {
    /// The one of two values that is in this unit.
    #[inline]
    pub(crate) fn pick<T>(self, bytes: T, packets: T) -> T {
        match self {
            Self::Bytes => bytes,
            Self::Packets => packets,
        }
    }

    /// The unit that this one is not.
    pub(crate) fn other(self) -> Self {
        self.pick(Self::Packets, Self::Bytes)
    }

    /// Turns (bytes, packets) into (this unit, the other), and back.
    pub(crate) fn order<T>(self, first: T, second: T) -> (T, T) {
        match self {
            Self::Bytes => (first, second),
            Self::Packets => (second, first),
        }
    }
}

impl std::fmt::Display for Unit {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.pick("bytes", "packets"))
    }
}
