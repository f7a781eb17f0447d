//! `flowsieve top`: a live view of a running probe.

use std::path::PathBuf;

use super::signals::interrupt_flag;
use crate::error::Result;
use crate::top::{self, Start};

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The probe's socket [default: that of `run`]
    #[arg(long, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// Start with the meter of this name [default: the first]
    #[arg(long, value_name = "NAME")]
    meter: Option<String>,
    /// Start with only the flows that match all of these words or prefixes
    #[arg(long, value_name = "WORDS")]
    filter: Option<String>,
}

pub fn execute(Args { socket, meter, filter }: &Args) -> Result<()> {
    let start = Start { socket: socket.clone(), meter: meter.clone(), filter: filter.clone() };
    top::show(&start, &*interrupt_flag()?)
}
