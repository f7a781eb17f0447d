//! Cuts a filter into words, quoted names and signs.

use std::ops::Range;

use super::Fault;

/// The longer ones first.
const SIGNS: [(&str, &str); 12] = [
    ("&&", "and"),
    ("||", "or"),
    ("!=", "!="),
    ("<=", "<="),
    (">=", ">="),
    ("==", "="),
    ("!", "not"),
    ("<", "<"),
    (">", ">"),
    ("=", "="),
    ("(", "("),
    (")", ")"),
];

#[derive(Debug)]
pub struct Token {
    /// As it was typed, without quotes.
    pub text: String,
    /// In lower case, or empty if it was quoted.
    pub word: String,
    pub place: Range<usize>,
}

impl Token {
    pub fn fault(&self, cause: impl Into<String>) -> Fault {
        Fault(self.place.clone(), cause.into())
    }
}

pub fn tokens(text: &str) -> Result<Vec<Token>, Fault> {
    let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
    while let Some(first) = rest.chars().next() {
        let start = text.len() - rest.len();
        let (length, typed, word) = if let Some(closing) = closing_quote(first) {
            let unclosed = || Fault(start..text.len(), "the quote is not closed".to_owned());
            let (length, name) = quoted(rest, closing).ok_or_else(unclosed)?;
            (length, name, String::new())
        } else if let Some((sign, word)) = SIGNS.iter().find(|(sign, _)| rest.starts_with(sign)) {
            (sign.len(), sign.to_string(), word.to_string())
        } else {
            let ends = |c: char| c.is_whitespace() || "&|!<>=()\"".contains(c);
            let after = first.len_utf8();
            let length = rest[after..].find(ends).map_or(rest.len(), |at| after + at);
            (length, rest[..length].to_owned(), rest[..length].to_lowercase())
        };
        tokens.push(Token { text: typed, word, place: start..start + length });
        rest = rest[length..].trim_start();
    }
    Ok(tokens)
}

fn closing_quote(opening: char) -> Option<char> {
    match opening {
        '"' | '\'' => Some(opening),
        '“' => Some('”'),
        _ => None,
    }
}

/// The length of the quoted name at the start of `text`, and that name. A backslash escapes only
/// the quote and itself.
fn quoted(text: &str, closing: char) -> Option<(usize, String)> {
    let (mut name, mut rest) = (String::new(), text.char_indices().skip(1).peekable());
    loop {
        match rest.next()? {
            (at, c) if c == closing => return Some((at + c.len_utf8(), name)),
            (_, '\\') => {
                name.push(rest.next_if(|&(_, c)| c == closing || c == '\\').map_or('\\', |it| it.1))
            }
            (_, c) => name.push(c),
        }
    }
}

/// `name` as a filter has it.
pub fn quote(name: &str) -> String {
    format!("\"{}\"", name.replace('\\', r"\\").replace('"', "\\\""))
}

/// Whether `text` has an `or` outside all parentheses.
pub fn has_bare_or(text: &str) -> bool {
    let mut depth = 0;
    tokens(text).unwrap_or_default().iter().any(|token| {
        depth += i32::from(token.word == "(") - i32::from(token.word == ")");
        depth == 0 && token.word == "or"
    })
}
