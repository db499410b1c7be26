//! How the client and the server talk: frames of a tag, a length and bytes, over a Unix socket.
//!
//! Only [`Tag::Hello`], [`Tag::Accepted`] and [`Tag::Replaced`] must mean the same in every release.
//! A server that hears of another program than its own makes way for it.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

pub const SOCKET: &str = "server.sock";
pub const LOG: &str = "server.log";
/// What a starting server prints once it can be reached. Anything else is an error, and then a line with a hint.
pub const READY: &str = "ready\n";
/// The variables that a command depends on. No tool ever sees them.
pub const VARIABLES: [&str; 8] = [
    "HOME",
    "PATH",
    "PKG_CONFIG_LIBDIR",
    "PKG_CONFIG_PATH",
    "TERM",
    "USER",
    "VESTA_AUTHOR",
    "VESTA_REMOTE_HEADER",
];

pub const FAILURE: u8 = 1;
pub const INTERRUPTED: u8 = 130;

const MAX_FRAME_BYTES: usize = 16 << 20;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Tag {
    /// From the client: which server program it expects.
    Hello = b'H',
    /// From the server: its process ID.
    Accepted = b'Y',
    Replaced = b'N',
    Argument = b'a',
    Directory = b'd',
    /// `NAME=VALUE`.
    Variable = b'v',
    /// Ends the request. It holds `t` if standard error is a terminal, `c` if that takes colour, and
    /// `o` if standard output is a terminal. If standard input is one too, its rows and columns follow.
    Run = b'r',
    /// From the server it asks for standard input. From the client it carries that, and is empty at the end.
    Input = b'i',
    Stdout = b'o',
    Stderr = b'e',
    /// `DONE TOTAL MESSAGE`.
    Progress = b'p',
    Exit = b'x',
    /// The client is to run its command again, with these further words.
    Again = b'g',
    /// The client is to become this program. Zero bytes part the words.
    Become = b'b',
    /// Asks for standard input key by key, while output goes on.
    Converse = b'c',
    /// For the other repository in a push or a pull. What that says comes back as input.
    Relay = b'l',
}

const TAGS: [Tag; 16] = {
    use Tag::*;
    [
        Hello, Accepted, Replaced, Argument, Directory, Variable, Run, Input, Stdout, Stderr,
        Progress, Exit, Again, Become, Converse, Relay,
    ]
};

/// Longer contents go in several frames.
pub fn send(to: &mut impl Write, tag: Tag, mut contents: &[u8]) -> io::Result<()> {
    loop {
        let (part, rest) = contents.split_at(contents.len().min(MAX_FRAME_BYTES));
        to.write_all(&[&[tag as u8][..], &(part.len() as u32).to_le_bytes(), part].concat())?;
        if rest.is_empty() {
            return Ok(());
        }
        contents = rest;
    }
}

pub fn receive(from: &mut impl Read) -> io::Result<(Tag, Vec<u8>)> {
    let mut head = [0; 5];
    from.read_exact(&mut head)?;
    let [tag, length @ ..] = head;
    let length = u32::from_le_bytes(length) as usize;
    let tag = TAGS
        .into_iter()
        .find(|known| *known as u8 == tag)
        .filter(|_| length <= MAX_FRAME_BYTES);
    let tag = tag.ok_or(io::ErrorKind::InvalidData)?;
    let mut contents = vec![0; length];
    from.read_exact(&mut contents)?;
    Ok((tag, contents))
}

/// A path to the repository's socket that fits a socket address, however long the real one is.
pub fn socket_path(repository: &File) -> PathBuf {
    format!("/proc/self/fd/{}/{SOCKET}", repository.as_raw_fd()).into()
}

/// Tells one build of the server program from another.
pub fn identify(program: &Path) -> io::Result<String> {
    let file = program.metadata()?;
    Ok(format!(
        "{} {} {}.{}",
        env!("CARGO_PKG_VERSION"),
        file.size(),
        file.mtime(),
        file.mtime_nsec()
    ))
}

/// A message and its hint, as the user sees them.
pub fn complaint(message: &str, hint: Option<&str>, colour: bool) -> String {
    let paint = |word: &str, code: &str| {
        if colour {
            format!("\x1b[1;{code}m{word}\x1b[0m")
        } else {
            word.to_owned()
        }
    };
    let hint = hint
        .map(|hint| format!("  = {}: {hint}\n", paint("hint", "39")))
        .unwrap_or_default();
    format!("{}: {message}\n{hint}", paint("error", "91"))
}

/// What `--json` prints for a command that failed before it had more to say.
pub fn failure_json(
    command: &crate::arguments::Command,
    message: &str,
    hint: Option<&str>,
) -> Option<serde_json::Value> {
    use crate::arguments::Command;
    let errors = serde_json::json!([{"message": message, "hint": hint}]);
    match command {
        // Its output is a value, and any object would pass for one.
        Command::Eval(_) => None,
        Command::Build(_) => Some(serde_json::json!({
            "ok": false, "version": null, "out": null, "data": {}, "errors": errors,
            "tools_run": 0, "tools_cached": 0, "calls_evaluated": 0, "calls_cached": 0, "models_parsed": 0,
        })),
        _ => Some(serde_json::json!({"ok": false, "errors": errors})),
    }
}
