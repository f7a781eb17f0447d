//! Which incidents and which alerts page.

use serde_json::json;

use super::incidents::Event::{self, *};
use super::*;
use crate::explain::Verdict::{self, Attack, Unclear};
use crate::incident::Incident;
use crate::query::Amounts;
use crate::report::{Alert, AlertState, Time};
use crate::sample::SECOND;

/// An open incident as of a `second`, with a peak of so many short `packets`, give or take a tenth.
fn incident(second: i64, verdict: Verdict, packets: u64) -> Incident {
    let peak =
        Amounts::new([40 * packets, packets].map(|it| [it, it - it / 10, it + it / 10]), false);
    let seen_until = Time::from_unix_nanos(second * SECOND);
    Incident { id: "a".into(), verdict, peak, seen_until, ongoing: true, ..Incident::default() }
}

fn events(announcer: &mut Announcer, reports: &[Incident]) -> Vec<(i64, Event)> {
    let all = reports.iter().flat_map(|it| announcer.hear(it));
    all.map(|it| (it.incident.seen_until.unix_nanos() / SECOND, it.event)).collect()
}

#[test]
fn an_attack_pages_once_it_surely_reaches_a_rate_and_again_when_it_has_grown_or_ended() {
    let announcer = |rule: &str| Announcer::new(rule.parse().unwrap(), []);
    let mut reports = Vec::from_iter(
        [(1, Unclear, 5000), (2, Attack, 1050)].map(|it| incident(it.0, it.1, it.2)),
    );
    reports.extend(
        (3..40)
            .map(|it| incident(it, Attack, if it < 10 { 400 * it * it } else { 1 << 20 } as u64)),
    );
    reports.push(Incident { ongoing: false, ..incident(400, Attack, 1 << 20) });
    let expected = [(3, Opened), (8, Changed), (28, Changed), (400, Ended)];
    assert_eq!(events(&mut announcer("1kpps,1Gbps"), &reports), expected);
    assert_eq!(
        events(&mut announcer("1kpps, unclear"), &reports[..2]),
        [(1, Opened), (2, Changed)]
    );
    assert_eq!(events(&mut announcer("10Gbps"), &reports), []);
}

#[test]
fn a_verdict_that_is_taken_back_ends_the_page_and_a_restart_makes_no_new_one() {
    let (stored, subject) = (incident(1, Attack, 100), "192.0.2.1".to_owned());
    let mut announcer = Announcer::new("0pps".parse().unwrap(), [(&stored, &subject)]);
    let reports = [incident(2, Attack, 100), incident(3, Attack, 100), incident(4, Unclear, 100)];
    assert_eq!(events(&mut announcer, &reports), [(2, Resumed), (1, Withdrawn)]);
}

#[test]
fn an_incident_counts_as_paged_once_that_is_delivered_and_keeps_its_subject_across_a_restart() {
    let at = |victim: &str| Incident { victim: victim.to_owned(), ..incident(1, Attack, 100) };
    let (mut announcer, wider) = (Announcer::new("0pps".parse().unwrap(), []), at("192.0.2.0/24"));
    events(&mut announcer, &[at("192.0.2.1"), wider.clone()]);
    assert_eq!(announcer.delivered_as("a"), None);
    announcer.confirm();
    let subject = announcer.delivered_as("a").unwrap().to_owned();
    let resumed = Announcer::new("0pps".parse().unwrap(), [(&wider, &subject)]).hear(&wider);
    assert_eq!((resumed[0].event, &*resumed[0].subject), (Resumed, "192.0.2.1"));
}

#[test]
fn a_setting_that_could_be_misread_is_refused() {
    for (text, cause) in [
        ("", "neither a rate"),
        ("on", "0pps for every attack"),
        ("unclear", "needs a least rate"),
        ("100mbit", "is an amount"),
        ("1,5Gbps", "comma in a number"),
        ("20000", "neither a rate"),
        ("1kpps,2kpps", "two rates"),
    ] {
        assert!(text.parse::<IncidentRule>().unwrap_err().contains(cause), "{text}");
    }
}

/// The seconds at which an alert from the first to the `cleared` one pages by itself, if its victim's
/// incident has `paged` in some seconds.
fn pages(cleared: i64, paged: std::ops::Range<i64>) -> Vec<(i64, AlertState)> {
    let fired = json!({"name": "big", "meter": "s3", "kind": "rate", "state": "fired", "limit": 1.0,
                       "since": "2026-01-01T00:00:00Z", "flow": {"dst": "192.0.2.1"}});
    let fired: Alert = serde_json::from_value(fired).unwrap();
    let (mut joiner, mut pages) = (AlertJoiner::default(), Vec::new());
    for second in 1..20 {
        let news = [(1, fired.clone()), (cleared, fired.clone().unread(AlertState::Cleared))];
        let news = news.into_iter().filter(|it| it.0 == second).map(|it| it.1).collect();
        joiner.take(&NoticeHeader::default(), news, second * SECOND);
        joiner.attach(second == paged.start, |_| paged.contains(&second).then(|| "a".into()));
        let due = joiner.due(second * SECOND, |_| paged.contains(&second));
        pages.extend(due.into_iter().flat_map(|it| it.1).map(|it| (second, it.state)));
    }
    pages
}

#[test]
fn an_alert_pages_only_while_no_incident_does_so_for_it() {
    use AlertState::{Cleared, Fired};
    assert_eq!(pages(10, 3..15), []);
    assert_eq!(pages(2, 3..15), []);
    assert_eq!(pages(10, 0..0), [(4, Fired), (10, Cleared)]);
    assert_eq!(pages(2, 0..0), [(4, Fired), (4, Cleared)]);
    assert_eq!(pages(10, 6..15), [(4, Fired), (10, Cleared)]);
    assert_eq!(pages(17, 1..15), [(15, Fired), (17, Cleared)]);
}
