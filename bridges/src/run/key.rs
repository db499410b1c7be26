//! The key of the tool cache: all that is known of a run before it starts.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use vesta_evaluator::ToolCall;
use vesta_store::{Blob, Digest, Fingerprint};

use crate::sandbox::SANDBOX_VERSION;

/// The parts of a [`ToolCall`] that decide its result, apart from `/build`.
///
/// The time limit is not among them, but is one of a run's `conditions.rs`. Both the cache
/// and the explanation of a miss use this one type, so they cannot disagree on what matters. It is
/// stored, so the order of its fields is part of the repository's format.
#[derive(Serialize, Deserialize)]
pub(super) struct ToolKey {
    pub command: Vec<Vec<u8>>,
    pub env: BTreeMap<Vec<u8>, Vec<u8>>,
    pub stdin: Blob,
    pub tools: Digest,
    /// The `stamp` argument of `Run`.
    pub fills_debug_paths: bool,
}

impl ToolKey {
    pub(super) fn of(call: &ToolCall) -> ToolKey {
        ToolKey {
            command: call.command.clone(),
            env: call.env.clone(),
            stdin: call.stdin,
            tools: call.tools,
            fills_debug_paths: call.stamps,
        }
    }

    pub(super) fn digest(&self) -> Digest {
        // Naming every field makes the compiler point here when one is added.
        let ToolKey {
            command,
            env,
            stdin,
            tools,
            fills_debug_paths,
        } = self;
        let mut hash = Fingerprint::new("tool call");
        hash.number(SANDBOX_VERSION)
            .number(u64::from(*fills_debug_paths))
            .digest(*tools)
            .digest(stdin.digest);
        // The count marks where the words end and the variables begin.
        hash.number(command.len() as u64);
        for word in command {
            hash.bytes(word);
        }
        for (name, value) in env {
            hash.bytes(name).bytes(value);
        }
        hash.finish()
    }
}
