//! `vesta debug`: evaluates a model, stops in it, and takes commands there.
//!
//! `language.rs` has the commands, and `replies.rs` words what they answer. With `--json`, each
//! stop and each answer is one line of JSON.

mod language;
mod replies;

use serde_json::json;
use vesta::arguments::DebugArgs;
use vesta_engine::internal::{DebugRequest, DebugSession};
use vesta_engine::{EngineError, Invocation};
use vesta_evaluator::internal::{DebugEvent, Resume, StackFrame, StopReason, ToolPermission};
use vesta_evaluator::{Failure, FailureKind, Reporter};
use vesta_store::Error;

use self::language::{DebugCommand, HELP};
use self::replies::Replies;
use super::support::{CommandResult, ServerControl};
use crate::connection::{ClientConnection, Exit};
use crate::output::failures::{failures_json, server_was_stopped};
use crate::output::wording::counted;

const PROMPT: &str = "(vesta) ";

pub(super) fn run(
    server: &dyn ServerControl,
    invocation: &Invocation,
    client: &ClientConnection,
    args: &DebugArgs,
) -> CommandResult {
    let request = DebugRequest {
        input: args.subject.clone(),
        target: args.target.clone(),
        tests: args.tests,
        breakpoints: args.breakpoints.clone(),
        stops_at_start: args.step,
        runs_tools: args.run_tools,
    };
    let session = DebugSession::start(invocation, &request)?;
    let reporter = session.sources.reporter(invocation);
    let mut console = Console {
        server,
        invocation,
        client,
        replies: Replies {
            client,
            reporter: &reporter,
        },
        session,
        frames: Vec::new(),
        selected: 0,
        last_move: None,
        shown_failures: Vec::new(),
    };
    loop {
        match console.session.next_event() {
            DebugEvent::Stopped(reason, frames) => {
                console.arrive(&reason, frames);
                if !console.take_commands()? {
                    return Ok(Exit::success_if(console.shown_failures.is_empty()));
                }
            }
            DebugEvent::Ended(outcome) => return console.end(outcome, &reporter),
        }
    }
}

/// The user's side of the session.
struct Console<'a> {
    server: &'a dyn ServerControl,
    invocation: &'a Invocation<'a>,
    client: &'a ClientConnection,
    replies: Replies<'a>,
    session: DebugSession<'a>,
    /// The chain of calls at the last stop, innermost first. It is empty before the first.
    frames: Vec<StackFrame>,
    /// The frame that questions are about.
    selected: usize,
    /// What an empty line repeats at a terminal.
    last_move: Option<Resume>,
    /// The messages of the failures at which it has stopped.
    shown_failures: Vec<String>,
}

