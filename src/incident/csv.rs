//! A list of incidents for a spreadsheet.

use std::io::{self, Write};

use super::{Incident, text};
use crate::query::csv::{AMOUNTS, amount_cells, defused, finish};

/// Writes a header, and a line for each of the `incidents`.
pub fn write(out: impl Write, incidents: &[Incident]) -> io::Result<()> {
    let mut lines = ::csv::Writer::from_writer(Vec::new());
    let names = "id probe victim victim_network verdict since until ongoing waves kinds".split(' ');
    let figures = ["peak", "total"].map(|of| AMOUNTS.map(|it| format!("{of}_{it}")));
    lines.write_record(names.map(str::to_owned).chain(figures.concat()))?;
    for it in incidents {
        let texts =
            [&it.id, &it.probe, &it.victim, it.victim_network.as_deref().unwrap_or_default()];
        let rest = [
            it.verdict.word().to_owned(),
            it.since.to_string(),
            it.until.to_string(),
            it.ongoing.to_string(),
            it.waves.len().to_string(),
            defused(&text::kinds(it).join(", ")),
        ];
        let figures = [&it.peak, &it.total].map(amount_cells).concat();
        lines.write_record(texts.map(defused).into_iter().chain(rest).chain(figures))?;
    }
    finish(out, lines, true)
}
