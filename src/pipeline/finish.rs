//! What is done to every meter's report, whatever its algorithm.

use std::cmp::Reverse;

use crate::report::MeterReport;

/// Puts the flows in order, and allows for `lost` frames, any of which may belong to any flow.
pub fn finish(report: &mut MeterReport, lost: u64, longest: u32) {
    let unit = report.unit.unwrap_or_default();
    let flows = report.flows.as_deref_mut().unwrap_or_default();
    flows.sort_unstable_by_key(|flow| (Reverse(flow.amount(unit)), flow.id));
    if lost == 0 {
        return;
    }
    let missing = lost.saturating_mul(unit.pick(longest.into(), 1));
    for flow in flows {
        (flow.upper, flow.exact) = (flow.upper.saturating_add(missing), false);
    }
    // No threshold means that all flows are listed, but HaTCh's list promises nothing at all.
    if report.flows.is_some() && report.algorithm != "hatch" {
        report.threshold = Some(report.threshold.unwrap_or(1).saturating_add(missing));
    }
    if let Some(active) = &mut report.active_flows {
        active.upper = active.upper.saturating_add(lost);
    }
}
