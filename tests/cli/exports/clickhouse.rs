//! `--clickhouse` with one server: rows, retries and credentials, and the SQL on a current engine.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use serde_json::{Value, json};
use tempfile::tempdir;

use super::cluster::{self, EVER, PASSWORD, Shard, numbers};
use super::servers::{Daemon, StandIn, client, outcome};
use super::{AWKWARD, quoted_awkward, shipped};
use crate::common::*;

const TRAFFIC: &str = "--packets 40k --flows 2000 --rate 10kpps --size imix --ipv6 30% --vlan 7";

/// Passes inserts on to `shard`, and hangs up in place of every other reply.
fn lose_replies(shard: &Shard) -> StandIn {
    let (url, mut is_lost) = (shard.url(), false);
    StandIn::start(move |posted| {
        let (status, _) =
            outcome(client().post(format!("{url}{}", posted.target)).send(&posted.body));
        is_lost = !is_lost;
        (!is_lost).then_some(status)
    })
}

#[test]
fn rows_match_the_reports_and_count_once_though_they_were_stored_twice() {
    let (folder, [shard]) = (tempdir().unwrap(), cluster::start());
    shard.execute("default", "SYSTEM STOP MERGES");
    let (proxy, meter) = (lose_replies(&shard), format!("meter={AWKWARD}"));
    let mut reports = Vec::new();
    // One seed for two captures, which gives their reports the same probe, run and epochs.
    for seed in [1, 2] {
        let capture = generate(folder.path(), "in.pcap", &format!("{TRAFFIC} --seed {seed}"));
        let mut command = flowsieve("read --json --seed 1 --epoch 1s --probe");
        command.args([
            AWKWARD,
            "--meter",
            &format!("s3,threshold=2%,error=20%,name={}", quoted_awkward()),
        ]);
        command.args("--meter anls,unit=packets,key=dst/20/32+vlan+tunnel --meter hll".split(' '));
        command.arg(format!("--clickhouse=http://127.0.0.1:{}", proxy.port)).arg(capture);
        reports.extend(parse_reports(&stdout(&mut command)));
    }
    let count = |from: &str| {
        numbers(&shard.select(&format!("SELECT count() AS n FROM {from}"))[0], ["n"])[0]
    };
    assert_eq!([count("totals_v1"), count("totals"), count("meters")], [16, 8, 24]);
    let coverage = &shard.ask("coverage.sql", &[])[0];
    let bytes: u64 = reports.iter().map(|report| report.totals.bytes).sum();
    assert_eq!(numbers(coverage, ["total_packets", "total_bytes"]), [80_000, bytes]);
    assert_eq!(coverage["probe"], AWKWARD);

    let columns = "src, dst, proto, sport, dport, vlan, tunnel, bytes, packets, lower, upper";
    let line = |row: &Value| {
        json!(columns.split(", ").map(|column| &row[column]).collect::<Vec<_>>()).to_string()
    };
    let flows = reports.iter().flat_map(|report| &report.meters).flat_map(|meter| meter.flows());
    let mut expected: Vec<String> = flows.map(|flow| line(&json!(flow))).collect();
    let mut got: Vec<String> =
        shard.select(&format!("SELECT {columns} FROM flows")).iter().map(line).collect();
    expected.sort();
    got.sort();
    assert_eq!(got, expected);
    let active = shard.select("SELECT sum(active_upper) AS n FROM meters WHERE meter = 'hll'");
    let upper: u64 =
        reports.iter().map(|report| report.meters[2].active_flows.unwrap().upper).sum();
    assert_eq!(numbers(&active[0], ["n"]), [upper]);

    // Stored flows are found by this text, so it can never change.
    let texts = shard.select("SELECT flow FROM flows WHERE dst = '198.18.0.0/20' LIMIT 1");
    assert_eq!(texts[0]["flow"], "vlan 7 tunnel 0 * > 198.18.0.0/20");
    let top = shard.ask("top-flows.sql", &[&meter, "limit=50"]);
    assert_eq!(top[0]["flow"], "tcp 10.0.0.0:56509 > 198.18.28.190:443");

    let flow = format!("flow={}", top.last().unwrap()["flow"].as_str().unwrap());
    let inserts: Vec<Value> =
        proxy.posts.try_iter().map(|post| json!([post.target, post.body])).collect();
    let files = ["top-flows.sql", "flow-history.sql", "coverage.sql"];
    compare_with_chdb(
        &shard,
        folder.path(),
        &inserts,
        &files,
        &[&meter, &flow, "limit=50", "step=2"],
    );
}

