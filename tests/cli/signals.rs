//! SIGHUP, which comes when a terminal closes.

use std::io::Write;
use std::process::{Command, Stdio};

use flowsieve::report::{ClosedBy, Report};
use tempfile::tempdir;

use crate::common::*;

/// The reports of a `read` that gets SIGHUP while it waits for the second half of a capture.
/// `files` may name that capture once more, as `a`.
fn read_and_hang_up(prelude: &str, files: &str, feeds_the_rest: bool) -> Vec<Report> {
    let folder = tempdir().unwrap();
    let capture = generate(folder.path(), "a", "--packets 2000 --rate 1kpps");
    let (capture, out) = (std::fs::read(capture).unwrap(), folder.path().join("out"));
    let script = format!("{prelude} exec \"$0\" read {files} --json --epoch 1s");
    let mut shell = Command::new("env");
    // The tests may themselves run under nohup.
    shell.args(["--default-signal=HUP", "sh", "-c", &script, env!("CARGO_BIN_EXE_flowsieve")]);
    shell.current_dir(&folder).stdin(Stdio::piped()).stdout(std::fs::File::create(&out).unwrap());
    let mut child = shell.spawn().unwrap();
    let (mut input, (first, rest)) =
        (child.stdin.take().unwrap(), capture.split_at(capture.len() * 3 / 4));
    input.write_all(first).unwrap();
    let printed = || std::fs::read_to_string(&out).unwrap();
    wait_for("the first report", || printed().contains('\n').then_some(()));
    stdout(Command::new("sh").args(["-c", &format!("kill -HUP {}", child.id())]));
    if feeds_the_rest {
        input.write_all(rest).unwrap();
        drop(input);
    }
    assert!(wait_for("it to end", || child.try_wait().unwrap()).success());
    parse_reports(&printed())
}

#[test]
fn read_ends_with_its_last_report_unless_the_signal_is_ignored() {
    let reports = read_and_hang_up("", "-", false);
    assert_eq!((reports.len(), reports[1].closed_by), (2, ClosedBy::Signal));
    let reports = read_and_hang_up("trap '' HUP;", "-", true);
    assert_eq!((frames(&reports), reports[1].closed_by), (2000, ClosedBy::End));
}

#[test]
fn no_other_file_is_read_on_past_a_pipe_that_was_broken_off() {
    let reports = read_and_hang_up("", "- a", false);
    assert_eq!((reports.len(), reports[1].closed_by), (2, ClosedBy::Signal));
    assert!(frames(&reports) <= 3001, "{}", frames(&reports));
}

#[cfg(feature = "dpdk")]
#[test]
fn run_goes_on_and_loses_no_packet() {
    use crate::probe::{Probe, pcap_port};
    let folder = tempdir().unwrap();
    let capture = generate(folder.path(), "a", "--packets 200k");
    let mut probe = Probe::start(&format!("{} --epoch 20ms", pcap_port(&capture)));
    for times in 1..=3 {
        probe.signal("HUP");
        wait_for("the log", || {
            assert_eq!(probe.child.try_wait().unwrap(), None);
            (probe.log().matches("reloaded the names and the alerts").count() == times)
                .then_some(())
        });
    }
    probe.wait_for_frames(200_000);
    let reports = probe.stop();
    assert_eq!(frames(&reports), 200_000);
    assert!(reports.iter().rev().skip(1).all(|report| report.closed_by == ClosedBy::Time));
    assert!(!probe.socket.exists());
}
