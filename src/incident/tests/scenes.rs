//! What becomes an incident, and what is one incident.

use super::*;
use crate::explain::rules::Format;

#[test]
fn a_flood_opens_an_incident_by_the_end_of_its_second_whole_epoch() {
    for (flood, start) in
        [("syn", 10.0), ("ntp", 10.5), ("udp,ipv6=on", 10.99), ("icmp,sources=2", 10.2)]
    {
        for mebibytes in [1, 16] {
            let flags = format!("{LINK} --packets 30k --attack {flood},rate=5kpps,from={start}s");
            let first = &Setup { mebibytes, ..USUAL }.run(&flags).reports[0];
            assert!(first.verdict == Verdict::Attack && first.active, "{first:#?}");
            assert!((second(first.seen_until) as f64) < start + 2.5, "{flood}: {first:#?}");
        }
    }
}

#[test]
fn pulses_are_one_incident_with_a_wave_for_each() {
    let attack = USUAL.attack(70, &in_turn(&["ntp,rate=6kpps"; 8], 7));
    assert_eq!(waves(&attack), Vec::from_iter((0..8).map(|it| [10 + 7 * it, 12 + 7 * it])));
    assert_eq!((attack.total.packets, attack.peak.packets), (96_000, 6000));
    assert_eq!((attack.patterns.len(), attack.changes.len(), attack.ongoing), (1, 0, false));
}

#[test]
fn good_traffic_that_a_floods_filter_matches_makes_no_wave_of_it() {
    for (flood, crowd) in [("ack", 30_000), ("syn", 60_000), ("ack", 0)] {
        let mut events = format!("--attack {flood},from=20s,until=30s,rate=2kpps");
        if crowd > 0 {
            events += &format!(" --surge crowd,from=100s,until=115s,rate={crowd}pps");
        }
        let attack = USUAL.attack(400, &events);
        assert_eq!(waves(&attack), [[20, 30]], "{events}");
        assert!(attack.total.packets < 24_000, "{events}: {:?}", attack.total);
    }
}

#[test]
fn a_flood_whose_filter_matches_a_crowd_that_joins_it_says_so() {
    let events = "--attack syn,from=20s,until=70s,rate=2kpps --surge crowd,from=60s,rate=20kpps";
    assert_eq!(codes(&USUAL.attack(80, events)), ["good_traffic_counted"]);
}

#[test]
fn each_pulse_of_a_flood_that_looks_like_good_traffic_is_a_wave() {
    for (flood, way) in [("ack", ""), ("syn", ""), ("syn", "--one-way")] {
        let flood = format!("{flood},rate=4kpps");
        let attack = USUAL.attack(190, &format!("{way} {}", in_turn(&[&*flood; 25], 7)));
        let expected = Vec::from_iter((0..25).map(|it| [10 + 7 * it, 12 + 7 * it]));
        assert_eq!(waves(&attack), expected, "{flood} {way}");
    }
}

#[test]
fn a_burst_within_a_second_is_one_vector_whatever_the_epoch() {
    for epoch in [100, 250, 1000].map(Duration::from_millis) {
        let burst = "--attack ntp,from=20s,until=20400ms,rate=50kpps";
        let attack = Setup { epoch, ..USUAL }.attack(60, burst);
        assert_eq!((attack.patterns.len(), attack.total.packets), (1, 20_000), "{epoch:?}");
    }
}

#[test]
fn vectors_that_change_every_two_seconds_are_one_incident_that_says_when_rules_missed() {
    let kinds = [
        "ntp",
        "syn,length=100",
        "udp,sport=389,length=1400",
        "icmp",
        "udp,dport=80",
        "udp,proto=47",
    ];
    let attack = USUAL.attack(30, &in_turn(&kinds, 2));
    assert_eq!(waves(&attack), [[10, 22]]);
    assert_eq!(
        Vec::from_iter(attack.changes.iter().map(|it| second(it.time))),
        [12, 14, 16, 18, 20]
    );
    assert!(attack.total.packets.abs_diff(24_000) < 50, "{attack:#?}");
}

#[test]
fn a_flood_that_slips_past_its_rule_long_after_its_start_is_a_change_with_the_first_baseline() {
    // By then the sample has next to nothing of the time before the attack.
    let floods = "--attack syn,from=60s,until=1300s,length=100,rate=500pps --attack syn,from=1300s,length=44,rate=500pps";
    let attack = Setup { mebibytes: 2, ..USUAL }.attack(1320, floods);
    assert_eq!((waves(&attack), attack.ongoing), (vec![[60, 1320]], true));
    assert!(attack.changes.len() == 1 && second(attack.changes[0].time) == 1300, "{attack:#?}");
    let harms = Vec::from_iter(attack.patterns.iter().map(|it| it.pattern.harm));
    assert_eq!(
        (harms, attack.rule(Format::Flowspec).lines().count()),
        (vec![Some(0.0); 2], 2),
        "{attack:#?}"
    );
}

#[test]
fn a_flood_that_returns_within_five_minutes_is_the_same_incident_and_later_a_new_one() {
    let floods = [(20, 60), (350, 360), (670, 680)]
        .map(|(from, until)| format!(" --attack ntp,from={from}s,until={until}s"));
    let found = USUAL.incidents(690, &floods.concat());
    assert_eq!(
        Vec::from_iter(found.iter().map(waves)),
        [vec![[20, 60], [350, 360]], vec![[670, 680]]]
    );
    assert!(
        found.iter().all(|it| it.patterns[0].pattern.harm == Some(0.0) && codes(it).is_empty()),
        "{found:#?}"
    );
}

