//! Enforces a `PROC` type on a function.
//!
//! Looking at a function does not tell whether it has a type. So a cast replaces it by a *guard*:
//! a [wrapper](super::wrappers) that casts the actuals, the scope and the result of every call.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::cast::{Blame, Cast};
use super::proc::{FormalTypes, Proc};
use super::wrappers::{FUNCTION, WrapperCall};
use super::{Type, Wrapper};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::eval::expressions::select;
use crate::syntax::ast::{Fallback, Form};
use crate::values::{Binding, Function, List, Name, Thunk, Value};

/// The name under which a guard keeps its `PROC` type.
const TYPE: &str = "`type";
/// The name under which a guard keeps the type identity of its cast, if that cast hides.
const IDENTITY: &str = "`stamp";

/// Wraps `function` so that each call of it is checked against `proc`, with the blame of `cast`.
pub(super) fn guard(cx: &Cx, function: Value, proc: &Proc, cast: &Cast) -> Eval<Value> {
    let wrapper = Wrapper::Guard {
        formals: proc.formals(cx)?,
        blame: cast.blame.clone(),
    };
    let fallbacks = proc.fallbacks(cx)?;
    let mut kept = vec![
        (FUNCTION.into(), Thunk::ready(function)),
        (TYPE.into(), Thunk::ready(Value::Binding(proc.0.clone()))),
    ];
    if let Some(identity) = &cast.hiding {
        kept.push((IDENTITY.into(), identity.clone()));
    }
    Ok(wrapper.into_function(fallbacks, Binding::record(kept), &cast.env, cast.span))
}

/// The type that a guard enforces, from the names that it has `kept`.
pub(super) fn guarded_type(cx: &Cx, kept: &Binding) -> Eval<Proc> {
    Ok(Proc(select(cx, kept, &TYPE.into())?.to_binding("a type")?))
}

/// Evaluates a call of a guard. The function inside is given its actuals by position, since its
/// formals may have other names than those of the type.
pub(super) fn call_guarded(
    cx: &Cx,
    call: &WrapperCall,
    formals: &[Name],
    blame: &Blame,
) -> Eval<Value> {
    let env = call.env;
    let proc = guarded_type(cx, &env.statics)?;
    let cast = Cast {
        blame: blame.clone(),
        hiding: env.statics.get(cx, &IDENTITY.into())?,
        env: env.clone(),
        span: call.span,
    };
    let formal_types = proc.formal_types(cx)?;

    let hidden = hidden_formals(cx, &call.function, &proc, formals.len())?;
    let mut scope = Value::Binding(env.dynamic.clone().without(Arc::new(hidden)));
    if let Some(wanted) = proc.scope_type(cx, &call.actuals, env)? {
        let subject = format!("{}(...)", blame.subject);
        scope = cast.for_input(subject).apply(cx, scope, &wanted)?;
    }
    let actuals = formals
        .iter()
        .map(|name| cast_actual(cx, call, &cast, &formal_types, name))
        .collect::<Eval<List>>()?;

    let result = call.forward(cx, Value::List(actuals), scope.to_binding("a scope")?)?;
    let wanted = proc.result_type(cx, &call.actuals, env)?;
    let wanted = wanted.unwrap_or(Type::Simple(Form::Any));
    cast.for_result(call.actuals.clone())
        .apply(cx, result, &wanted)
}

/// The formals of `function` that have defaults and come after the `declared` ones of `proc`.
///
/// A caller knows nothing of these, so each must take its default, whatever that caller happens to
/// have in scope. A type with `...` does pass its caller's scope on, and so hides none.
fn hidden_formals(
    cx: &Cx,
    function: &Function,
    proc: &Proc,
    declared: usize,
) -> Eval<BTreeSet<Name>> {
    let mut hidden = BTreeSet::new();
    if let Function::Closure(closure) = function
        && !proc.takes_scope(cx)?
    {
        let signature = &closure.signature;
        let formals = signature.formals.iter().zip(&signature.fallbacks);
        for (name, fallback) in formals.skip(declared) {
            if let Fallback::Default = fallback {
                hidden.insert(name.clone());
            }
        }
    }
    Ok(hidden)
}

/// The actual for the formal `name`, which is checked when the function first uses it.
fn cast_actual(
    cx: &Cx,
    call: &WrapperCall,
    cast: &Cast,
    formal_types: &FormalTypes,
    name: &Name,
) -> Eval<Thunk> {
    let actual = call.actuals.get(cx, name)?;
    let actual = actual.unwrap_or_else(|| Thunk::ready(Value::Err));
    let cast = cast.for_input(format!("{}({name})", cast.blame.subject));
    let formal_types = formal_types.clone();
    let name = name.clone();
    let actuals = call.actuals.clone();
    let env = call.env.clone();
    Ok(cast.lazily(&actual, move |cx| {
        formal_types.get(cx, &name, &actuals, &env)
    }))
}
