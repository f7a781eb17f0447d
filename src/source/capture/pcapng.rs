//! The pcapng format: sections of blocks, with a link type and a clock for each interface.

use super::{ByteOrder, LONGEST_FRAME, Next, link_type};
use crate::packet::{Burst, Frame, LinkType};

const SECTION: u32 = 0x0a0d_0d0a;
const INTERFACE: u32 = 1;
const OBSOLETE_PACKET: u32 = 2;
const SIMPLE_PACKET: u32 = 3;
const ENHANCED_PACKET: u32 = 6;

/// A block's type, and its length before and after its body.
const BLOCK_FRAMING: usize = 12;
/// Blocks of names or TLS secrets can be far longer than a frame.
const LONGEST_BLOCK: usize = 16 * LONGEST_FRAME;
const MOST_INTERFACES: usize = 1 << 16;

pub struct Pcapng {
    order: ByteOrder,
    interfaces: Vec<Interface>,
    /// Simple packet blocks have no time, and take that of the packet before them.
    last_time: i64,
}

struct Interface {
    link: u32,
    snap_length: u32,
    /// The value of `if_tsresol`.
    resolution: u8,
    offset_seconds: i64,
}

struct Record<'a> {
    frame: Frame<'a>,
    link: u32,
    time: i64,
}

impl Default for Pcapng {
    fn default() -> Self {
        Self { order: ByteOrder { big: false }, interfaces: Vec::new(), last_time: 0 }
    }
}

impl Pcapng {
    pub fn starts(bytes: &[u8]) -> bool {
        bytes.starts_with(&SECTION.to_le_bytes())
    }

    pub fn look(&mut self, bytes: &[u8]) -> Result<Next, String> {
        let damaged = |what: &str| format!("{what}; the file is damaged from here on");
        if Self::starts(bytes) && bytes.len() >= BLOCK_FRAMING {
            self.interfaces.clear();
            self.order.big = match bytes[8..12] {
                [0x1a, 0x2b, 0x3c, 0x4d] => true,
                [0x4d, 0x3c, 0x2b, 0x1a] => false,
                _ => return Err(damaged("a section does not state its byte order")),
            };
        }
        let Some((kind, length)) = self.block_header(bytes) else {
            return Ok(Next::Need(BLOCK_FRAMING));
        };
        if !is_possible(length) {
            return Err(damaged(&format!("a block claims {length} bytes, which no block has")));
        }
        if bytes.len() < length {
            return Ok(Next::Need(length));
        }
        let body =
            self.body(bytes, length).ok_or_else(|| damaged("a block's two lengths differ"))?;
        match kind {
            OBSOLETE_PACKET | SIMPLE_PACKET | ENHANCED_PACKET => {
                let broken = || damaged("a packet overruns its block or has no interface");
                let record = self.record(kind, body).ok_or_else(broken)?;
                return link_type(record.link).map(|_| Next::Frame(record.time));
            }
            INTERFACE => {
                let interface =
                    self.interface(body).filter(|_| self.interfaces.len() < MOST_INTERFACES);
                self.interfaces
                    .push(interface.ok_or_else(|| damaged("an interface is impossible"))?);
            }
            _ => {}
        }
        Ok(Next::Skip(length))
    }

    /// Decodes packets of one link type into `burst`. Returns the bytes that they took, and their
    /// latest time.
    pub fn read(&mut self, bytes: &[u8], burst: &mut Burst, before: i64) -> (usize, i64) {
        let (mut taken, mut latest) = (0, i64::MIN);
        let Some((first, _)) = self.next_record(bytes) else { return (taken, latest) };
        let link = LinkType::from(first.link as u16);
        let frames = std::iter::from_fn(|| {
            let (record, length) = self.next_record(&bytes[taken..])?;
            (record.time < before && record.link == first.link).then(|| {
                (taken, latest) = (taken + length, latest.max(record.time));
                self.last_time = record.time;
                record.frame
            })
        });
        burst.decode(link, frames);
        (taken, latest)
    }

