//! An incident that is open: it counts each second, and makes its report from the counts.

mod counts;
mod inner;
mod revision;
mod vector;

pub use counts::Progress;
pub use inner::InnerAttacks;

use super::report::{Incident, IncidentPattern, SCHEMA};
use super::text;
use crate::explain::{Pattern, Periods, Verdict};
use crate::meter::CONFIDENCE;
use crate::packet::{Net, Record};
use crate::query::filter::Matcher;
use crate::query::{Context, Names, Span, Sums};
use crate::report::warning::{Code, Warning};
use crate::report::{Alert, Time, Unit};
use crate::sample::SECOND;
use counts::{Counts, Total};
use vector::{MOST_WAVES, Vector};

/// The changes and the alerts that are listed. Older changes and later alerts are left out.
const MOST_LISTED: usize = 48;
/// A shorter gap is the jitter of the epochs' ends.
const LEAST_GAP: i64 = SECOND / 20;
/// The warnings of the input and of an explanation that do not hold for an incident, or that it
/// gives by its own count.
const NOT_INHERITED: [Code; 8] = [
    Code::SpanGap,
    Code::FramesLost,
    Code::Restoring,
    Code::Waves,
    Code::PartlyExplained,
    Code::OneEpoch,
    Code::Interrupted,
    Code::NoBaseline,
];

pub struct OpenIncident {
    /// Its fields that are not made from the counts.
    pub head: Incident,
    pub victim: Net,
    vectors: Vec<Vector>,
    pub inner: InnerAttacks,
    counts: Counts,
    /// The end of the last second that it has counted.
    pub seen_until: i64,
    /// Whether the sources in `head` are those of the counts. They keep the names that they had then.
    are_sources_current: bool,
}

impl OpenIncident {
    /// One with no patterns yet.
    pub fn new(probe: &str, victim: Net, now: i64) -> Self {
        let (schema, probe, confidence) = (SCHEMA, probe.to_owned(), CONFIDENCE);
        let head = Incident { schema, probe, confidence, ongoing: true, ..Incident::default() };
        Self {
            head,
            victim,
            vectors: Vec::new(),
            inner: InnerAttacks::default(),
            counts: Counts::default(),
            seen_until: now,
            are_sources_current: false,
        }
    }

    /// One that was stored while it was open.
    pub fn resumed(mut head: Incident, Progress { counts, patterns }: Progress) -> Option<Self> {
        let vectors = std::mem::take(&mut head.patterns).into_iter().zip(patterns);
        let vectors = vectors.map(|(report, counts)| Vector::resumed(report, counts));
        let vectors = vectors.collect::<Option<Vec<_>>>().filter(|it| !it.is_empty())?;
        let (victim, seen_until) = (head.victim.parse().ok()?, head.seen_until.unix_nanos());
        Some(Self {
            head,
            vectors,
            counts,
            are_sources_current: true,
            ..Self::new("", victim, seen_until)
        })
    }

    /// The gravest verdict on its patterns, if it has any.
    pub fn verdict(&self) -> Option<Verdict> {
        self.vectors.iter().map(Vector::verdict).max()
    }

    /// The time in which any of its gravest patterns ran.
    pub fn waves(&self) -> Periods {
        Periods::union(self.gravest().map(|it| &it.waves))
    }

    /// An unclear pattern beside an attack may be a crowd. So it is listed, and counts for nothing else.
    fn gravest(&self) -> impl Iterator<Item = &Vector> {
        let verdict = self.verdict();
        self.vectors.iter().filter(move |it| Some(it.verdict()) == verdict)
    }

    /// The end of its last wave.
    pub fn last_hit(&self) -> i64 {
        self.gravest().map(|it| it.waves.end()).max().unwrap_or(i64::MIN)
    }

    /// Whether a wave ran in the last second.
    pub fn is_active(&self) -> bool {
        self.last_hit() >= self.seen_until
    }

