//! `/metrics`. Names and labels are an interface: add to them, and change none.

mod epoch;
mod status;
mod writer;

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, prometheus_text};
use prometheus_client::registry::Registry;

use super::counters::Counters;
use crate::explain::Verdict;
use crate::incident::IncidentCounts;
use crate::report::status::Status;
use crate::report::{Alert, AlertState, Time};
use writer::{MetricWriter, label};

/// All that one scrape shows.
#[derive(Debug)]
pub struct Scrape {
    pub counters: Counters,
    pub status: Status,
    /// What fails the health check.
    pub problems: Vec<String>,
    /// The flows of each meter that get series.
    pub top: usize,
    /// `None` if incidents are not looked for.
    pub incidents: Option<IncidentCounts>,
}

impl Scrape {
    pub fn into_text(self) -> String {
        let probe = [("probe".into(), self.status.probe.clone().into())];
        let mut registry = Registry::with_prefix_and_labels("flowsieve", probe.into_iter());
        registry.register_collector(Box::new(self));
        let mut text = String::new();
        prometheus_text::encode(&mut text, &registry).expect("a string takes any text");
        text
    }
}

impl Collector for Scrape {
    fn encode(&self, encoder: DescriptorEncoder) -> fmt::Result {
        let writer = &mut MetricWriter(encoder);
        writer.gauge(
            "healthy",
            "1 if the health check passes.",
            self.problems.is_empty().into(),
        )?;
        let help = "Questions, pages and deliveries that a bug ended.";
        writer.counter("internal_errors", help, crate::threads::contained_panics())?;
        write_sums(writer, &self.counters)?;
        write_alerts(writer, &self.counters)?;
        self.incidents.iter().try_for_each(|it| write_incidents(writer, it))?;
        status::write(writer, &self.status)?;
        self.counters
            .latest
            .iter()
            .try_for_each(|latest| epoch::write(writer, &latest.report, self.top))
    }
}

fn write_sums(writer: &mut MetricWriter, counters: &Counters) -> fmt::Result {
    let Counters { totals, loss, .. } = counters;
    writer.counter("epochs", "Epochs reported.", counters.epochs)?;
    writer.counter("warnings", "Warnings in the reports.", counters.warnings)?;
    writer.counter("frames", "Frames received.", totals.frames)?;
    writer.counter("frame_bytes", "Bytes of all frames.", totals.frame_bytes)?;
    writer.counter("packets", "IP packets received.", totals.packets)?;
    writer.counter("bytes", "IP bytes received.", totals.bytes)?;
    writer.counter("non_ip_frames", "Frames that held no IP packet.", totals.non_ip)?;
    writer.counter("malformed_frames", "Frames with a broken IP header.", totals.malformed)?;
    writer.counter("duplicate_frames", "Frames that --dedup left out.", totals.duplicates)?;
    let causes = [
        ("nic_missed", loss.nic_missed),
        ("nic_errors", loss.nic_errors),
        ("no_buffer", loss.no_buffer),
    ];
    let lost = causes.map(|(cause, frames)| (label("cause", cause), frames));
    writer.counters("lost_frames", "Frames lost before they were counted.", lost)?;
    writer.counter("lost_samples", "Packets whose sample found a ring or table full.", loss.samples)
}

fn write_alerts(writer: &mut MetricWriter, counters: &Counters) -> fmt::Result {
    let fired = counters.fired.iter().map(|(name, &times)| (label("alert", name), times));
    writer.counters("alerts_fired", "Times that an alert began to fire.", fired)?;
    let firing = counters.fired.keys().map(|name| {
        let is_firing = |alert: &&Alert| alert.name == *name && alert.state != AlertState::Cleared;
        let alerts = counters.latest.iter().flat_map(|latest| &latest.report.alerts);
        (label("alert", name), alerts.filter(is_firing).count() as f64)
    });
    writer.gauges("alerts_firing", "Flows for which an alert fires, or 1 for a jump.", firing)
}

fn write_incidents(writer: &mut MetricWriter, counts: &IncidentCounts) -> fmt::Result {
    let by_verdict = |counts: [u64; 3]| {
        [Verdict::Attack, Verdict::Unclear]
            .map(|it| (label("verdict", it.word()), counts[it as usize]))
    };
    writer.counters("incidents", "Incidents that got this verdict.", by_verdict(counts.found))?;
    let ongoing = by_verdict(counts.ongoing).map(|(labels, count)| (labels, count as f64));
    writer.gauges("incidents_ongoing", "Incidents that are open.", ongoing)?;
    writer.counter(
        "incidents_forgotten",
        "Incidents that went for --incidents-limit.",
        counts.forgotten,
    )?;
    let detector = counts.detector;
    writer.counter(
        "incidents_left_out",
        "Times that a surge found no room among the open incidents.",
        detector.leads_left_out,
    )?;
    writer.counter(
        "steps_passed_over",
        "Steps in the traffic that the detector had no time for.",
        detector.steps_passed_over,
    )?;
    let help = "The end of the last second that was searched for incidents.";
    detector
        .seen_until
        .iter()
        .try_for_each(|&it| writer.gauge("incidents_seen_until_seconds", help, unix_seconds(it)))
}

fn unix_seconds(time: Time) -> f64 {
    time.unix_nanos() as f64 / 1e9
}
