//! How the client and the server talk, over a Unix socket in the repository.
//!
//! A frame is a [`Tag`], a length in four bytes, and that many bytes. One connection carries one
//! command:
//!
//! 1. The client says [`Tag::Hello`], and the server answers [`Tag::Accepted`].
//! 2. The client sends its arguments, its variables and its directory, and then [`Tag::Run`].
//! 3. The server sends output and progress, asks for input if it needs any, and ends with
//!    [`Tag::Exit`].
//!
//! Both programs come from one build, so the frames may change freely. The exception is the first
//! step, which must mean the same in every release: a server that is greeted by another build
//! answers [`Tag::Replaced`], and makes way for that build's server.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsRawFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use serde_json::{Value as Json, json};

use crate::arguments::Command;

/// The names of the server's files in the repository.
pub const SOCKET: &str = "server.sock";
pub const LOG: &str = "server.log";

/// What a starting server prints once it can be reached. Anything else that it prints is an error's
/// message, and then a line with its hint.
pub const READY: &str = "ready\n";

/// The variables that the client passes on, since commands depend on them. No tool ever sees them.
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

/// The exit status of a command that failed.
pub const FAILURE: u8 = 1;
/// The exit status after Ctrl-C. It is what a shell reports for a program that SIGINT has ended.
pub const INTERRUPTED: u8 = 130;

/// It bounds what a garbled length can make the receiver allocate. Output that is longer goes in
/// several frames, and the kernel keeps arguments and variables far shorter.
const MAX_FRAME_BYTES: usize = 16 << 20;

/// What a frame is for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Tag {
    /// From the client: which build of the server it expects, as [`identify`] gives it.
    Hello = b'H',
    /// From the server: its process ID.
    Accepted = b'Y',
    /// From the server: it is about to end, and the client should then start another.
    Replaced = b'N',
    /// From the client: one word of its command line.
    Argument = b'a',
    /// From the client: its current directory.
    Directory = b'd',
    /// From the client: one of [`VARIABLES`] or of those for git's settings, as `NAME=VALUE`.
    Variable = b'v',
    /// From the client: the end of its request. It holds `t` if standard error is a terminal, `c`
    /// if that takes colour, and `o` if standard output is a terminal. If standard input is one
    /// too, its rows and its columns follow, each after a space.
    Run = b'r',
    /// From the server, it asks for standard input. From the client, it carries a piece of that,
    /// and is empty at the end.
    Input = b'i',
    /// From the server: bytes for standard output.
    Stdout = b'o',
    /// From the server: bytes for standard error.
    Stderr = b'e',
    /// From the server: `DONE TOTAL MESSAGE`, for the progress bar.
    Progress = b'p',
    /// From the server: the exit status, in one byte.
    Exit = b'x',
    /// From the server: the client is to run its command again, with these further words.
    Again = b'g',
    /// From the server: the client is to execute this command line. Zero bytes part its words.
    Become = b'b',
    /// From the server: it asks for standard input key by key, while its output goes on.
    Converse = b'c',
    /// From the server: bytes for the other repository, in a push or a pull. What that repository
    /// says comes back as [`Tag::Input`].
    Relay = b'l',
    /// From the server: the client is to run git, which may need the user's credentials. It holds
    /// `NAME=VALUE` for each variable to set, the word `git`, and git's arguments. Zero bytes part
    /// them. The client answers with [`Tag::Input`] frames, which hold a [`GitReply`].
    RunGit = b't',
    /// From the server: the client is to run a command for `bisect`. It holds the version, the
    /// directory to run in, and the command's words. Zero bytes part them. The client answers with
    /// one [`Tag::Input`], which holds the status that `wait` gave, in four bytes.
    Judge = b'j',
    /// From the server: the client is to show this prompt, and read a line. It answers with one
    /// [`Tag::Input`], which has the line with its end, or is empty at the end of the input.
    Prompt = b'q',
}

const ALL_TAGS: [Tag; 19] = [
    Tag::Hello,
    Tag::Accepted,
    Tag::Replaced,
    Tag::Argument,
    Tag::Directory,
    Tag::Variable,
    Tag::Run,
    Tag::Input,
    Tag::Stdout,
    Tag::Stderr,
    Tag::Progress,
    Tag::Exit,
    Tag::Again,
    Tag::Become,
    Tag::Converse,
    Tag::Relay,
    Tag::RunGit,
    Tag::Judge,
    Tag::Prompt,
];

