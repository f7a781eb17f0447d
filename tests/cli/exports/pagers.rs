//! Pages: the real Alertmanager, and stand-ins that check what Slack's and PagerDuty's docs require.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use serde_json::{Value, json};
use tempfile::tempdir;

use super::servers::{Daemon, Posted, StandIn, client, free_port, outcome, reply};
use crate::common::*;

const KEY: &str = "0123456789abcdef0123456789abcdef";
const FLOOD: &str = "--model link --flows 300 --rate 2kpps --packets 30k --snap 80 --attack ntp,from=6s,until=10s,rate=9kpps";

fn body(posted: &Posted) -> Value {
    serde_json::from_str(&posted.body).unwrap_or_default()
}

/// An incoming webhook answers 400 to a message with no text.
fn slack() -> StandIn {
    StandIn::start(|posted| {
        Some(if body(posted)["text"].as_str().is_some_and(|it| !it.is_empty()) { 200 } else { 400 })
    })
}

/// The Events API v2, whose first reply asks to slow down.
fn pagerduty() -> StandIn {
    let mut is_first = true;
    StandIn::start(move |posted| {
        let event = body(posted);
        let has = |text: &Value, most: usize| {
            text.as_str().is_some_and(|it| (1..=most).contains(&it.len()))
        };
        let payload = &event["payload"];
        let is_whole = has(&payload["summary"], 1024)
            && has(&payload["source"], 255)
            && ["critical", "error", "warning", "info"].iter().any(|it| payload["severity"] == *it);
        let is_valid = event["routing_key"] == KEY
            && has(&event["dedup_key"], 255)
            && (event["event_action"] == "resolve"
                || (event["event_action"] == "trigger" && is_whole));
        Some(if std::mem::take(&mut is_first) {
            429
        } else if is_valid {
            202
        } else {
            400
        })
    })
}

fn with_pagers(mut command: Command, slack: &StandIn, pagerduty: &StandIn) -> Command {
    command.env("FLOWSIEVE_ALERT_SLACK", format!("http://127.0.0.1:{}/services/T/B/x", slack.port));
    command.env("FLOWSIEVE_PAGERDUTY_KEY", KEY);
    command.arg(format!("--alert-pagerduty-url=http://127.0.0.1:{}/v2/enqueue", pagerduty.port));
    command
}

#[test]
fn slack_and_pagerduty_get_one_readable_line_with_the_explanation_and_then_the_end() {
    let (folder, slack, pagerduty) = (tempdir().unwrap(), slack(), pagerduty());
    let (capture, list) = (generate(folder.path(), "in.pcap", FLOOD), folder.path().join("list"));
    std::fs::write(&list, "198.18.64.0/24,<!channel> & Co").unwrap();
    let command =
        flowsieve("read --epoch 1s --probe edge-1 --alert name=flood,by=dst,above=5kpps,epochs=2");
    stdout(
        with_pagers(command, &slack, &pagerduty)
            .env("TZ", "UTC")
            .arg(capture)
            .arg("--networks")
            .arg(list),
    );

    let [fired, cleared] =
        [(); 2].map(|()| body(&slack.next())["text"].as_str().unwrap().to_owned());
    let first = fired.lines().next().unwrap();
    assert!(first.starts_with("FIRING edge-1: flood: 198.18.64.1 at 9."), "{fired}");
    let end = "limit 5.00 kpps, since 2026-01-01 00:00:06 UTC: NTP reflection to 198.18.64.1 (&lt;!channel&gt; &amp; Co)";
    assert!(first.ends_with(end) && fired.contains("src port 123"), "{fired}");
    assert!(cleared.starts_with("CLEARED edge-1: flood is over for 198.18.64.1"), "{cleared}");

    let [refused, trigger, resolve] = [(); 3].map(|()| body(&pagerduty.next()));
    assert_eq!((&refused, &trigger["dedup_key"]), (&trigger, &resolve["dedup_key"]));
    assert_eq!(
        json!([trigger["event_action"], resolve["event_action"]]),
        json!(["trigger", "resolve"])
    );
    assert_eq!(trigger["payload"]["custom_details"]["patterns"][0]["kind"], "NTP reflection");
}

