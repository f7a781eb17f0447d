use ratatui::Terminal;
use ratatui::backend::TestBackend;
use ratatui::crossterm::event::KeyCode;
use serde_json::{Value, json};

use super::*;
use crate::report::status::{CoreStatus, Status};
use crate::report::{MeterReport, Report, Time, Totals};

const LONG: &str = "2001:db8f:aaaa:bbbb:cccc:dddd:eeee:fff";

/// A flow to `port` with these bytes and packets, give or take `margin` bytes.
fn flow(port: u16, bytes: u64, packets: Option<u64>, margin: u64) -> Value {
    json!({"dport": port, "bytes": bytes, "packets": packets,
           "lower": bytes - margin, "upper": bytes + margin, "exact": margin == 0})
}

/// An epoch of two seconds and 10 MB, whose second meter only counts flows.
fn report(run: &str, epoch: u64, flows: Vec<Value>) -> Box<Report> {
    let meters = json!([
        {"name": "s3", "algorithm": "s3", "key": "k", "unit": "bytes", "confidence": 0.95, "flows": flows},
        {"name": "hll", "algorithm": "hll", "key": "k", "confidence": 0.95,
         "active_flows": {"estimate": 212, "lower": 205, "upper": 219}},
    ]);
    Box::new(Report {
        run: run.into(),
        epoch,
        end: Time::from_unix_nanos(2_000_000_000),
        totals: Totals { bytes: 10_000_000, packets: 9000, ..Totals::default() },
        meters: serde_json::from_value::<Vec<MeterReport>>(meters).unwrap(),
        ..Report::default()
    })
}

fn showing(flows: Vec<Value>) -> Model {
    let mut model = Model::default();
    model.take(Update::Report(report("a", 0, flows)));
    model
}

fn screen(model: &mut Model, width: u16, height: u16) -> String {
    let mut terminal = Terminal::new(TestBackend::new(width, height)).unwrap();
    terminal.draw(|frame| screen::draw(frame, model)).unwrap();
    let rows = terminal.backend().buffer().content.chunks(width.max(1).into());
    rows.map(|row| row.iter().map(|cell| cell.symbol()).collect::<String>() + "\n").collect()
}

/// The screen at 80×24 after `typed`.
fn after(model: &mut Model, typed: &str) -> String {
    for c in typed.chars() {
        let code = match c {
            '\n' => KeyCode::Enter,
            '\x1b' => KeyCode::Esc,
            '$' => KeyCode::End,
            c => KeyCode::Char(c),
        };
        keys::press(model, code.into());
    }
    screen(model, 80, 24)
}

fn ports(screen: &str) -> Vec<u16> {
    screen.lines().filter_map(|line| line.split_once("> *:")?.1.trim().parse().ok()).collect()
}

#[test]
fn a_flow_shows_its_rate_share_and_interval() {
    let model = &mut showing(vec![flow(1, 2_500_000, None, 76_000)]);
    let narrow = screen(model, 80, 24);
    assert!(narrow.contains("10.0 Mbps  25.0%    ±3.1% ██"), "{narrow}");
    assert!(narrow.contains("40.0 Mbps  4.50 kpps  212 flows (205–219) "), "{narrow}");
    let wide = screen(model, 120, 24);
    assert!(wide.contains("10.0 Mbps          -  25.0%  9.70 Mbps – 10.3 Mbps ██"), "{wide}");
}

#[test]
fn an_estimate_is_marked_in_both_units_and_a_count_is_not() {
    let mut estimated = flow(1, 2_500_000, Some(4000), 76_000);
    (estimated["packets_lower"], estimated["packets_upper"]) = (3000.into(), 9000.into());
    let model = &mut showing(vec![estimated, flow(2, 1_000_000, Some(2400), 0)]);
    assert!(screen(model, 80, 24).contains("~10.0 Mbps  25.0%"));
    let wide = screen(model, 120, 24);
    assert!(wide.contains("~10.0 Mbps ~2.00 kpps") && wide.contains(" 4.00 Mbps  1.20 kpps"));
    let widest = screen(model, 140, 24);
    assert!(widest.contains("10.3 Mbps  1.50 kpps – 4.50 kpps ██"), "{widest}");
}

#[test]
fn no_flow_is_exact_beside_a_warning_that_puts_the_counts_off() {
    use crate::report::warning::Warning;
    for (warning, shown) in [
        (Warning::malformed(9.0), " 4.00 Mbps  10.0%    exact"),
        (Warning::duplicates(50.0), "~4.00 Mbps  10.0%       ±?"),
        (Warning::loss_unseen("no count"), "~4.00 Mbps  10.0%       ±?"),
    ] {
        let (mut model, mut report) =
            (Model::default(), report("a", 0, vec![flow(1, 1_000_000, Some(9), 0)]));
        report.warn([warning]);
        model.take(Update::Report(report));
        assert!(screen(&mut model, 80, 24).contains(shown), "{shown}");
        assert_eq!(screen(&mut model, 140, 24).contains("exact"), shown.contains("exact"));
    }
}

