//! Former names of exported items, kept so that programs written against them still compile.

use vesta_store::Digest;

#[deprecated(note = "renamed to `TestOutcome`")]
pub use crate::TestOutcome as Verdict;
use crate::{Input, Job, Session, TestResult};

#[deprecated(note = "renamed to `TestResult`")]
pub type Test = TestResult;

impl Job<'_> {
    #[deprecated(note = "renamed to `guess_inputs`")]
    pub fn glimpse(&self) -> vesta_store::Result<Digest> {
        self.guess_inputs()
    }

    #[deprecated(note = "renamed to `look_up_speculatively`")]
    pub fn look_up_if_at_hand(&mut self, path: &[u8]) -> Option<Option<Input>> {
        self.look_up_speculatively(path)
    }

    #[deprecated(note = "renamed to `ignore_input_failures`")]
    pub fn forgive_failures(&mut self) {
        self.ignore_input_failures();
    }
}

impl Session {
    #[deprecated(note = "renamed to `continue_from`")]
    pub fn follow(&self, earlier: &Session) {
        self.continue_from(earlier);
    }
}
