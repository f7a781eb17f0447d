//! Follows one lead after another, and chooses the surges that an explanation tells of.

use super::conjunction::is_narrow;
use super::evidence::Evidence;
use super::onset::{Steps, dominant};
use super::periods::Periods;
use super::surge::{Finding, QUIET, Shape, Surge};
use super::{Case, LEAD, Verdict};
use crate::query::{Field, Outcome};

pub const MOST_PATTERNS: usize = 8;
/// The leads that are followed in all, and those that may turn out to be no attack.
const MOST_LEADS: usize = 16;
const MOST_FALSE_LEADS: usize = 8;
/// Each lead takes passes over the sample. False ones may read so many records between them, which
/// keeps a full history within a second.
const MOST_RECORDS_FOR_FALSE_LEADS: usize = 10_000_000;
/// From so many waves on, a pause that is no longer than the earlier ones is part of the attack.
const RHYTHM: usize = 3;
/// A pattern that is no attack is shown only if it added this part of the main surge's packets.
pub const LEAST_BESIDE: f64 = 0.1;

/// The patterns to show: the gravest first, and among those the largest.
pub fn findings(case: &Case) -> Outcome<Vec<Finding>> {
    Ok(arranged(chosen(surges(case)?)))
}

/// Joins the `findings` that one rule can stand for, and puts the rest in the order of patterns.
pub fn arranged(mut findings: Vec<Finding>) -> Vec<Finding> {
    while join_two(&mut findings, &[Field::Sport, Field::Dport]) {}
    let others = [Field::Flags, Field::IcmpType, Field::Proto];
    while findings.len() > MOST_PATTERNS && join_two(&mut findings, &others) {}
    findings.sort_by(|a, b| {
        b.judgement.verdict.cmp(&a.judgement.verdict).then(b.excess.total_cmp(&a.excess))
    });
    findings.truncate(MOST_PATTERNS);
    // A packet counts for the first pattern that matches it, so those that hold others come last.
    findings.sort_by_key(|it| (std::cmp::Reverse(it.judgement.verdict), may_hold_others(it)));
    findings
}

fn may_hold_others(finding: &Finding) -> bool {
    let has_range =
        |field| finding.conjunction.fields.get(&field).is_some_and(|it| it[0][0] < it[0][1]);
    finding.vector.shape == Shape::LaterFragment
        || (has_range(Field::Sport) && has_range(Field::Dport))
}

fn surges(case: &Case) -> Outcome<Vec<Surge>> {
    let records = case.history.record_count();
    let mut false_leads =
        (MOST_RECORDS_FOR_FALSE_LEADS / records.max(1)).clamp(2, MOST_FALSE_LEADS);
    let (mut steps, mut surges) = (Steps::find(case)?, Vec::new());
    let mut since = case.asked.as_ref().map_or(i64::MIN, |it| it.since);
    while surges.len() < MOST_LEADS && false_leads > 0 {
        let Some(lead) = steps.next_lead(since) else { break };
        let surge = Surge::examine(case, &lead, &surges)?;
        steps.dismiss(&surge.window, |it| surge.explains(it));
        match surge.verdict() {
            Some(Verdict::Attack) => since = since.max(surge.waves().start() - QUIET),
            _ => false_leads -= 1,
        }
        surges.push(surge);
    }
    // A flood that is older than the sample has no step, and neither has a single epoch.
    let recent = case.history.between(case.history.until.saturating_sub(LEAD), i64::MAX);
    let lead = case.asked.as_ref().or(recent.as_ref()).and_then(|span| dominant(case, span));
    if let Some(lead) = lead.filter(|it| is_narrow(it.victims[0]) || case.has_no_past()) {
        surges.push(Surge::examine(case, &lead, &surges)?);
    }
    if let Some(asked) = &case.asked {
        surges.retain(|it| it.waves().end() >= asked.since);
    }
    Ok(surges)
}

/// The findings of the latest attack, or else of the most notable surge, and of all that ran at the
/// same time.
fn chosen(mut surges: Vec<Surge>) -> Vec<Finding> {
    surges.retain(|it| it.verdict().is_some());
    let Some(main) = main_surge(&surges) else { return Vec::new() };
    let (is_attack, waves) = (main.verdict() == Some(Verdict::Attack), main.waves());
    let (mut since, least) = (waves.start(), LEAST_BESIDE * main.excess());
    surges.sort_by_key(|it| std::cmp::Reverse(next_wave_by(&it.waves())));
    let mut findings = Vec::new();
    for surge in surges {
        let own = surge.waves();
        if next_wave_by(&own) >= since && own.start() <= waves.end() {
            // An attack that moves from victim to victim is one attack.
            if surge.verdict() == Some(Verdict::Attack) {
                since = since.min(own.start());
            }
            findings.extend(surge.findings);
        }
    }
    findings.retain(|it| match it.judgement.verdict {
        Verdict::Attack => true,
        Verdict::Benign if is_attack => false,
        _ if is_attack && it.judgement.has(Evidence::Backscatter) => false,
        _ => it.excess >= least && it.waves.end() >= since,
    });
    findings
}

/// The latest attack, unless that is long over and a later surge is unclear. Of surges that are no
/// attack, a large one goes before a later small one.
fn main_surge(surges: &[Surge]) -> Option<&Surge> {
    let end = |it: &Surge| it.waves().end();
    let with = |verdict| surges.iter().filter(move |it| it.verdict() == Some(verdict));
    let is_current =
        |attack: &&Surge| with(Verdict::Unclear).all(|it| end(it) <= end(attack) + LEAD);
    let latest = surges.iter().map(end).max()?;
    let recent = surges.iter().filter(|it| end(it) >= latest - QUIET);
    let attack = with(Verdict::Attack).max_by_key(|it| end(it)).filter(is_current);
    attack.or_else(|| recent.max_by(|a, b| a.excess().total_cmp(&b.excess())))
}

/// The end of the last wave, and where waves have a rhythm, of the longest pause after it.
fn next_wave_by(waves: &Periods) -> i64 {
    let pauses = waves.0.windows(2).map(|two| two[1].start - two[0].end);
    waves.end() + pauses.max().filter(|_| waves.0.len() >= RHYTHM).unwrap_or(0)
}

/// Makes one pattern of two that are the same, or that differ only in one of the `fields` and are
/// not benign. Returns whether it did.
fn join_two(findings: &mut Vec<Finding>, fields: &[Field]) -> bool {
    let union = |a: &Finding, b: &Finding| match a.judgement.verdict {
        verdict if verdict != b.judgement.verdict => None,
        _ if a.conjunction == b.conjunction => Some(a.conjunction.clone()),
        Verdict::Benign => None,
        _ => fields.iter().find_map(|&field| a.conjunction.union(&b.conjunction, field)),
    };
    let mut pairs =
        (0..findings.len()).flat_map(|second| (0..second).map(move |first| (first, second)));
    let found = pairs.find_map(|(a, b)| Some((a, b, union(&findings[a], &findings[b])?)));
    let Some((first, second, conjunction)) = found else { return false };
    let (other, kept) = (findings.remove(second), &mut findings[first]);
    (kept.conjunction, kept.excess) = (conjunction, kept.excess + other.excess);
    kept.waves = Periods::union([&kept.waves, &other.waves]);
    kept.judgement.add(&other.judgement);
    true
}
