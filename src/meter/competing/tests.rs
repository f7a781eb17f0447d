//! `sred` and `hatch` against the HaTCh paper, and against exact counts.

use crate::meter::Shape;
use crate::meter::tests::trials::*;
use crate::packet::{Burst, Head};
use crate::pipeline::{Closing, Pipeline};
use crate::report::Estimate;
use crate::testing::{replay, settings, traffic};

const PAPERS_SRED: &str = "sred,lines=1000,subcaches=1,replace=25%,delay=0,check=off";
const PAPERS_HATCH: &str = "hatch,lines=1000,first-lines=100,subcaches=10,delay=0,check=off";

fn count(meter: &str, seed: u64, packets: impl IntoIterator<Item = Packet>) -> Estimate {
    measure(meter, seed, packets).active_flows.unwrap()
}

/// `flows` flows, of which the first `fast` send `times` as much as the others.
fn mix(flows: usize, fast: usize, times: f64) -> Vec<f64> {
    [vec![times; fast], vec![1.0; flows - fast]].concat()
}

/// 1/Σp².
fn competing(weights: &[f64]) -> f64 {
    weights.iter().sum::<f64>().powi(2) / weights.iter().map(|w| w * w).sum::<f64>()
}

#[test]
fn the_defaults_are_within_5_percent_also_when_a_key_spreads_over_queues() {
    for flows in [100, 700, 4000] {
        let packets = drawn(&vec![1.0; flows], 1_000_000, 1, 1);
        for (meter, rx, servers) in [
            ("sred", 1, 1),
            ("hatch", 1, 1),
            ("sred", 8, 3),
            ("hatch", 8, 3),
            ("sred,check=off", 8, 3),
            ("hatch,check=off", 8, 3),
        ] {
            let spread = (0..).zip(&packets).map(|(n, &(flow, l))| (flow + ((n % 999) << 16), l));
            let report = measure_on(&format!("{meter},key=dst"), rx, servers, 1, spread);
            let count = report.meters[0].active_flows.unwrap();
            assert_near(count.estimate as f64 / flows as f64, 1.0, 0.05);
            assert!(count.upper - count.lower < flows as u64 / 10, "{meter}: {count:?}");
            assert_eq!(report.warnings, [""; 0]);
            assert!(report.meters[0].flows().is_empty(), "no equal flow is aggressive");
        }
    }
}

#[test]
fn trains_and_senders_that_take_turns_do_not_mislead() {
    let in_turn: Vec<Packet> = (0..1_000_000).map(|packet| (packet % 2000, 46)).collect();
    for packets in [drawn(&[1.0; 2000], 1_000_000, 32, 1), in_turn] {
        for meter in ["sred", "hatch", "sred,check=off", "hatch,check=off"] {
            assert_near(count(meter, 1, packets.clone()).estimate as f64, 2000.0, 100.0);
        }
    }
}

#[test]
fn equal_flows_in_trains_are_within_5_percent_in_rounds_or_shuffled() {
    let mut held = Vec::new();
    for (seed, (flows, train, trains, queues)) in
        (0..).zip([(4000, 25, 10, 1), (4000, 10, 25, 8), (1000, 100, 3, 1), (20_000, 16, 2, 1)])
    {
        let in_rounds: Vec<Packet> = (0..flows * trains).map(|turn| (turn % flows, 46)).collect();
        for order in [in_rounds, shuffled(&vec![trains.into(); flows as usize], 46, seed)] {
            for meter in ["sred", "hatch"] {
                let packets = order.iter().flat_map(|&packet| std::iter::repeat_n(packet, train));
                let report = measure_on(meter, queues, 1, seed + held.len() as u64, packets);
                let count = report.meters[0].active_flows.unwrap();
                assert_near(count.estimate as f64 / f64::from(flows), 1.0, 0.05);
                assert!(count.upper - count.lower < u64::from(flows) / 10, "{meter}: {count:?}");
                held.push(holds(&count, flows.into()));
            }
        }
    }
    Sample::of(held).assert_share_reaches(0.95);
}

