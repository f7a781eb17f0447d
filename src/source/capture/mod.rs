//! Capture files: pcap and pcapng, plain or compressed, one after another as a single stream.
//!
//! The parsers are our own, so that walking the records and decoding the frames compile into one
//! loop over borrowed bytes.

mod file;
mod input;
mod mapping;
mod pcap;
mod pcapng;
mod stream;

#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::Recording;
use crate::error::{Error, Result};
use crate::packet::{Burst, LinkType};
pub use file::CaptureFile;
pub use input::Input;

/// The longest frame that is believed. Linux merges segments into at most 512 KiB.
const LONGEST_FRAME: usize = 1 << 20;

/// What a parser found at the start of the bytes that it was shown.
enum Next {
    /// A whole record with a frame of this time.
    Frame(i64),
    /// This many bytes that hold no frame.
    Skip(usize),
    /// Nothing yet: it needs this many bytes in all.
    Need(usize),
}

/// The order of the bytes in a file's numbers.
#[derive(Debug, Clone, Copy)]
struct ByteOrder {
    big: bool,
}

impl ByteOrder {
    #[inline(always)]
    fn u32(self, bytes: &[u8], offset: usize) -> Option<u32> {
        let word = *bytes.get(offset..)?.first_chunk()?;
        Some(if self.big { u32::from_be_bytes(word) } else { u32::from_le_bytes(word) })
    }

    fn u16(self, bytes: &[u8], offset: usize) -> Option<u16> {
        let word = *bytes.get(offset..)?.first_chunk()?;
        Some(if self.big { u16::from_be_bytes(word) } else { u16::from_le_bytes(word) })
    }
}

fn link_type(number: u32) -> std::result::Result<LinkType, String> {
    Some(LinkType::from(number as u16)).filter(|link| link.unknown().is_none()).ok_or_else(|| {
        format!("unknown link type {number}; capture as Ethernet, Linux SLL or SLL2, raw IP or BSD loopback")
    })
}

/// Several captures as one recording. `-` is standard input.
pub struct Captures {
    waiting: VecDeque<PathBuf>,
    current: Option<CaptureFile>,
    size: Option<u64>,
    finished_bytes: u64,
    warnings: Vec<String>,
    stop: Arc<AtomicBool>,
}

impl Captures {
    /// Checks that every file is there. Setting `stop` ends a wait for a pipe.
    pub fn open(paths: &[PathBuf], stop: Arc<AtomicBool>) -> Result<Self> {
        let mut size = Some(0);
        for path in paths {
            let length = if is_stdin(path) {
                None
            } else {
                let metadata = path.metadata().map_err(|error| cannot_open(path, &error))?;
                metadata.is_file().then_some(metadata.len())
            };
            size = size.zip(length).map(|(sum, length)| sum + length);
        }
        let waiting = paths.iter().cloned().collect();
        Ok(Self { waiting, current: None, size, finished_bytes: 0, warnings: Vec::new(), stop })
    }

    fn start(&self, path: &Path) -> Result<CaptureFile> {
        if is_stdin(path) {
            let input = Input::stream(std::io::stdin(), self.stop.clone());
            return Ok(CaptureFile::new("standard input".to_owned(), input));
        }
        let input = Input::file(path, self.stop.clone()).map_err(|e| cannot_open(path, &e))?;
        Ok(CaptureFile::new(path.display().to_string(), input))
    }
}

fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

fn cannot_open(path: &Path, error: &std::io::Error) -> Error {
    Error::Failed(format!("cannot open {}: {error}; name a pcap or pcapng file", path.display()))
}

impl Recording for Captures {
    #[inline]
    fn next_time(&mut self) -> Result<Option<i64>> {
        loop {
            if let Some(file) = &mut self.current {
                if let Some(time) = file.next_time()? {
                    return Ok(Some(time));
                }
                self.finished_bytes += file.position();
                self.warnings.append(&mut file.take_warnings());
                self.current = None;
            }
            let Some(path) = self.waiting.pop_front() else { return Ok(None) };
            self.current = Some(self.start(&path)?);
        }
    }

    #[inline]
    fn read(&mut self, burst: &mut Burst, before: i64) -> i64 {
        self.current.as_mut().map_or(i64::MIN, |file| file.read(burst, before))
    }

    fn take_warnings(&mut self) -> Vec<String> {
        std::mem::take(&mut self.warnings)
    }

    fn size(&self) -> Option<u64> {
        self.size
    }

    fn position(&self) -> u64 {
        self.finished_bytes + self.current.as_ref().map_or(0, CaptureFile::position)
    }
}
