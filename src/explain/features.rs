//! Simple sets of packets whose sizes are watched: a prefix of destinations, and perhaps one value of
//! one field. They only have to notice a surge, which is then described in any terms.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

use super::draw::{HashMap, Point};
use crate::packet::{Net, Record};

/// Prefix lengths for IPv4 and IPv6, each with the classes that are watched in such a prefix:
/// the whole link, a large and a small network, and a host.
const SCOPES: [([u8; 2], &[Class]); 4] = {
    use Class::*;
    [
        ([0, 0], &[Any, Kind, Sport, Dport, Length, Ttl, Source]),
        ([18, 44], &[Any, Kind]),
        ([23, 56], &[Any, Kind, Length]),
        ([32, 128], &[Any, Kind, Sport, Length]),
    ]
};
/// A feature with fewer points cannot show a significant step, and is not watched.
const LEAST_POINTS: u8 = 12;
/// About so many features are watched, the commonest, since each costs a search for steps.
const MOST_WATCHED: usize = 4096;
/// Collisions let rare features in too. This is the hard limit.
const MOST_KEPT: usize = 4 * MOST_WATCHED;
/// With so many counters for each point, collisions seldom add up to `LEAST_POINTS`.
const CELLS_PER_POINT: usize = 6;
const LEAST_CELLS: usize = 1024;
/// Sources are watched by networks of this size, so that the hosts of one site add up.
const SOURCE_LENGTHS: [u8; 2] = [16, 32];

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
enum Class {
    Any,
    /// The protocol, with TCP's flags or ICMP's type, and whether it is a fragment.
    Kind,
    Sport,
    Dport,
    Length,
    Ttl,
    Source,
}

impl Class {
    #[inline(always)]
    fn of(self, record: &Record) -> u32 {
        let with_proto = |value: u32| value << 8 | u32::from(record.proto);
        match self {
            Self::Any => 0,
            Self::Kind => {
                with_proto(u32::from(record.detail) << 1 | u32::from(record.is(Record::FRAGMENT)))
            }
            Self::Sport => with_proto(record.sport.into()),
            Self::Dport => with_proto(record.dport.into()),
            Self::Length => with_proto(record.length),
            Self::Ttl => with_proto(record.ttl.into()),
            Self::Source => (record.source().widened_by_family(SOURCE_LENGTHS).bits >> 96) as u32,
        }
    }
}

#[derive(Debug, Clone, Copy)]
pub struct Feature {
    pub scope: Net,
    class: Class,
    value: u32,
}

impl Feature {
    /// Whether `record` has the feature's value, wherever it goes.
    pub fn is_like(&self, record: &Record) -> bool {
        self.class.of(record) == self.value
    }

    /// Whether the feature is a network of sources.
    pub fn is_source(&self) -> bool {
        self.class == Class::Source
    }
}

/// Shows `take` each feature that `record` has, with its hash.
#[inline(always)]
pub fn each_feature(record: &Record, mut take: impl FnMut(u64, Feature)) {
    for (lengths, classes) in SCOPES {
        let scope = record.destination().widened_by_family(lengths);
        let of_scope = FixedState::default().hash_one(scope.bits ^ u128::from(scope.is_ipv6))
            ^ u64::from(scope.length) << 48;
        for &class in classes {
            let value = class.of(record);
            let mixed = (of_scope ^ (u64::from(value) << 3 | class as u64))
                .wrapping_mul(0x9e37_79b9_7f4a_7c15);
            take(mixed, Feature { scope, class, value });
        }
    }
}

/// The sums of the commoner features in each of some bins of time.
pub struct Series {
    bins: usize,
    pub features: Vec<Feature>,
    /// The place of each feature, by its hash.
    places: HashMap<u64, usize>,
    sums: Vec<f32>,
}

impl Series {
    /// Each of the `points` comes with its bin.
    pub fn of(bins: usize, points: &[(Point, usize)]) -> Self {
        // Most features have one point. Counting by hash first keeps them out of the table.
        let bits = (CELLS_PER_POINT * points.len()).max(LEAST_CELLS).ilog2() + 1;
        let (mut counts, cell) =
            (vec![0_u8; 1 << bits], |hash: u64| (hash >> (64 - bits)) as usize);
        for (point, _) in points {
            each_feature(point.record, |hash, _| {
                counts[cell(hash)] = counts[cell(hash)].saturating_add(1)
            });
        }
        let mut cells_with = [0; 256];
        let common = counts.iter().filter(|&&count| count >= LEAST_POINTS);
        common.for_each(|&count| cells_with[usize::from(count)] += 1);
        let fits = |&least: &u8| cells_with[least.into()..].iter().sum::<usize>() <= MOST_WATCHED;
        let least = (LEAST_POINTS..u8::MAX).find(fits).unwrap_or(u8::MAX);

        let (mut features, mut places, mut sums) = (Vec::new(), HashMap::default(), Vec::new());
        for (point, bin) in points {
            each_feature(point.record, |hash, feature| {
                if counts[cell(hash)] < least
                    || (places.len() >= MOST_KEPT && !places.contains_key(&hash))
                {
                    return;
                }
                let place = *places.entry(hash).or_insert_with(|| {
                    features.push(feature);
                    sums.resize(features.len() * bins, 0.0);
                    features.len() - 1
                });
                sums[place * bins + bin] += point.weight as f32;
            });
        }
        Self { bins, features, places, sums }
    }

    /// The sum in each bin of the feature at `place`.
    pub fn sums(&self, place: usize) -> &[f32] {
        &self.sums[place * self.bins..][..self.bins]
    }

    /// Takes a point out, and marks the places of its features as `changed`.
    pub fn subtract(&mut self, point: &Point, bin: usize, changed: &mut [bool]) {
        each_feature(point.record, |hash, _| {
            if let Some(&place) = self.places.get(&hash) {
                let sum = &mut self.sums[place * self.bins + bin];
                (*sum, changed[place]) = ((*sum - point.weight as f32).max(0.0), true);
            }
        });
    }
}
