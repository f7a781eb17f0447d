//! Alerts. Those on meters are judged on the control core, and those on the sample where that is kept.

mod baseline;
mod book;
mod prefixes;
mod rule;
mod sampled;
mod spec;
mod streaks;

#[cfg(test)]
mod tests;

pub use sampled::{SampleAlerts, Verdict};

use std::sync::mpsc::Sender;
use std::time::Duration;

use crate::error::{Error, Result};
use crate::query::Names;
use crate::report::info::Probe;
use crate::report::{Report, Time};
use crate::text::human::printable;
use book::{Book, Heir};
use rule::Rule;
use sampled::SampledRule;
use spec::{AlertSpec, Condition};

#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Alerts")]
pub struct AlertArgs {
    /// FIELD=VALUE,..., such as by=dst,above=100Mbps,epochs=3 for the rate to any host, or jump=3x
    /// for the number of flows; repeat the flag for more alerts
    #[arg(long, value_name = "SPEC")]
    alert: Vec<AlertSpec>,
}

impl AlertArgs {
    /// Whether any alert watches the sample.
    pub fn needs_sample(&self) -> bool {
        self.alert.iter().any(|spec| spec.groups.is_some())
    }

    /// Checks them against a `probe` with these `names`.
    fn rules(&self, probe: &Probe, names: &Names) -> Result<(Vec<Rule>, Vec<SampledRule>)> {
        let (mut of_meters, mut of_sample, mut taken) = (Vec::new(), Vec::new(), Vec::new());
        for (number, spec) in (1..).zip(&self.alert) {
            let name = spec.name.clone().unwrap_or_else(|| format!("alert-{number}"));
            let wrong = |cause: &str| Error::Usage(format!("alert {name:?}: {cause}"));
            if taken.contains(&name) {
                return Err(wrong("two alerts have this name; give one another name="));
            }
            taken.push(name.clone());
            if probe.epoch.is_none()
                && (spec.epochs > 1 || matches!(spec.condition, Condition::Jump(_)))
            {
                tracing::warn!("alert {name:?} cannot fire in a single epoch; add --epoch 1s");
            }
            let (Some(groups), Condition::Rate { limit, unit }) = (&spec.groups, spec.condition)
            else {
                of_meters.push(
                    Rule::new(name.clone(), spec, &probe.meters).map_err(|cause| wrong(&cause))?,
                );
                continue;
            };
            if probe.epoch.is_none() && spec.epochs == 1 {
                tracing::warn!(
                    "alert {name:?} sees only the mean rate of the whole capture; add --epoch 1s"
                );
            }
            let bound = groups.filter.bind(names, &probe.inputs).map_err(|refusal| refusal.error);
            match bound.and_then(|_| groups.key.iter().try_for_each(|key| key.check(names))) {
                Ok(()) => of_sample.push(SampledRule::new(name, spec, groups, (limit, unit))),
                Err(cause) if groups.is_optional => {
                    tracing::warn!(
                        "alert {name:?} is left out: {}",
                        printable(cause.lines().next().unwrap_or_default())
                    );
                }
                Err(cause) => return Err(wrong(&cause)),
            }
        }
        Ok((of_meters, of_sample))
    }

    /// The alerts of a `probe` with these `names`, and the way to replace them.
    pub fn open(&self, probe: &Probe, names: &Names) -> Result<(Alerts, SampleAlerts, Reloader)> {
        let (rules, sampled) = self.rules(probe, names)?;
        let ((book, of_meters), (sampled, of_sample)) = (Book::new(rules), Book::new(sampled));
        let reloader = Reloader { probe: probe.clone(), of_meters, of_sample };
        Ok((Alerts { book, epoch: probe.epoch, last_end: None }, SampleAlerts(sampled), reloader))
    }
}

/// Gives a probe other alerts, from any thread.
#[derive(Clone)]
pub struct Reloader {
    probe: Probe,
    of_meters: Sender<Vec<Rule>>,
    of_sample: Sender<Vec<SampledRule>>,
}

impl Reloader {
    /// Checks the alerts in `args`. If they are sound, they take over with the next epoch's end.
    pub fn reload(&self, args: &AlertArgs, names: &Names) -> Result<()> {
        let (of_meters, of_sample) = args.rules(&self.probe, names)?;
        self.of_meters.send(of_meters).ok();
        self.of_sample.send(of_sample).ok();
        Ok(())
    }
}

/// All alerts on meters.
pub struct Alerts {
    book: Book<Rule>,
    epoch: Option<Duration>,
    last_end: Option<Time>,
}

impl Alerts {
    /// Their names.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.book.rules.iter().map(Heir::name)
    }

    /// Fills in the alerts of the next report.
    pub fn judge(&mut self, report: &mut Report) {
        report.alerts.extend(self.book.take_reloads());
        // `read` makes no reports of epochs without traffic.
        let last_end = self.last_end.replace(report.end).unwrap_or(report.start);
        let gap = report.start.unix_nanos().saturating_sub(last_end.unix_nanos()).max(0) as u64;
        let idle = self.epoch.map_or(0, |epoch| gap / epoch.as_nanos() as u64);
        for rule in &mut self.book.rules {
            if idle > 0 {
                rule.pass_idle(idle);
            }
            rule.judge(report, self.epoch.unwrap_or_default().as_secs_f64());
        }
        self.book.remember(&report.alerts);
    }
}