#[test]
fn keys_sort_filter_and_switch_the_meter() {
    let flows = [(20, 900, 1, 0), (30, 800, 9, 10), (13, 700, 5, 90)];
    let model =
        &mut showing(flows.map(|(port, b, p, margin)| flow(port, b, Some(p), margin)).into());
    for (typed, expected) in [
        ("", &[20, 30, 13][..]),
        ("s", &[30, 13, 20]),
        ("s", &[13, 30, 20]),
        ("s", &[13, 20, 30]),
        ("sr", &[13, 30, 20]),
        ("r/3\n", &[30, 13]),
        ("/ !:1\n", &[30]),
        ("\x1bm", &[]),
        ("m", &[20, 30, 13]),
    ] {
        assert_eq!(ports(&after(model, typed)), expected, "{typed:?}");
    }
}

#[test]
fn scrolling_stops_with_the_last_flow_on_a_full_page() {
    let model = &mut showing((0..100).map(|port| flow(port, 9, None, 0)).collect());
    let page = ports(&after(model, "")).len() as u16;
    assert!(ports(&after(model, "$")).into_iter().eq(100 - page..100));
    assert!(ports(&after(model, "k")).into_iter().eq(99 - page..99));
}

#[test]
fn a_pause_holds_the_screen_while_the_chart_goes_on_behind_it() {
    let model = &mut showing(vec![flow(1, 9, None, 0)]);
    let paused = after(model, "p");
    for epoch in [1, 1, 2] {
        model.take(Update::Report(report("a", epoch, vec![flow(2, 9, None, 0)])));
    }
    assert_eq!(after(model, ""), paused);
    let resumed = after(model, "p");
    assert!(resumed.contains(" ███│") && ports(&resumed) == [2], "{resumed}");
}

#[test]
fn after_a_restart_the_old_flows_do_not_pass_for_live_ones() {
    let model = &mut showing(vec![flow(1, 9, None, 0)]);
    model.take(Update::Status(Status { run: "b".into(), ..Status::default() }));
    assert_eq!(ports(&after(model, "")), [0; 0]);
    model.take(Update::Report(report("b", 0, vec![flow(2, 9, None, 0)])));
    assert_eq!(ports(&after(model, "")), [2]);
}

/// The longest flow, names that steer terminals, many warnings and many cores.
fn crowded() -> Model {
    let longest = json!({"src": format!("{LONG}1"), "dst": format!("{LONG}2"), "proto": 58,
        "sport": 65534, "dport": 65535, "vlan": 4094, "tunnel": u32::MAX,
        "bytes": 10_000_000, "packets": 1, "lower": 0, "upper": u64::MAX, "exact": false});
    let mut report = report("", 0, vec![longest]);
    let name = "\x1b[2J\u{202e}\n界";
    (report.meters[0].name, report.warnings) = (name.into(), vec![name.repeat(9); 30]);
    let core = |index| CoreStatus {
        role: "rx".into(),
        index,
        load: index as f64 / 63.0,
        ..CoreStatus::default()
    };
    let mut model = Model::default();
    model.take(Update::Status(Status {
        probe: name.into(),
        cores: (0..64).map(core).collect(),
        ..Status::default()
    }));
    model.take(Update::Report(report));
    model
}

#[test]
fn at_80_by_24_the_longest_flow_is_whole_and_names_stay_text() {
    let shown = after(&mut crowded(), "");
    let (src, dst) = (format!("[{LONG}1]:65534"), format!("> [{LONG}2]:65535"));
    for part in [&src, &dst, "vlan 4094 tunnel 4294967295", "rx ×64    100%", "30 notices"] {
        assert!(shown.contains(part), "{part}:\n{shown}");
    }
    assert!(shown.starts_with("flowsieve \\u{1b}[2J\\u{202e}\\n界"), "{shown}");
    assert!(!shown.contains(['\x1b', '\u{202e}']));
}

#[test]
fn every_page_can_be_drawn_at_any_size() {
    let mut model = crowded();
    for typed in ["", "m", "d$", "?"] {
        after(&mut model, typed);
        for (width, height) in [(0, 0), (1, 1), (2, 30), (20, 5), (33, 18), (110, 3), (300, 90)] {
            assert_eq!(screen(&mut model, width, height).lines().count(), usize::from(height));
        }
    }
}

#[test]
fn an_open_incident_is_a_notice_and_all_are_listed_on_their_page() {
    let incident = |id: &str, ongoing| crate::incident::Incident {
        id: id.into(),
        title: format!("flood {id} to \x1b[2J"),
        verdict: crate::explain::Verdict::Attack,
        active: ongoing,
        ongoing,
        ..Default::default()
    };
    let mut model = showing(Vec::new());
    model.take(Update::Incidents(Ok(vec![incident("new", true), incident("old", false)])));
    let overview = after(&mut model, "");
    assert!(
        overview.contains("attack: flood new to \\u{1b}") && !overview.contains("flood old"),
        "{overview}"
    );
    assert!(after(&mut model, "i").contains("old  flood old"));
}
