//! `vesta`, the client. It hands its command line to the repository's server, and shows what comes
//! back.
//!
//! `connect` reaches the server, and starts it if need be. `conversation` then sends the command
//! and acts on each reply, with `terminal` for the output. The few things that need the user's own
//! terminal or no repository are done here instead: `repl`, `peer` (ssh), `pager`, `manuals`,
//! `lsp`, `editor_files`, and `help` with its `git_words`.

mod connect;
mod conversation;
mod editor_files;
mod error;
mod git_words;
mod help;
mod input;
mod lsp;
mod manuals;
mod pager;
mod peer;
mod repl;
mod terminal;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use vesta::arguments::{Arguments, Command};
use vesta::protocol::{self, FAILURE};

use crate::connect::RunningServer;
use crate::conversation::{Breakdown, converse};
use crate::error::ClientError;
use crate::peer::OtherRepository;
use crate::terminal::Terminal;

fn main() -> ExitCode {
    let arguments = help::parse_arguments();
    let mut terminal = Terminal::new();
    terminal.set_up_for(&arguments);
    let outcome = run(&arguments, &mut terminal);
    terminal.show_held_output(matches!(outcome, Ok(0)));
    match outcome {
        Ok(status) => status.into(),
        Err(error) => {
            report(&error, &arguments, &mut terminal);
            FAILURE.into()
        }
    }
}

fn report(error: &ClientError, arguments: &Arguments, terminal: &mut Terminal) {
    let hint = error.hint.as_deref();
    terminal.stderr(protocol::complaint(&error.message, hint, terminal.colour).as_bytes());
    if arguments.json
        && let Some(json) = protocol::failure_json(&arguments.command, &error.message, hint)
    {
        let _ = terminal.stdout(format!("{json}\n").as_bytes());
    }
}

/// Returns the exit status.
fn run(arguments: &Arguments, terminal: &mut Terminal) -> Result<u8, ClientError> {
    if let Some(written) = manuals::write(&arguments.command) {
        written.map_err(|cause| ClientError::cannot("write the output", cause))?;
        return Ok(0);
    }
    let directory = current_directory()?;
    let repository = directory.join(chosen_repository(arguments)?);
    match &arguments.command {
        Command::Repl { model } => repl::run(&repository, model.as_deref())
            .map_err(|cause| ClientError::cannot("read a line", cause)),
        Command::Lsp { answer: false, .. } => lsp::run(&repository, &directory),
        Command::EditorFiles { editor, dir } => {
            let written = editor_files::write(*editor, dir.as_deref())?;
            let path = written.to_string_lossy();
            let line = match arguments.json {
                true => serde_json::json!({"ok": true, "directory": path}).to_string(),
                false => path.into(),
            };
            let printed = terminal.stdout(format!("{line}\n").as_bytes());
            printed.map_err(|cause| ClientError::cannot("write the output", cause))?;
            Ok(0)
        }
        // Starting a server would make a repository, which a pull from a wrong path must not do.
        Command::Exchange { existing: true } if !repository.join("format").exists() => {
            Err(ClientError::new(
                format!("there is no repository at {repository:?}"),
                "name the directory that has its `format` file",
            ))
        }
        // With no socket there is nothing to stop. A socket without a server was left by one that
        // was killed, perhaps along with a mount that only another server can clear.
        Command::Stop if !repository.join(protocol::SOCKET).exists() => {
            let output = if arguments.json {
                "{\"ok\":true}\n"
            } else {
                ""
            };
            Ok(if terminal.stdout(output.as_bytes()).is_ok() {
                0
            } else {
                FAILURE
            })
        }
        command => run_on_server(command, &repository, &directory, terminal),
    }
}

fn run_on_server(
    command: &Command,
    repository: &Path,
    directory: &Path,
    terminal: &mut Terminal,
) -> Result<u8, ClientError> {
    let server = RunningServer::reach(repository)?;
    let mut other_repository = OtherRepository::start_for(command)?;
    let outcome = match converse(
        &server.socket,
        directory,
        terminal,
        other_repository.as_mut(),
    ) {
        Ok(status) => Ok(status),
        Err(Breakdown::Client(error)) => Err(error),
        Err(Breakdown::ServerLost) => {
            let log = repository.join(protocol::LOG);
            return Err(ClientError::new(
                "the server ended in the middle of the command",
                format!("run the command again; {} may say why", log.display()),
            ));
        }
    };
    // Once `vesta stop` has returned, the user may move or copy the repository.
    if matches!(command, Command::Stop) {
        server.wait_for_exit();
    }
    outcome
}

/// A shell may stand in a directory that is gone, or in the mount of a server that was killed. The
/// kernel then has no path for it, but the shell's `PWD` does.
fn current_directory() -> Result<PathBuf, ClientError> {
    if let Ok(directory) = std::env::current_dir() {
        return Ok(directory);
    }
    match std::env::var_os("PWD") {
        Some(directory) => Ok(directory.into()),
        None => Err(ClientError::new(
            "the current directory is gone",
            "cd to another",
        )),
    }
}

/// The repository of `--repo`, or else of `VESTA_REPO`, or else in the XDG data directory.
fn chosen_repository(arguments: &Arguments) -> Result<PathBuf, ClientError> {
    if let Some(repository) = arguments
        .repo
        .clone()
        .or_else(|| path_variable("VESTA_REPO"))
    {
        return Ok(repository);
    }
    // The XDG specification says to ignore a relative path.
    if let Some(data) = path_variable("XDG_DATA_HOME")
        && data.is_absolute()
    {
        return Ok(data.join("vesta"));
    }
    match std::env::home_dir() {
        Some(home) => Ok(home.join(".local/share/vesta")),
        None => Err(ClientError::new(
            "there is no home directory for the repository",
            "give --repo DIR",
        )),
    }
}

/// An empty variable counts as one that is not set.
fn path_variable(name: &str) -> Option<PathBuf> {
    std::env::var_os(name)
        .filter(|value| !value.is_empty())
        .map(PathBuf::from)
}
