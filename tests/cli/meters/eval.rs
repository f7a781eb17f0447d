//! `flowsieve eval`.

use serde_json::Value;

use crate::common::*;

/// What it prints as JSON, without the speeds, which differ from run to run.
fn evaluate(command: &mut std::process::Command) -> Value {
    let mut result: Value = serde_json::from_str(&stdout(command.arg("--json"))).unwrap();
    for meter in result["meters"].as_array_mut().unwrap() {
        assert!(meter["packets_per_second"].take().is_number());
    }
    result
}

#[test]
fn by_default_it_tabulates_and_plots_every_meter_and_baseline() {
    let folder = tempfile::tempdir().unwrap();
    let plots = folder.path().join("new/plots");
    let table = stdout(flowsieve("eval --packets 100k --flows 5k --seeds 2 --plots").arg(&plots));
    let listing = ["s3", "sample-hold", "multistage", "anls", "rate", "one-in-n", "lossy-counting"];
    let others = ["sticky-sampling", "hatch", "sred", "hll", "recall", "coverage", "speed"];
    assert!(listing.iter().chain(&others).all(|word| table.contains(word)), "{table}");
    for plot in ["detection", "error-by-size", "error-by-memory"] {
        let svg = std::fs::read_to_string(plots.join(format!("{plot}.svg"))).unwrap();
        assert!(svg.matches("<circle").count() >= 8 && !svg.contains("NaN"), "{plot}");
        assert!(listing.iter().all(|name| svg.lines().any(|line| line == *name)), "{plot}");
    }
}

#[test]
fn a_capture_scores_as_the_traffic_that_it_was_written_from() {
    let (folder, flags) = (tempfile::tempdir().unwrap(), "--packets 50k --size imix --ipv6 20%");
    let capture = generate(folder.path(), "zipf.pcap", flags);
    let eval = "eval --seeds 1 --epoch 20ms --meter exact,threshold=1% --meter lossy-counting";
    let generated = evaluate(&mut flowsieve(&format!("{eval} {flags}")));
    let captured = evaluate(flowsieve(eval).arg(&capture));
    for (meter, field) in
        [(0, "large_flows"), (0, "epochs"), (1, "entries"), (1, "false_positives")]
    {
        let found = captured["meters"][meter][field].as_f64().unwrap();
        assert!(found > 0.0 && found == generated["meters"][meter][field], "{field}");
    }
    let large = read(&capture, "--epoch 20ms --meter exact,threshold=1%");
    let large: usize = large.iter().map(|report| report.meters[0].flows().len()).sum();
    assert_eq!(captured["meters"][0]["large_flows"], large as f64 / 3.0);
}

#[test]
fn a_link_and_flows_in_rounds_score_alike_generated_and_captured() {
    let folder = tempfile::tempdir().unwrap();
    for model in ["link --flood 10%", "rounds --train 10"] {
        let flags = format!("--model {model} --flows 2k --packets 30k --ipv6 20% --vlan 3");
        let capture = generate(folder.path(), "bursts.pcap", &format!("{flags} --snap 96"));
        let eval = "eval --seeds 1 --meter exact,threshold=0.01%";
        let generated = evaluate(&mut flowsieve(&format!("{eval} {flags}")));
        assert!(generated["meters"][0]["large_flows"].as_f64().unwrap() > 100.0, "{model}");
        let captured = evaluate(flowsieve(eval).arg(&capture));
        assert_eq!(generated["meters"][0]["by_size"], captured["meters"][0]["by_size"]);
    }
}

#[test]
fn one_seed_gives_one_result() {
    let run = |seed| evaluate(flowsieve("eval --packets 30k --seeds 2 --seed").arg(seed));
    assert_eq!(run("7"), run("7"));
    assert_ne!(run("7"), run("8"));
}

#[test]
fn no_traffic_and_odd_names_still_give_sound_plots() {
    let folder = tempfile::tempdir().unwrap();
    let mut command = flowsieve("eval --packets 0 --meter s3,name=<a&b> --meter hll --plots");
    assert!(evaluate(command.arg(folder.path()))["meters"][0]["recall"].is_null());
    let svg = std::fs::read_to_string(folder.path().join("detection.svg")).unwrap();
    assert!(svg.contains("&lt;a&amp;b&gt;"));
}

#[test]
fn wrong_requests_are_refused() {
    for (flags, status, remedy) in [
        ("x.pcap --flows 5", 2, "cannot be used with"),
        ("--meter lossy-counting,threshold=5MB", 2, "needs a share"),
        ("--meter one-in-m", 2, "one-in-n"),
        ("no-such.pcap", 1, "cannot open"),
        ("--plots /dev/null/plots", 1, "give --plots a folder"),
    ] {
        let error = failure(&mut flowsieve(&format!("eval {flags}")), status);
        assert!(error.contains(remedy), "{flags}: {error}");
    }
}
