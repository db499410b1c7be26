//! The reasons why an evaluation gives no value.
//!
//! A failure is usually made with only a message, by code that does not know which expression it
//! serves. It gains its site and its chain of calls on the way up, from the innermost expression
//! that it passes through. Code that must react to a failure matches on its [`FailureKind`].

use std::ops::Range;
use std::sync::Arc;

use vesta_store::ErrorKind;

use crate::eval::env::{Env, Frame};
use crate::load::resolve::ADOPTED_PREFIX;
use crate::syntax::{Place, Root, Source, Span};
use crate::tools::ToolOutput;

/// The result of any step of evaluation.
pub(crate) type Eval<T> = Result<T, Halt>;

/// Why a step of evaluation ended early. Only a failure says anything about the value that was
/// wanted, so a lazy value remembers only that, and can be forced again after the other two.
#[derive(Clone)]
pub(crate) enum Halt {
    Failed(Failure),
    /// The build was cancelled, or has failed elsewhere.
    Stopped,
    /// A speculation asked for a value that takes a tool or much work, and may not be needed.
    NotNeededYet,
}

/// A fault in a model, of a tool, or of the repository. [`crate::Reporter`] puts it into words.
///
/// It is cheap to clone, since everything that needs a failed value gets the same failure.
#[derive(Clone)]
pub struct Failure(pub(crate) Arc<Details>);

/// The failures that code reacts to. The message cannot tell, since a model may choose its words.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum FailureKind {
    /// A fault in a model, a call of `error`, or a tool that failed.
    #[default]
    Model,
    /// A recursion is too deep, or a value has too many levels or parts. Going on would meet that
    /// again without end, so it ends even a build that keeps going.
    LimitExceeded,
    /// It came from an error of the store, of this kind. `Other` includes some faults of a model,
    /// such as an import that does not exist.
    System(ErrorKind),
    /// The tool cache lacks a result, and the evaluation may start no tool. A build never fails so.
    #[doc(hidden)]
    ToolNotRun,
}

/// All that is known of a [`Failure`].
#[derive(Clone, Default)]
pub(crate) struct Details {
    pub kind: FailureKind,
    /// What went wrong, without a full stop.
    pub message: String,
    /// What the user can do about it.
    pub hint: Option<String>,
    /// Where in a model the failure arose.
    pub site: Option<Site>,
    /// The call in which the failure arose, which leads to the chain of its callers.
    pub frame: Option<Arc<Frame>>,
    /// What the tool printed, if a tool failed.
    pub output: Option<ToolOutput>,
    /// The names or paths that were wanted and not in scope. If one is a file beside the model, the
    /// report says to add it to DIRECTORY.
    pub missing: Vec<Vec<u8>>,
    /// The path in the working directory that a model names, if the snapshot lacks it.
    pub not_in_snapshot: Option<Vec<u8>>,
    /// The text that `error` was given, if that is what failed. `BUT` catches only such failures.
    pub raised: Option<Arc<[u8]>>,
    /// The declaration of a type that the model contradicts.
    pub declared: Option<Site>,
}

/// A stretch of one model's text.
#[derive(Clone)]
pub struct Site {
    pub(crate) source: Arc<Source>,
    pub(crate) span: Span,
}

/// Two readings of one model have equal sites.
impl PartialEq for Site {
    fn eq(&self, other: &Site) -> bool {
        self.span == other.span && self.place() == other.place()
    }
}

impl Site {
    pub fn place(&self) -> &Place {
        &self.source.place
    }

    /// The whole model, decoded, with `\n` line ends.
    pub fn model_text(&self) -> &str {
        &self.source.text
    }

    /// Where it is in [`Site::model_text`].
    pub fn range(&self) -> Range<usize> {
        self.span.range()
    }

    /// Where it starts. Both count from 1, and the column counts characters.
    pub fn line_and_column(&self) -> (usize, usize) {
        self.source.line_and_column(self.span)
    }

    /// Whether it is in one of the packages that come with Vesta.
    pub fn is_standard(&self) -> bool {
        match &self.source.place.root {
            Root::Version(version) => {
                let package = version.package.as_str();
                package.starts_with("std/") || package.starts_with(ADOPTED_PREFIX)
            }
            Root::WorkingDirectory | Root::Nowhere => false,
        }
    }
}

impl Failure {
    /// A failure of the kind [`FailureKind::Model`]. For an error of the store use `From` instead,
    /// which keeps the error's kind.
    pub(crate) fn new(message: impl Into<String>) -> Failure {
        Failure(Arc::new(Details {
            message: message.into(),
            ..Details::default()
        }))
    }

    /// A failure for a limit that was passed, which ends even a build that keeps going.
    pub(crate) fn limit_exceeded(message: impl Into<String>) -> Failure {
        Failure::new(message).with(|details| details.kind = FailureKind::LimitExceeded)
    }

    /// Changes some details and keeps the rest. Clones of this failure are not affected.
    pub(crate) fn with(mut self, change: impl FnOnce(&mut Details)) -> Failure {
        change(Arc::make_mut(&mut self.0));
        self
    }

    /// Gives the failure a hint, in place of any that it had.
    pub(crate) fn hint(self, hint: impl Into<String>) -> Failure {
        self.with(|details| details.hint = Some(hint.into()))
    }

    /// Says where the failure arose. If that is known already, the earlier and so more exact site
    /// is kept.
    pub(crate) fn in_source(self, source: &Arc<Source>, span: Span) -> Failure {
        if self.0.site.is_some() {
            return self;
        }
        let site = Site {
            source: source.clone(),
            span,
        };
        self.with(|details| details.site = Some(site))
    }

    pub fn kind(&self) -> FailureKind {
        self.0.kind
    }

    /// What went wrong, in words for the user, without the site or the hint.
    pub fn message(&self) -> &str {
        &self.0.message
    }

    /// The failure's message and hint, without its site in the model.
    ///
    /// A [`vesta_store::Error`] carries its kind in its hint. So a failure that was made from one
    /// gives back an error of the same kind, unless its hint has been replaced.
    pub fn to_error(&self) -> vesta_store::Error {
        vesta_store::Error {
            message: self.0.message.clone(),
            hint: self.0.hint.clone(),
        }
    }

    /// Whether a tool failed, so that the report will end with its output.
    pub fn is_of_tool(&self) -> bool {
        self.0.output.is_some()
    }
}

impl Halt {
    /// Says that a failure arose at `span`, in the call that `env` belongs to. A failure that has a
    /// site already is left alone.
    pub(crate) fn at(self, env: &Env, span: Span) -> Halt {
        match self {
            Halt::Failed(failure) if failure.0.site.is_none() => {
                let located = failure.with(|details| {
                    details.site = Some(env.site(span));
                    details.frame = Some(env.frame.clone());
                });
                Halt::Failed(located)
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

/// Fails with `message` and no hint.
pub(crate) fn fail<T>(message: impl Into<String>) -> Eval<T> {
    Err(Failure::new(message).into())
}
