//! What a driver tells of its device unasked, on a thread of DPDK's.

#![allow(unsafe_code, reason = "FFI")]

use std::ffi::{c_int, c_void};
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

use super::sys;

/// What can happen to a device.
#[derive(Debug, Clone, Copy)]
pub enum Event {
    /// It has lost its queues, as a virtual function does when its host resets it.
    Reset = 1,
    /// Its driver has begun or ended a repair of its own.
    Recovery = 2,
}

const PORTS: usize = sys::RTE_MAX_ETHPORTS as usize;
/// For each port, the events that have not been taken.
static PENDING: [AtomicU8; PORTS] = [const { AtomicU8::new(0) }; PORTS];
const KINDS: [(sys::rte_eth_event_type, Event); 4] = [
    (sys::RTE_ETH_EVENT_INTR_RESET, Event::Reset),
    (sys::RTE_ETH_EVENT_RECOVERY_FAILED, Event::Reset),
    (sys::RTE_ETH_EVENT_ERR_RECOVERING, Event::Recovery),
    (sys::RTE_ETH_EVENT_RECOVERY_SUCCESS, Event::Recovery),
];

/// Keeps the events of `port` from here on. Some drivers reset a device as they set it up.
pub fn listen(port: u16) {
    for (kind, _) in KINDS {
        // SAFETY: the callback ignores its context.
        unsafe { sys::rte_eth_dev_callback_register(port, kind, Some(note), std::ptr::null_mut()) };
    }
}

/// Whether `event` has happened to `port` since the last call.
pub fn take(port: u16, event: Event) -> bool {
    PENDING[usize::from(port)].fetch_and(!(event as u8), Relaxed) & event as u8 != 0
}

extern "C" fn note(
    port: u16,
    kind: sys::rte_eth_event_type,
    _: *mut c_void,
    _: *mut c_void,
) -> c_int {
    for (_, event) in KINDS.into_iter().filter(|&(known, _)| known == kind) {
        PENDING[usize::from(port)].fetch_or(event as u8, Relaxed);
    }
    0
}
