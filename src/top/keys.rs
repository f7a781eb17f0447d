//! What each key does.

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::model::{Model, Order, Page};
use crate::query::Filter;

pub const HELP: [(&str, &str); 19] = [
    ("Tab m → ←", "the next or the previous tab: the sample, and each meter"),
    ("e", "explain the latest surge"),
    ("i", "list the incidents"),
    ("p Space", "pause, and go on"),
    ("d", "details: all alerts, warnings, cores, ports and exports"),
    ("↑ ↓ j k", "move or scroll; also PgUp, PgDn, Home and End"),
    ("? h", "this page"),
    ("q Ctrl-C", "quit"),
    ("", "On the sample's tab:"),
    ("g G", "group by the next or the previous field"),
    ("Enter", "narrow to the chosen row, and show the next field"),
    ("Esc", "go back"),
    ("t T", "a longer or a shorter span of time"),
    ("u", "rank by bits (b), by packets (p), or by the larger share"),
    ("/", "filter, as in: udp src port 53 and length > 1000"),
    ("", "On a meter's tab:"),
    ("s r", "sort by rate, other unit, interval or flow; reverse the order"),
    ("/", "filter, or search, as in: udp 198.51.100.0/24 !:443"),
    ("Esc", "clear the filter"),
];

pub fn press(model: &mut Model, key: KeyEvent) {
    if key.modifiers.contains(KeyModifiers::CONTROL) {
        model.has_quit |= key.code == KeyCode::Char('c');
    } else if model.is_typing {
        edit_filter(model, key.code);
    } else if model.shows_sample() && model.page == Page::Flows && explore(model, key.code) {
    } else if let Some(scroll) = moved(model.scroll, model.shown, key.code) {
        model.scroll = scroll;
    } else {
        command(model, key.code);
    }
}

fn edit_filter(model: &mut Model, key: KeyCode) {
    let shows_sample = model.shows_sample();
    let text = if shows_sample { &mut model.draft } else { &mut model.filter };
    model.mistake = None;
    match key {
        KeyCode::Char(typed) => text.push(typed),
        KeyCode::Backspace => _ = text.pop(),
        KeyCode::Esc => (*text, model.is_typing) = (String::new(), false),
        KeyCode::Enter => {
            model.mistake = match shows_sample {
                true => model.sample_tab.refilter(text).err(),
                false => Filter::for_flows(text).err(),
            };
            model.is_typing = model.mistake.is_some();
        }
        _ => {}
    }
}

/// Returns whether the key means something on the sample's tab.
fn explore(model: &mut Model, key: KeyCode) -> bool {
    let names = model.probe().status.sample.clone().unwrap_or_default().names;
    let replies = model.replies().cloned();
    let (rows, sample_tab) =
        (replies.as_ref().map(|it| it.rows()).unwrap_or_default(), &mut model.sample_tab);
    match (key, moved(sample_tab.cursor(&rows), model.shown, key)) {
        (_, Some(place)) => sample_tab.choose(place, &rows),
        (KeyCode::Char('g'), _) => sample_tab.regroup(1, &names),
        (KeyCode::Char('G'), _) => sample_tab.regroup(-1, &names),
        (KeyCode::Char('t'), _) => sample_tab.change_span(1),
        (KeyCode::Char('T'), _) => sample_tab.change_span(-1),
        (KeyCode::Char('u' | 's'), _) => sample_tab.change_unit(),
        (KeyCode::Enter, _) => rows
            .get(sample_tab.cursor(&rows))
            .into_iter()
            .for_each(|(row, _)| sample_tab.narrow(row, &names)),
        (KeyCode::Esc | KeyCode::Backspace, _) => sample_tab.go_back(),
        _ => return false,
    }
    true
}

/// Where `key` moves to from `place`. The drawing holds that to what there is to show.
fn moved(place: usize, page: usize, key: KeyCode) -> Option<usize> {
    Some(match key {
        KeyCode::Down | KeyCode::Char('j') => place.saturating_add(1),
        KeyCode::Up | KeyCode::Char('k') => place.saturating_sub(1),
        KeyCode::PageDown => place.saturating_add(page),
        KeyCode::PageUp => place.saturating_sub(page),
        KeyCode::Home => 0,
        KeyCode::End => usize::MAX,
        _ => return None,
    })
}

fn command(model: &mut Model, key: KeyCode) {
    let toggle = |page| if model.page == page { Page::Flows } else { page };
    match key {
        KeyCode::Char('q') => model.has_quit = true,
        KeyCode::Tab | KeyCode::Right | KeyCode::Char('m') => switch_tab(model, 1),
        KeyCode::BackTab | KeyCode::Left => switch_tab(model, -1),
        KeyCode::Char('s') => {
            model.order = match model.order {
                Order::Rate => Order::OtherUnit,
                Order::OtherUnit => Order::Interval,
                Order::Interval => Order::Flow,
                Order::Flow => Order::Rate,
            }
        }
        KeyCode::Char('r') => model.is_reversed = !model.is_reversed,
        KeyCode::Char('/') => {
            model.draft = model.sample_tab.level.filter.clone();
            (model.is_typing, model.page) = (true, Page::Flows);
        }
        KeyCode::Char('e') => {
            (model.page, model.live.explanation) = (toggle(Page::Explanation), None)
        }
        KeyCode::Char('i') => model.page = toggle(Page::Incidents),
        KeyCode::Char('d') => model.page = toggle(Page::Details),
        KeyCode::Char('?' | 'h') => model.page = toggle(Page::Help),
        KeyCode::Esc if model.page == Page::Flows => model.filter.clear(),
        KeyCode::Esc => model.page = Page::Flows,
        KeyCode::Char('p' | ' ') => {
            model.paused = model.paused.is_none().then(|| model.live.clone());
            return;
        }
        _ => return,
    }
    model.scroll = 0;
}

fn switch_tab(model: &mut Model, step: isize) {
    let of_sample = usize::from(model.probe().status.sample.is_some());
    let current = if model.shows_sample() { 0 } else { of_sample + model.meter_index() };
    let tabs = (of_sample + model.meters().len()) as isize;
    let Some(place) = (current as isize + step).checked_rem_euclid(tabs) else { return };
    let meter =
        (place as usize).checked_sub(of_sample).map(|place| model.meters()[place].name.clone());
    (model.prefers_meters, model.meter) = (meter.is_some(), meter);
}
