//! Every command under `ulimit`: it fits, ends an epoch early, or refuses with a figure.

use std::process::Command;

use flowsieve::report::ClosedBy;
use tempfile::tempdir;

use crate::common::*;

/// The program with `arguments`, under `ulimit FLAG` of so many MiB.
pub fn limited(flag: &str, mebibytes: usize, arguments: &str) -> Command {
    let mut shell = Command::new("sh");
    let script = format!("ulimit {flag} {}; exec \"$0\" \"$@\"", mebibytes << 10);
    shell.args(["-c", &script, env!("CARGO_BIN_EXE_flowsieve")]).args(arguments.split_whitespace());
    shell
}

/// The MiB that a refusal says are needed, and available.
fn figures(error: &str) -> [f64; 2] {
    [" MiB of memory", " MiB is available"].map(|unit| {
        let (before, _) = error.split_once(unit).unwrap_or_else(|| panic!("{unit} in {error}"));
        before.rsplit(' ').next().unwrap().parse().unwrap()
    })
}

#[test]
fn an_oversized_setting_is_refused_with_the_figure_and_the_setting_to_lower() {
    let folder = tempdir().unwrap();
    generate(folder.path(), "a", "--packets 100");
    let mut cases = vec![
        ("read a --meter s3,candidates=50M", "lower candidates="),
        ("read a --meter hll --meter s3,entries=10M", "for s3, the largest, lower entries="),
        ("read a --meter anls,flows=14M", "lower flows="),
        ("read a --queues 256 --meter sample-hold", "lower --queues"),
        ("eval a --meter multistage,stage-size=50M", "lower stage-size="),
        ("eval --packets 1G", "lower --packets"),
        ("eval --model pareto --flows 100M", "lower --flows"),
        ("gen b --model pareto --flows 100M", "lower --flows"),
    ];
    if cfg!(feature = "dpdk") {
        cases.extend([
            ("run --port net_null0 --socket s --meter s3,candidates=50M", "lower candidates="),
            ("run --port net_null0 --socket s --meter exact,flows=10M", "lower flows="),
            ("run --port net_null0 --socket s --history 2GiB", "lower --history"),
        ]);
    }
    for flag in ["-v", "-d"] {
        for (arguments, remedy) in &cases {
            let error = failure(limited(flag, 400, arguments).current_dir(&folder), 1);
            let [needed, available] = figures(&error);
            assert!(needed > available && available < 400.0, "{arguments}: {error}");
            assert!(error.contains(remedy) && error.contains(&format!("ulimit {flag}")), "{error}");
        }
    }
    assert_eq!(std::fs::read_dir(&folder).unwrap().count(), 1, "something was left behind");
}

#[test]
fn the_figure_in_a_refusal_is_enough_for_each_meter() {
    let folder = tempdir().unwrap();
    generate(folder.path(), "a", "--packets 2000 --ipv6 50%");
    for meter in [
        "s3 --queues 32",
        "anls --queues 4",
        "rate --queues 64",
        "hatch,ring=1M --queues 4",
        "sred,ring=4M",
        "s3,candidates=500k",
        "s3,entries=200k",
        "sample-hold --queues 4",
        "multistage,stage-size=2M",
        "rate,entries=1M --queues 2",
    ] {
        let arguments = format!("read a --meter {meter}");
        let read = |limit: f64| {
            let mut command = limited("-d", limit.ceil() as usize, &arguments);
            command.current_dir(&folder);
            command
        };
        let [needed, available] = figures(&failure(&mut read(40.0), 1));
        stdout(&mut read(40.0 - available + needed + 1.0));
    }
}

#[test]
fn a_flood_that_outgrows_the_memory_ends_epochs_early_and_loses_nothing() {
    let folder = tempdir().unwrap();
    generate(folder.path(), "a", "--model flood --packets 100k --ipv6 20%");
    for flags in ["exact --out out", "anls"] {
        let mut command = limited("-d", 48, &format!("read a --json --meter {flags}"));
        let reports = parse_reports(&stdout(command.current_dir(&folder)));
        let listed: usize = reports.iter().map(|report| report.meters[0].flows().len()).sum();
        assert_eq!((frames(&reports), listed), (100_000, 100_000), "{flags}");
        assert_eq!(reports[0].closed_by, ClosedBy::Full);
        assert!(reports[0].warnings[0].contains("under ulimit -d"), "{:?}", reports[0].warnings);
    }
    // With a threshold the report is small, and the same table fits.
    let mut command = limited("-d", 48, "read a --json --meter exact,threshold=1%");
    assert_eq!(parse_reports(&stdout(command.current_dir(&folder))).len(), 1);
}

#[test]
fn eval_and_report_refuse_what_turns_out_too_large() {
    let folder = tempdir().unwrap();
    generate(folder.path(), "a", "--model flood --packets 400k");
    let flows = vec![r#"{"lower":1,"upper":1,"exact":true}"#; 200_000].join(",");
    std::fs::write(folder.path().join("b"), format!("{{\"meters\":[{{\"flows\":[{flows}]}}]}}\n"))
        .unwrap();
    for (limit, arguments, cause) in [
        (40, "eval a --meter hll", "the exact count needs"),
        (20, "eval a a a --meter hll", "reading on needs"),
        (40, "report --from b", "b, line 1 needs"),
        (40, "report --from /dev/zero", "reading on needs"),
    ] {
        let error = failure(limited("-d", limit, arguments).current_dir(&folder), 1);
        assert!(error.contains(cause) && error.contains("under ulimit -d"), "{error}");
    }
}

#[cfg(feature = "dpdk")]
#[test]
fn the_pools_count_and_the_threads_take_no_more_than_their_stacks() {
    let folder = tempdir().unwrap();
    let run = |flags: &str| {
        let exports = "--socket s --out out --http 127.0.0.1:0 --json";
        let arguments = format!("run --port net_null0 --duration 100ms {exports} {flags}");
        let mut command = limited("-v", 300, &arguments);
        command.current_dir(&folder);
        command
    };
    assert!(frames(&parse_reports(&stdout(&mut run("")))) > 0);
    let error = failure(&mut run("--mbufs 100k"), 1);
    assert!(error.contains("DPDK needs") && error.contains("lower --mbufs"), "{error}");
}
