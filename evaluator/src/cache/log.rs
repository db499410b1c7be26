//! The log of what has been asked of a call's inputs, or of its result.

use foldhash::HashSet;
use serde_bytes::Bytes;
use vesta_store::{Node, Observation, Uid, codec};

/// Observations in the order in which they were made. A log only ever grows.
#[derive(Default)]
pub(super) struct ObservationLog {
    /// Each question, followed by its answer. A large build keeps millions of observations, so
    /// those of one log share an allocation.
    encoded: Vec<u8>,
    /// The models that answers about a function's origin name. An entry that relies on the UID of
    /// a tainted model is not written.
    pub models: Vec<Uid>,
    /// The stored objects that answers about a result name.
    pub holds: Vec<Node>,
}

impl ObservationLog {
    pub(super) fn add(&mut self, question: &[u8], answer: &[u8]) {
        let observation = (Bytes::new(question), Bytes::new(answer));
        self.encoded.extend(codec::encode(&observation));
    }

    /// Returns a number that grows with each observation, and is 0 for an empty log.
    pub(super) fn length(&self) -> usize {
        self.encoded.len()
    }

    /// Returns the observations so far. A question that was asked again appears only once.
    pub(super) fn observations(&self) -> Vec<Observation> {
        let mut observations = Vec::new();
        let mut asked = HashSet::default();
        let mut rest = &self.encoded[..];
        while !rest.is_empty() {
            let (question, answer): (&[u8], &[u8]) =
                codec::decode_next(&mut rest).expect("`add` wrote it");
            if asked.insert(question) {
                observations.push(Observation {
                    question: question.into(),
                    answer: answer.into(),
                });
            }
        }
        observations
    }
}
