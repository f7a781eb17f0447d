//! The sample in a collector and in ClickHouse.

use serde_json::{Value, json};
use tempfile::tempdir;

use super::cluster::{self, numbers};
use super::servers::{Daemon, StandIn, client, free_port, outcome, system_program};
use crate::common::*;

#[test]
fn a_collectors_sums_of_the_thinned_sample_cover_a_flood_that_no_meter_lists() {
    let (folder, port) = (tempdir().unwrap(), free_port());
    let capture = generate(
        folder.path(),
        "in.pcap",
        "--model flood --packets 200k --size imix --ipv6 30% --snap 80",
    );
    let config = format!(
        "nfacctd_ip: 127.0.0.1\nnfacctd_port: {port}\nnfacctd_renormalize: true\nplugins: print\naggregate: in_iface\n\
         print_output: csv\nprint_output_file: flows.csv\nprint_output_file_append: true\nprint_refresh_time: 1\nplugin_pipe_size: 40000000\n"
    );
    std::fs::write(folder.path().join("nfacctd.conf"), config).unwrap();
    let mut nfacctd = Daemon::start(
        system_program("nfacctd").args(["-f", "nfacctd.conf"]).current_dir(&folder),
        &folder.path().join("log"),
    );
    nfacctd.wait_until("nfacctd to listen", |log| {
        log.contains("waiting for NetFlow") && log.contains("cache entries")
    });
    let flags = format!("--ipfix 127.0.0.1:{port} --ipfix-meter sample --ipfix-rate 60 --seed 1");
    let report = read(&capture, &flags).remove(0);
    // One packet on another interface marks the end.
    read(
        &generate(folder.path(), "end.pcap", "--packets 1"),
        &format!("{flags} --ipfix-interface 2"),
    );
    let mut lines = Vec::<Vec<f64>>::new();
    nfacctd.wait_until("nfacctd to write", |_| {
        let table = std::fs::read_to_string(folder.path().join("flows.csv")).unwrap_or_default();
        lines = table
            .lines()
            .skip(1)
            .map(|line| line.split(',').flat_map(str::parse).collect())
            .collect();
        lines.contains(&vec![2.0, 1.0, 46.0])
    });
    nfacctd.stop_with("INT");
    // About 1,900 records, so each sum has a standard error under 3.3%.
    for (column, truth) in [(1, report.totals.packets), (2, report.totals.bytes)] {
        let sum: f64 =
            lines.iter().filter(|line| line.first() == Some(&1.0)).map(|line| line[column]).sum();
        assert!(sum != truth as f64 && (sum / truth as f64 - 1.0).abs() < 0.1, "{sum} for {truth}");
    }
    assert!(report.meters[0].flows().is_empty());
}

#[test]
fn the_shipped_query_adds_up_the_samples_of_a_fleet_with_intervals_that_hold() {
    let (folder, [shard]) = (tempdir().unwrap(), cluster::start());
    let url = shard.url();
    let proxy = StandIn::start(move |posted| {
        Some(outcome(client().post(format!("{url}{}", posted.target)).send(&posted.body)).0)
    });
    let traffic = |seed| {
        format!(
            "--packets 100k --rate 50kpps --flows 40 --skew 0.5 --size imix --snap 80 --seed {seed}"
        )
    };
    let captures =
        [1, 2].map(|seed| generate(folder.path(), &format!("{seed}.pcap"), &traffic(seed)));
    // The first is read twice, and must count once.
    for (probe, capture) in [("a", &captures[0]), ("b", &captures[1]), ("a", &captures[0])] {
        read(
            capture,
            &format!(
                "--epoch 1s --probe {probe} --clickhouse http://127.0.0.1:{} --clickhouse-sample 500",
                proxy.port
            ),
        );
    }
    let truth = json_lines(&stdout(
        flowsieve("query --json --by dst/24+proto --top 99 --from").args(&captures),
    ))
    .remove(0);
    for unit in ["bytes", "packets"] {
        let rows =
            shard.ask("top-groups.sql", &["by=dst/24+proto", &format!("unit={unit}"), "limit=30"]);
        let is_covered = |row: &&Value| {
            let is_same = |it: &&Value| {
                row["key"] == format!("{} {}", it["dst"].as_str().unwrap(), it["proto"])
            };
            let exact = truth["rows"].as_array().unwrap().iter().find(is_same).unwrap()[unit]
                .as_u64()
                .unwrap();
            let [lower, upper] = numbers(row, ["total_lower", "total_upper"]);
            assert!(lower > exact / 2 && upper < 2 * exact && lower < upper, "{row} for {exact}");
            (lower..=upper).contains(&exact)
        };
        assert!(rows.len() == 30 && rows.iter().filter(is_covered).count() >= 26, "{rows:?}");
    }
    let inserts: Vec<Value> =
        proxy.posts.try_iter().map(|post| json!([post.target, post.body])).collect();
    let parameters = ["by=probe+dport+flags", "unit=bytes", "limit=9"];
    super::clickhouse::compare_with_chdb(
        &shard,
        folder.path(),
        &inserts,
        &["top-groups.sql"],
        &parameters,
    );
}
