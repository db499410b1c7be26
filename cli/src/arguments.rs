//! The command line. The client parses it to find the repository, and the server again to act on it.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Parser, Subcommand, ValueEnum};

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
    /// Write a build.ves, for the sources in DIR if there are any
    New { dir: PathBuf },
    /// Make the next version of a package from a working directory
    Advance(Advance),
    /// Make a working directory from a version
    Checkout { version: String, dir: PathBuf },
    /// Evaluate build.ves, and ship the result
    Build(Build),
    /// Print a model's value, or an expression's
    Eval(Eval),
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
    /// Make, write and read UIDs
    #[command(subcommand)]
    Uid(UidCommand),
    /// Print a version's record, with its model's entries and its results
    Show { version: String },
    /// Make a version from the machine's programs, for use as `tools`
    Capture(Capture),
    /// Say which tools ran in the last build, and what caused each
    Why {
        /// Only the tools for this part of the result, or for this file
        target: Option<String>,
        /// List the sources, toolchains and commands behind this built file instead
        #[arg(long, value_name = "FILE", conflicts_with = "target")]
        provenance: Option<PathBuf>,
    },
    /// Run a model's tests
    Test(Test),
    /// Build a program, and run it
    Run(Run),
    /// Open a shell in the sandbox of the tool that last failed
    Shell,
    /// Write a compile_commands.json, for clangd and editors
    CompileCommands(CompileCommands),
    /// Show where a name that calls took from their scope was bound
    Where {
        name: OsString,
        /// [default: what was built last]
        #[arg(value_name = "DIR|VERSION")]
        subject: Option<PathBuf>,
    },
    /// Show the repository's sizes and its caches' hit rates
    Stats,
    /// List the packages, each with its newest version
    List {
        /// Only those whose names start so
        prefix: Option<String>,
    },
    /// List a package's versions, newest first
    Log {
        /// A package, or the version to start from [default: the working directory's package]
        package: Option<String>,
        /// Show no more than this many
        #[arg(short = 'n', long, value_name = "N")]
        limit: Option<usize>,
    },
    /// Show how a working directory differs from the version it comes from
    Status {
        #[arg(default_value = ".")]
        dir: PathBuf,
    },
    /// Print a unified diff of two versions or directories
    Diff(Diff),
    /// Show the tree of a model's imports, and which have newer versions
    Imports {
        #[arg(value_name = "DIR|VERSION", default_value = ".")]
        subject: PathBuf,
    },
    /// Move the imports of a working directory's models to the newest versions
    Update(Update),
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
    },
    /// Make versions from a git branch's first-parent history
    ImportGit(ImportGit),
    /// Build a working directory whenever it changes
    Watch(Build),
    /// Delete derived objects, cache entries and unnumbered snapshots
    Weed(Weed),
    /// Check every object and version, and repair what can be repaired
    Verify(Verify),
    /// Check FUSE, the sandbox, the compiler and the disk
    Doctor,
    /// Copy versions, with all that they import, to another repository
    Push(Transfer),
    /// Copy versions, with all that they import, from another repository
    Pull(Transfer),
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
    Config(Config),
}

pub const DEFAULT_MOUNT_POINT: &str = "/vesta";

