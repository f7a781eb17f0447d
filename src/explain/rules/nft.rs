//! nftables. Loading the file again replaces its table.

use super::{Blocked, length_field};
use crate::explain::conjunction::{Values, excluded_flags};
use crate::explain::text;
use crate::packet::Net;
use crate::query::Field;

/// Ahead of the kernel's reassembly of fragments, at -400, and so of connection tracking.
const PRIORITY: i32 = -450;

pub fn write(blocked: &[Blocked]) -> String {
    let rules: String = blocked
        .iter()
        .map(|it| {
            format!(
                "\t\t# {}: {}\n\t\t{} counter drop\n",
                it.pattern.kind,
                text::harm(&it.pattern),
                rule(it)
            )
        })
        .collect();
    format!(
        "# Load: nft -f FILE. Remove: nft delete table inet flowsieve\n\
         table inet flowsieve\n\
         delete table inet flowsieve\n\
         table inet flowsieve {{\n\
         \tchain prerouting {{\n\
         \t\ttype filter hook prerouting priority {PRIORITY}; policy accept;\n\
         {rules}\t}}\n}}\n"
    )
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

fn rule(Blocked { conjunction, .. }: &Blocked) -> String {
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
            Field::Fragment if values[0][0] == 1 => {
                pick("ip frag-off & 0x3fff != 0", "exthdr frag exists")
            }
            Field::Fragment => pick("ip frag-off & 0x3fff == 0", "exthdr frag missing"),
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
    terms.join(" ")
}
