//! The bytes of a file that the next burst will be decoded from, fetched while this one is measured.
//!
//! One core gets its full bandwidth from memory only if it asks at an even pace. With the
//! prefetches in the decode loop, the memory idles for half of the time, and decoding takes twice
//! as long.

use std::cell::Cell;

use crate::cpu;

/// The prefetches that cover all of the bytes. Those who work on a burst share them out by how
/// long each step takes, and any beyond this number do nothing.
const PREFETCHES: usize = 96;

const LINE: usize = 64;

/// Addresses only, so it borrows nothing, and is harmless once they are gone.
#[derive(Debug, Clone, Default)]
pub struct Ahead {
    next: Cell<usize>,
    end: usize,
    step: usize,
}

/// A share of the prefetches, for a loop to make one by one.
pub struct Share {
    next: usize,
    step: usize,
}

impl Ahead {
    /// The `length` bytes from `start`.
    #[inline(always)]
    pub fn new(start: *const u8, length: usize) -> Self {
        let step = length / PREFETCHES;
        Self { next: start.addr().into(), end: start.addr() + PREFETCHES * step, step }
    }

    /// Whether it was made of no bytes.
    #[inline(always)]
    pub fn is_empty(&self) -> bool {
        self.step == 0
    }

    /// Makes the next `count` prefetches.
    #[inline(always)]
    pub fn fetch(&self, count: usize) {
        if self.next.get() < self.end {
            let mut share = self.take(count);
            (0..count).for_each(|_| share.fetch());
        }
    }

    /// Leaves the next `count` prefetches to the caller.
    #[inline(always)]
    pub fn take(&self, count: usize) -> Share {
        let next = self.next.get();
        if next >= self.end {
            // An address that is not mapped would cost a walk of the page tables.
            return Share { next: std::ptr::from_ref(self).addr(), step: 0 };
        }
        self.next.set(next + count * self.step);
        Share { next, step: self.step }
    }

    /// What is left, for another burst to go on with.
    #[inline(always)]
    pub fn hand_over(&self) -> Self {
        Self { next: self.next.replace(self.end).into(), ..*self }
    }
}

impl Share {
    /// Makes one prefetch, or two where the records are long.
    #[inline(always)]
    pub fn fetch(&mut self) {
        cpu::prefetch(std::ptr::without_provenance::<u8>(self.next));
        if self.step > LINE {
            cpu::prefetch(std::ptr::without_provenance::<u8>(self.next + self.step / 2));
        }
        self.next += self.step;
    }
}
