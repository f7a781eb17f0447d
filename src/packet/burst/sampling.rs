//! A burst's part in the sample: the records of the packets that are picked from it.

use super::Burst;
use crate::packet::picker::Picker;
use crate::packet::{BURST, Frame, LinkType, Odds, Record};

impl Burst {
    /// Has it pick packets from now on, at first all of them.
    pub fn start_picking(&mut self, seed: u64) {
        self.picker = Some(Box::new(Picker::new(seed)));
    }

    /// Sets the odds for the next packets. Where copies are left out, all packets get a record,
    /// since it is not yet known which of them count.
    #[inline(always)]
    pub fn set_odds(&mut self, odds: Odds) {
        if let Some(picker) = &mut self.picker {
            picker.set_odds(if self.decoder.dedup { Odds::ALL } else { odds });
        }
    }

    /// Picks from the packets that were just decoded. `frames` are the same frames once more.
    #[inline(always)]
    pub fn pick<'a>(&mut self, link: LinkType, mut frames: impl Iterator<Item = Frame<'a>>) {
        self.pick_by(link, move |skipped| frames.nth(skipped));
    }

    /// The same where `nth` skips so many frames and gives the next, perhaps without a walk.
    #[inline(always)]
    pub(super) fn pick_by<'a>(
        &mut self,
        link: LinkType,
        nth: impl FnMut(usize) -> Option<Frame<'a>>,
    ) {
        if self.has_candidate() {
            self.pick_frames(link, nth);
        }
    }

    #[inline(always)]
    fn has_candidate(&mut self) -> bool {
        let count = self.len();
        let Some(picker) = self.picker.as_mut().filter(|_| count > 0) else { return false };
        // Less than twice the longest length, and cheaper to find.
        picker.has_candidate(count, self.lengths.iter().fold(0, |bits, length| bits | length))
    }

    #[inline(never)]
    fn pick_frames<'a>(&mut self, link: LinkType, mut nth: impl FnMut(usize) -> Option<Frame<'a>>) {
        let (count, has_other_frames) = (self.len(), self.non_ip + self.malformed > 0);
        let (Some(picker), mut next) = (&mut self.picker, 0) else { return };
        self.picked = picker.pick(&self.lengths[..count], |index, passed_over, record| {
            let others = if has_other_frames { passed_over[next..=index].iter().sum() } else { 0 };
            let frame = nth(index - next + others as usize)?;
            next = index + 1;
            record.fill(&self.decoder, link, frame).map(|()| record.input = self.input)
        });
    }

    /// The same for packets that were pushed, and that `describe` knows by their index.
    pub fn pick_pushed(&mut self, describe: impl Fn(usize) -> Option<Record>) {
        let count = self.len();
        if self.has_candidate()
            && let Some(picker) = &mut self.picker
        {
            self.picked = picker.pick(&self.lengths[..count], |index, _, record| {
                describe(index).map(|it| *record = it)
            });
        }
    }

    /// Notes that the next frame has no packet. It comes before that frame is counted.
    pub(super) fn pass_over(&mut self) {
        let Some(picker) = &mut self.picker else { return };
        if self.non_ip + self.malformed == 0 {
            picker.passed_over = [0; BURST];
        }
        picker.passed_over[self.len % BURST] += 1;
    }

    /// Adds the record of a packet that was pushed.
    pub(in crate::packet) fn push_record(&mut self, record: Record) {
        if let Some(picker) = &mut self.picker {
            picker.records[self.picked] = record;
            self.picked += 1;
        }
    }

    /// The packets that were picked.
    #[inline(always)]
    pub fn records(&self) -> &[Record] {
        self.picker.as_ref().map_or(&[], |picker| &picker.records[..self.picked])
    }
}
