//! Alerts in the reports, at a webhook, and in a program.

use std::path::{Path, PathBuf};
use std::process::Stdio;

use flowsieve::report::{Alert, AlertKind, AlertState, Report};
use serde_json::{Value, json};
use tempfile::tempdir;

use super::servers::{Daemon, StandIn};
use super::{AWKWARD, quoted_awkward, shipped};
use crate::common::*;

/// A second for each of `floods`, of 500 packets in 50 flows, or of 5,000 from spoofed sources.
fn episode(folder: &Path, floods: &[u8]) -> PathBuf {
    let part = |name, flags| std::fs::read(generate(folder, name, flags)).unwrap();
    let calm = part("calm.pcap", "--model uniform --flows 50 --packets 500 --rate 500pps");
    let flood = part("flood.pcap", "--model flood --packets 5000 --rate 5000pps");
    let mut joined = calm[..24].to_vec();
    for (second, &is_flood) in (0..).zip(floods) {
        // Every frame is a record of 16 bytes and 60, which starts with its second.
        for record in [&calm, &flood][usize::from(is_flood)][24..].chunks(76) {
            let time = u32::from_le_bytes(record[..4].try_into().unwrap()) + second;
            joined.extend(time.to_le_bytes().iter().chain(&record[4..]));
        }
    }
    let path = folder.join("episode.pcap");
    std::fs::write(&path, joined).unwrap();
    path
}

/// The epochs in which an alert of this `kind` appears, and how.
fn states(reports: &[Report], kind: AlertKind) -> Vec<(u64, AlertState)> {
    let all =
        reports.iter().flat_map(|report| report.alerts.iter().map(|alert| (report.epoch, alert)));
    all.filter(|(_, alert)| alert.kind == kind).map(|(epoch, alert)| (epoch, alert.state)).collect()
}

#[test]
fn a_flood_fires_both_kinds_and_its_end_clears_them_everywhere() {
    use AlertState::*;
    let folder = tempdir().unwrap();
    let capture = episode(folder.path(), &[0, 0, 1, 0, 1, 1, 1, 0, 0, 0]);
    let mut statuses = [None, Some(503)].into_iter();
    let webhook = StandIn::start(move |_| statuses.next().unwrap_or(Some(204)));
    let (port, name, config) = (webhook.port, quoted_awkward(), folder.path().join("a.toml"));
    let text = format!(
        "epoch = '1s'\nmeter = ['s3,key=dst,unit=packets', 'hll']\n\
         alert-webhook = 'http://me:pw@127.0.0.1:{port}/hook?key=1'\n\
         alert-program = 'tee'\nalert-argument = ['-a', '$(heard); x']\n\
         [[alert]]\nname = {name}\nabove = '2kpps'\nepochs = 2\n\
         [[alert]]\njump = '3x'\nepochs = 3\nclear-epochs = 1\n"
    );
    std::fs::write(&config, text).unwrap();
    let mut command = flowsieve("read --json --config");
    let reports = parse_reports(&stdout(command.args([&config, &capture]).current_dir(&folder)));

    assert_eq!(
        states(&reports, AlertKind::Rate),
        [(5, Fired), (6, Firing), (7, Firing), (8, Cleared)]
    );
    assert_eq!(states(&reports, AlertKind::Jump), [(6, Fired), (7, Cleared)]);
    let Alert { name, flow, since, lower, upper, .. } = &reports[5].alerts[0];
    assert_eq!((name.as_str(), *since), (AWKWARD, reports[4].start));
    assert_eq!(*flow, Some(reports[5].meters[0].flows()[0].id));
    assert!((lower.unwrap()..=upper.unwrap()).contains(&5000.0));

    let heard = std::fs::read_to_string(folder.path().join("$(heard); x")).unwrap();
    let notices: Vec<Value> =
        heard.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let changes = |epoch: usize, index: usize| json!([epoch, [reports[epoch].alerts[index]]]);
    let got: Vec<Value> =
        notices.iter().map(|notice| json!([notice["epoch"], notice["alerts"]])).collect();
    assert_eq!(got, [changes(5, 0), changes(6, 1), changes(7, 1), changes(8, 0)]);

    let posts: Vec<_> = webhook.posts.try_iter().collect();
    assert_eq!(
        (&*posts[0].target, posts[0].authorization.as_deref()),
        ("/hook?key=1", Some("Basic bWU6cHc="))
    );
    let lines: Vec<&str> = heard.lines().collect();
    let bodies: Vec<&str> = posts.iter().map(|post| post.body.as_str()).collect();
    assert_eq!(bodies, [0, 0, 0, 1, 2, 3].map(|index| lines[index]));

    let table = stdout(flowsieve("read --config").args([&config, &capture]).current_dir(&folder));
    assert!(
        table.contains("\\u{1b}[2J é界 fired: * > 198.18.") && !table.contains('\x1b'),
        "{table}"
    );
}

