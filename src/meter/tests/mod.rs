//! The tests that span several algorithms, and what the algorithms' own tests share.

mod coverage;
mod papers;
pub mod trials;
