//! A pool of packet buffers, for one queue.

#![allow(unsafe_code, reason = "FFI")]

use std::ffi::CString;
use std::ptr::NonNull;
use std::sync::Arc;

use super::eal::Eal;
use super::sys::{self, Errno};

/// How large a pool is, and where.
#[derive(Debug, Clone, Copy)]
pub struct PoolShape {
    pub buffers: usize,
    /// The bytes of a frame that one buffer holds.
    pub room: usize,
    /// The buffers that the polling core keeps at hand.
    pub cache: usize,
    /// `None` for any NUMA node.
    pub node: Option<usize>,
    /// Whether buffers may cross the edge of a page.
    pub is_packed: bool,
    /// The buffers that the driver never gives back.
    pub lent: usize,
}

/// An `rte_mempool`. Dropping it counts the buffers that have not come back.
pub struct Pool {
    raw: NonNull<sys::rte_mempool>,
    /// The NUMA node as DPDK takes it, which is -1 for any.
    pub socket: i32,
    lent: usize,
    eal: Arc<Eal>,
}

// SAFETY: a pool is made for use by many threads.
unsafe impl Send for Pool {}
// SAFETY: as above.
unsafe impl Sync for Pool {}

impl Pool {
    /// `name` must be unique and short.
    pub fn new(eal: &Arc<Eal>, name: &str, shape: PoolShape) -> Result<Self, Errno> {
        let invalid = Errno(libc::EINVAL);
        let name = CString::new(name).map_err(|_| invalid)?;
        let buffers = u32::try_from(shape.buffers).map_err(|_| invalid)?;
        let size = u16::try_from(shape.room + sys::FS_HEADROOM as usize).map_err(|_| invalid)?;
        let (cache, socket) = (shape.cache as u32, shape.node.map_or(-1, |node| node as i32));
        // SAFETY: the EAL runs, and the name is copied.
        let raw = unsafe {
            sys::fs_pool_create(name.as_ptr(), buffers, cache, size, socket, shape.is_packed)
        };
        let raw = NonNull::new(raw).ok_or_else(Errno::last)?;
        Ok(Self { raw, socket, lent: shape.lent, eal: eal.clone() })
    }

    #[inline]
    pub fn as_ptr(&self) -> *mut sys::rte_mempool {
        self.raw.as_ptr()
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // SAFETY: the port that owned this is closed. If buffers are out, the pool stays for them.
        unsafe {
            match sys::rte_mempool_in_use_count(self.as_ptr()) {
                0 => sys::rte_mempool_free(self.as_ptr()),
                out => self.eal.add_leaked((out as usize).saturating_sub(self.lent)),
            }
        }
    }
}
