//! The fields of a record that filters test and keys group by.

use crate::packet::{Net, Record, flag_letters};

/// One of a packet's two ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs, reason = "the source and the destination")]
pub enum End {
    Src,
    Dst,
}

impl End {
    /// `src` or `dst`.
    pub fn word(self) -> &'static str {
        if self == Self::Src { "src" } else { "dst" }
    }

    /// The address at this end of `record`.
    #[inline(always)]
    pub fn of(self, record: &Record) -> Net {
        if self == Self::Src { record.source() } else { record.destination() }
    }

    /// The filter for packets whose address at this end is in `net`.
    pub fn filter(self, net: Net) -> String {
        match net.length {
            0 => (if net.is_ipv6 { "ip6" } else { "ip" }).to_owned(),
            _ => format!("{} {} {net}", self.word(), if net.is_host() { "host" } else { "net" }),
        }
    }
}

/// A field that is a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[allow(missing_docs, reason = "docs/query.md")]
pub enum Field {
    Proto,
    Sport,
    Dport,
    Flags,
    IcmpType,
    /// 1 in a fragment, and else 0.
    Fragment,
    Length,
    Ttl,
    Dscp,
    Vlan,
    Tunnel,
    Input,
}

impl Field {
    /// All of them.
    pub const ALL: [Self; 12] = {
        use Field::*;
        [Proto, Sport, Dport, Flags, IcmpType, Fragment, Length, Ttl, Dscp, Vlan, Tunnel, Input]
    };

    /// Its value in `record`, if that has one.
    #[inline(always)]
    pub fn of(self, record: &Record) -> Option<u32> {
        match self {
            Self::Proto => Some(record.proto.into()),
            Self::Sport => record.is(Record::PORTS).then_some(record.sport.into()),
            Self::Dport => record.is(Record::PORTS).then_some(record.dport.into()),
            Self::Flags => record.tcp_flags().map(u32::from),
            Self::IcmpType => record.icmp_type().map(u32::from),
            Self::Fragment => Some(record.is(Record::FRAGMENT).into()),
            Self::Length => Some(record.length),
            Self::Ttl => Some(record.ttl.into()),
            Self::Dscp => Some(record.dscp.into()),
            Self::Vlan => record.is(Record::TAGGED).then_some(record.vlan.into()),
            Self::Tunnel => record.is(Record::TUNNELLED).then_some(record.tunnel),
            Self::Input => Some(record.input.into()),
        }
    }

    /// Its name in a key.
    pub fn name(self) -> &'static str {
        const NAMES: [&str; 12] = [
            "proto",
            "sport",
            "dport",
            "flags",
            "icmp-type",
            "fragment",
            "length",
            "ttl",
            "dscp",
            "vlan",
            "tunnel",
            "input",
        ];
        NAMES[self as usize]
    }

    /// Its greatest value.
    pub fn most(self) -> u32 {
        match self {
            Self::Fragment => 1,
            Self::Dscp => 63,
            Self::Proto | Self::Flags | Self::IcmpType | Self::Ttl | Self::Input => 255,
            Self::Vlan => 4095,
            Self::Sport | Self::Dport => 65_535,
            Self::Length => 1 << 24,
            Self::Tunnel => u32::MAX,
        }
    }

    /// The filter for its values from `low` to `high`. Flags, fragments and ports of the probe,
    /// which are named in `inputs`, have only single values.
    pub fn filter(self, [low, high]: [u32; 2], inputs: &[String]) -> String {
        let (range, wide) =
            if low == high { (low.to_string(), "") } else { (format!("{low}-{high}"), "range") };
        match (self, low) {
            (Self::Proto, 6) if low == high => "tcp".to_owned(),
            (Self::Proto, 17) if low == high => "udp".to_owned(),
            (Self::Sport, _) => format!("src port{wide} {range}"),
            (Self::Dport, _) => format!("dst port{wide} {range}"),
            (Self::Flags, _) => format!("flags {}", flag_letters(low as u8)),
            (Self::Fragment, 0) => "not fragment".to_owned(),
            (Self::Fragment, _) => "fragment".to_owned(),
            (Self::Input, _) if (low as usize) < inputs.len() => {
                format!("input {}", super::filter::quote(&inputs[low as usize]))
            }
            _ => format!("{} {range}", self.name()),
        }
    }
}
