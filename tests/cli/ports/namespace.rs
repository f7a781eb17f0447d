//! A network namespace of a test's own.

use std::io::{BufRead, BufReader};
use std::process::{Child, Stdio};

use super::*;
use crate::common::skip;

/// A namespace in which `wire0` is cabled to `tap0`, and `wire1` to `tap1`. It has its own mounts.
pub struct Namespace(Child);

impl Namespace {
    pub fn new() -> Option<Self> {
        let mut holder = Command::new("unshare");
        holder.args(["--net", "--mount", "sh", "-c", "echo ready; exec cat"]);
        let piped = holder.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
        let mut namespace = Self(piped.spawn().unwrap());
        if BufReader::new(namespace.0.stdout.take().unwrap()).lines().next().is_none() {
            skip("making a network namespace needs root");
            return None;
        }
        // IPv6 would send frames of its own.
        namespace.shell(
            "quiet=/proc/sys/net/ipv6/conf/default/disable_ipv6
             if [ -e $quiet ]; then echo 1 >$quiet; fi
             for n in 0 1; do
               ip link add wire$n mtu 9200 type veth peer name tap$n mtu 9200
               ip link set wire$n up; ip link set tap$n up
             done",
        );
        Some(namespace)
    }

    /// Cables `name` in it to the same name in the `other`.
    pub fn cable(&self, name: &str, other: &Self) {
        let peer = format!("peer name {name} mtu 9200 netns {}", other.0.id());
        self.shell(&format!("ip link add {name} mtu 9200 type veth {peer}; ip link set {name} up"));
        other.shell(&format!("ip link set {name} up"));
    }

    pub fn command(&self, program: &str) -> Command {
        let mut command = Command::new("nsenter");
        command.args(["--net", "--mount", "--target", &self.0.id().to_string(), program]);
        command
    }

    pub fn shell(&self, script: &str) -> String {
        stdout(self.command("sh").args(["-ec", script]))
    }

    pub fn probe(&self, flags: &str) -> Probe {
        let mut command = self.command(env!("CARGO_BIN_EXE_flowsieve"));
        command.arg("run");
        Probe::start_with(command, &format!("--meter exact --epoch 50ms {flags}"))
    }

    pub fn send(&self, probe: &Probe, wire: &str, traffic: &Traffic) -> Vec<Report> {
        measure(probe, traffic.frames, || drop(self.shell(&replay(wire, &[&traffic.path]))))
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        self.0.kill().ok();
        self.0.wait().ok();
    }
}
