//! All that surged at one victim: every vector and every wave, with one baseline from before them.

mod baseline;
mod findings;
mod levels;
mod timeline;
mod traffic;
mod vectors;

pub use baseline::Baseline;
pub use findings::Finding;
pub use traffic::{Entry, Traffic};
pub use vectors::{Shape, Vector};

use std::ops::Range;

use super::conjunction::{Conjunction, is_narrow};
use super::evidence::Evidence;
use super::features::Feature;
use super::headers::is_automatic_reply;
use super::onset::Lead;
use super::periods::Periods;
use super::{Case, LEAD, Verdict};
use crate::packet::Record;
use crate::query::{Outcome, Span};
use crate::sample::SECOND;
use timeline::{Episode, Timeline};
use vectors::Classifier;

/// An attack is over when its victim has been left alone for so long.
pub const QUIET: i64 = 300 * SECOND;
/// The time that is looked at grows by this factor while an attack reaches to its ends.
const WIDER: i64 = 4;

/// What a close look at one lead has shown.
pub struct Surge {
    victims: Conjunction,
    feature: Option<Feature>,
    /// The time that was looked at.
    pub window: Range<i64>,
    /// The largest first. There are none if the lead came to nothing.
    pub findings: Vec<Finding>,
    /// The conversations that the findings are part of.
    services: Vec<Conjunction>,
    /// The records that were looked at one by one.
    pub entries: usize,
}

impl Surge {
    /// Looks into a `lead`, leaving aside what the `earlier` surges explain.
    pub fn examine(case: &Case, lead: &Lead, earlier: &[Self]) -> Outcome<Self> {
        let mut margin = LEAD + QUIET;
        loop {
            let window =
                lead.time.start.saturating_sub(margin)..lead.time.end.saturating_add(margin);
            let span =
                case.history.between(window.start, window.end).unwrap_or(case.history.clone());
            let (findings, entries) = find(case, lead, &span, earlier)?;
            let attacks = findings.iter().filter(|it| it.judgement.verdict == Verdict::Attack);
            let time = Periods::union(attacks.map(|it| &it.whole_time));
            let is_cut = (window.start > case.history.since && time.start() < window.start + QUIET)
                || (window.end < case.history.until && time.end() > window.end - QUIET);
            if !is_cut {
                let services = findings.iter().map(|it| it.conjunction.service()).collect();
                let victims = Conjunction::to(lead.victims.clone());
                return Ok(Self {
                    victims,
                    feature: lead.feature,
                    window,
                    findings,
                    services,
                    entries,
                });
            }
            margin = margin.saturating_mul(WIDER);
        }
    }

    /// The gravest verdict on any of its findings.
    pub fn verdict(&self) -> Option<Verdict> {
        self.findings.iter().map(|it| it.judgement.verdict).max()
    }

    /// The packets that its largest finding added.
    pub fn excess(&self) -> f64 {
        self.findings.first().map_or(0.0, |it| it.excess)
    }

    /// The time of the findings with the gravest verdict.
    pub fn waves(&self) -> Periods {
        let gravest =
            self.findings.iter().filter(|it| Some(it.judgement.verdict) == self.verdict());
        Periods::union(gravest.map(|it| &it.waves))
    }

    /// Whether `record`, if it is within the window, needs no second look. That goes for the
    /// victims' replies too, which are never a surge of their own.
    pub fn explains(&self, record: &Record) -> bool {
        let is_narrow = || self.victims.victims.iter().all(|&it| is_narrow(it));
        let is_attack = || self.verdict() == Some(Verdict::Attack) && !self.victims.is_aimless();
        let is_known = |record: &Record| self.services.iter().any(|it| it.matches(record));
        let is_seen = || is_narrow() || self.feature.is_some_and(|it| it.is_like(record));
        let is_reply = || match is_attack() {
            true => is_automatic_reply(record) || is_known(&record.reversed()),
            false => is_narrow() && is_known(&record.reversed()),
        };
        (self.victims.is_to(record) && (is_seen() || is_known(record)))
            || (self.victims.is_from_victim(record) && is_reply())
    }
}

/// The findings, and the number of entries that they come from.
fn find(
    case: &Case,
    lead: &Lead,
    window: &Span,
    earlier: &[Surge],
) -> Outcome<(Vec<Finding>, usize)> {
    let victims = Conjunction::to(lead.victims.clone());
    // One host's flood on the whole Internet would be lost among all else that goes there.
    let sender = lead.feature.filter(|it| it.is_source() && victims.is_aimless());
    let is_open = |record: &Record, time: i64| {
        sender.is_none_or(|it| it.is_like(record))
            && !earlier.iter().any(|it| it.window.contains(&time) && it.explains(record))
    };
    let is_in_step = |it: &Span| it.until >= lead.time.start && it.since <= lead.time.end;
    let traffic = Traffic::gather(case, victims, window, is_in_step, is_open)?;
    // The last epoch may have no length.
    let Range { start, end } = lead.time;
    let first = traffic.bins.partition_point(|it| it.span.until <= start && it.span.since < start);
    let step = first
        ..first.max(traffic.bins.partition_point(|it| it.span.since < end || it.span.until == end));

    let classifier = Classifier::learn(&traffic.received);
    let timelines = Timeline::all(&traffic, &classifier);
    let episode = |it: &Timeline| {
        it.attack(case).or_else(|| match lead.feature {
            Some(_) => it.surge(&step),
            None => it.presence(case, &step.clone().collect(), case.has_no_past()),
        })
    };
    let mut episodes: Vec<(&Timeline, Episode)> =
        timelines.iter().filter_map(|it| Some((it, episode(it)?))).collect();
    episodes.retain(|it| !it.1.judgement.has(Evidence::Provoked));
    add_later_fragments(&timelines, &mut episodes);
    case.context.check_time()?;
    let findings = findings::describe(case, &traffic, &classifier, episodes, earlier);
    Ok((findings, traffic.received.len() + traffic.sent.len()))
}

/// Later fragments have no ports to be judged by. They take the time and the verdict of the vector
/// with most of the first fragments.
fn add_later_fragments<'t>(
    timelines: &'t [Timeline<'t>],
    episodes: &mut Vec<(&'t Timeline<'t>, Episode)>,
) {
    for later in timelines.iter().filter(|it| it.vector.shape == Shape::LaterFragment) {
        let firsts = |it: &Timeline| {
            let is_first = |it: &Record| it.is(Record::FRAGMENT) && !it.is(Record::LATER);
            let is_same_protocol = it.vector.service.proto == later.vector.service.proto;
            it.own.iter().filter(|it| is_same_protocol && is_first(&it.record)).count()
        };
        let with_firsts = episodes.iter().filter(|it| firsts(it.0) > 0);
        let whole = with_firsts.max_by_key(|it| (it.1.judgement.verdict, firsts(it.0)));
        let Some((whole, episode)) = whole.cloned() else { continue };
        let is_own = |it: &(&Timeline, Episode)| it.0.vector == later.vector;
        if episodes.iter().any(|it| is_own(it) && it.1.judgement.verdict == Verdict::Attack) {
            continue;
        }
        episodes.retain(|it| !is_own(it));
        if episode.judgement.verdict != Verdict::Benign {
            let judgement = episode.judgement.for_later_fragments();
            episodes.push((
                later,
                Episode { judgement, first_fragments: Some(whole.vector), ..episode },
            ));
        }
    }
}
