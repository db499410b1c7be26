//! The arguments of the commands that work with git.

use std::path::PathBuf;

use clap::Args;

#[derive(Args)]
pub struct ImportGitArgs {
    pub dir: PathBuf,
    #[arg(long, value_name = "NAME")]
    pub package: String,
    /// A branch, a tag or a commit
    #[arg(long, default_value = "HEAD")]
    pub branch: String,
}

#[derive(Args)]
pub struct ExportGitArgs {
    pub package: String,
    #[arg(value_name = "GITDIR")]
    pub dir: PathBuf,
    #[arg(long)]
    pub branch: Option<String>,
}
