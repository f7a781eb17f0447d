//! Which flows a filter's words let through.

use std::net::IpAddr;

use crate::report::{FlowId, Prefix};

/// Words that must all hold.
pub struct Filter(Vec<Word>);

struct Word {
    text: String,
    /// The same, if it is an address or a prefix.
    network: Option<Prefix>,
    is_negated: bool,
}

impl Filter {
    /// Any text is a filter, since each is applied while it is still being typed.
    pub fn new(text: &str) -> Self {
        let word = |word: &str| {
            let text = word.strip_prefix('!').unwrap_or(word);
            let is_negated = text.len() < word.len();
            Word { text: text.to_lowercase(), network: network(text), is_negated }
        };
        Self(text.split_whitespace().map(word).filter(|word| !word.text.is_empty()).collect())
    }

    /// Fails on a word that is an address with an impossible length, which no flow could match.
    pub fn check(&self) -> Result<(), String> {
        let is_broken = |word: &&Word| {
            let address = word.text.split_once('/').and_then(|(address, _)| network(address));
            address.is_some() && word.network.is_none()
        };
        self.0.iter().find(is_broken).map_or(Ok(()), |Word { text, .. }| {
            Err(format!("{text:?} is not a prefix; give 0-32 bits for IPv4, or 0-128 for IPv6"))
        })
    }

    pub fn passes(&self, flow: &FlowId) -> bool {
        self.0.iter().all(|word| word.matches(flow) != word.is_negated)
    }
}

impl Word {
    fn matches(&self, flow: &FlowId) -> bool {
        let mut ends = flow.src.into_iter().chain(flow.dst);
        match self.network {
            Some(network) if ends.any(|end| overlap(network, end)) => true,
            Some(Prefix { length: Some(_), .. }) => false,
            _ => flow.to_string().contains(&self.text),
        }
    }
}

fn network(text: &str) -> Option<Prefix> {
    let (address, length) = text.split_once('/').map_or((text, None), |(a, l)| (a, Some(l)));
    let address = address.parse().ok()?;
    let length = length.map(str::parse).transpose().ok()?;
    (length <= Some(bits(address).1)).then_some(Prefix { address, length })
}

/// Whether one holds the other.
fn overlap(a: Prefix, b: Prefix) -> bool {
    let [(first, all), (second, other_all)] = [a, b].map(|prefix| bits(prefix.address));
    let shared = a.length.unwrap_or(all).min(b.length.unwrap_or(all));
    all == other_all && (first ^ second).leading_zeros() >= shared.into()
}

/// An address in the highest bits, and how many it has.
fn bits(address: IpAddr) -> (u128, u8) {
    match address {
        IpAddr::V4(address) => (u128::from(address.to_bits()) << 96, 32),
        IpAddr::V6(address) => (address.to_bits(), 128),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_matches_either_end_and_the_networks_that_it_overlaps() {
        let flows = [
            ("192.0.2.1", "198.51.100.7"),
            ("198.51.100.200", "198.51.101.7"),
            ("10.0.0.0/8", "198.51.100.0/24"),
            ("2001:db8::1", "2001:db8:1::/48"),
        ];
        let flows = flows.map(|(src, dst)| FlowId {
            src: network(src),
            dst: network(dst),
            ..FlowId::default()
        });
        for (filter, expected) in [
            ("198.51.100.0/24", "yyy-"),
            ("198.51.100.128/25", "-yy-"),
            ("198.51.101.99/24", "-y--"),
            ("!198.51.101.0/24 198.51.0.0/16", "y-y-"),
            ("198.51.100.7", "y-y-"),
            ("0.0.0.0/0", "yyy-"),
            ("::/0", "---y"),
            ("32.1.13.184/32", "----"),
            ("2001:DB8:0:0::/32", "---y"),
            ("2001:db8:2::/48", "----"),
            ("51.101 !", "-y--"),
        ] {
            let passes = |flow| if Filter::new(filter).passes(flow) { 'y' } else { '-' };
            assert_eq!(flows.iter().map(passes).collect::<String>(), expected, "{filter}");
        }
    }

    #[test]
    fn only_an_impossible_prefix_is_refused() {
        assert!(Filter::new("udp 10.0.0.0/32 ::/128 .0/24").check().is_ok());
        for wrong in ["10.0.0.0/33", "!::/129", "10.0.0.0/255.0.0.0"] {
            assert!(Filter::new(wrong).check().is_err(), "{wrong}");
        }
    }
}
