//! Large arrays of counters, on hugepages where there are any.

use std::ops::{Deref, DerefMut};

use memmap2::{Advice, MmapMut, MmapOptions};

use crate::error::{Error, Result};
use crate::text::human::memory;

const PAGE: usize = 4096;
const HUGEPAGE_BITS: u8 = 21;
const HUGEPAGE: usize = 1 << HUGEPAGE_BITS;

/// Zeroed 64-bit counters. Random updates of megabytes would miss the TLB on small pages.
pub struct Counters {
    map: MmapMut,
    count: usize,
}

impl Counters {
    /// Takes reserved hugepages if there are enough, and asks for transparent ones otherwise.
    /// With `touch`, all pages are entered now rather than at their first use.
    pub fn new(count: usize, touch: bool) -> Result<Self> {
        let bytes = Self::bytes(count);
        #[cfg(test)]
        crate::testing::count_mapping(bytes);
        let mut options = MmapOptions::new();
        options.len(bytes);
        let reserved = || options.clone().huge(Some(HUGEPAGE_BITS)).map_anon().ok();
        let map = match (touch && bytes >= HUGEPAGE).then(reserved).flatten() {
            Some(map) => map,
            None => {
                let map = options.map_anon().map_err(|error| {
                    let size = memory(bytes);
                    Error::Failed(format!("cannot get {size} for counters: {error}; ask for fewer"))
                })?;
                // Only a wish: a kernel without transparent hugepages refuses it.
                let _ = map.advise(Advice::HugePage);
                map
            }
        };
        let mut counters = Self { map, count };
        if touch {
            counters.fill(0);
        }
        Ok(counters)
    }

    /// The memory that `count` counters take, in whole pages.
    pub fn bytes(count: usize) -> usize {
        let bytes = count.max(1) * size_of::<u64>();
        bytes.next_multiple_of(if bytes < HUGEPAGE { PAGE } else { HUGEPAGE })
    }
}

impl Deref for Counters {
    type Target = [u64];

    #[inline(always)]
    fn deref(&self) -> &[u64] {
        bytemuck::cast_slice(&self.map[..self.count * size_of::<u64>()])
    }
}

impl DerefMut for Counters {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u64] {
        bytemuck::cast_slice_mut(&mut self.map[..self.count * size_of::<u64>()])
    }
}

/// `count` copies of `value`, with every page written. `vec![0; n]` leaves its pages to be
/// entered at their first use, which would be a fault on the packet path.
pub fn touched<T: Copy>(count: usize, value: T) -> Vec<T> {
    let mut values = Vec::with_capacity(count);
    values.resize(count, std::hint::black_box(value));
    values
}
