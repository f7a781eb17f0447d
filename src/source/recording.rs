//! Traffic that was recorded or is generated, and so can wait.

use crate::error::Result;
use crate::packet::Burst;

/// Traffic with a clock of its own, which can be taken as fast or as slowly as one likes.
///
/// Times are nanoseconds since 1970.
pub trait Recording {
    /// The time of the next frame, or `None` at the end.
    fn next_time(&mut self) -> Result<Option<i64>>;

    /// Decodes into the empty `burst` some of the next frames, up to the first one stamped at or
    /// after `before`. Returns the latest time among them. Follows a `next_time` below `before`.
    fn read(&mut self, burst: &mut Burst, before: i64) -> i64;

    /// What was wrong with the input since the last call.
    fn take_warnings(&mut self) -> Vec<String> {
        Vec::new()
    }

    /// Roughly how many bytes it holds, if that is known in advance.
    fn size(&self) -> Option<u64> {
        None
    }

    /// How many of those bytes have been read.
    fn position(&self) -> u64 {
        0
    }
}
