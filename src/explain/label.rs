//! What to call a pattern. The search has found it without any of this.

use super::conjunction::{Conjunction, is_narrow, is_wide};
use super::features::{HashMap, HashSet, flow_hash};
use super::pool::Point;
use crate::packet::{
    ACK, CWR, ECE, FIN, ICMP, ICMPV6, Net, PSH, RST, Record, SCTP, SYN, TCP, UDP, flag_letters,
};
use crate::query::Field;

/// Traffic whose packets are spread as if over fewer equal flows than this is a few large flows.
const MANY_FLOWS: f64 = 30.0;
/// The flags that a connection goes through.
const STEPS: [u8; 8] = [SYN, SYN | ACK, ACK, PSH | ACK, FIN | ACK, FIN | PSH | ACK, RST, RST | ACK];
/// The services that are most abused to reflect traffic, by their UDP port.
const REFLECTORS: [(u32, &str); 15] = [
    (17, "QOTD"),
    (19, "Chargen"),
    (53, "DNS"),
    (111, "Portmap"),
    (123, "NTP"),
    (137, "NetBIOS"),
    (161, "SNMP"),
    (389, "CLDAP"),
    (520, "RIP"),
    (1434, "MS SQL"),
    (1900, "SSDP"),
    (3702, "WS-Discovery"),
    (5353, "mDNS"),
    (5683, "CoAP"),
    (11211, "Memcached"),
];

#[derive(Debug, Clone, PartialEq)]
pub struct Label {
    pub kind: String,
    pub is_attack: bool,
    /// Whether a rule is in order: for an attack, or for a large flow that nobody answers.
    pub deserves_rule: bool,
}

impl Label {
    pub fn harmless(kind: &str) -> Self {
        Self { kind: kind.to_owned(), is_attack: false, deserves_rule: false }
    }

    /// That of ordinary traffic where there is none from before.
    pub fn commonest() -> Self {
        Self::harmless("the commonest traffic")
    }

    /// That of traffic which looks like what was there before.
    pub fn ordinary() -> Self {
        Self::harmless("more ordinary traffic")
    }
}

/// Whether a host would send it for any stray packet: a reset, a step of a handshake, or ICMP.
pub fn is_reflex(record: &Record) -> bool {
    record.tcp_flags().is_some_and(|flags| flags & (SYN | RST) != 0) || record.icmp_type().is_some()
}

/// Whether it is a SYN or an echo request.
pub fn is_opening(record: &Record) -> bool {
    let echo = if record.is(Record::IPV6) { 128 } else { 8 };
    record.tcp_flags().is_some_and(|flags| flags & (SYN | ACK) == SYN)
        || record.icmp_type() == Some(echo)
}

/// How the packets of a pattern are spread over flows.
pub struct Makeup {
    /// The number of equal flows that would be as concentrated.
    pub flows: f64,
    /// The share of the packets that are in conversations.
    answered: f64,
    /// The share of the records that are alone in their flow.
    single: f64,
}

impl Makeup {
    /// `replies` are the packets that the victim has sent, and `others` those that it got from the
    /// same service beside the `points`.
    pub fn of(points: &[Point], replies: &[Point], others: &[Point]) -> Self {
        let replies = replies.iter().filter(|it| !is_reflex(it.record));
        let replies: HashSet<u64> = replies.map(|it| flow_hash(&it.record.reversed())).collect();
        // Where only one direction is seen, a connection still shows by its further steps.
        let mut steps = HashMap::<u64, u16>::default();
        for Point { record, .. } in points.iter().chain(others) {
            let Some(flags) = record.tcp_flags() else { continue };
            let step = STEPS.iter().position(|&it| it == flags & !(ECE | CWR));
            *steps.entry(flow_hash(record)).or_default() |= 1 << step.unwrap_or(STEPS.len());
        }
        let is_connection = |steps: &u16| steps.count_ones() > 1 && steps >> STEPS.len() == 0;
        let mut flows = HashMap::<u64, (f64, u32)>::default();
        for point in points {
            let (weight, records) = flows.entry(flow_hash(point.record)).or_default();
            (*weight, *records) = (*weight + point.weight, *records + 1);
        }
        let all = flows.values().map(|it| it.0).sum::<f64>().max(1e-9);
        Self {
            flows: all * all / flows.values().map(|it| it.0 * it.0).sum::<f64>(),
            answered: flows
                .iter()
                .filter(|(hash, it)| {
                    (it.1 > 2 && replies.contains(hash))
                        || steps.get(hash).is_some_and(is_connection)
                })
                .map(|(_, it)| it.0)
                .sum::<f64>()
                / all,
            single: flows.values().filter(|it| it.1 == 1).count() as f64
                / points.len().max(1) as f64,
        }
    }
}

