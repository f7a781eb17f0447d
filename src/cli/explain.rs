//! `flowsieve explain`: what surged, on a probe, in captures or in a stored folder.

use std::io::{self, Write};

use super::asking::{AskArgs, FilterArgs};
use super::signals::stop_flag;
use crate::archive::{Archive, LoadRequest, Loaded};
use crate::error::{Error, Result};
use crate::explain::{self, Explanation, Inquiry, LEAD, text};
use crate::query::Context;
use crate::serve::socket::Request;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// Print only the rules, for tcpdump, nftables or ExaBGP. Nothing is installed or announced
    #[arg(long, value_name = "FORMAT", value_parser = ["pcap", "nft", "flowspec"], ignore_case = true)]
    rule: Option<String>,
    /// Fields that no rule may use, such as those that your router lacks: length,fragment,flags
    #[arg(long, value_name = "FIELDS")]
    without: Option<String>,
    /// Also give a rule for a pattern that would hit much good traffic, or is not clearly an attack
    #[arg(long)]
    all: bool,
    /// Print one line of JSON, which holds the rules if --rule is given too
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    filter: FilterArgs,
    #[command(flatten)]
    ask: AskArgs,
}

pub fn execute(args: &Args) -> Result<()> {
    let parameters = args
        .ask
        .parameters()
        .with("filter", Some(args.filter.text()))
        .with("rule", args.rule.as_ref())
        .with("without", args.without.as_ref())
        .with("all", args.all.then_some("on"));
    let inquiry = Inquiry::parse(&parameters)?;
    if args.ask.archive.from.is_empty() {
        let (mut client, parameters) = args.ask.connect(parameters, &inquiry.when)?;
        let reply = client.ask(Request::Explain(parameters))?;
        let mut answers = reply.read_answers()?.into_iter().zip(&reply.answers);
        return answers.try_for_each(|(explanation, json)| print(args, &explanation, json.get()));
    }
    let archive = Archive::open(&args.ask.archive, &inquiry.when, stop_flag()?)?;
    archive.check(&inquiry.filter)?;
    archive.load(
        LoadRequest { when: inquiry.when.clone(), lead: LEAD, ..LoadRequest::default() },
        &mut |Loaded { snapshot, when, .. }| {
            let explanation = explain::explain(
                &Inquiry { when, ..inquiry.clone() },
                &Context::new(&snapshot, &archive.names),
            )?;
            print(
                args,
                &explanation,
                &serde_json::to_string(&explanation).expect("it has only string keys"),
            )
        },
    )
}

fn print(args: &Args, explanation: &Explanation, json: &str) -> Result<()> {
    let words: String = text::lines(explanation).iter().map(|it| it.printable() + "\n").collect();
    let printed = match &explanation.rule {
        _ if args.json => format!("{json}\n"),
        Some(rule) => {
            // Whoever applies a rule should see what it costs.
            write!(io::stderr(), "{words}").ok();
            rule.clone()
        }
        None if explanation.patterns.iter().any(|it| it.has_rule) => {
            words + "For a rule, add --rule nft, --rule flowspec or --rule pcap.\n"
        }
        None => words,
    };
    if explanation.rule.as_ref().is_some_and(String::is_empty) {
        writeln!(io::stderr(), "{}", text::why_no_rule(explanation)).ok();
    }
    write!(io::stdout(), "{printed}").map_err(Error::output)
}
