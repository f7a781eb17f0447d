//! How `--sample-memory` is shared out.

use super::EpochTotals;
use crate::error::Result;
use crate::memory::{self, Need};
use crate::packet::Record;
use crate::text::{human, units};

const DEFAULT: usize = 256 << 20;
const LEAST: usize = 1 << 20;
/// Each RX core needs buffers of a few bursts.
const LEAST_FOR_A_CORE: usize = 256 << 10;
/// The threads that keep the history, read its files, look for incidents and answer questions.
const THREADS: usize = 6;

/// The size of the sample.
#[derive(Debug, Clone, Default, clap::Args)]
#[command(next_help_heading = "Sample")]
pub struct SampleArgs {
    /// The memory for the sample of headers and its history; 0 turns the sample off
    /// [default: 256MiB, or less where memory is short]
    #[arg(long, value_name = "SIZE", value_parser = parse_memory)]
    sample_memory: Option<usize>,
}

fn parse_memory(text: &str) -> Result<usize, String> {
    match units::size(text)? as usize {
        1..LEAST => Err(format!("{text:?} is too small; give 1MiB or more, or 0 for no sample")),
        bytes => Ok(bytes),
    }
}

impl SampleArgs {
    /// Whether the user has chosen a size.
    pub fn is_given(&self) -> bool {
        self.sample_memory.is_some()
    }

    /// Whether the user has turned the sample off.
    pub fn is_off(&self) -> bool {
        self.sample_memory == Some(0)
    }

    /// Sets memory aside for a sample on so many `cores`, beside `others` bytes that are still to
    /// be taken. A size that the user gave must fit. The default shrinks, if need be to nothing.
    pub fn reserve(&self, cores: usize, others: usize) -> Result<Option<Budget>> {
        let (least, threads) = (LEAST.max(cores * LEAST_FOR_A_CORE), Need::threads(THREADS));
        let bytes = match self.sample_memory {
            Some(0) => return Ok(None),
            Some(given) => given.max(least),
            // The other half is for questions, reports and exports.
            None => DEFAULT.min(memory::available_beside(threads + others.into()) / 2),
        };
        let remedy = "allow the process more, or set --sample-memory";
        if bytes < least {
            tracing::warn!("there is no memory for a sample, so nothing can be queried; {remedy}");
            return Ok(None);
        }
        if self.sample_memory.is_none() && bytes < DEFAULT {
            let size = human::memory(bytes);
            tracing::warn!(
                "memory is short, so the sample gets {size} and is less precise; {remedy}"
            );
        }
        memory::set_aside(threads + bytes.into(), "the sample needs", "lower --sample-memory")?;
        // Blocks come and go in all sizes, and the gaps between them would add up.
        crate::system::return_large_blocks();
        Ok(Some(Budget::new(bytes)))
    }
}

/// The parts of the sample's memory, in records.
#[derive(Debug, Clone, Copy)]
pub struct Budget {
    /// All of it, in bytes.
    pub bytes: usize,
    /// What the buffers of all RX cores hold in one epoch. There are two sets of them.
    pub buffers: usize,
    /// What the history holds.
    pub records: usize,
    /// The epochs that the history tells apart: by default, more than a day has seconds.
    pub epochs: usize,
}

impl Default for Budget {
    fn default() -> Self {
        Self::new(DEFAULT)
    }
}

impl Budget {
    /// The parts of so many `bytes`. A twentieth is left for the allocator's waste.
    pub fn new(bytes: usize) -> Self {
        let (all, epochs) = (bytes / size_of::<Record>(), bytes / 40 / size_of::<EpochTotals>());
        let buffers = all * 113 / 1000;
        Self { bytes, buffers, records: all - all / 40 - all / 20 - 2 * buffers, epochs }
    }

    /// The same, with an eighth set aside for records on their way to files and other systems.
    pub fn with_exports(self) -> Self {
        Self { records: self.records - self.bytes / 8 / size_of::<Record>(), ..self }
    }
}