#[test]
fn the_papers_hatch_has_an_error_of_1_5_percent() {
    for (flows, seeds) in [(5, 2), (20, 4), (500, 6), (4000, 8)] {
        let error = |seed| {
            let packets = drawn(&vec![1.0; flows], 1_000_000, 1, seed);
            count(PAPERS_HATCH, seed, packets).estimate as f64 / flows as f64 - 1.0
        };
        // 4,000 flows score 2,500 hits, which alone leave 2%.
        let (error, most) = (Sample::of((0..seeds).map(error)).rms(), [0.015, 0.03][flows / 4000]);
        assert!(error <= most, "{flows}: {error}");
    }
}

#[test]
fn sred_reads_table_2() {
    // The paper prints 9.902 for the last of the first column, where its eq. 4 gives 9.
    let table = [(2.0, [9.309, 9.0, 8.897, 8.907, 9.0]), (3.0, [8.001, 7.541, 7.529, 7.712, 8.0])];
    for (times, column) in table {
        for (fast, printed) in (1..).zip(column) {
            // Reports hold whole numbers, so each flow of the table stands for a hundred.
            let packets = drawn(&mix(1000, 100 * fast, times), 1_000_000, 1, 1);
            assert_near(count("sred", 1, packets).estimate as f64 / 100.0, printed, 0.2);
            let packets = drawn(&mix(10, fast, times), 200_000, 1, 1);
            let small =
                count("sred,lines=10,subcaches=1,replace=25%,delay=0,check=off", 1, packets);
            assert_near(small.estimate as f64, printed, 0.6);
        }
    }
}

#[test]
fn aggressive_flows_mislead_hatch_less_than_sred() {
    for fast in [50, 150, 250] {
        let weights = mix(500, fast, 3.0);
        let packets = drawn(&weights, 1_000_000, 1, 1);
        let read = |meter| {
            let seeds = (0..4).map(|seed| count(meter, seed, packets.iter().copied()));
            Sample::of(seeds.map(|count| count.estimate as f64 / 500.0)).mean()
        };
        // 1/Σp² is 0.75 to 0.80 of the flows. Four runs of 2,500 hits leave an error of 1%.
        assert_near(read(PAPERS_SRED), competing(&weights) / 500.0, 0.032);
        // A simulation read 0.91 to 0.96. Four runs of 20,000 hits leave an error of 0.35%.
        assert_near(read(PAPERS_HATCH), 0.935, 0.025 + 0.014);
        assert!((0.93..1.0).contains(&read("hatch")));
    }
}

#[test]
fn hatch_lists_the_aggressive_flows_and_no_others() {
    for (meter, rx) in [("hatch", 1), (PAPERS_HATCH, 1), ("hatch,samples=100k", 4)] {
        let packets = drawn(&mix(500, 50, 3.0), 1_000_000, 1, 1);
        let truth = sizes(&packets, 500);
        let report = measure_on(meter, rx, rx, 1, packets);
        let flows = report.meters[0].flows();
        assert!(flows.len() >= 48 && flows.iter().all(|flow| number(flow) < 50), "{}", flows.len());
        Sample::of(flows.iter().map(|f| covers(f, truth[number(f)]))).assert_share_reaches(0.95);
        let ratios = flows.iter().map(|f| f.packets.unwrap() as f64 / truth[number(f)] as f64);
        assert_near(Sample::of(ratios).mean(), 1.0, 0.02);
    }
}

#[test]
fn flows_that_hatch_lists_for_their_lucky_samples_get_a_lower_end_that_allows_for_it() {
    // Each has 2,000 packets, but only the luckiest are sure of 1,600 by their plain interval.
    let packets = shuffled(&[2000; 200], 46, 1);
    let meter = |seed| measure("hatch,samples=10k,threshold=1600", seed, packets.iter().copied());
    let flows: Vec<_> = (0..8).flat_map(|seed| meter(seed).flows.unwrap()).collect();
    assert!(Sample::of(flows.iter().map(|flow| flow.packets.unwrap() as f64)).mean() > 2150.0);
    assert!(Sample::of(flows.iter().map(|flow| flow.lower as f64)).mean() < 1600.0);
    assert!(flows.iter().all(|flow| covers(flow, 2000) == 1.0));
}

