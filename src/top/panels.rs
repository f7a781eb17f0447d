//! The parts around the flows: traffic, load, and whatever needs attention.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style, Stylize};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, BorderType, Paragraph, RenderDirection, Sparkline};

use super::model::{Model, ProbeState, per_second};
use crate::explain::{Verdict, text};
use crate::incident;
use crate::report::status::CoreStatus;
use crate::report::{AlertState, Loss, Report, Unit, rate};
use crate::text::human::{paragraph_of, printable, si};
use crate::text::time;

/// The columns from one time under the chart to the next.
const TICK_DISTANCE: usize = 15;
const LEVELS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];

fn frame_with(title: String) -> Block<'static> {
    let block = Block::bordered().border_type(BorderType::Rounded).border_style(Color::DarkGray);
    block.title(format!(" {title} ").fg(Color::Reset))
}

/// The traffic of the epoch, and the number of flows, by the shown key if any meter counts those.
pub fn summary(model: &Model, report: &Report) -> Line<'static> {
    let seconds = report.measured_seconds();
    if seconds == 0.0 && report.unmeasured_seconds > 0.0 {
        return "not measured".bold().into();
    }
    let speed = |unit| rate(per_second(report.totals.amount(unit), seconds), unit).bold();
    let mut spans = vec![speed(Unit::Bytes), "  ".into(), speed(Unit::Packets), "  ".into()];
    let shown_key = model.meter().map(|meter| &meter.key);
    let counts = model.meter().into_iter().chain(&report.meters);
    let counts = counts.filter_map(|meter| Some((&meter.key, meter.active_flows?)));
    if let Some((key, flows)) = counts.min_by_key(|&(key, _)| Some(key) != shown_key) {
        let [estimate, lower, upper] = [flows.estimate, flows.lower, flows.upper].map(count);
        spans.push(format!("{estimate} flows").bold());
        spans.extend((flows.lower < flows.upper).then(|| format!(" ({lower}–{upper})").into()));
        spans.extend((Some(key) != shown_key).then(|| format!(" by {}", printable(key)).into()));
    }
    spans.into()
}

pub fn loss(loss: Loss) -> Line<'static> {
    match [loss.frames(), loss.samples] {
        [0, 0] => " no loss".green().into(),
        lost => {
            let [frames, samples] = lost.map(count);
            format!(" lost {frames} frames, {samples} samples").red().into()
        }
    }
}

fn count(number: u64) -> String {
    si(number as f64, "").replace(' ', "")
}

/// A column for each epoch, the latest on the right, and some of their times underneath.
pub fn draw_traffic(frame: &mut Frame, area: Rect, probe: &ProbeState, unit: Unit) {
    let epochs = probe.traffic.iter().rev().take(area.width.saturating_sub(2).into());
    let rates: Vec<u64> = epochs
        .map(|&(totals, seconds, _)| per_second(totals.amount(unit), seconds) as u64)
        .collect();
    let peak = rates.iter().copied().max().unwrap_or(0);
    let title = format!("traffic by epoch, peak {}", rate(peak as f64, unit));
    let chart = Sparkline::default().data(rates).direction(RenderDirection::RightToLeft);
    frame.render_widget(chart.cyan().block(frame_with(title)), area);
    // Each label ends in a tick under its epoch.
    for (back, &(_, seconds, end)) in probe.traffic.iter().rev().enumerate().step_by(TICK_DISTANCE)
    {
        let label = time::local(end.unix_nanos(), if seconds < 0.05 { " %T%.1f┴" } else { " %T┴" });
        let width = label.chars().count() as u16;
        let left =
            area.right().checked_sub(1 + back as u16 + width).filter(|&left| left > area.left());
        let Some(left) = left.filter(|_| area.height > 0) else { break };
        frame.render_widget(label.fg(Color::Reset), Rect::new(left, area.bottom() - 1, width, 1));
    }
}

/// A line for each core if there is room, and else a line for each role with a sign for each core.
pub fn draw_load(frame: &mut Frame, area: Rect, cores: &[CoreStatus]) {
    let room = usize::from(area.width).saturating_sub(2 + 10 + 5);
    let lines: Vec<Line> = if cores.len() + 2 <= area.height.into() {
        let line = |core: &CoreStatus| {
            let bar = "━".repeat((core.load.clamp(0.0, 1.0) * room as f64).ceil() as usize);
            load_line(&core_name(core), core, vec![bar.fg(load_colour(core))])
        };
        cores.iter().map(line).collect()
    } else {
        let line = |cores: &[CoreStatus]| {
            // If even the signs do not fit, each stands for the busiest of several cores.
            let groups = cores.chunks(cores.len().div_ceil(room.max(1))).map(busiest);
            let sign = |core: &CoreStatus| {
                LEVELS[((core.load * 8.0) as usize).min(7)].fg(load_colour(core))
            };
            let name = format!("{} ×{}", printable(&cores[0].role), cores.len());
            load_line(&name, busiest(cores), groups.map(sign).collect())
        };
        cores.chunk_by(|a, b| a.role == b.role).map(line).collect()
    };
    frame.render_widget(Paragraph::new(lines).block(frame_with("load".into())), area);
}

fn core_name(core: &CoreStatus) -> String {
    format!("{} {}", printable(&core.role), core.index)
}

fn busiest(cores: &[CoreStatus]) -> &CoreStatus {
    let worst =
        cores.iter().max_by(|a, b| a.stalled.cmp(&b.stalled).then(a.load.total_cmp(&b.load)));
    worst.expect("a chunk is never empty")
}

