//! What a session remembers of its tools, for the commands that report on a build.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use vesta_store::{Blob, Digest, Node};

use crate::syntax::Place;

/// One tool that really ran in a build. A result that came from a cache has no such record.
#[derive(Clone, Serialize, Deserialize)]
pub struct ToolRecord {
    /// What the user knows the tool by: the `label` of `Run`, or else the start of the command.
    pub label: String,
    pub command: Vec<String>,
    /// The part of the result that needed the tool first, such as `debug/hello`.
    pub target: String,
    /// The definitions that led to the tool, outermost first.
    pub trail: Vec<String>,
    /// Why the tool had to run, in words for the user.
    pub causes: Vec<String>,
    /// Whether the tool ended with the status 0.
    pub succeeded: bool,
    pub timed_out: bool,
    /// Whether the call had `check = FALSE`, as a test's has.
    pub is_unchecked: bool,
    /// When the tool started, counted from the start of the evaluation.
    pub started: Duration,
    /// When the tool ended, counted from the same moment.
    pub ended: Duration,
}

/// One call of `Run` with all that it depended on, whether the tool ran or its result was cached.
pub struct CallRecord {
    pub label: String,
    /// The part of the result that needed the call first.
    pub target: String,
    /// The models that the call was made from, innermost first.
    pub models: Vec<Place>,
    pub command: Vec<Vec<u8>>,
    pub env: BTreeMap<Vec<u8>, Vec<u8>>,
    pub stdin: Blob,
    /// The stored directory that the tool saw as `/`.
    pub tools: Digest,
    /// The files that were found under `/build`, and with `None`, the paths where nothing was.
    pub inputs: BTreeMap<Vec<u8>, Option<Node>>,
    /// The tool's standard output and the directory of its files, if it gave a result.
    pub outputs: Option<(Blob, Digest)>,
}

/// A recorded call, and how its tool ended.
pub struct EndedCall {
    pub call: CallRecord,
    /// The exit status and the standard error, if the tool gave a result.
    pub ending: Option<(i64, Blob)>,
    /// The inputs of which the tool learnt less than their contents, such as those with stand-ins.
    pub seen_roughly: HashSet<Vec<u8>>,
    /// The name that the call was made for: `hello`, in `hello = C$Prog(…)`.
    pub definition: String,
    /// The nearest of the user's own models that it was made from.
    pub own_model: Place,
    /// Whether the call had `check = FALSE`, as a test's has.
    pub is_unchecked: bool,
}

/// A tool that gave two different results for the same inputs.
#[derive(Clone)]
pub struct Difference {
    pub label: String,
    /// The part of the result that needed the tool first.
    pub target: String,
    /// What differed: the paths of files, and then words such as "its standard output".
    pub outputs: Vec<String>,
}