#[derive(Args)]
pub struct Advance {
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
pub struct Build {
    #[arg(value_name = "DIR|VERSION", default_value = ".")]
    pub subject: PathBuf,
    /// Build only this part of the result, such as debug/hello
    #[arg(short, long, value_name = "PATH")]
    pub target: Option<OsString>,
    /// Where to ship the result [default: vesta-out in a working directory]
    #[arg(short, long, value_name = "OUT")]
    pub out: Option<PathBuf>,
    /// Write a timeline of the build, which Perfetto opens
    #[arg(long, value_name = "FILE")]
    pub trace: Option<PathBuf>,
    /// Run each tool again, and name those whose output differs
    #[arg(long)]
    pub check_reproducible: bool,
    /// Accepted for symmetry with `advance`; a build makes no version
    #[arg(long, value_name = "NAME", hide = true)]
    pub package: Option<String>,
    #[command(flatten)]
    pub evaluation: Evaluation,
}

#[derive(Args)]
pub struct Eval {
    /// A .ves file, a directory or a version [default: . unless -e is given]
    pub model: Option<PathBuf>,
    /// An expression; with MODEL, it is evaluated in that model's scope
    #[arg(short, long, value_name = "EXPR", allow_hyphen_values = true)]
    pub expression: Option<OsString>,
    /// Print the type instead, and evaluate nothing
    #[arg(long = "type")]
    pub only_type: bool,
    #[arg(long, hide = true)]
    pub with_type: bool,
    #[arg(long, hide = true)]
    pub builtins: bool,
    #[command(flatten)]
    pub evaluation: Evaluation,
}

#[derive(Args, Default)]
pub struct Evaluation {
    /// How many tools may run at once [default: the number of cores]
    #[arg(short, long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub jobs: Option<u16>,
    /// Go on after a failure, and report every failure at the end
    #[arg(short, long)]
    pub keep_going: bool,
    /// Neither read nor write the caches
    #[arg(long)]
    pub no_cache: bool,
    #[command(flatten)]
    pub remote: Remote,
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

#[derive(Args)]
pub struct Capture {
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
pub struct Test {
    #[arg(value_name = "DIR|VERSION", default_value = ".")]
    pub subject: PathBuf,
    /// Run only this test, or this group of tests
    #[arg(short, long, value_name = "PATH")]
    pub target: Option<OsString>,
    /// For each test that has no time-out of its own, such as 30s
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = humantime::parse_duration)]
    pub timeout: Duration,
    /// Write the outcomes as JUnit XML
    #[arg(long, value_name = "FILE")]
    pub junit: Option<PathBuf>,
    #[command(flatten)]
    pub evaluation: Evaluation,
}

#[derive(Args)]
pub struct Run {
    /// What to build
    #[arg(long = "in", value_name = "DIR|VERSION", default_value = ".")]
    pub subject: PathBuf,
    #[command(flatten)]
    pub evaluation: Evaluation,
    /// A program in the result, such as debug/hello; all that follows is its own
    #[arg(value_name = "TARGET [ARGS]", required = true, trailing_var_arg = true)]
    pub words: Vec<OsString>,
}

#[derive(Args)]
pub struct CompileCommands {
    #[arg(default_value = ".")]
    pub dir: PathBuf,
    /// Only the commands for this part of the result, such as debug
    #[arg(short, long, value_name = "PATH")]
    pub target: Option<OsString>,
    /// [default: compile_commands.json in DIR]
    #[arg(short, long, value_name = "FILE")]
    pub out: Option<PathBuf>,
}

#[derive(Args)]
pub struct Diff {
    /// Alone, a directory is compared with its base, and a version with the current working directory
    #[arg(default_value = ".")]
    pub a: PathBuf,
    pub b: Option<PathBuf>,
    /// Compare binary files by line too, so that `patch` can apply their changes
    #[arg(short = 'a', long)]
    pub text: bool,
}

#[derive(Args)]
pub struct Update {
    #[arg(default_value = ".")]
    pub dir: PathBuf,
    /// Move only the imports of this package
    #[arg(long, value_name = "PACKAGE")]
    pub only: Vec<String>,
    /// Update even if the models then no longer check
    #[arg(long)]
    pub force: bool,
    /// Say what would change, and change nothing
    #[arg(short = 'n', long)]
    pub dry_run: bool,
}

#[derive(Args)]
pub struct ImportGit {
    pub dir: PathBuf,
    #[arg(long, value_name = "NAME")]
    pub package: String,
    /// A branch, a tag or a commit
    #[arg(long, default_value = "HEAD")]
    pub branch: String,
}

#[derive(Args)]
pub struct Weed {
    /// Delete what has not been used for this long, such as 12h or 2weeks [default: 30d, unless --max-size is given]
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
pub struct Verify {
    /// A file, a directory or another repository that may hold good copies
    #[arg(long, value_name = "PATH")]
    pub from: Vec<PathBuf>,
    #[arg(long, hide = true)]
    pub after_salvage: bool,
}

#[derive(Args)]
pub struct Config {
    pub name: Option<Setting>,
    pub value: Option<String>,
    /// Remove the setting
    #[arg(long, requires = "name", conflicts_with = "value")]
    pub unset: bool,
}

#[derive(Args)]
pub struct Transfer {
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

/// Each option has a setting of the same name, which it overrides.
#[derive(Args, Default, Clone)]
#[command(next_help_heading = "A team's servers")]
pub struct Remote {
    /// Look results up, and publish them, at grpc://HOST:PORT, grpcs://HOST:PORT or unix:PATH
    #[arg(long, value_name = "URL")]
    pub remote_cache: Option<String>,
    /// Run tools on this server's workers. Without --remote-cache, it is the cache too
    #[arg(long, value_name = "URL")]
    pub remote_exec: Option<String>,
    /// Publish nothing
    #[arg(long)]
    pub remote_read_only: bool,
    /// Send this with each request, as $VESTA_REMOTE_HEADER also does
    #[arg(long, value_name = "NAME=VALUE")]
    pub remote_header: Vec<String>,
    /// The server's instance name
    #[arg(long, value_name = "NAME")]
    pub remote_instance: Option<String>,
    /// Ask for workers with this property
    #[arg(long, value_name = "NAME=VALUE")]
    pub remote_platform: Vec<String>,
    /// How many tools may run there at once [default: 64]
    #[arg(long, value_name = "N")]
    pub remote_jobs: Option<String>,
    /// How long a server may take to answer [default: 20s]
    #[arg(long, value_name = "TIME")]
    pub remote_timeout: Option<String>,
    /// Trust this authority, in PEM, and not the system's
    #[arg(long, value_name = "FILE")]
    pub tls_certificate: Option<String>,
    /// Show the server this certificate
    #[arg(long, value_name = "FILE")]
    pub tls_client_certificate: Option<String>,
    /// The key of that certificate
    #[arg(long, value_name = "FILE")]
    pub tls_client_key: Option<String>,
    /// Use no server, whatever the settings say
    #[arg(long, conflicts_with_all = ["remote_cache", "remote_exec"])]
    pub no_remote: bool,
}

impl Command {
    pub fn evaluation(&self) -> Option<&Evaluation> {
        match self {
            Command::Build(Build { evaluation, .. })
            | Command::Watch(Build { evaluation, .. })
            | Command::Eval(Eval { evaluation, .. })
            | Command::Test(Test { evaluation, .. })
            | Command::Run(Run { evaluation, .. }) => Some(evaluation),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Setting {
    /// The size, such as 20G, past which the server weeds the repository by itself
    MaxSize,
    RemoteCache,
    RemoteExec,
    /// true or false
    RemoteReadOnly,
    /// One a line
    RemoteHeader,
    RemoteInstance,
    /// One a line
    RemotePlatform,
    RemoteJobs,
    RemoteTimeout,
    TlsCertificate,
    TlsClientCertificate,
    TlsClientKey,
}

impl Setting {
    pub fn name(self) -> String {
        self.to_possible_value()
            .map(|value| value.get_name().to_owned())
            .unwrap_or_default()
    }
}

/// Units are powers of 1024.
pub fn parse_size(text: &str) -> Result<u64, String> {
    let parsed = parse_size::Config::new().with_binary().parse_size(text);
    parsed.map_err(|_| {
        format!("{text:?} is not a size; write a number of bytes, or one such as 500M or 20G")
    })
}
