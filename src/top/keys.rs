//! What each key does.

use ratatui::crossterm::event::{KeyCode, KeyEvent, KeyModifiers};

use super::model::{Model, Order, Page};

pub const HELP: [(&str, &str); 10] = [
    ("Tab m → ←", "the next or the previous meter"),
    ("s", "sort by rate, by the other unit, by the interval's width, or by flow"),
    ("r", "reverse the order"),
    ("/", "filter: flows match each word or prefix, and no !word; Enter ends"),
    ("Esc", "clear the filter, or go back to the flows"),
    ("p Space", "pause, and go on"),
    ("d", "details: all alerts, warnings, cores, ports and exports"),
    ("↑ ↓ j k", "scroll; also PgUp, PgDn, Home and End"),
    ("? h", "this page"),
    ("q Ctrl-C", "quit"),
];

pub fn press(model: &mut Model, key: KeyEvent) {
    if key.modifiers.contains(KeyModifiers::CONTROL) {
        model.has_quit |= key.code == KeyCode::Char('c');
    } else if model.is_typing {
        edit_filter(model, key.code);
    } else if let Some(scroll) = scrolled(model, key.code) {
        model.scroll = scroll;
    } else {
        command(model, key.code);
    }
}

fn edit_filter(model: &mut Model, key: KeyCode) {
    match key {
        KeyCode::Char(typed) => model.filter.push(typed),
        KeyCode::Backspace => _ = model.filter.pop(),
        KeyCode::Esc => (model.filter, model.is_typing) = (String::new(), false),
        KeyCode::Enter => model.is_typing = false,
        _ => {}
    }
}

/// The drawing holds the result to what there is to show.
fn scrolled(model: &Model, key: KeyCode) -> Option<usize> {
    Some(match key {
        KeyCode::Down | KeyCode::Char('j') => model.scroll.saturating_add(1),
        KeyCode::Up | KeyCode::Char('k') => model.scroll.saturating_sub(1),
        KeyCode::PageDown => model.scroll.saturating_add(model.shown),
        KeyCode::PageUp => model.scroll.saturating_sub(model.shown),
        KeyCode::Home => 0,
        KeyCode::End => usize::MAX,
        _ => return None,
    })
}

fn command(model: &mut Model, key: KeyCode) {
    let toggle = |page| if model.page == page { Page::Flows } else { page };
    match key {
        KeyCode::Char('q') => model.has_quit = true,
        KeyCode::Tab | KeyCode::Right | KeyCode::Char('m') => switch_meter(model, 1),
        KeyCode::BackTab | KeyCode::Left => switch_meter(model, -1),
        KeyCode::Char('s') => {
            model.order = match model.order {
                Order::Rate => Order::OtherUnit,
                Order::OtherUnit => Order::Interval,
                Order::Interval => Order::Flow,
                Order::Flow => Order::Rate,
            }
        }
        KeyCode::Char('r') => model.is_reversed = !model.is_reversed,
        KeyCode::Char('/') => (model.is_typing, model.page) = (true, Page::Flows),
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

fn switch_meter(model: &mut Model, step: isize) {
    let place =
        (model.meter_index() as isize + step).checked_rem_euclid(model.meters().len() as isize);
    if let Some(place) = place {
        model.meter = Some(model.meters()[place as usize].name.clone());
    }
}
