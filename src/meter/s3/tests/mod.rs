//! The promise of `s3`, against the `exact` meter.

mod hard_traffic;

use std::time::Duration;

use crate::meter::Shape;
use crate::report::{Flow, Report};
use crate::testing::{Score, replay, traffic};

const ERROR: f64 = 0.03;

/// Two epochs of three million IMIX packets.
fn two_epochs(meters: &[&str], queues: usize, flags: &str) -> Vec<Report> {
    let shape =
        Shape { epoch: Some(Duration::from_secs(3)), ..Shape::offline(queues, queues as u64) };
    let reports = replay(meters, &shape, traffic(&format!("--packets 6M --size imix {flags}"), 1));
    assert_eq!(reports.len(), 2);
    reports
}

/// Holds `s3` at each threshold to its promise on the traffic of `flags`.
fn keeps_its_promise(flags: &str, thresholds: &[&str]) {
    let exact = ["exact,threshold=0.005%", "exact,key=dst,threshold=0.005%"];
    let truths = two_epochs(&exact, 1, flags);
    let keyed =
        |threshold| ["five-tuple", "dst"].map(|key| format!("s3,key={key},threshold={threshold}"));
    let meters: Vec<String> = thresholds.iter().flat_map(keyed).collect();
    let mut scores: Vec<Score> = meters.iter().map(|_| Score::default()).collect();
    for queues in [1, 4, 16] {
        let reports = two_epochs(&Vec::from_iter(meters.iter().map(String::as_str)), queues, flags);
        for (index, score) in scores.iter_mut().enumerate() {
            let [first, second] = [0, 1].map(|epoch| &reports[epoch].meters[index]);
            let truth = |epoch: usize| truths[epoch].meters[index % 2].flows();
            score.add(first, truth(0));
            score.add(second, truth(1));
            let was_large = first.flows().iter().filter(|flow| flow.bytes >= first.threshold);
            let was_large: std::collections::HashSet<_> = was_large.map(|flow| flow.id).collect();
            let sampled = |flow: &&Flow| was_large.contains(&flow.id) && !flow.exact;
            assert_eq!(second.flows().iter().find(sampled), None, "{} on {queues}", meters[index]);
        }
        assert!(
            reports.iter().all(|report| report.warnings.is_empty()),
            "{:?}",
            reports[0].warnings
        );
    }
    for (meter, score) in meters.iter().zip(&scores) {
        println!(
            "{meter}: {} of {} found, RMS error {:.4}",
            score.found,
            score.large,
            score.rms_error()
        );
        score.assert_promise(ERROR);
        assert_eq!(score.phantoms, 0);
        // A flow of size s that is sampled to the end has a deviation of about ERROR·√(sT/2), and
        // the interval's two risks are 2.24 and 1.96 of those. The first grows to 4.71 for a lone
        // flow near the threshold among 10,000 candidates. A tenth more is for interference.
        let most = |lower_risk: f64| 1.1 * (lower_risk + 1.96) * ERROR / 2f64.sqrt();
        let widest = score.widths.iter().copied().fold(0.0, f64::max);
        let narrow = score.widths.iter().filter(|&&width| width < most(2.24)).count();
        assert!(widest < most(4.71) && 2 * narrow >= score.widths.len(), "{widest}, {narrow}");
    }
}

#[test]
fn it_keeps_its_promise_on_zipf_traffic() {
    keeps_its_promise("--flows 1M", &["0.1%", "0.01%"]);
}

#[test]
fn it_keeps_its_promise_on_churning_traffic() {
    keeps_its_promise("--flows 1M --lifetime 500ms --ipv6 20%", &["0.1%", "0.01%"]);
}

#[test]
fn it_keeps_its_promise_when_all_flows_are_at_the_threshold() {
    keeps_its_promise("--model uniform --flows 1000", &["0.1%"]);
    keeps_its_promise("--model uniform --flows 10000", &["0.01%"]);
}

