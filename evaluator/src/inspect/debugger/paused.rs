//! An evaluation that stands still: its chain of calls, and the questions about their scopes.

use std::sync::Arc;

use super::name_trail::{NameStep, NameTrail};
use super::stepper::Stepper;
use crate::diagnostics::failure::{Eval, Failure, Halt, Site};
use crate::eval::context::Cx;
use crate::eval::env::{Env, Frame, LoadedModel};
use crate::eval::expressions::eval;
use crate::inspect::preview::preview;
use crate::syntax::ast::{Expr, ExprKind};
use crate::syntax::{Place, Source, Span, parse_model};
use crate::values::print::quote_name;
use crate::values::{Binding, Names};

/// One call in the chain, or the top level of a model.
#[derive(Clone)]
pub struct StackFrame {
    /// Where the evaluation stands in it.
    pub site: Site,
    /// What its caller calls the function, such as `` `C$Prog` ``. The top level has no caller.
    pub function: Option<String>,
}

/// The names that an expression can use, apart from the built-ins, as a model would write them.
pub struct ScopeNames {
    pub own: Vec<String>,
    /// Those of the dynamic scope that no name of its own hides.
    pub from_caller: Vec<String>,
}

pub(super) struct Paused<'a> {
    cx: &'a Cx,
    stepper: &'a Stepper,
    /// Where each frame stands, innermost first.
    frames: Vec<(&'a Env, Span)>,
}

impl<'a> Paused<'a> {
    pub(super) fn new(cx: &'a Cx, stepper: &'a Stepper, env: &'a Env, span: Span) -> Self {
        // The call of `tests` is made by an expression that is in no model.
        let callers = env
            .frame
            .callers()
            .filter(|caller| caller.env.frame.model.source.place != Place::of_expression());
        let callers = callers.map(|caller| (&caller.env, caller.span));
        Paused {
            cx,
            stepper,
            frames: std::iter::once((env, span)).chain(callers).collect(),
        }
    }

    pub(super) fn frame(&self, number: usize) -> (&'a Env, Span) {
        self.frames[number]
    }

    pub(super) fn frames(&self) -> Vec<StackFrame> {
        let describe = |(env, span): &(&Env, Span)| StackFrame {
            site: env.site(*span),
            function: env.frame.caller.as_ref().map(|caller| caller.callee_name()),
        };
        self.frames.iter().map(describe).collect()
    }

    pub(super) fn evaluate(&self, frame: usize, text: &str) -> Result<String, Failure> {
        let (expr, env) = self.parse(frame, text)?;
        self.inspect(|| Ok(preview(self.cx, &eval(self.cx, &expr, &env)?)))
    }

    pub(super) fn names(&self, frame: usize) -> Result<ScopeNames, Failure> {
        let (env, _) = self.frames[frame];
        let names_in = |scope: &Binding| self.inspect(|| scope.names(self.cx));
        let own: Names = names_in(&env.statics)?;
        let dynamic = names_in(&env.dynamic)?;
        let visible = dynamic
            .iter()
            .filter(|name| own.binary_search(name).is_err());
        Ok(ScopeNames {
            from_caller: visible.map(|name| quote_name(name)).collect(),
            own: own.iter().map(|name| quote_name(name)).collect(),
        })
    }

    pub(super) fn name_trail(&self, frame: usize, text: &str) -> Result<Vec<NameStep>, Failure> {
        let (body, own_env) = self.parse(frame, text)?;
        let (env, span) = self.frames[frame];
        let mut trail = NameTrail::new(self.cx, self.stepper);
        self.inspect(|| match &body.children()[..] {
            [only] if let ExprKind::Variable(name) = &only.kind => trail.variable(name, env, span),
            [only] if let ExprKind::Select(operand, name, _) = &only.kind => {
                let binding = eval(self.cx, operand, &own_env)?.to_binding("`$`")?;
                trail.member(&binding, name)
            }
            _ => {
                let failure = Failure::new("this is not a name");
                Err(failure.hint("give one such as C-Options or lib$src").into())
            }
        })?;
        Ok(trail.steps)
    }

    /// Parses `text`, and returns it with an environment that has the scopes of `frame`.
    fn parse(&self, frame: usize, text: &str) -> Result<(Arc<Expr>, Env), Failure> {
        let source = Source::new(Place::of_expression(), text.as_bytes());
        let parsed = parse_model(&source)?;
        if let Some(entry) = parsed.entries.first() {
            let failure = Failure::new("an expression cannot have DIRECTORY or IMPORT here");
            return Err(failure.in_source(&source, entry.span));
        }
        let (env, _) = self.frames[frame];
        let own_frame = Frame {
            model: Arc::new(LoadedModel { uid: None, source }),
            caller: env.frame.caller.clone(),
            takes_scope: env.frame.takes_scope,
            recorded: None,
        };
        let env = Env {
            frame: Arc::new(own_frame),
            ..env.clone()
        };
        Ok((parsed.body, env))
    }

    fn inspect<T>(&self, work: impl FnOnce() -> Eval<T>) -> Result<T, Failure> {
        let cx = self.cx;
        cx.inspect(|| {
            cx.deeper(work).map_err(|halt| match halt {
                Halt::Failed(failure) => failure.with(|details| details.frame = None),
                Halt::NotNeededYet if cx.has_steps_left() => {
                    Failure::new("this needs a tool that has not run")
                        .hint("a question starts no tool; let the evaluation come to it first")
                }
                Halt::NotNeededYet => Failure::new("this takes too long to evaluate here"),
                Halt::Stopped => Failure::new("the evaluation has ended"),
            })
        })
    }
}
