//! A bounded queue and a thread in front of one destination.

use std::any::Any;
use std::collections::VecDeque;
use std::marker::PhantomData;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, OnceLock};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use super::Published;
use crate::error::{Error, Result};
use crate::memory::available;
use crate::report::status::ExportStatus;
use crate::report::warning::Warning;
use crate::threads::{contain, lock, spawn, wait_while};

/// The JSON bytes that may wait for one destination.
const QUEUE_BYTES: usize = 32 << 20;
/// Waiting reports take some four times the size of their JSON, with the sink's copy. So they
/// get no more than this part of the memory that is left once the meters have theirs.
const QUEUE_PART: usize = 16;
const FIRST_RETRY: Duration = Duration::from_millis(100);
const LONGEST_RETRY: Duration = Duration::from_secs(2);
/// For one batch, a replay waits so long at most for a destination that asks it to.
const LONGEST_ASKED_WAIT: Duration = Duration::from_secs(300);
/// The longest time for gathering a batch. A replay must not give up on the destination before it.
pub const LONGEST_LINGER: Duration = Duration::from_secs(20);

/// An item in a queue: a report, an epoch of the sample, or a notice.
pub trait Deliverable: Send + Sync + 'static {
    /// The plural for such items in a warning.
    const NAME: &str;

    /// The room that the item takes in a queue.
    fn bytes(&self) -> usize;
}

impl Deliverable for Published {
    const NAME: &str = "reports";

    fn bytes(&self) -> usize {
        self.json.len()
    }
}

/// One destination. Its thread may block.
pub trait Sink<T = Published>: Send {
    /// The most reports that `deliver` takes at once.
    fn batch_size(&self) -> usize {
        1
    }

    /// How long a report may wait for others to fill its batch. At most [`LONGEST_LINGER`].
    fn linger(&self) -> Duration {
        Duration::ZERO
    }

    /// After so long with nothing to deliver, `deliver` is called with nothing.
    fn heartbeat(&self) -> Option<Duration> {
        None
    }

    /// Hands a sink whose deliveries can take long the means to report progress.
    fn connect(&mut self, _progress: DeliveryProgress) {}

    /// Delivers a batch, oldest first. After a panic in here the batch counts as dropped, so
    /// nothing of it may be left in the sink for the next.
    fn deliver(&mut self, reports: &[Arc<T>]) -> Result<(), Failure>;
}

/// Why reports were not delivered, as a cause and a remedy.
#[derive(Debug)]
pub enum Failure {
    /// The very same batch is offered again after a pause, which lasts at least as long as this.
    Retry(String, Duration),
    /// They are counted as dropped.
    GiveUp(String),
}

/// Whether the measuring can wait for a full queue.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Pace {
    /// A running probe cannot: a report that finds the queue full is dropped.
    #[default]
    Live,
    /// A replay waits, as long as the destination makes progress.
    Replay,
}

impl Pace {
    /// The reports that may wait whatever their size, so that a huge one does not cost the next.
    pub fn least_queued(self) -> usize {
        if self == Self::Live { 3 } else { 1 }
    }

    /// How long a destination may deliver nothing while someone waits for it.
    fn patience(self) -> Duration {
        Duration::from_secs(if self == Self::Live { 5 } else { 30 })
    }
}

#[derive(Default)]
struct QueueState {
    /// The reports being delivered are still at its front.
    queue: VecDeque<Arc<dyn Any + Send + Sync>>,
    bytes: usize,
    delivered: u64,
    dropped: u64,
    /// Why the last attempt failed, if it did, and why the last report was dropped.
    error: Option<String>,
    drop_cause: String,
    /// When the oldest report came to the front.
    waiting_since: Option<Instant>,
    is_closed: bool,
}

#[derive(Default)]
struct SharedQueue {
    state: Mutex<QueueState>,
    changed: Condvar,
    /// The bytes that the queue takes, from the first report on.
    room: OnceLock<usize>,
}

impl SharedQueue {
    /// Waits while `is_blocked`, unless the destination gets nowhere for longer than `patience`.
    fn wait_while(
        &self,
        patience: Duration,
        is_blocked: impl Fn(&QueueState) -> bool,
    ) -> MutexGuard<'_, QueueState> {
        let mut state = lock(&self.state);
        while is_blocked(&state) && state.waiting_since.is_some_and(|t| t.elapsed() < patience) {
            state = wait_while(&self.changed, state, FIRST_RETRY, &is_blocked);
        }
        state
    }
}

