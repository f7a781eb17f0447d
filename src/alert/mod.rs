//! Alerts: judged on the control core, so that each report carries its own.

mod baseline;
mod rule;
mod spec;
mod streaks;

#[cfg(test)]
mod tests;

use std::sync::mpsc::{self, Receiver, Sender};
use std::time::Duration;

use crate::error::{Error, Result};
use crate::report::info::MeterInfo;
use crate::report::{Alert, AlertState, Report, Time};
use rule::Rule;
use spec::AlertSpec;

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Alerts")]
pub struct AlertArgs {
    /// FIELD=VALUE,..., such as above=100Mbps,epochs=3 for a flow's rate or jump=3x for the number
    /// of flows; repeat the flag for more alerts
    #[arg(long, value_name = "SPEC")]
    alert: Vec<AlertSpec>,
}

/// All alerts of a probe.
pub struct Alerts {
    rules: Vec<Rule>,
    epoch: Option<Duration>,
    last_end: Option<Time>,
    /// What fired in the last report.
    firing: Vec<Alert>,
    reloader: Reloader,
    reloaded: Receiver<Vec<Rule>>,
}

/// Gives a probe other alerts, from any thread.
#[derive(Clone)]
pub struct Reloader {
    meters: Vec<MeterInfo>,
    epoch: Option<Duration>,
    rules: Sender<Vec<Rule>>,
}

impl Reloader {
    fn rules(&self, args: &AlertArgs) -> Result<Vec<Rule>> {
        let Self { meters, epoch, .. } = self;
        let mut rules: Vec<Rule> = Vec::new();
        for (number, spec) in (1..).zip(&args.alert) {
            let name = spec.name.clone().unwrap_or_else(|| format!("alert-{number}"));
            let wrong = |cause: &str| Error::Usage(format!("alert {name:?}: {cause}"));
            if rules.iter().any(|rule| rule.name == name) {
                return Err(wrong("two alerts have this name; give one another name="));
            }
            let needs_epochs =
                spec.epochs > 1 || matches!(spec.condition, spec::Condition::Jump(_));
            if epoch.is_none() && needs_epochs {
                tracing::warn!("alert {name:?} cannot fire in a single epoch; add --epoch 1s");
            }
            rules.push(Rule::new(name.clone(), spec, meters).map_err(|cause| wrong(&cause))?);
        }
        Ok(rules)
    }

    /// Checks the alerts in `args`. If they are sound, they take over with the next epoch's end.
    pub fn reload(&self, args: &AlertArgs) -> Result<()> {
        self.rules(args).map(|rules| _ = self.rules.send(rules))
    }
}

impl Alerts {
    /// Checks the alerts in `args` against `meters`. `epoch` is an epoch's planned length.
    pub fn new(args: &AlertArgs, meters: &[MeterInfo], epoch: Option<Duration>) -> Result<Self> {
        let (rules, reloaded) = mpsc::channel();
        let reloader = Reloader { meters: meters.to_vec(), epoch, rules };
        Ok(Self {
            rules: reloader.rules(args)?,
            epoch,
            last_end: None,
            firing: Vec::new(),
            reloader,
            reloaded,
        })
    }

    /// The way to replace them.
    pub fn reloader(&self) -> Reloader {
        self.reloader.clone()
    }

    /// An alert that keeps its name and its subject goes on where it was. Any other clears.
    fn replace(&mut self, rules: Vec<Rule>, report: &mut Report) {
        for old in std::mem::replace(&mut self.rules, rules) {
            let name = old.name.clone();
            if !self
                .rules
                .iter_mut()
                .find(|new| new.name == name)
                .is_some_and(|new| new.succeed(old))
            {
                let cleared = |alert| Alert {
                    state: AlertState::Cleared,
                    estimate: None,
                    lower: None,
                    upper: None,
                    ..alert
                };
                report
                    .alerts
                    .extend(self.firing.extract_if(.., |alert| alert.name == name).map(cleared));
            }
        }
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.rules.iter().map(|rule| rule.name.as_str())
    }

    /// Fills in the alerts of the next report.
    pub fn judge(&mut self, report: &mut Report) {
        while let Ok(rules) = self.reloaded.try_recv() {
            self.replace(rules, report);
        }
        // `read` makes no reports of epochs without traffic.
        let last_end = self.last_end.replace(report.end).unwrap_or(report.start);
        let gap = report.start.unix_nanos().saturating_sub(last_end.unix_nanos()).max(0) as u64;
        let idle = self.epoch.map_or(0, |epoch| gap / epoch.as_nanos() as u64);
        for rule in &mut self.rules {
            if idle > 0 {
                rule.pass_idle(idle);
            }
            rule.judge(report, self.epoch.unwrap_or_default().as_secs_f64());
        }
        self.firing =
            report.alerts.iter().filter(|it| it.state != AlertState::Cleared).cloned().collect();
    }
}
