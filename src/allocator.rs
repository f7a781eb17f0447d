//! The program's allocator: the system's, but with an error in place of an abort.
//!
//! Each command checks its needs beforehand. This is for what cannot be foreseen. It belongs to the
//! program, since a library must leave that choice to its users.

#![allow(unsafe_code, reason = "an allocator")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::{Cursor, Write};

struct Explaining;

#[global_allocator]
static ALLOCATOR: Explaining = Explaining;

// SAFETY: each call is passed on unchanged, and a failure ends the process without unwinding.
unsafe impl GlobalAlloc for Explaining {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promise is the one that `System` needs.
        checked(unsafe { System.alloc(layout) }, layout.size())
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        checked(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    #[inline]
    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        checked(unsafe { System.realloc(pointer, layout, size) }, size)
    }

    #[inline]
    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[inline(always)]
fn checked(block: *mut u8, size: usize) -> *mut u8 {
    if block.is_null() { give_up(size) } else { block }
}

/// It allocates nothing, and takes no lock that the failed call may hold.
#[cold]
fn give_up(size: usize) -> ! {
    let (mut line, size) = (Cursor::new([0; 200]), size.div_ceil(1024));
    let remedy = "raise ulimit -v and -d, or give the meters smaller tables or higher thresholds";
    writeln!(line, "error: out of memory, with {size} KiB more needed; {remedy}").ok();
    // SAFETY: the bytes up to the position lie within the buffer.
    unsafe {
        libc::write(libc::STDERR_FILENO, line.get_ref().as_ptr().cast(), line.position() as usize);
        libc::_exit(1)
    }
}
