//! A seed that makes `read` write the same rows each time, so that the tables keep them once.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hasher};
use std::io::Read;
use std::path::{Path, PathBuf};

/// The part of each file that is hashed. With its time stamps, no two captures share it.
const HEAD_BYTES: u64 = 1 << 20;
/// Deeper folders are left out, which also ends a loop of links.
const DEEPEST: usize = 8;

/// The seed for these files and folders, whatever their names and order. A pipe has none, since it
/// can be read only once.
pub fn seed_of(captures: &[PathBuf]) -> Option<u64> {
    let hash = |path: &PathBuf| (path != Path::new("-")).then(|| hash(path, DEEPEST))?;
    captures.iter().try_fold(0u64, |sum, path| Some(sum.wrapping_add(hash(path)?)))
}

fn hash(path: &Path, depth: usize) -> Option<u64> {
    if path.is_dir() {
        let (depth, entries) = (depth.checked_sub(1)?, fs::read_dir(path).ok()?.flatten());
        let hashes = entries.filter_map(|entry| hash(&entry.path(), depth));
        return Some(hashes.fold(0, u64::wrapping_add));
    }
    let (mut head, mut hasher) = (Vec::new(), DefaultHasher::new());
    path.is_file().then(|| File::open(path))?.ok()?.take(HEAD_BYTES).read_to_end(&mut head).ok()?;
    hasher.write(&head);
    Some(hasher.finish())
}

#[cfg(test)]
#[test]
fn the_seed_follows_the_content_alone_and_a_pipe_has_none() {
    let folder = tempfile::tempdir().unwrap();
    let [a, b, copy] = [("a", "1"), ("b", "2"), ("copy", "1")].map(|(name, content)| {
        fs::write(folder.path().join(name), content).unwrap();
        folder.path().join(name)
    });
    let seed = |paths: &[&Path]| seed_of(&paths.iter().map(PathBuf::from).collect::<Vec<_>>());
    assert_eq!(seed(&[&a]).unwrap(), seed(&[&copy]).unwrap());
    assert_ne!(seed(&[&a]), seed(&[&b]));
    assert_eq!(seed(&[folder.path()]), seed(&[&copy, &b, &a]));
    assert_eq!([seed(&[&a, "-".as_ref()]), seed(&["/dev/null".as_ref()])], [None, None]);
}
