//! The control role: it ends epochs, and makes their reports.

use std::time::Duration;

use rtrb::{Consumer, Producer, RingBuffer};

use super::Settings;
use super::feed::{self, DuplicateEvidence};
use super::finish::finish;
use super::rx::{Connection, EndEpoch, RxTotals};
use crate::meter::{CONFIDENCE, ControlMeter, Epoch, MeterSpec};
use crate::packet::{Notes, USUAL_MTU};
use crate::report::warning::{Warning, Warnings};
use crate::report::{ClosedBy, Loss, MeterReport, Report, SCHEMA, Time, Totals};
use crate::sample::channel::EpochSender;
use crate::sample::{Buffer, EpochTotals};
use crate::source::Drops;

/// With fewer frames, one busy queue says nothing about RSS.
const FRAMES_TO_JUDGE_SKEW: u64 = 1000;
/// A backlog that can raise an epoch's rates by less than this part needs no warning.
const SLIGHT_BACKLOG: f64 = 0.02;
/// A port's blind time is known only roughly, so less than this beside it gives no rate.
const LEAST_MEASURED: Duration = Duration::from_millis(50);

/// What is known of an epoch when it ends.
#[derive(Debug, Clone, Default)]
pub struct Closing {
    /// When it began, in nanoseconds since 1970.
    pub start: i64,
    /// When it ended.
    pub end: i64,
    /// How long it lasted, which a step of the clock does not change.
    pub seconds: f64,
    /// Why it ends. No epoch follows `End` and `Signal`.
    pub closed_by: ClosedBy,
    /// What the ports lost.
    pub loss: Loss,
    /// For how long no port could see.
    pub blind: Duration,
    /// How much time outside it its frames may have come in.
    pub backlog: Duration,
    /// Whether it leaves frames of its time to the next epoch, so that the sample joins the two.
    pub joins_next: bool,
    /// What was lost while a capture was made.
    pub recorded: Drops,
    /// What was odd about its length.
    pub timing: Vec<Warning>,
    /// What was wrong with the input.
    pub warnings: Vec<Warning>,
}

impl Closing {
    /// The nanoseconds of it that rates leave out, if it had so many `frames`.
    fn unmeasured(&self, frames: u64) -> i64 {
        let (length, blind) = (self.end - self.start, self.blind.as_nanos() as i64);
        match frames {
            0 if blind > 0 => length,
            _ if length - blind < LEAST_MEASURED.as_nanos() as i64 => 0,
            _ => blind,
        }
    }
}

/// The control core's parts of the meters.
pub struct Control {
    /// What all reports have in common, and the number of the next one.
    template: Report,
    meters: Vec<(MeterReport, Box<dyn ControlMeter>)>,
    rx: Vec<(Producer<EndEpoch>, Consumer<RxTotals>)>,
    closing: Option<Closing>,
    /// `None` where copies are left out, and so need no warning.
    feed: Option<DuplicateEvidence>,
    /// Whether the user has said why frames are shorter than their packets.
    expects_short_frames: bool,
    /// Sends each epoch to the sample, if there is one.
    pub(super) sender: Option<EpochSender>,
}

impl Control {
    pub(super) fn new(settings: &Settings) -> Self {
        let (probe, run) = (settings.probe.clone(), settings.run.clone());
        let template = Report { schema: SCHEMA, probe, run, ..Report::default() };
        let feed = (!settings.decoder.dedup).then(DuplicateEvidence::default);
        let expects_short_frames = settings.decoder.short_frames.is_some();
        let (meters, rx, closing, sender) = Default::default();
        Self { template, meters, rx, closing, feed, expects_short_frames, sender }
    }

    pub(super) fn connect(&mut self) -> Connection {
        let ((orders_in, orders), (answers, answers_out)) =
            (RingBuffer::new(1), RingBuffer::new(1));
        self.rx.push((orders_in, answers_out));
        (orders, answers)
    }

    pub(super) fn add(&mut self, spec: &MeterSpec, meter: Box<dyn ControlMeter>) {
        let heading = MeterReport {
            name: spec.name.clone(),
            algorithm: spec.kind.to_owned(),
            key: spec.key.to_string(),
            unit: spec.unit,
            confidence: CONFIDENCE,
            ..MeterReport::default()
        };
        self.meters.push((heading, meter));
    }

