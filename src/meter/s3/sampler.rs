//! The sampler: it picks each byte, or each packet, with probability 1/stride.
//!
//! It draws the gaps between picks, which are geometric and carry across packets, so its work
//! goes by the number of picks rather than of packets.

use rand::RngExt;
use rand_distr::Exp1;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::packet::BURST;

/// A packet of this many strides is sampled for sure, and its true size beats drawing each pick.
const WHOLE_PACKET_STRIDES: u64 = 32;

/// The picks in one packet, each of which stands for `stride` bytes or packets.
#[derive(Debug, Clone, Copy)]
pub struct Picks {
    pub count: u32,
    pub stride: u32,
}

impl Picks {
    /// All of a packet of `size`.
    #[inline(always)]
    pub fn whole(size: u32) -> Self {
        Self { count: size, stride: 1 }
    }

    /// What they stand for together.
    #[inline(always)]
    pub fn amount(self) -> u64 {
        u64::from(self.count) * u64::from(self.stride)
    }
}

pub struct Sampler {
    random: Xoshiro256PlusPlus,
    stride: u32,
    /// Turns an exponential variable into a geometric one.
    scale: f64,
    /// The units to pass over before the next pick.
    gap: u64,
}

impl Sampler {
    pub fn new(random: Xoshiro256PlusPlus) -> Self {
        Self { random, stride: 1, scale: 0.0, gap: 0 }
    }

    #[inline]
    pub fn stride(&self) -> u32 {
        self.stride
    }

    /// Gaps have no memory, so the one under way can be drawn anew.
    #[inline]
    pub fn set_stride(&mut self, stride: u32) {
        if stride != self.stride {
            self.stride = stride;
            self.scale = -1.0 / (-1.0 / f64::from(stride)).ln_1p();
            self.gap = self.draw();
        }
    }

    #[inline(always)]
    fn draw(&mut self) -> u64 {
        (self.random.sample::<f64, _>(Exp1) * self.scale) as i64 as u64
    }

    /// Calls `sampled` with the index of each packet that holds picks, and those. On average
    /// their amount is the packet's size.
    #[inline(always)]
    pub fn scan(&mut self, sizes: &[u32; BURST], mut sampled: impl FnMut(usize, Picks)) {
        if self.stride == 1 {
            let present = sizes.iter().enumerate().filter(|&(_, &size)| size != 0);
            return present.for_each(|(index, &size)| sampled(index, Picks::whole(size)));
        }
        let (line, stride) = (Line::new(sizes), u64::from(self.stride));
        let mut position = self.gap;
        while position < line.length {
            let (index, end) = line.packet_at(position as i32);
            let mut picks = Picks::whole(sizes[index]);
            if picks.amount() >= WHOLE_PACKET_STRIDES * stride {
                position = end + self.draw();
            } else {
                picks = Picks { count: 0, stride: self.stride };
                while position < end {
                    (picks.count, position) = (picks.count + 1, position + 1 + self.draw());
                }
            }
            sampled(index, picks);
        }
        self.gap = position - line.length;
    }

    /// Takes the next packet, of `size`, if it holds any pick. It is then one pick, which stands
    /// for its size over the chance of that.
    #[inline(always)]
    pub fn pick_packet(&mut self, size: u32) -> Option<Picks> {
        if let Some(gap) = self.gap.checked_sub(size.into()) {
            self.gap = gap;
            return None;
        }
        if self.stride == 1 {
            return Some(Picks::whole(size));
        }
        self.gap = self.draw();
        let chance = -(-f64::from(size) / self.scale).exp_m1();
        Some(Picks { count: 1, stride: (f64::from(size) / chance).round() as u32 })
    }
}

/// A burst's packets laid end to end, so that a pick finds its packet without a branch.
///
/// Their order does not matter. Taken as an 8 × 8 square and laid out column by column, their
/// running sum is sixteen vector additions.
struct Line {
    ends: [[i32; SIDE]; SIDE],
    length: u64,
}

const SIDE: usize = BURST.isqrt();

impl Line {
    #[inline(always)]
    fn new(sizes: &[u32; BURST]) -> Self {
        let mut ends: [[i32; SIDE]; SIDE] = bytemuck::cast(*sizes);
        for row in 1..SIDE {
            let above = ends[row - 1];
            ends[row].iter_mut().zip(above).for_each(|(end, above)| *end = end.wrapping_add(above));
        }
        let (mut starts, mut length) = ([0; SIDE], 0);
        for (start, column) in starts.iter_mut().zip(ends[SIDE - 1]) {
            (*start, length) = (length, length + column);
        }
        for row in &mut ends {
            row.iter_mut().zip(starts).for_each(|(end, start)| *end = end.wrapping_add(start));
        }
        Self { ends, length: length as u64 }
    }

    /// The index and the end of the packet that holds `position`.
    #[inline(always)]
    fn packet_at(&self, position: i32) -> (usize, u64) {
        let passed: u32 =
            self.ends.as_flattened().iter().map(|&end| u32::from(end <= position)).sum();
        let (column, row) = (passed as usize / SIDE % SIDE, passed as usize % SIDE);
        (row * SIDE + column, self.ends[row][column] as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::meter::Shape;

    #[test]
    fn each_position_of_the_line_belongs_to_one_packet() {
        let mut random = Shape::offline(1, 1).random();
        for _ in 0..100 {
            let sizes = [(); BURST].map(|()| random.random_range(0..3) * random.random_range(0..9));
            let (line, mut found) = (Line::new(&sizes), [0; BURST]);
            for position in (0..line.length).rev() {
                let (index, end) = line.packet_at(position as i32);
                found[index] += 1;
                assert_eq!(end - position, u64::from(found[index]));
            }
            assert_eq!(found, sizes);
        }
    }

    #[test]
    fn the_picks_in_a_packet_are_binomial() {
        for (stride, size) in [(2, 1), (1000, 46), (100, 1500), (7, 40)] {
            let mut sampler = Sampler::new(Shape::offline(1, 1).random());
            sampler.set_stride(stride);
            let (packets, mut sum, mut squares) = (f64::from(20_000 * BURST as u32), 0.0, 0.0);
            for _ in 0..20_000 {
                sampler.scan(&[size; BURST], |_, picks| {
                    let picks = f64::from(picks.count);
                    (sum, squares) = (sum + picks, squares + picks * picks);
                });
            }
            let (mean, p) = (sum / packets, 1.0 / f64::from(stride));
            let variance = f64::from(size) * p * (1.0 - p);
            assert!(
                (mean - f64::from(size) * p).abs() < 4.0 * (variance / packets).sqrt(),
                "{mean}"
            );
            assert!(((squares / packets - mean * mean) / variance - 1.0).abs() < 0.02, "{stride}");
        }
    }
}
