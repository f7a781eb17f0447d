//! What the unit tests of several modules share.

mod allocations;
mod rig;
mod score;

pub use allocations::{allocated_bytes, allocations, count_mapping, held_bytes};
pub use rig::{Rig, ask, group_record, sampled};
pub use score::Score;

use proptest::test_runner::{Config, RngSeed};

use crate::meter::{MeterSpec, Shape, name_meters};
use crate::pipeline::Settings;
use crate::pipeline::replay::Replay;
use crate::report::Report;
use crate::source::Recording;
use crate::source::traffic::{Traffic, TrafficSpec};

/// Settings for a property test that tries the same `cases` inputs on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// The settings for these meters, as `--meter` takes them.
pub fn settings(meters: &[&str]) -> Settings {
    let meters: Vec<MeterSpec> = meters.iter().map(|meter| meter.parse().unwrap()).collect();
    let (meters, decoder) = (name_meters(&meters).unwrap(), Default::default());
    Settings { probe: "test".into(), run: "0".into(), meters, decoder }
}

/// The reports of `meters` on `recording`.
pub fn replay(meters: &[&str], shape: &Shape, mut recording: impl Recording) -> Vec<Report> {
    let mut reports = Vec::new();
    Replay::new(&settings(meters), shape).unwrap().run(&mut recording, &mut reports).unwrap();
    reports
}

/// The traffic that `flowsieve gen` makes with these flags.
pub fn traffic(flags: &str, seed: u64) -> Traffic {
    Traffic::new(&TrafficSpec::from_flags(flags), seed)
}