/// Keeps a replay waiting for a delivery that is long, but not stuck.
#[derive(Default)]
pub struct DeliveryProgress(Option<Arc<SharedQueue>>);

impl DeliveryProgress {
    /// Says that one more part of the batch has arrived.
    pub fn advance(&self) {
        if let Some(shared) = &self.0 {
            lock(&shared.state).waiting_since = Some(Instant::now());
        }
    }
}

/// The sending end of a queue, for any thread.
pub struct QueueSender<T> {
    pace: Pace,
    shared: Arc<SharedQueue>,
    items: PhantomData<T>,
}

impl<T> Clone for QueueSender<T> {
    fn clone(&self) -> Self {
        Self { shared: self.shared.clone(), ..*self }
    }
}

pub struct DeliveryQueue {
    name: String,
    /// The plural for the queue's items.
    items: &'static str,
    pace: Pace,
    shared: Arc<SharedQueue>,
    thread: JoinHandle<()>,
    warned_of: u64,
}

impl<T: Deliverable> QueueSender<T> {
    /// Whether the destination has dealt with all that was offered.
    pub fn is_idle(&self) -> bool {
        lock(&self.shared.state).queue.is_empty()
    }

    pub fn offer(&self, report: &Arc<T>) {
        let room = *self.shared.room.get_or_init(|| QUEUE_BYTES.min(available() / QUEUE_PART));
        let is_full = |state: &QueueState| {
            state.queue.len() >= self.pace.least_queued() && state.bytes + report.bytes() > room
        };
        let patience = if self.pace == Pace::Live { Duration::ZERO } else { self.pace.patience() };
        let mut state = self.shared.wait_while(patience, is_full);
        if is_full(&state) {
            state.dropped += 1;
            state.drop_cause = state.cause();
            return;
        }
        state.bytes += report.bytes();
        state.queue.push_back(report.clone());
        state.waiting_since.get_or_insert_with(Instant::now);
        self.shared.changed.notify_all();
    }
}

impl DeliveryQueue {
    pub fn start<T: Deliverable>(
        name: &str,
        mut sink: Box<dyn Sink<T>>,
        pace: Pace,
    ) -> Result<(Self, QueueSender<T>)> {
        let shared = Arc::new(SharedQueue::default());
        // A probe that is told to stop must not wait for a slow destination, even one that makes progress.
        sink.connect(DeliveryProgress((pace == Pace::Replay).then(|| shared.clone())));
        let theirs = shared.clone();
        let thread = spawn(name, move || drain(&theirs, sink, pace))?;
        let sender = QueueSender { pace, shared: shared.clone(), items: PhantomData };
        Ok((
            Self { name: name.to_owned(), items: T::NAME, pace, shared, thread, warned_of: 0 },
            sender,
        ))
    }

    /// A warning if reports were dropped since the last call, or are held up now.
    pub fn take_warning(&mut self) -> Option<Warning> {
        let state = lock(&self.shared.state);
        if std::mem::replace(&mut self.warned_of, state.dropped) < state.dropped {
            return Some(state.describe_drops(&self.name, self.items));
        }
        let (error, waiting) = (state.error.as_ref()?, state.queue.len());
        (waiting > 0).then(|| {
            Warning::export_waiting(waiting, self.items, error)
                .about(format_args!("export {}", self.name))
        })
    }

    pub fn status(&self) -> ExportStatus {
        let state = lock(&self.shared.state);
        let (name, queued, error) =
            (self.name.clone(), state.queue.len() as u64, state.error.clone());
        ExportStatus { name, delivered: state.delivered, dropped: state.dropped, queued, error }
    }

    /// Says that no more reports come, and restarts the timeout of a failing destination.
    fn close(&self) {
        let mut state = lock(&self.shared.state);
        state.is_closed = true;
        if self.pace == Pace::Live {
            state.waiting_since = Some(Instant::now());
        }
        self.shared.changed.notify_all();
    }

    /// Delivers what is still queued. The error lists each destination that missed anything.
    pub fn finish_all(queues: Vec<Self>) -> Result<()> {
        queues.iter().for_each(Self::close);
        let troubles: Vec<String> = queues.into_iter().filter_map(Self::finish).collect();
        if troubles.is_empty() { Ok(()) } else { Err(Error::Failed(troubles.join("; "))) }
    }

