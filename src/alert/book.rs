//! A set of alerts that a reload can replace.

use std::sync::mpsc::{self, Receiver, Sender};

use crate::report::{Alert, AlertState};

/// An alert that can take over from one of the same name.
pub trait Heir {
    fn name(&self) -> &str;

    /// Goes on where `old` was, if that watched the same thing. Returns whether it did.
    fn succeed(&mut self, old: Self) -> bool;
}

pub struct Book<R> {
    pub rules: Vec<R>,
    /// What fired in the last epoch.
    firing: Vec<Alert>,
    reloaded: Receiver<Vec<R>>,
}

impl<R: Heir> Book<R> {
    /// With the way to send it other rules.
    pub fn new(rules: Vec<R>) -> (Self, Sender<Vec<R>>) {
        let (sender, reloaded) = mpsc::channel();
        (Self { rules, firing: Vec::new(), reloaded }, sender)
    }

    /// Takes up the rules that were sent. An alert that keeps its name and its subject goes on where
    /// it was. The others are returned as cleared.
    pub fn take_reloads(&mut self) -> Vec<Alert> {
        let mut cleared = Vec::new();
        while let Ok(rules) = self.reloaded.try_recv() {
            for old in std::mem::replace(&mut self.rules, rules) {
                let name = old.name().to_owned();
                if !self
                    .rules
                    .iter_mut()
                    .find(|new| new.name() == name)
                    .is_some_and(|new| new.succeed(old))
                {
                    cleared.extend(
                        self.firing
                            .extract_if(.., |it| it.name == name)
                            .map(|it| it.unread(AlertState::Cleared)),
                    );
                }
            }
        }
        cleared
    }

    /// Hears of an epoch's `alerts`.
    pub fn remember(&mut self, alerts: &[Alert]) {
        self.firing = alerts.iter().filter(|it| it.state != AlertState::Cleared).cloned().collect();
    }
}
