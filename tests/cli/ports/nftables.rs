//! The rule of `explain --rule nft`, in the kernel, on a host, on a bridge, and with GRO.

use super::namespace::Namespace;
use super::*;
use crate::common::{flowsieve, json_lines, tcpdump};
use crate::explain::{FLOOD, TCP_FLAGS, explain, scramble};

/// Counts what has passed the rules of one `family`, by the frame's source.
fn counters(family: &str) -> String {
    let hook = if family == "bridge" { "forward" } else { "prerouting" };
    format!(
        "table {family} passed {{
            counter flood {{}}
            counter good {{}}
            chain behind {{
                type filter hook {hook} priority -440
                ether saddr 02:00:00:00:00:03 counter name flood drop
                ether saddr 02:00:00:00:00:01 counter name good drop
            }}
        }}\n"
    )
}

/// The packets of each counter in a `table`.
fn counted(host: &Namespace, table: &str) -> Vec<u64> {
    let listed = host.shell(&format!("nft list table {table}"));
    let numbers = listed.split("packets ").skip(1);
    numbers.map(|it| it.split(' ').next().unwrap().parse().unwrap()).collect()
}

/// The cable's end is the host's own interface, or a port of a bridge to another.
const HOSTS: [(&str, &str); 2] = [
    (
        "inet",
        "ip link set dev cable address 02:00:00:00:00:02; echo 0 >/proc/sys/net/ipv6/conf/cable/disable_ipv6",
    ),
    (
        "bridge",
        "ip link add br0 type bridge; for port in cable wire0; do ip link set $port master br0; done; ip link set br0 up",
    ),
];

#[test]
fn the_rule_drops_the_floods_and_passes_the_rest() {
    let (Some(outside), Some(inside)) = (Namespace::new(), Namespace::new()) else { return };
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    let scattered = ["18.3.1", "18.77.9", "18.200.4", "19.9.9", "19.130.7", "19.250.2"]
        .map(|host| format!("udp,length=90,to=198.{host}"));
    let bots = ["45.9.0.0/16", "91.200.7.0/24", "200.1.2.3"]
        .map(|net| format!("ack,sport=32768-65535,src={net}"));
    // Each with a form that its rule has, and the percent of it that may pass.
    for (floods, form, passing) in [
        (&["dns"][..], "ip frag-off", 1),
        (&["dns,ipv6=on", "syn,length=44,ttl=240-250"], "tcp flags ==", 1),
        (&scattered.each_ref().map(String::as_str), "daddr {", 1),
        (&bots.each_ref().map(String::as_str), "saddr {", 1),
        (&["syn"], "tcp flags !=", 5),
    ] {
        let attacks: String =
            floods.iter().map(|it| format!(" --attack {it},from=6s,rate=2kpps")).collect();
        let flags =
            format!("--model link --flows 300 --ipv6 20% --rate 2kpps --packets 16k{attacks}");
        let capture = generate(folder.path(), "in.pcap", &flags);
        if form == "tcp flags !=" {
            scramble(&capture, TCP_FLAGS);
        }
        let rules = explain(&capture, "--rule nft")["rule"].as_str().unwrap().to_owned();
        assert!(rules.contains(form), "{rules}");
        std::fs::write(path("rules"), &rules).unwrap();
        // The frames that are for the inside, and fit its cable.
        let sent = stdout(Command::new("tcpdump").args([
            "-Z",
            "root",
            "-w",
            &path("sent"),
            "-r",
            &path("in.pcap"),
            "ether dst 02:00:00:00:00:02 and less 9000",
        ]));
        let count = |filter: &str| tcpdump(path("sent").as_ref(), filter).unwrap();
        let (flood, good) = (count(FLOOD), count(&format!("not {FLOOD}")));
        assert!(sent.is_empty() && flood >= 3900 && good > 5000);

        for (family, set_up) in HOSTS {
            std::fs::write(path("counters"), counters(family)).unwrap();
            outside.cable("cable", &inside);
            let load =
                format!("nft -f {0}; nft -f {0}; nft -f {1}", path("rules"), path("counters"));
            inside.shell(&format!("{set_up}; {load}"));
            outside.shell(&format!("tcpreplay --quiet --pps 20000 --intf1 cable {}", path("sent")));
            let numbers = |table: &str| counted(&inside, &format!("{family} {table}"));
            let seen = || numbers("flowsieve").iter().chain(&numbers("passed")).sum::<u64>();
            wait_for("all frames", || (seen() == flood + good).then_some(()));
            let passed = numbers("passed");
            assert!(
                passed[0] <= flood * passing / 100 && passed[1] >= good - good / 1000,
                "{family}: {passed:?} of {flood} and {good}"
            );
            let removal = rules.lines().find_map(|it| it.strip_prefix("# Remove: ")).unwrap();
            assert!(!inside.shell(&format!("{removal}; nft list tables")).contains("flowsieve"));
            inside
                .shell("nft flush ruleset; ip link delete cable; ip link delete br0 2>&1 || true");
        }
    }
}

