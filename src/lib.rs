//! flowsieve measures a link through DPDK and reports, each epoch, which flows are large, how
//! large, and how sure that is.
//!
//! The product is the `flowsieve` program. As a library it offers the types of its [`report`],
//! and a way to build the program with further sampling functions for [`anls`].

pub mod report;

/// Sampling functions for the `anls` meter.
pub mod anls {
    pub use crate::meter::anls::{InvalidFunction, register};
}

mod alert;
mod archive;
mod cli;
mod cores;
mod cpu;
mod doctor;
mod dpdk;
mod error;
mod eval;
mod explain;
mod export;
mod host;
mod incident;
mod memory;
mod meter;
mod monitor;
mod packet;
mod paging;
mod pipeline;
mod query;
mod sample;
mod serve;
mod source;
mod system;
mod text;
mod threads;
mod top;

#[cfg(feature = "internals")]
#[doc(hidden)]
pub mod internals;
#[cfg(test)]
mod testing;

pub use cli::main;
