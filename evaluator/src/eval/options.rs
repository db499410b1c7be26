//! The settings of one evaluation.

use std::time::Duration;

/// Which caches an evaluation reads and writes.
#[derive(Debug, Default, Clone, Copy, PartialEq, Eq)]
pub enum Caching {
    /// Both the function cache and the tool cache.
    #[default]
    All,
    /// The tool cache only, so that every call is evaluated and every call of a tool is seen.
    ToolsOnly,
    /// Neither, so that every tool runs.
    None,
}

/// How a [`Session`](crate::Session) evaluates, and what it keeps a record of.
#[derive(Default, Clone)]
pub struct Options {
    /// How many tools may run at once on this machine. 0 counts as 1.
    pub jobs: usize,
    /// How many more may run on other machines.
    pub remote_jobs: usize,
    /// Whether to go on, after a failure, with whatever does not depend on it.
    pub keep_going: bool,
    pub caching: Caching,
    /// A name to trace. [`Session::name_uses`](crate::Session::name_uses) tells where calls took it
    /// from their callers' scope.
    pub traced_name: Option<Vec<u8>>,
    /// Whether to keep what [`Session::take_calls`](crate::Session::take_calls) returns.
    pub records_calls: bool,
    /// Whether to run each tool that succeeds once more, for
    /// [`Session::differences`](crate::Session::differences).
    pub repeats_tools: bool,
    /// The time-out for tests, which are the tools with `check = FALSE`, if they set none.
    pub test_timeout: Option<Duration>,
    /// Whether to leave tests out. What they name in `needs` is still built.
    pub skips_tests: bool,
}
