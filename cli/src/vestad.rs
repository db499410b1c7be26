//! `vestad`, the server. Each repository has one, which the `vesta` client starts when it needs to.
//!
//! A command passes through four modules, each of which uses only those after it:
//!
//! 1. `server` accepts the client's connection, and gives it a thread.
//! 2. `commands` turns the parsed command line into a call of `vesta_engine`, and prints the
//!    result.
//! 3. `output` has the wording and the file formats that several commands share.
//! 4. `connection` reads the client's request, and sends it text and progress.

mod commands;
mod connection;
mod output;
mod server;

use std::path::Path;
use std::process::ExitCode;

/// The exit status for a wrong command line, as clap has it.
const USAGE_ERROR: u8 = 2;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    match &arguments[..] {
        // The sandbox runs this same program as its helper.
        [flag] if flag == vesta_bridges::HELPER_FLAG => vesta_bridges::helper_main(),
        [repository] if Path::new(repository).is_absolute() => {
            let Err(error) = server::start(Path::new(repository)) else {
                return ExitCode::SUCCESS;
            };
            // The client that started the server reads these two lines.
            eprintln!("{}\n{}", error.message, error.hint.unwrap_or_default());
            ExitCode::FAILURE
        }
        _ => {
            eprintln!(
                "vestad is the server that `vesta` starts when it needs one. See `vesta server`."
            );
            ExitCode::from(USAGE_ERROR)
        }
    }
}
