//! Alerts with `by` and `filter`, and the configuration for a hosting network.

use flowsieve::report::{AlertState, Report};
use tempfile::tempdir;

use crate::common::*;

const LINK: &str = "--model link --flows 500 --ipv6 20% --snap 64";

/// `EPOCH NAME STATE GROUP` for each alert that fires anew or clears.
fn changes(reports: &[Report]) -> Vec<String> {
    let all =
        reports.iter().flat_map(|report| report.alerts.iter().map(|alert| (report.epoch, alert)));
    let changed = all.filter(|(_, alert)| alert.state != AlertState::Firing);
    changed
        .map(|(epoch, it)| {
            format!("{epoch} {} {:?} {}", it.name, it.state, it.group.as_ref().unwrap())
        })
        .collect()
}

#[test]
fn each_customer_host_and_thinly_flooded_prefix_fires_and_clears_on_its_own() {
    let folder = tempdir().unwrap();
    let attacks = "--attack syn,from=2s,until=5s,rate=8kpps --attack udp,from=3s,until=6s,rate=12kpps,to=198.19.8.0/22";
    let capture =
        generate(folder.path(), "in.pcap", &format!("{LINK} --rate 2kpps --packets 16k {attacks}"));
    let [list, config] = ["networks.csv", "alerts.toml"].map(|name| folder.path().join(name));
    std::fs::write(&list, "198.18.0.0/16,A\n198.19.0.0/16,B").unwrap();
    let alerts = "alert = ['name=syn,by=dst,filter=inbound and flags S,above=5kpps,epochs=2',
        'name=customer,by=dst-network,above=11kpps', 'name=prefix,by=dst/auto,filter=udp,above=5kpps',
        'name=all,filter=inbound,above=19kpps']";
    std::fs::write(&config, format!("epoch = '1s'\nseed = 1\nnetworks = {list:?}\n{alerts}"))
        .unwrap();
    let printed = stdout(flowsieve("read --json --config").args([&config, &capture]));
    printed.lines().for_each(|line| crate::stored::validate(line).unwrap());
    let reports = parse_reports(&printed);
    let mut changes = changes(&reports);
    changes.sort();
    assert_eq!(
        changes,
        [
            "3 all Fired inbound",
            "3 customer Fired B",
            "3 prefix Fired 198.19.8.0/22",
            "3 syn Fired 198.18.64.1",
            "5 all Cleared inbound",
            "6 customer Cleared B",
            "6 prefix Cleared 198.19.8.0/22",
            "6 syn Cleared 198.18.64.1",
        ]
    );
    let alert = reports[4].alerts.iter().find(|it| it.name == "syn").unwrap();
    let flags = format!(
        "--since 2026-01-01T00:00:04Z --until 2026-01-01T00:00:05Z --networks {}",
        list.display()
    );
    let packets =
        query(&capture, alert.filter.as_ref().unwrap(), &flags)[0]["total"]["packets"].as_f64();
    assert_eq!((alert.estimate, alert.meter.as_str()), (packets, "sample"));
}

#[test]
fn sampling_noise_among_many_equal_groups_pages_no_one() {
    let folder = tempdir().unwrap();
    let capture = generate(
        folder.path(),
        "in.pcap",
        "--model rounds --flows 1000 --packets 500k --rate 100kpps",
    );
    let alert = |limit| {
        format!(
            "--seed 1 --epoch 1s --sample-memory 4MiB --alert by=five-tuple,above={limit},epochs=2"
        )
    };
    assert_eq!(changes(&read(&capture, &alert("101pps"))), [""; 0]);
    assert!(!changes(&read(&capture, &alert("20pps"))).is_empty());
}

#[test]
fn a_wrong_alert_on_the_sample_stops_the_start() {
    let folder = tempdir().unwrap();
    let capture = generate(folder.path(), "in.pcap", "--packets 1");
    for (flags, cause) in [
        ("--alert by=dts,above=1kpps", "did you mean \"dst\""),
        ("--alert filter=udpp,above=1kpps", "did you mean \"udp\""),
        ("--alert by=dst-network,above=1kpps", "--networks"),
        ("--alert by=dst,jump=3x", "leave it out"),
        ("--alert by=dst,above=1kpps --sample-memory 0", "--sample-memory"),
    ] {
        let error = failure(flowsieve(&format!("read {flags}")).arg(&capture), 2);
        assert!(error.contains(cause), "{error}");
    }
}
