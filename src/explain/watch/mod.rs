//! Notices surges as they come. Each second only moves [`counters`]. A step in one gets one of the quick
//! [`looks`] at the last moments, and what is not benign then becomes a [`Lead`].

mod counters;
mod looks;

use super::draw::HashMap;
use super::onset::{self, Lead, SIGNIFICANT};
use super::{Case, Inquiry};
use crate::query::filter::Matcher;
use crate::query::{Context, Outcome, Span};
use crate::report::Unit;
use crate::sample::SECOND;
use counters::{Counters, FADING, Step};
use looks::Looks;

/// The cells for flows, and how many there are for each point of a second.
const MOST_CELLS: usize = 1 << 17;
const LEAST_CELLS: usize = 1 << 13;
const CELLS_PER_POINT: usize = 8;
/// Only large steps in volume count, so this part of the cells and the points does.
const PART_FOR_VOLUME: usize = 4;
/// The sample's bytes for each cell. The counters then take under 2% beside it.
const SAMPLE_BYTES_PER_CELL: usize = 1024;
/// A second with fewer packets can have no step, and the counters skip it.
const LEAST_PACKETS: u64 = 25;
/// A step that stays gets another look after this time, and then after ever longer ones.
const FIRST_PAUSE: i64 = 2 * SECOND;
const LONGER: i64 = 4;
/// A feature is forgotten when it has not been raised for so long.
const FORGOTTEN: i64 = 16 * SECOND;
/// The features that are remembered.
const MOST_RAISED: usize = 4096;
/// The work that looks at steps in flows may take in a second, and the same for steps in volume.
/// With this many seconds' worth overspent, a step needs twice the score. So a flood gets its look
/// whatever came before.
const WORK_PER_SECOND: f64 = 2e6;
const CREDIT: f64 = 10.0;

/// A feature that is above its usual level.
struct Raised {
    step: Step,
    /// When it began to rise, and when it was last raised.
    since: i64,
    until: i64,
    /// Its rate at the last look, or at first.
    known_rate: f64,
    /// Whether it has been raised since the last look.
    is_unseen: bool,
    /// When the next look is due, and the pause after that.
    due: i64,
    pause: i64,
}

/// All that is kept from one second to the next.
pub struct Watch {
    counters: [Counters; 3],
    points: usize,
    /// The seconds that the counters have skipped.
    skipped: f64,
    raised: HashMap<(u64, Option<bool>), Raised>,
    /// The work that was overspent on steps in flows and in volume.
    debts: [f64; 2],
    /// The seconds with traffic so far.
    busy_seconds: u64,
    has_looked_at_start: bool,
    /// The steps that got no look, for lack of time or memory.
    pub passed_over: u64,
}

impl Watch {
    /// A watch on a sample of so many `bytes`.
    pub fn new(bytes: usize) -> Self {
        let cells = 1 << (bytes / SAMPLE_BYTES_PER_CELL).clamp(LEAST_CELLS, MOST_CELLS).ilog2();
        let of_volume = |unit| Counters::new(Some(unit), cells / PART_FOR_VOLUME);
        Self {
            counters: [
                Counters::new(None, cells),
                of_volume(Unit::Bytes),
                of_volume(Unit::Packets),
            ],
            points: cells / CELLS_PER_POINT,
            skipped: 0.0,
            raised: HashMap::default(),
            debts: [0.0; 2],
            busy_seconds: 0,
            has_looked_at_start: false,
            passed_over: 0,
        }
    }

    /// Counts those records of the next `second` that pass `matcher`.
    pub fn count(&mut self, context: &Context, second: &Span, matcher: &Matcher) {
        let seconds = second.seconds().max(if second.since == second.until { 1.0 } else { 0.0 });
        self.debts = self.debts.map(|it| (it - WORK_PER_SECOND * seconds).max(0.0));
        if seconds == 0.0
            || second.parts.iter().map(|it| it.epoch.packets).sum::<u64>() < LEAST_PACKETS
        {
            self.skipped += seconds;
            return;
        }
        self.busy_seconds += 1;
        let (inquiry, bins) = (Inquiry::default(), std::slice::from_ref(second));
        let case = Case::new(&inquiry, context, second.clone(), matcher.clone());
        let flows = onset::flow_points(&case, bins, self.points);
        let volume = onset::volume_points(&case, bins, self.points / PART_FOR_VOLUME);
        let measures =
            [(&flows, onset::flow_chance(bins, self.points)), (&volume, 1.0), (&volume, 1.0)];
        let (skipped, mut steps) = (std::mem::take(&mut self.skipped), Vec::new());
        for (counters, (points, chance)) in self.counters.iter_mut().zip(measures) {
            if skipped > 0.0 {
                counters.pass(skipped, chance);
            }
            // An epoch that was cut short has nearly all the flows of a whole one.
            steps.extend(counters.add(points, seconds.max(1.0), chance));
        }
        steps.sort_by(|a, b| b.1.score.total_cmp(&a.1.score));
        steps.into_iter().for_each(|(hash, step)| self.note(hash, step, second));
    }

