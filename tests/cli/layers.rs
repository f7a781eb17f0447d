//! The table in docs/design.md of which module may use which.

use std::collections::BTreeSet;
use std::fs;
use std::path::{Path, PathBuf};

/// In the order in which they may use one another.
const BASE: [&str; 5] = ["error", "text", "cpu", "system", "threads"];
const OUTSIDE: [&str; 5] = ["lib", "main", "allocator", "internals", "testing"];

fn root() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
}

fn sources(path: &Path) -> Vec<PathBuf> {
    match fs::read_dir(path) {
        _ if path.file_stem().unwrap() == "tests" => Vec::new(),
        Ok(entries) => entries.flat_map(|entry| sources(&entry.unwrap().path())).collect(),
        Err(_) => Vec::from_iter(path.extension().filter(|it| *it == "rs").map(|_| path.into())),
    }
}

/// The modules that the code at `path` names, its tests and comments aside.
fn used_by(path: &Path) -> BTreeSet<String> {
    let word = |text: &str| text.chars().take_while(|c| c.is_alphanumeric()).collect::<String>();
    let mut used = BTreeSet::new();
    for file in sources(path) {
        let text = fs::read_to_string(file).unwrap();
        let ends = ["\n#[cfg(test)]\nmod tests {", "\n#[cfg(test)]\n#[test]"];
        let end = ends.iter().filter_map(|mark| text.find(mark)).min().unwrap_or(text.len());
        let lines = text[..end].lines().filter(|line| !line.trim_start().starts_with("//"));
        let code: String = lines.filter(|line| !line.contains("crate::testing")).collect();
        for path in code.split("crate::").skip(1) {
            match path.strip_prefix('{').and_then(|list| list.split('}').next()) {
                Some(list) => used.extend(list.split(',').map(|item| word(item.trim()))),
                None => used.extend([word(path)]),
            }
        }
    }
    used
}

#[test]
fn each_module_uses_just_what_the_design_says() {
    let design = fs::read_to_string(root().join("docs/design.md")).unwrap();
    let table = design.split_once("| Module | Holds | May use |\n").unwrap().1;
    let names = |cell: &str| cell.split('`').skip(1).step_by(2).map(str::to_owned).collect();
    let rows = table.lines().skip(1).take_while(|line| line.starts_with('|')).map(|line| {
        let cells: Vec<&str> = line.split('|').map(str::trim).collect();
        (cells[1].trim_matches('`'), (cells[3] != "all").then(|| names(cells[3])))
    });
    let rows: Vec<(&str, Option<BTreeSet<String>>)> =
        BASE.map(|name| (name, None)).into_iter().chain(rows).collect();
    for entry in fs::read_dir(root().join("src")).unwrap() {
        let path = entry.unwrap().path();
        let name = path.file_stem().unwrap().to_str().unwrap();
        let Some(place) = rows.iter().position(|row| row.0 == name) else {
            assert!(OUTSIDE.contains(&name), "{name} has no row");
            continue;
        };
        let mut used = used_by(&path);
        used.remove(name);
        let above = |other: &String| rows[..place].iter().any(|row| row.0 == other);
        assert!(used.iter().all(above), "{name} uses a later row: {used:?}");
        used.retain(|other| !BASE.contains(&other.as_str()));
        rows[place].1.iter().for_each(|allowed| assert_eq!(used, *allowed, "{name}"));
    }
}
