//! An incident in words. The terminal, the report in HTML and the pagers all take them from here.

use super::Incident;
use super::chart::Chart;
use super::report::{Change, IncidentPattern};
use super::sources::{NOTABLE, Source};
use crate::explain::rules::Format;
use crate::explain::text::{self as explained, Line, LineKind, fact, percent};
use crate::explain::{Verdict, Wave};
use crate::query::Amounts;
use crate::report::rows::Figure;
use crate::report::warning::COUNTS_ARE_OFF;
use crate::report::{Alert, Time, Unit, rate};
use crate::sample::SECOND;
use crate::text::human::si;
use crate::text::time;

/// A title names so many kinds of flood, and a report so many waves.
const MOST_KINDS: usize = 3;
const MOST_WAVES: usize = 6;
/// A probe that has not looked at an open incident for so long may have stopped.
const STALE: i64 = 60 * SECOND;
/// The columns of the chart in a terminal.
const COLUMNS: usize = 66;

/// A name and its value.
pub type Fact = (&'static str, String);

/// The kinds of its patterns, each once. Later fragments go without saying.
pub fn kinds(incident: &Incident) -> Vec<&str> {
    let patterns =
        incident.patterns.iter().map(|it| &it.pattern).filter(|it| it.verdict == incident.verdict);
    let mut kinds: Vec<&str> = Vec::new();
    for pattern in patterns {
        let is_rest = !kinds.is_empty() && pattern.evidence.iter().any(|it| it.code == "fragments");
        kinds.extend((!is_rest && !kinds.contains(&&*pattern.kind)).then_some(&*pattern.kind));
    }
    kinds
}

/// `198.51.100.7 (Customer A)`.
fn victim(incident: &Incident) -> String {
    explained::victim(&incident.victim, incident.victim_network.as_deref())
}

/// `NTP reflection and SYN flood to 198.51.100.7 (Customer A)`.
pub(super) fn title(incident: &Incident) -> String {
    let mut kinds = Vec::from_iter(kinds(incident).into_iter().map(str::to_owned));
    if kinds.len() > MOST_KINDS {
        let more = kinds.split_off(MOST_KINDS - 1).len();
        kinds.push(format!("{more} more kinds"));
    }
    let last = kinds.pop().unwrap_or_default();
    let kinds = if kinds.is_empty() { last } else { format!("{} and {last}", kinds.join(", ")) };
    format!("{kinds} to {}", victim(incident))
}

/// `Attack` or `Unclear surge`.
pub fn verdict(incident: &Incident) -> &'static str {
    if incident.verdict == Verdict::Attack { "Attack" } else { "Unclear surge" }
}

/// From its first wave's start to its last one's end.
pub fn length(incident: &Incident) -> String {
    time::length(incident.until.unix_nanos().saturating_sub(incident.since.unix_nanos()))
}

/// `Attack since 2026-01-05 10:00:07 UTC, going on after 4 min`.
pub fn heading(incident: &Incident) -> String {
    let [since, until, seen] =
        [incident.since, incident.until, incident.seen_until].map(Time::unix_nanos);
    let (what, length, span) = (verdict(incident), length(incident), time::span(since, until));
    match (incident.ongoing, incident.active) {
        (false, _) => format!("{what} from {span} ({length}), over"),
        _ if Time::now().unix_nanos().saturating_sub(seen) > STALE => {
            format!("{what} from {span} ({length}), not over when last seen")
        }
        (true, true) => format!("{what} since {}, going on after {length}", time::moment(since)),
        (true, false) => format!("{what} from {span} ({length}), in a pause"),
    }
}

/// An amount as `show` writes it, with its margin.
fn figure(
    incident: &Incident,
    amounts: &Amounts,
    unit: Unit,
    show: impl Fn(f64) -> String,
) -> String {
    let counts_are_off = incident.warnings.iter().any(|it| COUNTS_ARE_OFF.contains(&it.code));
    let figure = Figure::new(Some(amounts.amount(unit)), Some(amounts.bounds(unit)), amounts.exact);
    let figure = Figure { is_exact: figure.is_exact && !counts_are_off, ..figure };
    format!("{} {}", show(amounts.amount(unit) as f64), figure.margin())
}

