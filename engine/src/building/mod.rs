//! Building, and the other things that start with a build: testing, running a program, watching a
//! directory, writing `compile_commands.json`, and opening a shell in a failed tool's sandbox.
//!
//! Each makes a `BuildInput` of what the user named, evaluates it, and does something with the
//! value. `records` keeps what was built, for [`crate::explaining`] to answer questions about,
//! and `history` the traces of the last few builds.

mod build;
mod compile_commands;
pub(crate) mod history;
mod program;
pub(crate) mod records;
pub(crate) mod shell;
mod test;
mod watch;

pub(crate) use build::ResultPlace;
pub use build::{BuildRequest, BuildTimes, Built, PlainValue, build};
pub use compile_commands::{CompileCommandsFile, write_compile_commands};
pub use program::build_program;
pub(crate) use test::run_tests;
pub use test::{CaseOutcome, TestCase, TestReport, TestRequest, test};
pub use watch::DirectoryWatcher;

/// The directory in a working directory that results are shipped to.
const DEFAULT_OUT: &str = "vesta-out";
