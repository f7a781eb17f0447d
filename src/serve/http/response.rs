//! A reply.

use std::collections::VecDeque;
use std::convert::Infallible;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use bytes::Bytes;
use hyper::StatusCode;
use hyper::body::{Frame, SizeHint};

use crate::serve::questions;

/// The console loads only its own files, and no text can become markup or script in it.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
                      base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";
const POLICY_HEADER: &str = "content-security-policy";
const CHUNK_BYTES: usize = 64 << 10;

pub struct Response {
    pub status: u16,
    headers: Vec<(&'static str, String)>,
    /// In parts, so that kept reports are not copied.
    body: VecDeque<Bytes>,
}

impl Response {
    pub fn new(status: u16, content_type: &str, body: impl Into<Bytes>) -> Self {
        let common = [
            ("content-type", content_type),
            ("cache-control", "no-store"),
            ("x-content-type-options", "nosniff"),
            (POLICY_HEADER, POLICY),
            ("referrer-policy", "no-referrer"),
        ];
        let more = [(401, ("www-authenticate", "Bearer")), (405, ("allow", "GET, HEAD"))]
            .into_iter()
            .filter(|it| it.0 == status);
        let headers = common
            .into_iter()
            .chain(more.map(|it| it.1))
            .map(|(name, value)| (name, value.to_owned()));
        Self { status, headers: headers.collect(), body: [body.into()].into() }
    }

    /// JSON and a line break.
    pub fn json(status: u16, parts: impl IntoIterator<Item = Arc<str>>) -> Self {
        let body = parts
            .into_iter()
            .map(|part| Bytes::from_owner(Arc::<[u8]>::from(part)))
            .chain(["\n".into()]);
        Self { body: body.collect(), ..Self::new(status, "application/json", "") }
    }

    /// An error in the form that the socket uses.
    pub fn error(status: u16, cause: &str) -> Self {
        Self::json(status, [questions::error(cause).into()])
    }

    /// A document with a `policy` of its own.
    pub fn html(text: String, policy: &str) -> Self {
        let mut response = Self::new(200, "text/html; charset=utf-8", text);
        response.headers.retain(|it| it.0 != POLICY_HEADER);
        response.with(POLICY_HEADER, format!("{policy}; frame-ancestors 'none'"))
    }

    /// Adds a header.
    pub fn with(mut self, name: &'static str, value: String) -> Self {
        self.headers.push((name, value));
        self
    }

    /// `done` is called once the library has taken all of it, or has given up.
    pub fn into_http(self, done: impl FnOnce() + Send + 'static) -> hyper::Response<Body> {
        let start = hyper::Response::builder().status(self.status);
        let head =
            self.headers.into_iter().fold(start, |head, (name, value)| head.header(name, value));
        head.body(Body { parts: self.body, done: Some(Box::new(done)) })
            .expect("the headers are our own")
    }

    /// As the reply to what the library could not read as a request.
    pub fn into_last_bytes(self) -> Vec<u8> {
        let (status, body) = (
            StatusCode::from_u16(self.status).expect("one of our own"),
            Vec::from(self.body).concat(),
        );
        let headers: String =
            self.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
        [
            format!(
                "HTTP/1.1 {status}\r\n{headers}content-length: {}\r\nconnection: close\r\n\r\n",
                body.len()
            )
            .into_bytes(),
            body,
        ]
        .concat()
    }
}

/// Each part is let go once it is taken, so a slow client holds on to less and less.
pub struct Body {
    parts: VecDeque<Bytes>,
    done: Option<Box<dyn FnOnce() + Send>>,
}

impl hyper::body::Body for Body {
    type Data = Bytes;
    type Error = Infallible;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        _: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Infallible>>> {
        let long = self
            .parts
            .front_mut()
            .filter(|part| part.len() > CHUNK_BYTES)
            .map(|part| part.split_to(CHUNK_BYTES));
        Poll::Ready(long.or_else(|| self.parts.pop_front()).map(|chunk| Ok(Frame::data(chunk))))
    }

    fn is_end_stream(&self) -> bool {
        self.parts.is_empty()
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.parts.iter().map(|part| part.len() as u64).sum())
    }
}

impl Drop for Body {
    fn drop(&mut self) {
        self.done.take().into_iter().for_each(|done| done());
    }
}
