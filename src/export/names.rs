//! `--out`: the list of networks, whenever it differs from the one that the folder has.

use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::{fs, io};

use super::files::replace;
use crate::query::names::{NameKind, stored};
use crate::query::{Names, QueryService};

/// The oldest lists are deleted when all together pass this size. The newest always stays.
const LIMIT: u64 = 64 << 20;

pub struct NameFiles {
    out: PathBuf,
    queries: Arc<QueryService>,
    /// The names that the folder is known to have.
    stored: Weak<Names>,
}

impl NameFiles {
    pub fn new(out: PathBuf, queries: Arc<QueryService>) -> Self {
        Self { out, queries, stored: Weak::new() }
    }

    /// Stores the present names as those from this `time` on, if they are new.
    pub fn update(&mut self, time: i64) -> io::Result<()> {
        let names = self.queries.names();
        if self.stored.ptr_eq(&Arc::downgrade(&names)) {
            return Ok(());
        }
        let (text, lists) = (names.stored_networks(), stored::list(&self.out));
        let is_new = match lists.iter().rfind(|it| it.0 <= time) {
            Some((_, path)) => fs::read_to_string(path).ok().as_ref() != Some(&text),
            None => names.has(NameKind::Network),
        };
        if is_new {
            replace(&stored::path(&self.out, time), &text)?;
            let mut size = 0;
            for (place, (_, path)) in stored::list(&self.out).iter().rev().enumerate() {
                size += path.metadata()?.len();
                (place > 0 && size > LIMIT).then(|| fs::remove_file(path)).transpose()?;
            }
        }
        self.stored = Arc::downgrade(&names);
        Ok(())
    }
}
