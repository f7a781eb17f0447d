//! Incidents and names in the folder of `--out`, and the files that every release must open.

use std::collections::BTreeSet;

use super::*;
use crate::stored::assert_contains;

const DATA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/data");
const READ: &str = "read --epoch 1s --sample-memory 16MiB --probe edge-1 --out out";

#[test]
fn incidents_outlive_the_sample_and_a_folder_without_them_is_searched() {
    let folder = tempdir().unwrap();
    let (folder, out) = (folder.path(), folder.path().join("out"));
    generate(folder, "a.pcap", &format!("{LINK} {FLOODS}"));
    stdout(&mut in_folder(folder, &format!("{READ} a.pcap")));
    let stored = incidents(folder, "--from out");
    assert_eq!(field(&stored, "probe"), json!(["edge-1", "edge-1"]));

    // As after a run with --incidents off, and then as a release before incidents left it.
    let files = fs::read_dir(out.join("incidents")).unwrap().map(|it| it.unwrap().path());
    fs::remove_file(files.into_iter().find(|it| it.extension().is_none()).unwrap()).unwrap();
    assert_eq!(incidents(folder, "--from out"), stored);
    fs::rename(out.join("incidents"), folder.join("aside")).unwrap();
    assert_eq!(field(&incidents(folder, "--from out"), "total"), field(&stored, "total"));

    fs::rename(folder.join("aside"), out.join("incidents")).unwrap();
    fs::remove_dir_all(out.join("samples")).unwrap();
    for (name, text) in [("cut.json", "{\"version\":1,"), ("later.json", "{\"version\":2}")] {
        fs::write(out.join("incidents").join(name), text).unwrap();
    }
    assert_eq!(incidents(folder, "--from out"), stored);
    let output = in_folder(folder, "incidents latest --from out").output().unwrap();
    let [report, log] = [output.stdout, output.stderr].map(|it| String::from_utf8(it).unwrap());
    assert!(
        report.contains("Chart") && log.contains("cut.json") && log.contains("later release"),
        "{log}"
    );
}

