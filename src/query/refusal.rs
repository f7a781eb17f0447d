//! Why a question gets no answer.

use serde::{Deserialize, Serialize};

use crate::error::Error;

/// Whose fault it is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    /// The question is wrong.
    Wrong,
    /// There is no sample of that time.
    Absent,
    /// The answer would take too much time or memory.
    TooLarge,
    /// Too many others are being answered.
    Busy,
}

/// A reply in place of an answer.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, thiserror::Error)]
#[error("{error}")]
pub struct Refusal {
    /// What is wrong, and what to do.
    pub error: String,
    /// The same for a program.
    pub reason: Reason,
}

/// An answer, or why there is none.
pub type Outcome<T> = Result<T, Refusal>;

impl Reason {
    /// A refusal for this reason.
    pub fn because(self, error: impl Into<String>) -> Refusal {
        Refusal { error: error.into(), reason: self }
    }
}

impl From<String> for Refusal {
    fn from(error: String) -> Self {
        Reason::Wrong.because(error)
    }
}

impl From<Refusal> for Error {
    fn from(Refusal { error, reason }: Refusal) -> Self {
        if reason == Reason::Wrong { Self::Usage(error) } else { Self::Failed(error) }
    }
}
