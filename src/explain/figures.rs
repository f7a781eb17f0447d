//! The figures of the patterns. The rates come from the records that no conjunction was fitted to.

use super::draw::{HELD_OUT, HashSet, is_held_out, source_hash};
use super::explanation::SCHEMA;
use super::harm::{self, Harm};
use super::periods::Periods;
use super::rules::Format;
use super::surge::Finding;
use super::warnings::warnings;
use super::{Case, Explanation, Pattern, Verdict, label};
use crate::meter::CONFIDENCE;
use crate::packet::{Net, Record};
use crate::query::{Amounts, Coverage, Outcome, Span, Sums};
use crate::report::{Time, Unit};
use crate::sample::EpochTotals;

/// The sources of one pattern that are told apart.
const MOST_SOURCES: usize = 100_000;
/// From so many records on, the longest of them shows how long a pattern's packets get.
const ENOUGH_RECORDS: u64 = 30;
/// A pattern overlaps earlier ones if less than this share of it is its own.
const OWN: f64 = 0.9;
/// The link's rise counts as far as it is beyond so many standard deviations of its usual rate.
const USUAL_SWING: f64 = 2.0;

/// What one filter matches during the surge.
#[derive(Default)]
struct Matched {
    sums: Sums,
    /// The longest packet, and all marks that any has.
    longest: u32,
    marks: u8,
}

impl Matched {
    #[inline]
    fn add(&mut self, record: &Record, is_held_out: bool) {
        (self.longest, self.marks) = (self.longest.max(record.length), self.marks | record.marks);
        if is_held_out {
            self.sums.add_at(record.length, f64::from(record.chance) * HELD_OUT);
        }
    }

    /// The rates in `span`, or the amounts if that has no length.
    fn rates(&self, span: &Span) -> Amounts {
        let longest = (self.sums.records() >= ENOUGH_RECORDS).then_some(self.longest);
        let amounts = self.sums.amounts(&coverage(span, HELD_OUT, longest));
        if span.seconds() > 0.0 { amounts.per_second(span.seconds()) } else { amounts }
    }
}

/// What is counted for one pattern.
#[derive(Default)]
struct PatternCounts {
    matched: Matched,
    /// What passes the inquiry's filter, and matches no pattern before this one.
    own: Matched,
    sources: HashSet<u64>,
}

#[derive(Default)]
struct Counts {
    patterns: Vec<PatternCounts>,
    total: Matched,
    /// What the victims of attacks send, which is no part of the rise.
    replies: Sums,
}

impl Counts {
    /// Counts each of the `findings` in its own waves. `total` is counted in the `surge`.
    fn of(case: &Case, findings: &[Finding], surge: &Periods) -> Outcome<Self> {
        let (mut counts, mut lookup) = (Self::default(), case.context.names.lookup());
        counts.patterns.resize_with(findings.len(), PatternCounts::default);
        for part in &case.history.parts {
            let time = part.epoch.middle();
            let is_in_surge = surge.contains(time);
            let mut running = Vec::from_iter(findings.iter().zip(&mut counts.patterns));
            running.retain(|it| it.0.waves.contains(time));
            let records = if running.is_empty() { &[] } else { part.records };
            for (index, record) in records.iter().enumerate() {
                let (mut is_taken, mut is_reply) = (false, false);
                for (Finding { conjunction, judgement, .. }, pattern) in &mut running {
                    if !conjunction.matches(record) {
                        is_reply |= conjunction.is_from_victim(record)
                            && judgement.verdict == Verdict::Attack
                            && !conjunction.is_aimless();
                        continue;
                    }
                    let is_held_out = is_held_out(part, index);
                    pattern.matched.add(record, is_held_out);
                    if pattern.sources.len() < MOST_SOURCES {
                        pattern.sources.insert(source_hash(record));
                    }
                    if !std::mem::replace(&mut is_taken, true) {
                        is_in_surge.then(|| counts.total.add(record, is_held_out));
                        let passes = case.matcher.passes(record, &mut lookup);
                        passes.then(|| pattern.own.add(record, is_held_out));
                    }
                }
                if is_reply && !is_taken && case.matcher.passes(record, &mut lookup) {
                    counts.replies.add(record);
                }
            }
            case.context.check_time()?;
        }
        Ok(counts)
    }
}

/// What `span` says of sums over a `share` of its records, of which none is beyond `longest`.
fn coverage(span: &Span, share: f64, longest: Option<u32>) -> Coverage {
    let capped = |it: EpochTotals| EpochTotals { longest: longest.unwrap_or(it.longest), ..it };
    Coverage::of(&Vec::from_iter(span.parts.iter().map(|it| capped(it.epoch))), share)
}

/// A share with the digits that are worth printing.
pub fn rounded(share: f64) -> f64 {
    (share * 1e5).round() / 1e5
}

/// What the link carried in the `surge` beyond its ups and downs `before`.
fn link_excess(case: &Case, surge: &Periods, before: Option<&Periods>, unit: Unit) -> f64 {
    let seconds = |it: &Periods| it.span(&case.history).map_or(0.0, |it| it.seconds());
    let usual = before.map_or(0.0, |before| {
        let amounts: Vec<f64> = case.link.amounts(before, unit).collect();
        let (all, count) = (amounts.iter().sum::<f64>(), amounts.len() as f64);
        let squares: f64 = amounts.iter().map(|it| (it - all / count).powi(2)).sum();
        (all + USUAL_SWING * (squares * count).sqrt()) / seconds(before).max(1e-9)
    });
    case.link.amount(surge, unit) - usual * seconds(surge)
}

