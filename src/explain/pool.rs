//! The records of a window that are worked on, and the points that are drawn from them.

use std::collections::HashMap;

use foldhash::fast::FixedState;

use super::Case;
use super::features::flow_hash;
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

struct Entry<'a> {
    record: &'a Record,
    /// The chance that its packet had of being here, and a number below that, evenly spread.
    chance: f32,
    luck: f32,
    slice: u32,
    /// Whether it passes the inquiry's filter.
    passes: bool,
}

/// A record, and the packets per second that it stands for.
#[derive(Debug, Clone, Copy)]
pub struct Point<'a> {
    pub record: &'a Record,
    pub weight: f64,
}

/// Some records of some slices of time.
pub struct Pool<'a> {
    entries: Vec<Entry<'a>>,
    /// Those of each slice.
    pub seconds: Vec<f64>,
    /// No packet had a lower chance.
    least: f32,
}

impl<'a> Pool<'a> {
    /// At most about `most` records of `slices`, from the `part` of them that may be used: all, or the
    /// half that is not held out.
    pub fn new(case: &Case, slices: &[Span<'a>], part: f32, most: usize) -> Outcome<Self> {
        let parts = || slices.iter().flat_map(|slice| &slice.parts);
        let share =
            part.min(most as f32 / parts().map(|it| it.records.len()).sum::<usize>().max(1) as f32);
        let least = parts()
            .filter(|it| it.epoch.packets > 0)
            .map(|it| it.epoch.least.chance(SHORTEST_PACKET))
            .fold(1.0, f32::min);
        Self::drawn(case, slices, least * share, |_| share)
    }

    /// The same where every packet has the same chance, which is all that [`Pool::crowd`] needs.
    pub fn even(case: &Case, slices: &[Span<'a>], most: usize) -> Outcome<Self> {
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
        Self::drawn(case, slices, least, |record| (least / record.chance).min(1.0))
    }

    fn drawn(
        case: &Case,
        slices: &[Span<'a>],
        least: f32,
        share: impl Fn(&Record) -> f32,
    ) -> Outcome<Self> {
        let (mut entries, mut lookup) = (Vec::new(), case.context.names.lookup());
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
                        record,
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

    /// The highest chance at which a [`Pool::crowd`] of the `wanted` packets has at most `most`.
    pub fn chance_for(
        &self,
        first: usize,
        must_pass: bool,
        wanted: impl Fn(&Record) -> bool,
        most: usize,
    ) -> f32 {
        let entries = self.entries.iter().filter(|it| {
            (it.passes || !must_pass) && it.slice as usize >= first && wanted(it.record)
        });
        self.least
            .min(most as f32 / entries.map(|it| 1.0 / f64::from(it.chance)).sum::<f64>() as f32)
    }

    /// One record for each flow and slice from the `first` on, in a sample where each packet has the
    /// same `chance`. A flood shows in these numbers however the few large flows come and go.
    pub fn crowd(
        &self,
        first: usize,
        must_pass: bool,
        wanted: impl Fn(&Record) -> bool,
        chance: f32,
    ) -> Vec<(&'a Record, usize)> {
        let (mut places, mut chosen) =
            (HashMap::with_hasher(FixedState::default()), Vec::<&Entry>::new());
        let is_in = |it: &&Entry| {
            it.luck < chance
                && (it.passes || !must_pass)
                && it.slice as usize >= first
                && wanted(it.record)
        };
        for entry in self.entries.iter().filter(is_in) {
            // Any of a flow's records may stand for it. Its first would mostly be a SYN.
            match *places.entry((flow_hash(entry.record), entry.slice)).or_insert(chosen.len()) {
                place if place == chosen.len() => chosen.push(entry),
                place if entry.luck < chosen[place].luck => chosen[place] = entry,
                _ => {}
            }
        }
        chosen.iter().map(|it| (it.record, it.slice as usize)).collect()
    }

    /// At most about `most` of the `wanted` records, each with its slice. Unless they must `pass`
    /// the inquiry's filter, that is not applied.
    pub fn volume(
        &self,
        must_pass: bool,
        wanted: impl Fn(&Record) -> bool,
        most: usize,
    ) -> impl Iterator<Item = (Point<'a>, usize)> {
        let entries: Vec<&Entry> = self
            .entries
            .iter()
            .filter(|it| (it.passes || !must_pass) && wanted(it.record))
            .collect();
        let (share, seconds) = (
            (most as f32 / entries.len() as f32).min(1.0),
            self.seconds.iter().sum::<f64>().max(1e-9),
        );
        let point = move |it: &Entry<'a>| {
            (
                Point { record: it.record, weight: 1.0 / f64::from(it.chance * share) / seconds },
                it.slice as usize,
            )
        };
        entries.into_iter().filter(move |it| it.luck < it.chance * share).map(point)
    }

    /// The same without the slices.
    pub fn points(
        &self,
        must_pass: bool,
        wanted: impl Fn(&Record) -> bool,
        most: usize,
    ) -> Vec<Point<'a>> {
        self.volume(must_pass, wanted, most).map(|it| it.0).collect()
    }
}
