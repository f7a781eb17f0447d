//! `flowsieve gen`: synthetic traffic as a pcap file.

use std::fs::File;
use std::io::{self, BufWriter, IsTerminal};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::memory;
use crate::source::traffic::{Tick, Traffic, TrafficSpec, write_pcap};
use crate::text::units;

const BUFFER: usize = 1 << 20;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The file to write; - is standard output
    #[arg(value_name = "FILE")]
    output: PathBuf,
    /// One seed always gives the same file
    #[arg(long, value_name = "N", default_value = "1")]
    seed: u64,
    /// Keep only this many bytes of each frame
    #[arg(long, value_name = "N", default_value = "65535", value_parser = units::count(60..=65_535))]
    snap: u64,
    /// Write times in microseconds, for programs such as Pktgen that read no others
    #[arg(long)]
    microseconds: bool,
    #[command(flatten)]
    traffic: TrafficSpec,
}

pub fn execute(args: &Args) -> Result<()> {
    memory::check(args.traffic.memory(), "the traffic needs", "lower --flows")?;
    let (packets, snap) = (Traffic::new(&args.traffic, args.seed), args.snap as u32);
    let tick = if args.microseconds { Tick::Microsecond } else { Tick::Nanosecond };
    if args.output != Path::new("-") {
        let written = File::create(&args.output).and_then(|file| {
            write_pcap(&mut BufWriter::with_capacity(BUFFER, file), packets, snap, tick)
        });
        return written.map_err(|error| {
            Error::Failed(format!("cannot write {}: {error}", args.output.display()))
        });
    }
    if io::stdout().is_terminal() {
        return Err(Error::Usage(
            "a capture is not for a terminal; name a file or use a pipe".into(),
        ));
    }
    let mut out = BufWriter::with_capacity(BUFFER, io::stdout().lock());
    write_pcap(&mut out, packets, snap, tick).map_err(Error::output)
}
