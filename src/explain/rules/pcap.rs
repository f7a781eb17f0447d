//! pcap-filter(7). Its own words for ports do not look behind IPv6's extension headers, and its
//! `tcp[]` does not work on IPv6 at all, so fields are given by their offsets.

use super::length_field;
use crate::explain::conjunction::{Conjunction, Values, any_of};
use crate::packet::Net;
use crate::query::Field;

fn among(place: &str, values: &Values) -> String {
    any_of(values.iter().map(|&[low, high]| match low == high {
        true => format!("{place} = {low}"),
        false => format!("({place} >= {low} and {place} <= {high})"),
    }))
}

/// The offset and the size of a field in the header after IP's.
fn in_transport(field: Field) -> Option<(u8, &'static str)> {
    match field {
        Field::Sport => Some((0, ":2")),
        Field::Dport => Some((2, ":2")),
        Field::Flags => Some((13, "")),
        Field::IcmpType => Some((0, "")),
        _ => None,
    }
}

pub fn rule(conjunction: &Conjunction, is_extended: bool) -> String {
    let (fields, is_ipv6) = (&conjunction.fields, conjunction.dst.is_ipv6);
    let mut terms = vec![(if is_ipv6 { "ip6" } else { "ip" }).to_owned()];
    let within =
        |end: &str, net: Net| format!("{end} {} {net}", if net.is_host() { "host" } else { "net" });
    for (end, nets) in [("dst", &conjunction.victims), ("src", &conjunction.sources)] {
        let says_anything = nets.iter().any(|it| it.length > 0);
        terms.extend(says_anything.then(|| any_of(nets.iter().map(|&it| within(end, it)))));
    }
    for (&field, values) in fields {
        let pick = |v4, v6| if is_ipv6 { v6 } else { v4 };
        terms.push(match field {
            Field::Length => among(
                pick("ip[2:2]", "ip6[4:2]"),
                &values.iter().map(|&it| length_field(it, is_ipv6)).collect(),
            ),
            Field::Ttl => among(pick("ip[8]", "ip6[7]"), values),
            Field::Dscp => among(pick("ip[1] >> 2", "(ip6[0:2] >> 6) & 63"), values),
            Field::Fragment => pick("ip[6:2] & 0x3fff != 0", "ip6[6] = 44").to_owned(),
            _ => continue,
        });
    }
    // The protocol at one place, and its header from another on, if this is the first fragment.
    let transport = |proto: &str, is_first: Option<&str>, place: &dyn Fn(u8, &str) -> String| {
        let inside = fields.iter().filter_map(|(&field, values)| {
            in_transport(field).map(|(at, size)| among(&place(at, size), values))
        });
        let inside: Vec<String> = inside.collect();
        let is_first = is_first.filter(|_| !inside.is_empty()).map(str::to_owned);
        fields
            .get(&Field::Proto)
            .map(|it| among(proto, it))
            .into_iter()
            .chain(is_first)
            .chain(inside)
            .collect::<Vec<_>>()
            .join(" and ")
    };
    let plain = || transport("ip6[6]", None, &|at, size| format!("ip6[{}{size}]", 40 + at));
    terms.push(match (is_ipv6, is_extended && fields.contains_key(&Field::Proto)) {
        (false, _) => transport("ip[9]", Some("ip[6:2] & 0x1fff = 0"), &|at, size| format!("ip[(ip[0] & 15) * 4 + {at}{size}]")),
        (true, false) => plain(),
        (true, true) => {
            let is_first = Some("(ip6[6] != 44 or ip6[42:2] & 0xfff8 = 0)");
            let behind_one = transport("ip6[40]", is_first, &|at, size| format!("ip6[ip6[41] * 8 + {}{size}]", 48 + at));
            format!("(({}) or ((ip6[6] = 0 or ip6[6] = 43 or ip6[6] = 44 or ip6[6] = 60) and {behind_one}))", plain())
        }
    });
    terms.retain(|term| !term.is_empty());
    terms.join(" and ")
}
