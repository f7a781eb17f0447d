//! Simple sets of packets whose sizes are watched: a prefix of destinations, and perhaps one value of
//! one field. They only have to notice a surge. The search then describes it in any terms.

use std::hash::BuildHasher;

use foldhash::fast::FixedState;

use crate::packet::{Net, Record};

/// Tables that are quick, and whose order is the same in every run.
pub type HashMap<K, V> = std::collections::HashMap<K, V, FixedState>;
pub type HashSet<T> = std::collections::HashSet<T, FixedState>;

/// Prefix lengths for IPv4 and IPv6, each with the classes that are watched in such a prefix.
const SCOPES: [([u8; 2], &[Class]); 4] = {
    use Class::*;
    [
        ([0, 0], &[Any, Kind, Sport, Dport, Length, Ttl, Source]),
        ([18, 44], &[Any, Kind]),
        ([23, 56], &[Any, Kind, Length]),
        ([32, 128], &[Any, Kind, Sport, Length]),
    ]
};
/// A feature needs so many points to be watched, and at most so many features are.
const LEAST_POINTS: u8 = 12;
const MOST_WATCHED: usize = 8192;
const CELLS_PER_POINT: usize = 6;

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
            Self::Source => (record.source().widened_by_family([16, 32]).bits >> 96) as u32,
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
    /// Whether `record` is of its class, wherever it goes.
    pub fn is_like(&self, record: &Record) -> bool {
        self.class.of(record) == self.value
    }
}

/// The same for all packets of one five-tuple.
#[inline(always)]
pub fn flow_hash(record: &Record) -> u64 {
    let (src, dst) = (u128::from_ne_bytes(record.src), u128::from_ne_bytes(record.dst));
    FixedState::default().hash_one((src, dst, record.sport, record.dport, record.proto))
}

#[inline(always)]
fn each_feature(record: &Record, mut take: impl FnMut(u64, Feature)) {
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

/// The sums of the commoner features in each of some bins.
pub struct Series {
    bins: usize,
    features: Vec<Feature>,
    sums: Vec<f32>,
}

impl Series {
    /// Each of the `points` is a record, its bin and its weight.
    pub fn of<'a>(
        bins: usize,
        points: impl Iterator<Item = (&'a Record, usize, f32)> + Clone,
    ) -> Self {
        // Most features have one point. Counting by hash first keeps them out of the table.
        let bits = (CELLS_PER_POINT * points.clone().count()).max(1024).ilog2() + 1;
        let (mut counts, cell) =
            (vec![0_u8; 1 << bits], |hash: u64| (hash >> (64 - bits)) as usize);
        for (record, ..) in points.clone() {
            each_feature(record, |hash, _| {
                counts[cell(hash)] = counts[cell(hash)].saturating_add(1)
            });
        }
        let mut cells_with = [0; 256];
        counts
            .iter()
            .filter(|&&count| count >= LEAST_POINTS)
            .for_each(|&count| cells_with[usize::from(count)] += 1);
        let fits =
            |&least: &u8| cells_with[least.into()..].iter().sum::<usize>() <= MOST_WATCHED / 2;
        let least = (LEAST_POINTS..u8::MAX).find(fits).unwrap_or(u8::MAX);

        let mut series = Self { bins, features: Vec::new(), sums: Vec::new() };
        let mut places = HashMap::<u64, usize>::default();
        for (record, bin, weight) in points {
            each_feature(record, |hash, feature| {
                if counts[cell(hash)] < least
                    || (places.len() >= 2 * MOST_WATCHED && !places.contains_key(&hash))
                {
                    return;
                }
                let place = *places.entry(hash).or_insert_with(|| {
                    series.features.push(feature);
                    series.sums.resize(series.features.len() * bins, 0.0);
                    series.features.len() - 1
                });
                series.sums[place * bins + bin] += weight;
            });
        }
        series
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Feature, &[f32])> {
        self.features.iter().zip(self.sums.chunks(self.bins))
    }
}

/// By how many standard errors a count's rate `after` lies above that `before`, each given as the
/// count and its exposure. Square roots steady the variance, so that a few points prove nothing.
#[inline]
pub fn significance(after: [f64; 2], before: [f64; 2]) -> f64 {
    2.0 * ((after[0] / after[1]).sqrt() - (before[0] / before[1]).sqrt())
        / (1.0 / after[1] + 1.0 / before[1]).sqrt()
}
