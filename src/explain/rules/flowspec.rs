//! BGP FlowSpec (RFC 8955 and 8956), in the words of ExaBGP's API.

use crate::explain::conjunction::{Conjunction, Values, with_any_ecn};
use crate::explain::headers::ECN;
use crate::packet::Net;
use crate::query::Field;

const FLAGS: [&str; 8] = ["fin", "syn", "rst", "push", "ack", "urg", "ece", "cwr"];

fn prefix(net: Net) -> String {
    format!("{}/{}", net.address(), net.length)
}

/// A term for each set of flags. ECN's flags are named only if they matter, as some routers lack them.
fn flag_terms(values: &Values) -> Vec<String> {
    let ignores_ecn = *values == with_any_ecn(values);
    let ignored = if ignores_ecn { ECN.into() } else { 0 };
    values.iter().filter(|it| it[0] & ignored == 0).map(|it| exactly(it[0], ignored)).collect()
}

/// All of these flags, and none of the others but those that are `ignored`.
fn exactly(flags: u32, ignored: u32) -> String {
    let names = |wanted: u32| {
        (0..)
            .zip(FLAGS)
            .filter(|(bit, _)| ignored >> bit & 1 == 0 && flags >> bit & 1 == wanted)
            .map(|it| it.1)
            .collect::<Vec<_>>()
            .join("+")
    };
    let halves = [("=", names(1)), ("!", names(0))].into_iter().filter(|it| !it.1.is_empty());
    halves.map(|(sign, names)| format!("{sign}{names}")).collect::<Vec<_>>().join("&")
}

/// A line for each victim and source.
pub fn rule(conjunction: &Conjunction) -> String {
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
            // This leaves out first fragments, which have ports and so a pattern of their own.
            Field::Fragment => "is-fragment".to_owned(),
            _ if low == high => format!("={low}"),
            _ => format!(">={low}&<={high}"),
        };
        let values = match field {
            Field::Flags => flag_terms(values),
            _ => values.iter().map(value).collect(),
        };
        terms.push(format!("{name} [ {} ];", values.join(" ")));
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
