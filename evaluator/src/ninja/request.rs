//! The arguments of one call of the Ninja bridge.

use std::sync::Arc;

use vesta_store::Digest;

use crate::eval::env::Caller;
use crate::tools::ToolCall;
use crate::tools::arguments::FailureHints;

/// What to build.
pub(crate) struct NinjaRequest {
    /// The stored directory that every edge sees as `/build`, beneath what others have written.
    pub files: Digest,
    /// Where in that the manifest lies, and the commands run.
    pub directory: Vec<u8>,
    /// If there are none, the manifest's defaults are built.
    pub targets: Vec<Vec<u8>>,
    /// Further targets, which the manifest need not have.
    pub also: Vec<Vec<u8>>,
    /// The targets that all others come after.
    pub first: Vec<Vec<u8>>,
    /// What the calls of all edges have in common.
    pub call: ToolCall,
    pub trail: Arc<[String]>,
    pub hints: Option<FailureHints>,
    pub caller: Caller,
}
