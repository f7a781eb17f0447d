//! What a reader must know before trusting an explanation.

use super::periods::Periods;
use super::rules::Format;
use super::{Case, Pattern};
use crate::packet::Record;
use crate::report::warning::{Warning, Warnings};
use crate::sample::SECOND;

/// Patterns with a smaller share of the surge leave a part of it unexplained.
const MOSTLY: f64 = 0.85;
/// A single epoch of more than this length could have been several.
const LONG_EPOCH: i64 = 2 * SECOND;

/// `marks` are those of the patterns' records.
pub fn warnings(
    case: &Case,
    surge: &Periods,
    before: Option<&Periods>,
    patterns: &[Pattern],
    needs_gro_off: bool,
    marks: u8,
) -> Warnings {
    // With their pauses, which would else pass for gaps in the sample.
    let of_input = |periods: &Periods| {
        let span = case.history.between(periods.start(), periods.end());
        span.map(|it| it.warnings(case.context.snapshot))
    };
    if patterns.is_empty() {
        return case.asked.as_ref().unwrap_or(&case.history).warnings(case.context.snapshot);
    }
    let mut warnings =
        of_input(surge).unwrap_or_else(|| case.history.warnings(case.context.snapshot));
    let is_news = |it: &Warning| !warnings.iter().any(|known| known.repeats(it));
    let earlier = Vec::from_iter(before.and_then(of_input).into_iter().flatten().filter(is_news));

    let (history, format) = (&case.history, case.inquiry.format);
    let share: f64 = patterns.iter().map(|it| it.share_of_surge).sum();
    let own = [
        (before.is_none(), Warning::no_baseline()),
        (
            history.parts.len() == 1 && history.until - history.since > LONG_EPOCH,
            Warning::one_epoch(),
        ),
        (surge.0.len() > 1, Warning::waves(surge.0.len())),
        (
            before.is_some() && patterns[0].attack && share < MOSTLY,
            Warning::partly_explained(100.0 * share),
        ),
        (marks & Record::TUNNELLED != 0, Warning::tunnelled()),
        (marks & Record::TAGGED != 0 && format == Some(Format::Pcap), Warning::vlan_tagged()),
        (needs_gro_off, Warning::rule_needs_gro_off()),
    ];
    warnings.extend(own.into_iter().filter(|it| it.0).map(|it| it.1));
    warnings.extend(earlier.into_iter().map(|it| it.about("before the surge")));
    warnings
}