/// How the git of a [`Tag::RunGit`] ended, and what it printed.
#[doc(hidden)]
pub struct GitReply {
    pub has_succeeded: bool,
    pub stdout: Vec<u8>,
    pub stderr: Vec<u8>,
}

impl GitReply {
    /// One byte for success, the length of the standard output in eight, and then both outputs.
    pub fn encode(&self) -> Vec<u8> {
        let success = [u8::from(self.has_succeeded)];
        let length = (self.stdout.len() as u64).to_le_bytes();
        [&success[..], &length, &self.stdout, &self.stderr].concat()
    }

    pub fn decode(bytes: &[u8]) -> Option<GitReply> {
        let (success, rest) = bytes.split_first()?;
        let (length, outputs) = rest.split_first_chunk()?;
        let (stdout, stderr) = outputs.split_at_checked(u64::from_le_bytes(*length) as usize)?;
        Some(GitReply {
            has_succeeded: *success != 0,
            stdout: stdout.into(),
            stderr: stderr.into(),
        })
    }
}

/// Sends `contents`, in several frames if one cannot hold them. Empty contents are one empty frame.
pub fn send(to: &mut impl Write, tag: Tag, mut contents: &[u8]) -> io::Result<()> {
    loop {
        let (part, rest) = contents.split_at(contents.len().min(MAX_FRAME_BYTES));
        let length = (part.len() as u32).to_le_bytes();
        to.write_all(&[&[tag as u8][..], &length, part].concat())?;
        if rest.is_empty() {
            return Ok(());
        }
        contents = rest;
    }
}

/// Waits for one frame.
pub fn receive(from: &mut impl Read) -> io::Result<(Tag, Vec<u8>)> {
    let mut head = [0; 5];
    from.read_exact(&mut head)?;
    let [letter, length @ ..] = head;
    let length = u32::from_le_bytes(length) as usize;
    let Some(tag) = ALL_TAGS.into_iter().find(|tag| *tag as u8 == letter) else {
        return Err(io::ErrorKind::InvalidData.into());
    };
    if length > MAX_FRAME_BYTES {
        return Err(io::ErrorKind::InvalidData.into());
    }
    let mut contents = vec![0; length];
    from.read_exact(&mut contents)?;
    Ok((tag, contents))
}

/// A path to the socket in the open directory `repository`. A socket's address holds only 108
/// bytes, so it goes through the descriptor, which is short however long the real path is.
pub fn socket_path(repository: &File) -> PathBuf {
    format!("/proc/self/fd/{}/{SOCKET}", repository.as_raw_fd()).into()
}

/// A text that tells one build of the server program from another.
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

/// An error's message and its hint, as the user sees them. Both programs report errors.
pub fn complaint(message: &str, hint: Option<&str>, colour: bool) -> String {
    const BRIGHT_RED: u8 = 91;
    const DEFAULT_COLOUR: u8 = 39;
    let bold = |word: &str, code: u8| {
        if colour {
            format!("\x1b[1;{code}m{word}\x1b[0m")
        } else {
            word.to_owned()
        }
    };
    let mut text = format!("{}: {message}\n", bold("error", BRIGHT_RED));
    if let Some(hint) = hint {
        text += &format!("  = {}: {hint}\n", bold("hint", DEFAULT_COLOUR));
    }
    text
}

/// What `--json` prints for a command that failed before it had more to say.
pub fn failure_json(command: &Command, message: &str, hint: Option<&str>) -> Option<Json> {
    let errors = json!([{"message": message, "hint": hint}]);
    match command {
        // Its output is a model's value, and any object could be taken for one.
        Command::Eval(_) => None,
        // Scripts can rely on a build's fields being there.
        Command::Build(_) => Some(json!({
            "ok": false,
            "version": null,
            "out": null,
            "data": {},
            "errors": errors,
            "tools_run": 0,
            "tools_cached": 0,
            "calls_evaluated": 0,
            "calls_cached": 0,
            "models_parsed": 0,
        })),
        _ => Some(json!({"ok": false, "errors": errors})),
    }
}
