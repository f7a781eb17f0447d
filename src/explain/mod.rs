//! What surged, whether it is an attack, and a rule that matches it.
//!
//! 1. [`onset`] notices steps in simple sets of packets, and so gives leads: a victim and a time.
//! 2. [`surge`] looks into one lead. It sorts the victim's packets into vectors and finds the waves
//!    of each. [`evidence`] gives the verdict on them, and [`fit`] a conjunction.
//! 3. [`search`] repeats that, and chooses the surges to tell of.
//! 4. [`figures`] and [`harm`] state what each conjunction matches now, and what it did before.
//!
//! For incidents, [`watch`] takes the place of the first step as each epoch comes, and
//! [`inspection`] does the rest for one victim.
//!
//! The model is "Automatically Inferring Patterns of Resource Consumption in Network Traffic", by
//! Estan, Savage and Varghese.

mod conjunction;
mod draw;
mod evidence;
mod explanation;
mod features;
mod figures;
mod fit;
mod harm;
mod headers;
mod inspection;
mod label;
mod onset;
mod periods;
mod ranges;
pub mod rules;
mod search;
mod surge;
pub mod text;
mod victim;
mod warnings;
mod watch;

#[cfg(test)]
mod tests;

pub use conjunction::is_wide;
pub use explanation::{Explanation, Pattern, Remark, Verdict, Wave};
pub use inspection::{Inspected, Inspection, Prior, inspect};
pub use onset::Lead;
pub use periods::Periods;
pub use surge::QUIET;
pub use watch::Watch;

use crate::query::filter::Matcher;
use crate::query::{Context, Field, Filter, Outcome, Parameters, Span, When};
use crate::report::warning::Code;
use crate::sample::SECOND;
use crate::text::{choose, units};
use periods::LinkTotals;
use rules::Format;

/// How much of the time before a surge it is compared with.
pub const LEAD: i64 = 600 * SECOND;
/// The length of an epoch is taken to be at least this, where the sample does not say.
const SHORTEST_EPOCH: i64 = SECOND / 1000;

/// A checked request for an explanation.
#[derive(Debug, Clone, Default)]
pub struct Inquiry {
    /// The traffic to look at.
    pub filter: Filter,
    /// The span to look for a surge in; if none is given, all of the sample.
    pub when: When,
    /// The format that rules are wanted in. The patterns then use only what it can express.
    pub format: Option<Format>,
    /// The fields that no pattern may use, such as those that a router lacks.
    pub without: Vec<Field>,
    /// Whether the patterns that should not be blocked get a rule too.
    pub wants_all_rules: bool,
}

impl Inquiry {
    /// Checks all that does not depend on who is asked.
    pub fn parse(asked: &Parameters) -> Outcome<Self> {
        let (filter, when) = asked.filter_and_time()?;
        let optional = Field::ALL.iter().filter(|&&it| it != Field::Proto);
        let optional = Vec::from_iter(optional.map(|&it| (it.name(), it)));
        let fields =
            |text: &str| text.split(',').map(|it| choose("field", it, &optional)).collect();
        Ok(Self {
            filter,
            when,
            format: asked.get("rule", |text| choose("format", text, &Format::ALL))?,
            without: asked.get("without", fields)?.unwrap_or_default(),
            wants_all_rules: asked.get("all", units::switch)?.unwrap_or(false),
        })
    }
}

/// What all steps of one explanation share.
struct Case<'a> {
    inquiry: &'a Inquiry,
    context: &'a Context<'a>,
    matcher: Matcher,
    /// The span that the inquiry names, if it names one.
    asked: Option<Span<'a>>,
    /// The sample up to the end of that span.
    history: Span<'a>,
    /// The end of the newest epoch.
    newest: i64,
    /// The length of an epoch.
    planned: i64,
    link: LinkTotals,
    /// Whether an offload has joined packets, so that their lengths are not those on the wire.
    has_joined_packets: bool,
    /// What an incident knows of the victim.
    prior: Prior,
}

impl<'a> Case<'a> {
    /// The case of all `history`, in which only the records that pass `matcher` can surge.
    fn new(
        inquiry: &'a Inquiry,
        context: &'a Context,
        history: Span<'a>,
        matcher: Matcher,
    ) -> Self {
        let filter = (!inquiry.filter.is_empty()).then_some(&matcher);
        let warnings = history.warnings(context.snapshot);
        Self {
            inquiry,
            context,
            asked: None,
            newest: history.until,
            planned: planned(context),
            link: LinkTotals::count(&history, filter, context),
            has_joined_packets: warnings.iter().any(|it| it.code == Code::JoinedPackets),
            prior: Prior::default(),
            matcher,
            history,
        }
    }

    /// Whether what `matcher` leaves out is a known attack, which must be no evidence of anything.
    /// What a user's filter leaves out still shows how the victim's conversations go on.
    fn hides_the_rest(&self) -> bool {
        self.inquiry.filter.is_empty()
    }

    /// Whether a short time lies in the span that was asked for.
    fn is_asked(&self, time: &Span) -> bool {
        self.asked.as_ref().is_none_or(|it| time.until > it.since || time.since >= it.since)
    }

    /// Whether no surge can show, so that the explanation says what dominates.
    fn has_no_past(&self) -> bool {
        let is_first = |asked: &Span| {
            !self.history.parts.iter().any(|it| it.epoch.packets > 0 && it.epoch.end <= asked.since)
        };
        self.history.parts.len() < 2 || self.asked.as_ref().is_some_and(is_first)
    }

    /// The fields that a conjunction for packets of this `proto` may have conditions on.
    fn usable_fields(&self, proto: Option<u8>) -> Vec<Field> {
        let Inquiry { format, without, .. } = self.inquiry;
        let is_usable = |field: &Field| {
            !without.contains(field) && format.is_none_or(|it| it.can_express(*field, proto))
        };
        Field::ALL.into_iter().filter(is_usable).collect()
    }
}

fn planned(context: &Context) -> i64 {
    context.snapshot.planned().max(SHORTEST_EPOCH)
}

/// Explains the latest surge, within the span that `inquiry` names if it names one.
pub fn explain(inquiry: &Inquiry, context: &Context) -> Outcome<Explanation> {
    let (snapshot, when) = (context.snapshot, &inquiry.when);
    let matcher = inquiry.filter.bind(context.names, &snapshot.inputs)?;
    let (all, planned) = (Span::all(snapshot)?, planned(context));
    let (asked, warnings) = when.is_given().then(|| all.select(when, planned)).transpose()?.unzip();
    let until_asked = asked.as_ref().filter(|it| it.until < all.until);
    let history = until_asked.and_then(|it| all.between(i64::MIN, it.until)).unwrap_or(all.clone());
    let case = Case { asked, newest: all.until, ..Case::new(inquiry, context, history, matcher) };
    let (explanation, _) = figures::explanation(&case, &search::findings(&case)?)?;
    let warnings = warnings.into_iter().flatten().chain(explanation.warnings).collect();
    Ok(Explanation { warnings, ..explanation })
}
