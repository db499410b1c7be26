//! Runs a git that fetches for `import-git`.
//!
//! The client does this, and not the server, because git may need the user's credentials, their ssh
//! agent or their terminal.

use std::ffi::OsStr;
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::ffi::OsStrExt;
use std::process::{Child, Command, Stdio};

use vesta::protocol::GitReply;

use super::start;
use crate::error::ClientError;
use crate::terminal::Terminal;

/// These name parts of another repository, as they do when a git hook runs `vesta`.
const UNWANTED_VARIABLES: [&str; 7] = [
    "GIT_ALTERNATE_OBJECT_DIRECTORIES",
    "GIT_COMMON_DIR",
    "GIT_INDEX_FILE",
    "GIT_OBJECT_DIRECTORY",
    "GIT_QUARANTINE_PATH",
    "GIT_SHALLOW_FILE",
    "GIT_WORK_TREE",
];

/// Runs the git that a [`vesta::protocol::Tag::RunGit`] asks for.
pub(super) fn run(request: &[u8], terminal: &mut Terminal) -> Result<GitReply, ClientError> {
    let mut git = Command::new("git");
    for name in UNWANTED_VARIABLES {
        git.env_remove(name);
    }
    let mut words = request.split(|&byte| byte == 0).map(OsStr::from_bytes);
    for assignment in words.by_ref().take_while(|word| *word != "git") {
        if let Some((name, value)) = assignment.to_string_lossy().split_once('=') {
            git.env(name, value);
        }
    }
    git.args(words)
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());

    // The progress bar would be in the way of a question for a password.
    terminal.clear_progress();
    let process = start(&mut git)
        .map_err(|cause| ClientError::new(format!("cannot run git: {cause}"), "install git"))?;
    follow(process, terminal).map_err(|cause| ClientError::cannot("read git's output", cause))
}

/// Shows git's progress until it ends, and collects all else that it prints. The server shows that
/// if git has failed, without any password that it quotes.
fn follow(mut process: Child, terminal: &mut Terminal) -> io::Result<GitReply> {
    let mut output = process.stdout.take().expect("it is piped");
    let reader = std::thread::Builder::new().spawn(move || {
        let mut stdout = Vec::new();
        output.read_to_end(&mut stdout).map(|_| stdout)
    })?;

    let mut stderr = Vec::new();
    // git ends a line of progress with a carriage return, so that the next one overwrites it.
    for piece in BufReader::new(process.stderr.take().expect("it is piped")).split(b'\r') {
        for line in piece?.split_inclusive(|&byte| byte == b'\n') {
            match progress_in(&String::from_utf8_lossy(line)) {
                Some(report) => terminal.progress(&report),
                None => stderr.extend(line),
            }
        }
    }
    terminal.clear_progress();
    Ok(GitReply {
        has_succeeded: process.wait()?.success(),
        stdout: reader.join().expect("reading does not panic")?,
        stderr,
    })
}

/// Turns a line such as `Receiving objects:  50% (2/4)` into `2 4 Receiving objects`.
fn progress_in(line: &str) -> Option<String> {
    let line = line.strip_prefix("remote: ").unwrap_or(line);
    let (title, rest) = line.split_once(':')?;
    let (counts, _) = rest.split_once("% (")?.1.split_once(')')?;
    let (done, total) = counts.split_once('/')?;
    let done: u64 = done.parse().ok()?;
    let total: u64 = total.parse().ok()?;
    // The other machine chooses some of these lines.
    let title = title.replace(char::is_control, "");
    Some(format!("{done} {total} {title}"))
}
