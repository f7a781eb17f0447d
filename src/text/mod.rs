//! Text as people type and read it. Parse errors are sentences that quote the value.

pub mod fields;
pub mod human;
pub mod unicode;
mod unit;
pub mod units;

pub use unit::Unit;

/// A name with case, padding and the choice between `-`, `_` and a space taken out.
pub fn normalize(name: &str) -> String {
    name.trim().to_lowercase().replace(['_', ' '], "-")
}

/// The error for an unknown name: the nearest right one if any is near, else all of them.
pub fn unknown(what: &str, name: &str, known: &[&str]) -> String {
    let wanted = normalize(name);
    let nearest = known
        .iter()
        .map(|candidate| (strsim::jaro_winkler(&wanted, candidate), candidate))
        .max_by(|a, b| a.0.total_cmp(&b.0));
    match nearest {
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
