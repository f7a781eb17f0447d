//! Which incidents are told of, and when: as one opens, changes much, and ends.

use std::collections::HashMap;
use std::str::FromStr;

use serde::Serialize;

use crate::explain::Verdict;
use crate::incident::{Incident, text};
use crate::report::Unit;
use crate::sample::SECOND;
use crate::text::units::{self, Quantity};
use crate::text::{normalize, time};

/// A peak that has grown by this factor is news.
const GROWTH: u64 = 3;
/// The least time before the first notice of a change. Each further one waits longer, up to a limit.
const FIRST_PAUSE: i64 = 5 * SECOND;
const LONGER: i64 = 4;
const LONGEST_PAUSE: i64 = 900 * SECOND;

/// `--alert-incidents`: the incidents that page.
#[derive(Debug, Clone, PartialEq)]
pub struct IncidentRule {
    /// Rates of which the peak must surely reach one. With none, any will do.
    rates: Vec<(Unit, f64)>,
    least_verdict: Verdict,
}

impl IncidentRule {
    /// Every incident, as the log has them.
    pub const ALL: Self = Self { rates: Vec::new(), least_verdict: Verdict::Unclear };

    fn takes(&self, incident: &Incident) -> bool {
        let reaches = |&(unit, rate): &(Unit, f64)| incident.peak.bounds(unit).0 as f64 >= rate;
        incident.verdict >= self.least_verdict
            && (self.rates.is_empty() || self.rates.iter().any(reaches))
    }
}

impl FromStr for IncidentRule {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        const EXAMPLE: &str = "write it as in 20kpps,100Mbps, or 0pps for every attack";
        let mut rule = Self { least_verdict: Verdict::Attack, ..Self::ALL };
        let parts = Vec::from_iter(text.split(',').map(str::trim));
        for (place, &part) in parts.iter().enumerate() {
            let next =
                parts.get(place + 1).filter(|it| it.starts_with(|it: char| it.is_ascii_digit()));
            match (units::rate_meant(part), units::quantity(part)) {
                _ if normalize(part) == "unclear" => rule.least_verdict = Verdict::Unclear,
                (Some(rate), _) => return Err(format!("{part:?} is an amount; write {rate}")),
                (_, Ok(Quantity { value, unit: Some(unit), per_second: true })) => {
                    if rule.rates.iter().any(|it| it.0 == unit) {
                        return Err(format!("{text:?} has two rates in {unit}; keep one"));
                    }
                    rule.rates.push((unit, value));
                }
                (_, Ok(Quantity { unit: None, .. })) if next.is_some() => {
                    return Err(format!(
                        "{text:?} has a comma in a number; write 0.5 or 1500 with none"
                    ));
                }
                _ => {
                    return Err(format!(
                        "{part:?} is neither a rate nor the word unclear; {EXAMPLE}"
                    ));
                }
            }
        }
        if rule.rates.is_empty() {
            Err(format!("it needs a least rate; {EXAMPLE}"))
        } else {
            Ok(rule)
        }
    }
}

/// What has happened to an incident.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Event {
    Opened,
    Changed,
    Ended,
    /// A longer look has taken its verdict back.
    Withdrawn,
    /// It was told of before a restart, and goes on.
    Resumed,
}

/// An incident as the pagers hear of it.
#[derive(Debug, Clone, Serialize)]
pub struct IncidentEvent {
    pub(super) event: Event,
    #[serde(flatten)]
    pub(super) incident: Incident,
    /// Its victim when it was first told of, which a wider one must not make a second page of.
    #[serde(skip)]
    pub(super) subject: String,
    /// What has changed.
    #[serde(skip)]
    news: String,
}

impl IncidentEvent {
    /// Whether it is the first word of the incident with this `id`.
    pub fn has_opened(&self, id: &str) -> bool {
        self.event == Event::Opened && self.incident.id == id
    }

    /// One line with what happened, the figures, and the command for the report.
    pub(super) fn line(&self) -> String {
        let incident @ Incident { id, since, total, .. } = &self.incident;
        let (what, title) = (text::verdict(incident).to_lowercase(), &incident.title);
        let (peak, since) = (text::peak(incident), time::moment(since.unix_nanos()));
        let news = match self.event {
            Event::Opened | Event::Resumed => {
                format!("{what}: {title}, peak {peak}, since {since}")
            }
            Event::Changed => {
                format!("{what} has changed, {}: {title}, peak {peak}, since {since}", self.news)
            }
            Event::Ended => {
                let (length, volume) = (text::length(incident), text::volume(incident, total));
                format!(
                    "{what} is over: {title}, for {length} from {since}, peak {peak}, in all {volume}"
                )
            }
            Event::Withdrawn => {
                return format!(
                    "{what} is withdrawn, as a longer look does not confirm it: {title}"
                );
            }
        };
        format!("{news}; see: flowsieve incidents {id}")
    }
}

