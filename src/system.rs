//! What the program asks of Linux beyond the standard library.

#![allow(unsafe_code, reason = "libc calls that have no safe wrapper")]

use std::ffi::CString;

use core_affinity::CoreId;

/// The CPUs that the scheduler may use for this thread. Isolated ones are not among them.
pub fn cpus() -> Vec<usize> {
    core_affinity::get_core_ids().unwrap_or_default().iter().map(|core| core.id).collect()
}

/// Keeps the calling thread on `cpu`, and returns whether that is allowed.
pub fn pin(cpu: usize) -> bool {
    cpu < libc::CPU_SETSIZE as usize && core_affinity::set_for_current(CoreId { id: cpu })
}

/// Whether a thread could be pinned to `cpu`.
pub fn can_run_on(cpu: usize) -> bool {
    std::thread::spawn(move || pin(cpu)).join().unwrap_or(false)
}

/// Lets the calling thread give way to the roles on its CPU.
pub fn lower_priority() {
    // SAFETY: no memory is passed. On Linux, process 0 means the calling thread alone.
    unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, 10) };
}

/// The memory that can be had without swapping, in bytes.
pub fn available_memory() -> Option<usize> {
    let info = std::fs::read_to_string("/proc/meminfo").ok()?;
    let line = info.lines().find_map(|line| line.strip_prefix("MemAvailable:"))?;
    line.split_whitespace().next()?.parse::<usize>().ok().map(|kib| kib * 1024)
}

/// Whether this process ignores `signal`.
pub fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeros is a valid `sigaction`. With no new action, the call only fills it in.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// This machine's name.
pub fn hostname() -> Option<String> {
    let name = std::fs::read_to_string("/proc/sys/kernel/hostname").ok()?;
    Some(name.trim().to_owned()).filter(|name| !name.is_empty())
}

/// The user that this process acts as.
pub fn user_id() -> u32 {
    // SAFETY: it takes nothing and cannot fail.
    unsafe { libc::geteuid() }
}

/// The number of the group with this name or number.
pub fn group_id(name: &str) -> Option<u32> {
    let (c_name, mut strings) = (CString::new(name).ok()?, vec![0; 1 << 20]);
    let (mut group, mut found) = (std::mem::MaybeUninit::uninit(), std::ptr::null_mut());
    // SAFETY: every pointer is to a live local, and the buffer's length is given with it. `found`
    // is either left null or made to point at `group`, which is then filled in.
    let id = unsafe {
        let (buffer, length) = (strings.as_mut_ptr(), strings.len());
        libc::getgrnam_r(c_name.as_ptr(), group.as_mut_ptr(), buffer, length, &mut found);
        found.as_ref().map(|group| group.gr_gid)
    };
    id.or_else(|| name.parse().ok())
}

/// Runs `create` so that the files it makes are closed to other users from their first moment.
pub fn privately<T>(create: impl FnOnce() -> T) -> T {
    // SAFETY: no memory is passed, and it cannot fail.
    let usual = unsafe { libc::umask(0o077) };
    let created = create();
    // SAFETY: as above.
    unsafe { libc::umask(usual) };
    created
}

#[cfg(test)]
mod tests {
    #[test]
    fn groups_are_found_by_name_or_number() {
        let ids = ["root", "4321", "no such group", "a\0b"].map(super::group_id);
        assert_eq!(ids, [Some(0), Some(4321), None, None]);
    }
}
