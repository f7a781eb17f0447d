//! BGP FlowSpec (RFC 8955 and 8956), in the words of ExaBGP's API.

use crate::explain::conjunction::Conjunction;
use crate::packet::Net;
use crate::query::Field;

const FLAGS: [&str; 8] = ["fin", "syn", "rst", "push", "ack", "urg", "ece", "cwr"];

fn prefix(net: Net) -> String {
    format!("{}/{}", net.address(), net.length)
}

/// All of these flags, and none of the others.
fn exactly(flags: u32) -> String {
    let names = |wanted: u32| {
        (0..)
            .zip(FLAGS)
            .filter(|(bit, _)| flags >> bit & 1 == wanted)
            .map(|it| it.1)
            .collect::<Vec<_>>()
            .join("+")
    };
    let halves = [("=", names(1)), ("!", names(0))].into_iter().filter(|it| !it.1.is_empty());
    halves.map(|(sign, names)| format!("{sign}{names}")).collect::<Vec<_>>().join("&")
}

/// A line for each victim and source.
pub fn write(conjunction: &Conjunction) -> String {
    let pick = |v4, v6| if conjunction.dst.is_ipv6 { v6 } else { v4 };
    let mut terms = Vec::new();
    for (&field, values) in &conjunction.fields {
        let name = match field {
            Field::Proto => pick("protocol", "next-header"),
            Field::Sport => "source-port",
            Field::Dport => "destination-port",
            Field::Flags => "tcp-flags",
            Field::IcmpType => "icmp-type",
            Field::Fragment => "fragment",
            Field::Length => "packet-length",
            Field::Dscp => pick("dscp", "traffic-class"),
            Field::Ttl | Field::Vlan | Field::Tunnel | Field::Input => {
                unreachable!("the search leaves it out")
            }
        };
        let value = |&[low, high]: &[u32; 2]| match field {
            Field::Flags => exactly(low),
            // FlowSpec's `is-fragment` leaves out the first.
            Field::Fragment if low == 1 => "is-fragment first-fragment".to_owned(),
            Field::Fragment => "!is-fragment&!first-fragment".to_owned(),
            _ if low == high => format!("={}", low.min(65_535)),
            _ => format!(">={}&<={}", low.min(65_535), high.min(65_535)),
        };
        terms.push(format!(
            "{name} [ {} ];",
            values.iter().map(value).collect::<Vec<_>>().join(" ")
        ));
    }
    let sources = match &conjunction.sources[..] {
        [] => vec![String::new()],
        nets => nets.iter().map(|&it| format!(" source {};", prefix(it))).collect(),
    };
    let line = |victim: Net, source: &str| {
        let terms = format!("destination {};{source} {}", prefix(victim), terms.join(" "));
        format!("announce flow route {{ match {{ {} }} then {{ discard; }} }}\n", terms.trim_end())
    };
    let lines = |&victim: &Net| sources.iter().map(move |source| line(victim, source));
    conjunction.victims.iter().flat_map(lines).collect()
}
