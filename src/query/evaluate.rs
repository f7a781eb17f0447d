//! From a question and a sample to the answers.

use std::time::{Duration, Instant};

use super::answer::SCHEMA;
use super::filter::Matcher;
use super::groups::{GroupHasher, GroupTable, Hashed, Ranking, Scan};
use super::key::KeyValue;
use super::names::{Lookup, Names};
use super::prefixes::{AddressSums, PrefixSet, PrefixSums};
use super::{
    Answer, AnswerRow, End, Filter, Key, Limits, Outcome, Question, Reason, Span, Sums, When,
};
use crate::meter::CONFIDENCE;
use crate::meter::selection::Selection;
use crate::packet::{Column, Net, Record};
use crate::report::warning::{Code, Warning};
use crate::report::{Time, Unit, rate};
use crate::sample::Snapshot;
/// The share of the traffic that a prefix of `dst/auto` holds at least.
const AUTO_SHARE: f64 = 0.01;
/// The clock is looked at after so many records.
const BETWEEN_CHECKS: usize = 1 << 14;
const BATCH: usize = 128;

/// A sample with its names and limits: all that a question is answered from.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    /// The sample.
    pub snapshot: &'a Snapshot,
    /// The names for its addresses.
    pub names: &'a Names,
    /// What an answer may take.
    pub limits: Limits,
    /// When the work on it began.
    pub started: Instant,
    /// The span of a question that gives none; `None` for all that there is.
    pub usual: Option<Duration>,
}

impl<'a> Context<'a> {
    /// The context of a command that shares its process with no probe.
    pub fn new(snapshot: &'a Snapshot, names: &'a Names) -> Self {
        Self { snapshot, names, limits: Limits::OFFLINE, started: Instant::now(), usual: None }
    }

    /// Does the `work` on one question. A panic in it becomes a refusal.
    pub fn contain<T>(&self, work: impl FnOnce(&Self) -> Outcome<T>) -> Outcome<T> {
        crate::threads::contain("a question", || work(self))
            .map_err(|it| Reason::Failed.because(it))?
    }

    /// Fails if the time is up.
    pub fn check_time(&self) -> Outcome<()> {
        let Some(limit) = self.limits.time.filter(|&limit| self.started.elapsed() > limit) else {
            return Ok(());
        };
        Err(Reason::TooLarge.because(format!("a question may take {limit:?}, and this one takes longer; shorten its span or its filter")))
    }

    /// Shows `take` each record of `span` that passes `matcher`.
    #[inline(always)]
    pub fn scan(
        &self,
        span: &Span,
        matcher: &Matcher,
        lookup: &mut Lookup,
        mut take: impl FnMut(&Record, &mut Lookup),
    ) -> Outcome<()> {
        let mut unchecked = 0;
        for records in span.parts.iter().flat_map(|part| part.records.chunks(BETWEEN_CHECKS)) {
            for record in records {
                if matcher.passes(record, lookup) {
                    take(record, lookup);
                }
            }
            unchecked += records.len();
            if unchecked >= BETWEEN_CHECKS {
                unchecked = 0;
                self.check_time()?;
            }
        }
        Ok(())
    }

    /// The traffic in `unit` of each address at one `end` of the records that pass `matcher`.
    pub fn addresses(
        &self,
        span: &Span,
        matcher: &Matcher,
        end: End,
        unit: Unit,
    ) -> Outcome<PrefixSums> {
        let mut addresses = AddressSums::new(self.limits.groups);
        self.scan(span, matcher, &mut self.names.lookup(), |record, _| {
            addresses.add(
                end.of(record),
                unit.pick(record.length.into(), 1.0) / f64::from(record.chance),
            );
        })?;
        Ok(addresses.into_sums())
    }
}