/// Makes one connection of the flood's segments, which all have 512 bytes of data, so that GRO
/// joins them.
fn put_in_sequence(capture: &std::path::Path) {
    let (mut bytes, mut at, mut sent) = (std::fs::read(capture).unwrap(), 24, 0_u32);
    while let Some(head) = bytes.get(at..at + 16) {
        let length = u32::from_le_bytes(head[8..12].try_into().unwrap()) as usize;
        let frame = &mut bytes[at + 16..][..length];
        if frame[11] == 3 {
            frame[38..46].copy_from_slice(&(u64::from(512 * sent) << 32 | 1).to_be_bytes());
            sent += 1;
        }
        at += 16 + length;
    }
    std::fs::write(capture, bytes).unwrap();
}

#[test]
fn a_rule_with_a_tcp_length_drops_the_flood_once_gro_is_off_as_it_says() {
    let (Some(outside), Some(inside)) = (Namespace::new(), Namespace::new()) else { return };
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name).display().to_string();
    // Only its length tells this flood from the full segments that trickle in all along.
    let flags = "--packets 8 --rate 1pps --snap 96 \
                 --attack ack,rate=30pps,dport=22,length=1500 \
                 --attack ack,from=5s,rate=2kpps,dport=22,length=552";
    let found = explain(&generate(folder.path(), "in.pcap", flags), "--rule nft");
    let rules = found["rule"].as_str().unwrap();
    assert!(
        rules.contains("ip length") && found["warning_codes"][0] == "rule_needs_gro_off",
        "{found:#}"
    );
    std::fs::write(path("rules"), rules).unwrap();

    let flags = "--packets 2 --rate 1pps --attack ack,rate=1500pps,dport=22,sport=40000,length=552,sources=1";
    put_in_sequence(&generate(folder.path(), "train.pcap", flags));
    stdout(Command::new("tcprewrite").args([
        "--fixcsum",
        "-i",
        &path("train.pcap"),
        "-o",
        &path("sent"),
    ]));
    outside.cable("cable", &inside);
    // A veth pair joins segments only if the sender cannot, and they have time to gather.
    outside.shell("ethtool -K cable tso off");
    inside.shell(&format!(
        "{}; mount -t sysfs sysfs /sys; echo 2000000 >/sys/class/net/cable/gro_flush_timeout
         ethtool -K cable gro on; nft -f {}",
        HOSTS[0].1,
        path("rules")
    ));
    let send =
        || outside.shell(&format!("tcpreplay --quiet --pps 20000 --intf1 cable {}", path("sent")));
    let dropped = || counted(&inside, "inet flowsieve")[0];
    send();
    let with_gro = dropped();
    assert!(with_gro < 2700, "GRO has joined nothing: {with_gro}");

    let remedy = rules.lines().find_map(|it| it.split_once("run: ")).unwrap().1;
    inside.shell(&remedy.replace("INTERFACE", "cable"));
    send();
    wait_for("the whole flood", || (dropped() >= with_gro + 3000).then_some(()));
}

#[test]
fn the_rules_of_two_incidents_load_side_by_side_and_each_is_removed_alone() {
    let Some(host) = Namespace::new() else { return };
    let folder = tempfile::tempdir().unwrap();
    let floods = "--model link --rate 2kpps --packets 30k --attack ntp,from=10s --attack icmp,from=12s,to=192.0.2.9";
    let capture = generate(folder.path(), "a.pcap", floods);
    let ask = |flags: &str| stdout(flowsieve(&format!("incidents {flags} --from")).arg(&capture));
    let (file, mut rules) = (folder.path().join("rules"), String::new());
    for incident in json_lines(&ask("--json")) {
        rules = ask(&format!("{} --rule nft", incident["id"].as_str().unwrap()));
        std::fs::write(&file, &rules).unwrap();
        host.shell(&format!("nft -f {0}; nft -f {0}", file.display()));
    }
    let loaded = || {
        ["192.0.2.9", "198.18.64.1"].map(|it| host.shell("nft list ruleset").matches(it).count())
    };
    assert_eq!(loaded(), [2, 2]);
    host.shell(rules.lines().find_map(|it| it.strip_prefix("# Remove: ")).unwrap());
    assert_eq!(loaded(), [2, 0]);
}
