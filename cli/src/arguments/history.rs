//! The arguments of the commands that read history and bring parts of it back.

use std::ops::RangeInclusive;
use std::path::PathBuf;

use clap::{Args, ValueEnum};

#[derive(Args)]
pub struct BlameArgs {
    /// A file, perhaps in a version, as in hello/3/main.c; or the version to take PATH from
    #[arg(value_name = "PATH|VERSION")]
    pub first: PathBuf,
    /// The file in that version
    pub path: Option<PathBuf>,
    /// Only these lines, such as 10,20 or 10,+5; without an end, all from there on
    #[arg(short = 'L', long, value_name = "START,END", value_parser = parse_line_range)]
    pub lines: Vec<RangeInclusive<usize>>,
    #[command(flatten)]
    pub viewing: ViewingArgs,
}

#[derive(Args)]
pub struct RestoreArgs {
    /// Files or directories, which may have been deleted
    #[arg(value_name = "PATH", required = true)]
    pub paths: Vec<PathBuf>,
    /// A version, or the UID of a snapshot [default: the version that the directory comes from]
    #[arg(long, alias = "source", short_alias = 's', value_name = "VERSION")]
    pub from: Option<String>,
    /// Also delete files that were never saved, unless they are ignored
    #[arg(long)]
    pub delete_added: bool,
}

// The options of all commands that show changes. A doc comment would replace their help text.
#[derive(Args, Default)]
pub struct ViewingArgs {
    /// Take a renamed file for one removed and another added
    #[arg(long)]
    pub no_renames: bool,
    /// When to use colour
    #[arg(
        long,
        alias = "colour",
        value_name = "WHEN",
        num_args = 0..=1,
        require_equals = true,
        default_value = "auto",
        default_missing_value = "always"
    )]
    pub color: ColourChoice,
    /// Print straight to the terminal
    #[arg(long)]
    pub no_pager: bool,
}

#[derive(ValueEnum, Clone, Copy, Default, PartialEq, Eq)]
pub enum ColourChoice {
    Always,
    Never,
    #[default]
    Auto,
}

/// Parses git's forms `START,END`, `START,+COUNT`, `START` and `,END`.
fn parse_line_range(text: &str) -> Result<RangeInclusive<usize>, String> {
    let number = |digits: &str| match digits.parse::<usize>() {
        Ok(number) if number > 0 => Ok(number),
        _ => Err("give numbers from 1, such as 10,20 or 10,+5".to_owned()),
    };
    let (start, end) = text.split_once(',').unwrap_or((text, ""));
    let start = match start {
        "" if !end.is_empty() => 1,
        digits => number(digits)?,
    };
    let end = match end.strip_prefix('+') {
        Some(count) => start.saturating_add(number(count)? - 1),
        None if end.is_empty() => usize::MAX,
        None => number(end)?,
    };
    Ok(start.min(end)..=start.max(end))
}
