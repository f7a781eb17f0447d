//! What a reader must know before trusting an explanation.

use super::rules::Format;
use super::search::DOMINANT_ATTACK;
use super::{Case, Pattern, Windows};
use crate::packet::Record;
use crate::sample::SECOND;
use crate::text::time;

/// Patterns with a smaller share of the surge leave a part of it unexplained.
const MOSTLY: f64 = 0.85;

/// `marks` are those of the patterns' records, and `link` all packets per second before the surge.
pub fn doubts(
    case: &Case,
    windows: &Windows,
    patterns: &[Pattern],
    marks: u8,
    link: f64,
) -> Vec<String> {
    let Windows { after, before, left_out } = windows;
    let mut doubts = Vec::new();
    let mut add = |is_so: bool, doubt: &str| doubts.extend(is_so.then(|| doubt.to_owned()));
    let was_there = |it: &Pattern| {
        it.attack
            && it.harmful
            && it.before.is_some_and(|it| it.packets as f64 >= DOMINANT_ATTACK * link)
    };
    add(
        patterns.iter().any(was_there),
        "the same traffic dominated before the surge too; if that was the attack already, the harm is overstated",
    );
    add(
        before.is_none(),
        "there is no traffic from before to compare with, so this is what dominates, and the harm of a rule is unknown",
    );
    add(
        case.all.parts.len() == 1 && after.until - after.since > 2 * SECOND,
        "the sample is one long epoch, in which no surge can show; use --epoch 1s",
    );
    let length = time::length(*left_out);
    add(
        *left_out > 0,
        &format!(
            "the same traffic came in earlier waves, and may come again; {length} around those are left out of the comparison"
        ),
    );
    if let Some(before) = before.as_ref().filter(|_| *left_out == 0 && patterns.len() > 1) {
        let start = time::moment(before.until + case.planned);
        add(
            before.until + 3 * case.planned < after.since,
            &format!(
                "a part of it began earlier, at about {start}; the rates are of the time since all of it has run"
            ),
        );
    }
    let share: f64 = patterns.iter().map(|it| it.share_of_surge).sum();
    add(
        before.is_some() && patterns.iter().any(|it| it.attack) && share < MOSTLY,
        &format!(
            "these patterns make up only {:.0}% of the rise in packets; to explain the rest, leave them out with a filter",
            100.0 * share
        ),
    );
    add(
        marks & Record::TUNNELLED != 0,
        "the packets are inside tunnels, so a rule matches them only where those are opened",
    );
    add(
        marks & Record::TAGGED != 0 && case.inquiry.format == Some(Format::Pcap),
        "the packets have VLAN tags; where tcpdump sees those, give it \"vlan and (RULE)\"",
    );
    let earlier = before.iter().flat_map(|it| it.warnings(case.context.snapshot));
    let own = after.warnings(case.context.snapshot);
    // The waves that are left out would pass for gaps.
    let is_news =
        |it: &String| !own.contains(it) && (*left_out == 0 || !it.contains("not measured"));
    doubts.extend(earlier.filter(is_news).map(|it| format!("before the surge: {it}")));
    doubts
}
