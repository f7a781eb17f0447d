//! The web console, in the real Chromium.

mod browser;
mod incidents;
#[cfg(feature = "dpdk")]
mod live;
mod warnings;

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::json;
use tempfile::tempdir;

use crate::common::*;
use crate::exports::servers::{Daemon, client, free_port, nginx, outcome};
use browser::*;

const FIRST_ROW: &str = "#rows tbody tr";
const FLOOD: &str = "--model link --flows 3000 --ipv6 15% --rate 8kpps --packets 480k --snap 64 --attack dns,from=38s,rate=14kpps";
const HOSTILE: &str = "=<img src=x onerror=alert(1)></td>'\"&amp;";

/// `flowsieve web` with `flags` in `folder`, and its address.
fn web(folder: &Path, flags: &str) -> (Daemon, String) {
    let mut command = flowsieve(&format!("web --http 127.0.0.1:{} --seed 1 {flags}", free_port()));
    let mut server = Daemon::start(command.current_dir(folder), &folder.join("web.log"));
    server.wait_until("the address", |log| log.contains("is on ") && log.ends_with("/\n"));
    let url = server.log().split_whitespace().last().unwrap().to_owned();
    (server, url)
}

fn parameter(browser: &Browser, name: &str) -> String {
    let value = browser.value(&format!("new URLSearchParams(location.search).get('{name}')"));
    value.as_str().unwrap_or_default().to_owned()
}

#[test]
fn a_flood_is_shown_explained_filtered_narrowed_and_zoomed_into_and_back_undoes_each() {
    let (folder, browser) = (tempdir().unwrap(), Browser::start());
    generate(folder.path(), "attack.pcap", FLOOD);
    fs::write(folder.path().join("networks.csv"), "198.18.64.0/24,Customer A").unwrap();
    let (_server, url) =
        web(folder.path(), "--from attack.pcap --networks networks.csv --sample-memory 8MiB");
    browser.open(&url);
    browser.wait_for("#explanation", "DNS reflection to 198.18.64.1 (Customer A)");
    browser.wait_for("#explanation dl", "Large replies come from many servers");
    browser.click("#rule-box summary");
    browser.wait_for("#explanation li dl", "Attack. Large replies come from many servers");
    browser.click("#rule-box summary");
    let first = browser.wait_for(FIRST_ROW, "198.18.64.1");
    assert!(first.contains("Mbps") && first.contains('±'), "{first}");
    assert_eq!(browser.value("['#plot path', '#rows tbody tr:first-child line'].map(it => document.querySelectorAll(it).length)"), json!([10, 3]));
    browser.wait_for("#state", "Recorded");
    assert_eq!(browser.value("document.getElementById('sign-out').checkVisibility()"), false);
    browser.photograph("desktop");

    browser.devtools(
        "Browser.grantPermissions",
        json!({"permissions": ["clipboardReadWrite", "clipboardSanitizedWrite"]}),
    );
    browser.click("#explanation a[href*=flowspec]");
    browser.wait_for("#explanation [aria-current]", "FlowSpec");
    browser.click("#copy");
    browser.wait_for("#copy", "Copied");
    let rule = json_lines(&outcome(client().get(format!("{url}explain?rule=flowspec")).call()).1)
        [0]["answers"][0]["rule"]
        .take();
    assert!(
        rule.as_str().unwrap().starts_with("announce flow")
            && browser.value("navigator.clipboard.readText()") == rule
    );

    browser.type_in("#filter", &format!("udp and hots 1{ENTER}"));
    assert!(browser.wait_for("#mistake", "did you mean \"host\"").contains("^^^^"));
    assert_eq!(browser.value("document.getElementById('answer').hidden"), true);
    browser.type_in("#filter", "not frag");
    browser.wait_for("#offers", "fragment");
    browser.press("#filter", &format!("{DOWN}{ENTER}{ENTER}"));
    assert!(
        !browser.wait_for(FIRST_ROW, "").contains("198.18.64.1")
            && parameter(&browser, "filter") == "not fragment"
    );

    browser.open(&url);
    browser.click("#rows tbody .share");
    browser.wait_for("#rows th", "proto+sport");
    assert_eq!(parameter(&browser, "filter"), "dst host 198.18.64.1");
    browser.type_in("#by", &format!("sport{ENTER}"));
    browser.click("#choices a[href*=packets]");
    assert!(browser.wait_for("#rows tbody tr:nth-child(2)", "kpps").starts_with("53"));

    // The plot leaves 68 pixels on its left and 6 on its right, and spans a minute.
    let width = browser.value("document.getElementById('chart').clientWidth").as_f64().unwrap();
    let [from, to] =
        [40.5, 49.5].map(|second| (31.0 + (width - 74.0) * (second - 30.0) / 60.0) as i32);
    browser.drag("#chart", from, to);
    browser.wait_for("#summary", "00:00:40 to 00:00:50");
    browser.press("#chart", &format!("{LEFT}{SHIFT}{LEFT}{LEFT}"));
    browser.wait_for("#tip", "00:00:47 to 00:00:50");
    browser.press("#chart", ENTER);
    browser.wait_for("#summary", "00:00:47 to 00:00:50");
    browser.click("a[download]");
    let csv = wait_for("the download", || {
        fs::read_to_string(browser.folder.path().join("flowsieve.csv"))
            .ok()
            .filter(|it| !it.is_empty())
    });
    assert!(
        csv.starts_with("since,until,sport,")
            && csv.contains("\n2026-01-01T00:00:47Z,2026-01-01T00:00:50Z,53,"),
        "{csv}"
    );

    browser.call("refresh", json!({}));
    browser.wait_for("#summary", "00:00:47 to 00:00:50");
    browser.call("back", json!({}));
    browser.wait_for("#summary", "00:00:40 to 00:00:50");
    (0..4).for_each(|_| _ = browser.call("back", json!({})));
    browser.wait_for(FIRST_ROW, "198.18.64.1");
    assert_eq!(
        browser.value("[location.search, document.getElementById('filter').value]"),
        json!(["", ""])
    );

    let background = || browser.value("getComputedStyle(document.body).backgroundColor");
    let light = background();
    browser.resize(390, 1500);
    browser.open(&url);
    browser.wait_for(FIRST_ROW, "198.18.64.1");
    browser.wait_for("#explanation", "DNS reflection");
    browser.devtools(
        "Emulation.setEmulatedMedia",
        json!({"features": [{"name": "prefers-color-scheme", "value": "dark"}]}),
    );
    assert!(background() != light && browser.value("document.documentElement.scrollWidth") == 390);
    browser.photograph("phone");
    assert_eq!(browser.complaints(), [""; 0]);
}

