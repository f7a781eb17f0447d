//! The intervals on traffic that is hard on them: flows just under the threshold, packets of very
//! different sizes, and trains.

use rand::RngExt;
use rand::seq::SliceRandom;

use crate::meter::Shape;
use crate::meter::tests::trials::*;
use crate::report::{Flow, Report, Unit};
use crate::testing::{Score, replay, traffic};

/// The report of `meter` on `packets`, and then that of `exact` under the same `key`.
fn beside_exact(meter: &str, key: &str, queues: usize, seed: u64, packets: &[Packet]) -> Report {
    let meters = [meter, "exact"].map(|meter| format!("{meter},key={key}"));
    let packets = Script::new(packets.iter().copied());
    replay(&[&meters[0], &meters[1]], &Shape::offline(queues, seed), packets).remove(0)
}

fn add(score: &mut Score, report: &Report) {
    score.add(&report.meters[0], report.meters[1].flows());
}

fn median(values: impl IntoIterator<Item = f64>) -> f64 {
    let mut values = Vec::from_iter(values);
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// An interval's width over the estimate.
fn width(flow: &Flow, unit: Unit) -> f64 {
    let (lower, upper) = flow.bounds(unit).unwrap();
    (upper - lower) as f64 / flow.amount(unit) as f64
}

#[test]
fn intervals_hold_for_flows_that_are_listed_only_when_overestimated() {
    // 1,024 destinations of 100 packets and 150 kB each.
    let packets = shuffled(&[100; 1024], 1500, 1);
    // The first two thresholds make that 0.88 and 0.9 of theirs.
    let meters = [
        "s3,threshold=170455",
        "s3,threshold=166667",
        "s3,threshold=220kB,error=10%",
        "sample-hold,threshold=187kB",
        "multistage,threshold=166kB,stage-size=600",
        "anls,threshold=115,unit=packets",
    ];
    for meter in meters {
        let mut score = Score::default();
        for seed in 0..16 {
            add(&mut score, &beside_exact(meter, "dst", [1, 8][seed as usize % 2], seed, &packets));
        }
        println!("{meter}: {} of {}", score.covered, score.estimated);
        assert!(score.estimated >= 15, "{meter}: {}", score.estimated);
        score.assert_covers();
    }
}

#[test]
fn a_tiny_flow_that_one_sample_has_listed_is_in_its_interval() {
    let flood = Vec::from_iter((0..100_000).map(|flow| (flow, 46)));
    let mut score = Score::default();
    let meter = "s3,unit=packets,sample-threshold=1,cutoff=1000";
    add(&mut score, &beside_exact(meter, "five-tuple", 1, 1, &flood));
    assert!(score.estimated > 50);
    score.assert_covers();
}

#[test]
fn the_adjustment_costs_zipf_traffic_little_width() {
    // The medians of version 0.1.0, which adjusts nothing, on the same packets. Under a share, most
    // flows are promoted while every byte is still a sample, so their intervals have no width.
    let meters = ["s3,threshold=700kB", "s3,threshold=3MB", "s3"];
    let unadjusted =
        [(0.8, [0.0557, 0.0578, 1e-4]), (1.0, [0.0479, 0.0481, 0.0]), (1.2, [0.0389, 0.0375, 0.0])];
    for (skew, medians) in unadjusted {
        let packets = traffic(&format!("--packets 2M --flows 1M --size imix --skew {skew}"), 1);
        let report = &replay(&meters, &Shape::offline(1, 1), packets)[0];
        for (meter, before) in report.meters.iter().zip(medians) {
            let width = median(meter.flows().iter().map(|flow| width(flow, Unit::Bytes)));
            assert!(width <= 1.25 * before, "{} at skew {skew}: {width}", meter.name);
        }
    }
}

/// 200 flows that each have their own mix of 40, 9,000 and 65,000 bytes. A third send their small
/// packets first, and a third last, so what follows a promotion says nothing of what came before.
fn mixed_sizes(seed: u64) -> Vec<Packet> {
    let (mut random, mut timed) = (Shape::offline(1, !seed).random(), Vec::new());
    for flow in 0..200 {
        let counts = [[0, 200, 3000], [0, 10, 300], [4, 20, 60]];
        let counts = counts.map(|choices| choices[random.random_range(0..3)]);
        let parts = counts.into_iter().zip([40, 9000, 65_000]);
        let mut lengths = Vec::from_iter(parts.flat_map(|(n, size)| std::iter::repeat_n(size, n)));
        match flow % 3 {
            0 => lengths.shuffle(&mut random),
            1 => lengths.reverse(),
            _ => {}
        }
        let (start, step) = (random.random::<f64>(), 1.0 / lengths.len() as f64);
        let time = |index: usize| start + step * index as f64;
        timed.extend(lengths.iter().enumerate().map(|(at, &length)| (time(at), (flow, length))));
    }
    timed.sort_by(|a, b| a.0.total_cmp(&b.0));
    timed.into_iter().map(|(_, packet)| packet).collect()
}

#[test]
fn the_other_units_interval_holds_for_any_mix_of_packet_sizes() {
    let meters = [
        "s3,threshold=250kB",
        "s3,threshold=0.2%",
        "s3,threshold=1MB,error=10%",
        "s3,threshold=1MB,entries=16,stage-size=64",
        "s3,threshold=2500,unit=packets,error=20%",
        "sample-hold,threshold=1MB",
        "sample-hold,threshold=200,unit=packets",
        "multistage,threshold=1MB",
        "multistage,threshold=200,unit=packets",
    ];
    let mut scores = meters.map(|_| Score::default());
    for seed in 0..4 {
        let (shape, all) =
            (Shape::offline([1, 8][seed as usize % 2], seed), [&meters[..], &["exact"]]);
        let report = &replay(&all.concat(), &shape, Script::new(mixed_sizes(seed)))[0];
        for (score, meter) in scores.iter_mut().zip(&report.meters) {
            score.add(meter, report.meters[meters.len()].flows());
        }
    }
    for (meter, score) in meters.iter().zip(&scores) {
        assert!(score.estimated > 100 && score.other_estimated == score.estimated, "{meter}");
        score.assert_covers();
    }
    // With the default error, the small packets of these flows draw dozens of samples.
    assert!(scores[..2].iter().all(|score| score.other_far_off * 100 <= score.estimated));
}

#[test]
fn the_other_units_interval_is_narrow_where_packets_are_of_usual_sizes() {
    let meters = ["exact,threshold=0.01%", "s3,threshold=1MB", "s3,threshold=5000,unit=packets"];
    let packets = traffic("--packets 2M --flows 1M --size imix", 1);
    let report = &replay(&meters, &Shape::offline(1, 1), packets)[0];
    for meter in &report.meters[1..] {
        let other = meter.unit.unwrap().other();
        let width = median(meter.flows().iter().map(|flow| width(flow, other)));
        assert!(width < 0.15, "{other}: {width}");
    }
}

#[test]
fn sample_and_hold_counts_a_train_from_its_first_sample_on() {
    // 900 flows just over the threshold. Under `dst`, each comes from 16 sources, on all queues.
    let trains = |sources: u32, length: u32| {
        Vec::from_iter((0..90_000).map(|n| (((n % sources) << 16) | (n / 100), length)))
    };
    let cases = [
        ("threshold=99,unit=packets", "five-tuple", trains(1, 46)),
        ("threshold=0.11%", "five-tuple", trains(1, 1500)),
        ("threshold=6.4MB", "five-tuple", trains(1, 65_000)),
        ("threshold=148kB", "dst", trains(16, 1500)),
    ];
    for (fields, key, packets) in cases {
        for queues in [1, 8] {
            let (meter, mut score) = (format!("sample-hold,{fields}"), Score::default());
            for seed in 0..4 {
                let report = beside_exact(&meter, key, queues, seed, &packets);
                assert_eq!(report.warnings, [""; 0]);
                add(&mut score, &report);
            }
            println!("{meter} {queues}: {} of {}, {}", score.found, score.large, score.rms_error());
            assert_eq!(score.large, 3600);
            score.assert_promise(0.031);
        }
    }
}
