//! Headless Chromium, driven through ChromeDriver on loopback.

use std::os::unix::fs::MetadataExt;
use std::process::Command;

use base64::Engine;
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::common::wait_for;
use crate::exports::servers::{Daemon, client, free_port, outcome};

/// WebDriver's codes for keys.
pub const ENTER: &str = "\u{e007}";
pub const SHIFT: &str = "\u{e008}";
pub const LEFT: &str = "\u{e012}";
pub const DOWN: &str = "\u{e015}";

pub struct Browser {
    session: String,
    _driver: Daemon,
    pub folder: TempDir,
}

fn post(url: &str, body: &Value) -> Value {
    let (status, reply) = outcome(client().post(url).send(body.to_string()));
    assert_eq!(status, 200, "{url} {body}: {reply}");
    serde_json::from_str::<Value>(&reply).unwrap()["value"].take()
}

impl Browser {
    pub fn start() -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
        let mut command = Command::new("chromedriver");
        command.arg(format!("--port={port}")).env("TZ", "UTC").env("HOME", folder.path());
        let (mut driver, url) = (
            Daemon::start(&mut command, &folder.path().join("log")),
            format!("http://127.0.0.1:{port}"),
        );
        driver.wait_until("ChromeDriver", |_| {
            outcome(client().get(format!("{url}/status")).call()).0 == 200
        });
        let flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking \
                     --disable-component-update --disable-sync --no-proxy-server --disable-dev-shm-usage --hide-scrollbars";
        let mut flags: Vec<String> = flags.split_whitespace().map(str::to_owned).collect();
        flags.push("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1".into());
        flags.push(format!("--user-data-dir={}/profile", folder.path().display()));
        // Chromium's sandbox does not work for root.
        flags.extend((folder.path().metadata().unwrap().uid() == 0).then(|| "--no-sandbox".into()));
        let wanted = json!({
            "acceptInsecureCerts": true,
            "goog:loggingPrefs": {"browser": "ALL"},
            "goog:chromeOptions": {"args": flags},
        });
        let opened =
            post(&format!("{url}/session"), &json!({"capabilities": {"alwaysMatch": wanted}}));
        let browser = Self {
            session: format!("{url}/session/{}", opened["sessionId"].as_str().unwrap()),
            _driver: driver,
            folder,
        };
        browser.devtools(
            "Browser.setDownloadBehavior",
            json!({"behavior": "allow", "downloadPath": browser.folder.path()}),
        );
        browser.resize(1280, 1010);
        browser
    }

    pub fn call(&self, path: &str, body: Value) -> Value {
        post(&format!("{}/{path}", self.session), &body)
    }

    pub fn devtools(&self, command: &str, parameters: Value) -> Value {
        self.call("goog/cdp/execute", json!({"cmd": command, "params": parameters}))
    }

    pub fn resize(&self, width: u32, height: u32) {
        let metrics = json!({"width": width, "height": height, "deviceScaleFactor": 1, "mobile": width < 700});
        self.devtools("Emulation.setDeviceMetricsOverride", metrics);
    }

    pub fn open(&self, url: &str) {
        self.call("url", json!({"url": url}));
    }

    /// The value of an `expression` in the page.
    pub fn value(&self, expression: &str) -> Value {
        self.call("execute/sync", json!({"script": format!("return {expression}"), "args": []}))
    }

    /// The text of the first element that matches, once it is visible, up to date, and holds `part`.
    pub fn wait_for(&self, selector: &str, part: &str) -> String {
        let visible = format!(
            "[document.querySelector({})].find(it => it?.checkVisibility() && !it.closest('[aria-busy=true]'))?.innerText",
            json!(selector)
        );
        wait_for(&format!("{part:?} in {selector}"), || {
            self.value(&visible).as_str().filter(|it| it.contains(part)).map(str::to_owned)
        })
    }

    fn element(&self, selector: &str) -> Value {
        self.wait_for(selector, "");
        self.call("element", json!({"using": "css selector", "value": selector}))
    }

    fn on(&self, selector: &str, action: &str, body: Value) {
        let element = self.element(selector);
        let id = element.as_object().unwrap().values().next().unwrap().as_str().unwrap();
        self.call(&format!("element/{id}/{action}"), body);
    }

    pub fn click(&self, selector: &str) {
        self.on(selector, "click", json!({}));
    }

    pub fn press(&self, selector: &str, keys: &str) {
        self.on(selector, "value", json!({"text": keys}));
    }

    /// Replaces the text in a box.
    pub fn type_in(&self, selector: &str, keys: &str) {
        self.on(selector, "clear", json!({}));
        self.press(selector, keys);
    }

    /// Drags between two places, in pixels from an element's middle.
    pub fn drag(&self, selector: &str, from: i32, to: i32) {
        let origin = self.element(selector);
        let [from, to] =
            [from, to].map(|x| json!({"type": "pointerMove", "origin": origin, "x": x, "y": 0}));
        let actions = json!([from, {"type": "pointerDown", "button": 0}, to, {"type": "pointerUp", "button": 0}]);
        self.call(
            "actions",
            json!({"actions": [{"type": "pointer", "id": "mouse", "actions": actions}]}),
        );
    }

    /// The warnings and errors in its log since the last call.
    pub fn complaints(&self) -> Vec<String> {
        let entries = self.call("se/log", json!({"type": "browser"}));
        let is_grave = |it: &&Value| it["level"] == "SEVERE" || it["level"] == "WARNING";
        entries
            .as_array()
            .unwrap()
            .iter()
            .filter(is_grave)
            .map(|it| it["message"].to_string())
            .collect()
    }

    /// Saves a picture into the folder that `FLOWSIEVE_SCREENSHOTS` names, if that is set.
    pub fn photograph(&self, name: &str) {
        let Some(folder) = std::env::var_os("FLOWSIEVE_SCREENSHOTS") else { return };
        let text = self.devtools("Page.captureScreenshot", json!({}))["data"].take();
        let bytes = base64::prelude::BASE64_STANDARD.decode(text.as_str().unwrap()).unwrap();
        std::fs::write(std::path::Path::new(&folder).join(format!("{name}.png")), bytes).unwrap();
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        client().delete(&self.session).call().ok();
    }
}
