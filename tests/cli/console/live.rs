//! The console of a running probe.

use super::*;
use crate::probe::{Probe, looping_port};

#[test]
fn an_empty_link_a_probe_that_is_away_and_then_alerts_flows_and_health_have_their_pages() {
    let (folder, browser) = (tempdir().unwrap(), Browser::start());
    let http = format!("127.0.0.1:{}", free_port());
    let flags = format!("--http {http} --sample-memory 8MiB --probe edge-1");
    let mut idle = Probe::start(&format!("--port net_null0,no-rx=1 {flags}"));
    browser.open(&format!("http://{http}/"));
    browser.wait_for("#remarks", "No IP packet arrived");
    browser.wait_for("#state", "Live");
    assert_eq!(browser.complaints(), [""; 0]);
    idle.stop();
    browser.wait_for("#page", "The probe does not answer");
    browser.photograph("away");

    let capture = generate(
        folder.path(),
        "in.pcap",
        "--packets 2k --flows 50 --size imix --attack ntp,share=70%",
    );
    let alerts = "--alert name=<i>flood,by=dst,filter=udp,above=1kpps --alert-program false --meter s3 --meter hll";
    let _probe = Probe::start(&format!("{} {flags} {alerts}", looping_port(&capture)));
    browser.wait_for("#banner", "Attack: NTP reflection to 198.18.64.1");
    browser.wait_for("#banner summary", "Alert <i>flood");
    assert_eq!(browser.value("document.getElementById('banner').children.length"), 1);
    browser.click("#banner summary");
    browser.wait_for("#banner", "Alert <i>flood: ");
    browser.wait_for("#banner", "notices were dropped");
    browser.wait_for("#explanation", "NTP reflection");
    // The failed requests of the time in between.
    assert!(browser.complaints().iter().all(|it| it.contains("net::ERR_")));
    browser.wait_for(FIRST_ROW, "198.18.64.1");
    let before = browser.wait_for("#summary", "");
    wait_for("the next epoch", || (browser.wait_for("#summary", "") != before).then_some(()));
    browser.photograph("live");

    let get = |path: &str| outcome(client().get(format!("http://{http}/{path}")).call());
    for metric in ["incidents_total", "incidents_ongoing"] {
        let line = format!("flowsieve_{metric}{{probe=\"edge-1\",verdict=\"attack\"}} 1");
        assert!(get("metrics").1.contains(&line), "{}", get("metrics").1);
    }
    let [listed, report] =
        ["incidents", "incidents/latest"].map(|it| json_lines(&get(it).1)[0]["answers"][0].take());
    assert!(
        listed["id"] == report["id"] && listed["chart"].is_null() && report["chart"].is_object()
    );
    assert_eq!(
        ["incidents/7", "incidents/7.html", "incidents?last=x"].map(|it| get(it).0),
        [404, 404, 400]
    );

    browser.click("#pages a[href*=flows]");
    browser.wait_for("#page", "of the bytes are in no listed flow");
    browser.wait_for("#page tbody tr", " > 198.18.");
    browser.photograph("flows");
    browser.click("#pages a[href*=health]");
    browser.wait_for("#page", "net_pcap0");
    browser.photograph("health");
    assert_eq!(browser.complaints(), [""; 0]);
}
