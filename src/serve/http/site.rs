//! What each path answers.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use prometheus_client::encoding::prometheus_text::CONTENT_TYPE;
use serde_json::json;

use super::access::Access;
use super::counters::Counters;
use super::health::problems;
use super::metrics::Scrape;
use super::overview::{overview, words};
use super::request::RequestHead;
use super::response::Response;
use crate::incident::{IncidentList, html};
use crate::query::{Outcome, Parameters, Reason};
use crate::serve::{Hub, console, questions};
use crate::threads::lock;

const PATHS: &str = "/, /metrics, /health, /status, /query, /explain, /incidents, /incidents/ID, /reports/latest, /reports/N and /reports?since=N";

pub struct Site {
    pub access: Access,
    pub hub: Arc<Hub>,
    /// `None` where the sample is of files.
    pub probe: Option<LiveProbe>,
}

/// The state behind the paths that only a running probe has.
pub struct LiveProbe {
    /// Locked only to add to it and to copy it.
    pub counters: Mutex<Counters>,
    /// The flows of each meter in the metrics.
    pub top: usize,
    pub epoch: Duration,
}

impl Site {
    /// Fails with the reply to a request that needs no permit: a refusal, or a file of the console,
    /// which holds nothing that was measured.
    pub fn admit(&self, request: &RequestHead) -> Result<(), Response> {
        let (checked, segments) = (self.access.check(request), request.segments());
        let is_browser = request.header("accept").is_some_and(|it| it.contains("text/html"));
        let file = match (&segments[..], checked.as_ref().map_err(|it| it.status)) {
            ([], Ok(())) => console::file("index.html"),
            ([], Err(401)) if is_browser => console::file("sign-in.html"),
            (["console", name], Ok(()) | Err(401)) => console::file(name),
            _ => None,
        };
        match file.filter(|_| request.is_reading()) {
            Some((content_type, text)) => Err(Response::new(200, content_type, text)),
            None => checked.map_err(|refusal| {
                if segments == ["sign-in"] { quiet(request, refusal) } else { refusal }
            }),
        }
    }

    pub fn answer(&self, request: &RequestHead) -> Response {
        if !request.is_reading() {
            return Response::error(405, "this server is read-only; use GET");
        }
        let queries = &self.hub.queries;
        match request.segments()[..] {
            ["query"] => quiet(request, reply(questions::query(queries, &request.parameters()))),
            ["explain"] => {
                quiet(request, reply(questions::explain(queries, &request.parameters())))
            }
            ["incidents"] => {
                quiet(request, reply(questions::incidents(&self.hub, &request.parameters())))
            }
            ["incidents", name] => self.incident(name),
            ["query.csv"] => match questions::csv(queries, &request.parameters()) {
                Ok(csv) => Response::new(200, "text/csv; charset=utf-8", csv)
                    .with("content-disposition", "attachment; filename=flowsieve.csv".into()),
                Err(refusal) => reply(Err(refusal)),
            },
            ["overview"] => value(
                200,
                overview(
                    &self.hub,
                    self.probe.as_ref().map(|it| self.scrape(it)),
                    self.access.has_token(),
                ),
            ),
            ["words"] => value(200, words(queries)),
            [way @ ("sign-in" | "sign-out")] => self.access.session(request, way == "sign-in"),
            _ => match &self.probe {
                Some(probe) => self.of_probe(request, probe).unwrap_or_else(|refusal| refusal),
                None => Response::error(
                    404,
                    "there is no such path; there are /, /query, /query.csv, /explain and /incidents",
                ),
            },
        }
    }

    /// The report with this `name`: an id, with `.html` after it for the document.
    fn incident(&self, name: &str) -> Response {
        let document = name.strip_suffix(".html");
        let asked = Parameters::default().with("id", document.or(Some(name)));
        match document.map(|_| questions::select_incidents(&self.hub, &asked)) {
            None => reply(questions::incidents(&self.hub, &asked)),
            Some(Ok(found)) => {
                Response::html(found.iter().take(1).map(html::report).collect(), html::POLICY)
            }
            Some(Err(refusal)) => reply(Err(refusal)),
        }
    }

    fn of_probe(&self, request: &RequestHead, probe: &LiveProbe) -> Result<Response, Response> {
        Ok(match request.segments()[..] {
            ["metrics"] => Response::new(200, CONTENT_TYPE, self.scrape(probe).into_text()),
            ["health" | "healthz"] => {
                let problems = self.scrape(probe).problems;
                let ok = problems.is_empty();
                value(if ok { 200 } else { 503 }, json!({"ok": ok, "problems": problems}))
            }
            ["status"] => value(200, json!(self.hub.status())),
            ["reports"] => {
                let first = request.parameters().0.get("since").map_or(Ok(0), |it| epoch(it))?;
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

    fn scrape(&self, probe: &LiveProbe) -> Scrape {
        let counters = lock(&probe.counters).clone();
        let status = self.hub.status();
        let problems = problems(&status, counters.recorded.elapsed(), probe.epoch);
        Scrape {
            counters,
            status,
            problems,
            top: probe.top,
            incidents: self.hub.incidents().map(IncidentList::counts),
        }
    }
}

fn value(status: u16, value: serde_json::Value) -> Response {
    Response::json(status, [value.to_string().into()])
}

/// A browser logs each status of failure as a fault of the page. So the console, which shows a
/// refusal as a matter of course, asks for that in the body alone.
fn quiet(request: &RequestHead, mut response: Response) -> Response {
    if request.header("prefer") == Some("errors-in-body") {
        response.status = 200;
    }
    response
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
                Reason::Failed => 500,
            };
            (status, questions::refusal(&refusal))
        }
    };
    Response::json(status, [json.into()])
}

fn epoch(text: &str) -> Result<u64, Response> {
    text.parse().map_err(|_| Response::error(400, "give the epoch as a whole number, such as 12"))
}
