//! From leads to incidents, and the reviews of young ones.

use super::{Detector, Followed, Update};
use crate::explain::{self, LEAD, Lead, Periods, QUIET, Verdict};
use crate::incident::open::OpenIncident;
use crate::packet::Net;
use crate::query::{Context, Outcome, Span};
use crate::report::warning::Warning;
use crate::sample::SECOND;
use crate::text::checksum;

/// At these ages, an incident is judged again from the start. After the last it only gains patterns.
const REVIEWS: [i64; 3] = [3 * SECOND, 10 * SECOND, 30 * SECOND];
/// The inspections of one second may pass over so many records. There is always time for one.
const RECORDS_PER_SECOND: usize = 8_000_000;
const MOST_INSPECTIONS: usize = 16;

impl Followed {
    fn is_young(&self) -> bool {
        self.lead.is_some() && self.reviews < REVIEWS.len()
    }

    fn may_be_back_by(&self, time: i64) -> bool {
        self.possible_return.as_ref().is_some_and(|it| it.is_due(time))
    }

    fn is_attack(&self) -> bool {
        self.incident.verdict() == Some(Verdict::Attack)
    }
}

impl Detector {
    /// Inspects new leads, and then the incidents whose review is due or that may be back, as far as
    /// there is time.
    pub(super) fn search(
        &mut self,
        context: &Context,
        history: &Span,
        is_over: bool,
        tell: &mut dyn FnMut(Update),
    ) -> Outcome<()> {
        let matchers =
            [self.unexplained(|_, _| true), self.unexplained(|_, is_running| is_running)];
        for lead in self.watch.leads(context, history, self.now, &matchers, is_over)? {
            let is_waiting = self.leads.iter().any(|it| it.victims == lead.victims);
            match self.leads.len() < self.most_open {
                true => self.leads.extend((!is_waiting).then_some(lead)),
                false => self.left_out += u64::from(!is_waiting),
            }
        }
        let now = self.now;
        let is_due = |it: &Followed| {
            it.is_young() && now > it.opened && (is_over || now - it.opened >= REVIEWS[it.reviews])
        };
        let may_be_back = |it: &Followed| it.may_be_back_by(if is_over { i64::MAX } else { now });
        if self.leads.is_empty() && !self.open.iter().any(|it| is_due(it) || may_be_back(it)) {
            return Ok(());
        }
        let records = history.window(now - LEAD - QUIET, now).map_or(0, |it| it.record_count());
        let most = if is_over {
            usize::MAX
        } else {
            (RECORDS_PER_SECOND / records.max(1)).clamp(1, MOST_INSPECTIONS)
        };
        for _ in 0..most {
            if let Some(lead) = self.leads.pop_front() {
                let Some(place) = self.place_for(&lead) else {
                    self.left_out += 1;
                    continue;
                };
                self.inspect(context, history, place, lead, tell);
                self.make_room(context, tell);
            } else if let Some(place) = self.open.iter().position(is_due) {
                let lead = self.open[place].lead.clone().expect("it is young");
                let reviews = if is_over { REVIEWS.len() } else { self.open[place].reviews + 1 };
                if self.inspect(context, history, place, lead, tell) {
                    self.open[place].reviews = reviews;
                }
            } else if let Some(place) = self.open.iter().position(may_be_back) {
                let Followed { incident, lead, possible_return, .. } = &mut self.open[place];
                let seconds = possible_return.as_mut().expect("it is due");
                seconds.see(now);
                let lead = Lead::of_return(incident.victim, seconds.since..now, lead.as_ref());
                self.inspect(context, history, place, lead, tell);
            } else {
                break;
            }
        }
        Ok(())
    }

    /// The place of the incident for a `lead`. A new one has no patterns yet, and needs room.
    fn place_for(&mut self, lead: &Lead) -> Option<usize> {
        let known = self
            .open
            .iter()
            .enumerate()
            .filter(|it| lead.concerns(it.1.incident.victim, it.1.is_attack()));
        if let Some((place, _)) = known.max_by_key(|it| it.1.is_attack()) {
            return Some(place);
        }
        // Unclear surges may take half of the places, so that an attack always finds some.
        let unclear = self.open.iter().filter(|it| !it.is_attack()).count();
        let (is_full, has_paused) = (
            self.open.len() >= self.most_open,
            self.open.iter().any(|it| !it.incident.is_active()),
        );
        let has_room = if lead.is_attack {
            !is_full || has_paused
        } else {
            !is_full && 2 * unclear < self.most_open
        };
        has_room.then_some(())?;
        let earlier = self
            .ended
            .iter()
            .filter(|it| lead.concerns(it.0, lead.is_attack) && it.1.end() <= self.now);
        let earliest = earlier.map(|it| it.1.end()).max().unwrap_or(i64::MIN);
        let incident = OpenIncident::new(&self.probe, lead.victims[0], self.now);
        self.open.push(Followed {
            lead: Some(lead.clone()),
            ..Followed::new(incident, self.now, earliest)
        });
        Some(self.open.len() - 1)
    }

