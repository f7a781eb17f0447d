//! `--out`: reports as JSON Lines in numbered files.
//!
//! Files are only ever created and appended to, each report in one write. A start takes the next
//! free number, so it touches nothing that an earlier one wrote until the size limit asks for it.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::{Failure, Published, Sink};
use crate::error::{Error, Result};

const LARGEST_FILE: u64 = 64 << 20;
/// Each file takes this part of the limit, so deleting one loses little.
const FILES_PER_LIMIT: u64 = 8;

/// The numbered files in `folder`, oldest first.
pub fn numbered(folder: &Path) -> io::Result<Vec<(u64, PathBuf)>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let name = path.file_name().and_then(|name| name.to_str());
        let number =
            name.and_then(|n| n.strip_prefix("reports-")?.strip_suffix(".jsonl")?.parse().ok());
        files.extend(number.map(|number| (number, path)));
    }
    files.sort();
    Ok(files)
}

fn create(folder: &Path) -> io::Result<File> {
    let mut number = numbered(folder)?.last().map_or(0, |&(number, _)| number.wrapping_add(1));
    loop {
        let path = folder.join(format!("reports-{number:08}.jsonl"));
        match File::options().append(true).create_new(true).open(path) {
            Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
                number = number.wrapping_add(1)
            }
            result => return result,
        }
    }
}

/// Gives the file at `path` this `text`, so that it has all of the old or the new even after a crash.
pub fn replace(path: &Path, text: &str) -> io::Result<()> {
    let folder = path.parent().unwrap_or(path);
    fs::create_dir_all(folder)?;
    // Two probes may share the folder, but no file in it.
    let unfinished =
        folder.join(format!(".{}.unfinished", path.file_name().unwrap_or_default().display()));
    let mut file = File::create(&unfinished)?;
    let written = file.write_all(text.as_bytes()).and_then(|()| file.sync_data());
    written
        .and_then(|()| fs::rename(&unfinished, path))
        .inspect_err(|_| _ = fs::remove_file(&unfinished))
}

/// The writer.
pub struct ReportFiles {
    folder: PathBuf,
    limit: u64,
    file: File,
    length: u64,
    /// The size of the other files, when they were last looked at.
    older: Option<u64>,
}

impl ReportFiles {
    /// Makes the folder if need be, and a new file in it.
    pub fn open(folder: &Path, limit: u64) -> Result<Self> {
        let file = fs::create_dir_all(folder).and_then(|()| create(folder)).map_err(|error| {
            let folder = folder.display();
            Error::Failed(format!(
                "cannot write to {folder}: {error}; give --out a writable folder"
            ))
        })?;
        Ok(Self { folder: folder.to_owned(), limit, file, length: 0, older: None })
    }

    fn append(&mut self, line: &[u8]) -> io::Result<()> {
        use std::os::unix::fs::MetadataExt;
        let size = line.len() as u64;
        let is_full = self.length + size > LARGEST_FILE.min(self.limit / FILES_PER_LIMIT);
        let was_deleted = self.file.metadata()?.nlink() == 0;
        if (is_full && self.length > 0) || was_deleted {
            self.file.sync_data().ok();
            fs::create_dir_all(&self.folder)?;
            (self.file, self.length, self.older) = (create(&self.folder)?, 0, None);
        }
        if self.older.is_none_or(|older| older + self.length + size > self.limit) {
            self.older = Some(self.prune(self.limit.saturating_sub(self.length + size))?);
        }
        // A full disk takes part of a line, which must not run into the next.
        self.file
            .write_all(line)
            .or_else(|error| self.file.set_len(self.length).and(Err(error)))?;
        self.length += size;
        Ok(())
    }

    /// Deletes the oldest files until those before the newest fit `room`, and returns their size.
    fn prune(&self, room: u64) -> io::Result<u64> {
        let (mut kept, mut is_over) = (0, false);
        for (_, path) in numbered(&self.folder)?.iter().rev().skip(1) {
            let size = fs::metadata(path)?.len();
            is_over |= kept + size > room;
            if is_over { fs::remove_file(path)? } else { kept += size }
        }
        Ok(kept)
    }
}

impl Sink for ReportFiles {
    fn deliver(&mut self, reports: &[Arc<Published>]) -> Result<(), Failure> {
        let written =
            reports.iter().try_for_each(|r| self.append([&r.json, "\n"].concat().as_bytes()));
        written.map_err(|error| {
            let folder = self.folder.display();
            Failure::GiveUp(format!(
                "cannot write to {folder}: {error}; make room, or lower --out-limit"
            ))
        })
    }
}

impl Drop for ReportFiles {
    fn drop(&mut self) {
        self.file.sync_data().ok();
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::export::stored::{StoredLine, read};

    fn lines(folder: &Path) -> Vec<u32> {
        let mut lines = Vec::new();
        let number = |line: StoredLine| String::from_utf8_lossy(line.text).parse::<u32>().unwrap();
        read(folder, |line| {
            lines.push(number(line));
            Ok(())
        })
        .unwrap();
        lines
    }

    #[test]
    fn the_newest_reports_that_fit_the_limit_are_kept_across_restarts() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("notes.txt"), "not ours").unwrap();
        for run in 0..4 {
            let mut store = ReportFiles::open(folder.path(), 1600).unwrap();
            for number in run * 100..(run + 1) * 100 {
                store.append(format!("{number:09}\n").as_bytes()).unwrap();
                let kept = lines(folder.path());
                assert!(kept.iter().copied().eq(kept[0]..=number));
                assert!((140.min(number as usize + 1)..=160).contains(&kept.len()), "{kept:?}");
            }
        }
        assert!(folder.path().join("notes.txt").exists());
    }

    #[test]
    fn writing_goes_on_after_the_folder_is_deleted() {
        let folder = tempfile::tempdir().unwrap();
        let mut store = ReportFiles::open(folder.path(), 1600).unwrap();
        fs::remove_dir_all(&folder).unwrap();
        store.append(b"7\n").unwrap();
        assert_eq!(lines(folder.path()), [7]);
    }
}
