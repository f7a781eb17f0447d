//! Hugepages, and the limit on locked memory.

use super::Host;

const CAP_IPC_LOCK: u32 = 14;

impl Host {
    /// The folder that describes the hugepages of `node`, or of the whole machine.
    pub fn hugepage_folder(&self, node: Option<usize>) -> String {
        let of_node = node.map(|node| format!("sys/devices/system/node/node{node}/hugepages"));
        let of_node = of_node.filter(|folder| self.has(folder));
        of_node.unwrap_or_else(|| "sys/kernel/mm/hugepages".into())
    }

    /// The bytes in free hugepages of any size, on `node` or on the whole machine.
    pub fn free_hugepage_bytes(&self, node: Option<usize>) -> usize {
        let folder = self.hugepage_folder(node);
        let free = |name: &String| {
            let kib: usize = name.strip_prefix("hugepages-")?.strip_suffix("kB")?.parse().ok()?;
            Some(self.number(&format!("{folder}/{name}/free_hugepages"))? * kib * 1024)
        };
        self.list(&folder).iter().filter_map(free).sum()
    }

    /// The plain memory that can be had without swapping.
    pub fn available_bytes(&self) -> Option<usize> {
        Some(self.field("proc/meminfo", "MemAvailable:")?.parse::<usize>().ok()? * 1024)
    }

    /// The bytes that this process may lock in memory, if there is a limit.
    pub fn lockable_bytes(&self) -> Option<usize> {
        // The root of a user namespace has the capability in name only.
        let is_confined =
            self.read("proc/self/uid_map").is_some_and(|it| !it.ends_with("4294967295"));
        let limit = self.field("proc/self/limits", "Max locked memory")?.parse().ok();
        limit.filter(|_| is_confined || !self.is_capable(CAP_IPC_LOCK))
    }
}