fn load_line(name: &str, core: &CoreStatus, bar: Vec<Span<'static>>) -> Line<'static> {
    match core.stalled {
        true => vec![format!("{name:10}").into(), "stalled".red().bold()].into(),
        false => {
            [vec![format!("{name:10}{:3.0}% ", 100.0 * core.load).into()], bar].concat().into()
        }
    }
}

fn load_colour(core: &CoreStatus) -> Color {
    match core.load {
        ..0.7 => Color::Green,
        ..0.9 => Color::Yellow,
        _ => Color::Red,
    }
}

/// What needs attention, the most urgent first.
pub fn notices(model: &Model) -> Vec<Line<'static>> {
    let ProbeState { report, status, incidents, .. } = model.probe();
    let line = |text: String, colour| Line::from(printable(&text)).fg(colour);
    let trouble = model.trouble.iter().map(|trouble| line(trouble.clone(), Color::Red));
    let links = status.ports.iter().filter(|port| !port.link_up);
    let links = links.map(|port| line(format!("link down: {}", port.name), Color::Red));
    let open = incidents.iter().flatten().flatten().filter(|it| it.ongoing).map(|it| {
        let colour = if it.verdict == Verdict::Attack { Color::Red } else { Color::Yellow };
        let pause = if it.active { "" } else { ", in a pause" };
        line(format!("{}{pause}: {}", incident::text::verdict(it).to_lowercase(), it.title), colour)
    });
    let alerts = report.iter().flat_map(|report| &report.alerts).map(|alert| {
        line(
            alert.to_string(),
            if alert.state == AlertState::Cleared { Color::Green } else { Color::Red },
        )
    });
    let warnings = report.iter().flat_map(|report| report.warnings.clone());
    let answers = model
        .replies()
        .filter(|_| model.shows_sample())
        .and_then(|it| it.answers.as_ref().ok()?.first());
    let warnings = warnings.chain(answers.into_iter().flat_map(|answer| answer.warnings.texts()));
    let warnings = warnings.map(|warning| line(format!("warning: {warning}"), Color::Yellow));
    trouble.chain(links).chain(open).chain(alerts).chain(warnings).collect()
}

/// The notices, and a line for each port, core, meter and export.
pub fn details(model: &Model) -> Vec<Line<'static>> {
    let (status, percent) = (&model.probe().status, |share: f64| format!("{:.0}%", 100.0 * share));
    let ports = status.ports.iter().map(|port| {
        let link = if port.link_up { "up" } else { "down" };
        format!("port {}: link {link}, queues: {}, driver: {}", port.name, port.queues, port.driver)
    });
    let cores = status.cores.iter().map(|core| {
        let load = if core.stalled { "stalled".to_owned() } else { percent(core.load) };
        format!("{} on CPU {}: {load}", core_name(core), core.cpu)
    });
    let meters = status.meters.iter().map(|meter| {
        let (ring, table) = (percent(meter.ring_fill), percent(meter.table_fill));
        format!("meter {}: ring {ring} full, table {table} full", meter.name)
    });
    let exports = status.exports.iter().map(|export| {
        let (name, delivered, queued) = (&export.name, export.delivered, export.queued);
        format!(
            "export {name}: {delivered} delivered, {queued} waiting, {} dropped",
            export.dropped
        )
    });
    let facts = ports.chain(cores).chain(meters).chain(exports);
    notices(model).into_iter().chain(facts.map(|text| printable(&text).into())).collect()
}

/// The latest surge, in lines of `width`.
pub fn explanation(model: &Model, width: u16) -> Vec<Line<'static>> {
    let explanation = match &model.probe().explanation {
        Some(Ok(explanation)) => explanation,
        Some(Err(cause)) => return vec![printable(cause).into()],
        None => return vec!["looking for a surge".into()],
    };
    let has_rule = explanation.patterns.iter().any(|it| it.has_rule);
    page(
        model,
        text::lines(explanation),
        width,
        has_rule.then_some("For a rule: flowsieve explain --rule nft"),
    )
}

/// The newest incidents, in lines of `width`.
pub fn incidents(model: &Model, width: u16) -> Vec<Line<'static>> {
    let incidents = match &model.probe().incidents {
        Some(Ok(incidents)) if incidents.is_empty() => return vec!["no incidents".into()],
        Some(Ok(incidents)) => incidents,
        Some(Err(cause)) => return vec![printable(cause).into()],
        None => return vec!["waiting for the probe".into()],
    };
    let lines = incidents.iter().flat_map(incident::text::entry).collect();
    page(model, lines, width, Some("For a report: flowsieve incidents ID"))
}

/// Any trouble with the probe, then the `lines` within `width`, and then a `hint`.
fn page(
    model: &Model,
    lines: Vec<text::Line>,
    width: u16,
    hint: Option<&'static str>,
) -> Vec<Line<'static>> {
    let wrapped = |text::Line { text, indent, kind }| {
        let style = if kind == text::LineKind::Title { Style::new().bold() } else { Style::new() };
        let text = paragraph_of(&text, indent, width.into());
        Vec::from_iter(text.split('\n').map(|line| Line::styled(line.to_owned(), style)))
    };
    let trouble = model.trouble.iter().map(|it| printable(it).red().into());
    trouble.chain(lines.into_iter().flat_map(wrapped)).chain(hint.map(Line::from)).collect()
}