/// The answers to `question`: one, or one for each step.
pub fn answer(question: &Question, context: &Context) -> Outcome<Vec<Answer>> {
    let mut evaluation = Evaluation::new(question, context)?;
    let (all, planned) = (Span::all(context.snapshot)?, context.snapshot.planned());
    let (span, mut warnings) = match question.when.is_given() {
        true => all.select(&question.when, planned)?,
        false => {
            (all.select(&When { last: context.usual, ..When::default() }, planned)?.0, Vec::new())
        }
    };
    let mut answers = match question.step.map(|step| step.as_nanos() as i64) {
        None => vec![evaluation.ranked(&span)?],
        Some(step) => {
            let most = context.limits.steps;
            let steps = span.steps(Span::first_step(span.since, planned), step, most).ok_or_else(|| {
                Reason::TooLarge.because(format!("an answer may have {most} steps, and this one has more; raise step, or shorten the span"))
            })?;
            let skipped = steps
                .windows(2)
                .map(|two| two[1].since - two[0].until)
                .filter(|&gap| gap > 0)
                .sum();
            if skipped > 0 {
                warnings.push(Warning::step_gap(skipped));
            }
            if span.parts.iter().any(|it| !it.epoch.is_idle() && it.epoch.measured / 3 * 2 > step) {
                warnings.push(Warning::long_epochs());
            }
            evaluation.steps(&span, &steps)?
        }
    };
    // One about the span's end belongs to its last step.
    let (late, early): (Vec<_>, Vec<_>) =
        warnings.into_iter().partition(|it| it.code == Code::EndMissing);
    answers[0].warnings = early.into_iter().chain(answers[0].warnings.clone()).collect();
    answers.last_mut().into_iter().for_each(|last| last.warnings.extend(late.clone()));
    Ok(answers)
}

/// A question that is bound to a sample.
pub struct Evaluation<'a> {
    question: &'a Question,
    context: &'a Context<'a>,
    matcher: Matcher,
    lookup: Lookup<'a>,
    /// The prefixes at each end, where the traffic chooses them.
    pub chosen: [PrefixSet; 2],
    /// The rows of the answers so far.
    rows: usize,
}

/// Reads the records of one span for an evaluation.
struct SpanScan<'a, 'b>(&'b mut Evaluation<'a>, &'b Span<'b>);

impl Scan for SpanScan<'_, '_> {
    /// Each step is a short loop over a batch, so that the misses in a large table overlap.
    #[inline(always)]
    fn read(&mut self, hasher: &GroupHasher, mut take: impl FnMut(&Record, Hashed)) -> Outcome<()> {
        let Evaluation { question, context, matcher, lookup, chosen, .. } = self.0;
        let (width, mut passing) = (question.key.width(), Vec::with_capacity(BATCH));
        let mut lanes = vec![0; BATCH * width];
        // An address outside all chosen prefixes is in no row. This stands for it.
        let prefix =
            |end: End, address: Net| chosen[end as usize].around(address).unwrap_or(UNLISTED);
        for (number, records) in
            self.1.parts.iter().flat_map(|part| part.records.chunks(BATCH)).enumerate()
        {
            passing.clear();
            passing.extend(records.iter().filter(|record| matcher.passes(record, lookup)));
            question.key.project(&passing, lookup, prefix, &mut lanes);
            let groups: Vec<Hashed> =
                lanes.chunks(width).take(passing.len()).map(|it| hasher.hash(it)).collect();
            passing.iter().zip(groups).for_each(|(record, group)| take(record, group));
            if number % (BETWEEN_CHECKS / BATCH) == 0 {
                context.check_time()?;
            }
        }
        Ok(())
    }
}

const UNLISTED: Net = Net { is_ipv6: false, bits: 1, length: 0 };

impl<'a> Evaluation<'a> {
    /// Fails if the question needs names that are not there.
    pub fn new(question: &'a Question, context: &'a Context<'a>) -> Outcome<Self> {
        question.key.check(context.names).map_err(|cause| format!("by {cause}"))?;
        let matcher = question.filter.bind(context.names, &context.snapshot.inputs)?;
        Ok(Self {
            question,
            context,
            matcher,
            lookup: context.names.lookup(),
            chosen: Default::default(),
            rows: 0,
        })
    }

    fn ranked(&mut self, span: &Span) -> Outcome<Answer> {
        self.choose_prefixes(span)?;
        self.ranked_as_chosen(span)
    }

    /// The answer for `span`, with the prefixes that are `chosen` already.
    pub fn ranked_as_chosen(&mut self, span: &Span) -> Outcome<Answer> {
        let ranking = self.rank(span)?;
        self.describe(span, &ranking)
    }

    fn choose_prefixes(&mut self, span: &Span) -> Outcome<()> {
        for end in self.question.key.auto_ends() {
            self.chosen[end as usize] = self
                .context
                .addresses(span, &self.matcher, end, self.question.unit)?
                .heavy(AUTO_SHARE);
        }
        Ok(())
    }

    fn table(&self) -> GroupTable {
        GroupTable::new(self.question.key.width(), self.context.limits.seed)
    }

