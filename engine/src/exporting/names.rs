//! Knows the names that `git fsck --strict` refuses in a tree.
//!
//! git guards its own files on every system, so it refuses each name that Windows or macOS would
//! take for one of them.

use crate::git::objects::{DIRECTORY, FILE};

/// Whether git refuses an entry called `name`, of the tree entry type `kind`.
pub(super) fn is_refused(name: &[u8], kind: u32) -> bool {
    let name = String::from_utf8_lossy(name).to_ascii_lowercase();
    let on_macos = name.replace(is_ignored_by_macos, "");
    // git stops reading a name for macOS at the first byte that is not UTF-8.
    let on_macos = on_macos.split('\u{fffd}').next().unwrap_or_default();
    // Windows takes a backslash for a slash, starts a stream's name at a colon, and drops spaces
    // and dots from the end.
    let on_windows: Vec<&str> = name
        .split('\\')
        .map(|part| part.split(':').next().unwrap_or_default())
        .map(|part| part.trim_end_matches([' ', '.']))
        .collect();
    let may_be = |own_name: &str, hashed: &str| {
        on_macos == own_name
            || on_windows
                .iter()
                .any(|part| *part == own_name || is_short_name(part, own_name, hashed))
    };

    on_macos == ".git"
        || on_windows
            .iter()
            .any(|part| [".git", "git~1"].contains(part))
        || (kind != FILE && may_be(".gitmodules", "gi7eba"))
        || (kind == DIRECTORY && may_be(".gitattributes", "gi7d29"))
}

/// The invisible characters that HFS+ skips when it compares names.
fn is_ignored_by_macos(character: char) -> bool {
    matches!(
        character,
        '\u{200c}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{206a}'..='\u{206f}' | '\u{feff}'
    )
}

/// Whether `name` is one of the eight-letter names that Windows may give `own_name`. The first four
/// start like it, and the others start like its hash, `hashed`.
fn is_short_name(name: &str, own_name: &str, hashed: &str) -> bool {
    let Some((start, number)) = name.split_once('~').filter(|_| name.len() == 8) else {
        return false;
    };
    let is_number = number.starts_with(|first| matches!(first, '1'..='9'))
        && number.bytes().all(|byte| byte.is_ascii_digit());
    is_number && (hashed.starts_with(start) || (start == &own_name[1..7] && number <= "4"))
}
