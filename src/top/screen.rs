//! The layout, and the lines that frame it.

use ratatui::Frame;
use ratatui::layout::Constraint::{Fill, Length};
use ratatui::layout::{Layout, Rect};
use ratatui::style::Stylize;
use ratatui::text::{Line, Span};
use ratatui::widgets::Paragraph;

use super::model::{Model, Order, Page, per_second};
use super::{flows, groups, keys, panels};
use crate::report::{MeterReport, Report, rate};
use crate::text::human::{self, printable};
use crate::text::time;

const LOAD_WIDTH: u16 = 28;
const NOTICE_LINES: usize = 3;
const SAMPLE_KEYS: &str =
    "e explain  i incidents  Enter narrow  Esc back  g group  / filter  ? help";
const KEYS: &str = "q quit  Tab next  s sort  r reverse  / filter  p pause  d details  ? help";

pub fn draw(frame: &mut Frame, model: &mut Model) {
    let [top, body, bottom] = Layout::vertical([Length(1), Fill(1), Length(1)]).areas(frame.area());
    draw_title(frame, top, model);
    match model.page {
        Page::Flows => draw_overview(frame, body, model),
        Page::Details => draw_text(frame, body, panels::details(model), model),
        Page::Explanation => draw_text(frame, body, panels::explanation(model, body.width), model),
        Page::Incidents => draw_text(frame, body, panels::incidents(model, body.width), model),
        Page::Help => {
            let lines = keys::HELP.map(|(keys, meaning)| format!("{keys:11}{meaning}").into());
            draw_text(frame, body, lines.into(), model);
        }
    }
    let (typed, keys) =
        if model.shows_sample() { (&model.draft, SAMPLE_KEYS) } else { (&model.filter, KEYS) };
    let footer = match model.is_typing {
        // Its end, where the typing goes on.
        true => {
            let line = Line::from(format!("filter: {}█", printable(typed)));
            if line.width() > bottom.width.into() { line.right_aligned() } else { line }
        }
        false => Line::from(keys).dark_gray(),
    };
    frame.render_widget(footer, bottom);
}

fn draw_title(frame: &mut Frame, area: Rect, model: &Model) {
    let probe = model.probe();
    let state = match (&model.paused, &model.trouble) {
        (Some(_), _) => " PAUSED ".black().on_yellow(),
        (None, Some(_)) => " RECONNECTING ".white().on_red(),
        (None, None) if probe.report.is_none() => " WAITING ".black().on_yellow(),
        (None, None) => " LIVE ".black().on_green(),
    };
    let epoch = probe.report.as_ref().map_or(String::new(), |report| {
        format!(" epoch {}  {} ", report.epoch, time::moment(report.end.unix_nanos()))
    });
    let name = vec!["flowsieve ".cyan().bold(), printable(&probe.status.probe).bold()];
    draw_pair(frame, area, name.into(), vec![epoch.into(), state].into());
}

/// Draws `right` whole, and as much of `left` as has room.
pub fn draw_pair(frame: &mut Frame, area: Rect, left: Line, right: Line) {
    let width = right.width().min(area.width.into()) as u16;
    let [left_area, right_area] = Layout::horizontal([Fill(1), Length(width)]).areas(area);
    frame.render_widget(left, left_area);
    frame.render_widget(right, right_area);
}

fn draw_overview(frame: &mut Frame, area: Rect, model: &mut Model) {
    let Some(report) = model.probe().report.clone() else {
        let mut lines = panels::notices(model);
        lines.extend(model.trouble.is_none().then(|| "waiting for the end of an epoch".into()));
        return draw_text(frame, area, lines, model);
    };
    let mistake = model
        .mistake
        .as_ref()
        .map(|it| it.lines().map(|line| Line::from(line.to_owned()).red()).collect());
    let notices = mistake.unwrap_or_else(|| shorten(panels::notices(model), area.width));
    let chart_height = if area.height < 16 { 0 } else { (area.height / 4).clamp(5, 10) };
    let heights =
        [Length(1), Length(chart_height), Length(1), Fill(1), Length(notices.len() as u16)];
    let [summary, charts, tabs, table, bottom] = Layout::vertical(heights).areas(area);
    let [traffic, load] = Layout::horizontal([Fill(1), Length(LOAD_WIDTH)]).areas(charts);
    draw_pair(frame, summary, panels::summary(model, &report), panels::loss(report.loss));
    panels::draw_traffic(frame, traffic, model.probe(), model.unit());
    panels::draw_load(frame, load, &model.probe().status.cores);
    frame.render_widget(tab_line(model, area.width), tabs);
    if model.shows_sample() {
        groups::draw(frame, table, model)
    } else {
        draw_meter(frame, table, model, &report)
    }
    frame.render_widget(Paragraph::new(notices), bottom);
}

