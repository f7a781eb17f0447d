//! What alerts and exports must know of the meters, before the first report and beyond what one says.

use crate::report::{MeterReport, Totals, Unit};
use crate::text::unknown;

/// A probe, as far as alerts and exports care.
#[derive(Debug, Clone, Default)]
pub struct Probe {
    /// As in its reports.
    pub name: String,
    /// As in its reports.
    pub run: String,
    /// The planned length of an epoch, if there is one.
    pub epoch: Option<std::time::Duration>,
    /// The names of its ports.
    pub inputs: Vec<String>,
    /// Its meters.
    pub meters: Vec<MeterInfo>,
}

/// A meter, as far as an export cares.
#[derive(Debug, Clone)]
pub struct MeterInfo {
    /// Its name in reports.
    pub name: String,
    /// The algorithm's name.
    pub algorithm: &'static str,
    /// The unit of the flows that it lists; `None` if it lists none.
    pub unit: Option<Unit>,
    /// Whether its flows are networks.
    pub is_masked: bool,
}

impl MeterInfo {
    /// Whether its reports have `active_flows`.
    pub fn counts_flows(&self) -> bool {
        matches!(self.algorithm, "hll" | "exact" | "anls" | "hatch" | "sred")
    }
}

/// The place of the meter with this `name`, which must suit, or else of the first that suits.
/// `need` says what a meter must do for that, and how to get one that does.
pub fn choose(
    meters: &[MeterInfo],
    name: Option<&str>,
    suits: impl Fn(&MeterInfo) -> bool,
    need: &str,
) -> Result<usize, String> {
    let Some(name) = name else {
        return meters
            .iter()
            .position(suits)
            .ok_or_else(|| format!("it needs a meter that {need}"));
    };
    let names: Vec<&str> = meters.iter().map(|meter| meter.name.as_str()).collect();
    match names.iter().position(|known| *known == name) {
        Some(index) if suits(&meters[index]) => Ok(index),
        Some(_) => Err(format!("meter {name:?} does not suit; it needs one that {need}")),
        None => Err(unknown("meter", name, &names)),
    }
}

/// The most that a flow which `meter` does not list can have had, in the meter's unit.
pub fn unlisted_upper(meter: &MeterReport, totals: &Totals) -> u64 {
    let lists_all = matches!(meter.algorithm.as_str(), "exact" | "anls");
    let whole = totals.amount(meter.unit.unwrap_or_default());
    meter.threshold.unwrap_or(if lists_all { 0 } else { whole })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::meter::Shape;
    use crate::testing::{replay, settings, traffic};

    #[test]
    fn what_is_assumed_of_each_algorithm_is_what_its_reports_show() {
        let all = "s3 sample-hold multistage exact anls rate hatch sred hll";
        let all: Vec<&str> = all.split(' ').collect();
        let offline = Shape::offline(1, 1);
        let report = replay(&all, &offline, traffic("--packets 20k --flows 300", 1)).remove(0);
        for (spec, meter) in settings(&all).meters.iter().zip(&report.meters) {
            let info = MeterInfo {
                name: String::new(),
                algorithm: spec.kind,
                unit: spec.unit,
                is_masked: false,
            };
            assert_eq!(info.counts_flows(), meter.active_flows.is_some(), "{}", spec.kind);
            assert_eq!(info.unit.is_some(), meter.flows.is_some(), "{}", spec.kind);
            let Some(unit) = meter.unit else { continue };
            let is_listed = |id| meter.flows().iter().any(|flow| flow.id == id);
            let unlisted = report.meters[3].flows().iter().filter(|flow| !is_listed(flow.id));
            let (largest, bound) = (
                unlisted.map(|flow| flow.amount(unit)).max(),
                unlisted_upper(meter, &report.totals),
            );
            assert!(largest <= Some(bound), "{}: {largest:?} > {bound}", spec.kind);
        }
    }
}
