//! The rows that all tables share: a label, both rates with their margins, and a share.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

use super::{Unit, rate};
use crate::text::human::{COLUMNS, margin, si, wrap};

/// The columns of the figures, with the blank in front. Any IPv6 address fits beside them.
pub const FIGURES: usize = 41;

/// An amount in one unit.
#[derive(Debug, Clone, Copy)]
pub struct Figure {
    /// `None` if it is not known.
    pub amount: Option<u64>,
    /// Its interval, if it has one.
    pub bounds: Option<(u64, u64)>,
    /// Whether it was counted.
    pub is_exact: bool,
}

fn columns([bits, bits_margin, packets, packets_margin, share]: [&str; 5]) -> String {
    format!(" {bits:>9} {bits_margin:<6} {packets:>9} {packets_margin:<6} {share:>6}")
}

/// The heading over [`figures`]. A moment has amounts in place of rates.
pub fn heading(seconds: f64) -> String {
    let [bits, packets] = if seconds > 0.0 { ["bit/s", "packets/s"] } else { ["bytes", "packets"] };
    columns([bits, "", packets, "", "share"])
}

/// The bytes and the packets of so many `seconds`.
pub fn figures([bytes, packets]: [Figure; 2], seconds: f64, share: &str) -> String {
    let [bits, packets] = [(bytes, Unit::Bytes), (packets, Unit::Packets)].map(|(figure, unit)| {
        let show = |amount: u64| match seconds > 0.0 {
            true => rate(amount as f64 / seconds, unit),
            false => si(amount as f64, unit.pick("B", "")),
        };
        match (figure.amount, figure.bounds) {
            (None, _) => ["-".to_owned(), String::new()],
            (Some(amount), _) if figure.is_exact => [show(amount), "exact".to_owned()],
            (Some(amount), None) => [show(amount), "±?".to_owned()],
            (Some(0), Some((_, upper))) => [show(upper), "max".to_owned()],
            (Some(amount), Some(bounds)) => [show(amount), margin(amount, bounds)],
        }
    });
    columns([&bits[0], &bits[1], &packets[0], &packets[1], share])
}

/// `label` in lines of `width`, of which the last has room for the figures. A flow is broken in
/// front of its `>`.
pub fn label_lines(label: &str, width: usize) -> Vec<&str> {
    let beside = width.saturating_sub(FIGURES);
    let cut = label.find(" > ").filter(|_| label.width() > beside).unwrap_or(0);
    let mut lines = [wrap(&label[..cut], width), wrap(label[cut..].trim_start(), width)].concat();
    lines.extend(lines.last().is_none_or(|last| last.width() > beside).then_some(""));
    lines
}

/// Writes a row of [`COLUMNS`].
pub fn write(out: &mut impl Write, indent: usize, label: &str, figures: &str) -> io::Result<()> {
    let mut lines = label_lines(label, COLUMNS - indent);
    let last = lines.pop().unwrap_or_default();
    lines.iter().try_for_each(|line| writeln!(out, "{:indent$}{line}", ""))?;
    writeln!(
        out,
        "{:indent$}{last}{:2$}{figures}",
        "",
        "",
        COLUMNS - FIGURES - indent - last.width()
    )
}
