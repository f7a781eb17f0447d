//! An explanation in words, for someone who has just been woken up.

use super::explanation::Wave;
use super::{Explanation, Pattern, Remark, Verdict};
use crate::query::Amounts;
use crate::report::{Unit, rate};
use crate::text::human::{margin, paragraph, printable, si};
use crate::text::time;

/// The indent of a pattern's facts, and of their continuation.
const FACT_INDENT: usize = 3;
const VALUE_INDENT: usize = 12;
/// A smaller share of the new connections is not worth a mention beside the harm.
const NOTABLE_OPENINGS: f64 = 0.1;
/// The name of a fact that must not be missed.
pub const CAUTION: &str = "CAUTION";

/// A share in percent, with the digits that matter.
pub fn percent(share: f64) -> String {
    match 100.0 * share {
        percent @ 9.95.. => format!("{percent:.0}%"),
        percent @ 0.05.. => format!("{percent:.1}%"),
        _ => "under 0.1%".to_owned(),
    }
}

/// Both rates with their margins, or both amounts where the explanation is of one moment.
fn figures(amounts: &Amounts, explanation: &Explanation) -> String {
    let figure = |unit: Unit| {
        let amount = amounts.amount(unit);
        let number = match explanation.since == explanation.until {
            true => si(amount as f64, unit.pick("B", "")) + unit.pick("", " packets"),
            false => rate(amount as f64, unit),
        };
        format!("{} {}", number.replace("  ", " "), margin(amount, amounts.bounds(unit)))
    };
    [Unit::Packets, Unit::Bytes].map(figure).join(", ")
}

/// An older probe says only whether a pattern is an attack.
fn verdict(pattern: &Pattern) -> Verdict {
    if pattern.attack { Verdict::Attack } else { pattern.verdict }
}

fn sentences(remarks: &[Remark]) -> String {
    remarks.iter().map(|it| format!(" {}", it.text)).collect()
}

/// The verdict, with its evidence.
pub fn reasoned_verdict(pattern: &Pattern) -> String {
    let word = match verdict(pattern) {
        Verdict::Attack => "Attack.",
        Verdict::Unclear => "Unclear.",
        Verdict::Benign => "Benign.",
    };
    word.to_owned() + &sentences(&pattern.evidence)
}

/// `198.51.100.7 (Customer A)`.
pub fn victim(prefix: &str, network: Option<&str>) -> String {
    let network = network.map(|name| format!(" ({name})")).unwrap_or_default();
    format!("{}{network}", if prefix.ends_with("/0") { "many hosts" } else { prefix })
}

/// `SYN flood to 198.51.100.7 (Customer A)`.
pub fn title(pattern: &Pattern) -> String {
    let more = match pattern.other_victims.len() {
        0 => String::new(),
        more => format!(" and {more} more"),
    };
    format!(
        "{} to {}{more}",
        pattern.kind,
        victim(&pattern.victim, pattern.victim_network.as_deref())
    )
}

/// What a rule for `pattern` would cost. It holds none of a user's text.
pub fn harm(pattern: &Pattern) -> String {
    let (Some(before), Some(harm)) = (&pattern.before, pattern.harm) else {
        return "unknown".to_owned();
    };
    let [estimate, lower, upper] = [before.packets, before.packets_lower, before.packets_upper]
        .map(|it| rate(it as f64, Unit::Packets));
    let openings = pattern.harm_to_new_connections.filter(|&share| share >= NOTABLE_OPENINGS);
    let openings = openings.map(|it| format!(", and {} of its new TCP connections", percent(it)));
    let share =
        format!("{} of the victim's packets{}", percent(harm), openings.unwrap_or_default());
    match harm {
        0.0 => format!("no good traffic was seen to match (at most {upper})"),
        _ if before.packets == 0 => format!("at most {upper} of good traffic, {share}"),
        _ => format!("{estimate} of good traffic ({lower} to {upper}), {share}"),
    }
}

/// A pattern in one line, for a pager.
pub fn summary(pattern: &Pattern) -> String {
    let Pattern { kind, filter, cautions, .. } = pattern;
    let (verdict, harm) = (reasoned_verdict(pattern), harm(pattern));
    format!("{kind}: {filter}. {verdict} Harm of blocking it: {harm}.{}", sentences(cautions))
}

/// Why `pattern` has no rule.
pub fn why_withheld(pattern: &Pattern) -> &'static str {
    match verdict(pattern) {
        Verdict::Benign => "this is no attack",
        Verdict::Unclear => "it is unclear whether this is an attack",
        Verdict::Attack if pattern.harmful => "it would drop much of this host's good traffic",
        Verdict::Attack => "the flood has no one victim or source",
    }
}

/// One line on why `explanation` has no rule at all.
pub fn why_no_rule(explanation: &Explanation) -> String {
    match explanation.patterns.first() {
        Some(gravest) => format!("No rule: {}; --all prints it.", why_withheld(gravest)),
        None => "No rule: nothing surged.".to_owned(),
    }
}

