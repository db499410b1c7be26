//! The server. One per repository owns the store, the mounts and the evaluator. The client starts it.

mod commands;
mod connection;
mod output;
mod server;

use std::path::Path;
use std::process::ExitCode;

/// Evaluating makes and frees small values on many threads.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    match &arguments[..] {
        [flag] if flag == vesta_bridges::HELPER_FLAG => vesta_bridges::helper_main(),
        [repository] if Path::new(repository).is_absolute() => {
            server::startup::run(Path::new(repository)).map_or_else(
                |error| {
                    eprintln!("{}\n{}", error.message, error.hint.unwrap_or_default());
                    ExitCode::FAILURE
                },
                |()| ExitCode::SUCCESS,
            )
        }
        _ => {
            eprintln!(
                "vestad is the server that `vesta` starts when it needs one. See `vesta server`."
            );
            ExitCode::from(2)
        }
    }
}
