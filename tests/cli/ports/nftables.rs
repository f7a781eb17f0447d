//! The rule of `explain --rule nft`, in the kernel, between two namespaces.

use super::namespace::Namespace;
use super::*;
use crate::common::tcpdump;
use crate::explain::{FLOOD, TCP_FLAGS, explain, scramble};

/// What passes a rule is counted just behind it, by the frame's source.
const COUNTERS: &str = "table inet passed {
    counter flood {}
    counter good {}
    chain prerouting {
        type filter hook prerouting priority -440
        ether saddr 02:00:00:00:00:03 counter name flood drop
        ether saddr 02:00:00:00:00:01 counter name good drop
    }
}\n";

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
        std::fs::write(path("rules"), rules).unwrap();
        std::fs::write(path("counters"), COUNTERS).unwrap();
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

        outside.cable("cable", &inside);
        inside.shell(&format!(
            "ip link set dev cable address 02:00:00:00:00:02; echo 0 >/proc/sys/net/ipv6/conf/cable/disable_ipv6
             nft -f {0}; nft -f {0}; nft -f {1}",
            path("rules"),
            path("counters")
        ));
        outside.shell(&format!("tcpreplay --quiet --pps 20000 --intf1 cable {}", path("sent")));
        let numbers = |table: &str| -> Vec<u64> {
            let listed = inside.shell(&format!("nft list table inet {table}"));
            listed
                .split("packets ")
                .skip(1)
                .map(|it| it.split(' ').next().unwrap().parse().unwrap())
                .collect()
        };
        let seen = || numbers("flowsieve").iter().chain(&numbers("passed")).sum::<u64>();
        wait_for("all frames", || (seen() == flood + good).then_some(()));
        let passed = numbers("passed");
        assert!(
            passed[0] <= flood * passing / 100 && passed[1] >= good - good / 1000,
            "{passed:?} of {flood} and {good}"
        );
        inside.shell("nft flush ruleset; ip link delete cable");
    }
}
