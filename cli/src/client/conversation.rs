//! Sends one command to the server, and acts on its replies until it ends.

mod git;
mod judge;
mod prompt;

use std::ffi::{OsStr, OsString};
use std::io::{self, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Child, Command};
use std::time::Duration;

use nix::sys::signal::{SigSet, Signal};
use vesta::protocol::{self, FAILURE, INTERRUPTED, Tag};

use self::prompt::LineReader;
use crate::error::ClientError;
use crate::input::{send_input, send_input_in_background};
use crate::peer::OtherRepository;
use crate::terminal::Terminal;

/// How long the server gets after Ctrl-C to end its tools and to report. It needs a fraction of a
/// second, and a user waits about this long before they try something harsher.
const INTERRUPT_TIMEOUT: Duration = Duration::from_secs(3);
/// The exit status that a shell reports for a program that SIGPIPE has ended, as under `| head`.
const BROKEN_PIPE: u8 = 141;

/// Why a conversation ended without an exit status.
pub(crate) enum Breakdown {
    /// The connection broke, or the server said something that makes no sense.
    ServerLost,
    Client(ClientError),
}

impl From<io::Error> for Breakdown {
    fn from(_: io::Error) -> Breakdown {
        Breakdown::ServerLost
    }
}

fn cannot(action: &str, cause: io::Error) -> Breakdown {
    Breakdown::Client(ClientError::cannot(action, cause))
}

/// Has the server run this process's command line, and returns the exit status.
pub(crate) fn converse(
    mut server: &UnixStream,
    directory: &Path,
    terminal: &mut Terminal,
    mut other_repository: Option<&mut OtherRepository>,
) -> Result<u8, Breakdown> {
    let request = encode_request(std::env::args_os(), directory, &terminal.describe())?;
    pass_on_interrupts(server.try_clone()?)?;
    server.write_all(&request)?;
    let mut replies = BufReader::new(server);
    let mut lines = LineReader::default();
    loop {
        let (tag, contents) = protocol::receive(&mut replies)?;
        match tag {
            Tag::Stdout => match terminal.stdout(&contents) {
                Ok(()) => {}
                Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => return Ok(BROKEN_PIPE),
                Err(cause) => return Err(cannot("write the output", cause)),
            },
            Tag::Stderr => terminal.stderr(&contents),
            Tag::Progress => terminal.progress(&String::from_utf8_lossy(&contents)),
            Tag::Input => {
                send_input(server, io::stdin()).map_err(|cause| cannot("read the input", cause))?;
            }
            Tag::Converse => {
                terminal.enter_raw_mode();
                send_input_in_background(server, io::stdin())?;
            }
            Tag::Relay if let Some(other) = &mut other_repository => {
                other.relay(server, &contents)?
            }
            Tag::RunGit => {
                let reply = git::run(&contents, terminal).map_err(Breakdown::Client)?;
                send_input(server, &reply.encode()[..])?;
            }
            Tag::Judge => {
                terminal.clear_progress();
                let status = judge::run(&contents, directory).map_err(Breakdown::Client)?;
                // This fails after Ctrl-C, and the server then still has a last word to say.
                let _ = protocol::send(&mut server, Tag::Input, &status.into_raw().to_le_bytes());
            }
            Tag::Prompt => {
                terminal.clear_progress();
                let line = lines.read(&String::from_utf8_lossy(&contents));
                let line = line.map_err(|cause| cannot("read a line", io::Error::other(cause)))?;
                // If the server has given up waiting, its next frame says why.
                let _ = protocol::send(&mut server, Tag::Input, &line);
            }
            Tag::Again => return Err(run_again(&contents).into()),
            Tag::Become => {
                terminal.clear_progress();
                SigSet::from(Signal::SIGINT)
                    .thread_unblock()
                    .map_err(io::Error::from)?;
                return Err(cannot("run the program", execute(&contents)));
            }
            Tag::Exit => return Ok(contents.first().copied().unwrap_or(FAILURE)),
            _ => return Err(Breakdown::ServerLost),
        }
    }
}

/// All frames of the request, so that they can go in one write.
pub(crate) fn encode_request(
    words: impl IntoIterator<Item = OsString>,
    directory: &Path,
    terminal: &str,
) -> io::Result<Vec<u8>> {
    let mut request = Vec::new();
    for argument in words {
        protocol::send(&mut request, Tag::Argument, argument.as_bytes())?;
    }
    for (name, value) in std::env::vars_os() {
        // git finds the user's settings by these, and so which files it ignores.
        let is_for_git = name.to_str().is_some_and(|name| {
            name.starts_with("GIT_CONFIG_") || ["SUDO_UID", "XDG_CONFIG_HOME"].contains(&name)
        });
        if is_for_git || protocol::VARIABLES.iter().any(|wanted| name == *wanted) {
            let assignment = [name.as_bytes(), b"=", value.as_bytes()].concat();
            protocol::send(&mut request, Tag::Variable, &assignment)?;
        }
    }
    protocol::send(
        &mut request,
        Tag::Directory,
        directory.as_os_str().as_bytes(),
    )?;
    protocol::send(&mut request, Tag::Run, terminal.as_bytes())?;
    Ok(request)
}

/// Replaces this process with one that has `more_words` after the same arguments. It returns only
/// if that fails.
fn run_again(more_words: &[u8]) -> io::Error {
    let program = match std::env::current_exe() {
        Ok(program) => program,
        Err(cause) => return cause,
    };
    Command::new(program)
        .args(std::env::args_os().skip(1))
        .args(String::from_utf8_lossy(more_words).split_whitespace())
        .exec()
}

/// Replaces this process with `command`, whose words zero bytes part. It returns only if that
/// fails.
fn execute(command: &[u8]) -> io::Error {
    let mut words = command.split(|&byte| byte == 0).map(OsStr::from_bytes);
    let program = words.next().unwrap_or_default();
    Command::new(program).args(words).exec()
}

/// Starts a program that Ctrl-C can end. This thread blocks that, and the program would inherit it.
#[allow(unsafe_code)]
fn start(program: &mut Command) -> io::Result<Child> {
    // Only the child unblocks it. If this thread did, a Ctrl-C at that moment would kill the client.
    let unblock = || Ok(SigSet::from(Signal::SIGINT).thread_unblock()?);
    // SAFETY: `unblock` only sets the signal mask, which is allowed between fork and exec.
    unsafe { program.pre_exec(unblock) }.spawn()
}

/// Arranges that Ctrl-C hangs up, which cancels the command. The process lives on for a moment, so
/// that the server can still say what it had done.
fn pass_on_interrupts(server: UnixStream) -> io::Result<()> {
    let interrupt = SigSet::from(Signal::SIGINT);
    interrupt.thread_block()?;
    std::thread::Builder::new().spawn(move || {
        let _ = interrupt.wait();
        let _ = server.shutdown(Shutdown::Write);
        // A second Ctrl-C ends the process at once.
        let _ = interrupt.thread_unblock();
        std::thread::sleep(INTERRUPT_TIMEOUT);
        std::process::exit(INTERRUPTED.into());
    })?;
    Ok(())
}
