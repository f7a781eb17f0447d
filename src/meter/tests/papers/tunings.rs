//! Each of Estan and Varghese's tunings does what they say, and stops when it is switched off.

use std::time::Duration;

use crate::meter::Shape;
use crate::meter::tests::trials::*;
use crate::report::MeterReport;
use crate::testing::replay;

/// The second of two epochs, which each have flows of these `sizes`.
fn second_epoch(meter: &str, sizes: [&[u64]; 2]) -> MeterReport {
    let [first, second] = sizes.map(|sizes| shuffled(sizes, 46, 1));
    let shape =
        Shape { epoch: Some(Duration::from_micros(first.len() as u64)), ..Shape::offline(1, 1) };
    replay(&[meter], &shape, Script::new([first, second].concat())).remove(1).meters.remove(0)
}

#[test]
fn a_preserved_entry_makes_a_lasting_flow_exact() {
    for meter in ["s3", "sample-hold"] {
        let exact = |tuning| {
            let meter = format!("{meter},unit=packets,threshold=5000,preserve={tuning}");
            let report = second_epoch(&meter, [&[10_000; 10]; 2]);
            assert_eq!(report.flows().len(), 10);
            report.flows().iter().filter(|flow| flow.exact).count()
        };
        assert_eq!((exact("on"), exact("off")), (10, 0), "{meter}");
    }
}

#[test]
fn an_entry_that_is_no_longer_new_stays_while_its_flow_is_large() {
    let shape = Shape { epoch: Some(Duration::from_millis(100)), ..Shape::offline(1, 1) };
    let packets = Script::new(shuffled(&[10_000; 10], 46, 1).repeat(4));
    let reports = replay(&["s3,unit=packets,threshold=5000"], &shape, packets);
    let exact = reports.iter().map(|it| it.meters[0].flows().iter().filter(|f| f.exact).count());
    assert_eq!(exact.collect::<Vec<_>>(), [0, 10, 10, 10]);
}

#[test]
fn only_preserved_entries_outlast_their_flows() {
    for meter in ["s3", "sample-hold", "multistage"] {
        let entries = |tuning| {
            let meter = format!("{meter},unit=packets,threshold=5000,preserve={tuning}");
            second_epoch(&meter, [&[10_000; 10], &[100_000]]).entries.unwrap()
        };
        assert_eq!((entries("on"), entries("off")), (10, 1), "{meter}");
    }
}

#[test]
fn early_removal_drops_the_new_entries_that_stayed_small() {
    // A hundred of the small flows are sampled in the first epoch. The second has one large flow.
    let first = [vec![10_000], vec![1; 10_000]].concat();
    let entries = |tuning| {
        let meter = format!(
            "sample-hold,unit=packets,threshold=2000,oversampling=20,early-removal={tuning}"
        );
        second_epoch(&meter, [&first, &[20_000]]).entries.unwrap() as f64
    };
    assert_eq!(entries("on"), 1.0);
    assert_near(entries("off"), 101.0, 40.0);
}

#[test]
fn shielding_keeps_known_large_flows_out_of_the_stages() {
    // Unshielded, the large flows fill most counters of both stages in the second epoch.
    let (large, small) = (vec![2000; 50], vec![1; 1000]);
    let sizes: [&[u64]; 2] = [&[2020; 50], &[large, small].concat()];
    let entries = |tuning| {
        let meter = format!(
            "multistage,unit=packets,threshold=500,stages=2,stage-size=64,shielding={tuning}"
        );
        second_epoch(&meter, sizes).entries.unwrap()
    };
    assert_eq!(entries("on"), 50);
    assert!(entries("off") > 150, "{}", entries("off"));
}

#[test]
fn conservative_update_lets_fewer_small_flows_through() {
    let packets = shuffled(&[10; 5000], 46, 1);
    let entries = |tuning| {
        let meter = format!(
            "multistage,unit=packets,threshold=100,stages=4,stage-size=500,conservative={tuning}"
        );
        measure(&meter, 1, packets.clone()).entries.unwrap()
    };
    assert_eq!(entries("on"), 0);
    assert!(entries("off") > 100, "{}", entries("off"));
}
