//! `s3` and its two ends against the papers that they come from.

mod ends;
mod shared_state;
mod tunings;