    #[inline]
    fn next_record<'a>(&self, bytes: &'a [u8]) -> Option<(Record<'a>, usize)> {
        let (kind, length) = self.block_header(bytes).filter(|&(_, length)| is_possible(length))?;
        Some((self.record(kind, self.body(bytes, length)?)?, length))
    }

    #[inline]
    fn block_header(&self, bytes: &[u8]) -> Option<(u32, usize)> {
        let framing = bytes.get(..BLOCK_FRAMING)?;
        Some((self.order.u32(framing, 0)?, self.order.u32(framing, 4)? as usize))
    }

    #[inline]
    fn body<'a>(&self, bytes: &'a [u8], length: usize) -> Option<&'a [u8]> {
        (self.order.u32(bytes, length - 4)? as usize == length).then(|| &bytes[8..length - 4])
    }

    #[inline]
    fn record<'a>(&self, kind: u32, body: &'a [u8]) -> Option<Record<'a>> {
        let word = |offset| self.order.u32(body, offset);
        let index = match kind {
            ENHANCED_PACKET => word(0)?,
            OBSOLETE_PACKET => self.order.u16(body, 0)?.into(),
            SIMPLE_PACKET => 0,
            _ => return None,
        };
        let interface = self.interfaces.get(index as usize)?;
        let (time, wire_length, length, start) = if kind == SIMPLE_PACKET {
            (self.last_time, word(0)?, word(0)?.min(interface.snap_length), 4)
        } else {
            let ticks = u64::from(word(4)?) << 32 | u64::from(word(8)?);
            (interface.time(ticks), word(16)?, word(12)?, 20)
        };
        let bytes = body.get(start..)?.get(..length as usize)?;
        Some(Record { frame: Frame { bytes, wire_length }, link: interface.link, time })
    }

    fn interface(&self, body: &[u8]) -> Option<Interface> {
        const RESOLUTION: u16 = 9;
        const OFFSET: u16 = 14;
        let mut interface = Interface {
            link: self.order.u16(body, 0)?.into(),
            snap_length: Some(self.order.u32(body, 4)?).filter(|&n| n != 0).unwrap_or(u32::MAX),
            resolution: 6,
            offset_seconds: 0,
        };
        let mut options = &body[8..];
        while let (Some(code @ 1..), Some(length)) =
            (self.order.u16(options, 0), self.order.u16(options, 2))
        {
            let value = options.get(4..4 + usize::from(length))?;
            match code {
                RESOLUTION => interface.resolution = *value.first()?,
                OFFSET => {
                    let read = if self.order.big { i64::from_be_bytes } else { i64::from_le_bytes };
                    interface.offset_seconds = read(*value.first_chunk()?);
                }
                _ => {}
            }
            options = options.get(4 + value.len().next_multiple_of(4)..)?;
        }
        Some(interface)
    }
}

fn is_possible(length: usize) -> bool {
    (BLOCK_FRAMING..=LONGEST_BLOCK).contains(&length) && length.is_multiple_of(4)
}

impl Interface {
    /// Nanoseconds since 1970, held to a range in which epochs can be added without overflow.
    #[inline]
    fn time(&self, ticks: u64) -> i64 {
        const YEAR_2200: i128 = 7_258_118_400_000_000_000;
        let ticks = i128::from(ticks);
        let nanos = match u32::from(self.resolution) {
            6 => ticks * 1000,
            digits @ 0..=9 => ticks * 10i128.pow(9 - digits),
            digits @ 10..=127 => 10i128.checked_pow(digits - 9).map_or(0, |unit| ticks / unit),
            bits => (ticks * 1_000_000_000) >> (bits - 128),
        };
        (nanos + i128::from(self.offset_seconds) * 1_000_000_000).clamp(0, YEAR_2200) as i64
    }
}
