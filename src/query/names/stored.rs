//! The lists of networks that a folder of `--out` keeps, so that its sample has the names of its time.
//!
//! Each file is named for the second from which on it held. Later releases must read what this one
//! writes. tests/data has a file of each version.

use std::fs;
use std::net::IpAddr;
use std::path::{Path, PathBuf};

use serde::{Deserialize, Serialize};

use super::networks::{FOREIGN, NONE, Networks};
use super::{Names, read_whole};
use crate::error::{Error, Result};
use crate::packet::Net;
use crate::sample::SECOND;

const FOLDER: &str = "names";
const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
struct StoredNetworks {
    version: u32,
    /// Whether a list of the user's own networks was given.
    has_own: bool,
    names: Vec<String>,
    /// In order: an address, and up to the next one the place of the name and whether it is ours.
    ranges: Vec<(IpAddr, Option<u32>, bool)>,
}

/// The file for a list that holds from this `time` on.
pub fn path(out: &Path, time: i64) -> PathBuf {
    out.join(FOLDER).join(format!("networks-{:011}.json", time.max(0) / SECOND))
}

/// The lists in `out`, each with the time from which on it held, oldest first.
pub fn list(out: &Path) -> Vec<(i64, PathBuf)> {
    let timed = |path: PathBuf| {
        let seconds =
            path.file_name()?.to_str()?.strip_prefix("networks-")?.strip_suffix(".json")?;
        Some((seconds.parse::<i64>().ok()?.checked_mul(SECOND)?, path))
    };
    let entries = fs::read_dir(out.join(FOLDER)).into_iter().flatten().flatten();
    let mut lists = Vec::from_iter(entries.filter_map(|it| timed(it.path())));
    lists.sort();
    lists
}

impl Names {
    /// The text of the file for its networks.
    pub fn stored_networks(&self) -> String {
        let range = |(start, number): (Net, u32)| {
            (start.address(), (number != NONE).then_some(number & !FOREIGN), number & FOREIGN == 0)
        };
        let stored = StoredNetworks {
            version: VERSION,
            has_own: self.has_own,
            names: self.network_names().map(str::to_owned).collect(),
            ranges: self.networks.iter().flat_map(Networks::ranges).map(range).collect(),
        };
        serde_json::to_string(&stored).expect("it has only string keys") + "\n"
    }

    /// The same, with the networks that are stored at `path`.
    pub fn with_stored_networks(self, path: &Path) -> Result<Self> {
        let wrong = |cause: &str| {
            Error::Failed(format!(
                "cannot read the names in {}: {cause}; give --networks",
                path.display()
            ))
        };
        let StoredNetworks { version, has_own, names, ranges } =
            serde_json::from_slice(&read_whole(path, "--networks", 4)?)
                .map_err(|it| wrong(&it.to_string()))?;
        if version > VERSION {
            return Err(wrong("they are of a later release"));
        }
        let mut networks = Networks::default();
        let numbers = Vec::from_iter(names.iter().map(|name| networks.intern(name)));
        if !ranges.is_sorted_by_key(|it| it.0)
            || ranges.iter().any(|it| it.1 >= Some(numbers.len() as u32))
        {
            return Err(wrong("the file is damaged"));
        }
        for (start, place, is_ours) in ranges {
            let mark = if is_ours { 0 } else { FOREIGN };
            networks.begin(start.into(), place.map_or(NONE, |it| numbers[it as usize] | mark));
        }
        Ok(Self { networks: (!names.is_empty()).then_some(networks), has_own, ..self })
    }
}
