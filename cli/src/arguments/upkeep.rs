//! The arguments of the commands that look after the repository.

use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

#[derive(Args)]
pub struct WeedArgs {
    /// Delete what has not been used for this long, such as 12h or 2weeks [default: 30d, unless
    /// --max-size is given]
    #[arg(long, value_name = "AGE", value_parser = humantime::parse_duration)]
    pub older_than: Option<Duration>,
    /// Delete the least recently used until the repository is no larger, such as 20G
    #[arg(long, value_name = "BYTES", value_parser = parse_size)]
    pub max_size: Option<u64>,
    /// Say what would be deleted, and delete nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}

#[derive(Args)]
pub struct VerifyArgs {
    /// A file, a directory or another repository that may hold good copies
    #[arg(long, value_name = "PATH")]
    pub from: Vec<PathBuf>,
    // The client adds this when it runs the command again, on a rebuilt database.
    #[arg(long, hide = true)]
    pub after_salvage: bool,
}

/// Reads a size such as `20G`. Units are powers of 1024.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let parser = parse_size::Config::new().with_binary();
    parser.parse_size(text).map_err(|_| {
        format!("{text:?} is not a size; write a number of bytes, or one such as 500M or 20G")
    })
}
