//! Makes any bytes safe to show, by escaping control characters and invalid UTF-8.

use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// Shows `bytes` on one line, with control characters and invalid bytes escaped.
pub fn show(bytes: &[u8]) -> String {
    escape(bytes, &[])
}

/// Like [`show`], but keeps lines and tabs. A `\r\n` becomes a plain line end.
pub fn show_lines(bytes: &[u8]) -> String {
    escape(bytes, &['\n', '\t']).replace("\\x0d\n", "\n")
}

/// Does [`show`] for a path.
pub fn show_path(path: &Path) -> String {
    show(path.as_os_str().as_bytes())
}

/// Escapes invalid bytes, and every control character that is not one of `kept`.
fn escape(bytes: &[u8], kept: &[char]) -> String {
    let mut shown = String::with_capacity(bytes.len());
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            match character {
                _ if !character.is_control() || kept.contains(&character) => shown.push(character),
                '\n' => shown.push_str("\\n"),
                '\t' => shown.push_str("\\t"),
                _ => push_hex(&mut shown, character.encode_utf8(&mut [0; 4]).as_bytes()),
            }
        }
        push_hex(&mut shown, chunk.invalid());
    }
    shown
}

fn push_hex(shown: &mut String, bytes: &[u8]) {
    for byte in bytes {
        let _ = write!(shown, "\\x{byte:02x}");
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn control_bytes_never_reach_a_terminal() {
        assert_eq!(show(b"a\x1b[2J\n\xff"), "a\\x1b[2J\\n\\xff");
        assert_eq!(show_lines("é\r\n\t\u{9b}".as_bytes()), "é\n\t\\xc2\\x9b");
    }
}