#[test]
fn slack_and_pagerduty_hear_of_an_incident_as_it_opens_and_ends() {
    let (folder, slack, pagerduty) = (tempdir().unwrap(), slack(), pagerduty());
    let command = flowsieve(
        "read --epoch 1s --probe edge-1 --alert-incidents 5kpps --alert by=dst,above=5kpps",
    );
    stdout(with_pagers(command, &slack, &pagerduty).arg(generate(folder.path(), "in.pcap", FLOOD)));
    let texts = Vec::from_iter(
        slack.posts.try_iter().map(|it| body(&it)["text"].as_str().unwrap().to_owned()),
    );
    let [opened, ended] = &texts[..] else { panic!("{texts:?}") };
    assert!(
        opened.starts_with("FIRING edge-1: attack: NTP reflection to 198.18.64.1, peak 9.00 kpps"),
        "{opened}"
    );
    assert!(
        opened.contains("src port 123") && ended.starts_with("CLEARED edge-1: attack is over"),
        "{ended}"
    );
    let events = Vec::from_iter(pagerduty.posts.try_iter().skip(1).map(|it| body(&it)));
    let actions = Vec::from_iter(events.iter().map(|it| it["event_action"].as_str().unwrap()));
    assert_eq!(
        (actions, &events[0]["dedup_key"]),
        (vec!["trigger", "resolve"], &events[1]["dedup_key"])
    );
}

#[test]
fn a_test_notice_reaches_each_pager_and_one_that_refuses_it_is_named() {
    let (slack, pagerduty) = (slack(), pagerduty());
    let command =
        || with_pagers(flowsieve("test-alert --hold 10ms --probe edge-1"), &slack, &pagerduty);
    assert!(stdout(&mut command()).ends_with("slack, pagerduty\n"));
    assert!(
        slack.next().body.contains("FIRING TEST edge-1")
            && slack.next().body.contains("CLEARED TEST")
    );
    let error = failure(command().env("FLOWSIEVE_PAGERDUTY_KEY", "sesame"), 1);
    assert!(
        error.contains("pagerduty") && error.contains("400") && !error.contains("sesame"),
        "{error}"
    );
    assert!(failure(&mut flowsieve("test-alert"), 2).contains("nobody is to be told"));
}

#[test]
fn a_script_that_cannot_be_run_is_told_why() {
    let folder = tempdir().unwrap();
    for (script, cause) in [
        ("#!/bin/sh\r\ncat\r\n", "CRLF"),
        ("#!/usr/bin/env sh\r\ncat\r\n", "CRLF"),
        ("\u{feff}#!/bin/sh\nexit 1\n", "byte order mark"),
        ("#!/nowhere/sh -e\n", "interpreter \"/nowhere/sh\" is not installed"),
        ("#!/usr/bin/env -S no-such-shell -e\n", "interpreter \"no-such-shell\" is not installed"),
        ("#!/bin/sh\nexit 3\n", "exit status: 3; check --alert-program"),
    ] {
        // A copy, since a file that this process has open for writing may be busy in its forks.
        std::fs::write(folder.path().join("text"), script).unwrap();
        stdout(Command::new("install").args(["text", "pager"]).current_dir(&folder));
        let error = failure(
            flowsieve("test-alert --hold 1ms --alert-program ./pager").current_dir(&folder),
            1,
        );
        assert!(error.lines().last().unwrap().contains(cause), "{error}");
    }
}

