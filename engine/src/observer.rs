//! How the engine tells a front end what is going on, and learns that the user has lost interest.

use std::fmt;

use vesta_evaluator::{Failure, Reporter, ToolOutput};
use vesta_store::Error;

/// The front end's side of an [`crate::Invocation`]. By default it ignores everything.
///
/// The engine calls it on the thread that called the engine, and waits for it, so it should return
/// quickly.
pub trait Observer {
    /// `done` of about `total` steps are finished, and `doing` says what is under way. The total
    /// can grow, since an evaluation finds its tools as it goes.
    fn progress(&self, done: u64, total: u64, doing: &str) {
        let _ = (done, total, doing);
    }

    /// Something has happened that the user should see at once. The work goes on.
    fn notice(&self, notice: Notice<'_>) {
        let _ = notice;
    }

    /// Whether the user has given up, as by Ctrl-C. The engine asks every so often.
    fn is_cancelled(&self) -> bool {
        false
    }
}

/// Something worth telling that does not end the work.
///
/// Its `Display` puts it into words. Where there is a `reporter`, it knows which files the paths in
/// the notice stand for.
#[non_exhaustive]
pub enum Notice<'a> {
    /// A tool succeeded, but printed something, such as a compiler's warning.
    ToolOutput {
        output: &'a ToolOutput,
        reporter: &'a Reporter<'a>,
    },
    /// A model has a fault that makes this work fail. The work goes on to the other models first.
    Fault {
        failure: &'a Failure,
        reporter: &'a Reporter<'a>,
    },
    /// A model has a fault that does not stand in the way of this work.
    HarmlessFault {
        failure: &'a Failure,
        reporter: &'a Reporter<'a>,
    },
    /// A build met this damage. The repository is about to be repaired, and the build will then
    /// start again.
    Repairing(&'a Error),
    /// Any other warning, in words.
    Warning(&'a str),
    /// Something that the user should know, and that is no cause for worry.
    Note(&'a str),
}

impl fmt::Display for Notice<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Notice::ToolOutput { output, reporter } => f.write_str(&reporter.warning(output)),
            Notice::Fault { failure, reporter } => f.write_str(&reporter.failure(failure)),
            Notice::HarmlessFault { failure, reporter } => f.write_str(&reporter.harmless(failure)),
            Notice::Repairing(damage) => {
                write!(
                    f,
                    "warning: {damage}\nmending what can be mended, and building again"
                )
            }
            Notice::Warning(message) => write!(f, "warning: {message}"),
            Notice::Note(message) => write!(f, "note: {message}"),
        }
    }
}

/// An observer that wants to know nothing, and never cancels.
pub struct Silent;

impl Observer for Silent {}
