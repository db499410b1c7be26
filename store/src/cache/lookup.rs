//! Finds an entry in a tree of observations.
//!
//! The search is depth first. It follows its own answers for as long as there are records, and when
//! it is stuck, it goes back to the last fork that it passed.

use super::record::{CacheRecord, PathHash};
use crate::{CacheBackend, CacheEntry, Digest, Observation, Result};

/// How much of an entry the caller needs.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum EntryParts {
    All,
    /// The entry comes back with no observations, which saves copying each of them.
    WithoutObservations,
}

impl CacheEntry {
    /// Finds an entry under the primary key `key`, all of whose observations `ask` confirms.
    ///
    /// Questions come in an order in which the entry's maker could have asked them. `ask` returns
    /// the answer, or `None` if it cannot give one, which rules out the entries that need it.
    pub fn find(
        backend: &impl CacheBackend,
        key: Digest,
        ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<Option<Self>> {
        search(backend, key, EntryParts::All, ask)
    }
}

pub(super) fn search(
    backend: &impl CacheBackend,
    key: Digest,
    parts: EntryParts,
    mut ask: impl FnMut(&[u8]) -> Option<Vec<u8>>,
) -> Result<Option<CacheEntry>> {
    let mut search = TreeSearch {
        parts,
        path: Vec::new(),
        pending: vec![PendingRecord { key, depth: 0 }],
        best: None,
    };
    while let Some(PendingRecord { key, depth }) = search.pending.pop() {
        if let Some(bytes) = backend.get(key)? {
            search.path.truncate(depth);
            search.follow(key, CacheRecord::decode(&bytes)?, &mut ask)?;
        }
    }
    Ok(search.best)
}

/// A record that the search has yet to try.
struct PendingRecord {
    key: Digest,
    /// How much of [`TreeSearch::path`] leads to it.
    depth: usize,
}

struct TreeSearch {
    parts: EntryParts,
    /// The observations that led to where the search is. It stays empty if they are not wanted.
    path: Vec<Observation>,
    /// The records still to try, the next one last.
    pending: Vec<PendingRecord>,
    /// The last hit so far.
    best: Option<CacheEntry>,
}

impl TreeSearch {
    /// Asks the questions of `record` for as long as the answers agree with it.
    fn follow(
        &mut self,
        key: Digest,
        record: CacheRecord,
        ask: &mut impl FnMut(&[u8]) -> Option<Vec<u8>>,
    ) -> Result<()> {
        let mut hash = PathHash::new(key);
        let mut matched = 0;
        for observation in record.observations() {
            let (question, stored_answer) = observation?;
            if record.has_fork_after(matched) {
                self.try_later(hash.fork_key());
            }
            let Some(answer) = ask(question) else {
                return Ok(());
            };
            hash.add(question, &answer);
            let agrees = answer == stored_answer;
            if self.parts == EntryParts::All {
                let question = question.into();
                self.path.push(Observation { question, answer });
            }
            if !agrees {
                self.try_later(hash.answer_key());
                return Ok(());
            }
            matched += 1;
        }

        // This is a hit. An entry that extends it may have more of a lazy result, and is worth
        // looking for. The forks further back are not.
        self.pending.clear();
        if record.has_fork_after(matched) {
            self.try_later(hash.fork_key());
        }
        self.best = Some(CacheEntry {
            observations: self.path.clone(),
            result: record.result.into(),
            holds: record.holds,
        });
        Ok(())
    }

    fn try_later(&mut self, key: Digest) {
        let depth = self.path.len();
        self.pending.push(PendingRecord { key, depth });
    }
}
