//! Incidents in generated traffic, which the detector follows as a probe's does.

mod figures;
mod keeping;
mod scenes;

use std::time::Duration;

use super::*;
use crate::explain::Verdict;
use crate::meter::Shape;
use crate::pipeline::replay::{Listener, Replay};
use crate::pipeline::{Sampling, Settings};
use crate::query::{Context, Names};
use crate::report::{Report, Time};
use crate::sample::channel::EpochReceiver;
use crate::sample::{Budget, SECOND};
use crate::testing::{settings, traffic};

/// A small link, on which 198.18.64.1 is a web server.
const LINK: &str =
    "--model link --flows 400 --ipv6 20% --rate 2kpps --surge crowd,rate=300pps,clients=20";

/// A detector behind a sample.
struct Probe {
    intake: EpochReceiver,
    detector: Detector,
    list: IncidentList,
    /// Every report that it made, and the file of the last.
    reports: Vec<Incident>,
    file: String,
    /// The second at which the probe is killed, and starts again from that file.
    restart: Option<i64>,
}

impl Probe {
    fn step(&mut self, is_over: bool) {
        let (snapshot, names) = (self.intake.history.snapshot(), Names::default());
        let mut take = |update: Update| match update {
            Update::Report(incident, progress) => {
                if self.restart.is_some() {
                    self.file = files::text(&incident, progress.map(|get| get()), None);
                }
                if !self.reports.iter().any(|it| it.id == incident.id) {
                    self.reports.push(incident.brief());
                }
                self.list.put(incident);
            }
            Update::Withdrawn(id) => _ = self.list.remove(id),
        };
        self.detector.catch_up(&Context::new(&snapshot, &names), is_over, &mut take).unwrap();
    }

    /// Its incidents, oldest first.
    fn incidents(&self) -> Vec<Incident> {
        self.list.all().iter().rev().map(|it| Incident::clone(it)).collect()
    }
}

impl Listener for Probe {
    fn report(&mut self, report: Report) -> crate::error::Result<()> {
        self.intake.take(true);
        if self.restart.take_if(|it| *it == second(report.end)).is_some() {
            self.detector = Detector::new("edge-1", self.intake.history.budget.bytes);
            self.detector
                .resume([serde_json::from_str(&self.file).unwrap()], report.end.unix_nanos());
        }
        self.step(false);
        Ok(())
    }
}

struct Setup {
    mebibytes: usize,
    seed: u64,
    epoch: Duration,
    restart: Option<i64>,
}

const USUAL: Setup = Setup { mebibytes: 16, seed: 1, epoch: Duration::from_secs(1), restart: None };

impl Setup {
    /// A probe after the traffic of `flags`.
    fn run(&self, flags: &str) -> Probe {
        let settings = Settings { meters: Vec::new(), ..settings(&[]) };
        let shape = Shape { epoch: Some(self.epoch), ..Shape::offline(1, self.seed) };
        let (mut replay, budget) =
            (Replay::new(&settings, &shape).unwrap(), Budget::new(self.mebibytes << 20));
        let mut probe = Probe {
            intake: replay.sample(Sampling::new(budget, ["eth1".to_owned()]), &shape),
            detector: Detector::new("edge-1", budget.bytes),
            list: IncidentList::new(u64::MAX),
            reports: Vec::new(),
            file: String::new(),
            restart: self.restart,
        };
        replay.run(&mut traffic(flags, self.seed), &mut probe).unwrap();
        probe.step(true);
        probe
    }

    /// The incidents of so many `seconds` of the link with these `events`.
    fn incidents(&self, seconds: u64, events: &str) -> Vec<Incident> {
        self.run(&format!("{LINK} --packets {} {events}", 2000 * seconds)).incidents()
    }

    /// Likewise, where there must be one attack and nothing else.
    fn attack(&self, seconds: u64, events: &str) -> Incident {
        let mut found = self.incidents(seconds, events);
        assert!(
            found.len() == 1 && found[0].verdict == Verdict::Attack,
            "{events}: {:#?}",
            titles(&found)
        );
        found.remove(0)
    }
}

/// The seconds from the start of the traffic.
fn second(time: Time) -> i64 {
    (time.unix_nanos() + SECOND / 2 - 1_767_225_600 * SECOND) / SECOND
}

fn waves(incident: &Incident) -> Vec<[i64; 2]> {
    incident.waves.iter().map(|it| [it.since, it.until].map(second)).collect()
}

fn titles(incidents: &[Incident]) -> Vec<String> {
    incidents.iter().map(|it| format!("{} {:?}", it.title, waves(it))).collect()
}

fn codes(incident: &Incident) -> Vec<&str> {
    incident.warnings.iter().map(|it| it.code.word()).filter(|&it| it != "joined_packets").collect()
}

/// The flags for floods of these `kinds`, each of 2 s, which begin every so many seconds from the tenth on.
fn in_turn(kinds: &[&str], every: usize) -> String {
    let flood = |(from, kind)| format!(" --attack {kind},from={from}s,until={}s", from + 2);
    (10_usize..).step_by(every).zip(kinds).map(flood).collect()
}
