//! Text as people type and read it. Parse errors are sentences that quote the value.

pub mod fields;
pub mod human;
pub mod progress;
pub mod time;
pub mod unicode;
mod unit;
pub mod units;

pub use unit::Unit;

/// A name with case, padding and the choice between `-`, `_` and a space taken out.
pub fn normalize(name: &str) -> String {
    name.trim().to_lowercase().replace(['_', ' '], "-")
}

/// The one of `known` that is most like `name`, and how much, from 0 to 1.
pub fn nearest<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> Option<(f64, &'a str)> {
    let wanted = normalize(name);
    let likeness = |other: &str| {
        // Two letters that have changed places count for little in a short word.
        let is_swapped =
            strsim::osa_distance(&wanted, other) == 1 && strsim::levenshtein(&wanted, other) == 2;
        strsim::jaro_winkler(&wanted, other).max(if is_swapped { 0.97 } else { 0.0 })
    };
    known
        .map(|candidate| (likeness(&normalize(candidate)), candidate))
        .max_by(|a, b| a.0.total_cmp(&b.0))
}

/// The error for an unknown name: the nearest right one if any is near, else all of them.
pub fn unknown(what: &str, name: &str, known: &[&str]) -> String {
    match nearest(name, known.iter().copied()) {
        Some((likeness, nearest)) if likeness > 0.75 => {
            format!("unknown {what} {name:?}; did you mean \"{nearest}\"?")
        }
        _ => format!("unknown {what} {name:?}; use one of {}", known.join(", ")),
    }
}

/// Picks the value that `name` stands for.
pub fn choose<T: Copy>(what: &str, name: &str, choices: &[(&str, T)]) -> Result<T, String> {
    let wanted = normalize(name);
    match choices.iter().find(|(known, _)| *known == wanted) {
        Some(&(_, value)) => Ok(value),
        None => {
            let known: Vec<&str> = choices.iter().map(|(known, _)| *known).collect();
            Err(unknown(what, name, &known))
        }
    }
}

/// The CRC-32 of `text`, for names that must stay the same in every release.
pub fn checksum(text: &str) -> u32 {
    let mut checksum = flate2::Crc::new();
    checksum.update(text.as_bytes());
    checksum.sum()
}
