//! Adds an entry to a tree of observations.
//!
//! Saving walks the tree as a lookup would, taking its answers from the entry's own observations.
//! Where the tree ends, the observations that were not asked for become a new record. The order of
//! the entry's observations does not matter for the walk, so entries share a path even if parallel
//! evaluation asked the same questions in another order.

use foldhash::HashMap;

use super::record::{CacheRecord, PathHash, encode_observations};
use crate::{CacheBackend, CacheEntry, Digest, Result};

/// How many forks there may be on the way to an entry. Past that, the new entry replaces an older
/// one. Each fork is a record that a lookup may read in vain, so this round figure trades the cost
/// of a miss against the number of different uses of one call that are remembered.
const MAX_FORKS_ON_A_PATH: usize = 12;

/// The answers of the observations that the walk has not passed yet, by their questions.
type RemainingAnswers<'a> = HashMap<&'a [u8], &'a [u8]>;

/// Where a new entry leaves a stored record.
enum Divergence {
    /// It does not: the two have the same observations.
    Nowhere,
    /// It has another answer to one of the record's questions, and goes on under this key.
    OtherAnswer(Digest),
    /// After `matched` observations, it lacks the record's next question or has more to ask.
    OtherQuestion { matched: usize, fork_key: Digest },
}

impl CacheEntry {
    /// Saves the entry under the primary key `key`. If two are saved under one key at the same
    /// time, one of them may be lost, but no other harm is done.
    pub fn save(&self, backend: &impl CacheBackend, mut key: Digest) -> Result<()> {
        let mut remaining: RemainingAnswers = self
            .observations
            .iter()
            .map(|observation| (&observation.question[..], &observation.answer[..]))
            .collect();
        let mut forks_taken = 0;
        while let Some(bytes) = backend.get(key)?
            && forks_taken < MAX_FORKS_ON_A_PATH
        {
            let mut record = CacheRecord::decode(&bytes)?;
            match find_divergence(key, &record, &mut remaining)? {
                Divergence::Nowhere => {
                    record.holds = self.holds.clone();
                    record.result = &self.result;
                    return write(backend, key, &record);
                }
                Divergence::OtherAnswer(answer_key) => key = answer_key,
                Divergence::OtherQuestion { matched, fork_key } => {
                    if !record.has_fork_after(matched) {
                        record.forks.push(matched);
                        write(backend, key, &record)?;
                    }
                    forks_taken += 1;
                    key = fork_key;
                }
            }
        }
        let rest = self
            .observations
            .iter()
            .filter(|observation| remaining.contains_key(&observation.question[..]));
        let record = CacheRecord {
            forks: Vec::new(),
            holds: self.holds.clone(),
            result: &self.result,
            encoded_observations: &encode_observations(rest),
        };
        write(backend, key, &record)
    }
}

/// Follows `record`, which is stored under `key`, and takes each question that it passes out of
/// `remaining`.
fn find_divergence(
    key: Digest,
    record: &CacheRecord,
    remaining: &mut RemainingAnswers,
) -> Result<Divergence> {
    let mut hash = PathHash::new(key);
    let mut matched = 0;
    for observation in record.observations() {
        let (question, stored_answer) = observation?;
        let Some(answer) = remaining.remove(question) else {
            let fork_key = hash.fork_key();
            return Ok(Divergence::OtherQuestion { matched, fork_key });
        };
        hash.add(question, answer);
        if answer != stored_answer {
            return Ok(Divergence::OtherAnswer(hash.answer_key()));
        }
        matched += 1;
    }
    if remaining.is_empty() {
        return Ok(Divergence::Nowhere);
    }
    let fork_key = hash.fork_key();
    Ok(Divergence::OtherQuestion { matched, fork_key })
}

fn write(backend: &impl CacheBackend, key: Digest, record: &CacheRecord) -> Result<()> {
    backend.put(key, &record.encode(), record.result)
}
