//! The command line. The client parses it to find the repository, and the server parses it again to
//! act on it.
//!
//! The doc comments on the commands and their fields are the help text and the manual pages. A
//! command with more than two arguments has a struct for them, in the file for its area. A new
//! command also needs a place in one of the groups of `vesta --help`, in `client/help.rs`.

mod building;
mod git;
mod history;
mod inspecting;
mod settings;
mod upkeep;
mod versions;

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Parser, Subcommand};

pub use self::building::{
    AdoptArgs, BisectArgs, BuildArgs, CompileCommandsArgs, EvalArgs, EvaluationArgs, RunArgs,
    TestArgs, UpdateArgs,
};
pub use self::git::{ExportGitArgs, ImportGitArgs};
pub use self::history::{BlameArgs, ColourChoice, RestoreArgs, ViewingArgs};
pub use self::inspecting::{DebugArgs, Editor};
pub use self::settings::{ConfigArgs, RemoteArgs, Setting};
pub use self::upkeep::{VerifyArgs, WeedArgs, parse_size};
pub use self::versions::{AdvanceArgs, CaptureArgs, DiffArgs, TransferArgs, UidCommand};
pub use crate::compat::*;

/// Version control and building as one system.
#[derive(Parser)]
#[command(name = "vesta", version, max_term_width = 100)]
pub struct Arguments {
    /// The repository [default: $VESTA_REPO, else `vesta` under the XDG data directory]
    #[arg(long, global = true, value_name = "DIR")]
    pub repo: Option<PathBuf>,
    /// Print the result as JSON
    #[arg(long, global = true)]
    pub json: bool,
    /// Print straight to the terminal
    #[arg(long)]
    pub no_pager: bool,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Make the repository, capture the machine's C compiler and install std/c
    Init {
        /// The compiler to capture [default: cc, gcc or clang]
        #[arg(long, value_name = "PROGRAM")]
        cc: Option<OsString>,
    },
    /// Show the repository as a read-only filesystem
    Mount {
        #[arg(default_value = DEFAULT_MOUNT_POINT)]
        dir: PathBuf,
    },
    /// Stop showing the repository
    Unmount {
        /// [default: wherever it is mounted]
        dir: Option<PathBuf>,
    },
    /// Unmount, and end the server
    Stop,
    /// Start the server if need be, and describe it
    Server,
    /// Write a build.ves for a project that CMake, Meson, configure or make builds
    Adopt(AdoptArgs),
    /// Write a build.ves, for the sources in DIR if there are any
    New { dir: PathBuf },
    /// Make the next version of a package from a working directory
    Advance(AdvanceArgs),
    /// Make a working directory from a version
    Checkout { version: String, dir: PathBuf },
    /// Evaluate build.ves, and ship the result
    Build(BuildArgs),
    /// Print a model's value, or an expression's
    Eval(EvalArgs),
    /// Check that a system's parts fit their interfaces, without running any tool
    Check {
        #[arg(value_name = "DIR|VERSION", default_value = ".")]
        subject: PathBuf,
        /// Check every model again
        #[arg(long)]
        no_cache: bool,
    },
    /// Give models the one layout
    Fmt {
        /// Models, or directories of them
        #[arg(default_value = ".")]
        paths: Vec<PathBuf>,
        /// Only name those that would change, and fail if any would
        #[arg(long)]
        check: bool,
    },
    /// Evaluate expressions in a model's scope, one by one
    Repl {
        /// A .ves file, a directory or a version [default: . if it has a build.ves]
        model: Option<PathBuf>,
    },
    /// Serve an editor, by the Language Server Protocol on standard input and output
    Lsp {
        /// Use standard input and output, as it does anyway; some editors pass this
        #[arg(long, hide = true)]
        stdio: bool,
        /// Answer one request, for the process that speaks with the editor
        #[arg(long, hide = true)]
        answer: bool,
    },
    /// Write the files with which an editor highlights models and starts `vesta lsp`
    EditorFiles {
        editor: Editor,
        /// [default: where Vim or Neovim finds them; for VS Code, vesta-vscode in ~/.local/share]
        dir: Option<PathBuf>,
    },
    /// Make, write and read UIDs
    #[command(subcommand)]
    Uid(UidCommand),
    /// Print a version's record, with its model's entries and its results
    Show { version: String },
    /// Make a version from the machine's programs, for use as `tools`
    Capture(CaptureArgs),
    /// Say which tools ran in the last build and what caused each, or why a path in the mount fails
    Why {
        /// Only the tools for this part of the result, or for this file; or a path in /vesta/build
        target: Option<String>,
        /// List the sources, toolchains and commands behind this built file instead
        #[arg(long, value_name = "FILE", conflicts_with = "target")]
        provenance: Option<PathBuf>,
    },
    /// Run a model's tests
    Test(TestArgs),
    /// Build a program, and run it
    Run(RunArgs),
    /// Open a shell in the sandbox of the tool that last failed
    Shell,
    /// Write a compile_commands.json, for clangd and editors
    CompileCommands(CompileCommandsArgs),
    /// Show where a name from a caller, or from a binding such as lib$build(), was bound
    Where {
        name: OsString,
        /// [default: what was built last]
        #[arg(value_name = "DIR|VERSION")]
        subject: Option<PathBuf>,
    },
    /// Evaluate a model step by step, and look at its values where it stops or fails
    Debug(DebugArgs),
    /// Serve pages that show builds, packages and files in a browser
    Browse {
        /// The port on 127.0.0.1 [default: any free one]
        #[arg(long, value_name = "N")]
        port: Option<u16>,
    },
    /// Show the repository's sizes and its caches' hit rates
    Stats,
    /// List the packages, each with its newest version
    List {
        /// Only those whose names start so
        prefix: Option<String>,
    },
    /// List the versions of a package, or those that changed a path, newest first
    Log {
        /// A package, the version to start from, or a path [default: the working directory's
        /// package]
        #[arg(value_name = "PACKAGE|PATH")]
        package: Option<String>,
        /// Only the versions that changed these files or directories
        #[arg(value_name = "PATH")]
        paths: Vec<PathBuf>,
        /// Show no more than this many
        #[arg(short = 'n', long, value_name = "N")]
        limit: Option<usize>,
        /// Follow renames, as it does anyway; git's users type this
        #[arg(long, hide = true, conflicts_with = "no_renames")]
        follow: bool,
        #[command(flatten)]
        viewing: ViewingArgs,
    },
    /// Show which version last changed each line of a file
    Blame(BlameArgs),
    /// Find the first version at which the tests, or a command, fail
    Bisect(BisectArgs),
    /// Put files back as a version has them
    Restore(RestoreArgs),
    /// Show how a working directory differs from the version it comes from
    Status {
        #[arg(default_value = ".")]
        dir: PathBuf,
        #[command(flatten)]
        viewing: ViewingArgs,
    },
    /// Print a unified diff of two versions or directories, or of some paths in them
    Diff(DiffArgs),
    /// Show the tree of a model's imports, and which have newer versions
    Imports {
        #[arg(value_name = "DIR|VERSION", default_value = ".")]
        subject: PathBuf,
    },
    /// Move the imports of a working directory's models to the newest versions
    Update(UpdateArgs),
    /// Start a new package from a version, or move a working directory to one
    Branch {
        name: String,
        #[arg(value_name = "DIR|VERSION", default_value = ".")]
        from: PathBuf,
    },
    /// Bring a version's changes into a working directory
    Merge {
        /// [default: the newest of the directory's package]
        version: Option<String>,
        #[arg(long, value_name = "DIR", default_value = ".")]
        into: PathBuf,
        /// Take a renamed file for one removed and another added
        #[arg(long)]
        no_renames: bool,
    },
    /// Give a version a lasting name, or list those names
    Tag {
        /// A version; or without NAME, a package whose tags to list [default: all]
        version: Option<String>,
        /// Such as v1.2, which makes the version PACKAGE/v1.2 for ever
        name: Option<String>,
    },
    /// Make versions from a git branch's first-parent history
    ImportGit(ImportGitArgs),
    /// Make a git commit of each version of a package
    ExportGit(ExportGitArgs),
    /// Build a working directory whenever it changes
    Watch(BuildArgs),
    /// Delete derived objects, cache entries and unnumbered snapshots
    Weed(WeedArgs),
    /// Check every object and version, and repair what can be repaired
    Verify(VerifyArgs),
    /// Check FUSE, the sandbox, the compiler and the disk
    Doctor,
    /// Copy versions, with all that they import, to another repository
    Push(TransferArgs),
    /// Copy versions, with all that they import, from another repository
    Pull(TransferArgs),
    /// The other end of push and pull, on standard input and output
    #[command(hide = true)]
    Exchange {
        /// Fail unless the repository exists
        #[arg(long)]
        existing: bool,
    },
    /// Print a script with which a shell completes vesta's commands
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages
    #[command(hide = true)]
    ManPages { dir: PathBuf },
    /// Show or change the repository's settings
    Config(ConfigArgs),
}

pub const DEFAULT_MOUNT_POINT: &str = "/vesta";

impl Command {
    /// The options for showing changes, of a command that has them. Such a command takes colour.
    pub fn viewing(&self) -> Option<&ViewingArgs> {
        match self {
            Command::Blame(BlameArgs { viewing, .. })
            | Command::Diff(DiffArgs { viewing, .. })
            | Command::Log { viewing, .. }
            | Command::Status { viewing, .. } => Some(viewing),
            _ => None,
        }
    }

    /// The options for evaluating, of a command that has them.
    pub fn evaluation(&self) -> Option<&EvaluationArgs> {
        match self {
            Command::Build(BuildArgs { evaluation, .. })
            | Command::Watch(BuildArgs { evaluation, .. })
            | Command::Eval(EvalArgs { evaluation, .. })
            | Command::Test(TestArgs { evaluation, .. })
            | Command::Bisect(BisectArgs { evaluation, .. })
            | Command::Run(RunArgs { evaluation, .. }) => Some(evaluation),
            _ => None,
        }
    }
}
