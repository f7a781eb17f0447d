//! `flowsieve gen`: synthetic traffic as a pcap file.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::memory;
use crate::source::traffic::{Style, Tick, Traffic, TrafficSpec, Tunnel, write_pcap};
use crate::text::units;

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
    /// Put each packet into a tunnel, which adds to its size
    #[arg(long, value_enum, ignore_case = true)]
    tunnel: Option<Tunnel>,
    #[command(flatten)]
    traffic: TrafficSpec,
}

pub fn execute(args: &Args) -> Result<()> {
    memory::check(args.traffic.memory(), "the traffic needs", "lower --flows")?;
    let packets = Traffic::new(&args.traffic, args.seed);
    let tick = if args.microseconds { Tick::Microsecond } else { Tick::Nanosecond };
    let style = Style { snap_length: args.snap as u32, tick, tunnel: args.tunnel };
    if args.output != Path::new("-") {
        let written =
            File::create(&args.output).and_then(|mut file| write_pcap(&mut file, packets, style));
        return written.map_err(|error| {
            Error::Failed(format!("cannot write {}: {error}", args.output.display()))
        });
    }
    if io::stdout().is_terminal() {
        return Err(Error::Usage(
            "a capture is not for a terminal; name a file or use a pipe".into(),
        ));
    }
    write_pcap(&mut io::stdout().lock(), packets, style).map_err(Error::output)
}