impl Console<'_> {
    fn arrive(&mut self, reason: &StopReason, frames: Vec<StackFrame>) {
        self.selected = reason.first_frame(&frames);
        if let StopReason::Failed(failure) = reason {
            self.shown_failures.push(failure.message().into());
        }
        self.replies.stopped(reason, &frames, self.selected);
        if self.frames.is_empty() && self.client.terminal.window.is_some() {
            self.client.say("`help` lists the commands");
        }
        self.frames = frames;
    }

    /// Obeys the user until they resume the evaluation. Returns false if they quit instead.
    fn take_commands(&mut self) -> Result<bool, EngineError> {
        let engine = self.invocation.engine();
        let must_end = || engine.is_stopping() || self.server.is_replaced();
        loop {
            let Some(line) = self.client.read_line(PROMPT, must_end) else {
                return match must_end() {
                    true => Err(server_was_stopped().into()),
                    false => Ok(false),
                };
            };
            let text = str::from_utf8(&line).map_err(|_| {
                Error::new("this line is not UTF-8").hint(r#"write other bytes as in "\xe9""#)
            });
            let resume = match text.and_then(DebugCommand::parse) {
                Ok(DebugCommand::Quit) => return Ok(false),
                Ok(command) => self.obey(command),
                Err(error) => Err(error.into()),
            };
            match resume {
                Ok(Some(resume)) => {
                    self.last_move = Some(resume);
                    self.session.debugger.resume(resume);
                    return Ok(true);
                }
                Ok(None) => {}
                Err(Refusal::Failure(failure)) => self.replies.failure(&failure),
                Err(Refusal::Error(error)) => self.replies.error(&error),
            }
        }
    }

    /// Returns how to resume, if the command is one that does.
    fn obey(&mut self, command: DebugCommand) -> Result<Option<Resume>, Refusal> {
        let (debugger, frame) = (&self.session.debugger, self.selected);
        let place = self.frames[frame].site.place().clone();
        match command {
            DebugCommand::Resume(resume) => return Ok(Some(resume)),
            DebugCommand::Run { all } => {
                debugger.permit_tools(match all {
                    true => ToolPermission::All,
                    false => ToolPermission::One,
                });
                return Ok(Some(Resume::Continue));
            }
            DebugCommand::Nothing if self.client.terminal.window.is_some() => {
                return Ok(self.last_move);
            }
            DebugCommand::Nothing | DebugCommand::Quit => {}
            DebugCommand::Break(None) => self.replies.breakpoints(self.session.breakpoints()),
            DebugCommand::Break(Some(position)) => {
                let site = self.session.add_breakpoint(position, &place)?;
                self.replies.breakpoints(&[site]);
            }
            DebugCommand::Delete(position) => {
                self.session.remove_breakpoints(position, &place)?;
                self.replies.breakpoints(self.session.breakpoints());
            }
            DebugCommand::Backtrace => self.replies.backtrace(&self.frames, frame),
            DebugCommand::Frame(number) => self.select(Some(number.unwrap_or(frame)))?,
            DebugCommand::Up => self.select(Some(frame + 1))?,
            DebugCommand::Down => self.select(frame.checked_sub(1))?,
            DebugCommand::List => self.replies.listing(&self.frames[frame].site),
            DebugCommand::Print(text) => self.replies.value(&debugger.evaluate(frame, text)?),
            DebugCommand::Names => self.replies.names(&debugger.names(frame)?),
            DebugCommand::Where(name) => self.replies.trail(&debugger.name_trail(frame, name)?),
            DebugCommand::Help => self.client.report(json!({"help": HELP}), [HELP.into()]),
        }
        Ok(None)
    }

    fn select(&mut self, number: Option<usize>) -> Result<(), Error> {
        let Some(number) = number.filter(|number| *number < self.frames.len()) else {
            let last = self.frames.len() - 1;
            let hint = format!("the frames go from 0 to {last}; `backtrace` lists them");
            return Err(Error::new("there is no such frame").hint(hint));
        };
        self.selected = number;
        self.replies.frame(&self.frames[number], number);
        Ok(())
    }

    fn end(&self, outcome: Result<(), Vec<Failure>>, reporter: &Reporter) -> CommandResult {
        if self.invocation.engine().is_stopping() {
            return Err(server_was_stopped().into());
        }
        if self.session.was_cancelled() {
            return Ok(Exit::INTERRUPTED);
        }
        let (not_run, failures): (Vec<_>, Vec<_>) = (outcome.err().into_iter().flatten())
            .partition(|failure| failure.kind() == FailureKind::ToolNotRun);
        for failure in &failures {
            if !self
                .shown_failures
                .iter()
                .any(|shown| shown == failure.message())
            {
                self.client.say(reporter.failure(failure));
            }
        }
        let mut line = match failures.len() {
            0 => "the evaluation has ended without a failure".to_owned(),
            count => format!(
                "the evaluation has ended with {}",
                counted(count as u64, "failure")
            ),
        };
        if !not_run.is_empty() {
            line += ", and has left out what needs a tool";
        }
        let json = json!({
            "ok": failures.is_empty(),
            "ended": true,
            "is_complete": not_run.is_empty(),
            "errors": failures_json(reporter, &failures),
        });
        self.client.report(json, [line]);
        if self.frames.is_empty() && failures.is_empty() {
            self.client.say(match self.session.breakpoints() {
                [] => "note: to stop anyway, give --break FILE:LINE, or --step",
                _ => "note: no breakpoint was reached; a value is computed only if it is needed",
            });
        }
        Ok(Exit::success_if(failures.is_empty()))
    }
}

/// Why a command did nothing. The session goes on.
enum Refusal {
    Failure(Failure),
    Error(Error),
}

impl From<Failure> for Refusal {
    fn from(failure: Failure) -> Refusal {
        Refusal::Failure(failure)
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Refusal {
        Refusal::Error(error)
    }
}

impl From<EngineError> for Refusal {
    fn from(error: EngineError) -> Refusal {
        match error {
            EngineError::System(error) => error.into(),
            EngineError::Unresolved(model) => model.failure.into(),
            other => Error::new(other.to_string()).into(),
        }
    }
}
