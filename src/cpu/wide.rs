//! Quads in AVX2 and AVX-512.
//!
//! Every `unsafe` here calls intrinsics that touch no memory, and needs only that the processor
//! has them. A quad can be made only by its [`Vectors`], and that only by [`Width`].

#![allow(unsafe_code, reason = "intrinsics")]

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{Quad, Vectors, Width};

/// AVX2, and the scalar instructions that came with it.
#[derive(Debug, Clone, Copy)]
pub struct Avx2(());

/// AVX-512, on top of those.
#[derive(Debug, Clone, Copy)]
pub struct Avx512(());

impl Width {
    /// The proof that there is AVX2, if there is.
    #[inline(always)]
    pub fn avx2(self) -> Option<Avx2> {
        (self >= Self::AVX2).then_some(Avx2(()))
    }

    /// The proof that there is AVX-512, if there is.
    #[inline(always)]
    pub fn avx512(self) -> Option<Avx512> {
        (self >= Self::AVX512).then_some(Avx512(()))
    }
}

/// Two rows in each half.
#[derive(Clone, Copy)]
pub struct Halves(__m256i, __m256i);

#[derive(Clone, Copy)]
pub struct Whole(__m512i);

impl Vectors for Avx2 {
    const IS_WIDE: bool = true;
    type Quad = Halves;

    #[inline(always)]
    fn gather(self, [a, b, c, d]: [&[u8; 16]; 4]) -> Halves {
        // SAFETY: `self` proves AVX2.
        unsafe {
            Halves(_mm256_set_m128i(cast(*b), cast(*a)), _mm256_set_m128i(cast(*d), cast(*c)))
        }
    }

    #[inline(always)]
    fn load(self, words: &[u32; 16]) -> Halves {
        let [low, high] = cast(*words);
        Halves(low, high)
    }

    #[inline(always)]
    fn repeat(self, row: [u32; 4]) -> Halves {
        // SAFETY: `self` proves AVX2.
        let half = unsafe { _mm256_broadcastsi128_si256(cast(row)) };
        Halves(half, half)
    }
}

impl Vectors for Avx512 {
    const IS_WIDE: bool = true;
    type Quad = Whole;

    #[inline(always)]
    fn gather(self, [a, b, c, d]: [&[u8; 16]; 4]) -> Whole {
        // SAFETY: `self` proves AVX-512.
        unsafe {
            let two = _mm512_inserti32x4::<1>(_mm512_castsi128_si512(cast(*a)), cast(*b));
            Whole(_mm512_inserti32x4::<3>(_mm512_inserti32x4::<2>(two, cast(*c)), cast(*d)))
        }
    }

    #[inline(always)]
    fn load(self, words: &[u32; 16]) -> Whole {
        Whole(cast(*words))
    }

    #[inline(always)]
    fn repeat(self, row: [u32; 4]) -> Whole {
        // SAFETY: `self` proves AVX-512.
        Whole(unsafe { _mm512_broadcast_i32x4(cast(row)) })
    }
}

/// The methods that are one instruction on each register.
macro_rules! on_each {
    ($registers:tt: $($method:ident = $intrinsic:ident),+) => { $(on_each!($method, $intrinsic, $registers);)+ };
    ($method:ident, $intrinsic:ident, [$($register:tt),+]) => {
        #[inline(always)]
        fn $method(self, other: Self) -> Self {
            // SAFETY: `self` proves the instructions.
            unsafe { Self($($intrinsic(self.$register, other.$register)),+) }
        }
    };
}

impl Quad for Halves {
    on_each!([0, 1]: and = _mm256_and_si256, add = _mm256_add_epi32, sub = _mm256_sub_epi32);
    on_each!([0, 1]: max = _mm256_max_epu32, min = _mm256_min_epu32, pick = _mm256_shuffle_epi8);

    #[inline(always)]
    fn without(self, mask: u16) -> Self {
        let bits = Avx2(()).load(&std::array::from_fn(|index| 1 << index));
        let (set, zero) = (bits.and(Avx2(()).repeat([mask.into(); 4])), cast([0; 8]));
        // SAFETY: `self` proves AVX2.
        self.and(unsafe { Self(_mm256_cmpeq_epi32(set.0, zero), _mm256_cmpeq_epi32(set.1, zero)) })
    }

