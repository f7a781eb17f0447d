//! Captures and net_null as ports, and what can be wrong with a port or the EAL's arguments.

use super::*;
use crate::common::{failure, flowsieve, parse_reports};
use crate::probe::{looping_port, pcap_port};

const EXACT: &str = "--meter exact --epoch 50ms";

/// `run` for a moment, with a socket in `folder`.
fn run(folder: &TempDir, flags: &str) -> Command {
    let socket = folder.path().join("socket");
    flowsieve(&format!("run --json --duration 50ms --socket {} {flags}", socket.display()))
}

fn refusal(flags: &str, status: i32) -> String {
    failure(&mut run(&tempfile::tempdir().unwrap(), flags), status)
}

#[test]
fn long_frames_in_chained_buffers_are_counted_and_freed_whole() {
    let [tagged, jumbo] = ["--size 1530 --vlan 7", "--size 9000"].map(|it| Traffic::new(500, it));
    let second = format!("net_pcap1,rx_pcap={}", jumbo.path.display());
    let probe = Probe::start(&format!("{} {second} {EXACT}", pcap_port(&tagged.path)));
    probe.wait_for_frames(1000);
    let reports = stop(probe);
    let sum = |of: fn(&Report) -> u64| reports.iter().map(of).sum::<u64>();
    let captured = |it: &Traffic| read(&it.path, "")[0].totals;
    let (tagged, jumbo) = (captured(&tagged), captured(&jumbo));
    assert_eq!(jumbo.frame_bytes, 500 * 8996);
    assert_eq!(sum(|it| it.totals.frame_bytes), tagged.frame_bytes + jumbo.frame_bytes);
    assert_eq!(sum(|it| it.totals.bytes), tagged.bytes + jumbo.bytes);
}

#[test]
fn a_loop_gets_the_buffers_that_it_needs() {
    for (count, flags) in [(20_000, ""), (100, "--size 9000")] {
        let traffic = Traffic::new(count, flags);
        let probe = Probe::start(&format!("{} --epoch 50ms", looping_port(&traffic.path)));
        probe.wait_for_frames(2 * count);
        assert_eq!(lost(&stop(probe)), 0);
        let too_few = refusal(&format!("{} --mbufs 100", looping_port(&traffic.path)), 1);
        assert!(too_few.contains(&format!("give {} or more", count + 64)), "{too_few}");
    }
}

#[test]
fn with_more_cores_than_queues_the_counts_are_right_and_the_skew_is_told() {
    let traffic = Traffic::new(20_000, "--flows 100");
    let probe =
        Probe::start(&format!("{} {} --meter exact", pcap_port(&traffic.path), two_rx_cores()));
    probe.wait_for_frames(traffic.frames);
    assert!(probe.log().contains("queues for 1 of the 2 RX cores"));
    let reports = stop(probe);
    assert_eq!(counts(&reports), traffic.truth);
    assert!(reports.iter().any(|report| warns(report, "skewed")));
}

#[test]
fn a_flow_that_is_split_over_queues_is_one_flow() {
    // Each queue gets 2,000 packets of the flow, and the threshold is 3,000.
    let half = Traffic::new(2000, "--flows 1");
    let port = format!("{},rx_pcap={}", pcap_port(&half.path), half.path.display());
    let meter = "--meter s3,unit=packets,threshold=3000 --epoch 1000h";
    // With one core for both queues too: no queue of a capture may go unread.
    for cores in [two_rx_cores(), two_rx_cores().split(',').next().unwrap().to_owned()] {
        // Such a short capture has been read long before it is worth asking again.
        let report = wait_for("a probe that has read both queues", || {
            let probe = Probe::start(&format!("{port} {cores} {meter}"));
            assert_eq!(port_status(&probe, 0)["queues"], 2);
            std::thread::sleep(std::time::Duration::from_millis(300));
            stop(probe).into_iter().find(|report| report.totals.frames == 4000)
        });
        let [flow] = report.meters[0].flows() else { panic!("{report:?}") };
        assert!((3000..=4000).contains(&flow.lower) && flow.upper >= 3800, "{flow:?}");
    }
}

#[test]
fn the_users_eal_arguments_hold_and_standard_output_stays_json() {
    let folder = tempfile::tempdir().unwrap();
    let eal = "--no-huge -m 128 --no-pci --vdev net_null7,size=100 --log-level lib.eal:debug";
    let output = run(&folder, &format!("--port net_null7 -- {eal}")).output().unwrap();
    let log = String::from_utf8(output.stderr).unwrap();
    assert!(log.contains("DPDK: EAL:") && log.contains(NO_LEAK), "{log}");
    for report in parse_reports(&String::from_utf8(output.stdout).unwrap()) {
        assert_eq!(report.totals.frame_bytes, 100 * report.totals.frames);
    }
    for wrong in ["--no-such-option", "stray"] {
        let output = run(&folder, &format!("--port net_null0 -- {wrong}")).output().unwrap();
        assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0), "{wrong}");
    }
}

#[test]
fn a_pool_that_does_not_fit_gives_the_bytes_needed_and_available() {
    let message = refusal("--port net_null0 --mbufs 100k -- -m 32", 1);
    assert!(message.contains("and 32.0 MiB is available; raise -m"), "{message}");
    assert!(message.contains("a pool of 100000 buffers needs 240.0 MiB"), "{message}");
    let message = refusal("--port net_null0,size=60000 --mbufs 64M", 1);
    assert!(message.contains("is available; lower --mbufs"), "{message}");
}

#[test]
fn a_malformed_port_is_wrong_usage_and_a_missing_one_is_a_failure() {
    assert!(refusal("--port 3b:00", 2).contains("give a PCI address"));
    assert!(refusal("--port net_null0 net_null0", 2).contains("named twice"));
    assert!(refusal("--port FFFF:FE:1F.7", 1).contains("no NIC at ffff:fe:1f.7"));
    assert!(refusal("--port nowhere9", 1).contains("no interface nowhere9"));
    assert!(refusal("--port net_unheard0", 1).contains("net_unheard0"));
    assert!(refusal("--port net_pcap0,rx_pcap=/no/such.pcap", 1).contains("/no/such.pcap"));
}

#[test]
fn options_that_a_driver_would_crash_on_or_refuse_are_refused() {
    for port in [
        "net_null0,size=65535,copy=1",
        "net_null0,copy=1,size=0x10000",
        "net_null0 -- --vdev=net_null0,size=100000,copy=1",
    ] {
        assert!(refusal(&format!("--port {port}"), 1).contains("give a smaller size"), "{port}");
    }
    let folder = tempfile::tempdir().unwrap();
    for port in ["net_null0,size=65280,copy=1", "net_null0,size=65535"] {
        stdout(&mut run(&folder, &format!("--port {port} --mbufs 256")));
    }
    assert!(refusal("--port net_af_packet0,iface=nowhere9,qpair=2", 1).contains("no option"));
    assert!(refusal("--port net_af_packet0,iface=nowhere9,qpairs=0", 1).contains("from 1 to"));
}

#[test]
fn a_capture_that_the_driver_would_misread_is_refused() {
    let empty = Traffic::new(0, "");
    assert!(refusal(&looping_port(&empty.path), 1).contains("no frame to repeat"));
    let mut raw_ip = std::fs::read(&empty.path).unwrap();
    raw_ip[20] = 101;
    std::fs::write(&empty.path, raw_ip).unwrap();
    assert!(refusal(&pcap_port(&empty.path), 1).contains("flowsieve read"));
}
