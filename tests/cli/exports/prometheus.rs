//! `--http`, as Prometheus scrapes it, and the shipped rules.

use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::tempdir;

use super::servers::{Daemon, client, free_port, outcome};
use super::{AWKWARD, quoted_awkward, shipped};
use crate::common::*;
use crate::probe::{Probe, looping_port};

fn start_prometheus(folder: &Path, port: u16, target: u16) -> Daemon {
    let config = json!({
                "rule_files": [shipped("prometheus-rules.yml")],
        "scrape_configs": [{
            "job_name": "flowsieve",
            "scrape_interval": "1s",
            "authorization": {"credentials_file": "token"},
            "static_configs": [{"targets": [format!("127.0.0.1:{target}")]}],
        }],
    });
    std::fs::write(folder.join("prometheus.yml"), config.to_string()).unwrap();
    let mut command = Command::new("prometheus");
    command.args(["--config.file=prometheus.yml", "--storage.tsdb.path=data"]).current_dir(folder);
    Daemon::start(
        command.arg(format!("--web.listen-address=127.0.0.1:{port}")),
        &folder.join("log"),
    )
}

#[test]
fn prometheus_scrapes_what_the_reports_say() {
    let (folder, [port, target]) = (tempdir().unwrap(), [free_port(), free_port()]);
    let capture =
        generate(folder.path(), "in.pcap", "--packets 1000 --flows 20 --size imix --ipv6 50%");
    std::fs::write(folder.path().join("token"), "sesame\n").unwrap();
    let mut prometheus = start_prometheus(folder.path(), port, target);
    let mut command = flowsieve("run --http-token-file token --alert name=any,above=1bps --probe");
    command
        .args([AWKWARD, "--meter", &format!("exact,name={}", quoted_awkward())])
        .current_dir(&folder);
    let flags =
        format!("--epoch 1000d --http 127.0.0.1:{target} --http-top 3 --meter hll --out out");
    let mut probe = Probe::start_with(command, &format!("{flags} {}", looping_port(&capture)));
    let url = |path: &str| format!("http://127.0.0.1:{target}{path}");
    let get =
        |path| outcome(client().get(url(path)).header("Authorization", "Bearer sesame").call());
    // Epochs end only when asked to, so the last one stays the latest.
    let (mut bytes, mut packets) = (0.0, 0.0);
    let report = wait_for("a second epoch with all flows", || {
        std::thread::sleep(std::time::Duration::from_millis(200));
        let report = probe.ask(json!({"cmd": "rotate"}))["report"].take();
        bytes += report["totals"]["bytes"].as_f64().unwrap();
        packets += report["totals"]["packets"].as_f64().unwrap();
        (report["epoch"] != 0 && report["totals"]["packets"].as_u64() > Some(1000))
            .then_some(report)
    });
    let query = |expression: &str| {
        let request = client().get(format!("http://127.0.0.1:{port}/api/v1/query"));
        let reply =
            serde_json::from_str::<Value>(&outcome(request.query("query", expression).call()).1);
        reply.ok().and_then(|reply| reply["data"]["result"].as_array().cloned()).unwrap_or_default()
    };
    let is_latest = format!("flowsieve_epochs_total > {}", report["epoch"]);
    prometheus.wait_until("a scrape", |_| !query(&is_latest).is_empty());
    let value = |expression: &str| {
        query(expression)[0]["value"][1].as_str().unwrap().parse::<f64>().unwrap()
    };

    assert_eq!(value("flowsieve_bytes_total"), bytes);
    assert_eq!(value("flowsieve_packets_total + flowsieve_healthy"), packets + 1.0);
    prometheus.wait_until("the port's count", |_| value("flowsieve_port_frames_total") >= packets);
    let active = report["meters"][1]["active_flows"]["upper"].as_f64().unwrap();
    assert_eq!(value("flowsieve_active_flows_upper{meter='hll'}"), active);
    assert_eq!(value("flowsieve_alerts_firing{alert='any'}"), 20.0);
    let flows = query("sort_desc(flowsieve_flow_bytes_per_second)");
    let (labels, largest) = (&flows[0]["metric"], &report["meters"][0]["flows"][0]);
    assert_eq!(
        (flows.len(), &labels["probe"], &labels["meter"]),
        (3, &json!(AWKWARD), &json!(AWKWARD))
    );
    assert_eq!(
        (&labels["src"], &labels["dport"]),
        (&largest["src"], &json!(largest["dport"].to_string()))
    );
    let bytes =
        value("max(flowsieve_flow_lower_bytes_per_second) * max(flowsieve_epoch_duration_seconds)");
    assert_eq!(bytes.round(), largest["lower"].as_f64().unwrap());

    let (page, file) = (get("/metrics").1, folder.path().join("page"));
    std::fs::write(&file, &page).unwrap();
    stdout(
        Command::new("promtool")
            .args(["check", "metrics"])
            .stdin(std::fs::File::open(file).unwrap()),
    );
    let rules = std::fs::read_to_string(shipped("prometheus-rules.yml")).unwrap();
    let words = rules.split(|c: char| !c.is_ascii_lowercase() && c != '_');
    for name in words.filter(|word| word.starts_with("flowsieve_")) {
        assert!(!query(name).is_empty(), "the rules use {name}, which is not in {page}");
    }

    let pulled: Value = serde_json::from_str(&get("/reports/latest").1).unwrap();
    assert_eq!((pulled, get("/health").0), (report, 200));
    assert_eq!(outcome(client().get(url("/metrics")).call()).0, 401);
    probe.stop();
    assert!(!probe.log().contains("sesame"));
}

#[test]
fn promtool_accepts_the_rules_and_sees_each_fire() {
    let rules = shipped("prometheus-rules.yml");
    stdout(Command::new("promtool").args(["check", "rules"]).arg(rules));
    let cases = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cli/exports/rules-test.yml");
    stdout(Command::new("promtool").args(["test", "rules"]).arg(cases));
}

#[test]
fn an_address_beyond_loopback_needs_a_token_and_a_taken_one_is_an_error() {
    let (folder, taken) = (tempdir().unwrap(), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let run = |address: &str, status| {
        let mut command = flowsieve("run --port net_null0 --duration 1ms --socket socket --http");
        failure(
            command.arg(address).current_dir(&folder).env_remove("FLOWSIEVE_HTTP_TOKEN"),
            status,
        )
    };
    let taken = taken.local_addr().unwrap();
    // The port is taken, so nothing would listen beyond loopback even if the check were missing.
    assert!(run(&format!("0.0.0.0:{}", taken.port()), 2).contains("--http-token-file"));
    assert!(run(&taken.to_string(), 1).contains("choose another --http"));
}
