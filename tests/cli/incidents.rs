//! `flowsieve incidents`, on captures and on stored folders.

mod paging;
mod stored;

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::tempdir;

use crate::common::*;

const LINK: &str = "--model link --flows 300 --rate 2kpps --snap 80 --no-offload";
/// Over half a minute, one attack that changes, and then one on another host.
pub const FLOODS: &str = "--packets 60k --attack ntp,from=8s,until=16s,rate=6kpps,src=203.0.113.0/24 \
                          --attack syn,from=13s,until=19s,rate=3kpps,length=100 \
                          --attack icmp,from=24s,rate=2kpps,to=198.18.3.3";

fn in_folder(folder: &Path, arguments: &str) -> Command {
    let mut command = flowsieve(arguments);
    command.current_dir(folder).env("TZ", "UTC");
    command
}

/// The lines of `flowsieve incidents --json` with more `arguments`.
fn incidents(folder: &Path, arguments: &str) -> Vec<Value> {
    json_lines(&stdout(&mut in_folder(folder, &format!("incidents --json {arguments}"))))
}

fn field(all: &[Value], name: &str) -> Value {
    all.iter().map(|it| it[name].clone()).collect()
}

#[test]
fn the_list_is_newest_first_and_a_report_has_the_whole_story() {
    let folder = tempdir().unwrap();
    let (folder, capture) =
        (folder.path(), generate(folder.path(), "a.pcap", &format!("{LINK} {FLOODS}")));
    fs::write(folder.join("list"), "198.18.64.0/24,=Customer A").unwrap();
    let mut database = mmdb_writer::Writer::new("test");
    let owner = json!({"autonomous_system_number": 64500, "country": {"iso_code": "NL"}});
    database.insert("203.0.113.0/24".parse::<ipnet::IpNet>().unwrap(), &owner).unwrap();
    fs::write(folder.join("as.mmdb"), database.to_bytes().unwrap()).unwrap();
    let from = "--from a.pcap --networks list --mmdb as.mmdb --sample-memory 16MiB";
    let print =
        |arguments: &str| stdout(&mut in_folder(folder, &format!("incidents {arguments} {from}")));

    let all = incidents(folder, from);
    assert_eq!(field(&all, "victim"), json!(["198.18.3.3", "198.18.64.1"]));
    assert_eq!(field(&all, "ongoing"), json!([true, false]));
    assert_eq!(
        field(&incidents(folder, &format!("--last 5s {from}")), "victim"),
        json!(["198.18.3.3"])
    );
    assert_eq!(
        field(&incidents(folder, &format!("--until 00:00:20 {from}")), "victim"),
        json!(["198.18.64.1"])
    );
    let (id, csv) = (all[1]["id"].as_str().unwrap(), print("--csv"));
    assert!(
        csv.lines().count() == 3
            && csv.contains(&format!("{id},,198.18.64.1,'=Customer A,attack,")),
        "{csv}"
    );

    let report = incidents(folder, &format!("{id} {from}")).remove(0);
    assert_eq!(
        report["waves"],
        json!([{"since": "2026-01-01T00:00:08Z", "until": "2026-01-01T00:00:19Z"}])
    );
    assert_eq!(
        json!([report["peak"]["packets"], report["total"]["packets"]]),
        json!([9000, 66_000])
    );
    let source = &report["sources"][0];
    assert_eq!(
        json!([source["network"], source["as"], source["country"]]),
        json!(["203.0.113.0/24", 64500, "NL"])
    );
    let text = print(id);
    for part in [
        "NTP reflection and SYN flood to 198.18.64.1 (=Customer A)",
        "00:00:13 UTC the attack changed",
        "AS64500, NL",
    ] {
        assert!(
            text.contains(part) && print(&format!("{id} --html")).contains(part),
            "{part}: {text}"
        );
    }
    assert_eq!(tcpdump(&capture, &print(&format!("{id} --rule pcap"))), Some(66_000));
    assert_eq!(print(&format!("{id} --rule nft")).matches("counter drop").count(), 4);
    assert!(print("latest").starts_with("ICMP flood to 198.18.3.3"));
    assert!(
        failure(&mut in_folder(folder, &format!("incidents 7 {from}")), 1)
            .contains("no incident has the id")
    );
    assert!(
        failure(&mut in_folder(folder, &format!("incidents --html {from}")), 2).contains("<ID>")
    );
}

#[test]
fn a_calm_capture_has_none_and_the_help_starts_with_examples() {
    let folder = tempdir().unwrap();
    generate(
        folder.path(),
        "a.pcap",
        &format!("{LINK} --packets 40k --surge dns,from=10s,rate=9kpps"),
    );
    assert_eq!(stdout(&mut in_folder(folder.path(), "incidents --from a.pcap")), "No incidents.\n");
    let help = stdout(&mut flowsieve("--help"));
    assert!(help.lines().skip(1).take(3).all(|it| it.starts_with("  flowsieve ")), "{help}");
}
