//! Every meter's intervals against an exact count, on every model of traffic, with 1 and 8 queues.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use clap::ValueEnum;
use statrs::distribution::{Binomial, DiscreteCDF};

use crate::meter::{CONFIDENCE, Shape};
use crate::report::{Flow, FlowId, MeterReport, Report, Unit};
use crate::source::traffic::Model;
use crate::testing::{replay, traffic};

/// The first is the yardstick.
const METERS: [&str; 12] = [
    "exact",
    "s3",
    "s3,name=s3-packets,unit=packets",
    "s3,name=s3-fixed,threshold=490kB",
    "sample-hold",
    "multistage",
    "anls,threshold=0.1%",
    "rate",
    "rate,name=two-run,rule=two-run",
    "sred",
    "hatch",
    "hll",
];
const PACKETS: &str = "300k";
/// The queues, the key and the epoch of each run on some traffic. Under `dst` a flow spans queues.
const RUNS: [(usize, &str, Option<Duration>); 6] = [
    (1, "five-tuple", None),
    (1, "five-tuple", SHORT),
    (1, "dst", None),
    (8, "five-tuple", None),
    (8, "five-tuple", SHORT),
    (8, "dst", None),
];
const SHORT: Option<Duration> = Some(Duration::from_millis(150));
const SEEDS: usize = 2;
/// A figure fails if sound intervals would miss so often only this rarely. There are some hundreds.
const CHANCE: f64 = 1e-4;

/// The flags of `gen` with which a model is tried.
fn variants(model: Model) -> &'static [&'static str] {
    match model {
        Model::Zipf => &["--size imix", "--size imix --train 8 --lifetime 100ms --ipv6 30%"],
        Model::Pareto => &["--size imix --train 10 --lifetime 20ms"],
        // Just under a threshold of 0.1%, and far over it.
        Model::Uniform => &["--flows 1120 --size imix", "--flows 50 --train 25 --lifetime 100ms"],
        Model::Flood => &["--train 4"],
        Model::Link => &["--flows 20k", "--flows 2k --flood 30% --ipv6 30%"],
        Model::Rounds => &[
            "--flows 4000 --train 25",
            "--flows 900 --train 100",
            "--flows 85 --train 25",
            // Each has 0.89 of the fixed threshold, so it is listed only if it reads too high.
            "--flows 1024 --size 1500",
        ],
    }
}

/// For each meter and figure: the intervals that held, and all of them.
#[derive(Default)]
struct Tallies(BTreeMap<String, (u64, u64)>);

impl Tallies {
    /// Counts each interval for its `case`, and for all cases together: one alone has too few
    /// counts of flows to show a small fault.
    fn add(&mut self, report: &Report, case: &str) {
        let (exact, meters) = report.meters.split_first().unwrap();
        let truth = exact.flows().iter().map(|flow| (flow.id, flow)).collect();
        for meter in meters {
            for (figure, has_held) in verdicts(meter, &truth) {
                let name = format!("{}, {figure}", meter.name);
                for name in [format!("{name}, {case}"), name] {
                    let (held, all) = self.0.entry(name).or_default();
                    (*held, *all) = (*held + u64::from(has_held), *all + 1);
                }
            }
        }
    }

    fn failures(&self) -> impl Iterator<Item = String> {
        let is_chance = |held, all| Binomial::new(CONFIDENCE, all).unwrap().cdf(held) >= CHANCE;
        let failed = self.0.iter().filter(move |&(_, &(held, all))| !is_chance(held, all));
        failed.map(|(name, (held, all))| format!("{name}: {held} of {all} hold"))
    }
}

/// Whether each interval of `meter` holds, by the figure that it is for.
fn verdicts(meter: &MeterReport, truth: &HashMap<FlowId, &Flow>) -> Vec<(&'static str, bool)> {
    let mut verdicts = Vec::new();
    for flow in meter.flows() {
        let size = |unit| truth.get(&flow.id).map_or(0, |real| real.amount(unit));
        assert_eq!(flow.bounds(meter.unit.unwrap()), Some((flow.lower, flow.upper)));
        for (figure, unit) in [("bytes", Unit::Bytes), ("packets", Unit::Packets)] {
            let holds = |(lower, upper)| (figure, (lower..=upper).contains(&size(unit)));
            verdicts.extend(flow.bounds(unit).map(holds));
        }
    }
    if let Some(count) = meter.active_flows {
        let sizes = || truth.values().map(|flow| flow.amount(Unit::Packets) as f64);
        let competing = sizes().sum::<f64>().powi(2) / sizes().map(|n| n * n).sum::<f64>();
        let flows = if meter.algorithm == "sred" { competing.round() } else { truth.len() as f64 };
        assert!(count.lower <= count.estimate && count.estimate <= count.upper, "{count:?}");
        verdicts.push(("active_flows", (count.lower..=count.upper).contains(&(flows as u64))));
    }
    verdicts
}

#[test]
fn the_intervals_of_every_meter_hold_on_every_model_with_1_and_8_queues() {
    let (mut tallies, mut seed) = (Tallies::default(), 0);
    for &model in Model::value_variants() {
        for variant in variants(model) {
            let flags = format!("--model {model:?} {variant} --packets {PACKETS}");
            for (queues, key, epoch) in RUNS.repeat(SEEDS) {
                seed += 1;
                let meters = METERS.map(|meter| format!("{meter},key={key}"));
                let shape = Shape { epoch, ..Shape::offline(queues, !seed) };
                for report in
                    replay(&meters.each_ref().map(String::as_str), &shape, traffic(&flags, seed))
                {
                    tallies.add(&report, &format!("{queues} queues, {flags}"));
                }
            }
        }
    }
    let failures: Vec<String> = tallies.failures().collect();
    assert!(failures.is_empty(), "{failures:#?}");
    for meter in ["s3", "sample-hold", "multistage", "anls"].map(|name| format!("{name}, bytes")) {
        assert!(tallies.0[&meter].1 > 1000, "{meter}");
    }
    for meter in ["s3-packets", "rate", "two-run", "hatch"].map(|name| format!("{name}, packets")) {
        assert!(tallies.0[&meter].1 > 1000, "{meter}");
    }
}
