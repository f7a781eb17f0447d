//! Ports as sources. Nothing outside this folder knows DPDK.
//!
//! The files here, in `host` and in `checks` decide what to ask for, from the arguments and from what Linux
//! shows. Those in `native` make the calls, with one owner for each resource.

#![cfg_attr(not(feature = "dpdk"), allow(dead_code, reason = "only `native` starts ports"))]

mod capture;
mod checks;
mod device;
mod drivers;
mod eal_args;
mod host;
mod kernel;
mod mprq;
#[cfg(feature = "dpdk")]
mod native;
mod needs;
mod plan;
mod request;
mod watch;
mod watched;
mod xdp;

use crate::cores::{CoreArgs, Layout};
use crate::error::{Error, Result};
use crate::source::{Ports, Source};
use crate::text::human::printable;
use crate::text::units;
pub use checks::{Finding, Level, quoted};
use device::Device;
use host::Host;
pub use needs::check_memory;
use request::Request;

const NO_DPDK: &str =
    "this build has no DPDK; install libdpdk-dev and build with the default features";

/// The ports to measure on.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Ports")]
pub struct PortArgs {
    /// A PCI address, a kernel interface, or a DPDK virtual device such as net_pcap0,rx_pcap=FILE
    #[arg(long, value_name = "PORT", num_args = 1..)]
    pub port: Vec<Device>,
    /// The packet buffers of each queue's pool [default: enough for all its descriptors]
    #[arg(long, value_name = "N", value_parser = units::count(64..=1 << 26))]
    pub mbufs: Option<u64>,
    /// The longest packet that a NIC takes in; each buffer is as long
    /// [default: 9600, or the NIC's most]
    #[arg(long, value_name = "BYTES", value_parser = units::count(1500..=16_000))]
    pub mtu: Option<u64>,
    /// Arguments for DPDK's EAL
    #[arg(last = true, value_name = "EAL_ARGS")]
    pub eal_args: Vec<String>,
}

impl PortArgs {
    /// The same, where a port that the EAL's arguments describe has the options that they give.
    /// All that is checked and planned for a port then holds however it was written.
    fn resolved(&self) -> Self {
        let mut args = self.clone();
        args.port.iter_mut().for_each(|device| eal_args::adopt(device, &mut args.eal_args));
        args
    }
}

/// Started ports.
pub struct Opened {
    /// One for each RX core.
    pub sources: Vec<Box<dyn Source>>,
    /// Their counters and links.
    pub ports: Box<dyn Ports>,
}

/// The CPUs for the roles, which suit the ports where `cores` leaves them open.
pub fn choose_layout(args: &PortArgs, cores: &CoreArgs) -> Result<Layout> {
    let (host, args) = (Host::this(), args.resolved());
    let node = args.port.iter().find_map(|device| host.node_of(device));
    let queues = args.port.iter().map(Device::useful_cores).sum();
    let layout = Layout::choose(cores, &host.best_cpus(&host.usable_cpus(), node), queues);
    layout.check().map(|()| layout)
}

/// Starts the ports, with a queue on each for every RX core of `layout`, as far as they have them.
pub fn open(args: &PortArgs, layout: &Layout) -> Result<Opened> {
    let (host, args) = (Host::this(), args.resolved());
    let request = Request::new(&args, layout, &host)?;
    let mut faults = checks::examine(&request, &host);
    // The other advice is on speed, or shows in the reports.
    let is_told = |it: &&Finding| ["offloads", "pause", "mprq"].contains(&it.topic);
    for Finding { text, commands, .. } in faults.iter().filter(is_told) {
        let mend: String = commands.iter().map(|command| format!("; run: {command}")).collect();
        tracing::warn!("{}", printable(&format!("{text}{mend}")));
    }
    faults.retain(Finding::is_fault);
    // A mere fault may be an estimate that is too careful, so DPDK has the last word.
    let cause = match faults.iter().any(|fault| fault.level == Level::Refusal) {
        true => "this machine is not ready for the ports".to_owned(),
        false => match start(&request, &host) {
            Err(Error::Failed(cause)) => cause,
            other => return other,
        },
    };
    let lines = faults.iter().map(|fault| format!("\n{fault}"));
    Err(Error::Failed(cause + &lines.collect::<String>()))
}

/// What [`open`] would find, without starting anything.
pub fn examine(args: &PortArgs, layout: &Layout) -> Result<Vec<Finding>> {
    let (host, args) = (Host::this(), args.resolved());
    let mut findings = match Request::new(&args, layout, &host) {
        Ok(request) => checks::examine(&request, &host),
        Err(Error::Failed(cause)) => vec![Finding::new(Level::Fault, "port", cause)],
        Err(other) => return Err(other),
    };
    findings
        .extend((!cfg!(feature = "dpdk")).then(|| Finding::new(Level::Fault, "build", NO_DPDK)));
    Ok(findings)
}

/// The lines of a table of this machine's NICs, and the best one to measure on.
pub fn list_nics() -> (Vec<String>, Option<String>) {
    checks::list_nics(&Host::this())
}

#[cfg(feature = "dpdk")]
use native::{DRIVER_FOLDER, start};

#[cfg(not(feature = "dpdk"))]
const DRIVER_FOLDER: Option<&str> = None;

#[cfg(not(feature = "dpdk"))]
fn start(_: &Request, _: &Host) -> Result<Opened> {
    Err(Error::Failed(NO_DPDK.into()))
}
