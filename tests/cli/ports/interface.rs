//! Kernel interfaces by name, on veth pairs in a network namespace of the test's own.

use flowsieve::report::Totals;

use super::handmade::{self, ethernet, fragment, udp};
use super::namespace::Namespace;
use super::*;

const BY_VLAN: &str = "--meter exact,name=tags,key=vlan";

/// The totals of all `reports`, and the packets and bytes of each meter's flows.
fn sums(reports: &[Report]) -> ([u64; 6], Counts) {
    let (mut totals, mut flows) = ([0; 6], Counts::new());
    for report in reports {
        let Totals { frames, packets, bytes, non_ip, malformed, frame_bytes, .. } = report.totals;
        let parts = [frames, packets, bytes, non_ip, malformed, frame_bytes];
        totals.iter_mut().zip(parts).for_each(|(sum, part)| *sum += part);
        for flow in report.meters.iter().flat_map(|meter| meter.flows()) {
            let sum = flows.entry(format!("{:?}", flow.id)).or_default();
            *sum = (sum.0 + flow.packets.unwrap(), sum.1 + flow.bytes.unwrap());
        }
    }
    (totals, flows)
}

/// Checks that a probe with `BY_VLAN` counts what `read` does.
fn assert_same_as_read(namespace: &Namespace, probe: &Probe, wire: &str, traffic: &Traffic) {
    let expected = sums(&read(&traffic.path, &format!("--meter exact {BY_VLAN}")));
    assert_eq!(sums(&namespace.send(probe, wire, traffic)), expected, "{}", probe.log());
}

#[test]
fn fragments_and_tags_count_as_in_a_capture_however_the_port_is_named() {
    let Some(namespace) = Namespace::new() else { return };
    // First fragments that nothing completes, and datagrams that arrive whole.
    let flood = (0..300).map(|id| ethernet(&[], &fragment(id, 0, true)));
    let halves = (300..350).flat_map(|id| [fragment(id, 0, true), fragment(id, 1000, false)]);
    let stacks: [&[u32]; 6] = [
        &[0x8100_0007],
        &[0x8100_0000],
        &[0x8100_e008],
        &[0x88a8_0009, 0x8100_000a],
        &[0x8100_000b, 0x8100_000c],
        &[0x9100_000d],
    ];
    let tagged = stacks.into_iter().zip(1..).flat_map(|(tags, port)| {
        [udp(port, 28), udp(port, 1500), fragment(port, 0, true)].map(|it| ethernet(tags, &it))
    });
    let traffic = handmade::traffic(flood.chain(halves.map(|it| ethernet(&[], &it))).chain(tagged));
    let ports = [
        ("tap0".to_owned(), 1),
        (format!("tap0 {}", two_rx_cores()), 2),
        ("net_af_packet0,iface=tap0,qpairs=3,framecnt=512".to_owned(), 3),
        ("net_af_packet0 -- --vdev net_af_packet0,iface=tap0".to_owned(), 1),
        ("net_pcap0,iface=tap0".to_owned(), 1),
    ];
    for (port, queues) in ports {
        let probe = namespace.probe(&format!("{BY_VLAN} --port {port}"));
        assert_eq!(port_status(&probe, 0)["queues"], queues, "{port}");
        // Often enough to go round a ring.
        for _ in 0..if queues == 1 { 4 } else { 1 } {
            assert_same_as_read(&namespace, &probe, "wire0", &traffic);
        }
        let warnings: Vec<_> = stop(probe).into_iter().flat_map(|report| report.warnings).collect();
        assert!(!warnings.iter().any(|text| text.starts_with("port ")), "{port}: {warnings:?}");
    }
}

#[test]
fn a_frame_that_is_longer_than_a_slot_counts_by_its_length() {
    let Some(namespace) = Namespace::new() else { return };
    let probe = namespace.probe(&format!("{BY_VLAN} --port tap0"));
    namespace.shell("ip link set tap0 mtu 30000; ip link set wire0 mtu 30000");
    let long = [&[][..], &[0x8100_0007]].map(|tags| ethernet(tags, &udp(1, 29_000)));
    assert_same_as_read(&namespace, &probe, "wire0", &handmade::traffic(long));
    assert!(stop(probe).iter().all(|report| !warns(report, "offload")));
}

