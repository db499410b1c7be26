//! Follows a name back to the text that gave it its value, through scopes and calls.

use std::sync::Arc;

use super::stepper::Stepper;
use crate::builtins;
use crate::diagnostics::failure::{Eval, Site};
use crate::diagnostics::hints;
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env};
use crate::eval::expressions::eval;
use crate::syntax::Span;
use crate::syntax::ast::{Expr, ExprKind, Lambda};
use crate::syntax::walk::path_to;
use crate::values::{Binding, Function, Name, Value};

/// A trail ends after this many steps. Only a recursion that hands a formal on makes a longer one.
const MAX_STEPS: usize = 40;

/// One step on the way from a name back to its value.
pub struct NameStep {
    pub name: String,
    pub kind: NameStepKind,
    pub site: Option<Site>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum NameStepKind {
    /// The site binds it. Without one, a directory has it, or a built-in computed it.
    Bound,
    /// The value of the expression at the site brought it into scope.
    BroughtIn,
    BuiltIn,
    /// It comes from the scope of the call at the site.
    FromCaller,
    /// It is the formal at the site.
    Formal,
    /// The site is the actual for that formal, or else the call that gave it.
    Given,
    /// The formal has the default at the site.
    Default,
}

pub(super) struct NameTrail<'a> {
    cx: &'a Cx,
    stepper: &'a Stepper,
    pub steps: Vec<NameStep>,
}

impl<'a> NameTrail<'a> {
    pub(super) fn new(cx: &'a Cx, stepper: &'a Stepper) -> Self {
        let steps = Vec::new();
        NameTrail { cx, stepper, steps }
    }

    fn add(&mut self, name: &Name, kind: NameStepKind, site: Option<Site>) {
        let name = name.to_string();
        self.steps.push(NameStep { name, kind, site });
    }

    /// Follows the variable `name`, as it is seen at `span`. The order is that of evaluation.
    pub(super) fn variable(&mut self, name: &Name, env: &Env, span: Span) -> Eval<()> {
        if self.steps.len() >= MAX_STEPS {
            return Ok(());
        }
        let is_static = env.statics.get(self.cx, name)?.is_some();
        let is_dynamic = env.dynamic.get(self.cx, name)?.is_some();
        if is_static && (!is_dynamic || env.statics.hides(self.cx, name)?) {
            return self.static_name(name, env, span);
        }
        if builtins::named(name).is_some() {
            self.add(name, NameStepKind::BuiltIn, None);
            return Ok(());
        }
        match env.frame.caller.as_deref() {
            Some(caller) if is_dynamic => self.taken_from(caller, name),
            _ => Err(hints::unbound(self.cx, name, env).into()),
        }
    }

    pub(super) fn member(&mut self, binding: &Binding, name: &Name) -> Eval<()> {
        if binding.get(self.cx, name)?.is_none() {
            return Err(hints::no_such_name(self.cx, name, binding).into());
        }
        let bound = binding.bound_at(self.cx, name)?;
        for site in bound.through.into_iter().rev() {
            self.add(name, NameStepKind::BroughtIn, Some(site));
        }
        self.add(name, NameStepKind::Bound, bound.site);
        Ok(())
    }

    fn taken_from(&mut self, caller: &Caller, name: &Name) -> Eval<()> {
        // Only the last of several calls that hand a name on says anything about it.
        let has_name =
            |caller: &&Caller| matches!(caller.env.statics.hides(self.cx, name), Ok(true));
        let giver = caller.chain().find(has_name).unwrap_or(caller);
        let call = giver.env.site(giver.span);
        self.add(name, NameStepKind::FromCaller, Some(call));
        self.variable(name, &giver.env, giver.span)
    }

    fn static_name(&mut self, name: &Name, env: &Env, span: Span) -> Eval<()> {
        self.member(&env.statics, name)?;
        let last = self.steps.last_mut().expect("`member` adds a step");
        let Some(bound) = last.site.clone() else {
            return Ok(());
        };
        let Some(points) = self.stepper.stop_points(&bound.source) else {
            return Ok(());
        };
        let Some(lambda) = innermost_function(&points.body, bound.span) else {
            return Ok(());
        };
        let Some(position) = lambda.formal_spans.iter().position(|at| *at == bound.span) else {
            return Ok(());
        };
        last.kind = NameStepKind::Formal;
        // A formal of a function further out was kept by a closure, and its call is long over.
        let is_own = Arc::ptr_eq(&bound.source, &env.frame.model.source)
            && innermost_function(&points.body, span).is_some_and(|own| Arc::ptr_eq(own, lambda));
        match env.frame.caller.as_deref() {
            Some(caller) if is_own => self.formal(lambda, position, env, caller),
            _ => Ok(()),
        }
    }

    /// Follows the formal at `position` of `lambda`, whose body has `env`, into its call.
    fn formal(&mut self, lambda: &Lambda, position: usize, env: &Env, caller: &Caller) -> Eval<()> {
        let name = &lambda.signature.formals[position];
        let call = caller.env.site(caller.span);
        let Some(actuals) = self.written_actuals(lambda, caller) else {
            self.add(name, NameStepKind::Given, Some(call));
            return Ok(());
        };
        let actual = match (&actuals.kind, eval(self.cx, &actuals, &caller.env)?) {
            (ExprKind::List(items), _) => items.get(position),
            (_, Value::Binding(by_name)) if by_name.get(self.cx, name)?.is_some() => {
                return self.member(&by_name, name);
            }
            (_, Value::Binding(_)) => None,
            (_, Value::List(items)) => (position < items.len()).then_some(&actuals),
            _ => (position == 0).then_some(&actuals),
        };
        if let Some(actual) = actual {
            self.add(
                name,
                NameStepKind::Given,
                Some(caller.env.site(actual.span)),
            );
            return match &actual.kind {
                ExprKind::Variable(other) => self.variable(other, &caller.env, actual.span),
                _ => Ok(()),
            };
        }
        let annotations = lambda.annotations.as_ref();
        let default = annotations.and_then(|all| all.formals[position].default.as_ref());
        let is_in_scope = caller.env.whole_scope().hides(self.cx, name)?;
        match default {
            Some(default) if !is_in_scope => {
                self.add(name, NameStepKind::Default, Some(env.site(default.span)));
                Ok(())
            }
            _ => self.taken_from(caller, name),
        }
    }

    /// What follows the function in the call of `caller`. There is none if that call is of another
    /// function, such as `map`, which has called `lambda` in turn.
    fn written_actuals(&self, lambda: &Lambda, caller: &Caller) -> Option<Arc<Expr>> {
        let points = self.stepper.stop_points(&caller.env.frame.model.source)?;
        let path = path_to(&points.body, caller.span);
        let ExprKind::Apply {
            function, actual, ..
        } = &path.last()?.kind
        else {
            return None;
        };
        match eval(self.cx, function, &caller.env).ok()? {
            Value::Function(Function::Closure(closure))
                if closure.signature.code == lambda.signature.code =>
            {
                Some(actual.clone())
            }
            _ => None,
        }
    }
}

/// The innermost function that has `span` among its formals or in its body.
fn innermost_function(root: &Arc<Expr>, span: Span) -> Option<&Arc<Lambda>> {
    let mut outwards = path_to(root, span).into_iter().rev();
    outwards.find_map(|expr| match &expr.kind {
        ExprKind::Function(lambda) if expr.span != span => Some(lambda),
        _ => None,
    })
}
