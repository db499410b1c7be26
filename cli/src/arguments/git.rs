//! The arguments of the commands that work with git.

use std::path::PathBuf;

use clap::Args;

#[derive(Args)]
pub struct ImportGitArgs {
    /// A git repository, a directory in its checkout, or a URL
    #[arg(value_name = "SOURCE")]
    pub dir: PathBuf,
    /// [default: the last name in SOURCE, without .git]
    #[arg(
        long,
        value_name = "NAME",
        default_value = "",
        hide_default_value = true
    )]
    pub package: String,
    /// The branch, tag or commit whose history to import
    #[arg(long, default_value = "HEAD")]
    pub branch: String,
    /// Import only this tag or commit, as one version
    #[arg(long, conflicts_with = "branch")]
    pub rev: Option<String>,
    /// Leave submodules empty, and fetch nothing for them
    #[arg(long)]
    pub no_submodules: bool,
}

#[derive(Args)]
pub struct ExportGitArgs {
    /// A package, or the version to stop at
    pub package: String,
    /// A git repository, or a new directory for one
    #[arg(value_name = "GITDIR")]
    pub dir: PathBuf,
    /// [default: the one that GITDIR is on]
    #[arg(long)]
    pub branch: Option<String>,
}
