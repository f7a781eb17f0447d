//! The `flowsieve` program, driven as a user would. One binary, so that it links once.

mod common;
#[cfg(feature = "dpdk")]
mod probe;

mod console;
mod explain;
mod exports;
mod feeds;
mod guide;
mod incidents;
mod layers;
mod memory;
mod meters;
#[cfg(feature = "dpdk")]
mod ports;
mod query;
mod read;
#[cfg(feature = "dpdk")]
mod run;
mod signals;
mod size_estimate;
mod stored;
