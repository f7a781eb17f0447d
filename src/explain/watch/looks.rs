//! The quick looks of one second: from steps to the victims that are worth an incident.

use super::counters::{Step, amount};
use crate::explain::conjunction::is_narrow;
use crate::explain::draw::Point;
use crate::explain::evidence::Evidence;
use crate::explain::onset::{self, LEAST_FLOW_POINTS, Lead, VOLUME_POINTS};
use crate::explain::surge::{Finding, Surge};
use crate::explain::{Case, Inquiry, Verdict};
use crate::packet::Record;
use crate::query::filter::Matcher;
use crate::query::{Context, Outcome, Span};
use crate::report::Unit;
use crate::sample::SECOND;

/// The time before a sudden and before a gradual step that a look compares with.
const LOOK_BACK: [i64; 2] = [32 * SECOND, 256 * SECOND];
/// The times before a step, each as long as it, that its victims are found against.
const COMPARED: i64 = 4;
/// The steps that one second can follow, and the looks that it can take.
const MOST_FOLLOWED: usize = 32;
const MOST_LOOKS: usize = 6;
/// A look costs one unit of work for each record that it passes, and so many for each entry.
const WORK_PER_ENTRY: usize = 40;
/// With a shorter past, any download looks like a surge. An unclear one then needs this share of
/// the link.
const LEAST_PAST: f64 = 8.0;
const MASSIVE: f64 = 0.4;

pub struct Looks<'a> {
    context: &'a Context<'a>,
    history: &'a Span<'a>,
    now: i64,
    /// What no known attack matches, and what no running one does.
    matchers: &'a [Matcher; 2],
    inquiry: &'a Inquiry,
    surges: Vec<Surge>,
    followed: Vec<Lead>,
    /// Each has one victim.
    pub leads: Vec<Lead>,
}

impl<'a> Looks<'a> {
    pub fn new(
        inquiry: &'a Inquiry,
        context: &'a Context,
        history: &'a Span,
        now: i64,
        matchers: &'a [Matcher; 2],
    ) -> Self {
        let (surges, followed, leads) = Default::default();
        Self { context, history, now, matchers, inquiry, surges, followed, leads }
    }

    fn case(&self, since: i64, matcher: &Matcher) -> Option<Case<'a>> {
        Some(Case::new(
            self.inquiry,
            self.context,
            self.history.window(since, self.now)?,
            matcher.clone(),
        ))
    }

    /// Whether a look has seen the traffic of `record`.
    pub fn explain(&self, record: &Record) -> bool {
        self.surges.iter().any(|it| it.explains(record))
    }

    pub fn are_used_up(&self) -> bool {
        self.followed.len() >= MOST_FOLLOWED || self.surges.len() >= MOST_LOOKS
    }

    /// Looks for an attack that dominates the link. One that is older than the watch has no step.
    pub fn at_dominant(&mut self) -> Outcome<()> {
        let Some(case) = self.case(self.now - LOOK_BACK[0], &self.matchers[0]) else {
            return Ok(());
        };
        let Some(lead) = onset::dominant(&case, &case.history) else { return Ok(()) };
        for finding in Surge::examine(&case, &lead, &[])?.findings {
            (finding.judgement.verdict == Verdict::Attack).then(|| self.add_leads(&finding, &lead));
        }
        Ok(())
    }

    /// Looks at a `step` that began at `since`. Returns the work that it took, unless it found an attack.
    pub fn at(&mut self, step: &Step, since: i64) -> Outcome<usize> {
        // A pattern that has paused may come back too weak to count as running.
        let is_return = !self.matchers[0].passes(&step.example, &mut self.context.names.lookup());
        let since = since.max(self.now - LOOK_BACK[1]);
        let first = since - LOOK_BACK[usize::from(!step.is_sudden)];
        let Some(case) = self.case(first, &self.matchers[usize::from(is_return)]) else {
            return Ok(0);
        };
        let lead = Lead { is_return, ..lead(&case, step, since) };
        let is_new = !self.followed.iter().any(|it| it.victims == lead.victims)
            || !lead.victims.iter().all(|&it| is_narrow(it));
        self.followed.push(lead.clone());
        if !is_new {
            return Ok(0);
        }
        let surge = Surge::examine(&case, &lead, &self.surges)?;
        let is_attack = surge.verdict() == Some(Verdict::Attack);
        let is_news = |it: &&Finding| match it.judgement.verdict {
            _ if it.waves.end() < since => false,
            Verdict::Attack => true,
            Verdict::Unclear if is_attack && it.judgement.has(Evidence::Backscatter) => false,
            Verdict::Unclear => {
                it.baseline.as_ref().is_some_and(|it| it.seconds >= LEAST_PAST)
                    || it.excess >= MASSIVE * case.link.amount(&it.waves, Unit::Packets)
            }
            Verdict::Benign => false,
        };
        let news = Vec::from_iter(surge.findings.iter().filter(is_news));
        news.iter().for_each(|finding| self.add_leads(finding, &lead));
        let was_worth_it = news.iter().any(|it| it.judgement.verdict == Verdict::Attack);
        let work = case.history.record_count() + WORK_PER_ENTRY * surge.entries;
        self.surges.push(surge);
        Ok(if was_worth_it { 0 } else { work })
    }

    /// Adds a lead for each victim of a `finding`, which this `lead` led to.
    fn add_leads(&mut self, finding: &Finding, lead: &Lead) {
        let is_attack = finding.judgement.verdict == Verdict::Attack;
        for &victim in &finding.conjunction.victims {
            let own = Lead { victims: vec![victim], is_attack, ..lead.clone() };
            match self.leads.iter_mut().find(|it| own.concerns(it.victims[0], it.is_attack)) {
                Some(known) => {
                    known.victims[0] = known.victims[0].joined(victim);
                    known.is_attack |= is_attack;
                }
                None => self.leads.push(own),
            }
        }
    }
}

/// The victims of a `step` that began at `since`.
fn lead(case: &Case, step: &Step, since: i64) -> Lead {
    let (history, length) = (&case.history, (case.history.until - since).max(case.planned));
    let recent = history.between(since - COMPARED * length, i64::MAX).unwrap_or(history.clone());
    let bins = recent.back_from_end(length, case.planned);
    let points = match step.unit {
        None => onset::flow_points(case, &bins, LEAST_FLOW_POINTS),
        Some(_) => onset::volume_points(case, &bins, VOLUME_POINTS),
    };
    let signed = points.into_iter().map(|(point, bin)| {
        let sign = if bin + 1 == bins.len() { 1.0 } else { -1.0 / (bins.len() - 1) as f64 };
        Point { weight: sign * amount(&point, step.unit), ..point }
    });
    Lead::of(step.feature, since..history.until, signed)
}
