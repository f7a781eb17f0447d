//! S3 at its two ends against models of Estan and Varghese's algorithms that share no code with it.

use std::collections::HashMap;

use rand::RngExt;

use crate::meter::Shape;
use crate::meter::tests::trials::*;

/// The packets counted of each flow that got an entry.
type Held = HashMap<u32, u64>;

fn sample_and_hold(packets: &[Packet], probability: f64, seed: u64) -> Held {
    let (mut random, mut held) = (Shape::offline(1, seed).random(), Held::new());
    for (flow, _) in packets {
        if held.contains_key(flow) || random.random_bool(probability) {
            *held.entry(*flow).or_default() += 1;
        }
    }
    held
}

fn multistage_filter(packets: &[Packet], threshold: u64, conservative: bool, seed: u64) -> Held {
    let mut random = Shape::offline(1, seed).random();
    let places = [[(); 3]; FLOWS].map(|flow| flow.map(|()| random.random_range(0..150)));
    let (mut stages, mut held) = ([[0; 150]; 3], Held::new());
    for (flow, _) in packets {
        let places: [usize; 3] = places[*flow as usize];
        let least = (0..3).map(|stage| stages[stage][places[stage]]).min().unwrap();
        if held.contains_key(flow) || least + 1 >= threshold {
            *held.entry(*flow).or_default() += 1;
            continue;
        }
        for (stage, place) in stages.iter_mut().zip(places) {
            stage[place] =
                if conservative { stage[place].max(least + 1) } else { stage[place] + 1 };
        }
    }
    held
}

const FLOWS: usize = 2000;
const SEEDS: u64 = 40;

/// Flow n has 6,000/(n + 1) packets, so thirty have 200 or more.
fn zipf() -> (Vec<u64>, Vec<Packet>) {
    let sizes: Vec<u64> = (1..=FLOWS as u64).map(|rank| 6000 / rank).collect();
    let packets = shuffled(&sizes, 46, 1);
    (sizes, packets)
}

#[test]
fn with_one_sample_it_is_sample_and_hold() {
    let (sizes, packets) = zipf();
    let models: Vec<Held> = (0..SEEDS).map(|seed| sample_and_hold(&packets, 0.05, seed)).collect();
    // The model's best estimate adds the 1/p − 1 packets that pass before the first sample.
    let model_errors = models.iter().flat_map(|held| {
        (0..10).map(|flow| (held[&flow] + 19) as f64 - sizes[flow as usize] as f64)
    });
    let model_errors = Sample::of(model_errors);
    for meter in ["sample-hold,oversampling=10,threshold=200", "s3,sample-threshold=1,cutoff=20"] {
        let meter = format!("{meter},unit=packets");
        let reports: Vec<_> = (0..SEEDS).map(|s| measure(&meter, s, packets.clone())).collect();
        Sample::of(reports.iter().map(|report| report.entries.unwrap() as f64))
            .assert_same_mean(&Sample::of(models.iter().map(|held| held.len() as f64)));
        let large = reports.iter().flat_map(|r| r.flows()).filter(|flow| number(flow) < 10);
        Sample::of(large.map(|flow| flow.packets.unwrap() as f64 - sizes[number(flow)] as f64))
            .assert_same_mean(&model_errors);
    }
}

/// The paper's error for it is √(1 − p)/p. It holds only if a flow is counted from its first sample
/// on, so the flows are many, and each one's entry is in place before its next packet.
#[test]
fn sample_and_hold_errs_by_one_stride() {
    let in_turn = (0..3000 * 400).map(|packet| (packet % 3000, 46));
    let report = measure("sample-hold,unit=packets,oversampling=10,threshold=200", 1, in_turn);
    let errors = Sample::of(report.flows().iter().map(|flow| flow.packets.unwrap() as f64 - 400.0));
    errors.assert_mean(0.0);
    errors.assert_rms(0.95f64.sqrt() / 0.05, 0.0);
}

#[test]
fn with_every_byte_sampled_it_is_a_multistage_filter() {
    let (sizes, packets) = zipf();
    for (tuning, conservative) in [("on", true), ("off", false)] {
        let model = |seed| multistage_filter(&packets, 200, conservative, seed).len() as f64;
        let model = Sample::of((0..SEEDS).map(model));
        for meter in ["multistage,threshold=200", "s3,sample-threshold=200,cutoff=200"] {
            let meter =
                format!("{meter},unit=packets,stages=3,stage-size=150,conservative={tuning}");
            let reports: Vec<_> = (0..SEEDS).map(|s| measure(&meter, s, packets.clone())).collect();
            Sample::of(reports.iter().map(|r| r.entries.unwrap() as f64)).assert_same_mean(&model);
            for flows in reports.iter().map(|report| report.flows()) {
                assert_eq!(flows.iter().filter(|flow| number(flow) < 30).count(), 30);
                assert!(flows.iter().all(|flow| flow.packets.unwrap() >= sizes[number(flow)]));
            }
        }
    }
}
