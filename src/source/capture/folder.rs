//! The files in a folder, in the order in which people number them.

use std::io;
use std::path::{Path, PathBuf};

/// Adds the regular files in and below `folder`. Hidden ones are left out, and so are links to
/// folders, which could lead in a circle.
pub fn list(folder: &Path, files: &mut Vec<PathBuf>) -> io::Result<()> {
    let mut entries = folder.read_dir()?.collect::<io::Result<Vec<_>>>()?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_cached_key(|entry| natural(entry.file_name().as_encoded_bytes()));
    for entry in entries {
        if entry.file_type()?.is_dir() {
            list(&entry.path(), files)?;
        } else if entry.path().is_file() {
            files.push(entry.path());
        }
    }
    Ok(())
}

/// A key by which `cap2` comes before `cap10`.
fn natural(name: &[u8]) -> Vec<(usize, Vec<u8>)> {
    let parts = name.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit());
    let digits = |part: &[u8]| part.iter().take_while(|byte| byte.is_ascii_digit()).count();
    parts.map(|part| (digits(part), part.to_vec())).collect()
}
