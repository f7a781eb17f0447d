//! `anls` against its paper's theorems and Table I, and against exact counts.

use rand::RngExt;
use rand_distr::Pareto;

use super::register;
use crate::meter::tests::trials::*;
use crate::meter::{MeterSpec, Shape};
use crate::report::{ClosedBy, Flow, Report, Unit};
use crate::testing::{replay, traffic};

fn errors(flows: &[Flow], unit: Unit, sizes: &[u64]) -> Sample {
    assert_eq!(flows.len(), sizes.len());
    Sample::of(flows.iter().map(|f| f.amount(unit) as f64 / sizes[number(f)] as f64 - 1.0))
}

/// The packets of `flows` flows, which take turns.
fn in_turn(flows: u32, packets_each: u32) -> impl Iterator<Item = Packet> {
    (0..flows * packets_each).map(move |packet| (packet % flows, 46))
}

#[test]
fn estimates_are_unbiased_and_vary_as_theorem_3_says() {
    for (growth, size, flows) in [(0.0018, 300, 8000), (0.0018, 20_000, 512), (0.2, 50, 20_000)] {
        let report =
            measure(&format!("anls,unit=packets,growth={growth}"), 1, in_turn(flows, size));
        let errors = errors(report.flows(), Unit::Packets, &vec![size.into(); flows as usize]);
        errors.assert_mean(0.0);
        errors.assert_rms(((1.0 - 1.0 / f64::from(size)) * growth / 2.0).sqrt(), 0.0);
        assert!(flows < 8000 || growth > 0.1 || errors.mean().abs() < 0.0015);
    }
}

#[test]
fn table_1_comes_out_on_pareto_flows() {
    let sizes = Shape::offline(1, 1).random().sample_iter(Pareto::new(4.0, 1.053).unwrap());
    let sizes: Vec<u64> = sizes.take(30_000).map(|size: f64| size.min(1e5) as u64).collect();
    let packets = shuffled(&sizes, 46, 1);
    let growths = [0.4, 0.1682, 0.0707, 0.0297, 0.0125, 0.0053, 0.0022f64];
    // The paper prints .42 .27 .18 .11 .07 .05 .03; these are a simulation's, with a digit more.
    for (u, figure) in growths.into_iter().zip([0.414, 0.270, 0.174, 0.113, 0.073, 0.048, 0.031]) {
        let report = measure(&format!("anls,unit=packets,growth={u}"), 1, packets.clone());
        // The paper's estimates are fractions. The report's whole number still tells the counter.
        let error = |flow: &Flow| {
            let counter = ((flow.packets.unwrap() as f64 * u).ln_1p() / u.ln_1p()).round();
            ((1.0 + u).powf(counter) - 1.0) / u / sizes[number(flow)] as f64 - 1.0
        };
        Sample::of(report.flows().iter().map(error)).assert_rms(figure, 0.0005);
    }
}

#[test]
fn bytes_are_unbiased_and_within_the_error_for_any_packet_size() {
    for (length, size, flows) in [(46, 3, 20_000), (46, 3000, 1000), (1500, 200, 4000)] {
        let report = measure("anls", 1, in_turn(flows, size).map(|(flow, _)| (flow, length)));
        let truth = u64::from(length * size);
        let errors = errors(report.flows(), Unit::Bytes, &vec![truth; flows as usize]);
        // Reports hold whole numbers.
        assert_near(errors.mean(), 0.0, 0.003f64.max(0.5 / truth as f64));
        assert!(errors.rms() < 0.03, "{}", errors.rms());
        Sample::of(report.flows().iter().map(|f| covers(f, truth))).assert_share_reaches(0.95);
    }
}

#[test]
fn a_flow_on_several_queues_is_the_sum_of_their_estimates() {
    for size in [8, 40, 2000] {
        let packets = (0..1000 * size).map(|n| (n % 1000 + ((n / 1000 % 64) << 16), 46));
        let report = measure_on("anls,key=dst,unit=packets", 8, 1, 1, packets);
        let flows = report.meters[0].flows();
        let errors = errors(flows, Unit::Packets, &[size.into(); 1000]);
        assert_near(errors.mean(), 0.0, 0.002f64.max(0.2 / f64::from(size)));
        Sample::of(flows.iter().map(|f| covers(f, size.into()))).assert_share_reaches(0.95);
    }
}

#[test]
fn the_size_distribution_covers_the_flows_that_the_threshold_leaves_out() {
    let classes = [(1, 5000), (3, 2000), (90, 300), (6000, 10)];
    let sizes: Vec<u64> = classes.iter().flat_map(|&(size, flows)| vec![size; flows]).collect();
    let report = measure("anls,unit=packets,threshold=1000", 1, shuffled(&sizes, 46, 1));
    assert_eq!((report.flows().len(), report.active_flows.unwrap().estimate), (10, 7310));
    let found = report.sizes.unwrap();
    assert_eq!(found.len(), classes.len());
    for (class, (size, flows)) in found.iter().zip(classes) {
        assert!((class.from..=class.to).contains(&size) && class.to == 2 * class.from - 1);
        assert_eq!(class.flows, flows as u64);
        assert_near(class.amount as f64 / (size * class.flows) as f64, 1.0, 0.04);
    }
}

