//! Passwords, tokens, and URLs that may hold one.

use std::fs::File;
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::Path;

use crate::error::{Error, Result};

/// The environment's way in for each secret.
pub const HTTP_TOKEN: &str = "FLOWSIEVE_HTTP_TOKEN";
pub const CLICKHOUSE_PASSWORD: &str = "FLOWSIEVE_CLICKHOUSE_PASSWORD";
pub const ALERT_WEBHOOK: &str = "FLOWSIEVE_ALERT_WEBHOOK";
pub const ALERT_SLACK: &str = "FLOWSIEVE_ALERT_SLACK";
pub const PAGERDUTY_KEY: &str = "FLOWSIEVE_PAGERDUTY_KEY";
pub const VARIABLES: [&str; 5] =
    [HTTP_TOKEN, CLICKHOUSE_PASSWORD, ALERT_WEBHOOK, ALERT_SLACK, PAGERDUTY_KEY];

const LONGEST: usize = 4096;

/// Text that is never printed. As a flag's type it takes any value, because clap quotes the values
/// that it refuses.
#[derive(Clone)]
pub struct Secret(String);

impl From<String> for Secret {
    fn from(text: String) -> Self {
        Self(text)
    }
}

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad("<secret>")
    }
}

impl Secret {
    /// The value of `variable`, unless that is unset or empty.
    pub fn from_environment(variable: &str) -> Option<Self> {
        std::env::var(variable).ok().filter(|text| !text.is_empty()).map(Self)
    }

    /// The one line in the `file` that `flag` names, or else the value of `variable`.
    pub fn load(flag: &str, file: Option<&Path>, variable: &str) -> Result<Option<Self>> {
        let Some(path) = file else { return Ok(Self::from_environment(variable)) };
        let wrong = |cause: String| {
            let path = path.display();
            Error::Usage(format!("{path}: {cause}; give {flag} a file with the secret alone"))
        };
        let mut text = String::new();
        File::open(path)
            .and_then(|file| file.take(LONGEST as u64 + 1).read_to_string(&mut text))
            .map_err(|error| wrong(error.to_string()))?;
        // Editors add a byte order mark and a line break.
        match text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']) {
            "" => Err(wrong("it is empty".into())),
            line if line.contains('\n') || text.len() > LONGEST => {
                Err(wrong(format!("it is not one line of up to {LONGEST} bytes")))
            }
            line => Ok(Some(Self(line.to_owned()))),
        }
    }

    /// The text, for the one place that needs it.
    pub fn expose(&self) -> &str {
        &self.0
    }

    /// If it was typed on the command line, overwrites it where `ps` looks, and says what is safer.
    pub fn hide_from_process_list(&self, remedy: &str) {
        let line = std::fs::read("/proc/self/cmdline").unwrap_or_default();
        let mut places = line.windows(self.0.len().max(1));
        if let Some(offset) = places.position(|window| window == self.0.as_bytes()) {
            let hidden = overwrite_arguments(offset, &vec![b'*'; self.0.len()]);
            let when = if hidden.is_ok() { "until it is overwritten at the start" } else { "now" };
            tracing::warn!("other users can see a secret on the command line {when}; {remedy}");
        }
    }
}

fn overwrite_arguments(offset: usize, bytes: &[u8]) -> io::Result<()> {
    // proc(5): `arg_start` is field 48, and the last parenthesis closes field 2.
    let stat = std::fs::read_to_string("/proc/self/stat")?;
    let field = stat.rsplit(')').next().and_then(|rest| rest.split_whitespace().nth(48 - 3));
    let start = field.and_then(|text| text.parse::<u64>().ok()).filter(|&start| start > 0);
    let start = start.ok_or(io::ErrorKind::Unsupported)?;
    File::options().write(true).open("/proc/self/mem")?.write_all_at(bytes, start + offset as u64)
}
