//! When traffic that looks like a paused attack is inspected.

use crate::query::Span;
use crate::sample::SECOND;

/// While it goes on unconfirmed, the next inspection comes after this time, and then after ever
/// longer ones, up to a limit.
const FIRST_PAUSE: i64 = 2 * SECOND;
const LONGER: i64 = 4;
const LONGEST_PAUSE: i64 = 32 * SECOND;

/// Seconds that may be a new wave, or good traffic.
pub struct PossibleReturn {
    pub since: i64,
    until: i64,
    /// Whether it has a second that no inspection has seen.
    is_unseen: bool,
    due: i64,
    pause: i64,
}

impl PossibleReturn {
    /// Adds a `second` to the `known` ones, or begins anew with it.
    pub fn note(known: &mut Option<Self>, second: &Span) {
        match known {
            Some(known) if known.is_unseen || known.until >= second.since => {
                (known.until, known.is_unseen) = (second.until, true);
            }
            _ => {
                // Any crowd begins with handshakes, so its first moment is no ground for a verdict.
                let (since, until, due) =
                    (second.since, second.until, second.since + 3 * SECOND / 2);
                *known = Some(Self { since, until, is_unseen: true, due, pause: FIRST_PAUSE });
            }
        }
    }

    pub fn is_due(&self, time: i64) -> bool {
        self.is_unseen && self.due <= time
    }

    /// Notes that it is inspected `now`.
    pub fn see(&mut self, now: i64) {
        (self.is_unseen, self.due) = (false, now + self.pause);
        self.pause = LONGEST_PAUSE.min(LONGER * self.pause);
    }
}
