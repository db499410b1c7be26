//! The client. It hands its command line to the repository's server, and shows what comes back.

mod connect;
mod conversation;
mod manuals;
mod peer;
mod repl;
mod terminal;

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::Parser;
use vesta::arguments::{Arguments, Command};
use vesta::protocol::{self, FAILURE};

use crate::conversation::{await_exit, converse};
use crate::peer::Peer;
use crate::terminal::Terminal;

struct Problem {
    message: String,
    hint: Option<String>,
}

impl Problem {
    fn cannot(what: &str, cause: impl std::fmt::Display) -> Problem {
        Problem {
            message: format!("cannot {what}: {cause}"),
            hint: None,
        }
    }

    fn new(message: impl Into<String>, hint: impl Into<String>) -> Problem {
        Problem {
            message: message.into(),
            hint: Some(hint.into()),
        }
    }
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let mut terminal = Terminal::new();
    run(&arguments, &mut terminal)
        .map(ExitCode::from)
        .unwrap_or_else(|Problem { message, hint }| {
            terminal
                .stderr(protocol::complaint(&message, hint.as_deref(), terminal.colour).as_bytes());
            if let Some(json) =
                protocol::failure_json(&arguments.command, &message, hint.as_deref())
                    .filter(|_| arguments.json)
            {
                let _ = terminal.stdout(format!("{json}\n").as_bytes());
            }
            FAILURE.into()
        })
}

fn repository(arguments: &Arguments, directory: &Path) -> Result<PathBuf, Problem> {
    let variable = |name| {
        std::env::var_os(name)
            .filter(|value| !value.is_empty())
            .map(PathBuf::from)
    };
    let data = || {
        variable("XDG_DATA_HOME")
            .filter(|path| path.is_absolute())
            .or(std::env::home_dir().map(|home| home.join(".local/share")))
    };
    let chosen = arguments
        .repo
        .clone()
        .or_else(|| variable("VESTA_REPO"))
        .or_else(|| Some(data()?.join("vesta")));
    Ok(directory.join(chosen.ok_or_else(|| {
        Problem::new(
            "there is no home directory for the repository",
            "give --repo DIR",
        )
    })?))
}

fn run(arguments: &Arguments, terminal: &mut Terminal) -> Result<u8, Problem> {
    if let Some(written) = manuals::write(&arguments.command) {
        return written
            .map(|()| 0)
            .map_err(|cause| Problem::cannot("write the output", cause));
    }
    // A shell may stand in a directory that is gone, or in the mount of a server that was killed.
    let directory = std::env::current_dir()
        .ok()
        .or_else(|| std::env::var_os("PWD").map(PathBuf::from));
    let directory =
        directory.ok_or_else(|| Problem::new("the current directory is gone", "cd to another"))?;
    let repository = repository(arguments, &directory)?;
    if let Command::Repl { model } = &arguments.command {
        return repl::run(&repository, model.as_deref())
            .map_err(|cause| Problem::cannot("read a line", cause));
    }
    if matches!(arguments.command, Command::Exchange { existing: true })
        && !repository.join("format").exists()
    {
        return Err(Problem::new(
            format!("there is no repository at {repository:?}"),
            "name the directory that has its `format` file",
        ));
    }
    let is_stop = matches!(arguments.command, Command::Stop);
    // A server that was killed leaves its socket, and perhaps a mount that only another can clear.
    if is_stop && !repository.join(protocol::SOCKET).exists() {
        return Ok(terminal
            .stdout(if arguments.json {
                b"{\"ok\":true}\n"
            } else {
                b""
            })
            .map_or(FAILURE, |()| 0));
    }
    let (server, pid) = connect::connect(&repository)?;
    let mut peer = Peer::of(&arguments.command)?;
    let status = converse(&server, &directory, terminal, peer.as_mut()).map_err(|_| {
        let hint = format!(
            "run the command again; {} may say why",
            repository.join(protocol::LOG).display()
        );
        Problem::new("the server ended in the middle of the command", hint)
    })?;
    if is_stop {
        await_exit(&server, &pid);
    }
    status
}
