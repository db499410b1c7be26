//! What has been asked of one side of a call, and answered.

use foldhash::HashSet;
use serde_bytes::Bytes;
use vesta_store::{Node, Observation, Uid, codec};

#[derive(Default)]
pub(super) struct Log {
    /// Questions and answers in turn. A build keeps millions, so they share one allocation.
    encoded: Vec<u8>,
    /// The models whose functions were known by their origin.
    pub models: Vec<Uid>,
    /// The objects that answers about a result name.
    pub holds: Vec<Node>,
}

impl Log {
    pub(super) fn add(&mut self, question: &[u8], answer: &[u8]) {
        self.encoded
            .extend(codec::encode(&(Bytes::new(question), Bytes::new(answer))));
    }

    /// It grows with each observation.
    pub(super) fn length(&self) -> usize {
        self.encoded.len()
    }

    /// All so far, each question once.
    pub(super) fn observations(&self) -> Vec<Observation> {
        let (mut rest, mut asked, mut observations) =
            (&self.encoded[..], HashSet::default(), Vec::new());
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
