//! What each path answers.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use prometheus_client::encoding::prometheus_text::CONTENT_TYPE;
use serde_json::json;

use super::access::Access;
use super::health::problems;
use super::ledger::Ledger;
use super::metrics::Snapshot;
use super::request::Request;
use super::response::Response;
use crate::query::{Outcome, Reason};
use crate::serve::{Hub, questions};
use crate::threads::lock;

const PATHS: &str = "/metrics, /health, /status, /query, /explain, /reports/latest, /reports/N and /reports?since=N";

pub struct Site {
    pub access: Access,
    pub hub: Arc<Hub>,
    /// Locked only to add to it and to copy it.
    pub ledger: Mutex<Ledger>,
    /// The flows of each meter in the metrics.
    pub top: usize,
    pub epoch: Duration,
}

impl Site {
    pub fn answer(&self, request: &Request) -> Response {
        if !matches!(request.method.as_str(), "GET" | "HEAD") {
            return Response::error(405, "this server is read-only; use GET");
        }
        self.route(request).unwrap_or_else(|refusal| refusal)
    }

    fn route(&self, request: &Request) -> Result<Response, Response> {
        let value =
            |status, value: serde_json::Value| Response::json(status, [value.to_string().into()]);
        let segments: Vec<&str> = request.path.split('/').filter(|part| !part.is_empty()).collect();
        Ok(match segments[..] {
            ["metrics"] => {
                let body = vec![self.snapshot().into_text().into()];
                Response { status: 200, content_type: CONTENT_TYPE, body }
            }
            ["health" | "healthz"] => {
                let problems = self.snapshot().problems;
                let ok = problems.is_empty();
                value(if ok { 200 } else { 503 }, json!({"ok": ok, "problems": problems}))
            }
            ["query"] => reply(questions::query(&self.hub.desk, &request.asked())),
            ["explain"] => reply(questions::explain(&self.hub.desk, &request.asked())),
            ["status"] => value(200, json!(self.hub.status())),
            ["reports"] => {
                let first = request.parameter("since").map_or(Ok(0), epoch)?;
                Response::json(200, self.hub.reply_to_since(first))
            }
            ["reports", which] => {
                let wanted = (which != "latest").then(|| epoch(which)).transpose()?;
                let report = self.hub.report(wanted).map_err(|cause| Response::error(404, &cause));
                Response::json(200, [report?])
            }
            _ => Response::error(404, &format!("there is no such path; there are {PATHS}")),
        })
    }

    fn snapshot(&self) -> Snapshot {
        let ledger = lock(&self.ledger).clone();
        let status = self.hub.status();
        let problems = problems(&status, ledger.recorded.elapsed(), self.epoch);
        Snapshot { ledger, status, problems, top: self.top }
    }
}

fn reply(outcome: Outcome<String>) -> Response {
    let (status, json) = match outcome {
        Ok(json) => (200, json),
        Err(refusal) => {
            let status = match refusal.reason {
                Reason::Wrong => 400,
                Reason::Absent => 404,
                Reason::TooLarge => 422,
                Reason::Busy => 503,
            };
            (status, questions::refusal(&refusal))
        }
    };
    Response::json(status, [json.into()])
}

fn epoch(text: &str) -> Result<u64, Response> {
    text.parse().map_err(|_| Response::error(400, "give the epoch as a whole number, such as 12"))
}
