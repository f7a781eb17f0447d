//! `flowsieve incidents`: the list of attacks and unclear surges, and the report of one.

use std::io::{self, Write};

use super::asking::AskArgs;
use super::signals::stop_flag;
use crate::archive::IncidentSearch;
use crate::error::Result;
use crate::explain::rules::Format;
use crate::explain::text::Line;
use crate::incident::{Incident, Selection, csv, html, text};
use crate::serve::socket::Request;
use crate::text::choose;
use crate::text::human::{paragraph, printable};

#[derive(Debug, clap::Args)]
#[command(mut_arg("seed", |seed| seed.help("Makes another sample of captures [default: always the same]")))]
pub struct Args {
    /// The incident to report on, or `latest` [default: list all, newest first]
    #[arg(value_name = "ID", conflicts_with_all = ["last", "since", "until", "csv"])]
    id: Option<String>,
    /// Print one line of JSON for each incident
    #[arg(long, group = "form")]
    json: bool,
    /// Print the list for a spreadsheet
    #[arg(long, group = "form")]
    csv: bool,
    /// Print the report as one page of HTML, to mail or to print
    #[arg(long, group = "form", requires = "id")]
    html: bool,
    /// Print only the rules for all its vectors: nft, flowspec or pcap
    #[arg(long, group = "form", requires = "id", value_name = "FORMAT", value_parser = |text: &str| choose("format", text, &Format::ALL))]
    rule: Option<Format>,
    #[command(flatten)]
    ask: AskArgs,
}

pub fn execute(args: &Args) -> Result<()> {
    let parameters = args.ask.parameters().with("id", args.id.as_ref());
    let selection = Selection::parse(&parameters)?;
    if args.ask.archive.from.is_empty() {
        let (mut client, parameters) = args.ask.connect(parameters, &selection.when)?;
        let reply = client.ask(Request::Incidents(parameters))?;
        let json = reply.answers.iter().map(|it| it.get().to_owned()).collect();
        return print(args, &reply.read_answers()?, json, &reply.warnings);
    }
    let mut search = IncidentSearch::new(&args.ask.archive.from)?;
    let loaded = search.search(&args.ask.archive, true, &stop_flag()?);
    // What was found before a damaged record is listed, and then the command fails.
    if loaded.is_err() && search.list.all().is_empty() {
        return loaded;
    }
    let (list, mut warnings) = search.finish();
    warnings.extend(selection.when.warnings());
    let incidents = list.select(&selection)?;
    let json =
        incidents.iter().map(|it| serde_json::to_string(it).expect("it has only string keys"));
    print(args, &incidents, json.collect(), &warnings.texts()).and(loaded)
}

fn print(
    args: &Args,
    incidents: &[Incident],
    json: Vec<String>,
    warnings: &[String],
) -> Result<()> {
    warnings.iter().for_each(|it| tracing::warn!("{}", printable(it)));
    let words = |lines: Vec<Line>| String::from_iter(lines.iter().map(|it| it.printable() + "\n"));
    super::print(|out| match (incidents, args.rule) {
        _ if args.json => json.iter().try_for_each(|line| writeln!(out, "{line}")),
        _ if args.csv => csv::write(out, incidents),
        ([], _) => writeln!(out, "No incidents."),
        ([incident], _) if args.html => write!(out, "{}", html::report(incident)),
        ([incident], Some(format)) => {
            // Whoever applies a rule should see what it costs.
            let missing = text::without_rule(incident, format).map(|it| paragraph(&it, 0) + "\n");
            write!(io::stderr(), "{}{}", words(text::lines(incident)), missing.unwrap_or_default())
                .ok();
            write!(out, "{}", incident.rule(format))
        }
        ([incident], None) if args.id.is_some() => {
            let has_rule = incident.patterns.iter().any(|it| it.pattern.has_rule);
            let rules = "For the rules, add --rule nft, --rule flowspec or --rule pcap.\n";
            write!(out, "{}{}", words(text::lines(incident)), if has_rule { rules } else { "" })
        }
        _ => {
            incidents.iter().try_for_each(|it| writeln!(out, "{}", words(text::entry(it))))?;
            writeln!(out, "For a report, give its id. Add --html for one to mail.")
        }
    })
}