/// The pattern of a `finding`. Its `share_of_surge` is still the amount that it added, in `unit`.
fn pattern(
    case: &Case,
    finding: &Finding,
    counts: &PatternCounts,
    harm: Harm,
    unit: Unit,
) -> Pattern {
    let Finding { conjunction, judgement, waves, baseline, .. } = finding;
    let (span, names) = (waves.span(&case.history), case.context.names);
    let usual = harm.before.map_or(0, |it| it.amount(unit)) as f64;
    let own_share = counts.own.sums.records() as f64 / counts.matched.sums.records().max(1) as f64;
    let added = counts.own.sums.estimate(unit)
        - own_share * usual * span.as_ref().map_or(0.0, Span::seconds);
    let old =
        baseline.iter().flat_map(|it| &it.entries).filter(|it| conjunction.matches(&it.record));
    let old: HashSet<u64> = old.map(|it| source_hash(&it.record)).collect();
    let victim = conjunction.victims[0];
    Pattern {
        filter: conjunction.filter(&case.context.snapshot.inputs),
        kind: String::new(),
        attack: judgement.verdict == Verdict::Attack,
        verdict: judgement.verdict,
        evidence: judgement.evidence.iter().map(|it| it.remark()).collect(),
        cautions: harm.cautions,
        waves: waves.waves(),
        victim: victim.to_string(),
        other_victims: conjunction.victims[1..].iter().map(Net::to_string).collect(),
        victim_network: names.network_of(victim),
        share_of_surge: added.max(0.0),
        overlaps: own_share < OWN,
        sources_at_least: counts.sources.difference(&old).count().max(1) as u64,
        now: span.map(|it| counts.matched.rates(&it)).unwrap_or_default(),
        before: harm.before,
        harm: harm.share,
        harm_to_new_connections: harm.share_of_new_connections,
        harmful: harm.is_harmful,
        has_rule: harm.has_rule,
    }
}

/// The explanation with these `findings`, of which the gravest are first. Those set its times.
/// Beside it comes, for each pattern, whether any of its packets has IPv6 extension headers.
pub fn explanation(case: &Case, findings: &[Finding]) -> Outcome<(Explanation, Vec<bool>)> {
    let verdict = findings.first().map(|it| it.judgement.verdict);
    let gravest = || findings.iter().filter(|it| Some(it.judgement.verdict) == verdict);
    let surge = Periods::union(gravest().map(|it| &it.waves));
    let baselines = gravest().filter_map(|it| Some(&it.baseline.as_ref()?.periods));
    let before = baselines.min_by_key(|it| it.end());
    let span = surge.span(&case.history).or(case.asked.clone()).unwrap_or(case.history.clone());

    let counts = Counts::of(case, findings, &surge)?;
    let unit = if verdict > Some(Verdict::Benign) { Unit::Packets } else { Unit::Bytes };
    let mut patterns = Vec::new();
    for (place, harm) in harm::assess(case, findings).into_iter().enumerate() {
        let (finding, earlier) = (&findings[place], &findings[..place]);
        let pattern = pattern(case, finding, &counts.patterns[place], harm, unit);
        let may_overlap =
            earlier.iter().any(|it| it.conjunction.dst.overlaps(finding.conjunction.dst));
        let (kind, overlaps) = (label::kind(finding, earlier), pattern.overlaps && may_overlap);
        patterns.push(Pattern { kind, overlaps, ..pattern });
    }
    let of_link = link_excess(case, &surge, before, unit) - counts.replies.estimate(unit);
    let all = patterns.iter().map(|it| it.share_of_surge).sum::<f64>().max(of_link).max(1e-9);
    patterns.iter_mut().for_each(|it| it.share_of_surge = rounded(it.share_of_surge / all));

    let is_extended = |it: &PatternCounts| it.matched.marks & Record::EXTENDED != 0;
    let (extended, mut rules) =
        (Vec::from_iter(counts.patterns.iter().map(is_extended)), Vec::new());
    for (place, pattern) in patterns.iter().enumerate().filter(|it| it.1.has_rule) {
        let rule = |format: Format| format.rule(&findings[place].conjunction, extended[place]);
        rules.extend(case.inquiry.format.map(|format| (pattern, rule(format))));
    }
    let rules = Vec::from_iter(rules.iter().map(|(pattern, rule)| (*pattern, rule)));
    let needs_gro_off = rules.iter().any(|it| it.1.needs_gro_off);
    let explanation = Explanation {
        schema: SCHEMA,
        since: Time::from_unix_nanos(span.since),
        until: Time::from_unix_nanos(span.until),
        ongoing: span.until == case.newest,
        before_since: before.map(|it| Time::from_unix_nanos(it.start())),
        before_until: before.map(|it| Time::from_unix_nanos(it.end())),
        confidence: CONFIDENCE,
        warnings: warnings(case, &surge, before, &patterns, needs_gro_off, counts.total.marks),
        total: if findings.is_empty() { Amounts::default() } else { counts.total.rates(&span) },
        rule: case.inquiry.format.map(|format| format.write(&rules, None)),
        patterns,
    };
    Ok((explanation, extended))
}