#[test]
fn no_row_is_exact_beside_a_warning_of_duplicates() {
    let (folder, browser) = (tempdir().unwrap(), Browser::start());
    let once =
        fs::read(generate(folder.path(), "once.pcap", "--model flood --packets 2k")).unwrap();
    let mut twice = once[..24].to_vec();
    // Each frame is a record of 76 bytes. An IP ID of its own tells it from a generator's repeats.
    for (id, record) in (0_u16..).zip(once[24..].chunks(76)) {
        twice.extend([&record[..34], &id.to_be_bytes(), &record[36..]].concat().repeat(2));
    }
    fs::write(folder.path().join("in.pcap"), twice).unwrap();
    let (_server, url) = web(folder.path(), "--from in.pcap --sample-memory 8MiB");
    browser.open(&url);
    browser.wait_for("body", "duplicates");
    browser.wait_for(FIRST_ROW, "±?");
    assert_eq!(browser.value("/exact/.test(document.getElementById('traffic').outerHTML)"), false);
}

#[test]
fn over_tls_a_browser_signs_in_once_and_hostile_names_stay_text() {
    let (folder, browser) = (tempdir().unwrap(), Browser::start());
    generate(folder.path(), "<b>.pcap", "--packets 30k --rate 3kpps --attack udp,from=6s");
    fs::write(
        folder.path().join("list"),
        format!("198.18.0.0/15,\"{}\"", HOSTILE.replace('"', "\"\"")),
    )
    .unwrap();
    fs::write(folder.path().join("token"), "sesame").unwrap();
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=probe -keyout key -out cert";
    stdout(Command::new("openssl").args(request.split(' ')).current_dir(&folder));
    let flags = "--from <b>.pcap --networks list --http-token-file token --http-cert-file cert --http-key-file";
    let error = failure(flowsieve(&format!("web {flags} token")).current_dir(&folder), 2);
    assert!(error.contains("a key in PEM"), "{error}");
    let (_server, url) = web(folder.path(), &format!("{flags} key"));
    assert!(outcome(client().get(url.replace("https", "http")).call()).1.contains("speaks TLS"));

    browser.open(&format!("{url}?by=dst-network"));
    browser.type_in("#token", &format!("open{ENTER}"));
    browser.wait_for("#mistake", "not this probe's token");
    browser.photograph("sign-in");
    browser.type_in("#token", &format!("sesame{ENTER}"));
    browser.wait_for(FIRST_ROW, HOSTILE);
    browser.wait_for("#explanation", HOSTILE);
    browser.wait_for("#state", "<b>.pcap");
    browser.type_in("#filter", "dst network ");
    browser.wait_for("#offers", "<img src=x");
    browser.type_in("#filter", "");
    browser.click("#rows tbody a");
    browser.wait_for(FIRST_ROW, "198.18.");
    assert!(parameter(&browser, "filter").starts_with("dst network "));
    assert_eq!(browser.value("document.querySelectorAll('main img, b').length"), 0);

    browser.call("refresh", json!({}));
    browser.wait_for(FIRST_ROW, "198.18.");
    let traces = browser
        .value("[location.href, document.cookie, ...performance.getEntries().map(it => it.name)]")
        .to_string();
    assert!(!traces.contains("sesame") && !traces.contains("flowsieve-"), "{traces}");
    assert_eq!(
        browser.value(
            "performance.getEntriesByType('resource').filter(it => !it.name.startsWith(origin))"
        ),
        json!([])
    );
    assert_eq!(browser.complaints(), [""; 0]);
    browser.click("#sign-out");
    browser.wait_for("#sign-in", "token");
}

