//! The cells of one line of a list, whatever separates them.

/// A line's cells, without their quotes and padding.
pub struct Cells {
    pub cells: Vec<String>,
    /// Whether only blanks stand between them, so that a name may take several.
    pub is_spaced: bool,
}

const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];

/// `None` if a quote is still open at the end.
pub fn split(line: &str) -> Option<Cells> {
    let first = match line.strip_prefix('"') {
        Some(quoted) => unquote(quoted)?.1,
        None if starts_with_address(line) => {
            line.trim_start_matches(|c: char| !c.is_whitespace() && !SEPARATORS.contains(&c))
        }
        // Beside a tab, a comma is part of a name.
        None if line.contains('\t') && line.split('\t').skip(1).any(starts_with_address) => {
            line.trim_start_matches(|c| c != '\t')
        }
        None => line.trim_start_matches(|c| !SEPARATORS.contains(&c)),
    };
    let gap = &first[..first.len() - first.trim_start().len()];
    let separator = first.trim_start().chars().next().filter(|c| SEPARATORS.contains(c));
    let separator = separator.or(gap.contains('\t').then_some('\t'));
    let is_separator = |c: char| separator.map_or(c.is_whitespace(), |separator| c == separator);
    // Where the first comma has no blank after it, one that has is part of a name: `Acme, Inc.`
    let is_tight = separator == Some(',') && !first.trim_start().starts_with(", ");
    let (mut cells, mut rest) = (Vec::new(), Some(line));
    while let Some(text) = rest.map(|text| {
        text.trim_start_matches(|c: char| {
            c.is_whitespace() && (c != '\t' || separator != Some('\t'))
        })
    }) {
        let (quoted, text) = match text.strip_prefix('"') {
            Some(quoted) => unquote(quoted)?,
            None => (String::new(), text),
        };
        let ends = |&(at, c): &(usize, char)| {
            is_separator(c) && !(is_tight && quoted.is_empty() && text[at..].starts_with(", "))
        };
        let end = text.char_indices().find(ends).map(|(at, c)| (at, at + c.len_utf8()));
        let plain = &text[..end.map_or(text.len(), |end| end.0)];
        let comment = plain.match_indices('#').map(|it| it.0).find(|&at| {
            let (before, after) = (&plain[..at], &text[at + 1..]);
            (before.is_empty() || before.ends_with(char::is_whitespace))
                && !after.starts_with(|c: char| !c.is_whitespace())
        });
        cells.push(quoted + plain[..comment.unwrap_or(plain.len())].trim_end());
        rest = end.filter(|_| comment.is_none()).map(|end| &text[end.1..]);
    }
    Some(Cells { cells, is_spaced: separator.is_none() })
}

fn starts_with_address(line: &str) -> bool {
    let end =
        line.find(|c: char| !c.is_ascii_hexdigit() && !".:".contains(c)).unwrap_or(line.len());
    line[..end].parse::<std::net::IpAddr>().is_ok()
}

/// What follows an opening quote: the text up to the closing one, and the rest.
fn unquote(text: &str) -> Option<(String, &str)> {
    let (mut inside, mut rest) = (String::new(), text);
    loop {
        let (part, after) = rest.split_once('"')?;
        inside.push_str(part);
        let Some(after) = after.strip_prefix('"') else { return Some((inside, after)) };
        inside.push('"');
        rest = after;
    }
}
