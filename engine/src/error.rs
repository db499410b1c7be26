//! Why a piece of work gave no result.

use std::fmt;

use vesta_evaluator::{Failure, FailureKind};
use vesta_store::ErrorKind;

use crate::input::Sources;

/// The error of a function that a faulty model can stop. The others return the store's error: they
/// use no model, or put a model's faults in their report, as a build does.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum EngineError {
    /// The request, the repository or the machine is at fault.
    #[error(transparent)]
    System(#[from] vesta_store::Error),
    /// A model cannot be parsed, or names a file or an import that does not exist. Functions that
    /// evaluate report such a fault as [`EngineError::Evaluation`].
    #[error("{}", .0.failure.message())]
    Unresolved(Box<UnresolvedModel>),
    /// An evaluation failed, or was cancelled.
    #[error("{}", .0.failures.first().map_or("interrupted", Failure::message))]
    Evaluation(Box<FailedEvaluation>),
}

/// A fault that was found in a model before anything was evaluated.
#[non_exhaustive]
pub struct UnresolvedModel {
    /// Where the model lies. [`Sources::reporter`] puts the failure into words.
    pub sources: Sources,
    pub failure: Failure,
}

/// An evaluation that gave no value.
#[non_exhaustive]
pub struct FailedEvaluation {
    /// Where the models lie. [`Sources::reporter`] puts the failures into words.
    pub sources: Sources,
    /// It may be empty if the evaluation was cancelled.
    pub failures: Vec<Failure>,
    /// Whether the user cancelled it, or the engine was stopped.
    pub was_cancelled: bool,
}

impl EngineError {
    pub(crate) fn unresolved(sources: Sources, failure: Failure) -> EngineError {
        EngineError::Unresolved(Box::new(UnresolvedModel { sources, failure }))
    }
}

impl From<Box<FailedEvaluation>> for EngineError {
    fn from(failed: Box<FailedEvaluation>) -> EngineError {
        EngineError::Evaluation(failed)
    }
}

impl FailedEvaluation {
    /// The first of the failures that damage to the repository caused.
    pub(crate) fn damage(&self) -> Option<&Failure> {
        let damaged = FailureKind::System(ErrorKind::Damaged);
        self.failures
            .iter()
            .find(|failure| failure.kind() == damaged)
    }
}

impl fmt::Debug for UnresolvedModel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.sources.name(), self.failure.message())
    }
}

impl fmt::Debug for FailedEvaluation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let messages: Vec<_> = self.failures.iter().map(Failure::message).collect();
        write!(f, "{}: {messages:?}", self.sources.name())
    }
}
