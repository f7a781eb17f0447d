//! One file of a set, which can be closed and opened again where it was.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::{CaptureFile, Input, folder};
use crate::error::{Error, Result};
use crate::packet::{Burst, Decoder};
use crate::source::Recording;

/// A larger file is not read twice for the sake of its drops, if its end can be looked at.
const SMALL_FILE: u64 = 64 << 20;

pub struct Member {
    pub path: PathBuf,
    /// `None` for a pipe.
    pub length: Option<u64>,
    /// Whether the user named it, and not just its folder.
    pub is_named: bool,
    /// The place of the path that it came from, among those that the user gave.
    pub input: u8,
    /// Whether a frame of it has had its turn.
    pub has_begun: bool,
    pub file: CaptureFile,
}

impl Member {
    /// The files that `path` stands for, not yet open.
    pub fn all_of(path: &Path) -> Result<Vec<Self>> {
        if is_stdin(path) || !path.is_dir() {
            return Ok(vec![Self::new(path.to_owned(), true)?]);
        }
        let mut paths = Vec::new();
        folder::list(path, &mut paths).map_err(|error| cannot_open(path, &error))?;
        if paths.is_empty() {
            let folder = path.display();
            return Err(Error::Failed(format!("{folder} is an empty directory; name a capture")));
        }
        paths.into_iter().map(|path| Self::new(path, false)).collect()
    }

    fn new(path: PathBuf, is_named: bool) -> Result<Self> {
        let (name, length) = if is_stdin(&path) {
            ("standard input".to_owned(), None)
        } else {
            let metadata = path.metadata().map_err(|error| cannot_open(&path, &error))?;
            (path.display().to_string(), metadata.is_file().then_some(metadata.len()))
        };
        let file = CaptureFile::new(name, Input::closed());
        Ok(Self { path, length, is_named, input: 0, has_begun: false, file })
    }

    pub fn open(&mut self, stop: &Arc<AtomicBool>) -> Result<()> {
        if self.file.is_open() { Ok(()) } else { self.file.resume(self.input(stop)?) }
    }

    /// Gives up its descriptor and buffers, if it can be opened again.
    pub fn rest(&mut self) {
        if self.length.is_some() {
            self.file.close();
        }
    }

    fn input(&self, stop: &Arc<AtomicBool>) -> Result<Input> {
        if is_stdin(&self.path) {
            return Ok(Input::stream(std::io::stdin(), stop.clone()));
        }
        Input::file(&self.path, stop.clone()).map_err(|error| cannot_open(&self.path, &error))
    }

    /// Looks ahead for the drops that a pcapng file tells of only after the frames that they
    /// belong among. Epochs before that must not be called exact.
    pub fn foresee_drops(&mut self, has_epochs: bool, stop: &Arc<AtomicBool>) -> Result<()> {
        let Some(length) = self.length.filter(|_| self.file.is_pcapng()) else { return Ok(()) };
        let drops = match self.file.drops_at_end() {
            Some(drops) if length > SMALL_FILE || !has_epochs => drops,
            None if !has_epochs => 0,
            _ => {
                let mut ahead = CaptureFile::new(String::new(), self.input(stop)?);
                let mut burst = Box::new(Burst::new(Decoder::default()));
                while let Ok(Some(_)) = ahead.next_time() {
                    burst.clear();
                    ahead.read(&mut burst, i64::MAX);
                }
                ahead.take_drops().counted
            }
        };
        self.file.expect_drops(drops);
        Ok(())
    }
}

fn is_stdin(path: &Path) -> bool {
    path == Path::new("-")
}

fn cannot_open(path: &Path, error: &std::io::Error) -> Error {
    let remedy = match error.kind() {
        std::io::ErrorKind::NotFound => "; name a pcap or pcapng file, or a folder of them",
        std::io::ErrorKind::PermissionDenied => "; give this user read permission, or use sudo",
        _ => "",
    };
    Error::Failed(format!("cannot open {}: {error}{remedy}", path.display()))
}
