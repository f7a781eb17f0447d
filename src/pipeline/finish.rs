//! What is done to every meter's report, whatever its algorithm.

use std::cmp::Reverse;

use crate::report::{MeterReport, Unit};

/// Puts the flows in order, gives each the interval of the meter's unit under that unit's name,
/// and allows for `lost` frames, any of which may belong to any flow.
pub fn finish(report: &mut MeterReport, lost: u64, longest: u32) {
    let unit = report.unit.unwrap_or_default();
    let flows = report.flows.as_deref_mut().unwrap_or_default();
    flows.sort_unstable_by_key(|flow| (Reverse(flow.amount(unit)), flow.id));
    let missing = |unit: Unit| lost.saturating_mul(unit.pick(longest.into(), 1));
    for flow in flows {
        flow.upper = flow.upper.saturating_add(missing(unit));
        flow.exact &= lost == 0;
        flow.set_bounds(unit, (flow.lower, flow.upper));
        if let Some((lower, upper)) = flow.bounds(unit.other()) {
            flow.set_bounds(unit.other(), (lower, upper.saturating_add(missing(unit.other()))));
        }
    }
    if lost == 0 {
        return;
    }
    // No threshold means that all flows are listed, but HaTCh's list promises nothing at all.
    if report.flows.is_some() && report.algorithm != "hatch" {
        report.threshold = Some(report.threshold.unwrap_or(1).saturating_add(missing(unit)));
    }
    if let Some(active) = &mut report.active_flows {
        active.upper = active.upper.saturating_add(lost);
    }
}