    /// Waits for a closed queue to empty. Returns what was dropped, if anything.
    fn finish(self) -> Option<String> {
        let mut state =
            self.shared.wait_while(self.pace.patience(), |state| !state.queue.is_empty());
        let left = state.queue.len() as u64;
        if left > 0 {
            state.dropped += left;
            state.drop_cause = state.cause();
        }
        let trouble = (state.dropped > 0).then(|| state.describe_drops(&self.name, self.items));
        drop(state);
        // A thread that is stuck in its destination ends with the process.
        if left == 0 {
            self.thread.join().ok();
        }
        trouble.map(|it| it.to_string())
    }
}

impl QueueState {
    fn cause(&self) -> String {
        self.error.clone().unwrap_or_else(|| "the destination does not keep up".to_owned())
    }

    fn describe_drops(&self, name: &str, items: &str) -> Warning {
        Warning::export_dropped(self.dropped, items, &self.drop_cause)
            .about(format_args!("export {name}"))
    }
}

/// A panic costs only this batch.
fn deliver<T>(sink: &mut dyn Sink<T>, batch: &[Arc<T>]) -> Result<(), Failure> {
    contain("a delivery", || sink.deliver(batch)).map_err(Failure::GiveUp)?
}

fn drain<T: Deliverable>(shared: &SharedQueue, mut sink: Box<dyn Sink<T>>, pace: Pace) {
    while let Some(batch) = next_batch(shared, sink.as_ref()) {
        let (mut pause, started) = (FIRST_RETRY, Instant::now());
        let error = loop {
            let (error, wait) = match deliver(sink.as_mut(), &batch) {
                Ok(()) => break None,
                Err(Failure::GiveUp(error)) => break Some(error),
                Err(Failure::Retry(error, wait)) => (error, wait),
            };
            let mut state = lock(&shared.state);
            state.error = Some(error);
            if pace == Pace::Replay
                && !wait.is_zero()
                && started.elapsed() + wait < LONGEST_ASKED_WAIT
            {
                state.waiting_since = Some(Instant::now() + wait);
            }
            // Nobody waits for a heartbeat, so it ends with the queue.
            let is_over = |state: &QueueState| state.is_closed && state.queue.is_empty();
            if is_over(&wait_while(&shared.changed, state, pause.max(wait), |it| !is_over(it))) {
                return;
            }
            pause = LONGEST_RETRY.min(2 * pause);
        };

        let mut state = lock(&shared.state);
        state.queue.drain(..batch.len());
        state.bytes -= batch.iter().map(|item| item.bytes()).sum::<usize>();
        state.waiting_since = (!state.queue.is_empty()).then(Instant::now);
        match &error {
            None => state.delivered += batch.len() as u64,
            Some(_) if batch.is_empty() => {}
            Some(error) => {
                state.dropped += batch.len() as u64;
                state.drop_cause.clone_from(error);
            }
        }
        state.error = error;
        shared.changed.notify_all();
    }
}

/// Waits for a batch, which is empty if a heartbeat is due. `None` follows the last.
fn next_batch<T: Deliverable>(shared: &SharedQueue, sink: &dyn Sink<T>) -> Option<Vec<Arc<T>>> {
    let is_idle = |state: &QueueState| state.queue.is_empty() && !state.is_closed;
    let (period, state) = (sink.heartbeat().unwrap_or(Duration::MAX), lock(&shared.state));
    let state = wait_while(&shared.changed, state, period, is_idle);
    if state.queue.is_empty() {
        return (!state.is_closed).then(Vec::new);
    }
    let due = state.waiting_since.unwrap_or_else(Instant::now) + sink.linger();
    let rest = due.saturating_duration_since(Instant::now());
    let state = wait_while(&shared.changed, state, rest, |state| {
        !state.is_closed
            && state.queue.len() < sink.batch_size()
            && Some(8 * state.bytes) < shared.room.get().copied()
    });
    let batch = state.queue.iter().take(sink.batch_size()).cloned();
    Some(batch.map(|it| it.downcast().expect("a queue holds one type")).collect())
}

#[cfg(test)]
mod tests {
    use std::sync::mpsc::{self, Receiver, Sender};

