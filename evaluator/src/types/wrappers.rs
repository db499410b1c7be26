//! Functions that stand for other functions: guards, and those that `curry` makes. A *guard* checks
//! the actuals and the result of each call against a `PROC` type. `cast.rs` does that checking, and
//! its [`Blame`] says whose fault a mismatch is.
//!
//! A wrapper is an ordinary closure, so calls and the function cache need no special case for it.
//! It keeps what it wraps under names that no model can write. Its body is a [`Wrapper`] in place
//! of parsed syntax, which the evaluator hands to [`Wrapper::evaluate`].

use std::sync::Arc;

use vesta_store::{Digest, Fingerprint, codec};

use super::cast::{Blame, CastDirection};
use super::guard::call_guarded;
use super::interface::unwritten_call;
use crate::builtins::Args;
use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::eval::apply::apply;
use crate::eval::context::Cx;
use crate::eval::env::Env;
use crate::eval::expressions::select;
use crate::syntax::Span;
use crate::syntax::ast::{Expr, ExprKind, Fallback, Lambda, Signature};
use crate::values::{Binding, Closure, Function, Name, Thunk, Value};

/// The name under which a wrapper keeps the function that it stands for.
pub(super) const FUNCTION: &str = "`function";
/// The name under which a curried function keeps the binding of the actuals that it was given.
pub(super) const GIVEN: &str = "`given";

/// The body of a wrapper.
pub(crate) enum Wrapper {
    /// Casts the actuals and the result of each call. The formals are those of the `PROC` type.
    Guard { formals: Vec<Name>, blame: Blame },
    /// Adds the actuals that `curry` was given. The formals are those that are left.
    Curried { formals: Vec<Name> },
}

/// A call of a wrapper that is being evaluated.
pub(super) struct WrapperCall<'a> {
    pub function: Function,
    /// The values of the wrapper's own formals.
    pub actuals: Binding,
    /// The environment of the wrapper's body.
    pub env: &'a Env,
    /// Where the wrapper was made.
    pub span: Span,
}

impl Wrapper {
    fn formals(&self) -> &Vec<Name> {
        let (Wrapper::Guard { formals, .. } | Wrapper::Curried { formals }) = self;
        formals
    }

    /// What stands in a wrapper's signature for the hash of a function's syntax.
    fn code_digest(&self, fallbacks: &[Fallback]) -> Digest {
        let blame = match self {
            Wrapper::Guard { blame, .. } => {
                Some((&blame.subject, blame.direction == CastDirection::Outward))
            }
            Wrapper::Curried { .. } => None,
        };
        Fingerprint::new("wrapper")
            .bytes(codec::encode(&(self.formals(), fallbacks, blame)))
            .finish()
    }

    /// Makes a closure with this body, as if it were written at `span`. It has `...`, so that its
    /// caller's scope can reach the function inside.
    pub(super) fn into_function(
        self,
        fallbacks: Vec<Fallback>,
        kept: Binding,
        env: &Env,
        span: Span,
    ) -> Value {
        let signature = Signature {
            code: self.code_digest(&fallbacks),
            formals: self.formals().clone(),
            fallbacks,
            takes_scope: true,
        };
        let lambda = Lambda {
            formal_spans: vec![span; signature.formals.len()],
            signature: Arc::new(signature),
            body: Arc::new(Expr {
                kind: ExprKind::Wrapper(self),
                span,
            }),
            // These are the names that the text uses, and there is no text. The closure is given
            // its values directly, below.
            kept: Arc::default(),
            annotations: None,
        };
        let closure = Closure::unnamed(Arc::new(lambda), kept, env);
        Value::Function(Function::Closure(Arc::new(closure)))
    }

    /// Evaluates this body. As for any closure, `env` has the formals and the kept names.
    pub(crate) fn evaluate(&self, cx: &Cx, env: &Env, span: Span) -> Eval<Value> {
        let Value::Function(function) = select(cx, &env.statics, &FUNCTION.into())? else {
            return fail("a function is malformed");
        };
        let formals = Arc::new(self.formals().iter().cloned().collect());
        let call = WrapperCall {
            function,
            actuals: env.statics.clone().only(formals),
            env,
            span,
        };
        match self {
            Wrapper::Guard { formals, blame } => call_guarded(cx, &call, formals, blame),
            Wrapper::Curried { .. } => {
                let given = select(cx, &env.statics, &GIVEN.into())?.to_binding("curry")?;
                let by_name = Value::Binding(given.over(call.actuals.clone()));
                call.forward(cx, by_name, env.dynamic.clone())
            }
        }
    }
}

impl WrapperCall<'_> {
    /// Applies the wrapped function to `actual`. It sees `scope` as its caller's scope, and so
    /// none of the wrapper's own names.
    pub(super) fn forward(&self, cx: &Cx, actual: Value, scope: Binding) -> Eval<Value> {
        let env = Env {
            statics: Binding::empty(),
            dynamic: scope,
            frame: self.env.frame.clone(),
        };
        let caller = unwritten_call(env, self.span);
        apply(cx, &self.function, Thunk::ready(actual), &caller)
    }
}

/// The built-in `curry(function, binding)`.
pub(crate) fn curry(args: &Args) -> Eval<Value> {
    let signature = closure_actual(args)?.signature.clone();
    let given = args.binding(1)?;
    let mut formals = Vec::new();
    let mut fallbacks = Vec::new();
    for (name, fallback) in signature.formals.iter().zip(&signature.fallbacks) {
        if given.get(args.cx, name)?.is_none() {
            formals.push(name.clone());
            fallbacks.push(fallback.clone());
        }
    }
    let kept = Binding::record([
        (FUNCTION.into(), args.actuals[0].clone()),
        (GIVEN.into(), args.actuals[1].clone()),
    ]);
    let wrapper = Wrapper::Curried { formals };
    Ok(wrapper.into_function(fallbacks, kept, &args.caller.env, args.caller.span))
}

/// The first actual of `curry` or `by-type`, which must be a function with named formals.
pub(super) fn closure_actual(args: &Args) -> Eval<Arc<Closure>> {
    match args.callee(0)? {
        Function::Closure(closure) => Ok(closure),
        Function::Native(_) => {
            let message = format!("{} needs a function with named formals", args.function);
            let failure = Failure::new(message).hint("put the built-in in a FUNCTION");
            Err(failure.into())
        }
    }
}