    fn rank(&mut self, span: &Span) -> Outcome<Ranking> {
        let Question { top, unit, least, ref key, ref filter, .. } = *self.question;
        if top == 0 {
            let mut total = Sums::default();
            if !filter.is_empty() {
                self.context
                    .scan(span, &self.matcher, &mut self.lookup, |record, _| total.add(record))?;
            }
            return Ok(Ranking { rows: self.table(), total, groups: 0, unranked: None });
        }
        // Groups outside all chosen prefixes make no row, so more are ranked than are wanted.
        let spare = if key.has_auto() { top } else { 0 };
        let (table, most) = (self.table(), self.context.limits.groups);
        Ranking::of(&mut SpanScan(self, span), table, (top + spare, least), unit, most)
    }

    fn steps(&mut self, whole: &Span, steps: &[Span]) -> Outcome<Vec<Answer>> {
        if !self.question.is_series {
            return steps.iter().map(|step| self.ranked(step)).collect();
        }
        self.choose_prefixes(whole)?;
        let overall = self.rank(whole)?;
        let step = |step: &Span| {
            let (mut rows, mut total) = (self.table(), Sums::default());
            let hasher = &overall.rows.hasher;
            overall
                .rows
                .iter()
                .for_each(|(group, _)| _ = rows.sums(hasher.hash(group), usize::MAX));
            SpanScan(self, step).read(hasher, |record, group| {
                total.add(record);
                rows.sums(group, 0).into_iter().for_each(|sums| sums.add(record));
            })?;
            self.describe(step, &Ranking { rows, total, groups: overall.groups, unranked: None })
        };
        steps.iter().map(step).collect()
    }

    fn describe(&mut self, span: &Span, ranking: &Ranking) -> Outcome<Answer> {
        let (Question { filter, key, unit, top, least, .. }, coverage) =
            (self.question, span.coverage());
        let total = if filter.is_empty() {
            coverage.everything()
        } else {
            ranking.total.amounts(&coverage)
        };
        let is_listed = |group: &[u32]| {
            !key.cells(group).any(|(_, cell)| matches!(cell, KeyValue::Net(UNLISTED)))
        };
        let groups: Vec<_> = ranking
            .rows
            .iter()
            .filter(|it| is_listed(it.0) && it.1.estimate(*unit) >= *least)
            .take(*top)
            .collect();
        self.rows += groups.len();
        if self.rows > self.context.limits.rows {
            let most = self.context.limits.rows;
            return Err(Reason::TooLarge.because(format!("an answer may have {most} rows in all, and this one has more; lower top, or raise step")));
        }
        self.context.check_time()?;
        let selection = Selection {
            // An alert acts on any one row, so its lower bounds must all hold at once.
            listed: if *least > 0.0 { 1 } else { groups.len() },
            total: total.bounds(*unit).1,
            flows: Some(ranking.groups),
            threshold: u64::MAX,
        };
        let row = |(group, sums): (&[u32], &Sums)| AnswerRow {
            amounts: sums.amounts_of_selected(&coverage, *unit, &selection),
            ..self.row(key, group)
        };
        let (seconds, mut warnings) = (span.seconds(), span.warnings(self.context.snapshot));
        warnings.extend(
            ranking
                .unranked
                .map(|bound| Warning::many_groups(&rate(bound / seconds.max(1e-9), *unit))),
        );
        Ok(Answer {
            schema: SCHEMA,
            since: Time::from_unix_nanos(span.since),
            until: Time::from_unix_nanos(span.until),
            seconds,
            filter: filter.text().to_owned(),
            by: key.to_string(),
            unit: *unit,
            confidence: CONFIDENCE,
            warnings,
            total,
            rows: groups.into_iter().map(row).collect(),
        })
    }

    fn row(&self, key: &Key, group: &[u32]) -> AnswerRow {
        let mut row = key.row(group, self.context.names, &self.context.snapshot.inputs);
        let (label, mut filter) = (row.label.take(), row.filter.take().unwrap_or_default());
        for cell in key.cells(group) {
            let (Column::Address(end, None), KeyValue::Net(net)) = cell else { continue };
            for inner in self.chosen[end as usize].inside(net) {
                row.except.push(inner.to_string());
                filter += &format!(" and not {}", end.filter(inner));
            }
        }
        if self.question.narrows {
            row.names = self.context.names.networks_of(&row.flow);
            row.label = label.map(|it| if row.except.is_empty() { it } else { it + " (the rest)" });
            row.filter = Some(Filter::both(self.question.filter.text(), &filter));
        }
        row
    }
}
