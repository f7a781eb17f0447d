//! An incident's traffic over time, in a fixed memory.

use std::ops::Range;

use serde::{Deserialize, Serialize};

use crate::query::{Span, Sums};
use crate::report::{Time, Unit};
use crate::sample::SECOND;

/// The steps that are kept while an incident is open. With fewer, its five quiet minutes would
/// coarsen a short one.
const MOST_KEPT: usize = 640;
/// The steps of a report.
const MOST_SHOWN: usize = 180;
/// A chart reaches this part of the incident's length beyond each end, and at least so far.
const MARGIN_PART: i64 = 8;
pub const LEAST_MARGIN: i64 = 15 * SECOND;

/// Estimated rates in equal steps. A step that was not measured has `None`.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[allow(missing_docs, reason = "docs/incidents.md")]
pub struct Chart {
    pub since: Time,
    pub step_seconds: i64,
    pub bytes: Vec<Option<u64>>,
    pub packets: Vec<Option<u64>>,
    pub other_bytes: Vec<Option<u64>>,
    pub other_packets: Vec<Option<u64>>,
}

impl Chart {
    /// The rates of the patterns, and of the victim's other traffic.
    pub fn rates(&self, unit: Unit) -> [&[Option<u64>]; 2] {
        unit.pick([&self.bytes, &self.other_bytes], [&self.packets, &self.other_packets])
    }

    /// The time that it covers.
    pub fn time(&self) -> Range<i64> {
        let (since, steps) = (self.since.unix_nanos(), self.bytes.len() as i64);
        since..since.saturating_add(self.step_seconds.saturating_mul(steps).saturating_mul(SECOND))
    }
}

/// The seconds that were measured, the victim's bytes and packets, and those of the patterns.
type Step = [f32; 5];

/// The sums that a [`Chart`] is made from.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct ChartSums {
    since: i64,
    step: i64,
    steps: Vec<Step>,
}

impl ChartSums {
    pub fn new(since: i64) -> Self {
        Self { since, step: SECOND, steps: Vec::new() }
    }

    /// Adds all that the victim got in a `second`.
    pub fn add_victim(&mut self, second: &Span, sums: &Sums) {
        let [bytes, packets] = [Unit::Bytes, Unit::Packets].map(|unit| sums.estimate(unit));
        self.spread(second, [second.seconds(), bytes, packets, 0.0, 0.0]);
    }

    /// Adds what patterns matched in a `second`.
    pub fn add_matched(&mut self, second: &Span, sums: &Sums) {
        let [bytes, packets] = [Unit::Bytes, Unit::Packets].map(|unit| sums.estimate(unit));
        self.spread(second, [0.0, 0.0, 0.0, bytes, packets]);
    }

    /// A long epoch is shared among its steps. A short one goes to the step of its middle.
    fn spread(&mut self, second: &Span, amounts: [f64; 5]) {
        let (middle, length) = (second.since.midpoint(second.until), second.until - second.since);
        while (second.until - self.since) / self.step.max(1) >= MOST_KEPT as i64 {
            self.coarsen(2);
        }
        let pieces = (length / self.step.max(1)).max(1);
        for piece in 0..pieces {
            let time = if pieces == 1 {
                middle
            } else {
                second.since + length / pieces * piece + self.step / 2
            };
            let Ok(place) = usize::try_from((time - self.since).div_euclid(self.step.max(1)))
            else {
                continue;
            };
            self.steps.resize(self.steps.len().max(place + 1), Step::default());
            let sums = self.steps[place].iter_mut().zip(amounts);
            sums.for_each(|(sum, amount)| *sum += (amount / pieces as f64) as f32);
        }
    }

    fn coarsen(&mut self, factor: usize) {
        let sum = |steps: &[Step]| std::array::from_fn(|at| steps.iter().map(|it| it[at]).sum());
        self.steps = self.steps.chunks(factor).map(sum).collect();
        self.step = self.step.max(1) * factor as i64;
    }

    /// The chart of an incident that took this `time`.
    pub fn chart(&self, time: Range<i64>) -> Chart {
        let (step, margin) =
            (self.step.max(1), LEAST_MARGIN.max((time.end - time.start) / MARGIN_PART));
        let place =
            |time: i64| ((time - self.since) / step).clamp(0, self.steps.len() as i64) as usize;
        let (first, last) = (place(time.start - margin), place(time.end + margin + step - 1));
        let first = (first..last).find(|&it| self.steps[it][0] > 0.0).unwrap_or(last);
        let since = self.since + first as i64 * step;
        let mut shown = Self { since, step, steps: self.steps[first..last].to_vec() };
        shown.coarsen(shown.steps.len().div_ceil(MOST_SHOWN).max(1));
        let rates = |amount: fn(&Step) -> f32| {
            let rate = |it: &Step| (it[0] > 0.0).then(|| (amount(it) / it[0]).round() as u64);
            shown.steps.iter().map(rate).collect()
        };
        Chart {
            since: Time::from_unix_nanos(since),
            step_seconds: shown.step / SECOND,
            bytes: rates(|it| it[3]),
            packets: rates(|it| it[4]),
            other_bytes: rates(|it| it[1] - it[3]),
            other_packets: rates(|it| it[2] - it[4]),
        }
    }
}
