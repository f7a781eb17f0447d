//! Answers as CSV for a spreadsheet.

use std::io::{self, Write};

use serde_json::Value;

use super::{Amounts, Answer, Key};

/// The columns for [`Amounts`].
pub const AMOUNTS: [&str; 7] =
    ["bytes", "bytes_lower", "bytes_upper", "packets", "packets_lower", "packets_upper", "exact"];
const RATIOS: [&str; 3] = ["bits_per_second", "packets_per_second", "share"];

/// `text`, such that no spreadsheet takes it or a part of it for a formula. Some cut cells at
/// semicolons, tabs or line breaks, whatever the quotes say.
pub fn defused(text: &str) -> String {
    let (mut safe, mut is_start) = (String::new(), true);
    for c in text.chars() {
        if (is_start && "=+-@＝＋－＠".contains(c)) || (safe.is_empty() && "\t\r\n".contains(c))
        {
            safe.push('\'');
        }
        safe.push(c);
        is_start = ";\t\r\n".contains(c) || (is_start && (c.is_whitespace() || c == '"'));
    }
    safe
}

/// Writes a line for each row of `answers`, or for each total where no rows were asked for. The
/// first answers of all get the header.
pub fn write(
    out: impl Write,
    answers: &[Answer],
    key: Option<&Key>,
    is_first: bool,
) -> io::Result<()> {
    let names: Vec<String> = key.iter().flat_map(|key| key.names()).collect();
    let is_auto = key.is_some_and(Key::has_auto);
    let mut lines = ::csv::Writer::from_writer(Vec::new());
    if is_first {
        let key = names.iter().map(String::as_str).chain(is_auto.then_some("except"));
        lines
            .write_record(["since", "until"].into_iter().chain(key).chain(AMOUNTS).chain(RATIOS))?;
    }
    for answer in answers {
        let mut line = |cells: Vec<String>, amounts: &Amounts| {
            let times = [answer.since, answer.until].map(|time| time.to_string());
            lines.write_record(times.into_iter().chain(cells).chain(figures(amounts, answer)))
        };
        for row in &answer.rows {
            let cell = |name: &String| match row.fields.get(name) {
                Some(Value::String(text)) => defused(text),
                None | Some(Value::Null) => String::new(),
                Some(other) => other.to_string(),
            };
            line(
                names.iter().map(cell).chain(is_auto.then(|| row.except.join(" "))).collect(),
                &row.amounts,
            )?;
        }
        if key.is_none() {
            line(Vec::new(), &answer.total)?;
        }
    }
    finish(out, lines, is_first)
}

/// Writes `lines` out. The first of a file get a byte order mark if they need one.
pub fn finish(
    mut out: impl Write,
    lines: ::csv::Writer<Vec<u8>>,
    is_first: bool,
) -> io::Result<()> {
    let text = lines.into_inner().map_err(|error| error.into_error())?;
    // Excel needs the mark to know UTF-8. Other programs do better without.
    if is_first && !text.is_ascii() {
        out.write_all("\u{feff}".as_bytes())?;
    }
    out.write_all(&text)
}

/// The cells under [`AMOUNTS`].
pub fn amount_cells(amounts: &Amounts) -> Vec<String> {
    let Amounts { bytes, bytes_lower, bytes_upper, packets, packets_lower, packets_upper, exact } =
        *amounts;
    let counts = [bytes, bytes_lower, bytes_upper, packets, packets_lower, packets_upper];
    counts.iter().map(u64::to_string).chain([exact.to_string()]).collect()
}

fn figures(amounts: &Amounts, answer: &Answer) -> Vec<String> {
    let Amounts { bytes, packets, .. } = *amounts;
    let ratio = |part: f64, whole: f64, decimals: usize| {
        if whole > 0.0 { format!("{:.decimals$}", part / whole) } else { String::new() }
    };
    let [part, whole] = [amounts, &answer.total].map(|it| it.amount(answer.unit) as f64);
    let ratios = [
        ratio(8.0 * bytes as f64, answer.seconds, 0),
        ratio(packets as f64, answer.seconds, 2),
        ratio(part, whole, 6),
    ];
    amount_cells(amounts).into_iter().chain(ratios).collect()
}
