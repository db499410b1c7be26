//! Reading text as people save it, and showing bytes so that a terminal does not act on them.

use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// A text file in UTF-8 with `\n` line ends.
pub struct Decoded {
    pub text: String,
    /// Ascending offsets in `text` of the U+FFFD that stand for bytes of an unknown encoding.
    pub undecodable: Vec<usize>,
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and with any line ends.
pub fn decode(bytes: &[u8]) -> Decoded {
    let characters: Box<dyn Iterator<Item = Option<char>>> = match ascii_unit(bytes) {
        [1, 0] => Box::new(utf16(bytes, u16::from_le_bytes)),
        [0, 1] => Box::new(utf16(bytes, u16::from_be_bytes)),
        _ => Box::new(bytes.utf8_chunks().flat_map(|chunk| {
            let invalid = (!chunk.invalid().is_empty()).then_some(None);
            chunk.valid().chars().map(Some).chain(invalid)
        })),
    };
    let mut decoded = Decoded {
        text: String::with_capacity(bytes.len()),
        undecodable: Vec::new(),
    };
    let mut previous = None;
    for character in characters.skip_while(|c| *c == Some('\u{feff}')) {
        match character {
            Some('\n') if previous == Some('\r') => {}
            Some('\r') => decoded.text.push('\n'),
            Some(c) => decoded.text.push(c),
            None => {
                decoded.undecodable.push(decoded.text.len());
                decoded.text.push(char::REPLACEMENT_CHARACTER);
            }
        }
        previous = character;
    }
    decoded
}

/// How the encoding of `bytes` writes the character U+0001.
fn ascii_unit(bytes: &[u8]) -> &'static [u8] {
    match bytes {
        [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => &[1, 0],
        [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => &[0, 1],
        _ => &[1],
    }
}

/// `text` with the encoding, the byte-order mark and the line ends that `original` has.
pub fn encode_like(original: &[u8], text: &str) -> Vec<u8> {
    let encode = |text: &str| match ascii_unit(original) {
        [1, 0] => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        [0, 1] => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        _ => text.as_bytes().to_vec(),
    };
    let (mark, crlf) = (encode("\u{feff}"), encode("\r\n"));
    let has_crlf = original.windows(crlf.len()).any(|window| window == crlf);
    let start = if original.starts_with(&mark) {
        mark
    } else {
        Vec::new()
    };
    [
        start,
        encode(&text.replace('\n', if has_crlf { "\r\n" } else { "\n" })),
    ]
    .concat()
}

/// Replaces words in a file with numbers, and leaves every other byte as it is.
/// Each range is that of some ASCII letters or digits in the decoded text, and they ascend.
pub fn replace_numbers(bytes: &[u8], numbers: &[(std::ops::Range<usize>, u64)]) -> Vec<u8> {
    let (unit, text) = (ascii_unit(bytes), decode(bytes).text);
    // Decoding keeps every such character and makes none, so they pair up.
    let mut offsets =
        (0..text.len()).filter(|&offset| text.as_bytes()[offset].is_ascii_alphanumeric());
    let (mut numbers, mut replaced) = (numbers.iter().peekable(), Vec::new());
    for character in bytes.chunks(unit.len()) {
        let fits = |(byte, place): (&u8, &u8)| {
            if *place == 1 {
                byte.is_ascii_alphanumeric()
            } else {
                *byte == 0
            }
        };
        match (
            character
                .iter()
                .zip(unit)
                .all(fits)
                .then(|| offsets.next())
                .flatten(),
            numbers.peek(),
        ) {
            (Some(offset), Some((range, number))) if offset + 1 == range.end => {
                replaced.extend(
                    number
                        .to_string()
                        .bytes()
                        .flat_map(|digit| unit.iter().map(move |place| place * digit)),
                );
                numbers.next();
            }
            (Some(offset), Some((range, _))) if range.contains(&offset) => {}
            _ => replaced.extend(character),
        }
    }
    replaced
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> impl Iterator<Item = Option<char>> {
    let (pairs, odd) = bytes.as_chunks();
    char::decode_utf16(pairs.iter().map(move |pair| unit(*pair)))
        .map(Result::ok)
        .chain(odd.iter().map(|_| None))
}

/// One line, with control characters and invalid bytes escaped.
pub fn show(bytes: &[u8]) -> String {
    escape(bytes, &[])
}

/// Like [`show`], but keeps lines and tabs.
pub fn show_lines(bytes: &[u8]) -> String {
    escape(bytes, &['\n', '\t']).replace("\\x0d\n", "\n")
}

pub fn show_path(path: &Path) -> String {
    show(path.as_os_str().as_bytes())
}

fn escape(bytes: &[u8], kept: &[char]) -> String {
    fn push_hex(shown: &mut String, bytes: &[u8]) {
        for byte in bytes {
            let _ = write!(shown, "\\x{byte:02x}");
        }
    }
    let mut shown = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for c in chunk.valid().chars() {
            match c {
                _ if !c.is_control() || kept.contains(&c) => shown.push(c),
                '\n' => shown.push_str("\\n"),
                '\t' => shown.push_str("\\t"),
                _ => push_hex(&mut shown, c.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
        push_hex(&mut shown, chunk.invalid());
    }
    shown
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_decodes_alike() {
        let saved = "\u{feff}aé\r\nb\rc";
        let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for bytes in [saved.as_bytes(), &little, &big, &little[2..], &big[2..]] {
            assert_eq!(decode(bytes).text, "aé\nb\nc");
        }
        assert_eq!(decode(b"caf\xe9!").undecodable, [3]);
    }

    #[test]
    fn control_bytes_never_reach_a_terminal() {
        assert_eq!(show(b"a\x1b[2J\n\xff"), "a\\x1b[2J\\n\\xff");
        assert_eq!(show_lines("é\r\n\t\u{9b}".as_bytes()), "é\n\t\\xc2\\x9b");
    }
}