/// A current engine must take the same `inserts`, and give the same answers as `shard`.
pub fn compare_with_chdb(
    shard: &Shard,
    folder: &Path,
    inserts: &[Value],
    files: &[&str],
    parameters: &[&str],
) {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let python = std::env::var_os("FLOWSIEVE_CHDB_PYTHON").map(PathBuf::from);
    let Some(python) =
        python.or(Some(root.join("target/python/bin/python")).filter(|path| path.exists()))
    else {
        return skip("its part on chdb, which scripts/setup installs");
    };
    std::fs::write(folder.join("inserts.json"), json!(inserts).to_string()).unwrap();
    let mut command = Command::new(python);
    command.arg(root.join("tests/cli/exports/current_engine.py")).arg(shipped("clickhouse"));
    let answers = stdout(
        command.arg(folder).arg(files.join(",")).args(EVER).args(parameters).env("TZ", "UTC"),
    );
    let expected: Vec<Value> =
        files.iter().map(|file| json!(shard.ask(file, parameters))).collect();
    assert!(expected.iter().all(|rows| rows[0].is_object()));
    // Once on the plain tables, and once on the Distributed ones.
    assert_eq!(cluster::rows(&answers), [expected.clone(), expected].concat());
}

#[test]
fn a_password_gets_in_by_four_ways_and_never_out() {
    let (folder, [shard]) = (tempdir().unwrap(), cluster::start());
    let (capture, file) =
        (generate(folder.path(), "in.pcap", "--packets 10"), folder.path().join("pw"));
    let (escaped, place) = ("open%20sesame%2F%40", format!("127.0.0.1:{}", shard.port));
    let seed = std::cell::Cell::new(0);
    let to = |url: &str| {
        // Each reading has a seed of its own, and so counts.
        seed.set(seed.get() + 1);
        let mut command = flowsieve(&format!("read --seed {} --clickhouse", seed.get()));
        command.arg(url).arg(&capture);
        command
    };
    std::fs::write(&file, format!("{PASSWORD}\n")).unwrap();
    let secure = format!("https://probe@127.0.0.1:{}", shard.https_port);
    stdout(
        to(&secure)
            .arg("--clickhouse-password-file")
            .arg(&file)
            .env("SSL_CERT_FILE", shard.certificate()),
    );
    stdout(
        to(&format!("http://{place}/?user=probe")).env("FLOWSIEVE_CLICKHOUSE_PASSWORD", PASSWORD),
    );
    std::fs::write(&file, format!("clickhouse = 'http://{place}?user=probe&password={escaped}'"))
        .unwrap();
    stdout(flowsieve("read --config").args([&file, &capture]));

    let mut piped = flowsieve(&format!("read - --clickhouse http://probe:{escaped}@{place}"));
    let mut probe = Daemon::start(piped.stdin(Stdio::piped()), &folder.path().join("log"));
    probe.wait_until("the warning", |log| log.contains("use --clickhouse-password-file"));
    let listed = std::fs::read_to_string(format!("/proc/{}/cmdline", probe.child.id())).unwrap();
    assert!(listed.contains("--clickhouse") && !listed.contains("sesame"), "{listed}");
    probe.feed(&capture);
    assert!(probe.wait().success() && !probe.log().contains("sesame"), "{}", probe.log());
    assert_eq!(shard.select("SELECT sum(packets) AS n FROM totals"), [json!({"n": 40})]);

    for (url, status, expected) in [
        (secure, 1, "SSL_CERT_FILE"),
        (format!("http://probe:sesame@{place}"), 1, "401 Unauthorized"),
        (
            format!("http://probe:{escaped}@{place}/?database=default"),
            1,
            "load clickhouse/schema.sql",
        ),
        (format!("http://probe:sesame/@{place}"), 2, "as in %2F"),
        (format!("probe:sesame@{place}"), 2, "must start with http"),
    ] {
        let error = failure(&mut to(&url), status);
        assert!(error.contains(expected) && !error.contains("sesame"), "{error}");
    }
}
