//! A reply, after which the connection is closed.

use std::io::{self, BufWriter, Write};
use std::net::TcpStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use serde_json::json;
use ureq::http::StatusCode;

/// How long a client may take nothing of its reply, and how long over all of it.
const WRITE_TIMEOUT: Duration = Duration::from_secs(5);
const REPLY_TIMEOUT: Duration = Duration::from_secs(120);
const CHUNK_BYTES: usize = 64 << 10;

pub struct Response {
    pub status: u16,
    pub content_type: &'static str,
    /// In parts, so that kept reports are not copied.
    pub body: Vec<Arc<str>>,
}

impl Response {
    /// JSON and a line break.
    pub fn json(status: u16, parts: impl IntoIterator<Item = Arc<str>>) -> Self {
        let body = parts.into_iter().chain(["\n".into()]).collect();
        Self { status, content_type: "application/json", body }
    }

    /// An error in the form that the socket uses.
    pub fn error(status: u16, cause: &str) -> Self {
        Self::json(status, [format!(r#"{{"ok":false,"error":{}}}"#, json!(cause)).into()])
    }

    pub fn write(self, stream: &TcpStream, with_body: bool) -> io::Result<()> {
        stream.set_write_timeout(Some(WRITE_TIMEOUT))?;
        let (mut out, started) = (BufWriter::new(stream), Instant::now());
        let status = StatusCode::from_u16(self.status).expect("one of our own");
        let length: usize = self.body.iter().map(|part| part.len()).sum();
        let more = match self.status {
            401 => "WWW-Authenticate: Bearer\r\n",
            405 => "Allow: GET, HEAD\r\n",
            _ => "",
        };
        write!(
            out,
            "HTTP/1.1 {status}\r\nContent-Type: {}\r\nContent-Length: {length}\r\n{more}\
             Cache-Control: no-store\r\nX-Content-Type-Options: nosniff\r\nConnection: close\r\n\r\n",
            self.content_type
        )?;
        for part in self.body.into_iter().filter(|_| with_body) {
            for chunk in part.as_bytes().chunks(CHUNK_BYTES) {
                if started.elapsed() > REPLY_TIMEOUT {
                    return Err(io::ErrorKind::TimedOut.into());
                }
                out.write_all(chunk)?;
            }
        }
        out.flush()
    }
}
