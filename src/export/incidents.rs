//! `--out`: a file for each incident, which is replaced whenever that changes.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use super::files::replace;
use super::queue::Deliverable;
use super::{Failure, Pace, Sink};

/// The new text of a file, or `None` to delete it.
pub struct FileChange {
    /// The file.
    pub path: PathBuf,
    /// Its text.
    pub text: Option<String>,
}

impl Deliverable for FileChange {
    const NAME: &str = "changes of incidents";

    fn bytes(&self) -> usize {
        200 + self.text.as_ref().map_or(0, String::len)
    }
}

pub struct IncidentFiles(pub Pace);

fn apply(path: &Path, text: Option<&str>) -> std::io::Result<()> {
    match text.map_or_else(|| std::fs::remove_file(path), |text| replace(path, text)) {
        Err(error) if text.is_none() && error.kind() == std::io::ErrorKind::NotFound => Ok(()),
        done => done,
    }
}

impl Sink<FileChange> for IncidentFiles {
    fn batch_size(&self) -> usize {
        1000
    }

    fn deliver(&mut self, changes: &[Arc<FileChange>]) -> Result<(), Failure> {
        let last = BTreeMap::from_iter(changes.iter().map(|it| (&it.path, it.text.as_deref())));
        last.into_iter().try_for_each(|(path, text)| {
            apply(path, text).map_err(|error| {
                let cause =
                    format!("cannot write {}: {error}; make room, or mend --out", path.display());
                // An incident's last report is not made again.
                if self.0 == Pace::Live {
                    Failure::Retry(cause, Duration::ZERO)
                } else {
                    Failure::GiveUp(cause)
                }
            })
        })
    }
}
