//! Cache entries as their users see them, and the trait for a place that keeps them.

use serde::{Deserialize, Serialize};

use crate::{Digest, Node, Result};

/// One thing that a call or a tool asked of its inputs, and what it learned.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Observation {
    // This gives the same bytes as a list of numbers, in one copy.
    #[serde(with = "serde_bytes")]
    pub question: Vec<u8>,
    #[serde(with = "serde_bytes")]
    pub answer: Vec<u8>,
}

/// What a call or a tool gave, and all that it depended on.
#[derive(Clone)]
pub struct CacheEntry {
    /// The observations, in the order in which they were made.
    pub observations: Vec<Observation>,
    pub result: Vec<u8>,
    /// The objects that the result names. They are weeded no sooner than the entry.
    pub holds: Vec<Node>,
}

/// A place that keeps cache records: a table of the repository, or a server. It may lose any record
/// at any time.
pub trait CacheBackend {
    fn get(&self, key: Digest) -> Result<Option<Vec<u8>>>;

    /// Keeps `record` under `key`, in place of any that is there. `result` is the one that `record`
    /// ends in, for a backend that must also keep what the result names.
    fn put(&self, key: Digest, record: &[u8], result: &[u8]) -> Result<()>;
}