    /// If one incident too many is open, closes the one that has paused longest.
    fn make_room(&mut self, context: &Context, tell: &mut dyn FnMut(Update)) {
        let is_overfull = self.open.len() > self.most_open;
        let paused = self.open.iter_mut().filter(|it| is_overfull && !it.incident.is_active());
        if let Some(followed) = paused.min_by_key(|it| (it.is_attack(), it.incident.last_hit())) {
            followed.incident.close(Some(Warning::closed_early()));
            followed.reported = None;
            self.report(context, false, tell);
        }
    }

    /// Inspects the victim of the incident at `place`, and returns whether that is still open.
    fn inspect(
        &mut self,
        context: &Context,
        history: &Span,
        place: usize,
        mut lead: Lead,
        tell: &mut dyn FnMut(Update),
    ) -> bool {
        // An attack on the victim of an unclear surge begins afresh.
        let may_be_graver = lead.is_attack && !self.open[place].is_attack();
        let (was_young, now) = (self.open[place].is_young(), self.now);
        let is_young = was_young || may_be_graver;
        let matcher = self.unexplained(|of, is_running| {
            of != place || (!is_young && (is_running || !lead.is_return))
        });
        let victim = lead.victims[0].joined(self.open[place].incident.victim);
        self.note_inner(place, victim);
        let followed = &mut self.open[place];
        let waves = followed.incident.waves();
        // The sample still has a young incident's baseline, and that of a wider victim is another.
        let keeps_baseline = !is_young && victim == followed.incident.victim;
        let mut prior =
            if keeps_baseline { followed.prior.clone() } else { followed.prior.without_baseline() };
        let earlier = self.ended.iter().filter(|it| it.0.overlaps(victim)).map(|it| &it.1);
        prior.waves = Periods::union(earlier.chain((!is_young).then_some(&waves)));
        prior.is_review = is_young && followed.incident.verdict().is_some();
        lead.time = lead.time.start.min(if was_young { waves.start() } else { i64::MAX })..now;
        lead.victims = vec![victim];
        let since = if is_young { followed.earliest } else { waves.start() };
        let rest = (lead.is_return && !is_young).then(|| followed.incident.without_paused(history));
        let judged = rest.iter().flatten().next().unwrap_or(history);
        // After a bug in there the incident stays as it was.
        let inspect = |it: &Context| explain::inspect(it, judged, &lead, (&matcher, since), &prior);
        let inspection = context.contain(inspect).unwrap_or_default();
        if may_be_graver && inspection.patterns.iter().any(|it| it.pattern.attack) {
            (followed.opened, followed.reviews, followed.lead) = (now, 0, Some(lead));
        }
        let (is_young, Followed { incident, prior, reported, .. }) =
            (followed.is_young(), followed);
        prior.learn(&inspection);
        incident.absorb(context, history, inspection, is_young);
        *reported = None;
        if incident.verdict().is_none() {
            let Followed { incident, .. } = self.open.remove(place);
            (!incident.head.id.is_empty()).then(|| tell(Update::Withdrawn(&incident.head.id)));
            return false;
        }
        if incident.head.id.is_empty() {
            incident.head.id = id(&self.probe, incident.victim, incident.waves().start());
        }
        true
    }
}

/// The start in UTC, and a checksum that tells victims and probes apart.
fn id(probe: &str, victim: Net, since: i64) -> String {
    let checksum = checksum(&format!("{victim} {probe}"));
    let start = jiff::Timestamp::from_second(since.saturating_add(SECOND / 2).div_euclid(SECOND))
        .unwrap_or_default();
    format!("{}-{:06x}", start.strftime("%Y%m%d-%H%M%S"), checksum >> 8)
}
