//! The meters in `read` and `run`, and the commands that help to choose among them.

mod eval;
mod plan;

use flowsieve::report::{ClosedBy, Estimate, MeterReport, Report};

use crate::common::*;

const METERS: [&str; 5] = ["anls", "rate", "hatch", "sred", "hll"];

/// The flags for all of [`METERS`] on `key`, after an exact count.
fn beside_exact(key: &str) -> String {
    let meters = ["exact"].iter().chain(&METERS);
    meters.map(|meter| format!(" --meter {meter},key={key}")).collect()
}

/// The intervals of `reports` that hold against their exact count, and all of them.
fn coverage(reports: &[Report]) -> (usize, usize) {
    let mut held = Vec::new();
    for report in reports {
        let (exact, meters) = report.meters.split_first().unwrap();
        let truth: std::collections::HashMap<_, _> =
            exact.flows().iter().map(|f| (f.id, f)).collect();
        for meter in meters {
            for flow in meter.flows() {
                let (unit, bounds) = (meter.unit.unwrap(), flow.lower..=flow.upper);
                assert!(bounds.contains(&flow.amount(unit)), "{}: {flow:?}", meter.name);
                held.push(bounds.contains(&truth[&flow.id].amount(unit)));
            }
            if let Some(Estimate { estimate, lower, upper, .. }) = meter.active_flows {
                // Each frame that the capture lost may have been one more flow.
                let most = report.totals.packets + report.loss.nic_missed;
                assert!(lower <= estimate && estimate <= upper && upper <= most);
                let counts_all = matches!(&*meter.algorithm, "anls" | "hatch" | "hll");
                held.extend(counts_all.then(|| (lower..=upper).contains(&(truth.len() as u64))));
            }
        }
    }
    (held.iter().filter(|&&held| held).count(), held.len())
}

fn meter<'a>(report: &'a Report, name: &str) -> &'a MeterReport {
    report.meters.iter().find(|meter| meter.name == name).unwrap()
}

#[test]
fn all_meters_work_side_by_side_on_any_key_and_number_of_queues() {
    let folder = tempfile::tempdir().unwrap();
    let flags = "--packets 300k --flows 5k --ipv6 30% --vlan 9 --size imix --snap 96";
    let capture = generate(folder.path(), "mixed.pcap", flags);
    for (key, queues) in [("five-tuple", 1), ("dst/24/64+vlan", 4), ("dport", 3)] {
        let flags = format!("--seed 1 --epoch 100ms --queues {queues} {}", beside_exact(key));
        let reports = read(&capture, &flags);
        let (held, all) = coverage(&reports);
        assert!(held as f64 >= 0.95 * all as f64, "{key}: {held} of {all}");
        for report in &reports {
            let (largest, rate) = (&report.meters[0].flows()[0], meter(report, "rate"));
            let listed = rate.flows().iter().find(|flow| flow.id == largest.id).unwrap();
            let share = largest.packets.unwrap() as f64 / 100e3;
            assert!((listed.share.unwrap() - share).abs() < 0.01 && listed.bytes.is_none());
            assert!((listed.rate.unwrap() / 1e6 - share).abs() < 0.01);
            let classes = meter(report, "anls").sizes.as_ref().unwrap();
            let flows: u64 = classes.iter().map(|class| class.flows).sum();
            assert_eq!(flows, report.meters[0].flows().len() as u64);
        }
    }
}

#[test]
fn intervals_hold_on_the_public_captures() {
    for capture in public_captures() {
        let (held, all) =
            coverage(&read(&capture.path, &format!("--seed 1 {}", beside_exact("five-tuple"))));
        assert!(held as f64 >= 0.95 * all as f64 - 1.0, "{:?}: {held} of {all}", capture.path);
    }
}

#[test]
fn an_empty_capture_has_no_flows_and_no_warning() {
    let folder = tempfile::tempdir().unwrap();
    let reports = read(&generate(folder.path(), "empty.pcap", "--packets 0"), &beside_exact("dst"));
    assert_eq!((coverage(&reports), &reports[0].warnings[..]), ((3, 3), &[][..]));
    assert!(reports[0].meters.iter().all(|meter| meter.flows().is_empty()));
}

#[test]
fn anls_ends_an_epoch_at_512k_flows_and_loses_none() {
    let folder = tempfile::tempdir().unwrap();
    let flood = generate(folder.path(), "flood.pcap", "--model flood --packets 600k");
    let reports = read(&flood, "--meter anls,threshold=1MB");
    let epochs: Vec<_> =
        reports.iter().map(|r| (r.closed_by, r.meters[0].entries.unwrap())).collect();
    assert_eq!(epochs.iter().map(|epoch| epoch.1).sum::<u64>(), 600_000);
    assert!(matches!(epochs[..], [(ClosedBy::Full, 524_288..524_352), (ClosedBy::End, _)]));
}

#[test]
fn a_wrong_field_is_told_its_remedy() {
    for (meter, remedy) in [
        ("anls,error=0.2%", "0.9% or more"),
        ("anls,error=3%,growth=0.1", "keep one"),
        ("anls,function=square", "anls::register"),
        ("rate,threshold=1Mbps", "packets only"),
        ("rate,rule=tworun", "two-run"),
        ("rate,error=3%,threshold=500", "width="),
        ("hatch,subcaches=1,first-lines=999", "subcaches="),
        ("hll,registers=3", "from 64"),
        ("lossy-counting", "unknown algorithm"),
    ] {
        let error = failure(flowsieve("read x.pcap --meter").arg(meter), 2);
        assert!(error.contains(remedy), "{meter}: {error}");
    }
}

#[cfg(feature = "dpdk")]
#[test]
fn all_meters_work_live_and_take_the_memory_that_plan_says() {
    use crate::probe::{Probe, pcap_port};

    let folder = tempfile::tempdir().unwrap();
    let flags = "--model uniform --flows 500 --packets 300k --ipv6 30%";
    let capture = generate(folder.path(), "equal.pcap", flags);
    let meters = beside_exact("five-tuple");
    let mut probe =
        Probe::start(&format!("{} --seed 1 --epoch 50ms {meters}", pcap_port(&capture)));
    probe.wait_for_frames(300_000);
    let reports = probe.stop();
    let (held, all) = coverage(&reports);
    assert!(all >= 500 && held as f64 >= 0.93 * all as f64, "{held} of {all}");
    let counted = reports.iter().flat_map(|report| meter(report, "anls").flows());
    let counted: u64 = counted.map(|flow| flow.bytes.unwrap()).sum();
    let bytes: u64 = reports.iter().map(|report| report.totals.bytes).sum();
    assert!((counted as f64 / bytes as f64 - 1.0).abs() < 0.01);

    let plan = stdout(&mut flowsieve("plan --meter anls"));
    let planned = plan.lines().find_map(|line| line.trim().strip_prefix("memory")).unwrap();
    let planned = planned.trim().split("  ").next().unwrap();
    assert!(probe.log().contains(&format!("meter anls: {planned} of memory")), "{}", probe.log());
}