/// `60.1 kpps ±0.3%`.
pub fn rate_of(incident: &Incident, amounts: &Amounts, unit: Unit) -> String {
    figure(incident, amounts, unit, |it| rate(it, unit))
}

/// `225 MB ±0.4%`.
pub fn amount_of(incident: &Incident, amounts: &Amounts, unit: Unit) -> String {
    figure(incident, amounts, unit, |it| {
        unit.pick(si(it, "B"), si(it, "").replace(' ', "") + " packets")
    })
}

/// Its peak in both units.
pub fn peak(incident: &Incident) -> String {
    [Unit::Packets, Unit::Bytes].map(|unit| rate_of(incident, &incident.peak, unit)).join(", ")
}

/// Some of its `amounts` in both units.
pub fn volume(incident: &Incident, amounts: &Amounts) -> String {
    [Unit::Packets, Unit::Bytes].map(|unit| amount_of(incident, amounts, unit)).join(", ")
}

/// Their span, and how many they are.
fn span(waves: &[Wave]) -> String {
    let Some((first, last)) = waves.first().zip(waves.last()) else { return String::new() };
    let span = time::span(first.since.unix_nanos(), last.until.unix_nanos());
    if waves.len() == 1 { span } else { format!("{span}, in {} waves", waves.len()) }
}

/// The start and the length of each of the first waves.
pub fn waves(incident: &Incident) -> String {
    let wave = |it: &Wave| {
        let [since, until] = [it.since, it.until].map(Time::unix_nanos);
        format!(
            "{} for {}",
            time::local(since, "%H:%M:%S"),
            time::length(until.saturating_sub(since))
        )
    };
    let more = incident.waves.len().checked_sub(MOST_WAVES).filter(|&it| it > 0);
    let shown = incident.waves.iter().take(MOST_WAVES).map(wave);
    Vec::from_iter(shown.chain(more.map(|it| format!("and {it} more")))).join(", ")
}

/// A sentence on a `change`.
pub fn change(Change { time, kind, .. }: &Change) -> String {
    format!(
        "At {} the attack changed, and earlier rules miss much of it: {kind}.",
        time::moment(time.unix_nanos())
    )
}

/// `big: 198.51.100.7 at 130 Mbps, limit 100 Mbps, since …`.
pub fn alert(alert: &Alert) -> String {
    format!("{}: {}, since {}", alert.name, alert.reading(), time::moment(alert.since.unix_nanos()))
}

/// `AS64500, NL`, as far as that is known.
pub fn owner(Source { name, as_number, country, .. }: &Source) -> String {
    let parts = [name.clone(), as_number.map(|it| format!("AS{it}")), country.clone()];
    Vec::from_iter(parts.into_iter().flatten()).join(", ")
}

/// What a reader should know of its sources.
pub fn about_sources(incident: &Incident) -> &'static str {
    match incident.sources.first().is_some_and(|it| share(incident, &it.amounts) < NOTABLE) {
        true => "No network stands out, as is usual where source addresses are forged.",
        false => "Source addresses may be forged, or be those of abused servers.",
    }
}

/// The part of the incident that some `amounts` are.
pub fn share(incident: &Incident, amounts: &Amounts) -> f64 {
    let [part, whole] = [amounts, &incident.total].map(|it| it.amount(incident.unit()) as f64);
    (part / whole.max(1.0)).min(1.0)
}

/// What is known of one pattern, but for its filter and its rules.
pub fn pattern_facts(
    incident: &Incident,
    IncidentPattern { pattern, total, .. }: &IncidentPattern,
) -> Vec<Fact> {
    let is_running =
        incident.ongoing && pattern.waves.last().is_some_and(|it| it.until >= incident.seen_until);
    let rates = [Unit::Packets, Unit::Bytes].map(|unit| rate_of(incident, &pattern.now, unit));
    let mut facts = vec![
        ("Verdict", explained::reasoned_verdict(pattern)),
        ("Time", span(&pattern.waves) + if is_running { ", running" } else { "" }),
        ("Rate", rates.join(", ")),
    ];
    facts.extend((incident.patterns.len() > 1).then(|| ("Volume", volume(incident, total))));
    facts.extend([("Sources", explained::sources(pattern)), ("Harm", explained::harm(pattern))]);
    facts.extend(pattern.cautions.iter().map(|it| (explained::CAUTION, it.text.clone())));
    facts.extend(
        (!pattern.has_rule)
            .then(|| ("Rule", format!("none, since {}", explained::why_withheld(pattern)))),
    );
    facts
}

