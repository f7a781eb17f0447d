//! The replies to questions, which are the same on the socket and over HTTP.

use serde::Serialize;

use super::Hub;
use crate::explain::{self, Inquiry};
use crate::incident::{Incident, Selection};
use crate::query::{self, Outcome, Parameters, QueryService, Question, Reason, Refusal};
use crate::report::warning::{Warning, Warnings};

#[derive(Serialize)]
struct Envelope<T> {
    ok: bool,
    #[serde(flatten)]
    rest: T,
}

fn json(ok: bool, rest: impl Serialize) -> String {
    serde_json::to_string(&Envelope { ok, rest }).expect("a reply has only string keys")
}

#[derive(Serialize)]
struct Answers<T> {
    answers: T,
}

/// The reply to `query`.
pub fn query(queries: &QueryService, parameters: &Parameters) -> Outcome<String> {
    let question = Question::parse(parameters)?;
    queries.ask(|context| Ok(json(true, Answers { answers: query::answer(&question, context)? })))
}

/// The answers to `query` for a spreadsheet.
pub fn csv(queries: &QueryService, parameters: &Parameters) -> Outcome<Vec<u8>> {
    let (question, mut csv) = (Question::parse(parameters)?, Vec::new());
    let answers = queries.ask(|context| query::answer(&question, context))?;
    query::csv::write(&mut csv, &answers, (question.top > 0).then_some(&question.key), true)
        .expect("a vector takes any bytes");
    Ok(csv)
}

/// The reply to `explain`, whose one answer is an explanation.
pub fn explain(queries: &QueryService, parameters: &Parameters) -> Outcome<String> {
    let inquiry = Inquiry::parse(parameters)?;
    queries
        .ask(|context| Ok(json(true, Answers { answers: [explain::explain(&inquiry, context)?] })))
}

/// The list of incidents, or the report of one.
pub fn select_incidents(hub: &Hub, parameters: &Parameters) -> Outcome<Vec<Incident>> {
    let absent =
        "this probe looks for no incidents; start it with a sample, and without --incidents off";
    hub.incidents()
        .ok_or_else(|| Reason::Absent.because(absent))?
        .select(&Selection::parse(parameters)?)
}

/// The reply to `incidents`.
pub fn incidents(hub: &Hub, parameters: &Parameters) -> Outcome<String> {
    #[derive(Serialize)]
    struct Listed {
        answers: Vec<Incident>,
        #[serde(flatten)]
        warnings: Warnings,
    }
    let left_out =
        hub.incidents().map(|it| it.counts().detector.leads_left_out).filter(|&it| it > 0);
    let warnings = left_out.map(Warning::incidents_left_out).into_iter().collect();
    Ok(json(true, Listed { answers: select_incidents(hub, parameters)?, warnings }))
}

/// The reply that refuses a question.
pub fn refusal(refusal: &Refusal) -> String {
    json(false, refusal)
}

/// The reply that refuses any other request.
pub fn error(cause: &str) -> String {
    json(false, serde_json::json!({"error": cause}))
}