/// What it was, and when.
fn heading(explanation: &Explanation) -> String {
    let (since, until) = (explanation.since.unix_nanos(), explanation.until.unix_nanos());
    let (span, length) = (time::span(since, until), time::length(until - since));
    let what = match explanation.patterns.iter().map(verdict).max() {
        None => return format!("Nothing surged from {span}."),
        Some(Verdict::Attack) => "Attack",
        Some(Verdict::Unclear) => "Unclear surge",
        Some(Verdict::Benign) => "No attack, but a surge",
    };
    let has_paused = |it: &Pattern| it.waves.len() > 1;
    match explanation.before_since {
        None => format!("What dominates from {span} ({length}):"),
        Some(_) if explanation.ongoing => {
            format!("{what} since {}, going on after {length}.", time::moment(since))
        }
        Some(_) if explanation.patterns.iter().any(has_paused) => {
            format!("{what} from {span} ({length}), now over or in a pause.")
        }
        Some(_) => format!("{what} from {span} ({length}), now over."),
    }
}

/// When `pattern` ran, unless that is all of the explanation's time.
fn own_time(pattern: &Pattern, explanation: &Explanation) -> Option<String> {
    let (first, last) = pattern.waves.first().zip(pattern.waves.last())?;
    let span = time::span(first.since.unix_nanos(), last.until.unix_nanos());
    match pattern.waves[..] {
        [wave] if wave == (Wave { since: explanation.since, until: explanation.until }) => None,
        [_] => Some(span),
        _ => Some(format!("{span}, in {} waves", pattern.waves.len())),
    }
}

/// The number of sources, rounded down to three digits since it is a bound.
pub fn sources(pattern: &Pattern) -> String {
    let count = pattern.sources_at_least.max(1);
    let step = 10_u64.pow(count.ilog10().saturating_sub(2));
    match count {
        1 => "1 or more".to_owned(),
        _ => format!("at least {}", si((count / step * step) as f64, "").replace(' ', "")),
    }
}

/// A line with a name and its value.
pub fn fact(name: &str, value: String) -> Line {
    let width = VALUE_INDENT - FACT_INDENT;
    let text = format!("{:FACT_INDENT$}{name:width$}{value}", "");
    Line { text, indent: VALUE_INDENT, kind: LineKind::Fact }
}

/// The facts under a pattern's title.
fn facts(pattern: &Pattern, explanation: &Explanation) -> Vec<Line> {
    let whole = if explanation.before_since.is_some() { "surge" } else { "traffic" };
    let beyond = if pattern.overlaps { " beyond the patterns above" } else { "" };
    let (now, share) = (figures(&pattern.now, explanation), percent(pattern.share_of_surge));
    let mut facts = vec![fact("Verdict", reasoned_verdict(pattern))];
    facts.extend(own_time(pattern, explanation).map(|it| fact("Time", it)));
    facts.extend([
        fact(
            if explanation.since == explanation.until { "Amount" } else { "Rate" },
            format!("{now}, {share} of the {whole}{beyond}"),
        ),
        fact("Sources", sources(pattern)),
        Line { kind: LineKind::Filter, ..fact("Filter", pattern.filter.clone()) },
        fact("Harm", harm(pattern)),
    ]);
    if pattern.has_rule || verdict(pattern) != Verdict::Benign {
        facts.extend(pattern.cautions.iter().map(|it| fact(CAUTION, it.text.clone())));
    }
    if !pattern.has_rule {
        facts.push(fact("Rule", format!("none, since {}; --all prints it", why_withheld(pattern))));
    }
    facts
}

/// A line that is not yet wrapped or escaped.
pub struct Line {
    /// Its words.
    pub text: String,
    /// The indent of its continuation.
    pub indent: usize,
    /// How it is shown.
    pub kind: LineKind,
}

impl Line {
    /// The line for a terminal. A filter is not wrapped, so that it can be copied.
    pub fn printable(&self) -> String {
        match self.kind {
            LineKind::Filter => printable(&self.text),
            _ => paragraph(&self.text, self.indent),
        }
    }
}

/// What a line holds.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LineKind {
    /// A heading, a pattern's title or a note.
    Title,
    /// A fact of a pattern.
    Fact,
    /// A pattern's filter, which users copy.
    Filter,
}

/// The lines of an explanation.
pub fn lines(explanation: &Explanation) -> Vec<Line> {
    let outer = |text: String, indent| Line { text, indent, kind: LineKind::Title };
    let Explanation { patterns, total, before_since, before_until, .. } = explanation;
    let mut lines = vec![outer(heading(explanation), 0)];
    if patterns.len() > 1 && total.packets > 0 {
        lines.push(outer(format!("In all {}.", figures(total, explanation)), 0));
    }
    lines.extend(explanation.warnings.texts().iter().map(|it| outer(format!("warning: {it}"), 2)));
    for (number, pattern) in (1..).zip(patterns) {
        lines.push(outer(String::new(), 0));
        lines.push(outer(format!("{number}. {}", title(pattern)), FACT_INDENT));
        lines.extend(facts(pattern, explanation));
    }
    if let Some((since, until)) = before_since.zip(*before_until).filter(|_| !patterns.is_empty()) {
        let span = time::span(since.unix_nanos(), until.unix_nanos());
        let note =
            format!("Harm is what the filter matched from {span}. ± is a 95% confidence interval.");
        lines.extend([outer(String::new(), 0), outer(note, 0)]);
    }
    lines
}
