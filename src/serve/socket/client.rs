//! The other end of the socket, for the commands that ask a probe.

use std::io::{BufRead, BufReader, ErrorKind, Write};
use std::os::unix::net::UnixStream;
use std::path::Path;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::value::RawValue;

use super::Request;
use crate::error::{Error, Result};
use crate::query::Reason;
use crate::report::status::Status;

/// A connection to a running probe.
pub struct Client {
    reader: BufReader<UnixStream>,
}

/// A reply that was no refusal.
#[derive(Debug, Deserialize)]
pub struct Reply {
    /// As the probe wrote it, with any fields that this release does not know.
    pub report: Option<Box<RawValue>>,
    /// The reply to `status`.
    pub status: Option<Status>,
    /// The reply to `query`, `explain` or `incidents`, likewise as the probe wrote it.
    #[serde(default)]
    pub answers: Vec<Box<RawValue>>,
    /// What may be missing from a list of incidents.
    #[serde(default)]
    pub warnings: Vec<String>,
    error: Option<String>,
    reason: Option<Reason>,
}

impl Reply {
    /// Its answers, as this release knows them.
    pub fn read_answers<T: DeserializeOwned>(&self) -> Result<Vec<T>> {
        let answers: serde_json::Result<_> =
            self.answers.iter().map(|it| serde_json::from_str(it.get())).collect();
        answers.map_err(|error| {
            Error::Failed(format!("cannot read the probe's answer: {error}; upgrade"))
        })
    }
}

impl Client {
    /// Connects to the socket at `path`, or else to the default one as it is now.
    pub fn connect(path: Option<&Path>) -> Result<Self> {
        let path = path.map_or_else(super::default_path, Path::to_owned);
        let stream = UnixStream::connect(&path).map_err(|error| {
            let remedy = match error.kind() {
                ErrorKind::PermissionDenied => "use the probe's user, or join its --socket-group",
                _ => "start `flowsieve run`, or name its socket with --socket",
            };
            Error::Failed(format!("cannot connect to {}: {error}; {remedy}", path.display()))
        })?;
        Ok(Self { reader: BufReader::new(stream) })
    }

    /// Sends a request.
    pub fn send(&mut self, request: Request) -> Result<()> {
        let line = format!("{}\n", serde_json::json!(request));
        self.reader.get_mut().write_all(line.as_bytes()).map_err(broken)
    }

    /// Sends a request, and waits for its reply.
    pub fn ask(&mut self, request: Request) -> Result<Reply> {
        self.send(request)?;
        self.receive()?.ok_or_else(|| Error::Failed("the probe stopped before it replied".into()))
    }

    /// The next reply, or `None` if the probe has closed the connection.
    pub fn receive(&mut self) -> Result<Option<Reply>> {
        let mut line = String::new();
        if self.reader.read_line(&mut line).map_err(broken)? == 0 {
            return Ok(None);
        }
        match serde_json::from_str::<Reply>(&line).map_err(broken)? {
            Reply { error: Some(error), reason: Some(reason), .. } => {
                Err(reason.because(error).into())
            }
            Reply { error: Some(error), .. } => Err(Error::Failed(error)),
            reply => Ok(Some(reply)),
        }
    }
}

fn broken(error: impl std::fmt::Display) -> Error {
    Error::Failed(format!("the connection to the probe broke: {error}"))
}
