//! Follows the sample second by second, and opens, counts and closes incidents.

mod alerts;
mod returns;
mod search;

use std::cmp::Reverse;
use std::collections::{HashMap, VecDeque};
use std::sync::Arc;

use super::files::StoredIncident;
use super::open::{InnerAttacks, OpenIncident, Progress};
use super::{DetectorStatus, Incident};
use crate::explain::{LEAD, Lead, Periods, Prior, QUIET, Verdict, Watch};
use crate::packet::{Net, Record};
use crate::query::filter::Matcher;
use crate::query::prefixes::PrefixSet;
use crate::query::{Context, Outcome, Span};
use crate::report::Time;
use crate::report::warning::Warning;
use crate::sample::SECOND;
use returns::PossibleReturn;

/// The incidents that can be open at once: one for so many bytes of the sample, within these limits.
const SAMPLE_BYTES_PER_INCIDENT: usize = 2 << 20;
const MOST_OPEN: [usize; 2] = [16, 100];
/// An unclear surge that lasts for so long has become the victim's usual traffic.
const LONGEST_UNCLEAR: i64 = 3600 * SECOND;
/// A quiet incident is reported anew after this time.
const QUIET_REPORT: i64 = 10 * SECOND;
/// After a restart, so many seconds of the stored sample tell the counters what is usual.
const WARM_UP: usize = 30;