    /// The meters' names.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.meters.iter().map(|(heading, _)| heading.name.as_str())
    }

    /// The number of the epoch that [`Control::close`] would end.
    pub fn open_epoch(&self) -> u64 {
        self.template.epoch + u64::from(self.is_closing())
    }

    /// Whether an epoch has ended and is not yet reported. The next cannot end before it is.
    pub fn is_closing(&self) -> bool {
        self.closing.is_some()
    }

    /// Orders the RX cores to end the open epoch.
    pub fn close(&mut self, closing: Closing) {
        let is_last = matches!(closing.closed_by, ClosedBy::End | ClosedBy::Signal);
        let sender = self.sender.as_ref().filter(|_| !closing.joins_next);
        let mut clean = sender.and_then(EpochSender::clean).unwrap_or_default().into_iter();
        assert!(self.closing.replace(closing).is_none(), "one epoch closes at a time");
        for (orders, _) in &mut self.rx {
            // No packet follows the last epoch, so a buffer without room will do.
            let clean = clean.next().or_else(|| is_last.then(|| Buffer::new(0)));
            orders.push(EndEpoch { is_last, clean }).expect("the last order was answered");
        }
    }

    /// Adds to what is known of the closing epoch.
    pub fn amend(&mut self, change: impl FnOnce(&mut Closing)) {
        self.closing.as_mut().map(change);
    }

    /// The report of the closing epoch, once all cores have handed it over.
    pub fn poll(&mut self) -> Option<Report> {
        let is_ready = self.rx.iter().all(|(_, answers)| !answers.is_empty())
            && self.meters.iter_mut().all(|(_, meter)| meter.is_ready());
        let closing = self.closing.take_if(|_| is_ready)?;
        let mut received: Vec<RxTotals> =
            self.rx.iter_mut().flat_map(|(_, ring)| ring.pop()).collect();
        let (mut totals, mut notes) = (Totals::default(), Notes::default());
        for part in &received {
            totals.add(&part.totals);
            notes.add(&part.notes);
        }
        let unmeasured = closing.unmeasured(totals.frames + closing.loss.frames());
        let Closing { start, end, seconds, closed_by, mut loss, recorded, .. } = closing;
        let Closing { blind, backlog, timing, mut warnings, .. } = closing;
        let backlog = Some(backlog.as_secs_f64())
            .filter(|&it| totals.packets > 0 && it > SLIGHT_BACKLOG * seconds);
        warnings.extend((!blind.is_zero()).then(Warning::unmeasured));
        warnings.extend(backlog.map(Warning::backlog));
        match &mut self.feed {
            Some(feed) => warnings.extend(feed.doubled(&notes.copies, &totals)),
            None => totals.duplicates = notes.copies.copies.max(0) as u64,
        }
        warnings.extend(feed::uncounted(&notes, &totals, seconds));
        let overlong = received.iter().map(|part| part.overlong).sum();
        if overlong > 0 && !self.expects_short_frames {
            warnings.push(Warning::length_beyond_frame(overlong));
        }
        let lost = loss.frames().saturating_add(recorded.possible);
        let longest = received.iter().map(|part| part.longest).fold(0, u32::max);
        // A lost frame is taken to hold the usual MTU at most, unless longer packets were seen.
        if let Some(sender) = &mut self.sender {
            let (Totals { packets, bytes, .. }, longest) = (totals, longest.max(USUAL_MTU));
            let (idle, measured) = (EpochTotals::idle(start, end), end - start - unmeasured);
            let epoch = EpochTotals { measured, packets, bytes, lost, longest, ..idle };
            sender.send(
                self.template.epoch,
                epoch,
                &warnings,
                received.iter_mut().flat_map(|it| it.sample.take()).collect(),
            );
        }
        let mut warnings: Warnings = timing.into_iter().chain(warnings).collect();
        warnings.extend(skew(&received, &totals));
        warnings.extend(loss_warnings(&loss, recorded));
        loss.nic_missed += recorded.counted;

        let mut meters = Vec::new();
        for (heading, meter) in &mut self.meters {
            let (mut epoch, mut report) =
                (Epoch { totals, longest, seconds, ..Epoch::default() }, heading.clone());
            meter.report(&mut epoch, &mut report);
            loss.samples += epoch.lost_samples;
            let subject = format!("meter {}", report.name);
            warnings.extend(epoch.warnings.into_iter().map(|it| it.about(&subject)));
            finish(&mut report, lost, longest.max(USUAL_MTU));
            meters.push(report);
        }
        let (start, end) = (Time::from_unix_nanos(start), Time::from_unix_nanos(end));
        let template = self.template.clone();
        self.template.epoch += 1;
        let mut report = Report { start, end, closed_by, totals, loss, meters, ..template };
        report.unmeasured_seconds = unmeasured as f64 / 1e9;
        report.backlog_seconds = backlog.unwrap_or(0.0);
        report.warn(warnings);
        Some(report)
    }
}

fn loss_warnings(loss: &Loss, recorded: Drops) -> impl Iterator<Item = Warning> {
    // A capture's drops have no remedy, so they need words only where `loss` does not show them.
    let unplaced = if recorded.possible > recorded.counted { recorded.possible } else { 0 };
    let warn = |count: u64, warning: fn(u64) -> Warning| (count > 0).then(|| warning(count));
    let causes = [
        warn(loss.nic_missed, Warning::queue_full),
        warn(loss.nic_errors, Warning::frame_errors),
        warn(loss.no_buffer, Warning::no_buffer),
        warn(unplaced, Warning::capture_drops),
    ];
    causes.into_iter().flatten()
}

fn skew(received: &[RxTotals], totals: &Totals) -> Option<Warning> {
    let frames = received.iter().map(|part| part.totals.frames);
    let (queue, most) = frames.enumerate().max_by_key(|&(_, frames)| frames)?;
    let share = most as f64 / totals.frames as f64;
    (received.len() > 1 && totals.frames >= FRAMES_TO_JUDGE_SKEW && share > 0.9)
        .then(|| Warning::queue_skew(queue, share * 100.0))
}
