//! What the packet path needs of the processor: prefetches, vector comparisons, and the choice of
//! instructions at run time. Each has a portable twin.

#![allow(unsafe_code, reason = "intrinsics")]

mod dispatch;
mod quad;
#[cfg(target_arch = "x86_64")]
mod wide;

#[cfg(target_arch = "x86_64")]
use std::arch::x86_64 as x86;

pub(crate) use dispatch::vectorised;
pub use dispatch::{Width, inlined, once};
pub use quad::{Baseline, Quad, Vectors};

/// Asks for the cache line at `address`, which need not be valid.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: a prefetch reads nothing and cannot fault, and SSE is part of x86-64.
    unsafe {
        x86::_mm_prefetch::<{ x86::_MM_HINT_T0 }>(address.cast());
    }
    let _ = address;
}

/// A clock that needs no system call, in ticks of unknown length.
#[inline(always)]
pub fn ticks() -> u64 {
    #[cfg(all(target_arch = "x86_64", not(miri)))]
    // SAFETY: every x86-64 processor has a time-stamp counter, and reading it has no effect.
    unsafe {
        x86::_rdtsc()
    }
    #[cfg(not(all(target_arch = "x86_64", not(miri))))]
    {
        static START: std::sync::OnceLock<std::time::Instant> = std::sync::OnceLock::new();
        START.get_or_init(std::time::Instant::now).elapsed().as_nanos() as u64
    }
}

/// The length of a tick, measured over a millisecond. An interruption can only make it too short.
pub fn seconds_per_tick() -> f64 {
    let (first, start) = (ticks(), std::time::Instant::now());
    std::thread::sleep(std::time::Duration::from_millis(1));
    start.elapsed().as_secs_f64() / ticks().wrapping_sub(first).max(1) as f64
}

/// Bit `i` is set if `tags[i] == tag`.
#[inline(always)]
pub fn match_tags(tags: &[u8; 16], tag: u8) -> u16 {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the unaligned load covers exactly `tags`, and SSE2 is part of x86-64.
    unsafe {
        let tags = x86::_mm_loadu_si128(tags.as_ptr().cast());
        x86::_mm_movemask_epi8(x86::_mm_cmpeq_epi8(tags, x86::_mm_set1_epi8(tag as i8))) as u16
    }
    #[cfg(not(target_arch = "x86_64"))]
    portable::match_tags(tags, tag)
}

/// Bit `i` is set if `values[i] != 0`.
#[inline(always)]
pub fn nonzero(values: &[u16; 64]) -> u64 {
    #[cfg(target_arch = "x86_64")]
    {
        let mut zeros = 0;
        for (index, chunk) in values.as_chunks::<16>().0.iter().enumerate() {
            // SAFETY: the two unaligned loads cover exactly `chunk`, and SSE2 is part of x86-64.
            let mask = unsafe {
                let halves = chunk.as_ptr().cast::<x86::__m128i>();
                let zero = x86::_mm_setzero_si128();
                let low = x86::_mm_cmpeq_epi16(x86::_mm_loadu_si128(halves), zero);
                let high = x86::_mm_cmpeq_epi16(x86::_mm_loadu_si128(halves.add(1)), zero);
                x86::_mm_movemask_epi8(x86::_mm_packs_epi16(low, high))
            };
            zeros |= (mask as u64) << (16 * index);
        }
        !zeros
    }
    #[cfg(not(target_arch = "x86_64"))]
    portable::nonzero(values)
}

/// The bits of `mask` in two little-endian words. The compiler would take them one at a time.
#[inline(always)]
pub fn masked(bytes: &[u8; 16], mask: [u64; 2]) -> [u64; 2] {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: SSE2 is part of x86-64.
    unsafe {
        bytemuck::cast(x86::_mm_and_si128(bytemuck::cast(*bytes), bytemuck::cast(mask)))
    }
    #[cfg(not(target_arch = "x86_64"))]
    portable::masked(bytes, mask)
}

#[cfg(any(test, not(target_arch = "x86_64")))]
mod portable {
    pub fn match_tags(tags: &[u8; 16], tag: u8) -> u16 {
        (0..16).fold(0, |mask, i| mask | u16::from(tags[i] == tag) << i)
    }

    pub fn masked(bytes: &[u8; 16], mask: [u64; 2]) -> [u64; 2] {
        let both = u128::from_le_bytes(*bytes);
        [both as u64 & mask[0], (both >> 64) as u64 & mask[1]]
    }

    pub fn nonzero(values: &[u16; 64]) -> u64 {
        (0..64).fold(0, |mask, i| mask | u64::from(values[i] != 0) << i)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]
        #[test]
        fn vector_comparisons_agree_with_their_portable_twins(
            tags in proptest::array::uniform16(126..130u8),
            tag in 126..130u8,
            (bytes, mask) in any::<([u8; 16], [u64; 2])>(),
            values in proptest::collection::vec(prop_oneof![Just(0u16), Just(256), any::<u16>()], 64),
        ) {
            prop_assert_eq!(super::match_tags(&tags, tag), super::portable::match_tags(&tags, tag));
            prop_assert_eq!(super::masked(&bytes, mask), super::portable::masked(&bytes, mask));
            let values = values.try_into().unwrap();
            prop_assert_eq!(super::nonzero(&values), super::portable::nonzero(&values));
        }
    }
}
