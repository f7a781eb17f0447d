//! Answers as a table for people.

use std::io::{self, Write};

use unicode_width::UnicodeWidthStr;

use super::{Amounts, Answer, Key};
use crate::report::{Unit, rate};
use crate::text::human::{margin, paragraph, share, si, wrap};
use crate::text::time;

/// The columns of a row's label: those of any IPv6 address.
const LABEL: usize = 39;
/// Those of the figures, with the blank in front of them.
pub const FIGURES: usize = 41;

fn figures([bits, bits_margin, packets, packets_margin, share]: [&str; 5]) -> String {
    format!(" {bits:>9} {bits_margin:<6} {packets:>9} {packets_margin:<6} {share:>6}")
}

/// The heading over [`cells`].
pub fn heading() -> String {
    figures(["bit/s", "", "packets/s", "", "share"])
}

/// The rates of `amounts`, their margins, and their share of the `answer`'s total.
pub fn cells(amounts: &Amounts, answer: &Answer) -> String {
    let [bits, packets] = [Unit::Bytes, Unit::Packets].map(|unit| {
        // A capture of one moment has no rates.
        let show = |amount: u64| match answer.seconds {
            0.0 => si(amount as f64, unit.pick("B", "p")),
            seconds => rate(amount as f64 / seconds, unit),
        };
        match (amounts.amount(unit), amounts.bounds(unit)) {
            (amount, _) if amounts.exact => [show(amount), "exact".to_owned()],
            (0, (_, upper)) => [show(upper), "max".to_owned()],
            (amount, bounds) => [show(amount), margin(amount, bounds)],
        }
    });
    let share = share(
        amounts.amount(answer.unit).min(answer.total.amount(answer.unit)),
        answer.total.amount(answer.unit),
    );
    figures([&bits[0], &bits[1], &packets[0], &packets[1], &share])
}

/// A label with its figures. One that is too long takes more lines.
fn line(out: &mut impl Write, indent: usize, label: &str, figures: &str) -> io::Result<()> {
    let mut lines = wrap(label, LABEL + FIGURES - indent);
    let last = lines.pop_if(|last| last.width() <= LABEL - indent).unwrap_or_default();
    lines.iter().try_for_each(|line| writeln!(out, "{:indent$}{line}", ""))?;
    writeln!(out, "{:indent$}{last}{:2$}{figures}", "", "", LABEL - indent - last.width())
}

/// Writes `answer`. Of a series of steps, only the one that `is_first` has a heading.
pub fn write(
    out: &mut impl Write,
    answer: &Answer,
    key: &Key,
    is_step: bool,
    is_first: bool,
) -> io::Result<()> {
    let (since, until) = (answer.since.unix_nanos(), answer.until.unix_nanos());
    if is_first {
        let what = if answer.filter.is_empty() { "All traffic" } else { &answer.filter };
        let when = match is_step {
            true => format!("in steps from {}", time::moment(since)),
            false => format!("{} ({})", time::span(since, until), time::length(until - since)),
        };
        writeln!(out, "{}", paragraph(&format!("{what}, {when}"), 2))?;
    }
    for warning in &answer.warnings {
        writeln!(out, "{}", paragraph(&format!("warning: {warning}"), 2))?;
    }
    if is_first {
        writeln!(out)?;
        line(out, 0, &answer.by, &heading())?;
    }
    if is_step {
        let pattern = if until - since < 1_000_000_000 { "%F %T%.3f" } else { "%F %T" };
        line(out, 0, &time::local(since, pattern), &cells(&answer.total, answer))?;
    }
    for row in &answer.rows {
        line(out, if is_step { 2 } else { 0 }, &row.label(key), &cells(&row.amounts, answer))?;
    }
    if is_step {
        return Ok(());
    }
    line(out, 0, "total", &cells(&answer.total, answer))?;
    let (bytes, packets) =
        (si(answer.total.bytes as f64, "B"), si(answer.total.packets as f64, ""));
    let about = if answer.total.exact { "" } else { "about " };
    let is_exact = answer.total.exact && answer.rows.iter().all(|row| row.amounts.exact);
    let legend = if is_exact { "" } else { " ± is a 95% confidence interval." };
    writeln!(out, "\nIn all {about}{bytes} in {packets} packets.{legend}")
}
