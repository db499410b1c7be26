//! Converts between offsets and the protocol's positions, and between paths and its URIs.
//!
//! The protocol counts a column in UTF-16 code units. So `é` is one, though it has two bytes, and
//! `𝑥` is two.

use std::ffi::OsString;
use std::ops::Range;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use gen_lsp_types as lsp;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};
use vesta_evaluator::internal::LineIndex;

/// All but RFC 3986's unreserved characters and the slash.
const ESCAPED_IN_URIS: &AsciiSet = &NON_ALPHANUMERIC
    .remove(b'/')
    .remove(b'-')
    .remove(b'.')
    .remove(b'_')
    .remove(b'~');

pub(super) struct Positions<'a> {
    text: &'a str,
    lines: LineIndex,
    /// The offset after each character that is not ASCII, and by how much the bytes up to there
    /// outnumber the code units. This spares a scan of the line, which may be megabytes long.
    surplus: Vec<(usize, usize)>,
}

impl<'a> Positions<'a> {
    pub(super) fn of(text: &'a str) -> Positions<'a> {
        let mut total = 0;
        let wide = text
            .char_indices()
            .filter(|(_, character)| !character.is_ascii());
        let surplus = wide.map(|(at, character)| {
            total += character.len_utf8() - character.len_utf16();
            (at + character.len_utf8(), total)
        });
        Positions {
            text,
            lines: LineIndex::of(text),
            surplus: surplus.collect(),
        }
    }

    /// A position past the end of its line stands for that end, as the protocol says.
    pub(super) fn offset_of(&self, position: lsp::Position) -> usize {
        let line = self.lines.range_of(position.line as usize);
        let mut units = 0;
        for (at, character) in self.text[line.clone()].char_indices() {
            units += character.len_utf16();
            if units > position.character as usize {
                return line.start + at;
            }
        }
        line.end
    }

    pub(super) fn range_of(&self, range: Range<usize>) -> lsp::Range {
        lsp::Range::new(self.position_of(range.start), self.position_of(range.end))
    }

    fn position_of(&self, offset: usize) -> lsp::Position {
        let line = self.lines.line_of(offset);
        let column = self.units_before(offset) - self.units_before(self.lines.range_of(line).start);
        lsp::Position::new(line as u32, column as u32)
    }

    fn units_before(&self, offset: usize) -> usize {
        let earlier = self.surplus.partition_point(|(end, _)| *end <= offset);
        offset
            - self.surplus[..earlier]
                .last()
                .map_or(0, |(_, total)| *total)
    }
}

/// `None` for a document that is no file of this machine.
pub(super) fn path_of(uri: &str) -> Option<PathBuf> {
    let rest = uri.strip_prefix("file:")?;
    let path = rest.strip_prefix("//").unwrap_or(rest);
    let path = path.strip_prefix("localhost").unwrap_or(path);
    let path = PathBuf::from(OsString::from_vec(percent_decode_str(path).collect()));
    path.is_absolute().then_some(path)
}

pub(super) fn uri_of(path: &Path) -> lsp::Uri {
    let escaped = percent_encode(path.as_os_str().as_bytes(), ESCAPED_IN_URIS);
    lsp::Uri(format!("file://{escaped}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_column_counts_utf16_code_units_in_any_script() {
        let text = "a = \"é\",\n名前 = \"😀\", e\u{301}𝑥 = 1\n";
        let positions = Positions::of(text);
        for (offset, _) in text.char_indices() {
            let line_start = text[..offset].rfind('\n').map_or(0, |at| at + 1);
            let column = text[line_start..offset].encode_utf16().count();
            let position = positions.position_of(offset);
            assert_eq!(position.character as usize, column);
            assert_eq!(positions.offset_of(position), offset);
        }
        assert_eq!(
            positions.offset_of(lsp::Position::new(0, 99)),
            "a = \"é\",".len()
        );
        assert_eq!(
            positions.offset_of(lsp::Position::new(u32::MAX, 3)),
            text.len()
        );
    }

    #[test]
    fn any_path_comes_back_from_its_uri() {
        let path = PathBuf::from(OsString::from_vec(b"/a b/c#%?\xff\xc3\xa9.ves".into()));
        assert_eq!(uri_of(&path).0, "file:///a%20b/c%23%25%3F%FF%C3%A9.ves");
        assert_eq!(path_of(&uri_of(&path).0), Some(path));
        assert_eq!(path_of("file://elsewhere/a.ves"), None);
        assert_eq!(path_of("untitled:Untitled-1"), None);
    }
}
