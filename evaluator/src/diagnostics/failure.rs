//! Why an evaluation did not give a value.

use std::sync::Arc;

use vesta_store::ErrorKind;

use crate::eval::env::{Env, Frame};
use crate::syntax::{Source, Span};
use crate::tools::ToolOutput;

pub(crate) type Eval<T> = Result<T, Halt>;

#[derive(Clone)]
pub(crate) enum Halt {
    Failed(Failure),
    /// The build was cancelled, or has failed elsewhere.
    Stopped,
    /// A cache lookup asked for a value that only a tool can give, and that the build may not need.
    NeedsTool,
}

/// A fault in a model, or of a tool. [`crate::Reporter`] puts it into words.
#[derive(Clone)]
pub struct Failure(pub(crate) Arc<Details>);

/// The failures that code reacts to. The message cannot tell, since a model may choose its words.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum FailureKind {
    /// A fault in a model, a call of `error`, or a tool that failed.
    #[default]
    Model,
    /// A limit of size or depth was passed. Going on would meet it again without end.
    LimitExceeded,
    /// The repository or the machine failed, with an error of this kind.
    System(ErrorKind),
}

#[derive(Clone, Default)]
pub(crate) struct Details {
    pub kind: FailureKind,
    pub message: String,
    pub hint: Option<String>,
    pub site: Option<Site>,
    /// The call in which it arose, which leads to its callers.
    pub frame: Option<Arc<Frame>>,
    pub output: Option<ToolOutput>,
    /// Paths that were wanted and not in scope. One may lie beside the model.
    pub missing: Vec<Vec<u8>>,
    /// What `error` was given, if that is what failed.
    pub raised: Option<Arc<[u8]>>,
    /// The declaration that it contradicts.
    pub declared: Option<Site>,
}

#[derive(Clone)]
pub(crate) struct Site {
    pub source: Arc<Source>,
    pub span: Span,
}

impl Failure {
    pub(crate) fn new(message: impl Into<String>) -> Failure {
        Failure(Arc::new(Details {
            message: message.into(),
            ..Details::default()
        }))
    }

    /// A limit was passed, which ends even a build that keeps going.
    pub(crate) fn limit_exceeded(message: impl Into<String>) -> Failure {
        Failure::new(message).with(|details| details.kind = FailureKind::LimitExceeded)
    }

    pub(crate) fn with(mut self, change: impl FnOnce(&mut Details)) -> Failure {
        change(Arc::make_mut(&mut self.0));
        self
    }

    pub(crate) fn hint(self, hint: impl Into<String>) -> Failure {
        self.with(|details| details.hint = Some(hint.into()))
    }

    /// Says where it arose, unless that is known.
    pub(crate) fn in_source(self, source: &Arc<Source>, span: Span) -> Failure {
        match self.0.site {
            Some(_) => self,
            None => self.with(|details| {
                details.site = Some(Site {
                    source: source.clone(),
                    span,
                })
            }),
        }
    }

    pub fn kind(&self) -> FailureKind {
        self.0.kind
    }

    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// Its message and its hint, without the place in the model.
    pub fn to_error(&self) -> vesta_store::Error {
        vesta_store::Error {
            message: self.0.message.clone(),
            hint: self.0.hint.clone(),
        }
    }

    pub fn is_of_tool(&self) -> bool {
        self.0.output.is_some()
    }
}

impl Halt {
    /// Says where, and in which call, a failure arose, unless that is known.
    pub(crate) fn at(self, env: &Env, span: Span) -> Halt {
        match self {
            Halt::Failed(failure) if failure.0.site.is_none() => {
                let frame = &env.frame;
                failure
                    .in_source(&frame.model.source, span)
                    .with(|details| details.frame = Some(frame.clone()))
                    .into()
            }
            other => other,
        }
    }
}

impl From<vesta_store::Error> for Failure {
    fn from(error: vesta_store::Error) -> Failure {
        Failure(Arc::new(Details {
            kind: FailureKind::System(error.kind()),
            message: error.message,
            hint: error.hint,
            ..Details::default()
        }))
    }
}

impl From<Failure> for Halt {
    fn from(failure: Failure) -> Halt {
        Halt::Failed(failure)
    }
}

impl From<vesta_store::Error> for Halt {
    fn from(error: vesta_store::Error) -> Halt {
        Halt::Failed(error.into())
    }
}

pub(crate) fn fail<T>(message: impl Into<String>) -> Eval<T> {
    Err(Failure::new(message).into())
}
