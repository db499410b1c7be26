//! The bytes of a cache record, and the keys that lead from one record to the next.

use crate::{Digest, Fingerprint, Node, Observation, Result, codec};

/// One stretch of a tree of observations, which ends in a result.
///
/// The observations are stored last and without a count, so that a lookup can decode them one by
/// one, and stop at the first that does not hold.
pub(super) struct CacheRecord<'a> {
    /// The points at which there is a fork, each as the number of observations before it.
    pub forks: Vec<usize>,
    /// The objects that the result names.
    pub holds: Vec<Node>,
    pub result: &'a [u8],
    /// As [`encode_observations`] makes them.
    pub encoded_observations: &'a [u8],
}

impl<'a> CacheRecord<'a> {
    pub(super) fn decode(mut bytes: &'a [u8]) -> Result<Self> {
        Ok(CacheRecord {
            forks: codec::decode_next(&mut bytes)?,
            holds: codec::decode_next(&mut bytes)?,
            result: codec::decode_next(&mut bytes)?,
            encoded_observations: bytes,
        })
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let head = codec::encode(&(&self.forks, &self.holds, self.result));
        [&head, self.encoded_observations].concat()
    }

    /// Decodes each question with its answer, as the iterator gets to it.
    pub(super) fn observations(
        &self,
    ) -> impl Iterator<Item = Result<(&'a [u8], &'a [u8])>> + use<'a> {
        let mut rest = self.encoded_observations;
        std::iter::from_fn(move || {
            if rest.is_empty() {
                return None;
            }
            Some(codec::decode_next(&mut rest))
        })
    }

    pub(super) fn has_fork_after(&self, observations: usize) -> bool {
        self.forks.contains(&observations)
    }
}

pub(super) fn encode_observations<'a>(all: impl Iterator<Item = &'a Observation>) -> Vec<u8> {
    all.flat_map(codec::encode).collect()
}

/// The objects that a stored record keeps alive, or `None` if it cannot be read.
pub(crate) fn held_nodes(record: &[u8]) -> Option<Vec<Node>> {
    Some(CacheRecord::decode(record).ok()?.holds)
}

/// These two tell the steps of a [`PathHash`] apart, so that no fork has the key of an answer.
const OBSERVATION_STEP: u64 = 0;
const FORK_STEP: u64 = 1;

/// The hash of a record's key, and of the observations that have been made since that record began.
pub(super) struct PathHash(Fingerprint);

impl PathHash {
    pub(super) fn new(record_key: Digest) -> PathHash {
        let mut hash = Fingerprint::new("cache trail");
        hash.digest(record_key);
        PathHash(hash)
    }

    pub(super) fn add(&mut self, question: &[u8], answer: &[u8]) {
        self.0
            .number(OBSERVATION_STEP)
            .bytes(question)
            .bytes(answer);
    }

    /// The key of the record in which to go on, when the answer just added is not the stored one.
    pub(super) fn answer_key(&self) -> Digest {
        self.0.finish()
    }

    /// The key of the fork at this point.
    pub(super) fn fork_key(&self) -> Digest {
        self.0.clone().number(FORK_STEP).finish()
    }
}
