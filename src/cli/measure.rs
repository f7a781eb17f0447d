//! What `run` and `read` have in common.

use std::path::PathBuf;
use std::time::Duration;

use crate::error::{Error, Result};
use crate::meter::{MeterSpec, name_meters};
use crate::packet::{Decoder, TunnelPort, TunnelPorts, Tunnels};
use crate::pipeline::Settings;
use crate::report::info::MeterInfo;
use crate::system;
use crate::text::units;

#[derive(Debug, Clone, clap::Args)]
#[command(next_help_heading = "Measuring")]
pub struct MeasureArgs {
    /// A TOML file with a twin for each flag; the flag wins
    #[arg(long, value_name = "FILE")]
    pub config: Option<PathBuf>,
    /// ALGORITHM[,FIELD=VALUE]..., such as s3,key=dst/24,unit=packets,threshold=0.5%; repeat the
    /// flag for more meters [default: s3]
    #[arg(long, value_name = "SPEC")]
    pub meter: Vec<MeterSpec>,
    /// Which IP header of a tunnelled packet makes the flow
    #[arg(long, value_enum, ignore_case = true, default_value = "outer")]
    pub tunnels: Tunnels,
    /// A tunnel on a UDP port that is not its usual one, such as vxlan=10800; repeat the flag for
    /// more
    #[arg(long, value_name = "KIND=PORT")]
    pub tunnel_port: Vec<TunnelPort>,
    /// Count a packet once if it arrives several times, as from a mirror of both directions
    #[arg(long)]
    pub dedup: bool,
    /// The probe's name in reports [default: the host name]
    #[arg(long, value_name = "NAME")]
    pub probe: Option<String>,
    /// Makes all hash keys and random numbers repeatable, and so lets whoever knows it craft
    /// traffic against them [default: a random one]
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Print each report as one line of JSON
    #[arg(long)]
    pub json: bool,
}

impl MeasureArgs {
    /// The settings for a run whose name is `run`.
    pub fn settings(&self, run: u64) -> Result<Settings> {
        Ok(Settings {
            probe: self.probe.clone().or_else(system::hostname).unwrap_or_else(|| "probe".into()),
            run: format!("{run:016x}"),
            meters: name_meters(&self.meter).map_err(Error::Usage)?,
            decoder: self.decoder()?,
        })
    }

    fn decoder(&self) -> Result<Decoder> {
        if self.tunnels == Tunnels::Outer && !self.tunnel_port.is_empty() {
            tracing::warn!("--tunnel-port changes nothing without --tunnels inner");
        }
        let tunnel_ports = TunnelPorts::new(&self.tunnel_port).map_err(Error::Usage)?;
        Ok(Decoder { tunnels: self.tunnels, tunnel_ports, dedup: self.dedup, ..Decoder::default() })
    }
}

pub fn parse_epoch(text: &str) -> std::result::Result<Duration, String> {
    let epoch = units::duration(text)?;
    if epoch < Duration::from_millis(1) {
        return Err(format!("{text:?} is too short for an epoch; give 1ms or more"));
    }
    Ok(epoch)
}

/// The meters, as the exports know them.
pub fn describe_meters(settings: &Settings) -> Vec<MeterInfo> {
    let describe = |MeterSpec { name, kind, unit, key, .. }: &MeterSpec| MeterInfo {
        name: name.clone(),
        algorithm: kind,
        unit: *unit,
        is_masked: key.is_masked(),
    };
    settings.meters.iter().map(describe).collect()
}
