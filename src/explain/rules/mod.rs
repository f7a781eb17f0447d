//! A pattern as a rule for another program. flowsieve never announces or installs one.

mod flowspec;
mod nft;
mod pcap;

use serde::{Deserialize, Serialize};

use super::Pattern;
use super::conjunction::Conjunction;
use crate::packet::{TCP, UDP};
use crate::query::Field;

/// The programs that rules are written for.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Format {
    /// One expression for tcpdump, on untagged Ethernet.
    Pcap,
    /// A file for `nft -f`.
    Nft,
    /// A line of ExaBGP's API for each pattern.
    Flowspec,
}

/// The rule for one pattern, in one format.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    /// One expression or statement, or for FlowSpec whole lines.
    pub text: String,
    /// Whether it has a length that GRO changes.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub needs_gro_off: bool,
}

impl Format {
    /// The formats by their names.
    pub const ALL: [(&str, Self); 3] =
        [("pcap", Self::Pcap), ("nft", Self::Nft), ("flowspec", Self::Flowspec)];

    /// Whether a rule for packets of this `proto` can have a condition on `field`.
    pub fn can_express(self, field: Field, proto: Option<u8>) -> bool {
        match field {
            // RFC 8955 has ports for these two alone, and routers match no others.
            Field::Sport | Field::Dport if self == Self::Flowspec => {
                matches!(proto, Some(TCP | UDP))
            }
            Field::Vlan | Field::Tunnel | Field::Input => false,
            Field::Ttl => self != Self::Flowspec,
            _ => true,
        }
    }

    /// The rule for a `conjunction`, some of whose packets have IPv6 extension headers if it
    /// `is_extended`.
    pub(super) fn rule(self, conjunction: &Conjunction, is_extended: bool) -> Rule {
        let text = match self {
            Self::Pcap => pcap::rule(conjunction, is_extended),
            Self::Nft => nft::rule(conjunction),
            Self::Flowspec => flowspec::rule(conjunction),
        };
        Rule { text, needs_gro_off: self == Self::Nft && conjunction.needs_gro_off() }
    }

    /// Writes the `rules` together in whole lines, or nothing if there is none. Those of an
    /// `incident` replace no others when they are loaded.
    pub fn write(self, rules: &[(&Pattern, &Rule)], incident: Option<&str>) -> String {
        let texts = Vec::from_iter(rules.iter().map(|it| it.1.text.as_str()));
        match (self, &texts[..]) {
            (_, []) => String::new(),
            (Self::Pcap, [only]) => format!("{only}\n"),
            (Self::Pcap, _) => format!("({})\n", texts.join(") or (")),
            (Self::Nft, _) => nft::file(rules, incident),
            (Self::Flowspec, _) => texts.concat(),
        }
    }
}

/// A range of IP bytes as values of a packet's length field, which IPv6's header is not in.
fn length_field([low, high]: [u32; 2], is_ipv6: bool) -> [u32; 2] {
    [low, high].map(|length| length.saturating_sub(if is_ipv6 { 40 } else { 0 }).min(65_535))
}
