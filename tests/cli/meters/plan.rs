//! `flowsieve plan`.

use serde_json::Value;

use crate::common::*;

fn plan(flags: &str) -> Value {
    let plan: Value =
        serde_json::from_str(&stdout(&mut flowsieve(&format!("plan --json {flags}")))).unwrap();
    plan["meters"][0].clone()
}

#[track_caller]
fn assert_close(found: &Value, expected: f64) {
    assert!((found.as_f64().unwrap() / expected - 1.0).abs() < 0.005, "{found} is not {expected}");
}

#[test]
fn the_figures_follow_the_papers_formulas() {
    let plan = plan("--link 100Gbps --threshold 100Mbps --error 3% --servers 2");
    let (parameters, load) = (&plan["parameters"], &plan["load"]);
    // d = 2/error², and Vcut/T is 0.937 for that d.
    let (d, cutoff) = (2222.0, 0.937 * 12.5e6);
    assert_close(&parameters["sample_threshold"], d);
    assert_close(&parameters["cutoff"], cutoff);
    assert_close(&parameters["sampling_probability"], d / cutoff);
    assert_close(&parameters["stage_size"], 128_000.0);
    let sampled = 1.0 - (1.0 - d / cutoff).powi(46);
    let (slowdown, chance) = (148.81 / 10.0, sampled / 2.0);
    assert_close(&load["packets_sampled"], sampled);
    assert_close(&load["server_load"], slowdown * chance);
    let waiting = chance * chance * slowdown * (slowdown - 1.0) / (2.0 * (1.0 - slowdown * chance));
    assert_close(&load["queue_length"], waiting);
    assert_close(&load["theorem_1_entries"], 12.5e9 / cutoff);
    assert_eq!(plan["warnings"], Value::Array(Vec::new()));
}

#[test]
fn theorem_1_gives_1002_entries_for_the_papers_set_up() {
    let plan = plan("--meter s3,sample-threshold=100,cutoff=0.1%,stage-size=3200");
    assert_eq!(plan["load"]["theorem_1_entries"], 1002);
}

#[test]
fn an_unreasonable_request_is_warned_of() {
    for (flags, warning) in [
        ("--link 100Gbps --meter multistage", "server cores"),
        ("--link 1Gbps --epoch 10ms", "too low to sample"),
        ("--threshold 20Gbps", "no flow can reach"),
        ("--link 100Gbps --threshold 100kbps", "the tables are made for"),
        ("--meter s3,stage-size=500", "Theorem 1"),
        ("--meter rate,width=0.01%", "lengthen the epoch"),
        ("--meter anls,flows=10M", "no cache"),
    ] {
        let text = stdout(&mut flowsieve(&format!("plan {flags}")));
        assert!(
            text.lines().any(|l| l.contains("warning") && l.contains(warning)),
            "{flags}: {text}"
        );
    }
    assert!(plan("--link 100Gbps --meter multistage")["load"]["queue_length"].is_null());
}

#[test]
fn wrong_flags_are_refused() {
    for (flags, remedy) in [
        ("--link 5Mpps", "not a speed"),
        ("--error 3", "as in 3%"),
        ("--threshold 1%,key=dst", "--threshold"),
        ("--threshold 1% --meter hll", "cannot be used with"),
    ] {
        let error = failure(&mut flowsieve(&format!("plan {flags}")), 2);
        assert!(error.contains(remedy), "{flags}: {error}");
    }
}

#[test]
fn a_warning_about_memory_blames_what_is_large() {
    let warnings = plan("--meter s3,candidates=50M")["warnings"].to_string();
    assert!(warnings.contains("lower candidates=") && !warnings.contains("cache"), "{warnings}");
    let warnings = plan("--meter s3,entries=1M")["warnings"].to_string();
    assert!(warnings.contains("fit no cache; lower entries="), "{warnings}");
}

#[test]
fn an_amount_of_bits_keeps_its_meaning_and_gets_one_warning_with_both_spellings() {
    let folder = tempfile::tempdir().unwrap();
    generate(folder.path(), "a", "--packets 10");
    std::fs::write(folder.path().join("b"), "[[meter]]\nthreshold = '100 Mbit'").unwrap();
    let log = |arguments: &str| {
        let output = flowsieve(arguments).current_dir(&folder).output().unwrap();
        assert!(output.status.success(), "{arguments}");
        String::from_utf8(output.stderr).unwrap()
    };
    for arguments in [
        "read a --meter s3,threshold=100mbit",
        "read a --meter s3,cutoff=100Mb",
        "read a --config b",
        "eval a --seeds 1 --meter exact,threshold=0.1gbit",
        "plan --link 10gbit --threshold 100mbit",
    ] {
        let log = log(arguments);
        assert!(log.contains("/s for 100Mbps") && log.contains("=12.5MB"), "{arguments}: {log}");
        assert_eq!(log.lines().count(), 1, "{log}");
    }
    assert_eq!(log("plan --meter s3,threshold=100mbit/s --meter s3,threshold=12.5MB"), "");
    assert_eq!(plan("--epoch 5s --threshold 100mbit")["parameters"]["threshold"], 12_500_000);
}
