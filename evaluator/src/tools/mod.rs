//! How the evaluator reaches tools, without knowing how they are run.
//!
//! A model runs a tool by calling `bridge("tool")$Run`, which passes through these files:
//!
//! - `arguments.rs` turns the actuals of `Run` into a [`ToolCall`], some through `settings.rs`.
//! - `run.rs` hands that to an implementation of [`Tools`], within the limit of any `pool.rs`, and
//!   turns its result into a value.
//! - `job.rs` is that implementation's way back into the evaluator, for the tool's lazy inputs and
//!   for a slot. `input_guess.rs` guesses the inputs for a remote worker, which cannot ask, and
//!   `known_inputs.rs` gives other threads those that need no evaluating.
//! - `delegation.rs` runs the commands that a running tool hands over, on the files that
//!   `live_files.rs` shows them. `compiler_command.rs` understands those that compile.
//! - `output.rs` makes a warning or a failure of what the tool printed.
//! - `records.rs` has what the session remembers of each tool, for its reports.
//!
//! This file has the interface that another crate implements.

pub(crate) mod arguments;
pub(crate) mod compiler_command;
pub(crate) mod delegation;
pub(crate) mod input_guess;
pub(crate) mod job;
pub(crate) mod known_inputs;
pub(crate) mod live_files;
mod output;
pub(crate) mod pool;
mod records;
pub(crate) mod run;
pub(crate) mod settings;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

pub use output::ToolOutput;
pub use records::{CallRecord, Difference, EndedCall, ToolRecord};
use vesta_store::{Blob, CacheEntry, Digest};

use crate::tools::job::Job;

/// Runs the tools of one build.
pub trait Tools: Send + Sync {
    /// Returns the result of `call`, from a cache or by running the tool. `job` gives it the tool's
    /// inputs and its turn to run.
    ///
    /// Many threads call this at once. One thread may also enter it again from within, since to
    /// look up an input may run another tool.
    fn run(&self, call: &ToolCall, job: &mut Job) -> Result<ToolResult, ToolError>;

    /// Returns a digest of whatever decides a tool's result besides its call and its inputs, such
    /// as the version of the sandbox. It is part of every key of the function cache.
    fn fingerprint(&self) -> Digest;

    /// Returns the shared cache for function calls, if the build uses one.
    fn shared_calls(&self) -> Option<Arc<dyn SharedCalls>> {
        None
    }

    /// Is called when a session's last tool has ended.
    #[doc(hidden)]
    fn finish(&self) {}
}

/// The function cache's part of a cache that other machines use too.
pub trait SharedCalls: Send + Sync {
    /// Returns the key under which this repository keeps the build's entries for `key`. They may
    /// depend on what the shared cache gave, so they are kept apart from those of other builds.
    fn local_key(&self, key: Digest) -> Digest;

    /// Whether the cache is still worth asking.
    fn is_reachable(&self) -> bool;

    /// Does what [`vesta_store::Store::look_up`] does, in the shared cache. A hit is also stored in
    /// this repository, under the local key.
    fn look_up(
        &self,
        key: Digest,
        ask: &mut dyn FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> vesta_store::Result<Option<Vec<u8>>>;

    /// Offers `entry` to the shared cache.
    fn publish(&self, key: Digest, entry: CacheEntry);
}

/// A request to run a tool. It has everything but the files under `/build`, which are lazy, and are
/// reached through a [`Job`].
#[derive(Clone)]
pub struct ToolCall {
    /// The program and its arguments. There is at least one word, and none has a zero byte.
    pub command: Vec<Vec<u8>>,
    pub env: BTreeMap<Vec<u8>, Vec<u8>>,
    pub stdin: Blob,
    /// The stored directory that the tool sees as `/`.
    pub tools: Digest,
    /// Another such directory, whose cached runs the model accepts in place of this one's.
    pub tools_as: Option<Digest>,
    /// Whether to replace the blank UID in the outputs by one under which the mount shows the files
    /// that the tool read. A debugger finds the sources that way.
    pub stamps: bool,
    pub timeout: Option<Duration>,
    /// Whether the tool cache may be read and written.
    pub use_cache: bool,
    /// Identifies this step of the model across builds, whatever its flags and inputs, so that a
    /// run can be compared with the step's earlier ones.
    pub step: Digest,
}

/// What a tool gave. A status other than 0 is a result too, and not a [`ToolError`].
pub struct ToolResult {
    pub status: i64,
    pub stdout: Blob,
    pub stderr: Blob,
    /// The stored directory of what the tool created or changed under `/build`.
    pub files: Digest,
    /// The directory of tools that really gave this result: the call's `tools` or its `tools_as`.
    pub tools: Digest,
    pub timed_out: bool,
    /// Why the tool had to run, in words for the user. It is empty if the result was cached.
    pub causes: Vec<String>,
}

/// Why a tool gave no result.
pub enum ToolError {
    /// A method of the [`Job`] returned [`Interrupted`].
    Interrupted,
    /// The tool could not be run, or its outputs could not be stored.
    Failed(vesta_store::Error),
}

/// A [`Job`] cannot go on, because an input failed or the tool is no longer wanted. The job keeps
/// the reason, so [`Tools::run`] need only pass this on.
pub struct Interrupted;

impl From<Interrupted> for ToolError {
    fn from(_: Interrupted) -> ToolError {
        ToolError::Interrupted
    }
}

impl From<vesta_store::Error> for ToolError {
    fn from(error: vesta_store::Error) -> ToolError {
        ToolError::Failed(error)
    }
}
