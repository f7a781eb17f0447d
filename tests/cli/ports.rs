//! Ports of every kind, and what helps to set them up.

mod build;
mod doctor;
mod drivers;
mod ethtool;
mod fresh_host;
mod handmade;
mod host;
mod incidents;
mod interface;
mod lengths;
mod memif;
mod namespace;
mod nftables;
mod nic;
mod outages;
mod virtual_ports;
mod xdp;

use std::path::{Path, PathBuf};
use std::process::Command;

use flowsieve::report::Report;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::{Counts, counts, frames, generate, read, stdout};
use crate::probe::{Probe, wait_for};

const NO_LEAK: &str = "all packet buffers are back in their pools";

/// A generated capture, and what `read` counts in it without DPDK.
struct Traffic {
    path: PathBuf,
    frames: u64,
    truth: Counts,
    _folder: TempDir,
}

impl Traffic {
    fn new(frames: u64, flags: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let path = generate(folder.path(), "traffic.pcap", &format!("--packets {frames} {flags}"));
        let truth = counts(&read(&path, "--meter exact"));
        Self { path, frames, truth, _folder: folder }
    }
}

fn shell(script: &str) -> String {
    stdout(Command::new("sh").args(["-ec", script]))
}

fn replay(interface: &str, captures: &[&Path]) -> String {
    let files: Vec<_> = captures.iter().map(|path| format!("'{}'", path.display())).collect();
    format!("tcpreplay --quiet --topspeed --intf1 {interface} {}", files.join(" "))
}

fn lost(reports: &[Report]) -> u64 {
    reports.iter().map(|it| it.loss.nic_missed + it.loss.nic_errors + it.loss.no_buffer).sum()
}

fn warns(report: &Report, words: &str) -> bool {
    report.warnings.iter().any(|warning| warning.contains(words))
}

fn has_code(report: &Report, code: &str) -> bool {
    report.warning_codes.iter().any(|it| it == code)
}

/// The probe's next reports, until `is_enough`.
fn reports_until(probe: &Probe, from: usize, is_enough: impl Fn(&[Report]) -> bool) -> Vec<Report> {
    wait_for("a report", || Some(probe.reports().split_off(from)).filter(|it| is_enough(it)))
}

/// The reports with the `count` frames that `send` causes, whether received or lost.
fn measure(probe: &Probe, count: u64, send: impl FnOnce()) -> Vec<Report> {
    let from = probe.reports().len();
    send();
    reports_until(probe, from, |reports| frames(reports) + lost(reports) >= count)
}

/// Waits for a report, after those so far, that warns with `words` or, if not `wanted`, does not.
fn wait_for_warning(probe: &Probe, words: &str, wanted: bool) {
    let is_there = |reports: &[Report]| reports.iter().any(|it| warns(it, words) == wanted);
    reports_until(probe, probe.reports().len(), is_there);
}

fn port_status(probe: &Probe, index: usize) -> Value {
    probe.ask(json!({"cmd": "status"}))["status"]["ports"][index].take()
}

/// Stops a probe, which must have leaked nothing, and returns its reports.
fn stop(mut probe: Probe) -> Vec<Report> {
    let reports = probe.stop();
    assert!(probe.log().contains(NO_LEAK), "{}", probe.log());
    reports
}

/// `--rx-cores` for two queues, on any machine.
fn two_rx_cores() -> String {
    let cpus = core_affinity::get_core_ids().unwrap();
    let cpu = |back: usize| cpus[cpus.len().saturating_sub(back)].id;
    format!("--rx-cores {},{}", cpu(2), cpu(1))
}
