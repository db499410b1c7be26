//! The user at the other end of a connection: where they are, and how to answer them.

use std::collections::HashMap;
use std::ffi::OsString;
use std::io::{self, BufReader};
use std::os::fd::AsFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use clap::Parser;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use serde_json::Value as Json;
use vesta::arguments::{Arguments, Command, Remote};
use vesta::protocol::{self, Tag};
use vesta_bridges::Machine;
use vesta_evaluator::{Failure, Reporter};
use vesta_store::text::show_lines;
use vesta_store::{Error, Result};

pub(crate) struct Client {
    socket: UnixStream,
    pub directory: PathBuf,
    variables: HashMap<String, OsString>,
    pub json: bool,
    pub is_interactive: bool,
    pub colour: bool,
    output_is_terminal: bool,
    /// The rows and columns of the terminal, if the user types into one.
    pub window: Option<(u16, u16)>,
    pub remote: Remote,
}

impl Client {
    pub(crate) fn hear(socket: UnixStream) -> io::Result<(Client, Command)> {
        let (mut words, mut directory, mut variables) =
            (Vec::new(), PathBuf::new(), HashMap::new());
        let mut request = BufReader::new(&socket);
        let abilities = loop {
            match protocol::receive(&mut request)? {
                (Tag::Argument, word) => words.push(OsString::from_vec(word)),
                (Tag::Directory, path) => directory = OsString::from_vec(path).into(),
                (Tag::Variable, mut name) => {
                    let equals = name
                        .iter()
                        .position(|&b| b == b'=')
                        .ok_or(io::ErrorKind::InvalidData)?;
                    let value = OsString::from_vec(name.split_off(equals + 1));
                    variables.insert(String::from_utf8_lossy(&name[..equals]).into(), value);
                }
                (Tag::Run, abilities) => break abilities,
                _ => return Err(io::ErrorKind::InvalidData.into()),
            }
        };
        // What follows such a word may be a secret.
        let logged: Vec<_> = words
            .iter()
            .skip(1)
            .take_while(|word| {
                !word
                    .to_string_lossy()
                    .trim_start_matches('-')
                    .starts_with("remote-")
            })
            .collect();
        tracing::info!(command = ?logged, ?directory);
        let Arguments { json, command, .. } =
            Arguments::try_parse_from(words).map_err(io::Error::other)?;
        let [is_interactive, colour, output_is_terminal] =
            b"tco".map(|mark| abilities.contains(&mark));
        let mut numbers = str::from_utf8(&abilities)
            .unwrap_or_default()
            .split(' ')
            .filter_map(|word| word.parse().ok());
        let window = numbers.next().zip(numbers.next());
        let remote = command
            .evaluation()
            .map(|evaluation| evaluation.remote.clone())
            .unwrap_or_default();
        Ok((
            Client {
                remote,
                socket,
                directory,
                variables,
                json,
                is_interactive,
                colour,
                output_is_terminal,
                window,
            },
            command,
        ))
    }

    /// A path as the user means it.
    pub(crate) fn path(&self, path: &Path) -> PathBuf {
        self.directory.join(path).components().collect()
    }

