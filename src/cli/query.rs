//! `flowsieve query`: a question to the sample of a probe, of captures or of a stored folder.

use std::io::Write;

use super::asking::{AskArgs, FilterArgs};
use super::signals::stop_flag;
use crate::archive::{Archive, LoadRequest, Loaded};
use crate::error::{Error, Result};
use crate::query::{self, Answer, Context, Question, csv, table};
use crate::report::warning::Code;
use crate::serve::socket::Request;
use crate::text::human::printable;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// The fields that make a row, joined by +, such as dst/24, src-as, dst/auto or proto+dport
    #[arg(long, value_name = "KEY", default_value = "dst")]
    by: String,
    /// What the rows are ranked by: bytes or packets
    #[arg(long, value_name = "UNIT", default_value = "bytes")]
    unit: String,
    /// The number of rows; 0 gives only the total
    #[arg(long, value_name = "N", default_value = "20")]
    top: String,
    /// Answer for each step of this length, such as 10s
    #[arg(long, value_name = "TIME")]
    step: Option<String>,
    /// Give each step the rows of the whole span, as a chart needs them
    #[arg(long, requires = "step")]
    series: bool,
    /// Print each answer as one line of JSON
    #[arg(long)]
    json: bool,
    /// Print the rows for a spreadsheet
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    filter: FilterArgs,
    #[command(flatten)]
    ask: AskArgs,
}

pub fn execute(args: &Args) -> Result<()> {
    let parameters =
        args.ask.parameters().with("by", Some(&args.by)).with("unit", Some(&args.unit));
    let parameters = parameters
        .with("filter", Some(args.filter.text()))
        .with("top", Some(&args.top))
        .with("step", args.step.as_ref())
        .with("series", args.series.then_some("on"))
        .with("narrow", (!args.json && !args.csv).then_some("on"));
    let question = Question::parse(&parameters)?;
    let mut printer = Printer { args, question: &question, is_first: true, shown: Vec::new() };
    if args.ask.archive.from.is_empty() {
        let (mut client, parameters) = args.ask.connect(parameters, &question.when)?;
        let reply = client.ask(Request::Query(parameters))?;
        return printer
            .print(&reply.read_answers()?, reply.answers.iter().map(|it| it.get().to_owned()));
    }
    let archive = Archive::open(&args.ask.archive, &question.when, stop_flag()?)?;
    question.key.check(&archive.names).map_err(|cause| Error::Usage(format!("by {cause}")))?;
    archive.check(&question.filter)?;
    let step = question.step.filter(|_| !question.is_series);
    let wanted = LoadRequest {
        when: question.when.clone(),
        is_one_sum: question.step.is_none(),
        step,
        ..LoadRequest::default()
    };
    archive.load(wanted, &mut |Loaded { snapshot, when, .. }| {
        let question = Question { when, ..question.clone() };
        let answers = query::answer(&question, &Context::new(&snapshot, &archive.names))?;
        printer.print(
            &answers,
            answers.iter().map(|it| serde_json::to_string(it).expect("it has only string keys")),
        )
    })
}

struct Printer<'a> {
    args: &'a Args,
    question: &'a Question,
    is_first: bool,
    /// The warnings that a table of steps has given, and gives only once.
    shown: Vec<Code>,
}

impl Printer<'_> {
    fn print(&mut self, answers: &[Answer], mut json: impl Iterator<Item = String>) -> Result<()> {
        let Question { key, step, top, .. } = self.question;
        let is_first = std::mem::take(&mut self.is_first);
        if self.args.json || self.args.csv {
            // A program may not look at the warnings, but its user should see them.
            answers
                .iter()
                .flat_map(|it| it.warnings.texts())
                .for_each(|it| tracing::warn!("{}", printable(&it)));
        }
        super::print(|out| match (self.args.json, self.args.csv) {
            (true, _) => json.try_for_each(|line| writeln!(out, "{line}")),
            (_, true) => csv::write(out, answers, (*top > 0).then_some(key), is_first),
            _ => answers.iter().enumerate().try_for_each(|(place, answer)| {
                let answer = table::without_repeats(answer, &mut self.shown);
                table::write(out, &answer, step.is_some(), is_first && place == 0)
            }),
        })
    }
}