#[test]
fn sampling_noise_that_lifts_estimates_over_the_limit_pages_no_one() {
    let folder = tempdir().unwrap();
    let flags = "--model uniform --flows 20 --packets 100k --rate 20kpps";
    let capture = generate(folder.path(), "in.pcap", flags);
    let meters = "--meter anls,unit=packets,error=10% --meter exact,unit=packets";
    let reports =
        read(&capture, &format!("--seed 1 --epoch 1s {meters} --alert above=1100pps,epochs=2"));
    let over = |meter: usize| {
        let flows = reports.iter().flat_map(|report| report.meters[meter].flows());
        flows.filter(|flow| flow.packets > Some(1100)).count()
    };
    assert!(over(0) >= 10 && over(1) == 0, "{} {}", over(0), over(1));
    assert_eq!(states(&reports, AlertKind::Rate), []);
}

#[test]
fn a_notice_that_is_refused_is_counted_and_the_webhook_stays_secret() {
    let folder = tempdir().unwrap();
    let (capture, webhook) = (episode(folder.path(), &[1]), StandIn::start(|_| Some(404)));
    let mut command =
        flowsieve("read - --meter s3,key=dst --alert above=1kbps --alert-program false");
    command.arg(format!("--alert-webhook=http://127.0.0.1:{}/sesame", webhook.port));
    let mut probe = Daemon::start(command.stdin(Stdio::piped()), &folder.path().join("log"));
    probe.wait_until("the warning", |log| log.contains("command line"));
    let listed = std::fs::read_to_string(format!("/proc/{}/cmdline", probe.child.id())).unwrap();
    assert!(listed.contains("--alert-webhook=***") && !listed.contains("sesame"), "{listed}");

    probe.feed(&capture);
    assert_eq!((probe.wait().code(), webhook.next().target.as_str()), (Some(1), "/sesame"));
    let log = probe.log();
    for part in ["webhook: 1 notices were dropped", "404", "program: 1 notices were dropped"] {
        assert!(log.contains(part) && !log.contains("sesame"), "{log}");
    }
}

#[test]
fn the_example_loads_and_a_wrong_alert_stops_the_start() {
    let folder = tempdir().unwrap();
    let (capture, config) = (episode(folder.path(), &[0]), folder.path().join("a.toml"));
    assert_eq!(
        read(&capture, &format!("--config {}", shipped("alerts.toml").display()))[0].meters.len(),
        3
    );
    for (text, expected) in [
        ("[[alert]]\nname = 'x'\nabove = '5MB'", "line 3"),
        ("[[alert]]\nabove = '5kpps'", "such as --meter s3,unit=packets"),
        ("[[alert]]\njump = 2", "such as --meter hll"),
        ("[[alert]]\njump = 2\nmeter = 's3'", "meter \"s3\" does not suit"),
        ("alert = ['name=a,above=1Gbps', 'name=a,above=2Gbps']", "two alerts have this name"),
        ("alert-program = 'echo hello'", "no shell"),
        ("alert-webhook = 'ftp://127.0.0.1/sesame'", "must start with http"),
    ] {
        std::fs::write(&config, text).unwrap();
        let error = failure(flowsieve("read --config").args([&config, &capture]), 2);
        assert!(error.contains(expected) && !error.contains("sesame"), "{error}");
    }
}

#[test]
fn a_link_that_starts_idle_fires_for_the_flood_and_not_for_its_ordinary_traffic() {
    let folder = tempdir().unwrap();
    // The packets of each second, nearly each a flow: chatter, silence, a late start, and a flood.
    let seconds = [2, 1, 3, 0, 0, 120, 1000, 1000, 1000, 9000, 1000];
    let packets =
        std::fs::read(generate(folder.path(), "a", "--model flood --packets 9000")).unwrap();
    let mut joined = packets[..24].to_vec();
    for (second, count) in (0..).zip(seconds) {
        for (index, record) in packets[24..].chunks(76).take(count).enumerate() {
            let time = [1_767_225_600 + second, (index * 1_000_000_000 / count) as u32];
            joined.extend(time.into_iter().flat_map(u32::to_le_bytes).chain(record[8..].to_vec()));
        }
    }
    std::fs::write(folder.path().join("a"), joined).unwrap();
    let reports = read(&folder.path().join("a"), "--epoch 1s --meter hll --alert jump=3x");
    assert_eq!(
        states(&reports, AlertKind::Jump),
        [(7, AlertState::Fired), (8, AlertState::Cleared)]
    );
}
