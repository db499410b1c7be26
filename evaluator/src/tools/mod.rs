//! How the evaluator reaches tools.

pub(crate) mod input_guess;
pub(crate) mod job;
pub(crate) mod run;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use vesta_store::{Blob, CacheEntry, Digest, Fingerprint, Node};

use crate::syntax::Place;
use crate::tools::job::Job;

/// Runs tools, or recalls their runs.
pub trait Tools: Send + Sync {
    fn run(&self, call: &ToolCall, job: &mut Job) -> Result<ToolResult, ToolError>;

    /// Covers whatever decides a tool's result besides its call and its inputs.
    fn fingerprint(&self) -> Digest;

    fn shared_calls(&self) -> Option<Arc<dyn SharedCalls>> {
        None
    }
}

/// The function cache's part of a cache that other machines use too.
pub trait SharedCalls: Send + Sync {
    /// Entries may come to depend on what that cache gave, so they are kept apart from those of other builds.
    fn local_key(&self, key: Digest) -> Digest;
    fn is_reachable(&self) -> bool;
    /// As [`vesta_store::Store::look_up`]. A hit is also filed under the local key.
    fn look_up(
        &self,
        key: Digest,
        ask: &mut dyn FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> vesta_store::Result<Option<Vec<u8>>>;
    fn publish(&self, key: Digest, entry: CacheEntry);
}

#[derive(Clone)]
pub struct ToolCall {
    pub command: Vec<Vec<u8>>,
    pub env: BTreeMap<Vec<u8>, Vec<u8>>,
    pub stdin: Blob,
    /// The directory that the tool sees as `/`.
    pub tools: Digest,
    /// Another such directory, whose cached runs count as this one's.
    pub tools_as: Option<Digest>,
    /// Whether to fill in the blank UID in its outputs.
    pub stamps: bool,
    pub timeout: Option<Duration>,
    pub use_cache: bool,
    /// The same for the same step of a model in successive builds, whatever its flags and inputs.
    pub step: Digest,
}

pub struct ToolResult {
    pub status: i64,
    pub stdout: Blob,
    pub stderr: Blob,
    /// What it created or changed under `/build`.
    pub files: Digest,
    /// The tools that really gave it.
    pub tools: Digest,
    pub timed_out: bool,
    /// Why it had to run, if it did.
    pub causes: Vec<String>,
}

pub enum ToolError {
    Interrupted,
    Failed(vesta_store::Error),
}

/// The job cannot go on, and knows why.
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

/// What a tool printed.
#[derive(Clone, Serialize, Deserialize)]
pub struct ToolOutput {
    pub(crate) label: String,
    pub(crate) streams: Vec<Blob>,
    /// The files that it mentions, by their paths under `/build`.
    pub(crate) files: BTreeMap<Vec<u8>, Blob>,
}

impl ToolOutput {
    pub(crate) fn id(&self) -> Digest {
        let mut id = Fingerprint::new("tool output text");
        id.bytes(&self.label);
        self.streams
            .iter()
            .chain(self.files.values())
            .for_each(|blob| _ = id.digest(blob.digest));
        id.finish()
    }
}

/// One tool that ran in a build.
#[derive(Clone, Serialize, Deserialize)]
pub struct ToolRecord {
    pub label: String,
    pub command: Vec<String>,
    /// The part of the result that needed it first.
    pub target: String,
    /// The definitions that led to it, outermost first.
    pub trail: Vec<String>,
    pub causes: Vec<String>,
    pub succeeded: bool,
    pub timed_out: bool,
    /// Whether it had `check = FALSE`, as a test has.
    pub is_unchecked: bool,
    /// Both since the evaluation began.
    pub started: Duration,
    pub ended: Duration,
}

/// One call of `Run`, with all that it depended on.
pub struct CallRecord {
    pub label: String,
    pub target: String,
    /// The models that it was called from, innermost first.
    pub models: Vec<Place>,
    pub command: Vec<Vec<u8>>,
    pub env: BTreeMap<Vec<u8>, Vec<u8>>,
    pub stdin: Blob,
    pub tools: Digest,
    /// The files that it found under `/build`, and the paths where it found nothing.
    pub inputs: BTreeMap<Vec<u8>, Option<Node>>,
    /// Its standard output and its files.
    pub outputs: Option<(Blob, Digest)>,
}

/// A tool that gave two results.
#[derive(Clone)]
pub struct Difference {
    pub label: String,
    pub target: String,
    /// Paths, and the names of streams.
    pub outputs: Vec<String>,
}
