//! `flowsieve explain`, with its rules run by the programs that they are for.

mod bgp;

use std::path::Path;
use std::process::Stdio;

use serde_json::Value;
use tempfile::tempdir;

use crate::common::*;

/// What marks the frames of `gen --attack`.
pub const FLOOD: &str = "ether src 02:00:00:00:00:03";
const VICTIM: &str = "dst host 198.18.64.1";
const ONSET: u32 = 8;
/// Offsets in a frame with IPv4.
const PROTOCOL: usize = 23;
pub const TCP_FLAGS: usize = 47;

pub fn explain(capture: &Path, flags: &str) -> Value {
    json_lines(&stdout(flowsieve(&format!("explain --json --seed 1 {flags} --from")).arg(capture)))
        .remove(0)
}

/// Gives each frame of a flood a byte of no pattern at `offset`.
pub fn scramble(capture: &Path, offset: usize) {
    let (mut bytes, mut at) = (std::fs::read(capture).unwrap(), 24);
    while let Some(head) = bytes.get(at..at + 16) {
        let length = u32::from_le_bytes(head[8..12].try_into().unwrap()) as usize;
        if bytes[at + 16 + 11] == 3 {
            bytes[at + 16 + offset] = ((at as u32).wrapping_mul(0x9e37_79b9) >> 24) as u8;
        }
        at += 16 + length;
    }
    std::fs::write(capture, bytes).unwrap();
}

/// Eleven seconds of a link, of which the `attacks` together have this `share` from the onset on.
fn traffic(attacks: &[&str], share: f64, seed: u32) -> String {
    let link = if share > 0.9 { 1500.0 } else { 8000.0 };
    let rate = link * share / (1.0 - share) / attacks.len() as f64;
    let attacks =
        attacks.iter().map(|it| format!(" --attack {it},from={ONSET}s,rate={rate:.0}pps"));
    let model = format!("--model link --flows 1000 --ipv6 20% --snap 80 --seed {seed}");
    format!("{model} --rate {link}pps --packets {}{}", 11.0 * link, attacks.collect::<String>())
}

/// Each of these differs from the victim's good traffic in some field.
fn assert_stopped(attacks: &[&str], victim: &str, kind: &str) {
    let folder = tempdir().unwrap();
    for (share, seed) in [(0.03, 1), (0.03, 2), (0.2, 3), (0.6, 4), (0.99, 5)] {
        let capture = generate(folder.path(), "in.pcap", &traffic(attacks, share, seed));
        let found = explain(&capture, "--rule pcap");
        let (rule, patterns) =
            (found["rule"].as_str().unwrap().trim(), found["patterns"].as_array().unwrap());
        let case = format!("{attacks:?} at {share} with seed {seed}: {found:#}");
        assert!(
            (1..=8).contains(&patterns.len()) && patterns.iter().all(|it| it["attack"] == true),
            "{case}"
        );
        assert!(patterns.iter().any(|it| it["kind"].as_str().unwrap().contains(kind)), "{case}");
        assert!(
            found["since"].as_str().unwrap()[17..19].parse::<u32>().unwrap().abs_diff(ONSET) <= 1,
            "{case}"
        );
        let count = |filter: String| tcpdump(&capture, &filter).unwrap() as f64;
        let (flood, caught) = (count(FLOOD.into()), count(format!("{FLOOD} and ({rule})")));
        let (good, hit) = (
            count(format!("not {FLOOD} and ({victim})")),
            count(format!("not {FLOOD} and ({rule})")),
        );
        eprintln!(
            "{attacks:?} at {share}: {:.4} of the flood, {hit} of {good} good",
            caught / flood
        );
        assert!(
            caught >= 0.95 * flood && hit <= 0.02 * good,
            "{caught} of {flood}, {hit} of {good}: {case}"
        );
    }
}

#[test]
fn tcpdump_stops_reflection_with_its_fragments() {
    assert_stopped(&["dns"], VICTIM, "DNS reflection");
    assert_stopped(&["dns,ipv6=on"], "dst host 2001:db8:0:4000::1", "DNS reflection");
}

