//! The server's end of a connection to a `vesta` client.
//!
//! `request` reads what the client asks for. A [`ClientConnection`] then stands for the user's
//! terminal: it takes a command's output, and gives its input. Results go to standard output, as
//! text or as JSON, and everything else goes to standard error.

mod request;

use std::io;
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde_json::Value as Json;
use vesta::protocol::{self, Tag};
use vesta_engine::{Notice, Observer};
use vesta_store::text::show_lines;
use vesta_store::{Error, Result};

use crate::output::colour::Painter;

pub(crate) use request::{ClientRequest, ClientTerminal};

/// How often a command that waits for a typed line looks whether the server is to end.
const PROMPT_CHECK_MILLISECONDS: u16 = 100;

/// The status that the client exits with.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Exit(pub u8);

impl Exit {
    pub(crate) const SUCCESS: Exit = Exit(0);
    pub(crate) const FAILURE: Exit = Exit(protocol::FAILURE);
    pub(crate) const INTERRUPTED: Exit = Exit(protocol::INTERRUPTED);

    pub(crate) fn success_if(has_succeeded: bool) -> Exit {
        if has_succeeded {
            Exit::SUCCESS
        } else {
            Exit::FAILURE
        }
    }
}

pub(crate) struct ClientConnection {
    socket: UnixStream,
    /// Whether the user gave `--json`.
    pub wants_json: bool,
    /// The value of `--repo`, which a command that is printed for the user must repeat.
    pub named_repository: Option<PathBuf>,
    pub terminal: ClientTerminal,
}

impl ClientConnection {
    pub(crate) fn new(socket: UnixStream, request: &ClientRequest) -> ClientConnection {
        ClientConnection {
            socket,
            wants_json: request.wants_json,
            named_repository: request.named_repository.clone(),
            terminal: request.terminal,
        }
    }

    /// Sends one frame. It does not fail if the client has gone. Where that matters, a command
    /// finds it out by [`Self::has_hung_up`].
    pub(crate) fn send(&self, tag: Tag, contents: &[u8]) {
        let _ = protocol::send(&mut &self.socket, tag, contents);
    }

    /// Prints a command's result on standard output: `json` under `--json`, and otherwise `lines`.
    pub(crate) fn report(&self, json: Json, lines: impl IntoIterator<Item = String>) {
        let text: String = if self.wants_json {
            format!("{json}\n")
        } else {
            lines.into_iter().map(|line| line + "\n").collect()
        };
        self.send(Tag::Stdout, text.as_bytes());
    }

    /// Prints the result of a command that has nothing for standard output unless it is JSON.
    pub(crate) fn report_json(&self, json: Json) {
        self.report(json, []);
    }

    /// Prints bytes from users' files: exactly, unless a terminal would act on them.
    pub(crate) fn print_contents(&self, bytes: &[u8]) {
        if self.terminal.output_is_terminal {
            self.send(Tag::Stdout, show_lines(bytes).as_bytes());
        } else {
            self.send(Tag::Stdout, bytes);
        }
    }

    /// Like [`Self::print_contents`], but in a patch's colours if the output takes them.
    pub(crate) fn print_patch(&self, patch: &[u8]) {
        if self.terminal.output_takes_colour {
            self.print_shown(self.painter().paint_patch(&show_lines(patch)).as_bytes());
        } else {
            self.print_contents(patch);
        }
    }

    /// Makes bytes from users' files fit for [`Self::print_shown`]. Coloured output is bound for a
    /// terminal even if it goes through a pipe first.
    pub(crate) fn shown_contents(&self, bytes: &[u8]) -> Vec<u8> {
        if self.terminal.output_is_terminal || self.terminal.output_takes_colour {
            show_lines(bytes).into_bytes()
        } else {
            bytes.to_vec()
        }
    }

    /// Prints bytes in which all that comes from users is escaped already, where it needs to be.
    pub(crate) fn print_shown(&self, bytes: &[u8]) {
        self.send(Tag::Stdout, bytes);
    }

    /// Colours results, if standard output takes colour.
    pub(crate) fn painter(&self) -> Painter {
        Painter {
            is_on: self.terminal.output_takes_colour,
        }
    }

    /// Prints a line, or several, on standard error.
    pub(crate) fn say(&self, text: impl AsRef<str>) {
        let lines = format!("{}\n", text.as_ref().trim_end_matches('\n'));
        self.send(Tag::Stderr, lines.as_bytes());
    }

    /// Has the client run its command again, with `more_arguments`. That reaches the next server.
    pub(crate) fn run_again(&self, more_arguments: &[&str]) {
        self.send(Tag::Again, more_arguments.join(" ").as_bytes());
    }

    pub(crate) fn finish(&self, exit: Exit) {
        self.send(Tag::Exit, &[exit.0]);
    }

    /// Whether the client has shut its end down, as it does on Ctrl-C, or was killed.
    pub(crate) fn has_hung_up(&self) -> bool {
        let hang_up = PollFlags::from_bits_retain(nix::libc::POLLRDHUP);
        let mut descriptors = [PollFd::new(self.socket.as_fd(), hang_up)];
        poll(&mut descriptors, PollTimeout::ZERO).is_ok_and(|ready| ready > 0)
    }

    /// Hands the user's standard input to `each`, piece by piece. It fails unless all of it
    /// arrives.
    pub(crate) fn read_input(&self, each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        self.send(Tag::Input, b"");
        self.listen(each)
    }

    /// Like [`Self::read_input`], but key by key, and while the client goes on showing output.
    pub(crate) fn read_keys(&self, each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        self.send(Tag::Converse, b"");
        self.listen(each)
    }

    /// Has the user type one line. Returns `None` at the end of their input, and if `must_end` says
    /// so during the wait.
    pub(crate) fn read_line(&self, prompt: &str, must_end: impl Fn() -> bool) -> Option<Vec<u8>> {
        self.send(Tag::Prompt, prompt.as_bytes());
        let mut descriptors = [PollFd::new(self.socket.as_fd(), PollFlags::POLLIN)];
        while matches!(
            poll(&mut descriptors, PROMPT_CHECK_MILLISECONDS),
            Ok(0) | Err(Errno::EINTR)
        ) {
            if must_end() {
                return None;
            }
        }
        self.next_input().ok().filter(|line| !line.is_empty())
    }

    /// Makes a read of input that is waiting on another thread fail, and all later ones.
    pub(crate) fn stop_listening(&self) {
        let _ = self.socket.shutdown(std::net::Shutdown::Read);
    }

    /// The next piece of input that the client sends. An empty piece is the end.
    pub(crate) fn next_input(&self) -> io::Result<Vec<u8>> {
        match protocol::receive(&mut &self.socket)? {
            (Tag::Input, piece) => Ok(piece),
            _ => Err(io::ErrorKind::InvalidData.into()),
        }
    }

    fn listen(&self, mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        loop {
            let Ok(piece) = self.next_input() else {
                return Err(Error::new("the input was cut short; nothing was written"));
            };
            if piece.is_empty() {
                return Ok(());
            }
            if let Err(error) = each(&piece) {
                // Otherwise the client would go on sending, and never read the error.
                self.stop_listening();
                return Err(error);
            }
        }
    }
}

impl Observer for ClientConnection {
    fn progress(&self, done: u64, total: u64, doing: &str) {
        if self.terminal.is_interactive {
            self.send(Tag::Progress, format!("{done} {total} {doing}").as_bytes());
        }
    }

    fn notice(&self, notice: Notice<'_>) {
        self.say(notice.to_string());
    }

    fn is_cancelled(&self) -> bool {
        self.has_hung_up()
    }
}