#[test]
fn every_http_export_waits_as_long_as_a_server_asks() {
    let folder = tempdir().unwrap();
    let mut command = flowsieve("read --meter s3,key=dst --alert above=1kbps");
    command
        .arg(generate(folder.path(), "in.pcap", "--packets 100 --rate 100pps --flows 1"))
        .env("FLOWSIEVE_PAGERDUTY_KEY", KEY);
    let flags = "clickhouse alert-webhook alert-slack alert-pagerduty-url alert-alertmanager";
    let servers = flags.split(' ').zip([429, 503].into_iter().cycle()).map(|(flag, status)| {
        let ((sender, times), mut is_first) = (std::sync::mpsc::channel(), true);
        let server = StandIn::with_replies(move |_| {
            sender.send(Instant::now()).ok();
            Some(reply(
                if std::mem::take(&mut is_first) { status } else { 200 },
                "Retry-After: 3\r\n",
                "",
            ))
        });
        command.arg(format!("--{flag}=http://127.0.0.1:{}", server.port));
        (flag, times)
    });
    let servers = Vec::from_iter(servers);
    stdout(&mut command);
    for (flag, times) in servers {
        let times = Vec::from_iter(times.try_iter());
        assert!(times[1] - times[0] >= Duration::from_secs(3), "{flag}");
    }
}

/// The timing with which Alertmanager passes each change on at once.
const AT_ONCE: &str = "group_wait: 0s, group_interval: 1s";

/// Alertmanager, with this `timing` on its route to the `receiver`.
fn alertmanager(folder: &Path, receiver: &StandIn, timing: &str) -> (Daemon, String) {
    let address = format!("127.0.0.1:{}", free_port());
    let config = format!(
        "route: {{receiver: it, {timing}}}\n\
         receivers: [{{name: it, webhook_configs: [{{url: 'http://127.0.0.1:{}'}}]}}]",
        receiver.port
    );
    std::fs::write(folder.join("alertmanager.yml"), config).unwrap();
    let mut command = Command::new("prometheus-alertmanager");
    command.args([
        "--config.file=alertmanager.yml",
        "--storage.path=data",
        "--cluster.listen-address=",
    ]);
    command.arg(format!("--web.listen-address={address}")).current_dir(folder);
    let (mut daemon, url) =
        (Daemon::start(&mut command, &folder.join("log")), format!("http://{address}"));
    daemon.wait_until("Alertmanager", |_| {
        outcome(client().get(format!("{url}/-/ready")).call()).0 == 200
    });
    (daemon, url)
}

#[cfg(feature = "dpdk")]
#[test]
fn alertmanager_shows_a_probes_alert_and_then_resolves_it() {
    use crate::probe::{Probe, looping_port};
    let (folder, receiver) = (tempdir().unwrap(), StandIn::start(|_| Some(200)));
    let (_alertmanager, url) = alertmanager(folder.path(), &receiver, AT_ONCE);
    let capture = generate(folder.path(), "in.pcap", "--packets 2k --attack ntp,share=80%");
    let (config, http) = (folder.path().join("probe.toml"), free_port());
    let limit = |rate| {
        std::fs::write(
            &config,
            format!("[[alert]]\nname = 'flood'\nfilter = 'port 123'\nby = 'dst'\nabove = '{rate}'"),
        )
        .unwrap()
    };
    limit("1kpps");
    let flags = format!(
        "--probe edge-1 --epoch 200ms --sample-memory 8MiB --alert-alertmanager {url} --http 127.0.0.1:{http}"
    );
    let probe =
        Probe::start(&format!("{} {flags} --config {}", looping_port(&capture), config.display()));

    let firing = body(&receiver.next());
    let labels = &firing["alerts"][0]["labels"];
    assert_eq!(
        json!([firing["status"], labels["alertname"], labels["probe"], labels["subject"]]),
        json!(["firing", "flood", "edge-1", "198.18.64.1"])
    );
    let listed =
        || json_lines(&outcome(client().get(format!("{url}/api/v2/alerts")).call()).1).remove(0);
    assert!(
        listed()[0]["annotations"]["summary"]
            .as_str()
            .unwrap()
            .starts_with("edge-1: flood: 198.18.64.1 at "),
        "{}",
        listed()
    );

    // The port's rate follows its share of a CPU. A rise in that would pass for a surge of traffic
    // that was there before, which gets no rule. The whole run has nothing before it.
    let over_http =
        outcome(client().get(format!("http://127.0.0.1:{http}/explain?rule=nft&last=1h")).call()).1;
    for reply in [
        probe.ask(json!({"cmd": "explain", "rule": "nft", "last": "1h"})),
        json_lines(&over_http).remove(0),
    ] {
        assert!(reply["answers"][0]["rule"].as_str().unwrap().contains("th sport 123"), "{reply}");
    }
    assert!(
        stdout(flowsieve("explain --last 1h --socket").arg(&probe.socket))
            .contains("NTP reflection to 198.18.64.1")
    );

    let metrics = || outcome(client().get(format!("http://127.0.0.1:{http}/metrics")).call()).1;
    for (rate, has_failed) in [("much", 1), ("1kpps", 0)] {
        limit(rate);
        probe.ask(json!({"cmd": "reload"}));
        assert!(metrics().contains(&format!("reload_failed{{probe=\"edge-1\"}} {has_failed}")));
    }

    limit("10Gpps");
    probe.signal("HUP");
    assert_eq!(body(&receiver.next())["status"], "resolved");
    assert_eq!(listed(), json!([]));
    for line in ["alert flood fired: 198.18.64.1 at ", "alert flood cleared: 198.18.64.1"] {
        assert!(
            probe.log().contains(line) && !probe.log().contains("flood firing"),
            "{}",
            probe.log()
        );
    }
}

