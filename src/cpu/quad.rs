//! Four rows of 16 bytes, worked on side by side: the headers of four frames, or four buckets.

use bytemuck::cast;

/// A set of vector instructions. Holding one is the proof that this processor has it.
pub trait Vectors: Copy {
    /// Whether its quads shuffle and compare bytes in single instructions.
    const IS_WIDE: bool;
    /// Its form of four rows.
    type Quad: Quad;

    /// Loads each row from where it is.
    fn gather(self, rows: [&[u8; 16]; 4]) -> Self::Quad;

    /// Sixteen words in a row.
    fn load(self, words: &[u32; 16]) -> Self::Quad;

    /// The same `row` four times, as little-endian words.
    fn repeat(self, row: [u32; 4]) -> Self::Quad;
}

/// Four rows of 16 bytes, or of four 32-bit words.
pub trait Quad: Copy {
    /// Bit by bit.
    fn and(self, other: Self) -> Self;
    /// Word by word, wrapping around.
    fn add(self, other: Self) -> Self;
    /// Word by word, wrapping around.
    fn sub(self, other: Self) -> Self;
    /// Word by word.
    fn max(self, other: Self) -> Self;
    /// Word by word.
    fn min(self, other: Self) -> Self;
    /// With zero in each word whose bit is set in `mask`.
    fn without(self, mask: u16) -> Self;
    /// Each word plus all those before it.
    fn running_sum(self) -> Self;
    /// The sum of all words.
    fn sum(self) -> u32;
    /// How many words are greater than their counterpart in `other`. All are below 2³¹.
    fn count_above(self, other: Self) -> u32;
    /// For each byte of `indices`, the byte of the same row here that its low four bits name, or
    /// zero if its top bit is set.
    fn pick(self, indices: Self) -> Self;
    /// A bit for each byte that is equal in both.
    fn same_bytes(self, other: Self) -> u64;
    /// Whether no word is greater than its counterpart in `most`.
    fn is_within(self, most: Self) -> bool;
    /// The first word of each row.
    fn first_words(self) -> [u32; 4];
    /// All words.
    fn rows(self) -> [[u32; 4]; 4];
}

/// What every processor has.
#[derive(Debug, Clone, Copy)]
pub struct Baseline;

type Rows = [[u32; 4]; 4];

impl Vectors for Baseline {
    const IS_WIDE: bool = false;
    type Quad = Rows;

    #[inline(always)]
    fn gather(self, [a, b, c, d]: [&[u8; 16]; 4]) -> Rows {
        cast([*a, *b, *c, *d])
    }

    #[inline(always)]
    fn load(self, words: &[u32; 16]) -> Rows {
        cast(*words)
    }

    #[inline(always)]
    fn repeat(self, row: [u32; 4]) -> Rows {
        [row.map(u32::to_le); 4]
    }
}

#[inline(always)]
fn each_word(mut a: Rows, b: Rows, combine: impl Fn(u32, u32) -> u32) -> Rows {
    let pairs = a.as_flattened_mut().iter_mut().zip(b.as_flattened());
    pairs.for_each(|(a, &b)| *a = combine(*a, b));
    a
}

impl Quad for Rows {
    #[inline]
    fn and(self, other: Self) -> Self {
        each_word(self, other, |a, b| a & b)
    }

    #[inline]
    fn add(self, other: Self) -> Self {
        each_word(self, other, u32::wrapping_add)
    }

    #[inline]
    fn sub(self, other: Self) -> Self {
        each_word(self, other, u32::wrapping_sub)
    }

    #[inline]
    fn max(self, other: Self) -> Self {
        each_word(self, other, u32::max)
    }

    #[inline]
    fn min(self, other: Self) -> Self {
        each_word(self, other, u32::min)
    }

    #[inline]
    fn without(self, mask: u16) -> Self {
        let bits = cast(std::array::from_fn::<u32, 16, _>(|index| 1 << index));
        each_word(self, bits, |word, bit| if u32::from(mask) & bit == 0 { word } else { 0 })
    }

    #[inline]
    fn running_sum(mut self) -> Self {
        let words = self.as_flattened_mut();
        (1..16).for_each(|index| words[index] = words[index].wrapping_add(words[index - 1]));
        self
    }

    #[inline]
    fn sum(self) -> u32 {
        self.as_flattened().iter().fold(0, |sum, &word| word.wrapping_add(sum))
    }

    #[inline]
    fn count_above(self, other: Self) -> u32 {
        Quad::sum(each_word(self, other, |a, b| (a as i32 > b as i32).into()))
    }

    #[inline]
    fn pick(self, indices: Self) -> Self {
        let (rows, indices): ([[u8; 16]; 4], [[u8; 16]; 4]) = (cast(self), cast(indices));
        let byte = |row: usize, at: u8| if at < 0x80 { rows[row][usize::from(at % 16)] } else { 0 };
        cast([0, 1, 2, 3].map(|row| indices[row].map(|at| byte(row, at))))
    }

    #[inline]
    fn same_bytes(self, other: Self) -> u64 {
        let (ours, theirs): ([u8; 64], [u8; 64]) = (cast(self), cast(other));
        (0..64).fold(0, |mask, index| mask | u64::from(ours[index] == theirs[index]) << index)
    }

    #[inline]
    fn is_within(self, most: Self) -> bool {
        Quad::max(self, most) == most
    }

    #[inline]
    fn first_words(self) -> [u32; 4] {
        self.map(|row| row[0])
    }

    #[inline]
    fn rows(self) -> Rows {
        self
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn results<V: Vectors>(vectors: V, a: &[[u8; 16]; 4], b: &[[u8; 16]; 4]) -> String {
        let mask = u16::from_le_bytes([b[3][14], b[3][15]]);
        let (a, b) = (vectors.gather(a.each_ref()), vectors.gather(b.each_ref()));
        let quads = [
            a.and(b),
            a.add(b),
            a.sub(b),
            a.max(b),
            a.min(b),
            a.without(mask),
            a.running_sum(),
            a.pick(b),
            vectors.repeat(a.first_words()),
        ];
        let small = |quad: V::Quad| quad.and(vectors.load(&[!0 >> 1; 16]));
        let tests = (
            a.sum(),
            small(a).count_above(small(b)),
            a.same_bytes(b),
            a.is_within(b),
            a.is_within(a.max(b)),
        );
        format!("{:?} {tests:?}", quads.map(Quad::rows))
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(256))]
        #[test]
        fn each_set_of_instructions_agrees_with_the_baseline(a: [[u8; 16]; 4], mut b: [[u8; 16]; 4], same in 0..=64usize) {
            b.as_flattened_mut()[..same].copy_from_slice(&a.as_flattened()[..same]);
            let expected = results(Baseline, &a, &b);
            crate::cpu::Width::with_each(|| {
                assert_eq!(crate::cpu::vectorised!(|vectors| results(vectors, &a, &b)), expected);
            });
        }
    }
}
