//! Stored incidents: a file of JSON for each, in a folder within that of `--out`.
//!
//! Later releases must read what this one writes. tests/data has a file of each version.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::Incident;
use super::open::Progress;
use crate::report::Time;
use crate::report::warning::Warning;
use crate::text::checksum;

const FOLDER: &str = "incidents";
const VERSION: u32 = 1;
/// With a probe's checksum, the file with the time from which on that has searched its sample.
const WATCHED_SINCE: &str = "watched-since";
/// No incident is this large, so another file is not read whole.
const LARGEST_FILE: u64 = 16 << 20;

/// What a file holds.
#[derive(Serialize, Deserialize)]
pub struct StoredIncident {
    version: u32,
    /// Its whole report.
    pub incident: Incident,
    /// The counts that it goes on from, while it is open.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(super) progress: Option<Progress>,
    /// The victim that its page named, once the pagers have got that.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub paged_as: Option<String>,
}

/// The text of the file for an `incident`.
pub fn text(incident: &Incident, progress: Option<Progress>, paged_as: Option<&str>) -> String {
    let paged_as = paged_as.map(str::to_owned);
    let stored =
        StoredIncident { version: VERSION, incident: incident.clone(), progress, paged_as };
    serde_json::to_string(&stored).expect("it has only string keys") + "\n"
}

/// The folder for incidents in `out`.
pub fn folder(out: &Path) -> PathBuf {
    out.join(FOLDER)
}

/// The file for the incident with this `id`.
pub fn path(out: &Path, id: &str) -> PathBuf {
    folder(out).join(format!("{id}.json"))
}

/// The file that says since when the sample of `probe` in `out` has been searched.
pub fn watched_since_path(out: &Path, probe: &str) -> PathBuf {
    folder(out).join(format!("{WATCHED_SINCE}-{:08x}", checksum(probe)))
}

/// That time, if there is one.
pub fn watched_since(out: &Path, probe: &str) -> Option<Time> {
    serde_json::from_value(fs::read_to_string(watched_since_path(out, probe)).ok()?.trim().into())
        .ok()
}

/// The incidents in `out`, and a warning for each file that cannot be read.
pub fn read(out: &Path) -> io::Result<(Vec<StoredIncident>, Vec<Warning>)> {
    let entries = match fs::read_dir(folder(out)) {
        Err(error)
            if matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::NotADirectory) =>
        {
            return Ok(Default::default());
        }
        entries => entries?,
    };
    let mut paths = entries.map(|entry| Ok(entry?.path())).collect::<io::Result<Vec<_>>>()?;
    paths.sort();
    let (mut incidents, mut warnings) = (Vec::new(), Vec::new());
    for path in paths.iter().filter(|it| it.extension().is_some_and(|it| it == "json")) {
        match read_one(path) {
            Ok(stored) => incidents.push(stored),
            // A running probe has forgotten it meanwhile.
            Err(_) if !path.exists() => {}
            Err(cause) => {
                warnings.push(Warning::file_left_out(&format!("{}: {cause}", path.display())))
            }
        }
    }
    Ok((incidents, warnings))
}

fn read_one(path: &Path) -> Result<StoredIncident, Box<dyn std::error::Error>> {
    #[derive(Deserialize)]
    struct Versioned {
        version: u32,
    }
    if path.metadata()?.len() > LARGEST_FILE {
        return Err("it is too large for an incident".into());
    }
    let text = fs::read(path)?;
    if serde_json::from_slice::<Versioned>(&text)?.version > VERSION {
        return Err("it is of a later release; upgrade".into());
    }
    let stored: StoredIncident = serde_json::from_slice(&text)?;
    // The id names the file that is written or deleted for it.
    let id = &stored.incident.id;
    if id.is_empty() || !id.chars().all(|it| it.is_ascii_alphanumeric() || it == '-') {
        return Err("its id is not one that flowsieve makes".into());
    }
    Ok(stored)
}
