//! Writes paths into commands that the user can paste into a shell.

use std::fmt::Write;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// `path` as one word, which no command takes for an option and no terminal acts on.
pub(crate) fn path_word(path: &Path) -> String {
    let bytes = match path.as_os_str().as_bytes() {
        b"" => b".".to_vec(),
        bytes if bytes.starts_with(b"-") => [b"./", bytes].concat(),
        bytes => bytes.to_vec(),
    };
    if let Ok(text) = str::from_utf8(&bytes)
        && !text.contains(char::is_control)
        && let Ok(quoted) = shlex::try_quote(text)
    {
        return quoted.into_owned();
    }
    // Only this kind of quotes has escapes for any byte.
    let mut word = String::from("$'");
    for byte in bytes {
        if byte.is_ascii_alphanumeric() || b"./_- ".contains(&byte) {
            word.push(byte as char);
        } else {
            let _ = write!(word, "\\{byte:03o}");
        }
    }
    word + "'"
}
