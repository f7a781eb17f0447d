//! Counts the epochs that each subject spends over and under a limit.

use std::collections::BTreeMap;

use crate::report::{Alert, AlertKind, AlertState, Time, Unit};

/// The subjects for which one alert fires at a time, so that a flood cannot swell the reports.
pub const MOST_FIRING: usize = 100;

/// What an epoch says of a subject.
#[derive(Debug, Clone, Copy)]
pub struct Reading {
    pub estimate: f64,
    pub lower: f64,
    pub upper: f64,
}

impl Reading {
    /// Of an amount and its interval, over so many `seconds`.
    pub fn new(estimate: u64, (lower, upper): (u64, u64), seconds: f64) -> Self {
        let [estimate, lower, upper] =
            [estimate, lower, upper].map(|amount| amount as f64 / seconds);
        Self { estimate, lower, upper }
    }
}

/// A subject that fires, or has just stopped.
pub struct Standing<Subject> {
    pub subject: Subject,
    pub state: AlertState,
    pub since: Time,
    pub reading: Option<Reading>,
}

impl<Subject> Standing<Subject> {
    /// As a report has it, so far without its subject.
    pub fn alert(
        &self,
        name: &str,
        meter: &str,
        kind: AlertKind,
        unit: Option<Unit>,
        limit: f64,
    ) -> Alert {
        Alert {
            name: name.to_owned(),
            meter: meter.to_owned(),
            kind,
            state: self.state,
            since: self.since,
            flow: None,
            group: None,
            filter: None,
            unit,
            limit,
            estimate: self.reading.map(|reading| reading.estimate),
            lower: self.reading.map(|reading| reading.lower),
            upper: self.reading.map(|reading| reading.upper),
        }
    }
}

struct Firing {
    since: Time,
    /// The epochs in a row that it has been under the limit.
    calm: u64,
}

pub struct Streaks<Subject> {
    epochs: u64,
    clear_epochs: u64,
    /// Since when, and for how many epochs, those that do not fire yet have been over the limit.
    pending: BTreeMap<Subject, (Time, u64)>,
    firing: BTreeMap<Subject, Firing>,
    /// The subjects that found no room to fire in the last epoch.
    pub crowded_out: usize,
}

impl<Subject: Ord + Clone> Streaks<Subject> {
    pub fn new(epochs: u64, clear_epochs: u64) -> Self {
        let (pending, firing, crowded_out) = Default::default();
        Self { epochs, clear_epochs, pending, firing, crowded_out }
    }

    /// Those that fire, or are on their way to that.
    pub fn subjects(&self) -> impl Iterator<Item = &Subject> {
        self.firing.keys().chain(self.pending.keys())
    }

    /// Takes over the subjects of `old`.
    pub fn succeed(&mut self, old: Self) {
        (self.pending, self.firing) = (old.pending, old.firing);
    }

    /// Takes in `epochs` that had no traffic, and so no report.
    pub fn pass_idle(&mut self, epochs: u64) {
        self.pending.clear();
        self.firing.values_mut().for_each(|firing| firing.calm += epochs);
    }

    /// Those that fire, after an epoch that says nothing of them.
    pub fn hold(&self) -> Vec<Standing<Subject>> {
        let standing = |(subject, &Firing { since, .. }): (&Subject, _)| Standing {
            subject: subject.clone(),
            state: AlertState::Firing,
            since,
            reading: None,
        };
        self.firing.iter().map(standing).collect()
    }

    /// Takes in the epoch from `start`, whose `readings` come largest first.
    ///
    /// The lower bound makes a subject fire, and the estimate clears it. Between the two it stays
    /// as it is, so noise around the limit does not make it flap.
    pub fn step(
        &mut self,
        readings: impl Iterator<Item = (Subject, Reading)>,
        limit: f64,
        start: Time,
    ) -> Vec<Standing<Subject>> {
        let (mut over, mut latest) = (Vec::new(), BTreeMap::new());
        for (subject, reading) in readings {
            if self.firing.contains_key(&subject) {
                latest.insert(subject, reading);
            } else if reading.lower > limit {
                over.push((subject, reading));
            }
        }

        let mut standings = Vec::new();
        self.firing.retain(|subject, firing| {
            let reading = latest.remove(subject);
            let is_high = reading.is_some_and(|reading| reading.estimate > limit);
            firing.calm = if is_high { 0 } else { firing.calm + 1 };
            let stays = firing.calm < self.clear_epochs;
            let state = if stays { AlertState::Firing } else { AlertState::Cleared };
            standings.push(Standing {
                subject: subject.clone(),
                state,
                since: firing.since,
                reading,
            });
            stays
        });

        let earlier = std::mem::take(&mut self.pending);
        self.crowded_out = 0;
        for (subject, reading) in over {
            let (since, epochs) = earlier.get(&subject).map_or((start, 1), |&(t, n)| (t, n + 1));
            if epochs >= self.epochs && self.firing.len() < MOST_FIRING {
                self.firing.insert(subject.clone(), Firing { since, calm: 0 });
                let (state, reading) = (AlertState::Fired, Some(reading));
                standings.push(Standing { subject, state, since, reading });
            } else {
                self.crowded_out += usize::from(epochs >= self.epochs);
                self.pending.insert(subject, (since, epochs));
            }
        }
        standings
    }
}