#[test]
fn every_form_of_threshold_and_both_units_keep_the_promise() {
    let forms = [
        ("s3,threshold=1MB", 1_000_000),
        ("s3,threshold=2Mbps", 750_000),
        ("s3,threshold=5000,unit=packets", 5000),
        ("s3,threshold=2kpps,error=10%", 6000),
        ("s3,threshold=0.5%,unit=packets", 15_000),
        ("s3,threshold=1MB,entries=16", 1_000_000),
    ];
    let meters = [&["exact,threshold=0.01%"][..], &forms.map(|form| form.0)].concat();
    let reports = two_epochs(&meters, 4, "--flows 1M");
    for (index, (meter, threshold)) in forms.into_iter().enumerate() {
        let mut score = Score::default();
        for report in &reports {
            assert_eq!(report.meters[index + 1].threshold, Some(threshold), "{meter}");
            score.add(&report.meters[index + 1], report.meters[0].flows());
        }
        score.assert_promise(if meter.contains("10%") { 0.1 } else { ERROR });
    }
    let [warning] = reports[1].warnings.as_slice() else { panic!("{:?}", reports[1].warnings) };
    assert!(warning.contains("meter s3-6") && warning.contains("raise entries="), "{warning}");
}

#[test]
fn a_rate_over_one_long_epoch_follows_the_captures_clock() {
    let meters = ["exact,threshold=0.01%", "s3,threshold=2Mbps"];
    let report = &replay(&meters, &Shape::offline(2, 1), traffic("--packets 2M --size imix", 1))[0];
    assert_eq!(report.meters[1].threshold, Some(500_000));
    let mut score = Score::default();
    score.add(&report.meters[1], report.meters[0].flows());
    score.assert_promise(ERROR);
}

#[test]
fn the_other_unit_is_estimated_without_bias() {
    let meters = ["exact,threshold=0.1%", "s3", "s3,unit=packets,error=10%"];
    let flags = "--packets 2M --size imix --model uniform --flows 200";
    let report = &replay(&meters, &Shape::offline(1, 1), traffic(flags, 1))[0];
    let sums = |meter: usize| {
        let flows = report.meters[meter].flows().iter();
        flows.fold([0.0; 2], |sum, f| {
            [sum[0] + f.bytes.unwrap() as f64, sum[1] + f.packets.unwrap() as f64]
        })
    };
    for (estimate, truth) in [1, 2].into_iter().flat_map(sums).zip(sums(0).into_iter().cycle()) {
        assert!((estimate / truth - 1.0).abs() < 0.005, "{estimate} for {truth}");
    }
}

/// The score and the warnings of a `meter` that is too small for its traffic.
fn overloaded(meter: &str) -> (Score, Vec<Report>) {
    let (mut score, mut reports) = (Score::default(), Vec::new());
    for seed in 0..4 {
        let packets = traffic("--packets 500k --flows 20k --size imix", seed);
        reports.extend(replay(&["exact", meter], &Shape::offline(2, seed), packets));
        let meters = &reports.last().unwrap().meters;
        score.add(&meters[1], meters[0].flows());
    }
    (score, reports)
}

#[test]
fn saturated_stages_widen_the_intervals_and_say_so() {
    let (score, reports) = overloaded("s3,stage-size=50,threshold=500kB");
    assert!(score.phantoms > 100 && score.found == score.large, "{}", score.phantoms);
    score.assert_covers();
    assert!(reports.iter().all(|report| report.warnings[0].contains("raise stage-size=")));
}

#[test]
fn more_large_flows_than_a_server_holds_raise_the_threshold() {
    for meter in ["s3", "multistage", "sample-hold"] {
        let (score, reports) =
            overloaded(&format!("{meter},threshold=20kB,candidates=400,entries=64"));
        score.assert_covers();
        assert!(score.large > 0 && score.found == score.large, "{meter}");
        for report in reports {
            assert!(report.meters[1].threshold > Some(20_000));
            assert!(report.warnings[0].contains("raise candidates="), "{:?}", report.warnings);
        }
    }
}