/// The `points` of flows that have at most two of them.
pub fn without_large_flows<'a>(points: &[Point<'a>]) -> Vec<Point<'a>> {
    let mut records = HashMap::<u64, u32>::default();
    points.iter().for_each(|it| *records.entry(flow_hash(it.record)).or_default() += 1);
    points.iter().copied().filter(|it| records[&flow_hash(it.record)] <= 2).collect()
}

/// The services whose ports are all that `conjunction` allows at the source.
fn reflectors(conjunction: &Conjunction) -> Option<Vec<&'static str>> {
    let name = |&[low, high]: &[u32; 2]| {
        REFLECTORS.iter().find(|it| [it.0; 2] == [low, high]).map(|it| it.1)
    };
    conjunction
        .fields
        .get(&Field::Sport)
        .filter(|_| conjunction.only(Field::Proto) == Some(UDP.into()))?
        .iter()
        .map(name)
        .collect()
}

fn flood(conjunction: &Conjunction) -> String {
    const FLAGS: [(&str, &str); 7] = [
        ("S", "SYN"),
        ("SA", "SYN-ACK"),
        ("A", "ACK"),
        ("PA", "PSH-ACK"),
        ("R", "RST"),
        ("RA", "RST"),
        ("FA", "FIN"),
    ];
    match reflectors(conjunction) {
        Some(many) if many.len() > 3 => return "UDP reflection".to_owned(),
        Some(services) => return format!("{} reflection", services.join(" and ")),
        None => {}
    }
    let protocol = match conjunction.only(Field::Proto).map(|it| it as u8) {
        Some(TCP) => "TCP".to_owned(),
        Some(UDP) => "UDP".to_owned(),
        Some(ICMP | ICMPV6) => "ICMP".to_owned(),
        Some(47) => "GRE".to_owned(),
        Some(50) => "ESP".to_owned(),
        Some(SCTP) => "SCTP".to_owned(),
        other => {
            other.map_or("Mixed-protocol".to_owned(), |number| format!("IP protocol {number}"))
        }
    };
    let is_later = conjunction.only(Field::Fragment) == Some(1)
        && !conjunction.fields.contains_key(&Field::IcmpType);
    match conjunction.only(Field::Flags).map(|flags| flag_letters(flags as u8)) {
        Some(flags) => FLAGS
            .iter()
            .find(|it| it.0 == flags)
            .map_or(format!("TCP flood with flags {flags}"), |it| format!("{} flood", it.1)),
        None if is_later => format!("{protocol} fragment flood"),
        None => format!("{protocol} flood"),
    }
}

/// Without a `baseline`, only what no ordinary service receives in bulk is called an attack.
pub fn label(conjunction: &Conjunction, makeup: &Makeup, has_baseline: bool) -> Label {
    let only = |field| conjunction.only(field);
    let is_usual = |flags: u32| [ACK, PSH | ACK].contains(&(flags as u8));
    let is_tcp = only(Field::Proto) == Some(TCP.into());
    let has_odd_flags = is_tcp && only(Field::Flags).is_some_and(|flags| !is_usual(flags));
    let is_web = [Field::Sport, Field::Dport].into_iter().any(|port| only(port) == Some(443));
    let is_transfer = makeup.answered > 0.5 || ((is_tcp || is_web) && !has_odd_flags);
    let is_odd = has_odd_flags
        || reflectors(conjunction).is_some()
        || only(Field::Fragment) == Some(1)
        || only(Field::IcmpType).is_some();
    let is_icmp = [ICMP, ICMPV6].iter().any(|&it| only(Field::Proto) == Some(it.into()));
    match makeup.flows {
        ..1.5 if !(has_odd_flags || (is_icmp && has_baseline)) => Label {
            deserves_rule: has_baseline && !is_transfer,
            ..Label::harmless("one large flow")
        },
        ..MANY_FLOWS if is_transfer => Label::harmless("a few large flows"),
        _ if !has_baseline
            && !(is_narrow(conjunction.dst)
                && (is_odd || makeup.single > 0.95)
                && makeup.answered <= 0.5) =>
        {
            Label::commonest()
        }
        _ if makeup.answered > 0.5 => Label::ordinary(),
        _ => {
            // A rule for most of the Internet needs a source that narrows it.
            let is_telling = |src: &&Net| conjunction.is_aimless() && !is_wide(**src);
            let from =
                Vec::from_iter(conjunction.sources.iter().filter(is_telling).map(Net::to_string));
            let kind = match &from[..] {
                [] => flood(conjunction),
                _ => format!("{} from {}", flood(conjunction), from.join(" and ")),
            };
            let has_aim =
                from.len() == conjunction.sources.len().max(1) || !conjunction.is_aimless();
            Label { kind, is_attack: true, deserves_rule: has_aim }
        }
    }
}
