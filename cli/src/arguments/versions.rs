//! The arguments of the commands that make, compare and copy versions.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Subcommand};

use super::ViewingArgs;

#[derive(Args)]
pub struct AdvanceArgs {
    #[arg(default_value = ".")]
    pub dir: PathBuf,
    /// What the version is for
    #[arg(
        short,
        long,
        default_value = "",
        hide_default_value = true,
        allow_hyphen_values = true
    )]
    pub message: String,
    /// [default: the one DIR was last advanced to or checked out from, else DIR's name]
    #[arg(long, value_name = "NAME")]
    pub package: Option<String>,
    /// Follow this version, the newest, although DIR does not come from it
    #[arg(long, value_name = "VERSION", conflicts_with = "package")]
    pub onto: Option<String>,
}

#[derive(Args)]
pub struct CaptureArgs {
    pub package: String,
    #[arg(value_name = "PROGRAM", required_unless_present_any = ["paths", "shell", "libraries"])]
    pub programs: Vec<OsString>,
    /// A further file or directory to take
    #[arg(long = "path", value_name = "P")]
    pub paths: Vec<PathBuf>,
    /// Take a shell and the core utilities too
    #[arg(long)]
    pub shell: bool,
    /// Take this library instead, with its headers and flags
    #[arg(long = "pkg-config", value_name = "NAME", conflicts_with_all = ["programs", "paths", "shell"])]
    pub libraries: Vec<String>,
    /// Take its shared libraries, not its archives
    #[arg(long, requires = "libraries")]
    pub shared: bool,
}

#[derive(Args)]
pub struct DiffArgs {
    /// A directory, a version or a path. Alone, a directory is compared with its base, and a
    /// version with the current working directory
    #[arg(default_value = ".")]
    pub a: PathBuf,
    /// The directory or version to compare A with, or a path
    pub b: Option<PathBuf>,
    /// Only the changes to these files or directories
    #[arg(value_name = "PATH")]
    pub more: Vec<PathBuf>,
    /// The same, for a directory that would be taken for A or B
    #[arg(long = "path", value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// Only count the lines that changed in each file
    #[arg(long)]
    pub stat: bool,
    /// Compare binary files by line too, so that `patch` can apply their changes
    #[arg(short = 'a', long)]
    pub text: bool,
    #[command(flatten)]
    pub viewing: ViewingArgs,
}

#[derive(Args)]
pub struct TransferArgs {
    /// A path, or [USER@]HOST:[PATH] for one that ssh reaches
    #[arg(value_name = "REPOSITORY")]
    pub other: OsString,
    /// A package alone stands for its newest
    #[arg(value_name = "VERSION", required = true)]
    pub versions: Vec<String>,
    /// Give the package this name where it arrives
    #[arg(long = "as", value_name = "PACKAGE")]
    pub rename: Option<String>,
    /// How to reach the host [default: $VESTA_SSH, else ssh]
    #[arg(long, value_name = "COMMAND")]
    pub ssh: Option<OsString>,
    /// Where `vesta` is on the host
    #[arg(long, value_name = "PATH", default_value = "vesta")]
    pub program: OsString,
}

#[derive(Subcommand)]
pub enum UidCommand {
    /// Print a new source UID
    NameSource,
    /// Print the derived UID that INPUT determines
    NameDerived {
        #[arg(allow_hyphen_values = true)]
        input: OsString,
    },
    /// Bind standard input to UID, once and for ever
    Write { uid: String },
    /// Print what is bound to UID
    Read { uid: String },
}
