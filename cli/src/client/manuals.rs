//! `vesta completions` and `vesta man-pages`, which need no repository.

use std::io::Write;

use clap::CommandFactory;
use vesta::arguments::{Arguments, Command};

/// `None` for any other command.
pub(crate) fn write(command: &Command) -> Option<std::io::Result<()>> {
    match command {
        Command::Completions { shell } => {
            // The generator would panic at a closed pipe.
            let mut script = Vec::new();
            clap_complete::generate(*shell, &mut Arguments::command(), "vesta", &mut script);
            Some(std::io::stdout().write_all(&script))
        }
        Command::ManPages { dir } => Some(
            std::fs::create_dir_all(dir)
                .and_then(|()| clap_mangen::generate_to(Arguments::command(), dir)),
        ),
        _ => None,
    }
}
