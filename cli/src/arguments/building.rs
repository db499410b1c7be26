//! The arguments of the commands that evaluate or rewrite models.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;

use super::RemoteArgs;

#[derive(Args)]
#[non_exhaustive]
pub struct AdoptArgs {
    #[arg(default_value = ".")]
    pub dir: PathBuf,
    /// The build system [default: the first of these that the project has files for]
    #[arg(long, value_name = "SYSTEM")]
    #[arg(value_parser = ["cmake", "meson", "configure", "make", "ninja"])]
    pub using: Option<String>,
    /// Let the project use what this version of an adopted package installs
    #[arg(long = "with", value_name = "VERSION")]
    pub packages: Vec<String>,
    /// Let the project use what is in this directory, besides /usr and /opt
    #[arg(long = "path", value_name = "DIR")]
    pub paths: Vec<PathBuf>,
    /// For the configure step, or for make
    #[arg(last = true)]
    pub arguments: Vec<OsString>,
}

#[derive(Args)]
pub struct BuildArgs {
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
    pub evaluation: EvaluationArgs,
}

#[derive(Args)]
pub struct EvalArgs {
    /// A .ves file, a directory or a version [default: . unless -e is given]
    pub model: Option<PathBuf>,
    /// An expression; with MODEL, it is evaluated in that model's scope
    #[arg(short, long, value_name = "EXPR", allow_hyphen_values = true)]
    pub expression: Option<OsString>,
    /// Print the type instead, and evaluate nothing
    #[arg(long = "type")]
    pub only_type: bool,
    // The REPL uses these two: to print a value with its type, and to list the built-ins.
    #[arg(long, hide = true)]
    pub with_type: bool,
    #[arg(long, hide = true)]
    pub builtins: bool,
    #[command(flatten)]
    pub evaluation: EvaluationArgs,
}

#[derive(Args)]
pub struct TestArgs {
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
    pub evaluation: EvaluationArgs,
}

#[derive(Args)]
#[non_exhaustive]
pub struct BisectArgs {
    /// A version that passes, such as app/12
    pub good: String,
    /// A later version that fails, such as app/latest; or just its number or tag
    pub bad: String,
    /// Run only this test or group of tests; with a COMMAND, build only this part of the result
    #[arg(short, long, value_name = "TEST")]
    pub target: Option<OsString>,
    /// Build every version with the model from here, in place of its own
    #[arg(long, value_name = "DIR|VERSION")]
    pub model: Option<PathBuf>,
    /// For each test that has no time-out of its own, such as 30s
    #[arg(long, value_name = "TIME", default_value = "5m", value_parser = humantime::parse_duration)]
    pub timeout: Duration,
    #[command(flatten)]
    pub evaluation: EvaluationArgs,
    /// Run this in a copy of each result, in place of the tests: 0 is good, and 125 is to skip
    #[arg(last = true)]
    pub command: Vec<OsString>,
}

#[derive(Args)]
pub struct RunArgs {
    /// What to build
    #[arg(long = "in", value_name = "DIR|VERSION", default_value = ".")]
    pub subject: PathBuf,
    #[command(flatten)]
    pub evaluation: EvaluationArgs,
    /// A program in the result, such as debug/hello; all that follows is its own
    #[arg(value_name = "TARGET [ARGS]", required = true, trailing_var_arg = true)]
    pub words: Vec<OsString>,
}

#[derive(Args, Default)]
pub struct EvaluationArgs {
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
    pub remote: RemoteArgs,
}

#[derive(Args)]
pub struct CompileCommandsArgs {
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
pub struct UpdateArgs {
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