/// An incident as it was last told of.
struct Told {
    incident: Incident,
    subject: String,
    pause: i64,
    is_resumed: bool,
    /// Whether its first notice has reached the pagers.
    is_delivered: bool,
}

/// Turns the reports of incidents into events.
pub struct Announcer {
    rule: IncidentRule,
    told: HashMap<String, Told>,
}

impl Announcer {
    /// It goes on with the open incidents that were `told` of before a restart, each under its subject.
    pub fn new<'a>(
        rule: IncidentRule,
        told: impl IntoIterator<Item = (&'a Incident, &'a String)>,
    ) -> Self {
        let resumed = |(incident, subject): (&Incident, &String)| {
            let told = Told {
                subject: subject.clone(),
                is_resumed: true,
                is_delivered: true,
                ..Told::of(incident)
            };
            (incident.id.clone(), told)
        };
        Self { rule, told: told.into_iter().map(resumed).collect() }
    }

    /// Notes that all events so far have reached the pagers.
    pub fn confirm(&mut self) {
        self.told.values_mut().for_each(|it| it.is_delivered = true);
    }

    /// The subject under which the pagers have heard of the incident with this `id`, if they have.
    pub fn delivered_as(&self, id: &str) -> Option<&str> {
        self.told.get(id).filter(|it| it.is_delivered).map(|it| it.subject.as_str())
    }

    /// Whether the incident with this `id` has been told of, and is not over.
    pub fn has_told(&self, id: &str) -> bool {
        self.told.contains_key(id)
    }

    /// What there is to tell of the latest report of an `incident`.
    pub fn hear(&mut self, incident: &Incident) -> Vec<IncidentEvent> {
        let is_new = !self.has_told(&incident.id);
        if incident.verdict < self.rule.least_verdict || (is_new && !self.rule.takes(incident)) {
            return Vec::from_iter(self.withdraw(&incident.id));
        }
        let told = self.told.entry(incident.id.clone()).or_insert_with(|| Told::of(incident));
        let mut events = Vec::from_iter(is_new.then(|| told.event(Event::Opened, incident)));
        if !incident.ongoing {
            events.push(told.event(Event::Ended, incident));
            self.told.remove(&incident.id);
        } else if std::mem::take(&mut told.is_resumed) {
            events.push(told.event(Event::Resumed, incident));
        } else if let Some(news) = told.news(incident) {
            events.push(IncidentEvent { news, ..told.event(Event::Changed, incident) });
            (told.incident, told.pause) =
                (incident.brief(), LONGEST_PAUSE.min(LONGER * told.pause));
        }
        events
    }

    /// The event for an incident that is none after all, if it was told of.
    pub fn withdraw(&mut self, id: &str) -> Option<IncidentEvent> {
        self.told.remove(id).map(|told| told.event(Event::Withdrawn, &told.incident))
    }
}

impl Told {
    fn of(incident: &Incident) -> Self {
        let subject = incident.victim.clone();
        Self {
            incident: incident.brief(),
            subject,
            pause: FIRST_PAUSE,
            is_resumed: false,
            is_delivered: false,
        }
    }

    fn event(&self, event: Event, incident: &Incident) -> IncidentEvent {
        IncidentEvent {
            event,
            incident: incident.brief(),
            subject: self.subject.clone(),
            news: String::new(),
        }
    }

    /// How the incident has changed much by `now`, if it is time to say so.
    fn news(&self, now: &Incident) -> Option<String> {
        let then = &self.incident;
        let has_grown =
            |unit| now.peak.bounds(unit).0 > GROWTH.saturating_mul(then.peak.amount(unit));
        let news = match () {
            _ if now.verdict > then.verdict => "and is no longer unclear",
            _ if now.seen_until.unix_nanos() - then.seen_until.unix_nanos() < self.pause => {
                return None;
            }
            _ if now.changes != then.changes => "so earlier rules miss it",
            _ if has_grown(Unit::Bytes) || has_grown(Unit::Packets) => "and has grown",
            _ => return None,
        };
        Some(news.to_owned())
    }
}
