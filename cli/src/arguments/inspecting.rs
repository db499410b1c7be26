//! The arguments of the commands that look into models and builds.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, ValueEnum};

#[derive(Args)]
#[non_exhaustive]
pub struct DebugArgs {
    #[arg(value_name = "DIR|VERSION", default_value = ".")]
    pub subject: PathBuf,
    /// Stop at this line, such as lib/build.ves:12
    #[arg(short, long = "break", value_name = "[FILE:]LINE")]
    pub breakpoints: Vec<String>,
    /// Stop at the first line
    #[arg(short, long)]
    pub step: bool,
    /// Evaluate only this part of the result, such as debug/hello
    #[arg(short, long, value_name = "PATH")]
    pub target: Option<OsString>,
    /// Evaluate the model's tests, in place of its result
    #[arg(long)]
    pub tests: bool,
    /// Run the tools that are not in the cache, without asking
    #[arg(long)]
    pub run_tools: bool,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Editor {
    Vim,
    Neovim,
    Vscode,
}
