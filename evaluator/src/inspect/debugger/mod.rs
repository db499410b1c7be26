//! Stops an evaluation at a line, at a failure or before a tool, and answers questions there.
//!
//! The evaluation has a thread of its own, and no helpers, so its order is the same each time. When
//! it stops, that thread waits in the middle of an expression. The [`Debugger`] sends it each
//! question as a closure, since only that thread may look at the values that it is computing.
//!
//! A question is evaluated as a [speculation](crate::eval::context::Cx::inspect). So it starts no
//! tool, and leaves no failure behind that the evaluation could meet later.
//!
//! - `stop_points.rs` chooses the expressions at which a line can stop.
//! - `stepper.rs` is the inspector, which decides when to stop.
//! - `paused.rs` answers the questions, and `name_trail.rs` follows a name back to its value.

mod name_trail;
mod paused;
mod stepper;
mod stop_points;

use std::sync::Arc;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::time::Duration;

use vesta_store::{Blob, Store};

pub use self::name_trail::{NameStep, NameStepKind};
use self::paused::Paused;
pub use self::paused::{ScopeNames, StackFrame};
use self::stepper::Stepper;
use self::stop_points::StopPoints;
use crate::diagnostics::failure::{Failure, Site};
use crate::eval::goal::Goal;
use crate::eval::session::Session;
use crate::syntax::{Place, Source};

/// How far an evaluation goes before it stops again. A breakpoint or a failure stops it sooner.
#[derive(Clone, Copy, PartialEq)]
pub enum Resume {
    Continue,
    /// To the next line that is evaluated. From the user's own models, it skips the standard ones.
    Step,
    /// To the next line that is evaluated, wherever it is.
    StepInto,
    /// To the next line of this call, or of one of its callers.
    Next,
    /// Until the expression at which it stands has its value.
    Finish,
}

/// Whether the tools that the cache lacks may run.
#[derive(Clone, Copy, PartialEq)]
pub enum ToolPermission {
    /// The evaluation stops before each. If it is resumed without a permission, that becomes `None`.
    Ask,
    /// The next one may, and then it asks again.
    One,
    All,
    None,
}

/// Why an evaluation has stopped.
pub enum StopReason {
    Stepped,
    Breakpoint,
    /// The expression has this value.
    Finished(String),
    Failed(Failure),
    /// It needs the tool with this label, whose result is not in the cache.
    NeedsTool(String),
}

impl StopReason {
    /// The position of the frame to show first. The inside of a standard model says little about
    /// why a user's call has failed, or needs a tool.
    pub fn first_frame(&self, frames: &[StackFrame]) -> usize {
        let own_frame = frames.iter().position(|frame| !frame.site.is_standard());
        match self {
            StopReason::Failed(_) | StopReason::NeedsTool(_) => own_frame.unwrap_or(0),
            _ => 0,
        }
    }
}

/// What the evaluation's thread reports.
pub enum DebugEvent {
    /// The frames start with the innermost.
    Stopped(StopReason, Vec<StackFrame>),
    /// It is over, with these failures or with none.
    Ended(Result<(), Vec<Failure>>),
}

/// What the evaluation's thread is told while it stands still.
enum Request {
    Question(Box<dyn FnOnce(&Paused) + Send>),
    Resume(Resume),
}

/// One evaluation under control. Dropping it cancels the evaluation.
pub struct Debugger {
    session: Arc<Session>,
    stepper: Arc<Stepper>,
    requests: Sender<Request>,
    events: Receiver<DebugEvent>,
}

impl Debugger {
    /// Takes control of `session`, which must keep going after failures and cache only tools. Also
    /// returns the evaluation of `goal`, for a new thread to run. That goes as far as `first` says.
    pub fn attach(
        session: Arc<Session>,
        goal: Goal,
        first: Resume,
    ) -> (Debugger, impl FnOnce() + Send + 'static) {
        let (requests, inbox) = mpsc::channel();
        let (outbox, events) = mpsc::channel();
        let stepper = Arc::new(Stepper::new(inbox, outbox.clone(), first));
        session.set_inspector(stepper.clone());
        let debugger = Debugger {
            session: session.clone(),
            stepper,
            requests,
            events,
        };
        let evaluate = move || {
            let outcome = session.evaluate(&goal).map(drop);
            let _ = outbox.send(DebugEvent::Ended(outcome));
        };
        (debugger, evaluate)
    }

    /// Returns the next event, or `None` if there is none within `timeout`.
    pub fn wait(&self, timeout: Duration) -> Option<DebugEvent> {
        match self.events.recv_timeout(timeout) {
            Ok(event) => Some(event),
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => unreachable!("the stepper has a sender"),
        }
    }

    /// Lets a stopped evaluation go on.
    pub fn resume(&self, resume: Resume) {
        let _ = self.requests.send(Request::Resume(resume));
    }

    pub fn permit_tools(&self, permission: ToolPermission) {
        self.stepper.permit_tools(permission);
    }

    /// Finds the first line from `line` on at which the model `text` can stop. Lines count from 1.
    pub fn find_stop(
        store: &Store,
        place: Place,
        text: Blob,
        line: usize,
    ) -> Result<Option<Site>, Failure> {
        let source = Source::read(store, place, text)?;
        Ok(StopPoints::of(&source)?.first_from_line(line))
    }

    /// Replaces the breakpoints. Each stands for all of its line.
    pub fn set_breakpoints<'a>(&self, sites: impl IntoIterator<Item = &'a Site>) {
        let line_of = |site: &Site| (site.place().clone(), site.line_and_column().0);
        self.stepper
            .set_breakpoints(sites.into_iter().map(line_of).collect());
    }

    /// Shows the value of the expression `text` in the scope of a frame. This and the other
    /// questions may be asked only while the evaluation is stopped.
    pub fn evaluate(&self, frame: usize, text: &str) -> Result<String, Failure> {
        let text = text.to_owned();
        self.ask(move |paused| paused.evaluate(frame, &text))
    }

    pub fn names(&self, frame: usize) -> Result<ScopeNames, Failure> {
        self.ask(move |paused| paused.names(frame))
    }

    /// Says where `name`, or a selection such as `lib$name`, got its value.
    pub fn name_trail(&self, frame: usize, name: &str) -> Result<Vec<NameStep>, Failure> {
        let name = name.to_owned();
        self.ask(move |paused| paused.name_trail(frame, &name))
    }

    fn ask<T: Send + 'static>(
        &self,
        question: impl FnOnce(&Paused) -> Result<T, Failure> + Send + 'static,
    ) -> Result<T, Failure> {
        let (reply, answer) = mpsc::channel();
        let request = Request::Question(Box::new(move |paused| {
            let _ = reply.send(question(paused));
        }));
        let _ = self.requests.send(request);
        let answer = answer.recv();
        answer.unwrap_or_else(|_| Err(Failure::new("the evaluation has ended")))
    }
}

impl Drop for Debugger {
    fn drop(&mut self) {
        self.session.cancel();
    }
}