#[test]
fn each_victim_has_its_own_incident_and_a_network_under_carpet_bombing_has_one() {
    let victims = ["192.0.2.1", "198.18.64.1", "198.18.124.0/22", "198.51.100.7", "203.0.113.9"];
    let floods = victims.map(|to| format!(" --attack ntp,from=10s,until=20s,rate=2kpps,to={to}"));
    let mut found = USUAL.incidents(25, &floods.concat());
    found.sort_by_key(|it| it.victim.parse::<crate::packet::Net>().unwrap());
    assert_eq!(Vec::from_iter(found.iter().map(|it| &it.victim)), victims);
    assert!(found.iter().all(|it| it.total.packets == 20_000), "{found:#?}");
}

#[test]
fn a_flood_that_hops_between_neighbours_counts_each_packet_for_one_incident() {
    let floods = [0, 1, 2, 3, 4, 5].map(|it| format!("ntp,to=192.0.{it}.1"));
    let found = USUAL.incidents(35, &in_turn(&floods.each_ref().map(|it| &**it), 3));
    assert_eq!(
        Vec::from_iter(found.iter().map(|it| it.total.packets)),
        [4000; 6],
        "{:?}",
        titles(&found)
    );
}

#[test]
fn a_flood_that_spreads_over_another_incidents_victim_counts_no_packet_twice() {
    let floods = [(20, "1"), (60, "2"), (70, "0/24")]
        .map(|(from, to)| format!(" --attack ntp,rate=5kpps,from={from}s,to=198.18.64.{to}"));
    let found = Setup { mebibytes: 128, ..USUAL }.incidents(90, &floods.concat());
    assert_eq!(found.iter().map(|it| it.total.packets).sum::<u64>(), 600_000, "{found:#?}");
    let changes = found.iter().flat_map(|it| &it.changes);
    assert_eq!(Vec::from_iter(changes.map(|it| second(it.time))), [70]);
}

#[test]
fn a_ramp_a_flood_on_a_crowd_and_a_flood_from_the_start_are_found() {
    let ramp = (0..40).map(|it| format!(" --attack udp,rate=15pps,from={}s", 20 + 3 * it));
    assert!((20..=32).contains(&second(USUAL.attack(150, &String::from_iter(ramp)).since)));
    let on_crowd = "--surge crowd,from=10s,rate=4kpps --attack syn,from=25s,rate=3kpps,length=100";
    assert_eq!(waves(&USUAL.attack(35, on_crowd)), [[25, 35]]);
    assert_eq!(codes(&USUAL.attack(10, "--attack syn,rate=8kpps")), ["start_unseen"]);
}

#[test]
fn an_outgoing_flood_names_its_host() {
    let attack = USUAL.attack(20, "--attack udp,from=10s,src=198.18.64.1,to=0.0.0.0/0");
    assert_eq!(attack.title, "UDP flood from 198.18.64.1 to many hosts");
}

#[test]
fn an_unclear_surge_is_an_incident_and_becomes_an_attack_if_a_flood_joins_it() {
    let game = "--one-way --surge game,from=10s,rate=4kpps,to=198.18.200.1";
    let unclear = USUAL.incidents(30, game);
    assert!(unclear.len() == 1 && unclear[0].verdict == Verdict::Unclear, "{:?}", titles(&unclear));
    assert!(unclear[0].patterns[0].rules.is_empty());
    let attack = USUAL.attack(70, &format!("{game} --attack ntp,from=60s,to=198.18.200.1"));
    assert_eq!(
        (waves(&attack), attack.total.packets, attack.patterns.len()),
        (vec![[60, 70]], 20_000, 2)
    );
    assert_eq!((&attack.id, &*attack.title), (&unclear[0].id, "NTP reflection to 198.18.200.1"));
}

#[test]
fn a_day_of_link_traffic_with_benign_surges_has_no_attack() {
    let kinds = ["crowd", "quic", "dns", "game", "backup", "vpn"].into_iter().cycle();
    let hosts =
        ["198.18.64.1", "198.18.200.1", "2001:db8:0:4000::1", "198.18.3.3", "2001:db8:0:f000::1"];
    // They begin at any moment within a second.
    let surge = |(number, kind): (usize, &str)| {
        let (from, to) = (1_000_000 + 2_840_037 * number, hosts[number % hosts.len()]);
        format!(" --surge {kind},to={to},from={from}ms,until={}ms,rate=1500pps", from + 40_000)
    };
    let surges = String::from_iter((0..30).zip(kinds).map(surge));
    let day = format!("--model link --flows 100 --ipv6 20% --rate 100pps --packets 8640k {surges}");
    for way in ["", "--one-way"] {
        let probe = Setup { mebibytes: 4, ..USUAL }.run(&format!("{day} {way}"));
        // Not even for a moment, in which it would have paged.
        let ever = [probe.reports.clone(), probe.incidents()].concat();
        let gravest = if way.is_empty() { Verdict::Benign } else { Verdict::Unclear };
        let wrong = Vec::from_iter(ever.into_iter().filter(|it| it.verdict > gravest));
        assert_eq!(titles(&wrong), [""; 0], "{way}");
        assert_eq!(second(probe.detector.status().seen_until.unwrap()), 86_400);
    }
}
