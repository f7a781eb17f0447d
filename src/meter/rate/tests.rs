//! `rate` against its paper's variance, coverage and table size, and on traffic that breaks the
//! paper's premise.

use crate::meter::Shape;
use crate::meter::tests::trials::*;
use crate::report::{ClosedBy, Flow, Report};
use crate::testing::{Score, replay, traffic};

/// `large` flows of this `share` each, and so many small ones that they hardly ever hit.
fn weights(large: usize, share: f64) -> Vec<f64> {
    let rest = (1.0 - large as f64 * share) / 20_000.0;
    [vec![share; large], vec![rest; 20_000]].concat()
}

/// What `meter` says of the `large` flows in each of `epochs` epochs. All must be listed.
fn large_flows(
    meter: &str,
    (large, share): (usize, f64),
    (epochs, count, train): (u64, usize, usize),
) -> (Vec<Flow>, Vec<Report>) {
    let weights = weights(large, share);
    let epoch = |seed| measure_on(meter, 1, 1, seed, drawn(&weights, count, train, seed));
    let reports: Vec<Report> = (0..epochs).map(epoch).collect();
    let flows = reports.iter().flat_map(|report| report.meters[0].flows());
    let flows: Vec<Flow> = flows.filter(|flow| number(flow) < large).cloned().collect();
    assert_eq!(flows.len(), large * epochs as usize);
    (flows, reports)
}

fn warns(report: &Report, words: &str) -> bool {
    report.warnings.iter().any(|warning| warning.contains(words))
}

#[test]
fn a_two_run_resets_the_register_also_across_bursts() {
    // Runs of 1 to 7 packets hold 0, 1, 1, 2, 2, 3 and 3 two-runs: 12 in 35 packets.
    let runs = (0..7000).flat_map(|run| [vec![(0, 46); run % 7 + 1], vec![(1, 46)]].concat());
    let x: f64 = 12.0 / 35.0;
    let share = measure("rate,rule=two-run", 1, runs).flows()[0].share.unwrap();
    assert_near(share, (x + (x * x + 4.0 * x).sqrt()) / 2.0, 2e-5);
}

#[test]
fn the_papers_rule_has_the_variance_of_eq_1_and_the_coverage_of_eq_2() {
    const COUNT: usize = 20_000;
    for (large, p, epochs) in [(2, 0.362, 300), (10, 0.06, 100)] {
        let (flows, _) = large_flows("rate,rule=two-run", (large, p), (epochs, COUNT, 1));
        let delta = (1.0 - p) * (1.0 + p) * (1.0 + 3.0 * p + p * p) / (2.0 + p).powi(2);
        let errors = Sample::of(flows.iter().map(|flow| flow.share.unwrap() - p));
        errors.assert_mean(0.0);
        errors.assert_rms((delta / COUNT as f64).sqrt(), 0.0);
        let truth = (p * COUNT as f64).round() as u64;
        Sample::of(flows.iter().map(|flow| covers(flow, truth))).assert_share(0.95);
    }
}

#[test]
fn the_table_stays_within_theorem_9_on_its_worst_traffic() {
    // The worst is 0.89·√T equal flows, which take 0.638·√T entries.
    let entries = |rule: &str| {
        let epoch = |seed| measure(rule, seed, drawn(&[1.0; 445], 250_000, 1, seed));
        Sample::of((0..12).map(|seed| epoch(seed).entries.unwrap() as f64 / 500.0))
    };
    entries("rate,rule=two-run").assert_mean(0.638);
    entries("rate").assert_mean(0.638 * (1.0 - 4160.0 / 250_000.0f64).sqrt());
}

#[test]
fn enough_packets_keep_every_interval_within_the_width_and_fewer_get_a_warning() {
    // 1.38 Z²/β² is 91,562 for 1% at 99%.
    for rule in ["lag", "two-run"] {
        let meter = format!("rate,rule={rule},width=1%,confidence=99%");
        let epoch = |count| measure_on(&meter, 1, 1, 1, drawn(&weights(2, 0.362), count, 1, 1));
        let (enough, too_few) = (epoch(91_600), epoch(91_500));
        assert!(enough.warnings.is_empty() && warns(&too_few, "too few packets"));
        let (meter, flow) = (&enough.meters[0], &enough.meters[0].flows()[0]);
        assert_eq!(meter.confidence, 0.99);
        assert_near((flow.upper - flow.lower) as f64 / 91_600.0, 0.00975, 0.00035);
        assert_near(flow.rate.unwrap(), 362_000.0, 8000.0);
    }
}

#[test]
fn the_default_rule_is_right_on_trains_and_has_the_stated_variance() {
    const COUNT: usize = 500_000;
    for train in [1, 4, 32] {
        let (flows, reports) = large_flows("rate", (50, 0.01), (8, COUNT, train));
        let (p, b) = (0.01f64, train as f64);
        let variance = (1.0 - p).powi(2) / 4.0 + p * (1.0 - p) * b + (b * b - 1.0) / 16_384.0;
        let errors = Sample::of(flows.iter().map(|flow| flow.share.unwrap() - p));
        assert_near(errors.mean(), -0.01 * p, 0.02 * p);
        errors.assert_rms((variance / COUNT as f64).sqrt(), 0.0);
        Sample::of(flows.iter().map(|flow| covers(flow, 5000))).assert_share(0.955);
        assert!(!reports.iter().any(|report| warns(report, "bursts")), "{train}");
    }
}