#[test]
fn behind_the_shipped_nginx_the_cookie_is_secure_and_a_probe_with_no_token_answers() {
    let (folder, port) = (tempdir().unwrap(), free_port());
    generate(folder.path(), "in.pcap", "--packets 100");
    fs::write(folder.path().join("token"), "sesame").unwrap();
    let request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=probe -keyout key.pem -out cert.pem";
    stdout(Command::new("openssl").args(request.split(' ')).current_dir(&folder));
    let tls = ureq::tls::TlsConfig::builder().disable_verification(true).build();
    let client = ureq::Agent::config_builder()
        .proxy(None)
        .http_status_as_error(false)
        .tls_config(tls)
        .build()
        .new_agent();
    let get = |path: &str| {
        client
            .get(format!("https://127.0.0.1:{port}/flowsieve/{path}"))
            .header("Host", "probe.example.net")
    };
    let start = |flags: &str| {
        let (server, url) =
            web(folder.path(), &format!("--from in.pcap --sample-memory 8MiB {flags}"));
        let config = include_str!("../../dpdk-config/nginx.conf")
            .replace("listen 443", &format!("listen 127.0.0.1:{port}"))
            .replace("/etc/ssl/probe/", "")
            .replace("http://127.0.0.1:9464/", &url);
        (server, nginx(folder.path(), port, &config))
    };

    let with_token = start("--http-token-file token");
    let reply = get("sign-in").header("Authorization", "Bearer sesame").call().unwrap();
    let (cookie, attributes) =
        reply.headers()["set-cookie"].to_str().unwrap().split_once(';').unwrap();
    assert!(attributes.ends_with("; Secure"), "{attributes}");
    assert_eq!(
        ["", cookie].map(|it| outcome(get("query").header("Cookie", it).call()).0),
        [401, 200]
    );
    drop(with_token);

    let _without = start("");
    assert_eq!(["", "console/main.js", "query"].map(|it| outcome(get(it).call()).0), [200; 3]);
}
