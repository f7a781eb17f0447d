//! One victim's patterns, as an incident keeps them: each with its rule in every format.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::rules::{Format, Rule};
use super::search::{LEAST_BESIDE, arranged};
use super::surge::{Baseline, Finding, Surge};
use super::{Case, Inquiry, LEAD, Lead, Pattern, Periods, QUIET, Verdict, figures};
use crate::query::filter::Matcher;
use crate::query::{Context, Field, Outcome, Span};
use crate::report::warning::Warnings;

/// The records of a baseline that an incident keeps. They show a harm of half a percent.
const KEPT_ENTRIES: usize = 2000;

/// What is known of a victim beside the sample.
#[derive(Clone, Default)]
pub struct Prior {
    pub(super) baseline: Option<Arc<Baseline>>,
    /// The waves of its incidents, which are never part of a baseline.
    pub waves: Periods,
    /// Whether earlier verdicts are being checked, so that small surges matter too.
    pub is_review: bool,
}

impl Prior {
    /// The same without its baseline, which the sample then has to give.
    pub fn without_baseline(&self) -> Self {
        Self { baseline: None, ..self.clone() }
    }

    /// Keeps the baseline of an `inspection`, if it has one.
    pub fn learn(&mut self, inspection: &Inspection) {
        self.baseline = inspection.baseline.clone().or(self.baseline.take());
    }
}

/// One pattern.
pub struct Inspected {
    /// As an explanation has it.
    pub pattern: Pattern,
    /// Its rule in each format that can express it. A pattern with no rule has none.
    pub rules: BTreeMap<Format, Rule>,
    /// Whether it is worth an incident, or a place in one.
    pub is_news: bool,
}

/// All that surged at one victim.
#[derive(Default)]
pub struct Inspection {
    /// The gravest first.
    pub patterns: Vec<Inspected>,
    /// Those of an explanation with these patterns.
    pub warnings: Warnings,
    baseline: Option<Arc<Baseline>>,
}

/// Examines a `lead` in the `history` up to the lead's end. Only records that pass `matcher` can
/// surge, and only from `since` on.
pub fn inspect(
    context: &Context,
    history: &Span,
    lead: &Lead,
    (matcher, since): (&Matcher, i64),
    prior: &Prior,
) -> Outcome<Inspection> {
    let Some(history) = history.window(lead.time.end - LEAD - QUIET, lead.time.end) else {
        return Ok(Inspection::default());
    };
    let examine = |format| -> Outcome<_> {
        let inquiry = Inquiry { format: Some(format), ..Inquiry::default() };
        let case = Case {
            asked: history.between(since, i64::MAX).filter(|it| it.since > history.since),
            prior: prior.clone(),
            ..Case::new(&inquiry, context, history.clone(), matcher.clone())
        };
        let mut findings = Surge::examine(&case, lead, &[])?.findings;
        findings.retain(|it| it.waves.end() > since);
        let findings = arranged(findings);
        let (explanation, extended) = figures::explanation(&case, &findings)?;
        Ok((findings, explanation, extended))
    };
    let (findings, explanation, extended) = examine(Format::Nft)?;
    let needs_own_fit =
        findings.iter().zip(&explanation.patterns).any(|it| it.1.has_rule && !suits_flowspec(it.0));
    let for_flowspec = needs_own_fit.then(|| examine(Format::Flowspec)).transpose()?;
    let attacks = findings.iter().filter(|it| it.judgement.verdict == Verdict::Attack);
    let least = LEAST_BESIDE * attacks.map(|it| it.excess).fold(0.0, f64::max);

    let inspected = |(place, pattern): (usize, Pattern)| {
        let finding = &findings[place];
        // Its own fit may be coarser. It stands for the pattern only if it calls for no more caution.
        let flowspec = for_flowspec.as_ref().map_or(Some(finding), |(findings, explanation, _)| {
            let (own, twin) = findings
                .iter()
                .zip(&explanation.patterns)
                .find(|it| it.0.vector == finding.vector)?;
            let is_as_safe = twin
                .cautions
                .iter()
                .all(|it| pattern.cautions.iter().any(|known| known.code == it.code));
            (twin.has_rule && is_as_safe).then_some(own)
        });
        let fits = [
            (Format::Nft, Some(finding)),
            (Format::Pcap, Some(finding)),
            (Format::Flowspec, flowspec),
        ];
        let rule = |(format, fit): (Format, Option<&Finding>)| {
            Some((format, format.rule(&fit?.conjunction, extended[place])))
        };
        Inspected {
            rules: fits.into_iter().filter(|_| pattern.has_rule).filter_map(rule).collect(),
            is_news: match pattern.verdict {
                Verdict::Attack => true,
                Verdict::Unclear => !finding.is_minor && finding.excess >= least,
                Verdict::Benign => false,
            },
            pattern,
        }
    };
    let baseline = findings.first().and_then(|it| it.baseline.as_ref());
    Ok(Inspection {
        patterns: explanation.patterns.into_iter().enumerate().map(inspected).collect(),
        warnings: explanation.warnings,
        baseline: baseline.map(|it| it.thinned(KEPT_ENTRIES).into()),
    })
}

/// Whether a fit for FlowSpec would have the same conditions. It leaves ECN's flags open.
fn suits_flowspec(Finding { conjunction, vector, .. }: &Finding) -> bool {
    let suits =
        |&it: &Field| it != Field::Flags && Format::Flowspec.can_express(it, vector.service.proto);
    conjunction.fields.keys().all(suits)
}
