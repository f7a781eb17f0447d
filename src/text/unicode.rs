//! Text in the encodings that Windows tools write, as a stream of UTF-8.

use std::collections::VecDeque;
use std::io::{self, BufRead, BufReader, Read};

/// No UTF-8 holds this byte, so text that was damaged stays so.
const DAMAGE: u8 = 0xff;

/// `reader` as UTF-8, if it is UTF-16 or UTF-32 that starts with a byte order mark or with ASCII.
/// Anything else passes as it is. A byte order mark stays in the text.
pub fn as_utf8<'a>(mut reader: impl BufRead + 'a) -> io::Result<Box<dyn BufRead + 'a>> {
    let (width, is_little_endian) = match reader.fill_buf()? {
        [0xff, 0xfe, 0, 0, ..] | [1..=127, 0, 0, 0, 1..=127, 0, ..] => (4, true),
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, 1..=127, 0, 0, ..] => (4, false),
        [0xff, 0xfe, ..] | [1..=127, 0, 1..=127, 0, ..] => (2, true),
        [0xfe, 0xff, ..] | [0, 1..=127, 0, 1..=127, ..] => (2, false),
        _ => return Ok(Box::new(reader)),
    };
    let ready = VecDeque::new();
    Ok(Box::new(BufReader::new(Wide { reader, width, is_little_endian, ready })))
}

/// The text in a file of any of those encodings, or else of Windows-1252, with `\n` between its
/// lines, and whether Windows-1252 was assumed. `None` if it is no text.
pub fn decode(bytes: Vec<u8>) -> Option<(String, bool)> {
    /// Where Windows-1252 differs from Latin-1: from 0x80 to 0x9f.
    const WINDOWS: &str = "€\u{81}‚ƒ„…†‡ˆ‰Š‹Œ\u{8d}Ž\u{8f}\u{90}‘’“”•–—˜™š›œ\u{9d}žŸ";
    let windows = |&byte: &u8| {
        WINDOWS.chars().nth(usize::from(byte.wrapping_sub(0x80))).unwrap_or(byte.into())
    };
    let mut utf8 = Vec::new();
    as_utf8(&bytes[..]).ok()?.read_to_end(&mut utf8).ok()?;
    drop(bytes);
    // Line by line, since lists are joined from several sources.
    let line = |line: &[u8]| {
        str::from_utf8(line).map_or_else(|_| line.iter().map(windows).collect(), String::from)
    };
    let text = String::from_utf8(utf8);
    let is_guess = text.is_err();
    let text = text.unwrap_or_else(|it| {
        it.as_bytes().split_inclusive(|byte| b"\r\n".contains(byte)).map(line).collect()
    });
    // Ctrl-Z is how some DOS tools end a file.
    let text = text.trim_end_matches(['\u{1a}', '\0']);
    (!text.contains('\0')).then(|| (text.replace("\r\n", "\n").replace('\r', "\n"), is_guess))
}

struct Wide<R> {
    reader: R,
    /// The bytes of a code unit.
    width: usize,
    is_little_endian: bool,
    /// What is decoded, and not yet read.
    ready: VecDeque<u8>,
}

impl<R: Read> Wide<R> {
    /// The next code unit. Half of one at the end is left out.
    fn unit(&mut self) -> io::Result<Option<u32>> {
        let bytes = &mut [0; 4][..self.width];
        match self.reader.read_exact(bytes) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(None),
            result => result?,
        }
        if self.is_little_endian {
            bytes.reverse();
        }
        Ok(Some(bytes.iter().fold(0, |unit, &byte| unit << 8 | u32::from(byte))))
    }
}

impl<R: Read> Read for Wide<R> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        while self.ready.len() < out.len()
            && let Some(mut code) = self.unit()?
        {
            if let high @ 0xd800..0xdc00 = code {
                code = self.unit()?.unwrap_or(high);
                match code {
                    0xdc00..0xe000 => code = 0x1_0000 + ((high & 0x3ff) << 10 | code & 0x3ff),
                    _ => self.ready.push_back(DAMAGE),
                }
            }
            match char::from_u32(code) {
                Some(character) => self.ready.extend(character.encode_utf8(&mut [0; 4]).bytes()),
                None => self.ready.push_back(DAMAGE),
            }
        }
        self.ready.read(out)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn decoded(bytes: impl IntoIterator<Item = u8>) -> Vec<u8> {
        let (bytes, mut text) = (Vec::from_iter(bytes), Vec::new());
        as_utf8(&bytes[..]).unwrap().read_to_end(&mut text).unwrap();
        text
    }

    #[test]
    fn half_a_surrogate_pair_damages_only_itself() {
        let units = [0xfeff, 0xd800, 0x0a, 0xdc00, 0x61];
        let text = decoded(units.into_iter().flat_map(u16::to_le_bytes));
        assert_eq!(text, b"\xef\xbb\xbf\xff\n\xffa");
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(16))]
        #[test]
        fn any_text_comes_back_from_each_encoding(start in "\u{feff}|", rest in "\\PC{0,300}") {
            let text = format!("{start}{{ {rest}");
            let (short, long) = (|| text.encode_utf16(), || text.chars().map(u32::from));
            for found in [
                decoded(text.bytes()),
                decoded(short().flat_map(u16::to_le_bytes)),
                decoded(short().flat_map(u16::to_be_bytes)),
                decoded(long().flat_map(u32::to_le_bytes)),
                decoded(long().flat_map(u32::to_be_bytes)),
            ] {
                prop_assert_eq!(found, text.as_bytes());
            }
        }
    }
}
