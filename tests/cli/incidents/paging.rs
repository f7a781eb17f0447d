//! One page for one attack.

use super::*;
use crate::exports::servers::StandIn;

const HOSTING: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/dpdk-config/hosting.toml");

/// What a webhook gets when the traffic of `events` is read with these `flags`: for each incident
/// its event, and for each alert its name and state.
fn pages(events: &str, flags: &str) -> Vec<String> {
    let (folder, hook) = (tempdir().unwrap(), StandIn::start(|_| Some(200)));
    generate(folder.path(), "a.pcap", &format!("{LINK} {events}"));
    let read = format!(
        "read a.pcap --epoch 1s --sample-memory 16MiB --alert-webhook http://127.0.0.1:{}",
        hook.port
    );
    stdout(&mut in_folder(folder.path(), &format!("{read} {flags}")));
    let mut pages = Vec::new();
    for notice in hook.posts.try_iter().flat_map(|it| json_lines(&it.body)) {
        let all = |name: &str| notice[name].as_array().cloned().unwrap_or_default();
        pages.extend(all("incidents").iter().map(|it| {
            format!("{} with {} alerts", it["event"], it["alerts"].as_array().unwrap().len())
        }));
        pages.extend(all("alerts").iter().map(|it| format!("{} {}", it["name"], it["state"])));
    }
    pages.into_iter().map(|it| it.replace('"', "")).collect()
}

#[test]
fn alerts_for_the_victim_join_the_page_and_others_page_as_before() {
    let events = "--packets 50k --attack ntp,from=8s,until=16s,rate=9kpps --surge backup,from=12s,until=18s,rate=16kpps,to=198.18.9.9";
    let alerts = "--alert name=host,by=dst,above=5kpps --alert name=ntp,filter=udp,above=5kpps \
                  --meter s3,key=dst/24,unit=packets --alert name=meter,meter=s3,above=8500pps";
    let alone = pages(events, alerts);
    assert_eq!(alone.iter().filter(|it| it.ends_with("fired")).count(), 5, "{alone:?}");
    let joined = pages(events, &format!("{alerts} --alert-incidents 5kpps"));
    let of_backup = ["meter fired", "host fired", "meter cleared", "host cleared"];
    assert_eq!(
        joined,
        [&["opened with 0 alerts"][..], &of_backup, &["ended with 3 alerts"]].concat()
    );
    let mut too_small = [pages(events, &format!("{alerts} --alert-incidents 50kpps")), alone];
    too_small.iter_mut().for_each(|it| it.sort());
    assert_eq!(too_small[0], too_small[1]);
}

#[test]
fn an_alert_for_other_traffic_in_an_incidents_pause_pages_by_itself() {
    let events = "--packets 100k --attack ntp,from=8s,until=12s,rate=9kpps --surge backup,from=30s,until=36s,rate=16kpps";
    assert_eq!(
        pages(events, "--alert name=host,by=dst,above=5kpps --alert-incidents 5kpps"),
        ["opened with 0 alerts", "host fired", "host cleared", "ended with 1 alerts"]
    );
}

#[test]
fn the_hosting_configuration_pages_once_for_pulses_changing_vectors_and_gre_and_never_for_a_resolver()
 {
    let in_turn = |kinds: &[&str], every: usize| {
        let flood = |(from, kind)| format!(" --attack {kind},from={from}s,until={}s", from + 2);
        String::from_iter((6_usize..).step_by(every).zip(kinds).map(flood))
    };
    let vectors =
        ["syn,rate=30kpps", "ntp,rate=30kpps", "icmp,rate=15kpps", "ack,rate=30kpps,length=100"];
    for (events, expected) in [
        (in_turn(&["syn,rate=30kpps"; 3], 4), &["opened", "ended"][..]),
        (in_turn(&vectors, 2), &["opened", "changed", "ended"]),
        (
            "--attack udp,proto=47,sources=500,length=1400,rate=15kpps,from=6s,until=12s".into(),
            &["opened", "ended"],
        ),
        ("--surge dns,from=6s,rate=50kpps".into(), &[]),
    ] {
        let pages = pages(&format!("--packets 36k {events}"), &format!("--config {HOSTING}"));
        assert_eq!(
            Vec::from_iter(pages.iter().map(|it| it.split(' ').next().unwrap())),
            expected,
            "{events}"
        );
    }
}

#[test]
fn paging_on_incidents_needs_them_and_the_sample() {
    let folder = tempdir().unwrap();
    generate(folder.path(), "a.pcap", "--packets 1");
    for (flags, cause) in [
        ("--incidents off", "leave out --incidents off"),
        ("--sample-memory 0", "needs the sample"),
    ] {
        let command = format!("read a.pcap --epoch 1s --alert-incidents 1kpps {flags}");
        assert!(failure(&mut in_folder(folder.path(), &command), 2).contains(cause));
    }
}
