//! The report of an incident as one file, to mail or to print. It has no script, loads nothing, and
//! every text in it is escaped by the templates.

use std::ops::Range;

use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::chart::Chart;
use super::report::IncidentPattern;
use super::{Incident, text};
use crate::explain::rules::Format;
use crate::explain::text::{self as explained, CAUTION, percent};
use crate::report::{Unit, rate};
use crate::sample::SECOND;
use crate::text::human::printable;
use crate::text::time;

/// What a browser may do with the report.
pub const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'";
const STYLE: &str = include_str!("report.css");
/// In seconds: the distances between the times under a chart, of which there are at most so many.
const ROUND_TIMES: [i64; 16] =
    [1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21_600, 86_400];
const MOST_TIMES: i64 = 5;
const FORMATS: [(Format, &str); 3] =
    [(Format::Nft, "nftables"), (Format::Flowspec, "FlowSpec"), (Format::Pcap, "tcpdump")];

/// The whole document.
pub fn report(incident: &Incident) -> String {
    let title = printable(&incident.title);
    let document = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content=(POLICY);
                title { (title) }
                link rel="icon" href="data:,";
                style { (PreEscaped(STYLE)) }
            }
            body { main class=(incident.verdict.word()) {
                header {
                    p.verdict { (text::verdict(incident)) }
                    h1 { (title) }
                    p { (text::heading(incident)) "." }
                }
                (summary(incident))
                @for warning in incident.warnings.texts() { p.notice { strong { "Warning: " } (printable(&warning)) } }
                @if let Some(change) = incident.changes.last() { p.notice { (printable(&text::change(change))) } }
                @if let Some(chart) = incident.chart.as_ref().filter(|it| !it.bytes.is_empty()) { (charts(incident, chart)) }
                h2 { @if incident.patterns.len() == 1 { "The vector" } @else { "The vectors" } }
                @for (number, pattern) in (1..).zip(&incident.patterns) { (vector(incident, number, pattern)) }
                (sources(incident))
                (events(incident))
                (rules(incident))
                footer {
                    "Incident " (incident.id)
                    @if !incident.probe.is_empty() { ", measured by the flowsieve probe " (printable(&incident.probe)) }
                    " up to " (time::moment(incident.seen_until.unix_nanos())) ". "
                    "Figures come from a random sample of packet headers, and ± is a 95% confidence interval. "
                    "Bytes are those of IP packets."
                }
            } }
        }
    };
    document.into_string() + "\n"
}

/// `60.1 kpps ±0.3%`, with the margin in small print.
fn figure(figure: &str) -> Markup {
    let (value, margin) = figure.rsplit_once(' ').unwrap_or((figure, ""));
    html! { (value) " " small { (margin) } }
}

fn summary(incident: &Incident) -> Markup {
    let [first, second] = [incident.unit(), incident.unit().other()];
    let [peak, volume] =
        [(text::rate_of as fn(_, _, _) -> _, &incident.peak), (text::amount_of, &incident.total)]
            .map(|(write, amounts)| {
                [first, second].map(|unit| figure(&write(incident, amounts, unit)))
            });
    let waves = incident.waves.len();
    html! { dl.summary {
        div { dt { "Peak" } dd { (peak[0]) } dd.minor { (peak[1]) } }
        div { dt { "Volume" } dd { (volume[0]) } dd.minor { (volume[1]) } }
        div { dt { "Length" } dd { (text::length(incident)) } dd.minor { (waves) @if waves == 1 { " wave" } @else { " waves" } } }
    } }
}

/// Where `moment` lies in `time`, in percent.
fn place(time: &Range<i64>, moment: i64) -> f64 {
    let part = moment.saturating_sub(time.start) as f64
        / time.end.saturating_sub(time.start).max(1) as f64;
    (1e4 * part.clamp(0.0, 1.0)).round() / 100.0
}

fn charts(incident: &Incident, chart: &Chart) -> Markup {
    let time = chart.time();
    let length = time.end.saturating_sub(time.start);
    let gap = ROUND_TIMES.map(|it| it * SECOND).into_iter().find(|it| length / it < MOST_TIMES);
    let gap = gap.unwrap_or(length / MOST_TIMES + 1);
    let first = time.start - time.start.rem_euclid(gap);
    let times = (0..=MOST_TIMES).map(|it| first.saturating_add(it * gap));
    let times = times.filter(|&it| (6.0..94.0).contains(&place(&time, it)));
    let pattern = if length > 86_400 * SECOND { "%m-%d %H:%M" } else { "%T" };
    html! { figure {
        (plot(chart, incident.unit(), "plot"))
        (plot(chart, incident.unit().other(), "plot low"))
        @if incident.patterns.len() > 1 {
            @for (number, vector) in (1..).zip(&incident.patterns) {
                div.lane {
                    span { "vector " (number) }
                    @for wave in &vector.pattern.waves {
                        @let [from, to] = [wave.since, wave.until].map(|it| place(&time, it.unix_nanos()));
                        i style=(format!("left:{from}%;width:{:.2}%", to - from)) {}
                    }
                }
            }
        }
        div.times { @for it in times { span style=(format!("left:{}%", place(&time, it))) { (time::local(it, pattern)) } } }
        figcaption {
            span { i.own {} (text::verdict(incident)) } span { i.other {} "Other traffic to the victim" }
            span { "Estimated means in steps of " (time::length(chart.step_seconds.saturating_mul(SECOND))) }
        }
    } }
}