#[test]
fn alertmanager_passes_a_test_notice_on() {
    let (folder, receiver) = (tempdir().unwrap(), StandIn::start(|_| Some(200)));
    let (_alertmanager, url) = alertmanager(folder.path(), &receiver, AT_ONCE);
    stdout(&mut flowsieve(&format!("test-alert --hold 10ms --alert-alertmanager {url}")));
    assert!(
        body(&receiver.next())["alerts"][0]["annotations"]["summary"]
            .as_str()
            .unwrap()
            .starts_with("TEST")
    );
}

/// The summaries of the alerts that fire in the next notification.
#[cfg(feature = "dpdk")]
fn firing(receiver: &StandIn) -> Vec<String> {
    let alerts = body(&receiver.next())["alerts"].take();
    let firing = alerts.as_array().unwrap().iter().filter(|it| it["status"] == "firing");
    firing.map(|it| it["annotations"]["summary"].as_str().unwrap().to_owned()).collect()
}

/// It takes the 30 s of the default `group_wait`, nearly all of them asleep.
#[cfg(feature = "dpdk")]
#[test]
fn a_flood_that_is_over_before_alertmanager_looks_pages_through_each_of_them() {
    use crate::probe::{Probe, pcap_port};
    let start = |timing| {
        let (folder, receiver) = (tempdir().unwrap(), StandIn::start(|_| Some(200)));
        (alertmanager(folder.path(), &receiver, timing), receiver, folder)
    };
    let ((_first, usual_url), usual, folder) = start("");
    let ((_second, busy_url), busy, _folder) = start("group_wait: 0s, group_interval: 20s");
    // The flood joins a group that has just been notified, and so waits for `group_interval`.
    stdout(&mut flowsieve(&format!("test-alert --hold 1ms --alert-alertmanager {busy_url}")));
    assert!(firing(&busy)[0].starts_with("TEST"));

    let port =
        pcap_port(&generate(folder.path(), "in.pcap", "--packets 2k --attack ntp,share=80%"));
    let flags = format!(
        "{port} --probe edge-1 --epoch 200ms --sample-memory 8MiB --alert name=flood,by=dst,filter=udp,above=500pps \
         --alert-alertmanager {usual_url} --alert-alertmanager {busy_url}"
    );
    // All frames come at once, and the first epoch may end too soon after that to be judged.
    let mut probe = wait_for("a first epoch of 50 ms", || {
        let probe = Probe::start(&flags);
        let first = wait_for("an epoch", || probe.reports().into_iter().next());
        (first.end.unix_nanos() - first.start.unix_nanos() >= 50_000_000).then_some(probe)
    });
    let has_cleared =
        |it: &flowsieve::report::Report| json!(it.alerts).to_string().contains("cleared");
    wait_for("the flood's end", || probe.reports().iter().any(has_cleared).then_some(()));
    probe.stop();
    for receiver in [busy, usual] {
        let page = firing(&receiver).join("\n");
        assert!(
            page.contains("edge-1: flood: 198.18.64.1 at ") && page.contains("; over after "),
            "{page}"
        );
    }
}
