//! What the view knows, and what its user chose.

use std::collections::VecDeque;
use std::rc::Rc;

use super::feed::Update;
use super::sample_tab::{Replies, SampleTab};
use crate::explain::Explanation;
use crate::incident::Incident;
use crate::query::Filter;
use crate::report::rows::Row;
use crate::report::status::Status;
use crate::report::{MeterReport, Report, Time, Totals, Unit};
use crate::serve::socket::Request;

/// More epochs than any terminal has columns.
const CHART_EPOCHS: usize = 1000;

/// The latest news of the probe. A pause shows a copy of it.
#[derive(Clone, Default)]
pub struct ProbeState {
    pub report: Option<Rc<Report>>,
    pub status: Status,
    /// The totals, seconds and ends of the latest epochs, oldest first.
    pub traffic: VecDeque<(Totals, f64, Time)>,
    pub replies: Option<Replies>,
    pub explanation: Option<Result<Explanation, String>>,
    pub incidents: Option<Result<Vec<Incident>, String>>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Order {
    /// By the estimate in the meter's unit.
    #[default]
    Rate,
    /// By the estimate in the other unit.
    OtherUnit,
    /// By the width of the interval, relative to the estimate.
    Interval,
    Flow,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Page {
    #[default]
    Flows,
    /// All alerts, warnings, cores, ports and exports.
    Details,
    /// The latest surge.
    Explanation,
    Incidents,
    Help,
}

#[derive(Default)]
pub struct Model {
    pub live: ProbeState,
    pub paused: Option<ProbeState>,
    /// Why the probe's state is out of date, if it is.
    pub trouble: Option<String>,
    /// The chosen meter's name, which outlasts a restart with other meters.
    pub meter: Option<String>,
    /// Whether a meter's tab is chosen, though the probe has a sample.
    pub prefers_meters: bool,
    pub sample_tab: SampleTab,
    pub order: Order,
    pub is_reversed: bool,
    /// The filter of the meters' tabs, which applies while it is typed.
    pub filter: String,
    pub is_typing: bool,
    /// The sample's filter while it is typed.
    pub draft: String,
    /// What is wrong with the filter that was just entered.
    pub mistake: Option<String>,
    pub page: Page,
    /// The flows or lines above the first one shown, and how many the last drawing showed.
    pub scroll: usize,
    pub shown: usize,
    pub has_quit: bool,
}

impl Model {
    /// Starts on the tab of `meter`. With none it starts on the sample's, unless only a meter's
    /// flows can take the `filter`.
    pub fn new(meter: Option<String>, filter: Option<&str>) -> Result<Self, String> {
        let (mut model, filter) = (Self { meter, ..Self::default() }, filter.unwrap_or_default());
        model.prefers_meters = model.meter.is_some() || model.sample_tab.refilter(filter).is_err();
        match Filter::for_flows(filter) {
            Ok(_) => model.filter = filter.to_owned(),
            Err(mistake) if model.prefers_meters => return Err(mistake),
            Err(_) => {}
        }
        Ok(model)
    }

    pub fn take(&mut self, updates: Update) {
        let live = &mut self.live;
        match updates {
            Update::Trouble(trouble) => self.trouble = Some(trouble),
            Update::Explanation(explanation) => {
                self.paused
                    .iter_mut()
                    .for_each(|probe| _ = probe.explanation.get_or_insert(explanation.clone()));
                live.explanation = Some(explanation);
            }
            Update::Incidents(incidents) => live.incidents = Some(incidents),
            Update::Replies(replies) => {
                // A pause holds the time, but not a view that its user has changed.
                let stale = self
                    .paused
                    .as_mut()
                    .filter(|it| it.replies.as_ref().is_none_or(|old| old.asked != replies.asked));
                stale.into_iter().for_each(|probe| probe.replies = Some(replies.clone()));
                live.replies = Some(replies);
            }
            Update::Status(status) => {
                live.replies.take_if(|_| live.status.run != status.run);
                // The last run's flows must not pass for live ones while the first epoch lasts.
                live.report.take_if(|report| report.run != status.run);
                (live.status, self.trouble) = (status, None);
            }
            Update::Report(report) => {
                let is_known =
                    |last: &Rc<Report>| last.run == report.run && last.epoch >= report.epoch;
                if !live.report.as_ref().is_some_and(is_known) {
                    live.traffic.push_back((report.totals, report.measured_seconds(), report.end));
                    live.traffic.drain(..live.traffic.len().saturating_sub(CHART_EPOCHS));
                    live.report = Some(report.into());
                }
            }
        }
    }

    pub fn probe(&self) -> &ProbeState {
        self.paused.as_ref().unwrap_or(&self.live)
    }

    /// Whether the sample's tab is shown.
    pub fn shows_sample(&self) -> bool {
        !self.prefers_meters && self.probe().status.sample.is_some()
    }

    /// What the probe must be asked for the screen.
    pub fn requests(&self) -> Vec<Request> {
        if self.page == Page::Explanation {
            return vec![Request::Explain(Default::default())];
        }
        let questions = if self.shows_sample() { self.sample_tab.questions() } else { Vec::new() };
        questions.into_iter().map(Request::Query).collect()
    }

    /// The answers to the sample tab's present questions, once they have come.
    pub fn replies(&self) -> Option<&Replies> {
        self.probe().replies.as_ref().filter(|it| it.asked == self.sample_tab.questions())
    }

    pub fn meters(&self) -> &[MeterReport] {
        self.probe().report.as_ref().map_or(&[], |report| &report.meters)
    }

    /// The place of the chosen meter; the first if there is none of that name.
    pub fn meter_index(&self) -> usize {
        self.meters().iter().position(|meter| Some(&meter.name) == self.meter.as_ref()).unwrap_or(0)
    }

    pub fn meter(&self) -> Option<&MeterReport> {
        self.meters().get(self.meter_index())
    }

    pub fn unit(&self) -> Unit {
        let of_meter = self.meter().and_then(|meter| meter.unit);
        (if self.shows_sample() { self.sample_tab.unit } else { of_meter }).unwrap_or_default()
    }

    /// The chosen meter's flows that pass the filter, in the chosen order.
    pub fn flows(&self) -> Vec<Row> {
        let (unit, filter) = (self.unit(), Filter::for_flows(&self.filter));
        let counts_are_off = self.probe().report.as_ref().is_some_and(|it| it.counts_are_off());
        let listed = self.meter().into_iter().flat_map(MeterReport::flows);
        // A filter that is half typed lets all flows pass.
        let passing = listed.filter(|flow| filter.iter().all(|it| it.passes_flow(&flow.id)));
        let mut rows =
            Vec::from_iter(passing.map(|it| Row::of_flow(it, unit).doubted(counts_are_off)));
        match self.order {
            // As reports have them.
            Order::Rate => {}
            Order::OtherUnit => rows.sort_by_key(|row| std::cmp::Reverse(row.amount(unit.other()))),
            Order::Interval => rows.sort_by(|a, b| margin(b, unit).total_cmp(&margin(a, unit))),
            Order::Flow => rows.sort_by_key(|row| row.group.flow),
        }
        if self.is_reversed {
            rows.reverse();
        }
        rows
    }
}

/// The distance from the estimate to the farther end of its interval, as a share of the estimate.
fn margin(row: &Row, unit: Unit) -> f64 {
    let (estimate, (lower, upper)) =
        (row.amount(unit), row.figure(unit).bounds.unwrap_or_default());
    estimate.abs_diff(lower).max(estimate.abs_diff(upper)) as f64 / estimate.max(1) as f64
}

/// An amount per second, or 0 in an epoch that has no length.
pub fn per_second(amount: u64, seconds: f64) -> f64 {
    if seconds > 0.0 { amount as f64 / seconds } else { 0.0 }
}