#[test]
fn the_papers_rule_reads_trains_seven_times_too_high_and_says_so() {
    let (flows, reports) = large_flows("rate,rule=two-run", (50, 0.01), (1, 500_000, 8));
    assert_near(Sample::of(flows.iter().map(|flow| flow.share.unwrap())).mean(), 0.073, 0.003);
    assert!(warns(&reports[0], "use rule=lag"));
    let truth = sizes(&drawn(&weights(50, 0.01), 500_000, 8, 0), 20_050);
    Sample::of(flows.iter().map(|f| covers(f, truth[number(f)]))).assert_share_reaches(0.95);
}

#[test]
fn queues_are_weighed_by_their_packets_whether_a_flow_is_on_one_or_on_all() {
    for (key, sources) in [("five-tuple", 1), ("dst", 200)] {
        let (mut errors, mut covered) = (Vec::new(), Vec::new());
        for seed in 0..5 {
            let packets = drawn(&weights(20, 0.02), 400_000, 1, seed);
            let truth = sizes(&packets, 20_020);
            let spread = (0..).zip(packets).map(|(n, (flow, l))| (flow + ((n % sources) << 16), l));
            let report = measure_on(&format!("rate,key={key}"), 8, 1, seed, spread);
            for flow in report.meters[0].flows().iter().filter(|flow| number(flow) < 20) {
                errors.push(flow.packets.unwrap() as f64 / truth[number(flow)] as f64 - 1.0);
                covered.push(covers(flow, truth[number(flow)]));
            }
        }
        assert_eq!(errors.len(), 100);
        assert_near(Sample::of(errors).mean(), 0.0, 0.02);
        Sample::of(covered).assert_share_reaches(0.95);
    }
}

#[test]
fn a_flow_that_sends_for_a_tenth_of_the_epoch_is_noticed_and_still_covered() {
    let (quiet, busy) = (weights(10, 0.0), weights(10, 0.05));
    let packets = [drawn(&quiet, 450_000, 1, 1), drawn(&busy, 50_000, 1, 2)].concat();
    let truth = sizes(&packets, 20_010);
    let report = measure_on("rate", 1, 1, 1, packets);
    assert!(warns(&report, "10 of the flows came in bursts"));
    for flow in report.meters[0].flows() {
        assert_eq!(covers(flow, truth[number(flow)]), 1.0);
        assert_near(flow.packets.unwrap() as f64 / truth[number(flow)] as f64, 1.0, 0.35);
    }
}

#[test]
fn small_flows_that_hit_by_chance_are_listed_rarely() {
    let report = measure("rate", 1, drawn(&[1.0; 800], 1_000_000, 1, 1));
    assert!(report.threshold.unwrap() > 3000 && report.flows().len() < 3);
}

#[test]
fn intervals_hold_on_flows_of_short_life_and_on_trains_in_step_with_the_lags() {
    for (flags, queues) in [
        ("--model pareto --lifetime 20ms --train 10", 1),
        ("--model pareto --flows 2000 --lifetime 100ms --train 10", 8),
        ("--model uniform --flows 30 --lifetime 150ms --train 40", 1),
        ("--model uniform --flows 60 --lifetime 400ms", 1),
        ("--model rounds --flows 85 --train 25", 1),
    ] {
        let mut scores = [Score::default(), Score::default()];
        for seed in 0..3 {
            let meters = ["exact,unit=packets", "rate", "rate,rule=two-run"];
            let traffic = traffic(&format!("{flags} --packets 400k"), seed);
            let report = replay(&meters, &Shape::offline(queues, !seed), traffic).remove(0);
            for (score, meter) in scores.iter_mut().zip(&report.meters[1..]) {
                score.add(meter, report.meters[0].flows());
            }
        }
        for score in scores {
            assert!(score.estimated >= 10, "{flags}: {}", score.estimated);
            score.assert_covers();
        }
    }
}

#[test]
fn a_short_epoch_has_no_error_and_a_slightly_longer_one_is_covered() {
    for count in [1, 50, 4160, 4161, 4300, 12_000] {
        let packets = drawn(&[50.0, 30.0, 10.0, 5.0, 5.0], count, 1, 1);
        let truth = sizes(&packets, 5);
        let report = measure("rate", 1, packets);
        assert_eq!(report.flows().len(), truth.iter().filter(|&&size| size > 0).count());
        for flow in report.flows() {
            assert_eq!(covers(flow, truth[number(flow)]), 1.0);
            assert_eq!(flow.lower == flow.upper, count <= 4160);
        }
    }
}

#[test]
fn a_full_table_ends_the_epoch_with_wide_keys_too() {
    let equal = traffic("--model uniform --flows 300 --packets 100k --ipv6 50%", 1);
    let reports = replay(&["rate,entries=100"], &Shape::offline(1, 1), equal);
    assert_eq!(reports[0].closed_by, ClosedBy::Full);
    assert!(reports.iter().all(|report| report.loss.samples == 0));
}

#[test]
fn flows_that_all_pause_briefly_get_a_warning_and_steady_ones_none() {
    const COUNT: usize = 1_500_000;
    for (seed, train) in [(1, 1), (2, 1), (3, 8)] {
        let steady = drawn(&weights(20, 0.02), COUNT, train, seed);
        // Each of the 20 large flows rests for another 15% of the epoch.
        let rests =
            |at: usize, flow: u32| flow < 20 && (100 * at / COUNT + 5 * flow as usize) % 100 >= 85;
        let pausing = steady.iter().enumerate().filter(|&(at, &(flow, _))| !rests(at, flow));
        let pausing: Vec<Packet> = pausing.map(|(_, &packet)| packet).collect();
        assert!(train > 1 || warns(&measure_on("rate", 1, 1, seed, pausing), "not steady"));
        assert!(!warns(&measure_on("rate", 1, 1, seed, steady), "not steady"));
    }
}