/// The patterns' rate on top of the victim's other traffic.
fn plot(chart: &Chart, unit: Unit, class: &str) -> Markup {
    let [own, other] = chart
        .rates(unit)
        .map(|rates| Vec::from_iter(rates.iter().map(|it| it.unwrap_or(0) as f64)));
    let all = Vec::from_iter(own.iter().zip(&other).map(|(own, other)| own + other));
    // The top and its half are round numbers of bits or packets.
    let most = (all.iter().copied().fold(1.0, f64::max) * unit.pick(8.0, 1.0)).max(2.0);
    let power = 10_f64.powf(most.log10().floor());
    let top = [1.0, 1.2, 1.6, 2.0, 3.0, 4.0, 5.0, 6.0, 8.0]
        .into_iter()
        .find(|it| it * power >= most)
        .unwrap_or(10.0);
    let top = top * power / unit.pick(8.0, 1.0);
    let area = |rates: &[f64]| {
        let steps =
            (1..).zip(rates).map(|(end, rate)| format!("V{:.1}H{end}", 100.0 - 100.0 * rate / top));
        format!("M0 100{}V100Z", String::from_iter(steps))
    };
    html! { div class=(class) {
        span style="top:0" { (rate(top, unit)) }
        span style="top:50%" { (rate(top / 2.0, unit)) }
        svg viewBox=(format!("0 0 {} 100", all.len())) preserveAspectRatio="none" role="img"
            aria-label=(unit.pick("Bits a second over time", "Packets a second over time")) {
            path.own d=(area(&all)) {}
            path.other d=(area(&other)) {}
        }
    } }
}

fn vector(incident: &Incident, number: usize, vector: &IncidentPattern) -> Markup {
    html! { section.vector {
        h3 { (number) ". " (printable(&explained::title(&vector.pattern))) }
        dl {
            @for (name, value) in text::pattern_facts(incident, vector) {
                div.caution[name == CAUTION] { dt { (name) } dd { (printable(&value)) } }
            }
            div { dt { "Filter" } dd { code { (vector.pattern.filter) } } }
            @if let Some(rule) = vector.rules.get(&Format::Nft) { div { dt { "Rule" } dd { code { (rule.text) } } } }
        }
    } }
}

fn sources(incident: &Incident) -> Markup {
    let has_owners = incident.sources.iter().any(|it| !text::owner(it).is_empty());
    html! { @if !incident.sources.is_empty() { section {
        h2 { "The largest source networks" }
        table {
            tr { th { "Network" } @if has_owners { th { "Owner" } } th.number { "Volume" } th.number { "Share" } }
            @for source in &incident.sources {
                tr {
                    td { (source.network) }
                    @if has_owners { td { (printable(&text::owner(source))) } }
                    td.number { (figure(&text::amount_of(incident, &source.amounts, incident.unit()))) }
                    td.number { (percent(text::share(incident, &source.amounts))) }
                }
            }
        }
        p.faint { (text::about_sources(incident)) }
    } } }
}

/// The waves, the changes and the alerts.
fn events(incident: &Incident) -> Markup {
    let waves = (incident.waves.len() > 1).then(|| format!("Waves: {}.", text::waves(incident)));
    let changes = incident.changes.iter().map(text::change);
    let alerts = incident.alerts.iter().map(|it| format!("Alert {}.", text::alert(it)));
    let events = Vec::from_iter(waves.into_iter().chain(changes).chain(alerts));
    html! { @if !events.is_empty() { section {
        h2 { "What happened" }
        ul { @for event in events { li { (printable(&event)) } } }
    } } }
}

fn rules(incident: &Incident) -> Markup {
    let rules = FORMATS
        .map(|(format, name)| (name, incident.rule(format), text::without_rule(incident, format)));
    html! { @if rules.iter().any(|it| !it.1.is_empty()) { section.rules {
        h2 { "The rules for all vectors together" }
        @for (name, rule, missing) in rules.iter().filter(|it| !it.1.is_empty()) {
            details {
                summary { (name) }
                @if let Some(missing) = missing { p.notice { (missing) } }
                pre { (rule) }
            }
        }
    } } }
}
