//! DPDK's af_xdp driver, on a veth pair with four queues.

use super::namespace::Namespace;
use super::*;
use crate::common::{failure, skip};

fn four_queues() -> Option<Namespace> {
    let namespace = Namespace::new()?;
    if !namespace.shell("cat /proc/net/protocols").contains("XDP") {
        skip("this kernel has no XDP sockets");
        return None;
    }
    namespace.shell(
        "queues='numtxqueues 4 numrxqueues 4'
         ip link add wire4 $queues type veth peer name tap4 $queues
         ip link set wire4 up; ip link set tap4 up",
    );
    Some(namespace)
}

#[test]
fn a_port_that_would_miss_queues_is_refused_with_the_ports_that_read_all() {
    let Some(namespace) = four_queues() else { return };
    let (folder, show) = (tempfile::tempdir().unwrap(), "ip -details link show tap4");
    let mut run = namespace.command(env!("CARGO_BIN_EXE_flowsieve"));
    run.args(["run", "--duration=1s", "--port=net_af_xdp0,iface=tap4", "--socket"]);
    let refusal = failure(run.arg(folder.path().join("socket")), 1);
    let ports = [0, 1, 2, 3].map(|it| format!("net_af_xdp{it},iface=tap4,start_queue={it}"));
    assert!(refusal.contains(&format!("from {} to {}", ports[0], ports[3])), "{refusal}");

    let traffic = Traffic::new(2000, "--model uniform --flows 500");
    // An interface that the administrator made promiscuous stays so.
    for (setting, during, after) in [("off", 4, 0), ("on", 5, 1)] {
        namespace.shell(&format!("ip link set tap4 promisc {setting}"));
        let probe = namespace.probe(&format!("--port {}", ports.join(" ")));
        assert!(namespace.shell(show).contains(&format!("promiscuity {during}")));
        assert_eq!(counts(&namespace.send(&probe, "wire4", &traffic)), traffic.truth);
        stop(probe);
        let state = namespace.shell(show);
        assert!(
            state.contains(&format!("promiscuity {after}")) && !state.contains("xdp"),
            "{state}"
        );
    }
}

#[test]
fn frames_that_find_no_buffer_are_lost_once() {
    let Some(namespace) = four_queues() else { return };
    namespace.shell("ethtool -L wire4 rx 1 tx 1; ethtool -L tap4 rx 1 tx 1");
    let (probe, traffic) =
        (namespace.probe("--port net_af_xdp0,iface=tap4"), Traffic::new(5000, ""));
    measure(&probe, traffic.frames, || {
        probe.signal("STOP");
        namespace.shell(&replay("wire4", &[&traffic.path]));
        probe.signal("CONT");
    });
    let reports = stop(probe);
    assert_eq!((frames(&reports), lost(&reports)), (2048, 5000 - 2048));
}

#[test]
fn the_reports_say_what_the_interface_hides_from_the_driver() {
    let Some(namespace) = four_queues() else { return };
    namespace.shell("ethtool -L wire4 rx 1 tx 1; ethtool -L tap4 rx 1 tx 1");
    let probe = namespace.probe("--port net_af_xdp0,iface=tap4");
    wait_for_warning(&probe, "ethtool -K tap4 rxvlan off", true);
    namespace.shell("ethtool -K tap4 rxvlan off");
    wait_for_warning(&probe, "port net_af_xdp0", false);
    namespace.shell("ethtool -L tap4 rx 2");
    wait_for_warning(&probe, "new RX queues", true);
    stop(probe);
}
