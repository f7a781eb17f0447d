//! The memory limits of this process's cgroups, in version 1 and version 2.

use std::fs;
use std::path::{Path, PathBuf};

/// Version 1 writes "no limit" as a number above this one.
const UNLIMITED: usize = 1 << 60;

/// A cgroup that has a limit.
#[derive(Debug)]
pub struct Cgroup {
    folder: PathBuf,
    is_version_2: bool,
}

/// The cgroups with a limit that this process is in, directly or not. `root` is `/` but in tests.
pub fn limited(root: &Path) -> Vec<Cgroup> {
    let read =
        |name| String::from_utf8_lossy(&fs::read(root.join(name)).unwrap_or_default()).into();
    let [memberships, mounts]: [String; 2] = ["proc/self/cgroup", "proc/self/mountinfo"].map(read);
    let mut all = Vec::new();
    for (is_version_2, top, own) in mounts.lines().filter_map(|line| locate(line, &memberships)) {
        let top = root.join(top.trim_start_matches('/'));
        all.extend(own.ancestors().map(|path| Cgroup { folder: top.join(path), is_version_2 }));
    }
    all.retain(|cgroup| cgroup.limit().is_some());
    all
}

/// For a line of mountinfo that mounts the memory controller: whether that is version 2, where it
/// is mounted, and this process's cgroup below there. A container's mount shows only a subtree.
fn locate<'a>(mount: &str, memberships: &'a str) -> Option<(bool, String, &'a Path)> {
    let has_memory = |list: &str| list.split(',').any(|name| name == "memory");
    let (place, kind) = mount.split_once(" - ")?;
    let is_version_2 = match kind.split(' ').collect::<Vec<_>>()[..] {
        ["cgroup2", ..] => true,
        ["cgroup", _, options] if has_memory(options) => false,
        _ => return None,
    };
    let own = memberships.lines().find_map(|line| {
        let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
        (if is_version_2 { controllers.is_empty() } else { has_memory(controllers) })
            .then_some(path)
    })?;
    let unescape = |path: &str| path.replace("\\040", " ").replace("\\134", "\\");
    let mut paths = place.split(' ').skip(3).map(unescape);
    let (subtree, top) = (paths.next()?, paths.next()?);
    Some((is_version_2, top, Path::new(own).strip_prefix(subtree).ok()?))
}

impl Cgroup {
    /// What can still be had. The kernel gives up its caches before it kills anything.
    pub fn room(&self) -> Option<usize> {
        let (used, caches) = match self.is_version_2 {
            true => (
                self.number("memory.current"),
                self.statistics(&["active_file", "inactive_file", "slab_reclaimable"]),
            ),
            false => (
                self.number("memory.usage_in_bytes"),
                self.statistics(&["total_active_file", "total_inactive_file"]),
            ),
        };
        Some(self.limit()?.saturating_sub(used.unwrap_or(0).saturating_sub(caches.unwrap_or(0))))
    }

    fn limit(&self) -> Option<usize> {
        let limit = match self.is_version_2 {
            true => self.number("memory.max"),
            // It has the limits of ancestors that a container cannot see, too.
            false => (self.statistics(&["hierarchical_memory_limit"]).into_iter())
                .chain(self.number("memory.limit_in_bytes"))
                .min(),
        };
        limit.filter(|&limit| limit < UNLIMITED)
    }

    fn number(&self, file: &str) -> Option<usize> {
        fs::read_to_string(self.folder.join(file)).ok()?.trim().parse().ok()
    }

    /// The sum of these lines of memory.stat.
    fn statistics(&self, names: &[&str]) -> Option<usize> {
        let text = fs::read_to_string(self.folder.join("memory.stat")).ok()?;
        let lines = text.lines().filter_map(|line| line.split_once(' '));
        let values = lines.filter(|line| names.contains(&line.0)).flat_map(|line| line.1.parse());
        values.reduce(usize::saturating_add)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn room(memberships: &str, mounts: &str, files: &[(&str, &str)]) -> Option<usize> {
        let root = tempfile::tempdir().unwrap();
        let own = [("proc/self/cgroup", memberships), ("proc/self/mountinfo", mounts)];
        for (name, content) in own.iter().chain(files) {
            let path = root.path().join(name);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, format!("{content}\n")).unwrap();
        }
        limited(root.path()).iter().filter_map(Cgroup::room).min()
    }

    #[test]
    fn the_tightest_ancestor_counts_and_its_page_cache_is_free_but_not_its_shared_memory() {
        let mount = "30 23 0:26 / /cg rw shared:4 - cgroup2 cgroup2 rw,nsdelegate";
        let files = [
            ("cg/a/memory.max", "1000"),
            ("cg/a/memory.current", "990"),
            (
                "cg/a/memory.stat",
                "anon 300\nfile 650\nshmem 150\nactive_file 200\ninactive_file 300",
            ),
            ("cg/a/b/memory.max", "max"),
            ("cg/a/b/c/memory.max", "800"),
            ("cg/a/b/c/memory.current", "100"),
            ("cg/other/memory.max", "1"),
        ];
        assert_eq!(room("0::/a/b/c", mount, &files), Some(510));
        assert_eq!(room("0::/a/b/c", mount, &files[3..]), Some(700));
        assert_eq!(room("0::/a/b", mount, &files[3..]), None);
    }

    #[test]
    fn version_1_is_found_in_a_container_and_beside_version_2() {
        let memberships = "5:cpu,cpuacct:/x\n4:memory:/pod/a:1\n0::/";
        let mounts = "35 32 0:32 / /cg/cpu rw - cgroup cgroup rw,cpu,cpuacct\n\
                      36 32 0:33 /pod/a:1 /cg/my\\040memory rw - cgroup cgroup rw,memory\n\
                      42 32 0:39 / /cg/unified rw - cgroup2 cgroup2 rw";
        let stat = "hierarchical_memory_limit 900\ninactive_file 1\ntotal_inactive_file 200";
        let files = [
            ("cg/my memory/memory.limit_in_bytes", "9223372036854771712"),
            ("cg/my memory/memory.usage_in_bytes", "500"),
            ("cg/my memory/memory.stat", stat),
        ];
        assert_eq!(room(memberships, mounts, &files), Some(600));
        assert_eq!(room(memberships, mounts, &files[..2]), None);
    }
}