/// What has become of an incident.
pub enum Update<'a> {
    /// Its new report, and while it is open, the way to get what a restart needs.
    Report(Arc<Incident>, Option<&'a dyn Fn() -> Progress>),
    /// It has turned out to be benign. This is its id.
    Withdrawn(&'a str),
}

/// An open incident, with all that a restart forgets.
struct Followed {
    incident: OpenIncident,
    prior: Prior,
    /// When it was opened, the lead for its reviews, and how many of those it has had.
    opened: i64,
    lead: Option<Lead>,
    reviews: usize,
    possible_return: Option<PossibleReturn>,
    /// Nothing from before this time is part of it.
    earliest: i64,
    /// When it was last reported, unless it has changed since.
    reported: Option<i64>,
}

impl Followed {
    /// One that opens or is resumed `now`.
    fn new(incident: OpenIncident, now: i64, earliest: i64) -> Self {
        let (prior, lead, reviews, possible_return, reported) = Default::default();
        Self { incident, prior, opened: now, lead, reviews, possible_return, earliest, reported }
    }
}

/// Finds the incidents of one probe.
pub struct Detector {
    probe: String,
    watch: Watch,
    open: Vec<Followed>,
    most_open: usize,
    /// The leads that wait for an inspection.
    leads: VecDeque<Lead>,
    /// The victims and the waves of the incidents that have ended lately.
    ended: VecDeque<(Net, Periods)>,
    /// The middle of the last epoch that was taken, and its end.
    taken: i64,
    now: i64,
    /// When the probe started, until the first second is taken.
    started: Option<i64>,
    /// The second in which the last epoch that was worth a look ended.
    last_due: i64,
    left_out: u64,
}

impl Detector {
    /// A detector for a sample of so many `bytes`.
    pub fn new(probe: &str, bytes: usize) -> Self {
        Self {
            probe: probe.to_owned(),
            watch: Watch::new(bytes),
            open: Vec::new(),
            most_open: (bytes / SAMPLE_BYTES_PER_INCIDENT).clamp(MOST_OPEN[0], MOST_OPEN[1]),
            leads: VecDeque::new(),
            ended: VecDeque::new(),
            taken: i64::MIN,
            now: i64::MIN,
            started: None,
            last_due: i64::MIN,
            left_out: 0,
        }
    }

    /// Has a probe that `started` then go on with its `stored` incidents, and with the end of its
    /// stored sample.
    pub fn resume(&mut self, stored: impl IntoIterator<Item = StoredIncident>, started: i64) {
        (self.started, self.now) = (Some(started), started);
        for StoredIncident { incident, progress, .. } in stored {
            let (victim, waves) = (incident.victim.parse(), Periods::of(&incident.waves));
            match progress.and_then(|it| OpenIncident::resumed(incident, it)) {
                Some(mut incident) => {
                    incident.seen_until = incident.seen_until.min(started);
                    self.open.push(Followed::new(incident, started, waves.start()));
                }
                None => self.ended.extend(
                    victim.ok().zip(Some(waves)).filter(|it| it.1.end() > started - LEAD - QUIET),
                ),
            }
        }
    }

    /// What it could not follow, and how far it has come.
    pub fn status(&self) -> DetectorStatus {
        DetectorStatus {
            seen_until: (self.now > i64::MIN).then(|| Time::from_unix_nanos(self.now)),
            leads_left_out: self.left_out,
            steps_passed_over: self.watch.passed_over,
        }
    }

    /// Whether an epoch that ends at this `time` may complete a second. Most short epochs do not.
    pub fn is_due(&mut self, time: i64) -> bool {
        let second = time.div_euclid(SECOND);
        std::mem::replace(&mut self.last_due, second) != second
    }

    /// Takes the whole seconds of the sample that are new to it, or all that is left if that
    /// `is_over`. It then closes the incidents that do not run up to the end.
    pub fn catch_up(
        &mut self,
        context: &Context,
        is_over: bool,
        tell: &mut dyn FnMut(Update),
    ) -> Outcome<()> {
        let since = self.started.unwrap_or(self.taken).saturating_sub(LEAD + QUIET);
        let Some(history) = Span::of(context.snapshot.parts_since(since)) else { return Ok(()) };
        if let Some(started) = self.started.take() {
            let stored = history.window(started - LEAD, started).filter(|it| it.since < started);
            let seconds =
                Vec::from_iter(stored.iter().flat_map(Span::by_second).map(|it| it.since));
            let first =
                seconds.get(seconds.len().saturating_sub(WARM_UP)).map_or(started, |it| *it);
            self.taken =
                self.open.iter().map(|it| it.incident.seen_until).fold(first, i64::min) - 1;
        }
        let fresh = history.parts.iter().filter(|it| it.epoch.middle() > self.taken);
        for second in Span::of(fresh.copied().collect()).iter().flat_map(Span::by_second) {
            let last =
                second.parts.iter().map(|it| it.epoch.middle()).max().expect("a span has epochs");
            let next = second.until + (second.until - last);
            if second.until == history.until
                && !is_over
                && next.div_euclid(SECOND) <= last.div_euclid(SECOND)
            {
                return Ok(());
            }
            (self.taken, self.now) = (last, second.until);
            self.close_quiet(context, second.since, tell);
            self.count(context, &second);
            self.search(context, &history, false, tell)?;
            self.report(context, false, tell);
        }
        // In that time no port could see.
        self.now = self.now.max(history.until);
        self.close_quiet(context, self.now, tell);
        if is_over {
            self.search(context, &history, true, tell)?;
            self.open
                .iter_mut()
                .filter(|it| !it.incident.is_active())
                .for_each(|it| it.incident.close(None));
            self.report(context, true, tell);
        }
        Ok(())
    }

    /// Counts a `second` for each open incident, and what no attack explains for the watch.
    fn count(&mut self, context: &Context, second: &Span) {
        if second.parts[0].epoch.is_unmeasured() {
            return;
        }
        let mut by_victim: HashMap<Net, Vec<&Record>> =
            self.open.iter().map(|it| (it.incident.victim, Vec::new())).collect();
        let victims = PrefixSet::new(by_victim.keys().copied().collect());
        for record in second.records().take_while(|_| !self.open.is_empty()) {
            for victim in victims.all_around(record.destination()) {
                by_victim.entry(victim).or_default().push(record);
            }
        }
        let mut narrowest_first = Vec::from_iter(0..self.open.len());
        narrowest_first.sort_by_key(|&it| Reverse(self.open[it].incident.victim.length));
        for place in narrowest_first {
            self.note_inner(place, self.open[place].incident.victim);
            let Followed { incident, possible_return, reported, .. } = &mut self.open[place];
            if second.since.midpoint(second.until) >= incident.seen_until {
                let was_active = incident.is_active();
                if incident.follow(context, second, &by_victim[&incident.victim]) {
                    PossibleReturn::note(possible_return, second);
                }
                reported.take_if(|_| was_active || incident.is_active());
            }
        }
        self.watch.count(context, second, &self.unexplained(|_, is_running| is_running));
    }

    /// Tells the incident at `place` of the others within this `victim`. Of two that have the same
    /// one, the older counts as the inner.
    fn note_inner(&mut self, place: usize, victim: Net) {
        let all = self.open.iter().map(|it| &it.incident).enumerate();
        let inner = all.filter(|&(other, it)| {
            other != place && victim.holds(it.victim) && (it.victim != victim || other < place)
        });
        self.open[place].incident.inner = InnerAttacks::of(inner.map(|it| it.1));
    }

    /// What matches no attack that `is_known`. That is given the place of its incident, and whether
    /// it is running.
    fn unexplained(&self, is_known: impl Fn(usize, bool) -> bool) -> Matcher {
        let mut known = Vec::new();
        for (place, Followed { incident, .. }) in self.open.iter().enumerate() {
            known.extend(
                incident.attacks().filter(|it| is_known(place, it.1)).map(|it| it.0.clone()),
            );
        }
        if known.is_empty() { Matcher::default() } else { Matcher::Not(Matcher::Or(known).into()) }
    }

    /// Closes the incidents that were quiet for long enough by this `time`.
    fn close_quiet(&mut self, context: &Context, time: i64, tell: &mut dyn FnMut(Update)) {
        for Followed { incident, reported, .. } in &mut self.open {
            let is_unclear = incident.verdict() == Some(Verdict::Unclear);
            if time - incident.last_hit() >= QUIET {
                let is_unseen = time - incident.seen_until > SECOND
                    && incident.seen_until - incident.last_hit() < QUIET;
                incident.close(is_unseen.then(|| Warning::end_unseen(incident.seen_until)));
            } else if is_unclear
                && incident.last_hit() - incident.waves().start() >= LONGEST_UNCLEAR
            {
                incident.close(Some(Warning::became_usual()));
            }
            reported.take_if(|_| !incident.head.ongoing);
        }
        if self.open.iter().any(|it| !it.incident.head.ongoing) {
            self.report(context, false, tell);
        }
        self.ended.retain(|it| it.1.end() > time - LEAD - QUIET);
    }

    /// Tells of the incidents that have changed, or of `all`, and lets go of those that are closed.
    pub fn report(&mut self, context: &Context, all: bool, tell: &mut dyn FnMut(Update)) {
        for Followed { incident, reported, .. } in &mut self.open {
            if all || reported.is_none_or(|it| self.now - it >= QUIET_REPORT) {
                let (report, progress) = (incident.report(context.names), || incident.progress());
                tell(Update::Report(report.into(), incident.head.ongoing.then_some(&progress)));
                *reported = Some(self.now);
            }
        }
        for Followed { incident, .. } in self.open.extract_if(.., |it| !it.incident.head.ongoing) {
            self.ended.push_back((incident.victim, incident.waves()));
        }
    }
}
