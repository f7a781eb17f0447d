//! The reports of all incidents that are kept, for one thread to add to while others ask.

use std::sync::{Arc, Mutex};

use super::Incident;
use crate::explain::Verdict;
use crate::query::{Outcome, Parameters, Reason, When};
use crate::report::Time;
use crate::text::units;
use crate::threads::lock;

/// Once the list is full, unclear incidents go first until they take only this part of it.
const PART_FOR_UNCLEAR: u64 = 4;
/// In place of an id, it stands for the newest incident.
const LATEST: &str = "latest";

/// How far the detector has come, and what it had no room or time for.
#[derive(Debug, Clone, Copy, Default)]
#[allow(missing_docs, reason = "docs/prometheus.md")]
pub struct DetectorStatus {
    pub seen_until: Option<Time>,
    pub leads_left_out: u64,
    pub steps_passed_over: u64,
}

/// The figures for the metrics. Each array is by verdict.
#[derive(Debug, Clone, Copy, Default)]
pub struct IncidentCounts {
    /// The incidents that have got a verdict since the start.
    pub found: [u64; 3],
    /// Those that are open.
    pub ongoing: [u64; 3],
    /// Those that had to go for the limit.
    pub forgotten: u64,
    /// What the detector says of itself.
    pub detector: DetectorStatus,
}

/// The incidents that are asked for.
#[derive(Debug, Clone, Default)]
pub struct Selection {
    /// The one whose whole report is wanted.
    pub id: Option<String>,
    /// Else those that reach into this span, up to so many.
    pub when: When,
    top: Option<u64>,
}

impl Selection {
    /// Checks the parameters of a request.
    pub fn parse(asked: &Parameters) -> Outcome<Self> {
        let (filter, when) = asked.filter_and_time()?;
        if !filter.is_empty() {
            return Err("incidents take no filter; leave it out".to_owned().into());
        }
        let id = asked.get("id", |text| Ok(text.trim().to_owned()))?;
        Ok(Self { id, when, top: asked.get("top", units::count(1..=u32::MAX.into()))? })
    }
}

#[derive(Default)]
struct Kept {
    /// Newest first, each with the bytes of its JSON once it is closed.
    incidents: Vec<(Arc<Incident>, u64)>,
    counts: IncidentCounts,
}

/// Incidents within a limit on their size.
pub struct IncidentList {
    limit: u64,
    kept: Mutex<Kept>,
}

impl IncidentList {
    /// An empty list for closed incidents of so many bytes.
    pub fn new(limit: u64) -> Self {
        Self { limit, kept: Mutex::default() }
    }

    /// Adds an incident or replaces its report. Returns its earlier report, and the ids of those
    /// that had to go.
    pub fn put(&self, incident: Arc<Incident>) -> (Option<Arc<Incident>>, Vec<String>) {
        let is_open = incident.ongoing;
        self.insert(incident, is_open)
    }

    /// Likewise for one that nobody follows, and that may go even if it was not over.
    pub fn put_abandoned(&self, incident: Arc<Incident>) -> Vec<String> {
        self.insert(incident, false).1
    }

    fn insert(
        &self,
        incident: Arc<Incident>,
        is_open: bool,
    ) -> (Option<Arc<Incident>>, Vec<String>) {
        let size = if is_open { 0 } else { serde_json::json!(*incident).to_string().len() as u64 };
        let (earlier, mut kept) = (self.remove(&incident.id), lock(&self.kept));
        let place = kept
            .incidents
            .partition_point(|it| (it.0.since, &it.0.id) > (incident.since, &incident.id));
        kept.incidents.insert(place, (incident, size));
        let mut gone = Vec::new();
        while let Some(place) = kept.surplus(self.limit).filter(|_| size > 0) {
            gone.push(kept.incidents.remove(place).0.id.clone());
            kept.counts.forgotten += 1;
        }
        (earlier, gone)
    }

    /// Takes an incident out.
    pub fn remove(&self, id: &str) -> Option<Arc<Incident>> {
        let incidents = &mut lock(&self.kept).incidents;
        incidents.iter().position(|it| it.0.id == id).map(|place| incidents.remove(place).0)
    }

    /// Counts an incident that has got this `verdict`.
    pub fn count(&self, verdict: Verdict) {
        lock(&self.kept).counts.found[verdict as usize] += 1;
    }

    /// What it has counted.
    pub fn counts(&self) -> IncidentCounts {
        let kept = lock(&self.kept);
        let mut counts = kept.counts;
        let ongoing = kept.incidents.iter().filter(|it| it.0.ongoing);
        ongoing.for_each(|it| counts.ongoing[it.0.verdict as usize] += 1);
        counts
    }

    /// Replaces the detector's status.
    pub fn show(&self, status: DetectorStatus) {
        lock(&self.kept).counts.detector = status;
    }

    /// All incidents, newest first.
    pub fn all(&self) -> Vec<Arc<Incident>> {
        lock(&self.kept).incidents.iter().map(|it| it.0.clone()).collect()
    }

    /// The one report that `selection` names, or the briefs of those in its span.
    pub fn select(&self, Selection { id, when, top }: &Selection) -> Outcome<Vec<Incident>> {
        let all = self.all();
        if let Some(id) = id {
            let found = all.iter().find(|it| id == LATEST || it.id == *id);
            let absent = || match id == LATEST {
                true => Reason::Absent.because("there is no incident"),
                false => Reason::Absent.because(format!(
                    "no incident has the id {id:?}; leave the id out to list them"
                )),
            };
            return found.map(|it| vec![Incident::clone(it)]).ok_or_else(absent);
        }
        let ends = all.iter().map(|it| it.seen_until).chain(self.counts().detector.seen_until);
        let (since, until) = when.bounds(ends.max().unwrap_or_else(Time::now).unix_nanos());
        if since.zip(until).is_some_and(|(since, until)| since >= until) {
            return Err("since is not before until; swap them".to_owned().into());
        }
        let is_within = |it: &&Arc<Incident>| {
            since.is_none_or(|since| it.until.unix_nanos() > since)
                && until.is_none_or(|until| it.since.unix_nanos() < until)
        };
        Ok(all
            .iter()
            .filter(is_within)
            .take(top.unwrap_or(u64::MAX) as usize)
            .map(|it| it.brief())
            .collect())
    }
}

impl Kept {
    /// The place of the next incident to forget, if all are beyond the `limit`.
    fn surplus(&self, limit: u64) -> Option<usize> {
        let size = |verdict| {
            self.incidents.iter().filter(|it| it.0.verdict == verdict).map(|it| it.1).sum::<u64>()
        };
        let (unclear, attacks) = (size(Verdict::Unclear), size(Verdict::Attack));
        let must_be_unclear = unclear > limit / PART_FOR_UNCLEAR;
        let may_go = |it: &(Arc<Incident>, u64)| {
            it.1 > 0 && (!must_be_unclear || it.0.verdict == Verdict::Unclear)
        };
        (unclear + attacks > limit).then(|| self.incidents.iter().rposition(may_go))?
    }
}
