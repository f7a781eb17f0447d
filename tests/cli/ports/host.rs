//! `host-setup` and `doctor` in a namespace, where a made-up PCI bus has one NIC.

use super::namespace::Namespace;
use super::*;
use crate::common::failure;

const HOST_SETUP: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/scripts/host-setup");
const NIC: &str = "0000:3b:00.0";

/// The NIC has `tap0` as its interface. The namespace has hugepages and an `ethtool` of its own.
fn with_nic(vendor: &str, driver: &str) -> Option<Namespace> {
    let namespace = Namespace::new()?;
    namespace.shell(&format!(
        r#"for folder in /sys /run; do mount -t tmpfs none $folder; done
           pages=/sys/kernel/mm/hugepages/hugepages-2048kB
           mkdir -p $pages /sys/bus/pci/drivers/{driver} /sys/bus/pci/devices/{NIC}/net/tap0
           echo 512 | tee $pages/nr_hugepages >$pages/free_hugepages
           cd /sys/bus/pci/devices/{NIC}
           mkdir iommu_group infiniband_verbs; ln -s ../../drivers/{driver} driver
           echo {vendor} >vendor; echo 0x1017 >device; echo 0x020000 >class
           ip -oneline link show tap0 | cut -d: -f1 >net/tap0/ifindex
           ip -brief link show tap0 | awk '{{ print $3 }}' >net/tap0/address
           printf 'RX: on\nTX: on\n' >/run/pause
           printf '%s\n' '#!/bin/sh' '[ $1 = -a ] && exec cat /run/pause' \
             'printf "RX: $4\nTX: $6\n" >/run/pause' >/run/ethtool
           chmod +x /run/ethtool"#
    ));
    Some(namespace)
}

fn doctor(namespace: &Namespace, flags: &str) -> String {
    let program = env!("CARGO_BIN_EXE_flowsieve");
    namespace.shell(&format!("{program} doctor --socket /run/socket {flags} || true"))
}

#[test]
fn a_nic_whose_interface_is_in_another_namespace_is_not_taken() {
    let Some(namespace) = with_nic("0x8086", "i40e") else { return };
    let rehearsal = || {
        let mut command = namespace.command(HOST_SETUP);
        command.args(["--dry-run", NIC]);
        command
    };
    assert!(doctor(&namespace, "").contains("free to bind"));
    assert!(stdout(&mut rehearsal()).contains("vfio-pci"));
    for hiding in [
        "ip link delete tap0",
        "ip link add tap0 type veth peer name wire0",
        &format!("rm -r /sys/bus/pci/devices/{NIC}/net"),
    ] {
        namespace.shell(hiding);
        let table = doctor(&namespace, "");
        assert!(table.contains("may be in use") && !table.contains(&format!("--port {NIC}")));
        assert!(failure(&mut rehearsal(), 1).contains("no interface in this network"), "{hiding}");
    }
    assert!(stdout(rehearsal().arg("--force")).contains("vfio-pci"));
}

#[test]
fn the_script_sets_the_link_mtu_and_pause_frames_of_mlx5_and_restores_them() {
    let Some(namespace) = with_nic("0x15b3", "mlx5_core") else { return };
    let script = |flags: &str| namespace.shell(&format!("PATH=/run:$PATH {HOST_SETUP} {flags}"));
    let state = || namespace.shell("ip link show tap0 | grep -o '<.*mtu [0-9]*'; cat /run/pause");
    namespace.shell("ip link set tap0 down");
    let (before, advice) = (state(), doctor(&namespace, &format!("--port {NIC}")));
    assert!(advice.contains("set tap0 up") && advice.contains("set tap0 mtu 9600"), "{advice}");
    script(&format!("--dry-run {NIC}"));
    assert_eq!(state(), before);

    script(NIC);
    assert!(state().ends_with("mtu 9600\nRX: off\nTX: off\n"), "{}", state());
    assert!(doctor(&namespace, &format!("--port {NIC}")).contains("tap0 is up, with MTU 9600"));
    script(&format!("--mtu 1800 {NIC}"));
    assert!(state().contains("mtu 1800"));
    script("--undo");
    assert_eq!(state(), before);

    namespace.shell("ip address add 192.0.2.1/24 dev tap0");
    assert!(script(NIC).contains("left as it is"));
    assert_eq!(state(), before);
}