#[test]
fn loopback_shows_each_frame_once() {
    let Some(namespace) = Namespace::new() else { return };
    namespace.shell("ip link set lo up");
    let traffic = handmade::traffic((0..100).map(|port| ethernet(&[], &udp(port, 200))));
    for port in ["lo", "net_af_packet0,iface=lo,qpairs=2", "net_pcap0,rx_iface=lo"] {
        let probe = namespace.probe(&format!("--port {port}"));
        namespace.send(&probe, "lo", &traffic);
        assert_eq!(counts(&stop(probe)), traffic.truth, "{port}");
    }
}

#[test]
fn frames_that_the_machine_sends_count_unless_the_port_is_for_incoming_ones() {
    let Some(namespace) = Namespace::new() else { return };
    let (sent, received) = (Traffic::new(70, ""), Traffic::new(100, ""));
    // tcpreplay takes any name that starts with "tap" for a device to create.
    namespace.shell("ip link set tap0 down; ip link set tap0 name near0 up");
    for (port, expected) in [("near0", 170), ("net_pcap0,rx_iface_in=near0", 100)] {
        let probe = namespace.probe(&format!("--port {port}"));
        namespace.shell(&replay("near0", &[&sent.path]));
        namespace.shell(&replay("wire0", &[&received.path]));
        probe.wait_for_frames(expected);
        wait_for("the status", || (port_status(&probe, 0)["frames"] == expected).then_some(()));
        assert_eq!(frames(&stop(probe)), expected, "{port}");
    }
}

#[test]
fn a_start_under_traffic_takes_no_frame_twice_and_none_of_another_interface() {
    let Some(namespace) = Namespace::new() else { return };
    let senders = [("wire0", 100), ("wire1", 200)].map(|(wire, length)| {
        let traffic = handmade::traffic((0..60_000).map(|port| ethernet(&[], &udp(port, length))));
        let mut sender = namespace.command("tcpreplay");
        sender.args(["--quiet", "--timer=nano", "--pps=1000", "--intf1", wire]).arg(&traffic.path);
        (sender.stdout(std::process::Stdio::null()).spawn().unwrap(), traffic)
    });
    let probe = namespace.probe("--port net_af_packet0,iface=tap0,qpairs=8");
    probe.wait_for_frames(100);
    let seen = counts(&stop(probe));
    for (mut sender, _) in senders {
        sender.kill().unwrap();
        sender.wait().unwrap();
    }
    assert!(seen.values().all(|&count| count == (1, 100)), "{seen:?}");
}

#[test]
fn an_interface_and_a_port_of_dpdk_share_a_core() {
    let Some(namespace) = Namespace::new() else { return };
    let traffic = Traffic::new(500, "");
    let probe = namespace.probe(&format!(
        "--port tap0 net_pcap0,rx_pcap={} --rx-cores {} --mbufs 1024 -- --no-huge -m 64",
        traffic.path.display(),
        core_affinity::get_core_ids().unwrap()[0].id
    ));
    probe.wait_for_frames(traffic.frames);
    assert_eq!(counts(&namespace.send(&probe, "wire0", &traffic)), traffic.truth);
    assert_eq!(frames(&stop(probe)), 2 * traffic.frames);
}

#[test]
fn a_tunnel_is_read_as_ip_and_what_its_device_drops_or_joins_is_reported() {
    let Some(namespace) = Namespace::new() else { return };
    namespace.shell("ip tuntap add tun0 mode tun vnet_hdr; ip link set tun0 up");
    let probe = namespace.probe("--port tun0");
    // Each packet follows a `virtio_net_hdr`. The second kind has its checksum beyond its end.
    let (plain, broken) = ([0; 10], [1, 0, 0, 0, 0, 0, 8, 0, 0, 0]);
    let write = |packets: &[([u8; 10], usize)]| {
        let hex = |&(header, length): &([u8; 10], usize)| {
            header.iter().chain(&udp(1, length)).map(|byte| format!("{byte:02x}")).collect()
        };
        let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/cli/ports/tun.py");
        let words: Vec<String> = packets.iter().map(hex).collect();
        stdout(namespace.command("python3").args([script, "tun0"]).args(words));
    };
    let reports = measure(&probe, 3, || write(&[(plain, 100), (broken, 100), (plain, 200)]));
    assert_eq!(counts(&reports).into_values().collect::<Vec<_>>(), [(2, 300)]);
    assert_eq!(reports.iter().map(|report| report.loss.nic_errors).sum::<u64>(), 1);
    assert!(!reports.iter().any(|report| warns(report, "offload")));

    write(&[(plain, 4000)]);
    reports_until(&probe, 0, |reports| reports.iter().any(|it| warns(it, "4000 bytes is beyond")));
    stop(probe);
}