    fn note(&mut self, hash: u64, step: Step, second: &Span) {
        let key = (hash, step.unit.map(|it| it == Unit::Bytes));
        let since = second.since - if step.is_sudden { 0 } else { FADING[0] as i64 * SECOND };
        // A surge's first moment is no ground for a verdict: any crowd begins with handshakes.
        let due = second.until.max(second.since + 3 * SECOND / 2);
        let (until, known_rate) = (second.until, step.rate);
        let fresh =
            Raised { step, since, until, known_rate, is_unseen: true, due, pause: FIRST_PAUSE };
        let has_room = self.raised.len() < MOST_RAISED;
        match self.raised.get_mut(&key) {
            Some(known)
                if !known.is_unseen && step.is_sudden && step.rate > 2.0 * known.known_rate =>
            {
                *known = fresh
            }
            Some(known) => {
                let score = step.score.max(if known.is_unseen { known.step.score } else { 0.0 });
                known.step = Step { score, is_sudden: known.step.is_sudden, ..step };
                (known.until, known.is_unseen) = (until, true);
            }
            None if has_room => _ = self.raised.insert(key, fresh),
            None => self.passed_over += 1,
        }
    }

    /// Looks at the steps that are due in the `history` up to `now`, or at all if it `is_over`. The
    /// `matchers` pass what no known attack matches, and what no running one does. Each lead has one
    /// victim.
    pub fn leads(
        &mut self,
        context: &Context,
        history: &Span,
        now: i64,
        matchers: &[Matcher; 2],
        is_over: bool,
    ) -> Outcome<Vec<Lead>> {
        let inquiry = Inquiry::default();
        let mut looks = Looks::new(&inquiry, context, history, now, matchers);
        if (self.busy_seconds >= 2 || is_over)
            && !std::mem::replace(&mut self.has_looked_at_start, true)
        {
            looks.at_dominant()?;
        }
        for key in self.due(if is_over { i64::MAX } else { now }) {
            let (raised, debt) = (
                self.raised.get_mut(&key).expect("it is due"),
                &mut self.debts[usize::from(key.1.is_some())],
            );
            if !looks.explain(&raised.step.example) {
                let least = SIGNIFICANT * (*debt / WORK_PER_SECOND / CREDIT).powi(2) * 2.0;
                if looks.are_used_up() || raised.step.score < least {
                    continue;
                }
                *debt += looks.at(&raised.step, raised.since)? as f64;
            }
            (raised.known_rate, raised.is_unseen) =
                (raised.step.rate.max(raised.known_rate), false);
            (raised.due, raised.pause) = (now + raised.pause, raised.pause.saturating_mul(LONGER));
        }
        self.forget(now);
        Ok(looks.leads)
    }

    /// The features whose look is due by this `time`, the most promising first.
    fn due(&self, time: i64) -> Vec<(u64, Option<bool>)> {
        let due = self.raised.iter().filter(|(_, it)| it.is_unseen && it.due <= time);
        let promise = |it: &Raised| it.step.score * onset::priority(it.step.feature.scope);
        let mut due = Vec::from_iter(due.map(|(key, it)| (*key, promise(it))));
        due.sort_by(|a, b| b.1.total_cmp(&a.1));
        due.into_iter().map(|it| it.0).collect()
    }

    fn forget(&mut self, now: i64) {
        self.raised.retain(|_, it| {
            let stays = (it.until..it.until + FORGOTTEN).contains(&now);
            self.passed_over += u64::from(!stays && it.pause == FIRST_PAUSE);
            stays
        });
    }
}
