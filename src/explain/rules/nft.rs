//! nftables. Loading the file again replaces its tables.

use super::{Rule, length_field};
use crate::explain::conjunction::{Conjunction, Values, excluded_flags};
use crate::explain::{Pattern, text};
use crate::packet::Net;
use crate::query::Field;
use crate::report::warning::Warning;

const TABLE: &str = "flowsieve";
/// Ahead of the kernel's reassembly of fragments, at -400, and so of connection tracking.
const PRIORITY: i32 = -450;
/// Packets that a host routes or takes itself pass the first. Those that it bridges pass the second.
const FAMILIES: [&str; 2] = ["inet", "bridge"];

pub fn file(blocked: &[(&Pattern, &Rule)], incident: Option<&str>) -> String {
    let name = incident.map_or(TABLE.to_owned(), |id| format!("{TABLE}_{}", id.replace('-', "_")));
    let line = |(pattern, rule): &(&Pattern, &Rule)| {
        let (kind, harm) = (&pattern.kind, text::harm(pattern));
        let cautions = pattern.cautions.iter().map(|it| format!("\t\t# CAUTION: {}\n", it.text));
        let cautions: String = cautions.collect();
        format!("\t\t# {kind}: {harm}\n{cautions}\t\t{}\n", rule.text)
    };
    let rules: String = blocked.iter().map(line).collect();
    let table = |family: &str| {
        format!(
            "table {family} {name}\n\
             delete table {family} {name}\n\
             table {family} {name} {{\n\
             \tchain prerouting {{\n\
             \t\ttype filter hook prerouting priority {PRIORITY}; policy accept;\n\
             {rules}\t}}\n}}\n"
        )
    };
    let removal = FAMILIES.map(|family| format!("nft delete table {family} {name}")).join("; ");
    let offload = match blocked.iter().any(|it| it.1.needs_gro_off) {
        true => format!("# {}\n", Warning::rule_needs_gro_off()),
        false => String::new(),
    };
    format!("# Load: nft -f FILE\n# Remove: {removal}\n{offload}{}", FAMILIES.map(table).concat())
}

fn set(values: &Values) -> String {
    let items = values
        .iter()
        .map(|&[low, high]| if low == high { low.to_string() } else { format!("{low}-{high}") });
    braced(items)
}

fn braced(items: impl Iterator<Item = String>) -> String {
    let items: Vec<String> = items.collect();
    if items.len() == 1 { items.concat() } else { format!("{{ {} }}", items.join(", ")) }
}

pub fn rule(conjunction: &Conjunction) -> String {
    let is_ipv6 = conjunction.dst.is_ipv6;
    let pick = |v4: &'static str, v6| if is_ipv6 { v6 } else { v4 };
    let ip = pick("ip", "ip6");
    let mut terms: Vec<String> = [("daddr", &conjunction.victims), ("saddr", &conjunction.sources)]
        .into_iter()
        .filter(|it| !it.1.is_empty())
        .map(|(end, nets)| format!("{ip} {end} {}", braced(nets.iter().map(Net::to_string))))
        .collect();
    for (&field, values) in &conjunction.fields {
        if let Some(others) = excluded_flags(field, values) {
            terms.push(format!("tcp flags != {}", set(&others)));
            continue;
        }
        let name = match field {
            Field::Proto => "meta l4proto",
            Field::Sport => "th sport",
            Field::Dport => "th dport",
            // A bare `tcp flags 2` would ask only whether that bit is set.
            Field::Flags if values.len() == 1 => "tcp flags ==",
            Field::Flags => "tcp flags",
            Field::IcmpType => pick("icmp type", "icmpv6 type"),
            Field::Length => pick("ip length", "ip6 length"),
            Field::Ttl => pick("ip ttl", "ip6 hoplimit"),
            Field::Dscp => pick("ip dscp", "ip6 dscp"),
            Field::Fragment => pick("ip frag-off & 0x3fff != 0", "exthdr frag exists"),
            Field::Vlan | Field::Tunnel | Field::Input => unreachable!("the search leaves it out"),
        };
        terms.push(match field {
            Field::Fragment => name.to_owned(),
            Field::Length => format!(
                "{name} {}",
                set(&values.iter().map(|&it| length_field(it, is_ipv6)).collect())
            ),
            _ => format!("{name} {}", set(values)),
        });
    }
    terms.join(" ") + " counter drop"
}