/// A sentence on the patterns that the rules in this `format` leave out, if there are any.
pub fn without_rule(incident: &Incident, format: Format) -> Option<String> {
    let missing = (1..).zip(&incident.patterns).filter(|it| !it.1.rules.contains_key(&format));
    let cause = |(number, IncidentPattern { pattern, .. }): (usize, &IncidentPattern)| {
        let cause = if pattern.has_rule {
            "this format would drop more good traffic"
        } else {
            explained::why_withheld(pattern)
        };
        format!("No rule for vector {number}, since {cause}.")
    };
    Some(Vec::from_iter(missing.map(cause)).join(" ")).filter(|it| !it.is_empty())
}

fn outer(text: String, indent: usize) -> Line {
    Line { text, indent, kind: LineKind::Title }
}

/// Its lines in a list.
pub fn entry(incident: &Incident) -> Vec<Line> {
    let inner = |text: String| Line { text: format!("  {text}"), indent: 4, kind: LineKind::Fact };
    let waves =
        Some(incident.waves.len()).filter(|&it| it > 1).map(|it| format!(", in {it} waves"));
    let mut lines = vec![
        outer(format!("{}  {}", incident.id, incident.title), 4),
        inner(heading(incident) + &waves.unwrap_or_default()),
        inner(format!("Peak {}", peak(incident))),
    ];
    lines.extend(incident.changes.last().map(|it| inner(change(it))));
    lines
}

/// The patterns' rate as bars, each the highest of its steps.
fn bars(chart: &Chart, unit: Unit) -> String {
    let rates = chart.rates(unit)[0];
    let highest = |rates: &[Option<u64>]| rates.iter().copied().max().flatten();
    let most = highest(rates).unwrap_or(0).max(1);
    let bar = |rate: Option<u64>| match rate {
        None => '?',
        Some(0) => '.',
        Some(rate) => {
            ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'][(7.5 * rate as f64 / most as f64) as usize]
        }
    };
    rates.chunks(rates.len().div_ceil(COLUMNS).max(1)).map(|it| bar(highest(it))).collect()
}

/// The lines of its report.
pub fn lines(incident: &Incident) -> Vec<Line> {
    let blank = || outer(String::new(), 0);
    let mut lines = vec![outer(incident.title.clone(), 0), outer(heading(incident) + ".", 0)];
    lines.extend(incident.warnings.texts().iter().map(|it| outer(format!("warning: {it}"), 2)));
    lines.extend([
        blank(),
        fact("Peak", peak(incident)),
        fact("Volume", volume(incident, &incident.total)),
    ]);
    lines.extend((incident.waves.len() > 1).then(|| fact("Waves", waves(incident))));
    if let Some(chart) = &incident.chart {
        let time = time::span(chart.time().start, chart.time().end);
        lines.extend([fact("Chart", bars(chart, incident.unit())), fact("", time)]);
    }
    lines.extend(incident.changes.iter().map(|it| fact("CHANGED", change(it))));
    lines.extend(incident.alerts.iter().map(|it| fact("Alert", alert(it))));
    for (number, vector) in (1..).zip(&incident.patterns) {
        lines.extend([
            blank(),
            outer(format!("{number}. {}", explained::title(&vector.pattern)), 3),
        ]);
        lines.extend(
            pattern_facts(incident, vector).into_iter().map(|(name, value)| fact(name, value)),
        );
        lines
            .push(Line { kind: LineKind::Filter, ..fact("Filter", vector.pattern.filter.clone()) });
    }
    lines.extend([blank(), outer("The largest source networks:".to_owned(), 0)]);
    for source in &incident.sources {
        let amount = amount_of(incident, &source.amounts, incident.unit());
        let (share, owner) = (percent(share(incident, &source.amounts)), owner(source));
        let text = format!("   {:19} {amount:>22} {share:>5}  {owner}", source.network);
        lines.push(Line { text: text.trim_end().to_owned(), indent: 6, kind: LineKind::Fact });
    }
    lines.push(outer(about_sources(incident).to_owned(), 0));
    lines.extend([
        blank(),
        outer(format!("Incident {}. ± is a 95% confidence interval.", incident.id), 0),
    ]);
    lines
}
