//! Which role runs on which CPU.

use std::fmt;

use crate::error::{Error, Result};
use crate::system;

/// The most roles of one kind. Each pair of an RX core and a server has rings of its own.
const MOST_CORES: usize = 256;

/// A role, by its number among those of its kind.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Place {
    /// An RX core.
    Rx(usize),
    /// A server core.
    Server(usize),
    /// The control core.
    Control,
}

/// CPU numbers, as in `2,4-7`. One may come more than once.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct CpuList(pub Vec<usize>);

impl std::str::FromStr for CpuList {
    type Err = String;

    fn from_str(text: &str) -> std::result::Result<Self, String> {
        let mut cpus = Vec::new();
        for part in text.split(',') {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            match (first.trim().parse::<u16>(), last.trim().parse::<u16>()) {
                (Ok(first), Ok(last)) if first <= last => {
                    cpus.extend((first..=last).map(usize::from))
                }
                _ => return Err(format!("{text:?} is not a list of CPUs; write it as in 2,4-7")),
            }
            if cpus.len() > MOST_CORES {
                return Err(format!("{text:?} has more than {MOST_CORES} CPUs; name fewer"));
            }
        }
        Ok(Self(cpus))
    }
}

/// The CPUs that the user chose.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Cores")]
pub struct CoreArgs {
    /// CPUs for the RX cores, one queue each, as in 2,4-7 [default: chosen to fit, and logged]
    #[arg(long, value_name = "LIST")]
    pub rx_cores: Option<CpuList>,
    /// CPUs for the server cores
    #[arg(long, value_name = "LIST")]
    pub server_cores: Option<CpuList>,
    /// The CPU for the control core, the socket and the exports
    #[arg(long, value_name = "N")]
    pub control_core: Option<u16>,
}

/// A CPU for each role.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Layout {
    /// One for each RX core.
    pub rx: Vec<usize>,
    /// One for each server core.
    pub servers: Vec<usize>,
    /// That of the control core.
    pub control: usize,
}

impl Layout {
    /// Fills in what `args` leaves open from `cpus`, with up to `queues` RX cores.
    ///
    /// The control core takes the first of `cpus`, where the system does most of its own work, and
    /// the others the next ones. Where CPUs are short, the server shares with the control core
    /// before an RX core shares with anyone.
    pub fn choose(args: &CoreArgs, cpus: &[usize], queues: usize) -> Self {
        let list = |list: &Option<CpuList>| list.as_ref().map(|list| list.0.clone());
        let (rx, servers) = (list(&args.rx_cores), list(&args.server_cores));
        let is_named = |cpu: &usize| rx.iter().chain(&servers).any(|list| list.contains(cpu));
        let first_server = servers.iter().flatten().next();
        let fallback = cpus.iter().find(|cpu| !is_named(cpu)).or(first_server).or(cpus.first());
        let control = args.control_core.map_or(fallback.copied().unwrap_or(0), usize::from);
        let mut free: Vec<usize> =
            cpus.iter().copied().filter(|cpu| *cpu != control && !is_named(cpu)).collect();
        let rx = rx.unwrap_or_else(|| {
            let spare = free.len().saturating_sub(usize::from(servers.is_none()));
            let count = spare.clamp(1, queues.max(1)).min(free.len());
            if count == 0 { vec![control] } else { free.drain(..count).collect() }
        });
        let servers = servers.unwrap_or_else(|| vec![free.first().copied().unwrap_or(control)]);
        Self { rx, servers, control }
    }

    /// Fails if this process may not run on one of the CPUs.
    pub fn check(&self) -> Result<()> {
        let flags = [
            ("--rx-cores", self.rx.as_slice()),
            ("--server-cores", &self.servers),
            ("--control-core", &[self.control]),
        ];
        for (flag, cpus) in flags {
            if let Some(cpu) = cpus.iter().find(|&&cpu| !system::can_run_on(cpu)) {
                let usable = list(&system::cpus());
                return Err(Error::Usage(format!(
                    "{flag} names CPU {cpu}, on which this process cannot run; choose from {usable}"
                )));
            }
        }
        Ok(())
    }

    /// The CPU of a role.
    pub fn cpu(&self, place: Place) -> usize {
        match place {
            Place::Rx(index) => self.rx[index],
            Place::Server(index) => self.servers[index],
            Place::Control => self.control,
        }
    }
}

fn list(cpus: &[usize]) -> String {
    cpus.iter().map(usize::to_string).collect::<Vec<_>>().join(",")
}

/// As the flags that would choose it.
impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rx, servers) = (list(&self.rx), list(&self.servers));
        write!(f, "--rx-cores {rx} --server-cores {servers} --control-core {}", self.control)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn chosen(rx: Option<&str>, cpus: usize, queues: usize) -> (Vec<usize>, Vec<usize>, usize) {
        let args = CoreArgs { rx_cores: rx.map(|rx| rx.parse().unwrap()), ..CoreArgs::default() };
        let Layout { rx, servers, control } =
            Layout::choose(&args, &Vec::from_iter(0..cpus), queues);
        (rx, servers, control)
    }

    #[test]
    fn the_default_layout_fits_the_machine() {
        assert_eq!(chosen(None, 1, 4), (vec![0], vec![0], 0));
        assert_eq!(chosen(None, 2, 4), (vec![1], vec![0], 0));
        assert_eq!(chosen(None, 4, 4), (vec![1, 2], vec![3], 0));
        assert_eq!(chosen(None, 32, 1), (vec![1], vec![2], 0));
    }

    #[test]
    fn the_rest_keeps_clear_of_the_chosen_rx_cores() {
        assert_eq!(chosen(Some("0"), 2, 1), (vec![0], vec![1], 1));
        assert_eq!(chosen(Some("0-1,1"), 2, 1), (vec![0, 1, 1], vec![0], 0));
    }

    #[test]
    fn wrong_lists_are_refused() {
        for wrong in ["", "1,", "3-1", "a", "0-999"] {
            assert!(wrong.parse::<CpuList>().is_err(), "{wrong}");
        }
    }
}
