//! The debugger's inspector, which sees each expression and decides whether to stop at it.

use std::collections::{HashMap, HashSet};
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender};

use parking_lot::Mutex;

use super::paused::Paused;
use super::stop_points::StopPoints;
use super::{DebugEvent, Request, Resume, StopReason, ToolPermission};
use crate::diagnostics::failure::{Eval, Failure, FailureKind, Halt, Site};
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env, Frame};
use crate::inspect::Inspector;
use crate::inspect::preview::preview_evaluated;
use crate::syntax::ast::Expr;
use crate::syntax::{Place, Source, Span};
use crate::values::Value;

pub(super) struct Stepper {
    /// It is locked for as long as a thread is stopped. The commands that make delegates are
    /// evaluated on threads of their own, which thus stop one at a time.
    inbox: Mutex<Receiver<Request>>,
    outbox: Sender<DebugEvent>,
    state: Mutex<StepperState>,
    /// For each text that has been met, by its address. The text is kept, so that no other can take
    /// that address. One that is no model has no stop points.
    models: Mutex<HashMap<usize, KnownText>>,
}

type KnownText = (Arc<Source>, Option<Arc<StopPoints>>);

struct StepperState {
    /// Each is a model and a line.
    breakpoints: Vec<(Place, usize)>,
    until: Until,
    tools: ToolPermission,
    /// The lines whose stop points are being evaluated, one inside another.
    open_lines: Vec<LineOfCall>,
    last_stop: Option<LineOfCall>,
    /// A breakpoint stops once in each call, although its line is evaluated piece by piece.
    breakpoints_passed: HashSet<LineOfCall>,
    /// The message and the site of each failure that has stopped it. A failure passes through every
    /// expression that needs its value, and stops only the first.
    seen_failures: HashSet<(String, Option<(Place, u32)>)>,
}

/// One line of a model, within one call.
#[derive(Clone)]
struct LineOfCall {
    frame: Arc<Frame>,
    line: usize,
}

impl PartialEq for LineOfCall {
    fn eq(&self, other: &LineOfCall) -> bool {
        Arc::ptr_eq(&self.frame, &other.frame) && self.line == other.line
    }
}

impl Eq for LineOfCall {}

impl Hash for LineOfCall {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        (Arc::as_ptr(&self.frame), self.line).hash(hasher);
    }
}

/// Where to stop next, apart from breakpoints, failures and tools.
enum Until {
    End,
    AnyLine,
    /// A line that is not in a standard model.
    OwnLine,
    LineInOrAbove(Arc<Frame>),
    /// When a stop point has its value, and fewer than this many are left open.
    FewerOpen(usize),
}

impl Stepper {
    pub(super) fn new(inbox: Receiver<Request>, outbox: Sender<DebugEvent>, first: Resume) -> Self {
        let state = StepperState {
            breakpoints: Vec::new(),
            until: match first {
                Resume::Continue | Resume::Finish => Until::End,
                Resume::Step | Resume::StepInto | Resume::Next => Until::AnyLine,
            },
            tools: ToolPermission::Ask,
            open_lines: Vec::new(),
            last_stop: None,
            breakpoints_passed: HashSet::new(),
            seen_failures: HashSet::new(),
        };
        Stepper {
            inbox: Mutex::new(inbox),
            outbox,
            state: Mutex::new(state),
            models: Mutex::default(),
        }
    }

    pub(super) fn set_breakpoints(&self, breakpoints: Vec<(Place, usize)>) {
        self.state.lock().breakpoints = breakpoints;
    }

    pub(super) fn permit_tools(&self, permission: ToolPermission) {
        self.state.lock().tools = permission;
    }

    pub(super) fn stop_points(&self, source: &Arc<Source>) -> Option<Arc<StopPoints>> {
        let mut models = self.models.lock();
        let (_, points) = models.entry(Arc::as_ptr(source).addr()).or_insert_with(|| {
            let is_model = source.place != Place::of_expression();
            let points = StopPoints::of(source).ok().filter(|_| is_model);
            (source.clone(), points.map(Arc::new))
        });
        points.clone()
    }

    /// Stands still at `span`, and answers questions until the user resumes.
    fn stop(&self, cx: &Cx, reason: StopReason, env: &Env, span: Span) -> Eval<()> {
        let inbox = cx.wait(|| self.inbox.lock());
        let paused = Paused::new(cx, self, env, span);
        let frames = paused.frames();
        // Steps go on from the frame that the user is shown.
        let (env, span) = paused.frame(reason.first_frame(&frames));
        let _ = self.outbox.send(DebugEvent::Stopped(reason, frames));
        let resume = loop {
            // The wait gives up any slot, so other builds go on while the user thinks.
            match cx.wait(|| inbox.recv()) {
                Ok(Request::Question(question)) => question(&paused),
                Ok(Request::Resume(resume)) => break resume,
                Err(_) => return Err(Halt::Stopped),
            }
        };
        let mut state = self.state.lock();
        state.until = match resume {
            Resume::Continue => Until::End,
            Resume::Step if !env.site(span).is_standard() => Until::OwnLine,
            Resume::Step | Resume::StepInto => Until::AnyLine,
            Resume::Next => Until::LineInOrAbove(env.frame.clone()),
            Resume::Finish => Until::FewerOpen(state.open_lines.len()),
        };
        Ok(())
    }

