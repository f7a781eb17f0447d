//! The loops that walk the usual records of a capture and decode their frames.
//!
//! In pcap and pcapng alike, a frame follows four words: two of time, the captured length and the
//! length on the wire.

use std::ops::Range;

use super::LONGEST_FRAME;
use crate::cpu::{self, Quad, Vectors};
use crate::packet::{Ahead, BURST, Burst, Four, Frame, LinkType};

/// A record's two words of time in one number, which compares like the time that it stands for.
pub type Stamp = u64;

/// A burst of more bytes than this does not fit the first cache beside the next one.
const MOST_AHEAD: usize = 12 << 10;
/// The records of such a burst ask for the bytes this far on, up to this many each.
const PREFETCH_DISTANCE: usize = 4096;
const LONGEST_PREFETCHED: usize = 1600;

/// How a file frames its records, which are little-endian.
pub trait Framing: Copy {
    /// The offsets in a record of the four words, and of the frame.
    const WORDS: usize;
    const FRAME: usize = Self::WORDS + 16;

    /// The size of the record at the start of `bytes`, which hold all that is in front of its
    /// frame, unless there is something odd about it. It may be longer than `bytes`.
    fn size(self, bytes: &[u8]) -> Option<usize>;

    /// The record at the start of `bytes`, its frame, and the bytes after it.
    #[inline(always)]
    fn split(self, bytes: &[u8]) -> Option<(&[u8], &[u8], &[u8])> {
        let captured = word(bytes.get(..Self::FRAME)?, Self::WORDS + 8) as usize;
        let (record, after) = bytes.split_at_checked(self.size(bytes)?)?;
        Some((record, record.get(Self::FRAME..Self::FRAME + captured)?, after))
    }

    /// If there is more to check than the four words: the least values of the last word of a record
    /// of `size` and of the first three of the next, and how much greater each may be.
    #[inline(always)]
    fn seam(self, _size: u32) -> Option<[[u32; 4]; 2]> {
        None
    }
}

/// The word at `offset`, which is in front of a frame.
#[inline(always)]
pub fn word(record: &[u8], offset: usize) -> u32 {
    u32::from_le_bytes(*record[offset..].first_chunk().expect("the length is checked"))
}

/// The stamp of the record at the start of `bytes`.
#[inline(always)]
pub fn stamp<F: Framing>(bytes: &[u8]) -> Option<Stamp> {
    Some(u64::from_le_bytes(*bytes.get(F::WORDS..)?.first_chunk()?).rotate_left(32))
}

/// Decodes the records at the start of `bytes` into `burst`, up to the first that is odd or
/// stamped outside `span`. Returns the bytes that they took, and their latest stamp.
#[inline(always)]
pub fn decode<F: Framing>(
    vectors: impl Vectors,
    (framing, link): (F, LinkType),
    bytes: &[u8],
    span: Range<Stamp>,
    burst: &mut Burst,
) -> (usize, Stamp) {
    // No record that fits these bytes is too long, which saves the loops a check.
    let bytes = &bytes[..bytes.len().min(LONGEST_FRAME)];
    let (first, stamps) = (span.start, span.end.saturating_sub(span.start));
    let mut records = Records {
        framing,
        rest: bytes,
        first,
        stamps,
        latest: 0,
        are_long: burst.ahead.is_empty(),
    };
    if link == LinkType::Ethernet && stamps > 0 {
        records.decode_even_fours(vectors, burst);
        if burst.len() < BURST && !records.are_long {
            records.decode_uneven_fours(vectors, burst);
        }
    }
    burst.decode(link, &mut records);
    let mut again = bytes;
    burst.pick(
        link,
        std::iter::from_fn(move || {
            let (record, bytes, after) = framing.split(again)?;
            again = after;
            Some(Frame { bytes, wire_length: word(record, F::WORDS + 12) })
        }),
    );
    let taken = bytes.len() - records.rest.len();
    // The next burst is taken to be as long as this one.
    burst.ahead = Ahead::new(records.rest.as_ptr(), if taken > MOST_AHEAD { 0 } else { taken });
    (taken, first + records.latest)
}

struct Records<'a, F> {
    framing: F,
    rest: &'a [u8],
    /// The first stamp that is wanted, and how many are.
    first: Stamp,
    stamps: u64,
    /// The latest stamp so far, counted from that first one.
    latest: u64,
    /// Whether the last burst was too long for [`Ahead`].
    are_long: bool,
}

impl<'a, F: Framing> Iterator for Records<'a, F> {
    type Item = Frame<'a>;

