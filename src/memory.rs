//! Whether the machine has the memory that a command is about to take.

use crate::error::{Error, Result};
use crate::system;
use crate::text::human::memory;

/// Fails if the meters need more than there is.
pub fn check_meters(footprints: &[crate::meter::Footprint]) -> Result<()> {
    let needed: usize = footprints.iter().map(|footprint| footprint.total).sum();
    match system::available_memory() {
        Some(available) if needed > available => Err(Error::Failed(format!(
            "the meters need {} of memory, and {} is available; raise their thresholds, \
             or give them smaller tables",
            memory(needed),
            memory(available)
        ))),
        _ => Ok(()),
    }
}
