//! The records of a window that are worked on, and the points that are drawn from them.

use std::cell::Cell;

use super::Case;
use super::features::{HashMap, flow_hash};
use crate::packet::Record;
use crate::query::{Outcome, Span};
use crate::sample::Part;

const SHORTEST_PACKET: u32 = 20;

/// A number from 0 to 1 that belongs to one record of one epoch. Each `purpose` has its own.
#[inline(always)]
fn luck(part: &Part, index: usize, purpose: u64) -> f32 {
    let once = (part.epoch.start as u64 ^ purpose << 56)
        .wrapping_add((index as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let twice = (once ^ once >> 31).wrapping_mul(0xd6e8_feb8_6659_fd93);
    ((twice ^ twice >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 40) as f32 / (1 << 24) as f32
}

/// Whether a record is in the half that the search never sees.
#[inline(always)]
pub fn is_held_out(part: &Part, index: usize) -> bool {
    luck(part, index, 0) >= 0.5
}

/// A `share` of the records, at random. Every other one would lock onto periodic traffic.
pub fn drawn<'a>(part: &Part<'a>, share: f32) -> impl Iterator<Item = &'a Record> {
    let records = part.records.iter().enumerate();
    records.filter(move |&(index, _)| luck(part, index, 2) < share).map(|it| it.1)
}

struct Entry {
    /// A copy, since the search reads it many times, and the history is far larger than any cache.
    record: Record,
    /// The chance that its packet had of being here, and a number below that, evenly spread.
    chance: f32,
    luck: f32,
    slice: u32,
    /// Whether it passes the inquiry's filter.
    passes: bool,
    /// Whether a pattern has taken it.
    is_taken: Cell<bool>,
}

/// Which records of a pool count.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Among {
    All,
    /// Those that pass the inquiry's filter.
    Passing,
    /// Those of them that no pattern has taken.
    Left,
}

/// A record, and the packets per second that it stands for.
#[derive(Debug, Clone, Copy)]
pub struct Point<'a> {
    pub record: &'a Record,
    pub weight: f64,
}

/// Some records of some slices of time.
pub struct Pool {
    entries: Vec<Entry>,
    /// Those of each slice.
    pub seconds: Vec<f64>,
    /// No packet had a lower chance.
    least: f32,
}

impl Pool {
    /// At most about `most` records of `slices`, from the `part` of them that may be used: all, or the
    /// half that is not held out.
    pub fn new(case: &Case, slices: &[Span], part: f32, most: usize) -> Outcome<Self> {
        let parts = || slices.iter().flat_map(|slice| &slice.parts);
        let share =
            part.min(most as f32 / parts().map(|it| it.records.len()).sum::<usize>().max(1) as f32);
        let least = parts()
            .filter(|it| it.epoch.packets > 0)
            .map(|it| it.epoch.least.chance(SHORTEST_PACKET))
            .fold(1.0, f32::min);
        Self::drawn(case, slices, (least * share, most), |_| share)
    }

    /// The same where every packet has the same chance, which is all that [`Pool::crowd`] needs.
    pub fn even(case: &Case, slices: &[Span], most: usize) -> Outcome<Self> {
        let epochs = || {
            slices
                .iter()
                .flat_map(|slice| &slice.parts)
                .map(|it| it.epoch)
                .filter(|it| it.packets > 0)
        };
        // With a filter, few of the records may pass.
        let most = if case.inquiry.filter.is_empty() { most } else { 4 * most };
        let by_room = most as f32 / epochs().map(|it| it.packets as f32).sum::<f32>();
        let least =
            epochs().map(|it| it.least.chance(SHORTEST_PACKET)).fold(by_room.min(1.0), f32::min);
        Self::drawn(case, slices, (least, most), |record| (least / record.chance).min(1.0))
    }

