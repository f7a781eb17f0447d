//! What a meter must know of the pipeline before it is built.

use std::time::Duration;

use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::cores::Place;
use crate::report::Totals;

/// The pipeline that a meter is built for.
#[derive(Clone, Copy)]
pub struct Shape<'a> {
    /// The number of RX cores.
    pub rx: usize,
    /// The number of server cores.
    pub servers: usize,
    /// Whether the roles run side by side on traffic that does not wait. If not, an epoch ends
    /// as soon as a meter asks, rings are drained in time, and tables may grow.
    pub live: bool,
    /// The planned length of an epoch; `None` if all traffic is one epoch.
    pub epoch: Option<Duration>,
    /// A rough ceiling on an epoch's bytes, from the links' speed or the files' size.
    pub most_bytes: Option<f64>,
    /// What the only epoch is foreseen to hold at least, or zeros. If it holds less, a meter's
    /// threshold is higher than the one asked for.
    pub least: Totals,
    /// The source of all hash keys and random numbers.
    pub seed: u64,
    /// Moves the calling thread to a role's CPU. Memory that it writes first from then on lies on
    /// that role's NUMA node.
    pub move_to: &'a dyn Fn(Place),
}

impl Shape<'_> {
    /// One server and `rx` RX cores, stepped by one thread through one epoch.
    pub fn offline(rx: usize, seed: u64) -> Self {
        Self {
            rx,
            servers: 1,
            live: false,
            epoch: None,
            most_bytes: None,
            least: Totals::default(),
            seed,
            move_to: &|_| {},
        }
    }

    /// A rough ceiling on an epoch's packets: as many as the smallest frames would make.
    pub fn most_packets(&self) -> Option<f64> {
        self.most_bytes.map(|bytes| bytes / 84.0)
    }

    /// The generator from which a meter draws its keys, and forks those of its parts.
    pub fn random(&self) -> Xoshiro256PlusPlus {
        Xoshiro256PlusPlus::seed_from_u64(self.seed)
    }
}

/// A meter's memory, in bytes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Footprint {
    /// On all cores, both epochs' buffers included.
    pub total: usize,
    /// What one RX core reads and writes at random.
    pub hot: usize,
}

impl Footprint {
    /// What a part, or a link between two, takes at most beside its tables and rings.
    pub const PART: usize = 4096;
}

#[cfg(test)]
#[test]
fn a_footprint_is_a_close_upper_bound_on_what_is_built() {
    let meters = [
        "s3",
        "s3,threshold=1%,candidates=57345,ring=8,stages=1",
        "multistage,stage-size=70k",
        "sample-hold,threshold=1%",
        "sample-hold,threshold=1%,key=dst",
        "anls,flows=100k",
        "exact,flows=1000",
    ];
    for text in meters {
        let meter: super::MeterSpec = text.parse().unwrap();
        for (rx, servers, live) in [(1, 1, false), (8, 1, false), (3, 2, true)] {
            let shape = Shape { servers, live, ..Shape::offline(rx, 1) };
            let build = || drop(meter.algorithm.build(&meter, &shape).unwrap());
            let built = crate::testing::allocated_bytes(build);
            let stated = meter.algorithm.footprint(&meter, &shape).total;
            let is_close = built <= stated && stated <= built + built / 8 + (1 << 20);
            assert!(is_close, "{text} on {rx}: {stated} for {built}");
        }
    }
}