#[test]
fn a_flow_that_may_have_reached_the_threshold_is_listed() {
    let report = measure("anls,unit=packets,threshold=500", 1, in_turn(2000, 500));
    assert!(report.flows().len() >= 1930, "{}", report.flows().len());
}

fn assert_nothing_lost(reports: &[Report], packets: u64) {
    let (last, early) = reports.split_last().unwrap();
    assert!(!early.is_empty() && early.iter().all(|report| report.closed_by == ClosedBy::Full));
    assert_eq!(last.closed_by, ClosedBy::End);
    assert!(reports.iter().all(|report| report.loss.samples == 0));
    assert_eq!(reports.iter().map(|report| report.totals.packets).sum::<u64>(), packets);
}

#[test]
fn a_full_region_ends_the_epoch_and_loses_nothing() {
    for (rx, flags) in [(1, ""), (1, "--ipv6 100%"), (3, "--ipv6 30% --vlan 7")] {
        let flood = traffic(&format!("--model flood --packets 20k {flags}"), 1);
        let meter = "anls,key=five-tuple+vlan,unit=packets,flows=1000";
        let reports = replay(&[meter], &Shape::offline(rx, 1), flood);
        assert_nothing_lost(&reports, 20_000);
        for report in reports {
            assert_eq!(report.meters[0].flows().len() as u64, report.totals.packets);
        }
    }
}

#[test]
fn a_full_counter_ends_the_epoch_and_loses_nothing() {
    for (meter, unit) in [("unit=packets,error=0.3%", Unit::Packets), ("error=0.9%", Unit::Bytes)] {
        let one_flow = Script::new(std::iter::repeat_n((0, 1500), 300_000));
        let reports = replay(&[&format!("anls,{meter}")], &Shape::offline(1, 1), one_flow);
        assert_nothing_lost(&reports, 300_000);
        let counted: u64 = reports.iter().map(|r| r.meters[0].flows()[0].amount(unit)).sum();
        assert_near(counted as f64 / unit.pick(450e6, 300e3), 1.0, 0.02);
    }
}

#[test]
fn what_passes_even_the_headroom_is_in_the_bounds_and_in_a_warning() {
    let report = measure_on("anls,error=0.9%", 1, 1, 1, [(0, 100), (0, 1 << 30)]);
    assert_eq!(report.loss.samples, 1);
    assert!(report.warnings[0].contains("raise flows= or error="));
    assert_eq!(covers(&report.meters[0].flows()[0], 100 + (1 << 30)), 1.0);
}

#[test]
fn an_ipv4_flow_takes_less_than_50_bytes_in_both_regions_together() {
    let (meter, shape) = ("anls".parse::<MeterSpec>().unwrap(), Shape::offline(1, 1));
    let footprint = meter.algorithm.footprint(&meter, &Shape { live: true, ..shape });
    assert!(footprint.total < 50 * 512 * 1024, "{footprint:?}");
}

#[test]
fn a_plugged_in_function_is_unbiased_and_has_its_own_error() {
    register("Triangle", |c| f64::from(c) * (f64::from(c) + 1.0) / 2.0).unwrap();
    let report = measure("anls,unit=packets,function=triangle", 1, in_turn(4000, 465));
    let errors = errors(report.flows(), Unit::Packets, &[465; 4000]);
    errors.assert_mean(0.0);
    // 465 is f(30), and the step to counter c adds a variance of c(c − 1).
    errors.assert_rms((1..=30).map(|c| f64::from(c * (c - 1))).sum::<f64>().sqrt() / 465.0, 0.005);
    Sample::of(report.flows().iter().map(|flow| covers(flow, 465))).assert_share_reaches(0.95);
    assert!(register("triangle", f64::from).unwrap_err().to_string().contains("taken"));
}

#[test]
fn a_function_that_fails_definition_1_is_refused() {
    type Function = fn(f64) -> f64;
    let wrong: [(Function, &str); 4] = [
        (|c| c + 1.0, "must be 0 and 1"),
        (f64::sqrt, "convex"),
        (|c| c.min(9.0), "increasing"),
        (|c| if c < 5.0 { c } else { f64::NAN }, "finite"),
    ];
    for (function, cause) in wrong {
        let error = register("wrong", |counter| function(counter.into())).unwrap_err().to_string();
        assert!(error.contains(cause), "{error}");
    }
}

#[test]
fn the_size_classes_of_small_flows_are_unbiased() {
    let report = measure("anls,unit=packets", 1, (0..100_000).map(|packet| (packet % 5000, 46)));
    let amount: u64 = report.sizes.unwrap().iter().map(|class| class.amount).sum();
    // Four standard errors of 5,000 flows, each within 3%.
    assert_near(amount as f64 / 100_000.0, 1.0, 4.0 * 0.03 / 5000f64.sqrt());
}