    fn drawn(
        case: &Case,
        slices: &[Span],
        (least, most): (f32, usize),
        share: impl Fn(&Record) -> f32,
    ) -> Outcome<Self> {
        let (mut entries, mut lookup) =
            (Vec::with_capacity(most + most / 16), case.context.names.lookup());
        for (slice, part) in (0..)
            .zip(slices)
            .flat_map(|(number, slice)| slice.parts.iter().map(move |part| (number, part)))
        {
            for (index, record) in part.records.iter().enumerate() {
                let share = share(record);
                if luck(part, index, 0) < share {
                    let (chance, passes) =
                        (record.chance * share, case.test.passes(record, &mut lookup));
                    entries.push(Entry {
                        record: *record,
                        is_taken: false.into(),
                        chance,
                        luck: chance * luck(part, index, 1),
                        slice,
                        passes,
                    });
                }
            }
            case.context.check_time()?;
        }
        Ok(Self { entries, seconds: slices.iter().map(Span::seconds).collect(), least })
    }

    /// Has a pattern take the records that it `matches`.
    pub fn take(&self, matches: impl Fn(&Record) -> bool) {
        self.select(Among::Left, matches).for_each(|it| it.is_taken.set(true));
    }

    fn select(
        &self,
        among: Among,
        wanted: impl Fn(&Record) -> bool,
    ) -> impl Iterator<Item = &Entry> {
        let counts = move |it: &Entry| {
            among == Among::All || (it.passes && !(among == Among::Left && it.is_taken.get()))
        };
        self.entries.iter().filter(move |it| counts(it) && wanted(&it.record))
    }

    /// One `wanted` record for each flow and slice from the `first` on, in a sample where each packet
    /// has the same chance. A flood shows in these numbers however the few large flows come and go.
    /// That chance is returned too. It is at most `highest`, and gives at most about `most` records.
    pub fn crowd(
        &self,
        first: usize,
        among: Among,
        wanted: impl Fn(&Record) -> bool,
        (highest, most): (f32, usize),
    ) -> (Vec<(&Record, usize)>, f32) {
        let entries: Vec<&Entry> =
            self.select(among, wanted).filter(|it| it.slice as usize >= first).collect();
        let packets: f64 = entries.iter().map(|it| 1.0 / f64::from(it.chance)).sum();
        let chance = highest.min(self.least).min(most as f32 / packets as f32);
        let (mut places, mut chosen) = (HashMap::default(), Vec::<&Entry>::new());
        for entry in entries.into_iter().filter(|it| it.luck < chance) {
            // Any of a flow's records may stand for it. Its first would mostly be a SYN.
            match *places.entry((flow_hash(&entry.record), entry.slice)).or_insert(chosen.len()) {
                place if place == chosen.len() => chosen.push(entry),
                place if entry.luck < chosen[place].luck => chosen[place] = entry,
                _ => {}
            }
        }
        (chosen.iter().map(|it| (&it.record, it.slice as usize)).collect(), chance)
    }

    /// At most about `most` of the `wanted` records, each with its slice.
    pub fn volume(
        &self,
        among: Among,
        wanted: impl Fn(&Record) -> bool,
        most: usize,
    ) -> impl Iterator<Item = (Point<'_>, usize)> {
        let entries: Vec<&Entry> = self.select(among, wanted).collect();
        let share = (most as f32 / entries.len() as f32).min(1.0);
        let seconds = self.seconds.iter().sum::<f64>().max(1e-9);
        entries.into_iter().filter(move |it| it.luck < it.chance * share).map(move |it| {
            let weight = 1.0 / f64::from(it.chance * share) / seconds;
            (Point { record: &it.record, weight }, it.slice as usize)
        })
    }

    /// The same without the slices.
    pub fn points(
        &self,
        among: Among,
        wanted: impl Fn(&Record) -> bool,
        most: usize,
    ) -> Vec<Point<'_>> {
        self.volume(among, wanted, most).map(|it| it.0).collect()
    }
}
