//! A number for each packet of a burst, in vector registers.
//!
//! The compiler makes scalar code or scatters of the same loops on arrays, at five times the cost.

use super::BURST;
use crate::cpu::{Quad, Vectors};

/// Packet `i` is word `i % 16` of quad `i / 16`. The sum of all is below 2³¹.
#[derive(Clone, Copy)]
pub struct Sizes<V: Vectors>(pub [V::Quad; 4]);

impl<V: Vectors> Sizes<V> {
    /// Loads them.
    #[inline(always)]
    pub fn new(vectors: V, sizes: &[u32; BURST]) -> Self {
        let [a, b, c, d] = bytemuck::cast_ref::<_, [[u32; 16]; 4]>(sizes);
        Self([vectors.load(a), vectors.load(b), vectors.load(c), vectors.load(d)])
    }

    /// With none greater than its counterpart in `most`.
    #[inline(always)]
    pub fn at_most(self, most: V::Quad) -> Self {
        let [a, b, c, d] = self.0;
        Self([a.min(most), b.min(most), c.min(most), d.min(most)])
    }

    /// With zero for each packet whose bit is set in `mask`.
    #[inline(always)]
    pub fn without(self, mask: u64) -> Self {
        let ([a, b, c, d], bits) = (self.0, |quad: u32| (mask >> (16 * quad)) as u16);
        Self([a.without(bits(0)), b.without(bits(1)), c.without(bits(2)), d.without(bits(3))])
    }

    /// Their sum.
    #[inline(always)]
    pub fn sum(self) -> u32 {
        let [a, b, c, d] = self.0;
        a.add(b).add(c.add(d)).sum()
    }

    /// Sixteen numbers, among which is the largest.
    #[inline(always)]
    pub fn largest(self) -> V::Quad {
        let [a, b, c, d] = self.0;
        a.max(b).max(c.max(d))
    }

    /// As an array.
    #[inline(always)]
    pub fn store(self) -> [u32; BURST] {
        let [a, b, c, d] = self.0;
        bytemuck::cast([a.rows(), b.rows(), c.rows(), d.rows()])
    }
}