    fn stop_if_new(&self, cx: &Cx, failure: &Failure, env: &Env, span: Span) -> Eval<()> {
        if cx.is_speculating()
            || cx.will_catch(failure)
            || failure.kind() == FailureKind::ToolNotRun
        {
            return Ok(());
        }
        let site = failure.0.site.as_ref();
        let position = site.map(|site| (site.place().clone(), site.span.start));
        let key = (failure.message().to_owned(), position);
        if !self.state.lock().seen_failures.insert(key) {
            return Ok(());
        }
        let own_site = site.filter(|site| Arc::ptr_eq(&site.source, &env.frame.model.source));
        let span = own_site.map_or(span, |site| site.span);
        self.stop(cx, StopReason::Failed(failure.clone()), env, span)
    }

    /// Evaluates the stop point at `span`, and stops before or after that if the user wants to.
    fn pass_point(
        &self,
        cx: &Cx,
        here: LineOfCall,
        span: Span,
        env: &Env,
        evaluate: &dyn Fn() -> Eval<Value>,
    ) -> Eval<Value> {
        let reason = self.state.lock().enter(here, &env.site(span));
        let outcome = match reason {
            Some(reason) => self.stop(cx, reason, env, span).and_then(|()| evaluate()),
            None => evaluate(),
        };
        let is_awaited = self.state.lock().leave();
        if is_awaited && let Ok(value) = &outcome {
            let shown = cx.inspect(|| preview_evaluated(cx, value));
            self.stop(cx, StopReason::Finished(shown), env, span)?;
        }
        outcome
    }
}

impl StepperState {
    /// Notes that a stop point on `here` is about to be evaluated, and returns any reason to stop.
    fn enter(&mut self, here: LineOfCall, site: &Site) -> Option<StopReason> {
        let is_here = |(model, line): &(Place, usize)| *line == here.line && model == site.place();
        let is_breakpoint =
            self.breakpoints.iter().any(is_here) && self.breakpoints_passed.insert(here.clone());
        let is_awaited = match &self.until {
            Until::AnyLine => true,
            Until::OwnLine => !site.is_standard(),
            Until::LineInOrAbove(frame) => {
                let callers = frame.callers().map(|caller| &caller.env.frame);
                let mut frames = std::iter::once(frame).chain(callers);
                frames.any(|frame| Arc::ptr_eq(frame, &here.frame))
            }
            Until::End | Until::FewerOpen(_) => false,
        };
        let has_moved = ![self.open_lines.last(), self.last_stop.as_ref()].contains(&Some(&here));
        self.open_lines.push(here.clone());
        let reason = match is_breakpoint {
            true => StopReason::Breakpoint,
            false if is_awaited && has_moved => StopReason::Stepped,
            false => return None,
        };
        self.last_stop = Some(here);
        Some(reason)
    }

    /// Notes that the innermost stop point is done, and returns whether the user waits for that.
    fn leave(&mut self) -> bool {
        self.open_lines.pop();
        matches!(self.until, Until::FewerOpen(count) if self.open_lines.len() < count)
    }
}

impl Inspector for Stepper {
    fn around(
        &self,
        cx: &Cx,
        expr: &Expr,
        env: &Env,
        evaluate: &dyn Fn() -> Eval<Value>,
    ) -> Eval<Value> {
        if cx.is_inspecting() {
            return evaluate();
        }
        let evaluate_and_catch = || {
            let outcome = evaluate();
            if let Err(Halt::Failed(failure)) = &outcome {
                self.stop_if_new(cx, failure, env, expr.span)?;
            }
            outcome
        };
        let points = self.stop_points(&env.frame.model.source);
        let Some(line) = points.and_then(|points| points.line_of(expr.span)) else {
            return evaluate_and_catch();
        };
        let frame = env.frame.clone();
        self.pass_point(
            cx,
            LineOfCall { frame, line },
            expr.span,
            env,
            &evaluate_and_catch,
        )
    }

    fn permits_tool(&self, cx: &Cx, label: &str, caller: &Caller) -> Eval<bool> {
        if self.state.lock().tools == ToolPermission::Ask {
            let reason = StopReason::NeedsTool(label.into());
            self.stop(cx, reason, &caller.env, caller.span)?;
        }
        let tools = &mut self.state.lock().tools;
        let is_permitted = matches!(tools, ToolPermission::One | ToolPermission::All);
        *tools = match *tools {
            ToolPermission::One => ToolPermission::Ask,
            ToolPermission::All => ToolPermission::All,
            ToolPermission::Ask | ToolPermission::None => ToolPermission::None,
        };
        Ok(is_permitted)
    }

    fn tool_failed(&self, cx: &Cx, failure: &Failure, caller: &Caller) -> Eval<()> {
        // The failure gets the site that it would get on its way out, and so is known again there.
        match Halt::from(failure.clone()).at(&caller.env, caller.span) {
            Halt::Failed(failure) => self.stop_if_new(cx, &failure, &caller.env, caller.span),
            Halt::Stopped | Halt::NotNeededYet => Ok(()),
        }
    }

    fn is_sequential(&self) -> bool {
        true
    }
}
