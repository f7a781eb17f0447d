//! What the build says where DPDK is missing or too old.

use super::*;

#[test]
fn the_build_names_the_version_that_it_needs_and_the_one_that_is_there() {
    let folder = tempfile::tempdir().unwrap();
    let complaint = || {
        let mut script = Command::new(env!("FLOWSIEVE_BUILD_SCRIPT"));
        stdout(script.env_remove("PKG_CONFIG_PATH").env("PKG_CONFIG_LIBDIR", folder.path()))
    };
    assert!(complaint().contains("apt-get install libdpdk-dev"));
    let package = "Name: DPDK\nDescription: DPDK\nVersion: 21.11.9\n";
    std::fs::write(folder.path().join("libdpdk.pc"), package).unwrap();
    let text = complaint();
    assert!(text.contains("error=DPDK 21.11.9 is installed, and flowsieve needs 22.11"), "{text}");
    assert!(!text.contains("apt-get"), "{text}");
}
