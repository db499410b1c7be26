//! `vesta completions` and `vesta man-pages`, which need no repository.

use std::io::{self, Write};
use std::path::Path;

use clap::CommandFactory;
use vesta::arguments::{Arguments, Command};

/// Runs `command` if it is one of those two, and otherwise returns `None`.
pub(crate) fn write(command: &Command) -> Option<io::Result<()>> {
    match command {
        Command::Completions { shell } => Some(print_completions(*shell)),
        Command::ManPages { dir } => Some(write_man_pages(dir)),
        _ => None,
    }
}

fn print_completions(shell: clap_complete::Shell) -> io::Result<()> {
    // The generator writes to memory, because it would panic at a closed pipe.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "vesta", &mut script);
    io::stdout().write_all(&script)
}

fn write_man_pages(directory: &Path) -> io::Result<()> {
    std::fs::create_dir_all(directory)?;
    clap_mangen::generate_to(Arguments::command(), directory)
}