    /// The shortest plain way to write `path` for the user. The current directory is the empty path.
    pub(crate) fn relative<'a>(&self, path: &'a Path) -> &'a Path {
        path.strip_prefix(&self.directory).unwrap_or(path)
    }

    pub(crate) fn author(&self) -> String {
        let named = ["VESTA_AUTHOR", "USER"]
            .iter()
            .find_map(|name| self.variables.get(*name)?.to_str().map(String::from));
        let account = || {
            Some(
                nix::unistd::User::from_uid(nix::unistd::geteuid())
                    .ok()??
                    .name,
            )
        };
        named.or_else(account).unwrap_or_default()
    }

    /// Those of the user's variables `names` that are set.
    pub(crate) fn variables(&self, names: &[&str]) -> Vec<(&String, &OsString)> {
        self.variables
            .iter()
            .filter(|(name, _)| names.contains(&name.as_str()))
            .collect()
    }

    pub(crate) fn machine(&self) -> Machine {
        let search_path = self.variables.get("PATH").cloned().unwrap_or_default();
        let wanted = self
            .variables(&["PKG_CONFIG_PATH", "PKG_CONFIG_LIBDIR"])
            .into_iter();
        let pkg_config_variables = wanted
            .map(|(name, value)| (name.clone(), value.clone()))
            .collect();
        Machine {
            search_path,
            working_directory: self.directory.clone(),
            pkg_config_variables,
        }
    }

    /// A client that has gone is noticed by [`Client::has_hung_up`], where it matters.
    pub(crate) fn send(&self, tag: Tag, contents: &[u8]) {
        let _ = protocol::send(&mut &self.socket, tag, contents);
    }

    /// Prints a result: `json` under `--json`, and otherwise `lines`.
    pub(crate) fn report(&self, json: Json, lines: impl IntoIterator<Item = String>) {
        let text: String = if self.json {
            format!("{json}\n")
        } else {
            lines.into_iter().map(|line| line + "\n").collect()
        };
        self.send(Tag::Stdout, text.as_bytes());
    }

    /// Prints what comes from users' files: exactly, unless a terminal would act on it.
    pub(crate) fn print_contents(&self, bytes: &[u8]) {
        let shown = self.output_is_terminal.then(|| show_lines(bytes));
        self.send(Tag::Stdout, shown.as_ref().map_or(bytes, String::as_bytes));
    }

    pub(crate) fn progress(&self, done: u64, total: u64, doing: &str) {
        if self.is_interactive {
            self.send(Tag::Progress, format!("{done} {total} {doing}").as_bytes());
        }
    }

    /// Has the client run its command again with `more` arguments, which reaches the next server.
    pub(crate) fn run_again(&self, more: &[&str]) -> u8 {
        self.send(Tag::Again, more.join(" ").as_bytes());
        0
    }

    /// Reports a fault in a model, and returns the exit status.
    pub(crate) fn fail_in_model(&self, reporter: &Reporter, failure: &Failure) -> u8 {
        self.say(reporter.failure(failure));
        self.report(
            serde_json::json!({"ok": false, "errors": [reporter.failure_json(failure)]}),
            [],
        );
        protocol::FAILURE
    }

    /// Prints what is no result, on standard error.
    pub(crate) fn say(&self, text: impl AsRef<str>) {
        self.send(
            Tag::Stderr,
            format!("{}\n", text.as_ref().trim_end_matches('\n')).as_bytes(),
        );
    }

    /// Reports an error, and returns the exit status.
    pub(crate) fn fail(&self, command: &Command, error: &Error) -> u8 {
        self.say(protocol::complaint(
            &error.message,
            error.hint.as_deref(),
            self.colour,
        ));
        if let Some(json) = protocol::failure_json(command, &error.message, error.hint.as_deref()) {
            self.report(json, []);
        }
        if self.has_hung_up() {
            protocol::INTERRUPTED
        } else {
            protocol::FAILURE
        }
    }

    /// Whether the user pressed Ctrl-C, or the client was killed.
    pub(crate) fn has_hung_up(&self) -> bool {
        let hang_up = PollFlags::from_bits_retain(nix::libc::POLLRDHUP);
        poll(
            &mut [PollFd::new(self.socket.as_fd(), hang_up)],
            PollTimeout::ZERO,
        )
        .is_ok_and(|ready| ready > 0)
    }

    /// Fails if the user no longer wants what is about to be done for good.
    pub(crate) fn check_still_wanted(&self) -> Result<()> {
        if self.has_hung_up() {
            Err(Error::new("interrupted; nothing was changed"))
        } else {
            Ok(())
        }
    }

    /// Hands over standard input, piece by piece. It fails unless all of it arrives.
    pub(crate) fn read_input(&self, each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        self.send(Tag::Input, b"");
        self.listen(each)
    }

    /// Likewise, but key by key, and while the client shows what it is sent.
    pub(crate) fn converse(&self, each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        self.send(Tag::Converse, b"");
        self.listen(each)
    }

    pub(crate) fn stop_listening(&self) {
        let _ = self.socket.shutdown(std::net::Shutdown::Read);
    }

    /// Empty at the end.
    pub(crate) fn next_input(&self) -> io::Result<Vec<u8>> {
        let (tag, piece) = protocol::receive(&mut &self.socket)?;
        if tag == Tag::Input {
            Ok(piece)
        } else {
            Err(io::ErrorKind::InvalidData.into())
        }
    }

    fn listen(&self, mut each: impl FnMut(&[u8]) -> Result<()>) -> Result<()> {
        loop {
            match self
                .next_input()
                .map_err(|_| Error::new("the input was cut short; nothing was written"))?
            {
                piece if piece.is_empty() => return Ok(()),
                piece => each(&piece).inspect_err(|_| self.stop_listening())?,
            }
        }
    }
}
