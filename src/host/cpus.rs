//! The CPUs: their nodes, their siblings, and which are isolated.

use super::Host;
use crate::system;

const CPUS: &str = "sys/devices/system/cpu";

impl Host {
    /// The CPUs in a file such as `0-3,8`.
    fn cpu_list(&self, path: &str) -> Vec<usize> {
        let range = |part: &str| {
            let (first, last) = part.split_once('-').unwrap_or((part, part));
            Some(first.parse::<usize>().ok()?..=last.parse().ok()?)
        };
        let text = self.read(&format!("{CPUS}/{path}")).unwrap_or_default();
        text.split(',').filter_map(range).flatten().collect()
    }

    pub fn online_cpus(&self) -> Vec<usize> {
        self.cpu_list("online")
    }

    /// The CPUs that the scheduler keeps other work off.
    pub fn isolated_cpus(&self) -> Vec<usize> {
        self.cpu_list("isolated")
    }

    /// The other hardware threads of the core that `cpu` is on.
    pub fn siblings(&self, cpu: usize) -> Vec<usize> {
        let mut threads = self.cpu_list(&format!("cpu{cpu}/topology/thread_siblings_list"));
        threads.retain(|&thread| thread != cpu);
        threads
    }

    /// The NUMA node of `cpu`.
    pub fn cpu_node(&self, cpu: usize) -> Option<usize> {
        let names = self.list(&format!("{CPUS}/cpu{cpu}"));
        names.iter().find_map(|name| name.strip_prefix("node")?.parse().ok())
    }

    /// The CPUs that this process was given, and the isolated ones unless it was confined.
    pub fn usable_cpus(&self) -> Vec<usize> {
        let (mut cpus, isolated) = (system::cpus(), self.isolated_cpus());
        if self.online_cpus().iter().all(|cpu| cpus.contains(cpu) != isolated.contains(cpu)) {
            cpus.extend(isolated.into_iter().filter(|&cpu| system::can_run_on(cpu)));
        }
        cpus
    }

    /// `cpus` in the order in which roles should take them, for ports on `node`.
    ///
    /// First comes one for the control core, which needs no isolation. Then come those on the
    /// node before the others, whole cores before second threads, and isolated ones before the rest.
    pub fn best_cpus(&self, cpus: &[usize], node: Option<usize>) -> Vec<usize> {
        let isolated = self.isolated_cpus();
        let is_remote = |cpu| node.is_some() && self.cpu_node(cpu) != node;
        let control = cpus.iter().min_by_key(|&&cpu| (isolated.contains(&cpu), is_remote(cpu)));
        let mut best = cpus.to_vec();
        best.sort_by_cached_key(|&cpu| {
            let is_second = self.siblings(cpu).iter().any(|it| *it < cpu && cpus.contains(it));
            (Some(&cpu) != control, is_remote(cpu), is_second, !isolated.contains(&cpu), cpu)
        });
        best
    }
}