#[test]
fn tcpdump_stops_tcp_floods() {
    assert_stopped(&["syn,length=44"], VICTIM, "SYN flood");
    assert_stopped(&["syn,length=64,ipv6=on"], "dst host 2001:db8:0:4000::1", "SYN flood");
    assert_stopped(&["ack,ttl=230-250"], VICTIM, "ACK flood");
}

#[test]
fn tcpdump_stops_udp_icmp_and_other_floods() {
    assert_stopped(&["udp"], VICTIM, "UDP flood");
    assert_stopped(&["icmp"], VICTIM, "ICMP flood");
    assert_stopped(&["udp,proto=47"], VICTIM, "GRE flood");
}

#[test]
fn tcpdump_stops_a_flood_over_a_prefix_and_several_at_once() {
    assert_stopped(&["udp,to=198.18.64.0/22"], "dst net 198.18.64.0/22", "UDP flood");
    assert_stopped(
        &["syn,length=44", "ntp", "icmp,to=198.18.9.9"],
        "dst host 198.18.64.1 or 198.18.9.9",
        "NTP",
    );
}

#[test]
fn tcpdump_stops_floods_of_random_protocols_and_of_random_flags() {
    let folder = tempdir().unwrap();
    for (attack, offset) in [("udp,length=60", PROTOCOL), ("syn", TCP_FLAGS)] {
        let capture = generate(folder.path(), "in.pcap", &traffic(&[attack], 0.5, 2));
        scramble(&capture, offset);
        let found = explain(&capture, "--rule pcap");
        let rule = found["rule"].as_str().unwrap().trim();
        let count = |filter: String| tcpdump(&capture, &filter).unwrap() as f64;
        assert!(count(format!("{FLOOD} and ({rule})")) >= 0.95 * count(FLOOD.into()), "{found:#}");
        assert!(
            count(format!("not {FLOOD} and ({rule})"))
                <= 0.02 * count(format!("not {FLOOD} and {VICTIM}")),
            "{found:#}"
        );
        let matched = &query(&capture, found["patterns"][0]["filter"].as_str().unwrap(), "")[0]["total"]
            ["packets"];
        assert!(matched.as_f64().unwrap() >= 0.95 * count(FLOOD.into()), "{found:#}");
    }
}

#[test]
fn where_headers_cannot_tell_a_flood_apart_the_harm_is_what_tcpdump_counts() {
    let (folder, mut covered) = (tempdir().unwrap(), 0);
    for seed in 1..=6 {
        let capture =
            generate(folder.path(), "in.pcap", &traffic(&["ack,sport=32768-65535"], 0.5, seed));
        let found = explain(&capture, "--rule pcap --all");
        let pattern = &found["patterns"][0];
        assert!(
            pattern["harmful"] == true && explain(&capture, "--rule pcap")["rule"] == "",
            "{found:#}"
        );
        // The same link, up to the end of the time that the flood is compared with.
        let seconds: u32 = found["before_until"].as_str().unwrap()[17..19].parse().unwrap();
        let calm = traffic(&[], 0.5, seed).replace("88000", &(8000 * seconds).to_string());
        let hit =
            tcpdump(&generate(folder.path(), "calm.pcap", &calm), found["rule"].as_str().unwrap());
        let rate = hit.unwrap() as f64 / f64::from(seconds);
        let [lower, upper] =
            ["packets_lower", "packets_upper"].map(|it| pattern["before"][it].as_f64().unwrap());
        assert!(upper < 1.5 * rate, "{rate}: {found:#}");
        covered += u32::from((lower..=upper).contains(&rate));
    }
    assert!(covered >= 5, "{covered}");
}