#[test]
fn the_sample_is_searched_for_a_probe_that_stored_no_incidents_and_for_a_damaged_file() {
    for folders in [["a", "b"], ["a", "a"]] {
        let folder = tempdir().unwrap();
        let folder = folder.path();
        for ((flood, flags), out) in
            [("ntp", "--probe A"), ("icmp", "--probe B --incidents off")].into_iter().zip(folders)
        {
            generate(
                folder,
                "in.pcap",
                &format!("{LINK} --packets 40k --attack {flood},from=10s,until=15s"),
            );
            stdout(&mut in_folder(
                folder,
                &format!("read in.pcap --epoch 1s --sample-memory 16MiB --out {out} {flags}"),
            ));
        }
        let found = || {
            let all = incidents(folder, &format!("--from {}", folders.join(" ")));
            BTreeSet::from_iter(
                all.iter().map(|it| format!("{} {}", it["probe"], it["total"]["packets"])),
            )
        };
        let expected = BTreeSet::from([r#""A" 10000"#, r#""B" 10000"#].map(String::from));
        assert_eq!(found(), expected, "{folders:?}");
        let files = fs::read_dir(folder.join("a/incidents")).unwrap().map(|it| it.unwrap().path());
        files.filter(|it| it.extension().is_some()).for_each(|it| fs::write(it, "{").unwrap());
        assert_eq!(found(), expected, "{folders:?}");
    }
}

#[test]
fn beyond_the_limit_the_oldest_files_go() {
    let folder = tempdir().unwrap();
    let floods = (0..6)
        .map(|it| format!(" --attack ntp,from={0}s,until={0}.9s,to=192.0.{it}.1", 10 + 3 * it));
    generate(
        folder.path(),
        "a.pcap",
        &format!("{LINK} --packets 64k {}", String::from_iter(floods)),
    );
    stdout(&mut in_folder(folder.path(), &format!("{READ} a.pcap --incidents-limit 8KiB")));
    let kept = incidents(folder.path(), "--from out");
    assert!(
        (1..6).contains(&kept.len()) && kept[0]["victim"] == "192.0.5.1",
        "{}",
        field(&kept, "victim")
    );
}

#[test]
fn an_incident_that_an_earlier_capture_ended_in_counts_for_the_limit() {
    let folder = tempdir().unwrap();
    for victim in ["192.0.2.1", "192.0.2.2"] {
        generate(
            folder.path(),
            "a.pcap",
            &format!("{LINK} --packets 30k --attack ntp,from=10s,to={victim}"),
        );
        stdout(&mut in_folder(folder.path(), &format!("{READ} a.pcap --incidents-limit 1KiB")));
        assert_eq!(field(&incidents(folder.path(), "--from out"), "victim"), json!([victim]));
    }
}

#[test]
fn a_folder_has_the_names_of_each_time() {
    let folder = tempdir().unwrap();
    let folder = folder.path();
    generate(folder, "a.pcap", &format!("{LINK} --packets 4k"));
    stdout(Command::new("editcap").args(["-t", "3600", "a.pcap", "b.pcap"]).current_dir(folder));
    for (capture, name) in [("a.pcap", "Old"), ("b.pcap", "New")] {
        fs::write(folder.join("list"), format!("198.18.0.0/15,{name}")).unwrap();
        stdout(&mut in_folder(folder, &format!("{READ} {capture} --networks list")));
    }
    fs::write(folder.join("list"), "198.18.0.0/15,Given").unwrap();
    for (flags, name, has_changed) in [
        ("--until 2026-01-01T00:30:00Z", "Old", false),
        ("--last 2s", "New", false),
        ("", "New", true),
        ("--networks list", "Given", false),
    ] {
        let asked = format!("query inbound --json --by dst-network --from out {flags}");
        let answer = json_lines(&stdout(&mut in_folder(folder, &asked))).remove(0);
        let is_warned =
            answer["warning_codes"].as_array().unwrap().contains(&json!("names_changed"));
        assert_eq!(
            (&answer["rows"][0]["dst_network"], is_warned),
            (&json!(name), has_changed),
            "{flags}"
        );
    }
}

/// A folder with the pinned file `name` at this `place`.
fn pinned(name: &str, place: &str) -> tempfile::TempDir {
    let folder = tempdir().unwrap();
    fs::create_dir_all(folder.path().join(place).parent().unwrap()).unwrap();
    fs::copy(Path::new(DATA).join(name), folder.path().join(place)).unwrap();
    folder
}

#[test]
fn version_1_incidents_open_whole() {
    let folder = pinned("incident-v1.json", "incidents/a.json");
    let stored =
        json_lines(&fs::read_to_string(folder.path().join("incidents/a.json")).unwrap()).remove(0);
    assert_contains(&incidents(folder.path(), "latest --from .")[0], &stored["incident"]);
    let html = stdout(&mut in_folder(folder.path(), "incidents latest --html --from ."));
    assert!(html.contains("(Customer A)") && html.contains("th sport 123"), "{html}");
}

/// The pinned incident was open long ago, so the probe ends it with the figures of its counts.
#[cfg(feature = "dpdk")]
#[test]
fn a_probe_goes_on_from_the_counts_of_a_version_1_incident() {
    let stored = json_lines(&fs::read_to_string(Path::new(DATA).join("incident-v1.json")).unwrap())
        .remove(0);
    let stored = &stored["incident"];
    let folder =
        pinned("incident-v1.json", &format!("incidents/{}.json", stored["id"].as_str().unwrap()));
    let flags = format!(
        "--port net_null0,no-rx=1 --probe edge-1 --sample-memory 8MiB --out {}",
        folder.path().display()
    );
    let mut probe = crate::probe::Probe::start(&flags);
    wait_for("its end", || probe.log().contains("attack is over").then_some(()));
    probe.stop();
    let ended = incidents(folder.path(), "latest --from .").remove(0);
    assert_eq!(
        json!([stored["ongoing"], ended["ongoing"], ended["warning_codes"]]),
        json!([true, false, ["end_unseen"]])
    );
    for name in [
        "waves",
        "peak",
        "total",
        "patterns",
        "changes",
        "alerts",
        "sources",
        "chart",
        "victim_network",
    ] {
        assert_contains(&ended[name], &stored[name]);
    }
}

#[cfg(feature = "dpdk")]
#[test]
fn after_a_restart_an_incident_pages_unless_its_file_says_that_it_has() {
    for (has_paged, expected) in [(true, json!(["ended"])), (false, json!(["opened", "ended"]))] {
        let folder = pinned("incident-v1.json", "incidents/a.json");
        let path = folder.path().join("incidents/a.json");
        let mut stored = json_lines(&fs::read_to_string(&path).unwrap()).remove(0);
        stored.as_object_mut().unwrap().retain(|name, _| has_paged || name != "paged_as");
        fs::write(&path, stored.to_string()).unwrap();
        let hook = crate::exports::servers::StandIn::start(|_| Some(200));
        let _probe = crate::probe::Probe::start(&format!(
            "--port net_null0,no-rx=1 --probe edge-1 --sample-memory 8MiB --out {} \
             --alert-incidents 0pps --alert-webhook http://127.0.0.1:{}",
            folder.path().display(),
            hook.port
        ));
        let post = wait_for("a notice", || hook.posts.try_recv().ok());
        let incidents = json_lines(&post.body)[0]["incidents"].take();
        assert_eq!(field(incidents.as_array().unwrap(), "event"), expected);
    }
}

#[test]
fn version_1_names_open_whole() {
    let folder = pinned("networks-v1.json", "out/names/networks-00000000000.json");
    generate(folder.path(), "a.pcap", &format!("{LINK} --packets 20k --ipv6 30%"));
    let list = "198.18.0.0/15,Hosting\n198.18.64.0/24,Customer A\n2001:db8::/48,Hosting\n";
    fs::write(folder.path().join("own"), list).unwrap();
    fs::write(folder.path().join("others"), "10.128.0.0/9,Partner\n").unwrap();
    stdout(&mut in_folder(folder.path(), "read a.pcap --epoch 1s --out plain"));
    fs::rename(folder.path().join("plain/samples"), folder.path().join("out/samples")).unwrap();
    let [stored, given] = ["", "--networks own --other-networks others"].map(|lists| {
        stdout(&mut in_folder(
            folder.path(),
            &format!("query --csv --by src-network+dst-network+direction --from out {lists}"),
        ))
    });
    assert!(stored == given && stored.contains("Partner,Hosting,inbound"), "{stored}");
}