#[test]
fn a_heavy_flow_that_starts_late_finds_a_place_with_its_wide_key() {
    let churning = traffic("--flows 3000 --packets 1M --ipv6 100% --lifetime 600ms", 1);
    let report = &replay(&["hatch", "exact,unit=packets"], &Shape::offline(2, 1), churning)[0];
    let [hatch, exact] = [0, 1].map(|meter| report.meters[meter].flows());
    for truth in &exact[..10] {
        let listed = hatch.iter().find(|flow| flow.id == truth.id).expect("it is listed");
        assert_eq!(covers(listed, truth.lower), 1.0);
    }
}

#[test]
fn the_caches_own_intervals_hold_on_equal_and_skewed_flows_in_trains_and_when_thinned() {
    let zipf: Vec<f64> = (1..=20_000).map(|rank| 1.0 / f64::from(rank)).collect();
    let (equal, many) = (vec![1.0; 1500], vec![1.0; 30_000]);
    for (meter, weights, train) in [
        ("sred", &zipf, 1),
        ("sred", &equal, 16),
        ("sred,samples=10k", &zipf, 1),
        ("hatch", &equal, 1),
        ("hatch,samples=30k", &equal, 16),
        ("hatch", &equal, 16),
        ("hatch", &many, 1),
    ] {
        let (meter, truth) = (&format!("{meter},check=off"), competing(weights).round() as u64);
        let epoch = |seed| holds(&count(meter, seed, drawn(weights, 120_000, train, seed)), truth);
        let coverage = Sample::of((0..60).map(epoch)).mean();
        assert!(coverage >= 0.9, "{meter} on {truth} flows in trains of {train}: {coverage}");
    }
}

#[test]
fn a_short_epoch_is_counted_from_its_packets() {
    for meter in ["sred", "hatch"] {
        for flows in [0, 1, 7, 3000] {
            let found = count(meter, 1, (0..5 * flows).map(|packet| (packet % flows, 46)));
            assert_eq!([found.estimate, found.lower, found.upper], [u64::from(flows); 3]);
        }
    }
}

#[test]
fn a_flood_that_scores_no_hit_gets_a_warning_and_bounds_that_hold() {
    for meter in ["sred", "hatch"] {
        let flood = || (0..200_000).map(|flow| (flow, 46));
        let checked = count(meter, 1, flood());
        assert!(checked.lower > 190_000 && checked.upper == 200_000, "{checked:?}");
        let report = measure_on(&format!("{meter},check=off"), 1, 1, 1, flood());
        assert_eq!(holds(&report.meters[0].active_flows.unwrap(), 200_000), 1.0);
        assert!(report.warnings[0].contains("hll"));
    }
}

#[test]
fn a_server_that_stays_away_costs_samples_and_not_the_truth() {
    for meter in ["sred", "hatch", "sred,check=off", "hatch,check=off"] {
        let meter = &format!("{meter},ring=256");
        let shape = Shape { live: true, ..Shape::offline(1, 1) };
        let mut pipeline = Pipeline::new(&settings(&[meter]), &shape).unwrap();
        for packets in drawn(&[1.0; 300], 400_000, 1, 1).chunks(64) {
            let mut burst = Burst::new(pipeline.decoder);
            packets.iter().for_each(|&(flow, l)| burst.push(Head([0, flow.into()]).into(), l));
            pipeline.rx[0].measure(&burst);
        }
        pipeline.control.close(Closing::default());
        pipeline.rx[0].poll();
        pipeline.servers[0].poll();
        let report = pipeline.control.poll().unwrap();
        assert!((1..2000).contains(&report.loss.samples), "back-pressure thins them first");
        assert!(report.warnings[0].contains("--server-cores"));
        assert_eq!(holds(&report.meters[0].active_flows.unwrap(), 300), 1.0);
    }
}
