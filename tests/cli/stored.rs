//! The report format: its JSON Schema, and the files that every release must open.

use std::fs;

use serde_json::Value;

use crate::common::*;

const VERSION_1: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data/reports-v1.jsonl");

/// The published schema allows fields that later releases add. Here they are refused, so that
/// none is added without being described.
fn close_objects(schema: &mut Value) {
    if schema["type"] == "object" && schema["properties"].is_object() {
        schema["unevaluatedProperties"] = false.into();
    }
    match schema {
        Value::Object(fields) => fields.values_mut().for_each(close_objects),
        Value::Array(items) => items.iter_mut().for_each(close_objects),
        _ => {}
    }
}

pub fn validate(line: &str) -> Result<(), String> {
    let mut schema = serde_json::from_str(include_str!("../../docs/report.schema.json")).unwrap();
    close_objects(&mut schema);
    let (mut compiler, mut schemas) = (boon::Compiler::new(), boon::Schemas::new());
    compiler.enable_format_assertions();
    compiler.add_resource("urn:flowsieve:report", schema).unwrap();
    let index = compiler.compile("urn:flowsieve:report", &mut schemas).unwrap();
    let report: Value = serde_json::from_str(line).unwrap();
    schemas.validate(&report, index).map_err(|error| format!("{error:#}"))
}

#[test]
fn reports_of_every_meter_fit_the_schema_and_wrong_ones_do_not() {
    let folder = tempfile::tempdir().unwrap();
    let capture =
        generate(folder.path(), "a", "--packets 30k --flows 200 --rate 10kpps --ipv6 30% --vlan 7");
    let meters = ALGORITHMS.map(|name| format!("--meter {name}")).join(" ");
    let keys = "--meter s3,key=dst/24/48+vlan+tunnel,unit=packets --alert above=1kbps";
    let lines = stdout(flowsieve(&format!("read --json --epoch 1s {meters} {keys}")).arg(capture));
    assert_eq!(lines.lines().map(|line| validate(line).unwrap()).count(), 3);
    let first = lines.lines().next().unwrap();
    for (right, wrong) in
        [("\"lower\":", "\"lowest\":"), ("\"epoch\":0", "\"epoch\":-1"), ("Z\"", "\"")]
    {
        assert!(validate(&first.replacen(right, wrong, 1)).is_err(), "{wrong}");
    }
}

#[test]
fn version_1_reports_open_whole() {
    let stored = fs::read_to_string(VERSION_1).unwrap();
    assert_eq!(stdout(flowsieve("report --json --from").arg(VERSION_1)), stored);
    for (line, report) in stored.lines().zip(parse_reports(&stored)) {
        validate(line).unwrap();
        assert_contains(&serde_json::json!(report), &serde_json::from_str(line).unwrap());
    }
    let table = stdout(flowsieve("report --epoch 1 --from").arg(VERSION_1));
    assert!(
        table.starts_with("edge-1 epoch 1:") && table.contains("± at 95% confidence"),
        "{table}"
    );
}

/// A later release may add fields, but keeps all that were stored.
pub fn assert_contains(now: &Value, stored: &Value) {
    match (now, stored) {
        (_, Value::Object(fields)) => {
            fields.iter().for_each(|(name, value)| assert_contains(&now[name], value))
        }
        (Value::Array(now), Value::Array(stored)) if now.len() == stored.len() => {
            now.iter().zip(stored).for_each(|(now, stored)| assert_contains(now, stored));
        }
        _ => assert_eq!(now, stored),
    }
}

#[test]
fn a_damaged_line_costs_only_itself() {
    let (folder, stored) = (tempfile::tempdir().unwrap(), fs::read_to_string(VERSION_1).unwrap());
    let read_back = |content: String| {
        fs::write(folder.path().join("reports-00000000.jsonl"), content).unwrap();
        let output = flowsieve("report --json --from").arg(folder.path()).output().unwrap();
        assert_eq!(String::from_utf8(output.stdout).unwrap(), stored);
        (output.status.code(), String::from_utf8(output.stderr).unwrap())
    };
    let (status, log) = read_back(format!("{stored}{}", &stored[..50]));
    assert!(status == Some(0) && log.contains("had not finished writing"), "{log}");
    let (status, log) = read_back(format!("{}\n{stored}", &stored[..50]));
    assert!(status == Some(1) && log.contains("line 1 is left out"), "{log}");
}

#[test]
fn reports_open_as_windows_tools_save_them() {
    let (folder, stored) = (tempfile::tempdir().unwrap(), fs::read_to_string(VERSION_1).unwrap());
    let stored = stored.replace("edge-1", "é界🦀");
    let saved = format!("\u{feff}{}", stored.replace('\n', "\r\n"));
    let files: [Vec<u8>; 5] = [
        saved.clone().into(),
        saved.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        saved.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        saved.chars().flat_map(|character| u32::from(character).to_le_bytes()).collect(),
        // Joined with `copy`.
        format!("{}\x1a", saved.replace('\n', "\n\u{feff}")).into(),
    ];
    for file in files {
        fs::write(folder.path().join("reports-00000000.jsonl"), file).unwrap();
        assert_eq!(stdout(flowsieve("report --json --from").arg(folder.path())), stored);
    }
}

#[test]
fn a_file_of_something_else_gets_one_line_that_points_to_read() {
    let folder = tempfile::tempdir().unwrap();
    let capture = fs::read(generate(folder.path(), "a", "--packets 5000")).unwrap();
    let packed = [&[0x1f, 0x8b], &capture[..]].concat();
    let (text, path) = ("src,dst\n".repeat(5000), folder.path().join("b"));
    for (content, cause) in [
        (&capture[..], "is a capture"),
        (&packed, "is compressed"),
        (&capture[9..], "holds no reports"),
        (text.as_bytes(), "holds no reports"),
    ] {
        fs::write(&path, content).unwrap();
        let error = failure(flowsieve("report --from").arg(&path), 1);
        assert!(error.contains(cause) && error.contains("flowsieve read"), "{error}");
        assert_eq!(error.lines().count(), 1, "{error}");
    }
    fs::write(&path, text + &fs::read_to_string(VERSION_1).unwrap()).unwrap();
    let error = failure(flowsieve("report --from").arg(&path), 1);
    assert!(error.lines().count() == 11 && error.contains("has 5000 lines"), "{error}");
}
