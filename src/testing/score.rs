//! A meter's listed flows against the true ones.

use std::collections::HashMap;

use crate::report::{Flow, FlowId, MeterReport, Unit};

/// Tallies over any number of epochs.
#[derive(Debug, Default)]
pub struct Score {
    /// The flows at or above the reported threshold, and those of them that are listed.
    pub large: u64,
    pub found: u64,
    /// The listed flows that are not exact, and those of them whose interval holds.
    pub estimated: u64,
    pub covered: u64,
    /// The same in the unit that the meter does not count, for flows that have an interval in it.
    pub other_estimated: u64,
    pub other_covered: u64,
    /// The estimates in that unit that are off by a factor of two or more.
    pub other_far_off: u64,
    /// The listed flows under 0.8 of the threshold.
    pub phantoms: u64,
    /// The relative error of each found flow.
    errors: Vec<f64>,
    /// Each interval's width, over the square root of the flow's size times the threshold.
    pub widths: Vec<f64>,
}

impl Score {
    /// Adds an epoch, and asserts what must never fail.
    pub fn add(&mut self, meter: &MeterReport, truth: &[Flow]) {
        let (unit, threshold) = (meter.unit.unwrap(), meter.threshold.unwrap());
        let truth: HashMap<FlowId, &Flow> = truth.iter().map(|flow| (flow.id, flow)).collect();
        self.large += truth.values().filter(|flow| flow.amount(unit) >= threshold).count() as u64;
        assert!(meter.flows().is_sorted_by_key(|flow| std::cmp::Reverse(flow.amount(unit))));
        for flow in meter.flows() {
            let (estimate, real) = (flow.amount(unit), truth.get(&flow.id));
            let size = real.map_or(0, |real| real.amount(unit));
            assert!(flow.lower <= estimate && estimate <= flow.upper, "{flow:?}");
            self.add_other(flow, unit.other(), real.map_or(0, |real| real.amount(unit.other())));
            if flow.exact {
                let real = real.unwrap_or_else(|| panic!("{flow:?} never came"));
                let stated = (flow.bytes.or(real.bytes), flow.packets.or(real.packets));
                assert_eq!((estimate, stated), (size, (real.bytes, real.packets)));
                assert_eq!(flow.lower, flow.upper);
            } else {
                self.estimated += 1;
                self.covered += u64::from((flow.lower..=flow.upper).contains(&size));
                self.widths.push(
                    (flow.upper - flow.lower) as f64 / (size as f64 * threshold as f64).sqrt(),
                );
            }
            self.phantoms += u64::from((size as f64) < 0.8 * threshold as f64);
            if size >= threshold {
                self.found += 1;
                self.errors.push(estimate as f64 / size as f64 - 1.0);
            }
        }
    }

    fn add_other(&mut self, flow: &Flow, unit: Unit, size: u64) {
        let Some(estimate) = unit.pick(flow.bytes, flow.packets) else { return };
        self.other_far_off += u64::from(estimate >= 2 * size || size >= 2 * estimate);
        let Some((lower, upper)) = flow.bounds(unit) else { return };
        assert!(lower <= estimate && estimate <= upper, "{flow:?}");
        if flow.exact {
            assert_eq!((lower, upper), (size, size));
        } else {
            self.other_estimated += 1;
            self.other_covered += u64::from((lower..=upper).contains(&size));
        }
    }

    pub fn rms_error(&self) -> f64 {
        (self.errors.iter().map(|error| error * error).sum::<f64>() / self.found as f64).sqrt()
    }

    /// Asserts that at least 95% of the intervals in each unit hold, but for three standard errors.
    #[track_caller]
    pub fn assert_covers(&self) {
        let own = ("meter's", self.covered, self.estimated as f64);
        for (unit, held, count) in [own, ("other", self.other_covered, self.other_estimated as f64)]
        {
            let least = 0.95 * count - 3.0 * (0.95 * 0.05 * count).sqrt();
            assert!(held as f64 >= least, "{held} of {count} intervals in the {unit} unit hold");
        }
    }

    /// Asserts the promise: recall, error and coverage.
    #[track_caller]
    pub fn assert_promise(&self, error: f64) {
        assert!(self.large > 0);
        assert!(self.found as f64 >= 0.995 * self.large as f64, "{} of {}", self.found, self.large);
        assert!(self.rms_error() <= error, "RMS error {}", self.rms_error());
        self.assert_covers();
    }
}
