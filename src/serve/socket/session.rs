//! One client's requests, and their replies.

use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use serde_json::json;

use super::request::{LONGEST_REQUEST, Request};
use crate::query::Outcome;
use crate::report::status::Reload;
use crate::serve::{Hub, questions};
use crate::threads::{contain, lock};

/// A client that takes nothing of its reply for this long is dropped.
const WRITE_TIMEOUT: Duration = Duration::from_secs(5);
/// All clients together may rotate once in this time, after a burst of `ROTATE_BURST`.
const ROTATE_INTERVAL: Duration = Duration::from_millis(100);
pub const ROTATE_BURST: u32 = 20;
const ROTATE_TIMEOUT: Duration = Duration::from_secs(10);
/// How often a waiting subscription looks whether its client is still there.
const HEARTBEAT: Duration = Duration::from_millis(100);

/// What all clients share.
pub struct Sessions {
    hub: Arc<Hub>,
    pub clients: AtomicUsize,
    /// The clients whose request is not yet answered in full.
    pub answering: AtomicUsize,
    pub is_ending: AtomicBool,
    /// When the rotations so far would have been made at the steady rate.
    rotated_until: Mutex<Instant>,
}

type Out<'a> = BufWriter<&'a UnixStream>;

impl Sessions {
    pub fn new(hub: Arc<Hub>) -> Self {
        let (clients, answering, is_ending) = Default::default();
        Self { hub, clients, answering, is_ending, rotated_until: Mutex::new(Instant::now()) }
    }

    /// Answers until the client leaves or stops reading.
    pub fn serve(&self, stream: &UnixStream) {
        let (mut reader, mut out) = (BufReader::new(stream), BufWriter::new(stream));
        if stream.set_write_timeout(Some(WRITE_TIMEOUT)).is_err() {
            return;
        }
        let mut unfinished = false;
        while let Some(request) = next_request(&mut reader, &mut unfinished) {
            self.answering.fetch_add(1, SeqCst);
            let answered = match &request {
                Ok(request) => contain("a request", || self.answer(request, &mut out))
                    .unwrap_or_else(|bug| write_error(&mut out, &bug)),
                Err(cause) => write_error(&mut out, cause),
            };
            let answered = answered.and_then(|()| out.flush());
            self.answering.fetch_sub(1, SeqCst);
            if answered.is_err() || matches!(request, Ok(Request::Subscribe { .. })) {
                break;
            }
        }
        // Without a last flush, which would wait once more for a client that does not read.
        let _ = out.into_parts();
    }

    fn answer(&self, request: &Request, out: &mut Out) -> io::Result<()> {
        match *request {
            Request::Query(ref parameters) => {
                write_reply(out, questions::query(&self.hub.queries, parameters))
            }
            Request::Explain(ref parameters) => {
                write_reply(out, questions::explain(&self.hub.queries, parameters))
            }
            Request::Incidents(ref parameters) => {
                write_reply(out, questions::incidents(&self.hub, parameters))
            }
            Request::Reload => match self.hub.reload() {
                Reload { error: Some(error), .. } => write_error(out, &error),
                Reload { needs_restart, .. } => {
                    writeln!(out, r#"{{"ok":true,"needs_restart":{}}}"#, json!(needs_restart))
                }
            },
            Request::Latest => write_report(out, self.hub.report(None)),
            Request::Get { epoch } => write_report(out, self.hub.report(Some(epoch))),
            Request::Rotate => write_report(out, self.rotate()),
            Request::Status => {
                writeln!(out, r#"{{"ok":true,"status":{}}}"#, json!(self.hub.status()))
            }
            Request::Since { epoch } => self.since(epoch, out),
            Request::Subscribe { epoch } => self.stream(epoch.unwrap_or(self.hub.kept().end), out),
        }
    }

    fn since(&self, epoch: u64, out: &mut Out) -> io::Result<()> {
        self.hub.reply_to_since(epoch).try_for_each(|part| out.write_all(part.as_bytes()))?;
        writeln!(out)
    }

    fn stream(&self, mut epoch: u64, out: &mut Out) -> io::Result<()> {
        loop {
            let was_ending = self.is_ending.load(SeqCst);
            let excerpt =
                self.hub.since(epoch, 1, if was_ending { Duration::ZERO } else { HEARTBEAT });
            if epoch < excerpt.kept.start {
                let gone = format!("epoch {epoch} is gone; read faster, and catch up with since");
                return write_error(out, &gone);
            }
            match excerpt.reports.into_iter().next() {
                Some(report) => write_report(out, Ok(report)).and_then(|()| out.flush())?,
                None if was_ending => return Ok(()),
                // Writing nothing fails if the client has gone, but not if it only stopped sending.
                None => {
                    let _nothing = out.get_mut().write(&[])?;
                    continue;
                }
            }
            epoch += 1;
        }
    }

    fn rotate(&self) -> Result<Arc<str>, String> {
        {
            let (mut until, now) = (lock(&self.rotated_until), Instant::now());
            let then = now.max(*until) + ROTATE_INTERVAL;
            if then > now + ROTATE_BURST * ROTATE_INTERVAL {
                return Err("rotate is limited to 10 a second; wait, or shorten --epoch".to_owned());
            }
            *until = then;
        }
        let epoch = self.hub.rotate();
        if self.hub.since(epoch, 0, ROTATE_TIMEOUT).kept.end <= epoch {
            return Err(format!("epoch {epoch} has not ended; look for a stalled core in status"));
        }
        self.hub.report(Some(epoch))
    }
}

/// The next line that is not blank, or `None` when the client has sent its last.
///
/// A line that is too long is refused at once, and its `unfinished` rest skipped by the next call.
fn next_request(
    reader: &mut impl BufRead,
    unfinished: &mut bool,
) -> Option<Result<Request, String>> {
    if std::mem::take(unfinished) {
        reader.skip_until(b'\n').ok()?;
    }
    let mut line = Vec::new();
    while line.trim_ascii().is_empty() && line.len() <= LONGEST_REQUEST {
        line.clear();
        if reader.take(LONGEST_REQUEST as u64 + 1).read_until(b'\n', &mut line).ok()? == 0 {
            return None;
        }
    }
    if line.len() <= LONGEST_REQUEST {
        return Some(Request::parse(&line));
    }
    *unfinished = !line.ends_with(b"\n");
    Some(Err(format!("a request has at most {LONGEST_REQUEST} bytes; send a shorter line")))
}

fn write_report(out: &mut impl Write, report: Result<Arc<str>, String>) -> io::Result<()> {
    match report {
        Ok(json) => writeln!(out, r#"{{"ok":true,"report":{json}}}"#),
        Err(cause) => write_error(out, &cause),
    }
}

fn write_reply(out: &mut impl Write, reply: Outcome<String>) -> io::Result<()> {
    writeln!(out, "{}", reply.unwrap_or_else(|refusal| questions::refusal(&refusal)))
}

fn write_error(out: &mut impl Write, cause: &str) -> io::Result<()> {
    out.write_all((questions::error(cause) + "\n").as_bytes())
}

/// Tells a client why it is not served. A new socket's buffer has room for that.
pub fn refuse(mut stream: UnixStream, cause: &str) {
    write_error(&mut stream, cause).ok();
    // A client that sends first must not meet a closed socket before it has read why.
    if stream.set_read_timeout(Some(HEARTBEAT)).is_ok() {
        let _request = stream.read(&mut [0; LONGEST_REQUEST]);
    }
}