    /// The patterns that are attacks, each with whether it ran in the last second.
    pub fn attacks(&self) -> impl Iterator<Item = (&Matcher, bool)> {
        let attacks = self.vectors.iter().filter(|it| it.verdict() == Verdict::Attack);
        attacks.map(|it| (&it.matcher, it.waves.end() >= self.seen_until))
    }

    /// Whether any of its patterns matches `record`.
    pub fn matches(&self, record: &Record, names: &Names) -> bool {
        self.vectors.iter().any(|it| it.matcher.passes(record, &mut names.lookup()))
    }

    /// The `history` without the waves of the ambiguous attacks that have paused. What looks like
    /// one of those is then judged by itself.
    pub fn without_paused<'a>(&self, history: &Span<'a>) -> Option<Span<'a>> {
        let paused =
            self.gravest().filter(|it| it.is_ambiguous() && it.waves.end() < self.seen_until);
        let waves = Periods::union(paused.map(|it| &it.waves));
        let rest = history.parts.iter().filter(|it| !waves.contains(it.epoch.middle()));
        Span::of(rest.copied().collect())
    }

    /// Counts the next `second`, in which the victim got these `records`. Returns whether it had
    /// what may be a new wave, and needs a verdict to count as one.
    pub fn follow(&mut self, context: &Context, second: &Span, records: &[&Record]) -> bool {
        let gap = second.until - self.seen_until - (second.seconds() * 1e9) as i64;
        self.counts.gap += if gap > LEAST_GAP { gap } else { 0 };
        let (mut lookup, mut running) = (context.names.lookup(), Vec::new());
        let own = Vec::from_iter(
            records.iter().copied().filter(|it| !self.inner.have(it, second, &mut lookup)),
        );
        let mut may_be_back = false;
        for (place, vector) in self.vectors.iter().enumerate() {
            let matched =
                sum(own.iter().copied().filter(|it| vector.matcher.passes(it, &mut lookup)));
            let has_been_running = vector.waves.end() >= self.seen_until;
            match vector.runs(&Total::of(second, matched), has_been_running) {
                true if has_been_running || !vector.is_ambiguous() => running.push(place),
                runs => may_be_back |= runs,
            }
        }
        self.counts.chart.add_victim(second, &sum(records.iter().copied()));
        self.seen_until = second.until;
        if !running.is_empty() {
            self.count(context, second, own.into_iter(), &running);
        }
        may_be_back
    }

    /// Adds a `second` to the waves of the vectors at the `fresh` places, and counts it for them.
    fn count<'a>(
        &mut self,
        context: &Context,
        second: &Span,
        records: impl Iterator<Item = &'a Record>,
        fresh: &[usize],
    ) {
        self.are_sources_current = false;
        let (verdict, Self { vectors, counts, .. }) = (self.verdict(), self);
        let (middle, mut lookup) = (second.since.midpoint(second.until), context.names.lookup());
        let is_gravest = Vec::from_iter(vectors.iter().map(|it| Some(it.verdict()) == verdict));
        let counted =
            (0..vectors.len()).filter(|&it| is_gravest[it] && vectors[it].waves.contains(middle));
        let counted = Vec::from_iter(counted);
        let (mut own, [mut added, mut all]) =
            (vec![Sums::default(); fresh.len()], [Sums::default(); 2]);
        for record in records {
            let mut is_taken =
                counted.iter().any(|&it| vectors[it].matcher.passes(record, &mut lookup));
            for (&place, own) in fresh.iter().zip(&mut own) {
                if vectors[place].matcher.passes(record, &mut lookup) {
                    own.add(record);
                    if is_gravest[place] && !std::mem::replace(&mut is_taken, true) {
                        vectors[place].counts.own_packets += 1.0 / f64::from(record.chance);
                        added.add(record);
                        counts.sources.offer(record);
                    }
                }
            }
            is_taken.then(|| all.add(record));
        }
        for (&place, own) in fresh.iter().zip(own) {
            vectors[place].counts.total.add(&Total::of(second, own));
            vectors[place].extend(second);
        }
        if !fresh.iter().any(|&it| is_gravest[it]) {
            return;
        }
        if counted.is_empty() {
            counts.total.add(&Total::of(second, added));
        } else {
            counts.total.sums += added;
            counts.total.coverage.allow_for(second.coverage().heaviest);
        }
        counts.peak.add(&Total::of(second, all), context.snapshot.planned());
        counts.chart.add_matched(second, &added);
        counts.warn(second.warnings(context.snapshot).into_iter().filter(is_inherited));
    }

    /// Lists an `alert`, or notes its new state if it is listed.
    pub fn list_alert(&mut self, alert: &Alert) {
        let alerts = &mut self.head.alerts;
        match alerts.iter().position(|it| it.is_same(alert)) {
            Some(place) => alerts[place].state = alert.state,
            None => alerts.extend((alerts.len() < MOST_LISTED).then(|| alert.clone())),
        }
    }

    /// Ends it, for a reason that needs a `warning` or for none.
    pub fn close(&mut self, warning: Option<Warning>) {
        self.head.ongoing = false;
        self.counts.warn(warning);
    }

    /// What a restart needs beside the report.
    pub fn progress(&self) -> Progress {
        let patterns = self.vectors.iter().map(|it| it.counts.clone()).collect();
        Progress { counts: self.counts.clone(), patterns }
    }

    /// Its report as of now.
    pub fn report(&mut self, names: &Names) -> Incident {
        let (Counts { total, peak, gap, left_out, .. }, waves) = (&self.counts, self.waves());
        let pattern = |Vector { report, counts, waves, .. }: &Vector| {
            let share = counts.own_packets / total.sums.estimate(Unit::Packets).max(1.0);
            let pattern = Pattern {
                waves: waves.waves(),
                now: counts.total.rates(),
                share_of_surge: (share * 1e5).round() / 1e5,
                ..report.pattern.clone()
            };
            IncidentPattern { pattern, total: counts.total.amounts(), rules: report.rules.clone() }
        };
        let lost = total.coverage.lost[1];
        let own = [
            (*gap > 0).then(|| Warning::span_gap(*gap)),
            (lost > 0).then(|| Warning::frames_lost(lost)),
            self.gravest().any(Vector::has_good_traffic).then(Warning::good_traffic_counted),
            peak.is_coarse.then(Warning::coarse_peak),
            (*left_out > 0).then(|| Warning::many_patterns(*left_out)),
            self.vectors.iter().any(|it| it.waves.0.len() >= MOST_WAVES).then(Warning::many_waves),
        ];
        let mut incident = Incident {
            victim: self.victim.to_string(),
            verdict: self.verdict().unwrap_or_default(),
            since: Time::from_unix_nanos(waves.start()),
            until: Time::from_unix_nanos(waves.end()),
            active: self.head.ongoing && self.is_active(),
            seen_until: Time::from_unix_nanos(self.seen_until),
            waves: waves.waves(),
            peak: peak.amounts(),
            total: total.amounts(),
            patterns: self.vectors.iter().map(pattern).collect(),
            warnings: own.into_iter().flatten().chain(self.counts.warnings.clone()).collect(),
            chart: Some(self.counts.chart.chart(waves.start()..waves.end())),
            ..self.head.clone()
        };
        incident.title = text::title(&incident);
        if !std::mem::replace(&mut self.are_sources_current, true) {
            incident.sources = self.counts.sources.largest(
                &incident.total,
                incident.unit(),
                total.coverage,
                names,
            );
            self.head.sources.clone_from(&incident.sources);
        }
        incident
    }
}

fn sum<'a>(records: impl Iterator<Item = &'a Record>) -> Sums {
    let mut sums = Sums::default();
    records.for_each(|it| sums.add(it));
    sums
}

fn is_inherited(warning: &Warning) -> bool {
    !NOT_INHERITED.contains(&warning.code)
}
