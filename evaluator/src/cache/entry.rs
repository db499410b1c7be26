//! What an entry of the function cache says about a call's result.
//!
//! An entry is a [`vesta_store::CacheEntry`]. Its observations are those of the call's inputs, and
//! its result is an encoded [`CachedResult`].

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use vesta_store::Node;

use crate::tools::ToolOutput;

/// This number is part of every key. Raise it whenever entries change their layout or their
/// meaning, so that the old ones are never found.
pub(super) const ENTRY_FORMAT: u64 = 2;

/// The parts of a call's result that were used, and the call's effects. The order of the fields is
/// part of the stored format.
#[derive(Default, Clone, Serialize, Deserialize)]
pub(super) struct CachedResult {
    /// The encoded answer to each question that was asked of the result.
    pub parts: BTreeMap<Vec<u8>, Vec<u8>>,
    /// What the call's tools printed although they succeeded. A hit shows it again.
    pub warnings: Vec<ToolOutput>,
    /// The stored objects that the parts name, which must not be weeded before the entry.
    pub holds: Vec<Node>,
    /// Whether the call ran a tool, or took a tool's result from a cache.
    pub reached_tool: bool,
    /// Whether the call applied any function. A hit on a model's top level that applied none is
    /// not counted as a cached call.
    pub applied_functions: bool,
}

impl CachedResult {
    /// Lists the objects that the entry keeps from being weeded: those that its parts name, and
    /// the text of its warnings.
    pub(super) fn objects(&self) -> Vec<Node> {
        let streams = self.warnings.iter().flat_map(|warning| &warning.streams);
        let streams = streams.map(|stream| Node::from(*stream));
        self.holds.iter().copied().chain(streams).collect()
    }
}
