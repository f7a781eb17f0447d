//! The connections that keep coming back: for the reports, for the status, and for questions.

use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender, SyncSender};
use std::thread;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;

use super::sample_tab::Replies;
use crate::error::{Error, Result};
use crate::explain::Explanation;
use crate::incident::Incident;
use crate::query::Parameters;
use crate::report::status::Status;
use crate::report::{Report, SCHEMA};
use crate::serve::socket::{Client, Request};

/// The updates that may wait for the screen.
pub const QUEUE: usize = 128;
/// The time between two statuses, and between two attempts to connect.
const PERIOD: Duration = Duration::from_millis(500);
/// The past epochs that fill the chart at the start, if the probe still has them.
const BACKLOG: u64 = 120;
/// The incidents that are listed.
const MOST_INCIDENTS: usize = 50;

pub enum Update {
    Report(Box<Report>),
    Status(Status),
    Replies(Replies),
    Explanation(Result<Explanation, String>),
    /// The newest incidents, or why there are none.
    Incidents(Result<Vec<Incident>, String>),
    /// Why there is no status.
    Trouble(String),
}

struct Feed {
    /// The default path is looked up each time, since it depends on which probe is running.
    socket: Option<PathBuf>,
    updates: SyncSender<Update>,
}

/// Starts the threads, which end with the process. The questions that are sent are asked over and
/// over, until others replace them.
pub fn start(socket: Option<&PathBuf>) -> (Receiver<Update>, Sender<Vec<Request>>) {
    let (sender, updates) = mpsc::sync_channel(QUEUE);
    let [statuses, reports, answers] = [sender.clone(), sender.clone(), sender]
        .map(|updates| Feed { socket: socket.cloned(), updates });
    thread::spawn(move || {
        loop {
            let Err(trouble) = statuses.poll_status();
            statuses.tell(Update::Trouble(trouble.to_string()));
            thread::sleep(PERIOD);
        }
    });
    thread::spawn(move || {
        let mut run = String::new();
        loop {
            // Whatever ends a subscription, the status tells whether the probe is gone.
            reports.follow_reports(&mut run).ok();
            thread::sleep(PERIOD);
        }
    });
    let (questions, asked) = mpsc::channel();
    thread::spawn(move || answers.keep_asking(&asked));
    (updates, questions)
}

impl Feed {
    fn tell(&self, updates: Update) {
        self.updates.send(updates).ok();
    }

    fn poll_status(&self) -> Result<std::convert::Infallible> {
        let mut client = Client::connect(self.socket.as_deref())?;
        loop {
            self.tell(Update::Status(status(&mut client)?));
            let newest =
                Request::Incidents(Parameters::default().with("top", Some(MOST_INCIDENTS)));
            self.tell(Update::Incidents(answers(&mut client, &newest)));
            thread::sleep(PERIOD);
        }
    }

    fn keep_asking(&self, questions: &Receiver<Vec<Request>>) {
        let (mut current, mut pause) = (Vec::new(), PERIOD);
        loop {
            match questions.recv_timeout(pause) {
                Ok(next) => current = questions.try_iter().last().unwrap_or(next),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            let started = Instant::now();
            // Without a probe the last answer stays, and the status says that it is stale.
            if let (false, Ok(mut client)) =
                (current.is_empty(), Client::connect(self.socket.as_deref()))
            {
                self.tell(ask(&mut client, &current));
            }
            // A long span is slow to change, and should leave the probe time for others.
            pause = PERIOD.max(4 * started.elapsed());
        }
    }

    /// `run` is the last one that was asked for its backlog.
    fn follow_reports(&self, run: &mut String) -> Result<()> {
        let mut client = Client::connect(self.socket.as_deref())?;
        let status = status(&mut client)?;
        // If the backlog is gone or too much to keep up with, the next attempt goes without.
        let backlog =
            if std::mem::replace(run, status.run.clone()) == status.run { 1 } else { BACKLOG };
        client.send(Request::Subscribe { epoch: Some(status.epoch.saturating_sub(backlog)) })?;
        while let Some(json) = client.receive()?.and_then(|reply| reply.report) {
            self.tell(match serde_json::from_str::<Box<Report>>(json.get()) {
                Ok(report) if report.schema <= SCHEMA => Update::Report(report),
                _ => Update::Trouble("the probe's reports are of a newer release; upgrade".into()),
            });
        }
        Ok(())
    }
}

fn status(client: &mut Client) -> Result<Status> {
    client.send(Request::Status)?;
    let status = client.receive()?.and_then(|reply| reply.status);
    status.ok_or_else(|| Error::Failed("the probe has stopped".into()))
}

fn answers<T: DeserializeOwned>(client: &mut Client, request: &Request) -> Result<Vec<T>, String> {
    client
        .ask(request.clone())
        .and_then(|reply| reply.read_answers())
        .map_err(|error| error.to_string())
}

fn first_answer<T: DeserializeOwned>(client: &mut Client, request: &Request) -> Result<T, String> {
    answers(client, request)?.into_iter().next().ok_or("the probe gave no answer".to_owned())
}

fn ask(client: &mut Client, requests: &[Request]) -> Update {
    if let [request @ Request::Explain(_)] = requests {
        return Update::Explanation(first_answer(client, request));
    }
    let asked = requests
        .iter()
        .filter_map(|it| if let Request::Query(asked) = it { Some(asked.clone()) } else { None });
    Update::Replies(Replies {
        asked: asked.collect(),
        answers: requests.iter().map(|it| first_answer(client, it)).collect(),
    })
}
