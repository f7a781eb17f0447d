//! Restarts, and the limits on memory.

use std::sync::Arc;

use super::*;
use crate::testing::held_bytes;

#[test]
fn an_incident_that_is_resumed_from_its_file_ends_as_if_there_had_been_no_restart() {
    let floods = "--attack ntp,from=10s,until=70s --attack syn,from=60s,until=80s,length=100";
    let whole = USUAL.attack(90, floods);
    for restart in [14, 50, 65] {
        let resumed = Setup { restart: Some(restart), ..USUAL }.attack(90, floods);
        let figures = |it: &Incident| {
            (it.id.clone(), it.title.clone(), waves(it), it.total, it.peak, it.changes.len())
        };
        assert_eq!(figures(&resumed), figures(&whole), "{restart}");
        assert_eq!(codes(&resumed), [""; 0]);
    }
}

#[test]
fn a_thousand_victims_take_no_more_memory_than_a_hundred_and_those_left_out_are_counted() {
    let run = |victims: u32| {
        let flood = |it: u32| {
            let (to, from) =
                (std::net::Ipv4Addr::from_bits(0x2000_0001 + it * 0x2_0101), 10 + it % 20);
            format!(" --attack ntp,to={to},from={from}s,rate=150pps")
        };
        let flags = format!("{LINK} --packets 70k {}", String::from_iter((0..victims).map(flood)));
        let Probe { detector, list, .. } = USUAL.run(&flags);
        let (before, status) = (held_bytes(), detector.status());
        drop(detector);
        (before - held_bytes(), list.all().len(), status.leads_left_out + status.steps_passed_over)
    };
    let [few, many] = [100, 1000].map(run);
    assert!(many.0 < 2 * few.0 && many.0 < 8 << 20, "{few:?} {many:?}");
    assert!((1..=16).contains(&many.1) && few.1 == 16 && few.2 > 0, "{few:?} {many:?}");
}

#[test]
fn a_new_attack_takes_the_place_of_the_one_that_has_paused_longest() {
    let floods = Vec::from_iter((0..18).map(|it| format!("ntp,to=192.{it}.0.1")));
    let found = USUAL.incidents(66, &in_turn(&Vec::from_iter(floods.iter().map(|it| &**it)), 3));
    let is_early = Vec::from_iter(found.iter().map(|it| codes(it) == ["closed_early"]));
    assert_eq!(is_early, [&[true; 2][..], &[false; 16]].concat());
}

#[test]
fn a_full_list_forgets_unclear_incidents_first_then_the_oldest_and_never_an_open_one() {
    let incident = |number: i64, verdict, ongoing| {
        let since = Time::from_unix_nanos(number * SECOND);
        Arc::new(Incident {
            id: format!("{number:02}"),
            since,
            verdict,
            ongoing,
            ..Incident::default()
        })
    };
    let size = serde_json::json!(*incident(0, Verdict::Unclear, false)).to_string().len() as u64;
    let (list, mut gone) = (IncidentList::new(8 * size), Vec::new());
    for number in 0..15 {
        let verdict = if (4..10).contains(&number) { Verdict::Unclear } else { Verdict::Attack };
        gone.extend(list.put(incident(number, verdict, number == 0)).1);
    }
    assert_eq!(gone, ["04", "05", "06", "07", "01", "02"]);
    assert_eq!((list.all().len(), list.counts().forgotten), (9, 6));
}