/// The notices in full if they fit their lines, and else the start of the first few.
fn shorten(mut notices: Vec<Line<'static>>, width: u16) -> Vec<Line<'static>> {
    let whole = wrap(&notices, width);
    if whole.len() <= NOTICE_LINES {
        return whole;
    }
    let all = notices.len();
    notices.truncate(NOTICE_LINES - 1);
    notices.push(Line::from(format!("{all} notices: d shows them in full")).yellow());
    notices
}

/// The sample and the meters, from as far left as leaves room for the chosen one.
fn tab_line(model: &Model, width: u16) -> Line<'static> {
    let name = |meter: &MeterReport| Span::from(format!(" {} ", printable(&meter.name)));
    let sample = model.probe().status.sample.as_ref().map(|_| Span::from(" sample "));
    let chosen = if model.shows_sample() { 0 } else { sample.iter().count() + model.meter_index() };
    let mut tabs: Vec<Span> = sample.into_iter().chain(model.meters().iter().map(name)).collect();
    let Some(tab) = tabs.get_mut(chosen) else { return Line::default() };
    *tab = tab.clone().cyan().reversed();
    let fits = |&first: &usize| {
        tabs[first..=chosen].iter().map(Span::width).sum::<usize>() <= width.into()
    };
    let first = (0..chosen).find(fits).unwrap_or(chosen);
    tabs.split_off(first).into()
}

fn draw_meter(frame: &mut Frame, area: Rect, model: &mut Model, report: &Report) {
    let Some(meter) = model.meter() else { return };
    let (unit, confidence) = (model.unit(), format!("{:.0}% intervals", 100.0 * meter.confidence));
    let threshold = meter.threshold.map_or(String::new(), |threshold| {
        format!(" from {}", rate(per_second(threshold, report.measured_seconds()), unit))
    });
    let about = printable(&format!("{}{threshold}, {confidence}", meter.key)).dark_gray();
    let unlisted = meter.unlisted(&report.totals);
    let [caption, rest, rows] =
        Layout::vertical([Length(1), Length(unlisted.is_some().into()), Fill(1)]).areas(area);
    frame.render_widget(unlisted.unwrap_or_default(), rest);
    if meter.flows.is_none() {
        frame.render_widget(about, caption);
        return frame.render_widget("this meter counts flows, and lists none", rows);
    }
    let flows::FlowTable { lines, first, shown, passing } = flows::table(model, report, rows);
    let order = match model.order {
        Order::Rate => "rate",
        Order::OtherUnit => unit.pick("packets", "bits"),
        Order::Interval => "interval",
        Order::Flow => "flow",
    };
    let range = if shown == passing {
        String::new()
    } else {
        format!("{}–{} of ", first + 1, first + shown)
    };
    let choice = format!(
        " {range}{passing} by {order}{}",
        if model.is_reversed { ", reversed" } else { "" }
    );
    let filter =
        (!model.filter.is_empty()).then(|| format!(" /{}", printable(&model.filter)).yellow());
    draw_pair(
        frame,
        caption,
        about.into(),
        filter.into_iter().chain([choice.dark_gray()]).collect(),
    );
    frame.render_widget(Paragraph::new(lines), rows);
    (model.scroll, model.shown) = (first, shown);
}

fn draw_text(frame: &mut Frame, area: Rect, lines: Vec<Line>, model: &mut Model) {
    let mut lines = wrap(&lines, area.width);
    model.shown = area.height.into();
    model.scroll = model.scroll.min(lines.len().saturating_sub(model.shown));
    frame.render_widget(Paragraph::new(lines.split_off(model.scroll)), area);
}

/// Breaks lines of one style each, at blanks where it can. `Paragraph` can wrap too, but does not
/// tell into how many lines.
pub fn wrap(lines: &[Line], width: u16) -> Vec<Line<'static>> {
    let parts = |line: &Line| {
        let (text, styled) =
            (line.to_string(), |part: &str| Line::styled(part.to_owned(), line.style));
        let parts: Vec<_> = human::wrap(&text, width.into()).into_iter().map(styled).collect();
        if parts.is_empty() { vec![Line::default()] } else { parts }
    };
    lines.iter().flat_map(parts).collect()
}