#[test]
fn a_rule_stands_alone_on_standard_output_and_calm_traffic_has_none() {
    let folder = tempdir().unwrap();
    let flood = generate(folder.path(), "flood.pcap", &traffic(&["ntp"], 0.5, 1));
    let list = folder.path().join("networks.csv");
    std::fs::write(&list, "198.18.64.0/24,\"A \u{1b}[2J }; flush ruleset\"").unwrap();
    let run = |flags: &str| {
        stdout(
            flowsieve(&format!("explain {flags} --from")).arg(&flood).arg("--networks").arg(&list),
        )
    };
    let words = run("");
    assert!(
        words.contains("1. NTP reflection to 198.18.64.1 (A \\u{1b}[2J")
            && words.lines().all(|it| it.chars().count() <= 80),
        "{words}"
    );
    assert!(run("--rule nft").contains("th sport 123") && !run("--rule nft").contains("flush"));
    assert_eq!(run("--rule pcap").lines().count(), 1);

    let calm = generate(folder.path(), "calm.pcap", "--packets 100k --rate 10kpps");
    let output = flowsieve("explain --rule flowspec --from").arg(&calm).output().unwrap();
    assert!(output.status.success() && output.stdout.is_empty());
    assert!(String::from_utf8_lossy(&output.stderr).ends_with("\nNo rule: nothing surged.\n"));
    assert_eq!(explain(&calm, "")["patterns"], serde_json::json!([]));
}

#[test]
fn an_unclear_surge_says_why_it_has_no_rule_and_how_to_get_one() {
    let folder = tempdir().unwrap();
    let flags = traffic(&[], 0.5, 1) + " --one-way --surge game,from=8s,to=198.18.200.1";
    let capture = generate(folder.path(), "in.pcap", &flags);
    let output = flowsieve("explain --rule pcap --from").arg(&capture).output().unwrap();
    let words = String::from_utf8_lossy(&output.stderr);
    assert!(output.stdout.is_empty() && words.contains("Unclear. This mirror does not"), "{words}");
    assert!(words.ends_with("it is unclear whether this is an attack; --all prints it.\n"));
    let found = explain(&capture, "--rule pcap --all");
    assert_eq!(tcpdump(&capture, found["rule"].as_str().unwrap()), Some(24_000), "{found:#}");
    assert_eq!(found["patterns"][0]["cautions"][0]["code"], "silent_before");
}

#[test]
fn frames_with_one_time_stamp_get_amounts_and_no_rates() {
    let folder = tempdir().unwrap();
    let flags = "--model flood --packets 400 --rate 1Gpps --microseconds";
    let capture = generate(folder.path(), "in.pcap", flags);
    let words = stdout(flowsieve("explain --from").arg(&capture));
    assert!(words.contains("Amount") && !words.contains("pps"), "{words}");
    let total = &explain(&capture, "")["total"];
    assert!((300..=400).contains(&total["packets"].as_u64().unwrap()), "{total}");
}

#[test]
fn every_public_capture_gets_an_explanation_whose_rule_tcpdump_takes() {
    let folder = tempdir().unwrap();
    let ethernet = generate(folder.path(), "in.pcap", "--packets 1");
    for Capture { path, .. } in public_captures().iter().filter(|it| it.packets > 0) {
        let found = explain(path, "--rule pcap --all --sample-memory 16MiB");
        assert!(
            tcpdump(&ethernet, found["rule"].as_str().unwrap()).is_some(),
            "{path:?}: {found:#}"
        );
    }
}

/// With these seeds, the crowd's SYNs make as many flows in the sample as the flood's.
#[test]
fn a_flood_from_before_a_crowd_does_not_pass_for_good_traffic() {
    let scene = "gen - --model link --flows 300 --rate 1kpps --packets 200k --snap 64 --no-offload \
                 --attack syn,from=20s,until=70s,rate=1kpps --surge crowd,from=60s,until=130s,rate=50kpps";
    for seed in [1, 2] {
        let mut generator = flowsieve(scene).stdout(Stdio::piped()).spawn().unwrap();
        let mut asked = flowsieve(&format!("explain --json --seed {seed} --from -"));
        let found = json_lines(&stdout(asked.stdin(generator.stdout.take().unwrap()))).remove(0);
        generator.wait().unwrap();
        assert!(
            found["since"] == "2026-01-01T00:00:20Z" && found["patterns"][0]["kind"] == "SYN flood",
            "{found:#}"
        );
    }
}
