//! Meters beside an exact count.
//!
//! The traffic is decoded once onto a [`tape`]. Each meter then runs over it alone, so that its
//! speed is its own and no other meter ends its epochs, and gets a [`score`] against the [`truth`]
//! of just those packets that each of its reports covers. That comes to an [`outcome`], which is
//! shown as a [`table`] or in [`plots`].

pub mod baselines;
mod flow_map;
mod outcome;
pub mod plots;
mod score;
pub mod table;
mod tape;
mod truth;

#[cfg(test)]
mod tests;

use std::collections::HashMap;
use std::ops::Range;
use std::time::{Duration, Instant};

pub use outcome::Evaluation;

use crate::error::Result;
use crate::meter::Shape;
use crate::packet::Decoder;
use crate::pipeline::Settings;
use crate::pipeline::replay::Replay;
use crate::source::Recording;
use score::Score;
use tape::Tape;
use truth::Truth;

/// Traffic, and the exact counts of it that have been needed so far.
pub struct Workload {
    tape: Tape,
    /// By key and packets.
    truths: HashMap<(String, Range<usize>), Truth>,
}

/// The scores of some meters, which grow with each run.
pub struct Study {
    scores: Vec<Score>,
    decoder: Decoder,
    queues: usize,
    epoch: Option<Duration>,
    runs: u64,
    packets: u64,
}

impl Study {
    /// A study of the meters of `settings`, on `queues` RX roles.
    pub fn new(settings: Settings, queues: usize, epoch: Option<Duration>) -> Self {
        let scores = settings.meters.into_iter().map(Score::new).collect();
        Self { scores, decoder: settings.decoder, queues, epoch, runs: 0, packets: 0 }
    }

    /// Reads all of `recording` into memory, with every field that a meter's key needs.
    pub fn load(&self, recording: &mut dyn Recording) -> Result<Workload> {
        let keys = || self.scores.iter().map(|score| score.meter.key);
        let (vlan, tunnel) = (keys().any(|key| key.vlan), keys().any(|key| key.tunnel));
        let decoder = Decoder { vlan, tunnel, ..self.decoder };
        Ok(Workload { tape: Tape::record(recording, decoder, self.epoch)?, truths: HashMap::new() })
    }

    /// Runs each meter once over `workload`, with hash keys and random numbers from `seed`.
    pub fn run(&mut self, Workload { tape, truths }: &mut Workload, seed: u64) -> Result<()> {
        let most_bytes = tape.size.map(|bytes| bytes as f64);
        let shape = Shape { epoch: self.epoch, most_bytes, ..Shape::offline(self.queues, seed) };
        for score in &mut self.scores {
            let meter = score.meter.clone();
            let (key, footprint) = (meter.key, meter.algorithm.footprint(&meter, &shape));
            let (probe, run) = Default::default();
            let settings = Settings { probe, run, meters: vec![meter], decoder: self.decoder };
            let (replay, mut reports) = (Replay::new(&settings, &shape)?, Vec::new());
            let started = Instant::now();
            replay.run(&mut tape.play(), &mut reports)?;
            score.add_run(tape.len(), started.elapsed(), footprint);

            let mut first = 0;
            for report in &reports {
                let packets = first..first + report.totals.packets as usize;
                first = packets.end;
                let truth = truths.entry((key.to_string(), packets.clone()));
                score
                    .add(report, truth.or_insert_with(|| Truth::count(tape.packets(packets), key)));
            }
        }
        self.runs += 1;
        self.packets += tape.len() as u64;
        Ok(())
    }

    /// What all runs come to.
    pub fn finish(self) -> Evaluation {
        let meters = self.scores.into_iter().map(Score::finish).collect();
        Evaluation { seeds: self.runs, packets: self.packets / self.runs.max(1), meters }
    }
}
