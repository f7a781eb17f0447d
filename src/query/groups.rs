//! The sums of each group, and the largest of them, in a fixed memory.
//!
//! A flood has more groups than fit. Then the first reading only adds each record to one of many
//! cells, by its group's hash. No group is larger than its cell, so further readings take the groups
//! of the fullest cells, until those that are found outrank every cell that is left.

use std::hash::{BuildHasher, Hasher};

use foldhash::fast::FixedState;
use hashbrown::HashTable;

use super::{Outcome, Tally};
use crate::packet::Record;
use crate::report::Unit;

/// For each group that fits.
const CELLS_PER_GROUP: usize = 8;
/// After the second, readings go on only until they have passed so many records.
const MOST_READ: usize = 6 << 20;

/// Shows each record that matches, with the lanes of its group. It fails once its time is up.
pub trait Reading {
    /// One pass over all records.
    fn read(&mut self, take: impl FnMut(&Record, &[u32])) -> Outcome<()>;
}

/// Groups of `width` lanes, with their sums.
#[derive(Default)]
pub struct Table {
    width: usize,
    lanes: Vec<u32>,
    tallies: Vec<Tally>,
    places: HashTable<u32>,
    hasher: FixedState,
}

impl Table {
    /// An empty one. Its hashes are keyed by `seed`.
    pub fn new(width: usize, seed: u64) -> Self {
        Self { width, hasher: FixedState::with_seed(seed), ..Self::default() }
    }

    #[inline(always)]
    fn hash(hasher: &FixedState, group: &[u32]) -> u64 {
        let mut hasher = hasher.build_hasher();
        group.iter().for_each(|&lane| hasher.write_u32(lane));
        hasher.finish()
    }

    #[inline(always)]
    fn group(&self, place: usize) -> &[u32] {
        &self.lanes[place * self.width..][..self.width]
    }

    /// The sums of `group`. A new one is added only while there are fewer than `most`.
    #[inline(always)]
    pub fn tally(&mut self, group: &[u32], most: usize) -> Option<&mut Tally> {
        let hash = Self::hash(&self.hasher, group);
        let is_same =
            |&place: &u32| self.group(place as usize).iter().zip(group).all(|(a, b)| a == b);
        let place = match self.places.find(hash, is_same) {
            Some(&place) => place as usize,
            None if self.tallies.len() < most => self.insert(hash, group),
            None => return None,
        };
        Some(&mut self.tallies[place])
    }

    fn insert(&mut self, hash: u64, group: &[u32]) -> usize {
        let (place, width) = (self.tallies.len(), self.width);
        self.lanes.extend(group);
        self.tallies.push(Tally::default());
        let rehash =
            |&place: &u32| Self::hash(&self.hasher, &self.lanes[place as usize * width..][..width]);
        self.places.insert_unique(hash, place as u32, rehash);
        place
    }

    /// Each group with its sums, in the order in which they came.
    pub fn iter(&self) -> impl Iterator<Item = (&[u32], &Tally)> {
        self.lanes.chunks(self.width).zip(&self.tallies)
    }

    /// The `top` groups in `unit`, largest first.
    fn largest(&self, top: usize, unit: Unit) -> Self {
        let order = |&a: &usize, &b: &usize| {
            let [first, second] = [a, b].map(|place| self.tallies[place].estimate(unit));
            second.total_cmp(&first).then_with(|| self.group(a).cmp(self.group(b)))
        };
        let mut places: Vec<usize> = (0..self.tallies.len()).collect();
        if top < places.len() {
            places.select_nth_unstable_by(top, order);
            places.truncate(top);
        }
        places.sort_unstable_by(order);
        let mut largest =
            Self { width: self.width, hasher: self.hasher.clone(), ..Self::default() };
        for place in places {
            largest
                .tally(self.group(place), top)
                .into_iter()
                .for_each(|it| *it = self.tallies[place]);
        }
        largest
    }
}

/// The largest groups.
pub struct Ranking {
    /// Largest first.
    pub rows: Table,
    /// The sums of all groups.
    pub total: Tally,
    /// Roughly how many groups the traffic has at most, in the sample or not.
    pub groups: u64,
    /// What a group that is not among the rows may have, if that is more than the last row has.
    pub unranked: Option<f64>,
}

impl Ranking {
    /// The `top` groups by `unit`, found with the empty `table` and room for `most` groups.
    pub fn of(
        reading: &mut impl Reading,
        mut table: Table,
        top: usize,
        unit: Unit,
        most: usize,
    ) -> Outcome<Self> {
        let (mut total, mut cells, hasher) =
            (Tally::default(), Vec::<f32>::new(), table.hasher.clone());
        let count = (CELLS_PER_GROUP * most).next_power_of_two();
        // Bits that the table itself does not use.
        let cell = |group: &[u32]| (Table::hash(&hasher, group) >> 28) as usize & (count - 1);
        reading.read(|record, group| {
            total.add(record);
            if cells.is_empty() {
                match table.tally(group, most) {
                    Some(tally) => return tally.add(record),
                    None => cells = vec![0.0; count],
                }
                table
                    .iter()
                    .for_each(|(group, tally)| cells[cell(group)] += tally.estimate(unit) as f32);
            }
            cells[cell(group)] += unit.pick(record.length as f32, 1.0) / record.chance;
        })?;
        if cells.is_empty() {
            // A group with one record stands for others that have none.
            let stands_for =
                |it: &Tally| if it.records() == 1 { it.estimate(Unit::Packets) } else { 1.0 };
            let groups = table.tallies.iter().map(stands_for).sum::<f64>() as u64;
            return Ok(Self { rows: table.largest(top, unit), total, groups, unranked: None });
        }

        let used = cells.iter().filter(|&&sum| sum > 0.0).count();
        let load = -(1.0 - used as f64 / (count + 1) as f64).ln();
        let mut fullest: Vec<u32> =
            (0..count as u32).filter(|&cell| cells[cell as usize] > 0.0).collect();
        let at_once =
            ((most.saturating_sub(top)) as f64 / 2.0 / (2.0 + 2.0 * load)).max(1.0) as usize;
        let (mut rows, mut read, mut left_out) = (table.largest(0, unit), 0, 0.0_f64);
        drop(table);
        let unranked = loop {
            let rest = fullest.len().saturating_sub(at_once);
            fullest.select_nth_unstable_by(rest, |&a, &b| {
                cells[a as usize].total_cmp(&cells[b as usize])
            });
            let mut is_taken = vec![false; count];
            fullest.drain(rest..).for_each(|cell| is_taken[cell as usize] = true);
            reading.read(|record, group| {
                if is_taken[cell(group)] {
                    match rows.tally(group, most) {
                        Some(tally) => tally.add(record),
                        None => left_out = left_out.max(cells[cell(group)].into()),
                    }
                }
            })?;
            (rows, read) = (rows.largest(top, unit), read + total.records() as usize);
            let bound = fullest
                .iter()
                .map(|&cell| f64::from(cells[cell as usize]))
                .fold(left_out, f64::max);
            let last = top
                .checked_sub(1)
                .map_or(f64::MAX, |it| rows.tallies.get(it).map_or(0.0, |it| it.estimate(unit)));
            if bound <= last || fullest.is_empty() || read + total.records() as usize > MOST_READ {
                break (bound > last).then_some(bound);
            }
        };
        Ok(Self { rows, total, groups: total.estimate(Unit::Packets) as u64, unranked })
    }
}