    #[inline(always)]
    fn next(&mut self) -> Option<Frame<'a>> {
        let (record, bytes, after) = self.framing.split(self.rest)?;
        let since = stamp::<F>(record)?.wrapping_sub(self.first);
        if since >= self.stamps || bytes.is_empty() {
            return None;
        }
        if self.are_long {
            // Where a later record starts is not known, so all lines are asked for.
            let later = record.as_ptr().wrapping_add(PREFETCH_DISTANCE);
            let lines = (0..record.len().min(LONGEST_PREFETCHED)).step_by(64);
            lines.for_each(|line| cpu::prefetch(later.wrapping_add(line)));
        }
        (self.rest, self.latest) = (after, self.latest.max(since));
        Some(Frame { bytes, wire_length: word(record, F::WORDS + 12) })
    }
}

/// Four records: the four words of each, their frames, and the bytes after them.
type FourRecords<'a> = ([&'a [u8; 16]; 4], Four<'a>, &'a [u8]);

impl<'a, F: Framing> Records<'a, F> {
    /// Takes four records at once for as long as their size stays the same. No address then waits
    /// for a load.
    #[inline(always)]
    fn decode_even_fours(&mut self, vectors: impl Vectors, burst: &mut Burst) -> Option<()> {
        let (framing, (first, frame, _)) = (self.framing, self.framing.split(self.rest)?);
        let (size, captured) = (first.len(), frame.len() as u32);
        self.decode_fours(
            vectors,
            burst,
            [captured, 0],
            #[inline(always)]
            |bytes| {
                // Up to the end of the last seam.
                let (four, rest) = (bytes.get(..4 * size + 12)?, &bytes[4 * size..]);
                let record = cpu::inlined(
                    #[inline(always)]
                    |index: usize| {
                        let record = four.get(index * size..)?.get(..size + 12)?;
                        let frame = record.get(F::FRAME..F::FRAME + captured as usize)?;
                        Some((record.get(F::WORDS..)?.first_chunk()?, frame, record.last_chunk()?))
                    },
                );
                let [a, b, c, d] = [record(0)?, record(1)?, record(2)?, record(3)?];
                if let Some([least, ranges]) = framing.seam(size as u32) {
                    let seams = vectors.gather([a.2, b.2, c.2, d.2]).sub(vectors.repeat(least));
                    seams.is_within(vectors.repeat(ranges)).then_some(())?;
                }
                Some(([a.0, b.0, c.0, d.0], [a.1, b.1, c.1, d.1], rest))
            },
        )
    }

    /// The same for records of any size.
    #[inline(always)]
    fn decode_uneven_fours(&mut self, vectors: impl Vectors, burst: &mut Burst) -> Option<()> {
        let framing = self.framing;
        self.decode_fours(
            vectors,
            burst,
            [0, u32::MAX],
            #[inline(always)]
            |bytes| {
                let a = framing.split(bytes)?;
                let b = framing.split(a.2)?;
                let c = framing.split(b.2)?;
                let d = framing.split(c.2)?;
                let words = |record: &'a [u8]| record.get(F::WORDS..)?.first_chunk();
                let words = [words(a.0)?, words(b.0)?, words(c.0)?, words(d.0)?];
                Some((words, [a.1, b.1, c.1, d.1], d.2))
            },
        )
    }

    /// Decodes what `next` finds, while the first word of their time stays the same, and their
    /// captured lengths are at most `spread` above `captured`.
    #[inline(always)]
    fn decode_fours<V: Vectors>(
        &mut self,
        vectors: V,
        burst: &mut Burst,
        [captured, spread]: [u32; 2],
        next: impl Fn(&'a [u8]) -> Option<FourRecords<'a>>,
    ) -> Option<()> {
        /// A burst's lengths up to this add up in a word.
        const LONGEST_ON_WIRE: u32 = 1 << 24;
        let (high, low) = ((self.first >> 32) as u32, self.first as u32);
        let last = (self.stamps - 1).min((u32::MAX - low).into()) as u32;
        let (least, zero) = (vectors.repeat([high, low, captured, 0]), vectors.repeat([0; 4]));
        let ranges = vectors.repeat([0, last, spread, LONGEST_ON_WIRE]);

        let (rest, most, sums) = burst.decode_fours(
            vectors,
            self.framing.split(self.rest)?.1,
            (self.rest, zero, zero),
            #[inline(always)]
            |&(bytes, most, sums): &(&'a [u8], V::Quad, V::Quad)| {
                let (words, frames, rest) = next(bytes)?;
                let words = vectors.gather(words).sub(least);
                words
                    .is_within(ranges)
                    .then_some((frames, (rest, most.max(words), sums.add(words))))
            },
        );
        let ([a, b, c, d], [e, f, g, h]) = (most.rows(), sums.rows());
        self.latest = self.latest.max(a[1].max(b[1]).max(c[1].max(d[1])).into());
        burst.frame_bytes += u64::from(e[3] + f[3] + g[3] + h[3]);
        self.rest = rest;
        Some(())
    }
}