#[test]
fn a_killed_probe_leaves_no_interface_promiscuous() {
    let Some(namespace) = Namespace::new() else { return };
    drop(namespace.probe("--port net_af_packet0,iface=tap0"));
    assert!(namespace.shell("ip -details link show tap0").contains("promiscuity 0"));
}

#[test]
fn an_interface_is_measured_exactly_and_left_as_it_was() {
    let Some(namespace) = Namespace::new() else { return };
    let show = || namespace.shell("ip -details link show tap0");
    let probe = namespace.probe(&format!("--port tap0 {}", two_rx_cores()));
    assert!(show().contains("promiscuity 1"));
    // No more than the smallest ring holds, so that nothing depends on the probe's speed.
    for flags in ["--ipv6 30% --size imix", "--size 1530 --vlan 7", "--size 9000"] {
        let traffic = Traffic::new(100, flags);
        let reports = namespace.send(&probe, "wire0", &traffic);
        assert_eq!(counts(&reports), traffic.truth, "{flags}");
        let frame_bytes: u64 = reports.iter().map(|report| report.totals.frame_bytes).sum();
        assert_eq!(frame_bytes, read(&traffic.path, "")[0].totals.frame_bytes, "{flags}");
    }
    stop(probe);
    assert!(show().contains("promiscuity 0") && show().contains("mtu 9200"));
}

#[test]
fn under_overload_each_frame_is_reported_or_counted_as_lost_once() {
    let Some(namespace) = Namespace::new() else { return };
    let probe = namespace.probe(&format!("--port tap0 {}", two_rx_cores()));
    let traffic = Traffic::new(10_000, "--flows 100");
    measure(&probe, traffic.frames, || {
        probe.signal("STOP");
        namespace.shell(&replay("wire0", &[&traffic.path]));
        probe.signal("CONT");
    });
    let reports = stop(probe);
    assert!(lost(&reports) > 0);
    assert_eq!(frames(&reports) + lost(&reports), traffic.frames);
}

#[test]
fn a_link_may_flap_and_a_port_may_vanish_while_the_others_go_on() {
    let Some(namespace) = Namespace::new() else { return };
    namespace.shell("ip link set wire0 down");
    let (probe, traffic) = (namespace.probe("--port tap0 tap1"), Traffic::new(100, ""));
    for _ in 0..2 {
        wait_for_warning(&probe, "port tap0: the link was down", true);
        namespace.shell("ip link set wire0 up");
        wait_for_warning(&probe, "the link was down", false);
        assert_eq!(counts(&namespace.send(&probe, "wire0", &traffic)), traffic.truth);
        namespace.shell("ip link set wire0 down");
    }
    namespace.shell("ip link delete tap0");
    wait_for_warning(&probe, "port tap0: the device was removed", true);
    assert_eq!(counts(&namespace.send(&probe, "wire1", &traffic)), traffic.truth);
    wait_for("the status", || (port_status(&probe, 0)["removed"] == true).then_some(()));
    assert_eq!(port_status(&probe, 1)["link_up"], true);
    stop(probe);
}

#[test]
fn doctor_mends_an_interface_that_is_down() {
    let Some(namespace) = Namespace::new() else { return };
    namespace.shell("ip link set tap0 down");
    let folder = tempfile::tempdir().unwrap();
    let flags = format!("doctor --port tap0 --socket {}/socket", folder.path().display());
    let advice = namespace.shell(&format!("{} {flags}", env!("CARGO_BIN_EXE_flowsieve")));
    assert!(advice.contains("$ ip link set tap0 up"), "{advice}");
}
