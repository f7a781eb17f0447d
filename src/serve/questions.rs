//! The replies to questions, which are the same on the socket and over HTTP.

use serde::Serialize;

use crate::explain::{self, Inquiry};
use crate::query::{self, Asked, Desk, Outcome, Question, Refusal};

#[derive(Serialize)]
struct Reply<T> {
    ok: bool,
    #[serde(flatten)]
    rest: T,
}

fn json(ok: bool, rest: impl Serialize) -> String {
    serde_json::to_string(&Reply { ok, rest }).expect("a reply has only string keys")
}

#[derive(Serialize)]
struct Answers<T> {
    answers: T,
}

/// The reply to `query`.
pub fn query(desk: &Desk, asked: &Asked) -> Outcome<String> {
    let question = Question::parse(asked)?;
    desk.ask(|context| Ok(json(true, Answers { answers: query::answer(&question, context)? })))
}

/// The answers to `query` for a spreadsheet.
pub fn csv(desk: &Desk, asked: &Asked) -> Outcome<Vec<u8>> {
    let (question, mut csv) = (Question::parse(asked)?, Vec::new());
    let answers = desk.ask(|context| query::answer(&question, context))?;
    query::csv::write(&mut csv, &answers, (question.top > 0).then_some(&question.key), true)
        .expect("a vector takes any bytes");
    Ok(csv)
}

/// The reply to `explain`, whose one answer is an explanation.
pub fn explain(desk: &Desk, asked: &Asked) -> Outcome<String> {
    let inquiry = Inquiry::parse(asked)?;
    desk.ask(|context| Ok(json(true, Answers { answers: [explain::explain(&inquiry, context)?] })))
}

/// The reply that refuses a question.
pub fn refusal(refusal: &Refusal) -> String {
    json(false, refusal)
}
