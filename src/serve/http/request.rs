//! The head of a request. No body is ever read.

use std::io::Read;
use std::net::TcpStream;
use std::time::{Duration, Instant};

use super::response::Response;
use crate::query::Asked;

pub const LONGEST_HEAD: usize = 8192;
pub const MOST_HEADERS: usize = 64;
/// How long a client may take over the whole head.
const TIMEOUT: Duration = Duration::from_secs(5);

pub struct Request {
    pub method: String,
    pub path: String,
    pub query: String,
    pub host: Option<String>,
    pub authorization: Option<String>,
}

impl Request {
    /// Reads a request, or makes the reply that says why there is none.
    pub fn read(mut stream: &TcpStream) -> Result<Self, Response> {
        let (mut head, mut length, deadline) = ([0; LONGEST_HEAD], 0, Instant::now() + TIMEOUT);
        loop {
            // A timeout of zero is an error too.
            let waited = stream.set_read_timeout(Some(deadline - Instant::now()));
            length += match waited.and_then(|()| stream.read(&mut head[length..])) {
                Ok(0) => {
                    return Err(Response::error(400, "the request ends early; send all of it"));
                }
                Ok(more) => more,
                Err(error) if error.kind() == std::io::ErrorKind::Interrupted => continue,
                Err(_) => {
                    return Err(Response::error(
                        408,
                        &format!("send a request within {TIMEOUT:?}"),
                    ));
                }
            };
            if let Some(request) = Self::parse(&head[..length])? {
                return Ok(request);
            }
        }
    }

    /// `None` if more must follow.
    fn parse(head: &[u8]) -> Result<Option<Self>, Response> {
        let mut headers = [httparse::EMPTY_HEADER; MOST_HEADERS];
        let mut request = httparse::Request::new(&mut headers);
        match request.parse(head) {
            Ok(httparse::Status::Complete(_)) => {}
            Ok(httparse::Status::Partial) if head.len() < LONGEST_HEAD => return Ok(None),
            Ok(httparse::Status::Partial) | Err(httparse::Error::TooManyHeaders) => {
                let limits =
                    format!("send at most {LONGEST_HEAD} bytes and {MOST_HEADERS} headers");
                return Err(Response::error(431, &limits));
            }
            Err(error) => {
                return Err(Response::error(400, &format!("{error}; send plain HTTP/1.1")));
            }
        }
        let header = |name: &str| {
            let found =
                request.headers.iter().find(|header| header.name.eq_ignore_ascii_case(name));
            found.map(|header| String::from_utf8_lossy(header.value).into_owned())
        };
        let target = request.path.unwrap_or_default();
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        Ok(Some(Self {
            method: request.method.unwrap_or_default().to_owned(),
            path: path.to_owned(),
            query: query.to_owned(),
            host: header("host"),
            authorization: header("authorization"),
        }))
    }

    /// The parameters in the query.
    pub fn asked(&self) -> Asked {
        Asked(form_urlencoded::parse(self.query.as_bytes()).into_owned().collect())
    }

    /// The value of `name` in the query.
    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.query.split('&').find_map(|part| part.strip_prefix(name)?.strip_prefix('='))
    }
}
