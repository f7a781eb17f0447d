//! Incidents in the console, and their reports.

use super::*;

const FLOODS: &str = "--model link --flows 2000 --rate 8kpps --packets 480k --snap 64 --no-offload \
                      --attack dns,from=14s,until=24s,rate=5kpps,to=198.18.3.3,src=45.9.0.0/16 \
                      --attack syn,from=38s,rate=30kpps,length=100";

/// Whether the banner is one notice, and the verdict and the whole chart are on the first screen.
fn first_screen(browser: &Browser) -> serde_json::Value {
    browser.wait_for("#explanation", "SYN flood");
    browser.wait_for(FIRST_ROW, "198.18.64.1");
    let is_seen = |id: &str| {
        format!("document.getElementById('{id}').getBoundingClientRect().bottom <= innerHeight")
    };
    let [verdict, chart] = ["explanation", "chart"].map(is_seen);
    let is_one = "document.getElementById('banner').children.length === 1";
    browser.value(&format!(
        "[{is_one}, {verdict}, {chart}, document.documentElement.scrollWidth <= innerWidth]"
    ))
}

#[test]
fn an_attack_fits_the_first_screen_and_leads_to_the_list_the_report_and_the_traffic() {
    let (folder, browser) = (tempdir().unwrap(), Browser::start());
    generate(folder.path(), "attack.pcap", FLOODS);
    let hostile = HOSTILE.replace('"', "\"\"");
    fs::write(
        folder.path().join("list"),
        format!("198.18.0.0/15,Hosting\n198.18.64.0/24,Customer A\n198.18.3.0/24,\"{hostile}\""),
    )
    .unwrap();
    let (_server, url) =
        web(folder.path(), "--from attack.pcap --networks list --sample-memory 16MiB");
    for (name, width, height) in [("phone", 390, 844), ("desktop", 1440, 900)] {
        browser.resize(width, height);
        browser.open(&url);
        assert_eq!(first_screen(&browser), json!([true, true, true, true]), "{name}");
        browser.photograph(&format!("attack-{name}"));
    }
    browser.wait_for("#banner", "Attack: SYN flood to 198.18.64.1 (Customer A)");
    browser.wait_for("#options [aria-current]", "packets/s");
    browser.wait_for(FIRST_ROW, "198.18.64.1 Customer A");
    let texts = |selector: &str| {
        browser.value(&format!(
            "[...document.querySelectorAll('{selector}')].map(it => it.textContent)"
        ))
    };
    assert_eq!(
        (texts("#plot .way"), texts("#plot .mark.attack")),
        (json!(["inbound", "outbound"]), json!(["", ""]))
    );
    browser.click("#rows tbody .share");
    browser.wait_for(FIRST_ROW, "tcp dport 443");

    browser.click("#picker summary");
    let times = "[document.getElementById('from').value = '2026-01-01T00:00:41', document.getElementById('to').value = '2026-01-01T00:00:44']";
    browser.value(times);
    browser.click("#times button");
    browser.wait_for("#summary", "00:00:41 to 00:00:44");

    browser.click("#pages a[href*=incidents]");
    let older = "#incidents li:nth-child(2)";
    browser.wait_for(older, &format!("DNS reflection to 198.18.3.3 ({HOSTILE})"));
    browser.photograph("incidents");
    browser.click(&format!("{older} a[data-go]"));
    browser.wait_for("#rows tbody", "udp sport 53");
    browser.wait_for("#rows tbody", "udp fragments");
    browser.call("back", json!({}));
    browser.click(&format!("{older} a[href$=html]"));
    browser.wait_for("h1", HOSTILE);
    browser.wait_for("table", "45.9.0.0/16");
    let foreign = "[document.querySelectorAll('img, script').length, performance.getEntriesByType('resource').length]";
    assert_eq!(
        (browser.value(foreign), browser.value("getComputedStyle(document.body).margin")),
        (json!([0, 0]), json!("0px"))
    );
    browser.photograph("report");
    browser.resize(390, 844);
    assert_eq!(browser.value("document.documentElement.scrollWidth"), 390);
    assert_eq!(browser.complaints(), [""; 0]);
}