    #[inline(always)]
    fn running_sum(self) -> Self {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let sums =
                self.add(Self(_mm256_slli_si256::<4>(self.0), _mm256_slli_si256::<4>(self.1)));
            let rows =
                sums.add(Self(_mm256_slli_si256::<8>(sums.0), _mm256_slli_si256::<8>(sums.1)));
            let last =
                Self(_mm256_shuffle_epi32::<0xff>(rows.0), _mm256_shuffle_epi32::<0xff>(rows.1));
            // The first row's sum goes to the second, and then the first half's to the second.
            let up = Self(
                _mm256_permute2x128_si256::<0x08>(last.0, last.0),
                _mm256_permute2x128_si256::<0x08>(last.1, last.1),
            );
            let Self(low, high) = rows.add(up);
            Self(low, _mm256_add_epi32(high, _mm256_permutevar8x32_epi32(low, cast([7; 8]))))
        }
    }

    #[inline(always)]
    fn sum(self) -> u32 {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let [low, high] = cast(_mm256_add_epi32(self.0, self.1));
            let four = _mm_add_epi32(low, high);
            let two = _mm_add_epi32(four, _mm_shuffle_epi32::<0b1110>(four));
            _mm_cvtsi128_si32(_mm_add_epi32(two, _mm_shuffle_epi32::<1>(two))) as u32
        }
    }

    #[inline(always)]
    fn count_above(self, other: Self) -> u32 {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let (low, high) =
                (_mm256_cmpgt_epi32(self.0, other.0), _mm256_cmpgt_epi32(self.1, other.1));
            _mm256_movemask_epi8(_mm256_packs_epi32(low, high)).count_ones() / 2
        }
    }

    #[inline(always)]
    fn same_bytes(self, other: Self) -> u64 {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let low = _mm256_movemask_epi8(_mm256_cmpeq_epi8(self.0, other.0));
            let high = _mm256_movemask_epi8(_mm256_cmpeq_epi8(self.1, other.1));
            u64::from(low as u32) | u64::from(high as u32) << 32
        }
    }

    #[inline(always)]
    fn is_within(self, most: Self) -> bool {
        let excess = self.max(most).sub(most);
        // SAFETY: `self` proves AVX2.
        unsafe {
            let any = _mm256_or_si256(excess.0, excess.1);
            _mm256_testz_si256(any, any) != 0
        }
    }

    #[inline(always)]
    fn first_words(self) -> [u32; 4] {
        // SAFETY: `self` proves AVX2.
        unsafe {
            let pairs = _mm256_unpacklo_epi32(self.0, self.1);
            cast(_mm256_castsi256_si128(_mm256_permutevar8x32_epi32(
                pairs,
                cast([0, 4, 1, 5, 0, 0, 0, 0]),
            )))
        }
    }

    #[inline(always)]
    fn rows(self) -> [[u32; 4]; 4] {
        cast([self.0, self.1])
    }
}

impl Quad for Whole {
    on_each!([0]: and = _mm512_and_si512, add = _mm512_add_epi32, sub = _mm512_sub_epi32);
    on_each!([0]: max = _mm512_max_epu32, min = _mm512_min_epu32, pick = _mm512_shuffle_epi8);

    #[inline(always)]
    fn without(self, mask: u16) -> Self {
        // SAFETY: `self` proves AVX-512.
        Self(unsafe { _mm512_maskz_mov_epi32(!mask, self.0) })
    }

    #[inline(always)]
    fn running_sum(self) -> Self {
        let zero = cast([0; 16]);
        // SAFETY: `self` proves AVX-512.
        unsafe {
            let sums = self.add(Self(_mm512_alignr_epi32::<15>(self.0, zero)));
            let sums = sums.add(Self(_mm512_alignr_epi32::<14>(sums.0, zero)));
            let sums = sums.add(Self(_mm512_alignr_epi32::<12>(sums.0, zero)));
            sums.add(Self(_mm512_alignr_epi32::<8>(sums.0, zero)))
        }
    }

    #[inline(always)]
    fn sum(self) -> u32 {
        // SAFETY: `self` proves AVX-512.
        unsafe { _mm512_reduce_add_epi32(self.0) as u32 }
    }

    #[inline(always)]
    fn count_above(self, other: Self) -> u32 {
        // SAFETY: `self` proves AVX-512.
        unsafe { _mm512_cmpgt_epi32_mask(self.0, other.0).count_ones() }
    }

    #[inline(always)]
    fn same_bytes(self, other: Self) -> u64 {
        // SAFETY: `self` proves AVX-512.
        unsafe { _mm512_cmpeq_epi8_mask(self.0, other.0) }
    }

    #[inline(always)]
    fn is_within(self, most: Self) -> bool {
        // SAFETY: `self` proves AVX-512.
        unsafe { _mm512_cmpgt_epu32_mask(self.0, most.0) == 0 }
    }

    #[inline(always)]
    fn first_words(self) -> [u32; 4] {
        // SAFETY: `self` proves AVX-512.
        unsafe {
            cast(_mm512_castsi512_si128(_mm512_permutexvar_epi32(cast([[0, 4, 8, 12]; 4]), self.0)))
        }
    }

    #[inline(always)]
    fn rows(self) -> [[u32; 4]; 4] {
        cast(self.0)
    }
}
