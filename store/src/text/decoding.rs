//! Reads text files as editors save them, and writes them back in the same way.

use std::ops::Range;

use crate::versions::tags::is_tag_byte;

const BYTE_ORDER_MARK: char = '\u{feff}';

/// A text file, converted to UTF-8 with `\n` line ends.
pub struct Decoded {
    pub text: String,
    /// Where bytes could not be decoded, `text` has U+FFFD. These are its offsets, in order.
    pub undecodable: Vec<usize>,
}

#[derive(Clone, Copy)]
enum TextEncoding {
    Utf8,
    Utf16Little,
    Utf16Big,
}

impl TextEncoding {
    /// Goes by the first two bytes. UTF-16 starts with a byte-order mark, or else is recognised by
    /// the zero half of an ASCII character.
    fn of(bytes: &[u8]) -> TextEncoding {
        match bytes {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => TextEncoding::Utf16Little,
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => TextEncoding::Utf16Big,
            _ => TextEncoding::Utf8,
        }
    }

    /// The characters of `bytes`, with `None` for each stretch that is invalid.
    fn characters(self, bytes: &[u8]) -> Box<dyn Iterator<Item = Option<char>> + '_> {
        match self {
            TextEncoding::Utf8 => Box::new(utf8_characters(bytes)),
            TextEncoding::Utf16Little => Box::new(utf16_characters(bytes, u16::from_le_bytes)),
            TextEncoding::Utf16Big => Box::new(utf16_characters(bytes, u16::from_be_bytes)),
        }
    }

    fn encode(self, text: &str) -> Vec<u8> {
        match self {
            TextEncoding::Utf8 => text.as_bytes().to_vec(),
            TextEncoding::Utf16Little => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            TextEncoding::Utf16Big => text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        }
    }

    /// The size of a code unit, which is also that of an ASCII character.
    fn unit_bytes(self) -> usize {
        match self {
            TextEncoding::Utf8 => 1,
            TextEncoding::Utf16Little | TextEncoding::Utf16Big => 2,
        }
    }

    fn is_in_word(self, unit: &[u8]) -> bool {
        match (self, unit) {
            (TextEncoding::Utf8, [byte])
            | (TextEncoding::Utf16Little, [byte, 0])
            | (TextEncoding::Utf16Big, [0, byte]) => is_tag_byte(*byte),
            _ => false,
        }
    }
}

fn utf8_characters(bytes: &[u8]) -> impl Iterator<Item = Option<char>> {
    bytes.utf8_chunks().flat_map(|chunk| {
        // A whole stretch of invalid bytes becomes one `None`.
        let invalid: &[Option<char>] = match chunk.invalid() {
            [] => &[],
            _ => &[None],
        };
        let valid = chunk.valid().chars().map(Some);
        valid.chain(invalid.iter().copied())
    })
}

fn utf16_characters(
    bytes: &[u8],
    to_unit: fn([u8; 2]) -> u16,
) -> impl Iterator<Item = Option<char>> {
    let (pairs, odd_byte) = bytes.as_chunks();
    char::decode_utf16(pairs.iter().map(move |pair| to_unit(*pair)))
        .map(Result::ok)
        .chain(odd_byte.iter().map(|_| None))
}

pub(crate) fn is_utf16(bytes: &[u8]) -> bool {
    !matches!(TextEncoding::of(bytes), TextEncoding::Utf8)
}

/// Decodes UTF-8 or UTF-16, with or without a byte-order mark, and with any line ends.
pub fn decode(bytes: &[u8]) -> Decoded {
    let characters = TextEncoding::of(bytes).characters(bytes);
    let mut text = String::with_capacity(bytes.len());
    let mut undecodable = Vec::new();
    let mut previous = None;
    for character in characters.skip_while(|character| *character == Some(BYTE_ORDER_MARK)) {
        match character {
            Some('\n') if previous == Some('\r') => {}
            Some('\r') => text.push('\n'),
            Some(character) => text.push(character),
            None => {
                undecodable.push(text.len());
                text.push(char::REPLACEMENT_CHARACTER);
            }
        }
        previous = character;
    }
    Decoded { text, undecodable }
}

/// Encodes `text` with the encoding, the byte-order mark and the line ends that `original` has.
pub fn encode_like(original: &[u8], text: &str) -> Vec<u8> {
    let encoding = TextEncoding::of(original);
    let mark = encoding.encode(&BYTE_ORDER_MARK.to_string());
    let crlf = encoding.encode("\r\n");
    let has_crlf = original.windows(crlf.len()).any(|window| window == crlf);
    let line_end = if has_crlf { "\r\n" } else { "\n" };

    let mut encoded = Vec::new();
    if original.starts_with(&mark) {
        encoded.extend(mark);
    }
    encoded.extend(encoding.encode(&text.replace('\n', line_end)));
    encoded
}

/// Replaces words in a file with numbers, and leaves every other byte as it is.
///
/// Each range is that of a number, a tag or `latest` in the text that [`decode`] gives, and the
/// ranges ascend.
pub fn replace_numbers(bytes: &[u8], numbers: &[(Range<usize>, u64)]) -> Vec<u8> {
    let encoding = TextEncoding::of(bytes);
    let text = decode(bytes).text;
    // Decoding moves offsets, but it keeps every character that such a word can have, and makes none.
    // So the n-th of those in the file is the n-th in the text.
    let mut offsets_in_text =
        (0..text.len()).filter(|&offset| is_tag_byte(text.as_bytes()[offset]));
    let mut numbers = numbers.iter().peekable();
    let mut replaced = Vec::new();
    for unit in bytes.chunks(encoding.unit_bytes()) {
        if encoding.is_in_word(unit)
            && let Some(offset) = offsets_in_text.next()
            && let Some((range, number)) = numbers.peek()
        {
            // The word's last character becomes the number, and its others are dropped.
            if offset + 1 == range.end {
                replaced.extend(encoding.encode(&number.to_string()));
                numbers.next();
                continue;
            }
            if range.contains(&offset) {
                continue;
            }
        }
        replaced.extend(unit);
    }
    replaced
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
    fn replacing_a_number_keeps_the_encoding_and_the_line_ends() {
        let word = "é\nz/".len().."é\nz/latest".len();
        for encoding in [
            TextEncoding::Utf8,
            TextEncoding::Utf16Little,
            TextEncoding::Utf16Big,
        ] {
            let before = encoding.encode("\u{feff}é\r\nz/latest;");
            let after = encoding.encode("\u{feff}é\r\nz/12;");
            assert_eq!(replace_numbers(&before, &[(word.clone(), 12)]), after);
            assert_eq!(encode_like(&before, "é\nz/12;"), after);
        }
    }
}
