//! Puts the alerts on the sample into reports. A running probe judges them after an epoch's report
//! has left, so they are in the next.

use crate::alert::Verdict;
use crate::report::{Alert, AlertState, Report};

#[derive(Default)]
pub struct LateAlerts {
    firing: Vec<Alert>,
}

impl LateAlerts {
    /// Adds the `verdicts` that have come since the last report, of which there may be none.
    pub fn add_to(&mut self, report: &mut Report, verdicts: impl IntoIterator<Item = Verdict>) {
        let mut changes: Vec<Alert> = Vec::new();
        self.firing = self.firing.drain(..).map(|it| it.unread(AlertState::Firing)).collect();
        for verdict in verdicts {
            changes
                .extend(verdict.alerts.iter().filter(|it| it.state != AlertState::Firing).cloned());
            self.firing =
                verdict.alerts.into_iter().filter(|it| it.state != AlertState::Cleared).collect();
            report.warn(verdict.warnings);
        }
        let is_listed = |it: &&Alert| changes.iter().any(|change| change.is_same(it));
        report.alerts.extend(self.firing.iter().filter(|it| !is_listed(it)).cloned());
        report.alerts.extend(changes);
    }
}
