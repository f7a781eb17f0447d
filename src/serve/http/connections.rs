//! A thread for each connection, and the limits on their number.

use std::collections::VecDeque;
use std::io::Read;
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use super::request::{LONGEST_HEAD, Request};
use super::response::Response;
use super::site::Site;
use crate::threads::{lock, spawn};

/// Connections that are not yet let in. One more ends the oldest, so that idle ones and those
/// without the token cannot keep a scrape out.
pub const MOST_WAITING: usize = 64;
/// Requests that were let in and are being answered.
const MOST_ANSWERING: usize = 16;
const PAUSE: Duration = Duration::from_millis(100);

struct Connections {
    site: Arc<Site>,
    waiting: Mutex<VecDeque<Arc<TcpStream>>>,
    answering: AtomicUsize,
}

/// Answers for ever.
pub fn serve(listener: &TcpListener, site: Arc<Site>) {
    let (waiting, answering) = Default::default();
    let all = Arc::new(Connections { site, waiting, answering });
    for stream in listener.incoming() {
        let Ok(stream) = stream.map(Arc::new) else {
            // Out of file descriptors, most likely. The client stays in the backlog.
            std::thread::sleep(PAUSE);
            continue;
        };
        all.enter(stream.clone());
        let (theirs, their_stream) = (all.clone(), stream.clone());
        if spawn("http-client", move || theirs.answer(&their_stream)).is_err() {
            all.leave(&stream);
        }
    }
}

impl Connections {
    fn enter(&self, stream: Arc<TcpStream>) {
        let mut waiting = lock(&self.waiting);
        waiting.push_back(stream);
        if waiting.len() > MOST_WAITING {
            waiting.pop_front().map(|oldest| oldest.shutdown(Shutdown::Both));
        }
    }

    fn leave(&self, stream: &Arc<TcpStream>) {
        lock(&self.waiting).retain(|other| !Arc::ptr_eq(other, stream));
    }

    fn answer(&self, stream: &Arc<TcpStream>) {
        let request = Request::read(stream);
        let with_body = !request.as_ref().is_ok_and(|request| request.method == "HEAD");
        let admitted =
            request.and_then(|request| self.site.access.check(&request).map(|()| request));
        let refusal = match admitted {
            Ok(request) if self.take_seat() => {
                self.leave(stream);
                finish(stream, self.site.answer(&request), with_body);
                self.answering.fetch_sub(1, SeqCst);
                return;
            }
            Ok(_) => {
                Response::error(503, &format!("{MOST_ANSWERING} requests are open; try again"))
            }
            Err(refusal) => refusal,
        };
        finish(stream, refusal, with_body);
        self.leave(stream);
    }

    fn take_seat(&self) -> bool {
        let one_more = |taken| (taken < MOST_ANSWERING).then_some(taken + 1);
        self.answering.fetch_update(SeqCst, SeqCst, one_more).is_ok()
    }
}

/// Sends `response`. To close with bytes unread would reset the connection, and the client might
/// never see it, so a few more are read.
fn finish(mut stream: &TcpStream, response: Response, with_body: bool) {
    let sent = response.write(stream, with_body).and_then(|()| stream.shutdown(Shutdown::Write));
    if sent.and_then(|()| stream.set_read_timeout(Some(PAUSE))).is_ok() {
        (0..8).all(|_| matches!(stream.read(&mut [0; LONGEST_HEAD]), Ok(1..)));
    }
}