    use super::*;
    use crate::report::Report;

    /// Tells of each attempt, and then waits to be told its result.
    struct Scripted(Sender<u64>, Receiver<Result<(), Failure>>);

    impl Sink for Scripted {
        fn deliver(&mut self, reports: &[Arc<Published>]) -> Result<(), Failure> {
            self.0.send(reports[0].report.epoch).unwrap();
            self.1.recv().unwrap()
        }
    }

    /// Tells the size of each batch.
    struct Lingering(Sender<usize>);

    impl Sink for Lingering {
        fn batch_size(&self) -> usize {
            3
        }

        fn linger(&self) -> Duration {
            Duration::from_secs(3600)
        }

        fn deliver(&mut self, reports: &[Arc<Published>]) -> Result<(), Failure> {
            self.0.send(reports.len()).unwrap();
            Ok(())
        }
    }

    #[test]
    fn a_batch_leaves_when_it_is_full_or_the_outlet_closes() {
        let (sizes, batches) = mpsc::channel();
        let (queue, sender) =
            DeliveryQueue::start("x", Box::new(Lingering(sizes)), Pace::Replay).unwrap();
        (0..7).for_each(|_| sender.offer(&Arc::new(Published::new(Report::default()))));
        assert_eq!([batches.recv(), batches.recv()], [Ok(3), Ok(3)]);
        queue.close();
        assert_eq!((queue.finish(), batches.recv()), (None, Ok(1)));
    }

    #[test]
    fn a_panic_costs_only_its_batch_and_is_reported() {
        struct Buggy;
        impl Sink for Buggy {
            fn deliver(&mut self, reports: &[Arc<Published>]) -> Result<(), Failure> {
                assert_ne!(reports[0].report.epoch, 1);
                Ok(())
            }
        }
        let (queue, sender) = DeliveryQueue::start("x", Box::new(Buggy), Pace::Replay).unwrap();
        for epoch in 0..3 {
            sender.offer(&Arc::new(Published::new(Report { epoch, ..Report::default() })));
        }
        let shared = queue.shared.clone();
        queue.close();
        assert!(queue.finish().unwrap().contains("1 reports were dropped in all: a bug"));
        assert_eq!(lock(&shared.state).delivered, 2);
    }

    #[test]
    fn the_queue_takes_its_bytes_or_three_reports() {
        for (size, queued) in [(QUEUE_BYTES / 5, 5), (2 * QUEUE_BYTES, 3)] {
            let ((tried, _attempts), (results, script)) = (mpsc::channel(), mpsc::channel());
            let (queue, sender) =
                DeliveryQueue::start("x", Box::new(Scripted(tried, script)), Pace::Live).unwrap();
            let published =
                Arc::new(Published { report: Report::default(), json: " ".repeat(size).into() });
            (0..7).for_each(|_| sender.offer(&published));
            assert_eq!(queue.status().queued, queued);
            (0..queued).for_each(|_| results.send(Ok(())).unwrap());
            queue.close();
            queue.finish();
        }
    }

    #[test]
    fn a_stuck_destination_costs_only_its_own_reports_and_they_are_counted() {
        let ((tried, attempts), (results, script)) = (mpsc::channel(), mpsc::channel());
        let (mut queue, sender) =
            DeliveryQueue::start("x", Box::new(Scripted(tried, script)), Pace::Live).unwrap();
        let json: Arc<str> = " ".repeat(QUEUE_BYTES / 3).into();
        for epoch in 0..5 {
            let report = Report { epoch, ..Report::default() };
            sender.offer(&Arc::new(Published { report, json: json.clone() }));
        }
        assert_eq!((queue.status().queued, queue.status().dropped), (3, 2));
        assert!(queue.take_warning().unwrap().contains("2 reports were dropped"));
        assert_eq!(queue.take_warning(), None);

        let failures =
            [Failure::Retry("away".into(), Duration::ZERO), Failure::GiveUp("refused".into())];
        failures
            .map(Err)
            .into_iter()
            .chain([Ok(()), Ok(())])
            .for_each(|r| results.send(r).unwrap());
        queue.close();
        assert_eq!(queue.finish().unwrap(), "export x: 3 reports were dropped in all: refused");
        assert_eq!(attempts.iter().collect::<Vec<_>>(), [0, 0, 1, 2]);
    }
}
