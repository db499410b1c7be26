//! Applying a function: binding its formals, and evaluating its body.

use std::sync::Arc;

use crate::builtins;
use crate::cache::{self, Call};
use crate::diagnostics::failure::{Eval, Failure, Halt, Site};
use crate::diagnostics::hints;
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env, Frame};
use crate::eval::expressions::{eval, type_of};
use crate::eval::stack::Deep;
use crate::syntax::ast::{Annotations, Fallback};
use crate::tools::run;
use crate::types::{self, Cast};
use crate::values::{Binding, Closure, Code, Function, Lazy, List, Name, Native, Thunk, Value};

pub(crate) fn apply(cx: &Cx, function: &Function, actual: Thunk, caller: &Caller) -> Eval<Value> {
    if let Some(call) = &caller.env.frame.recorded {
        call.count_steps(cx, 1);
    }
    let value = cx.deeper(|| {
        let actual = actual.force(cx)?;
        match function {
            Function::Closure(closure) => {
                let formals = bind_formals(closure, actual, caller)?;
                let scope = closure
                    .signature
                    .takes_scope
                    .then(|| caller.env.whole_scope().memoised());
                let inputs = CallInputs {
                    formals,
                    dynamic: scope.unwrap_or_else(Binding::empty),
                };
                cache::apply(cx, closure, inputs, caller)
            }
            Function::Native(Native::Builtin(name)) => {
                builtins::call(cx, name, as_actuals(actual), caller)
            }
            Function::Native(Native::Run) => run::run(cx, as_actuals(actual), caller),
            Function::Native(Native::Bridge(operation, bridge)) => {
                bridge.call(cx, *operation, as_actuals(actual), caller)
            }
        }
    });
    value.map_err(|halt| halt.at(&caller.env, caller.span))
}

/// Applies `function` to a list of actuals, on behalf of a built-in.
pub(crate) fn call<const N: usize>(
    cx: &Cx,
    function: &Function,
    actuals: [Thunk; N],
    caller: &Caller,
) -> Eval<Value> {
    apply(
        cx,
        function,
        Thunk::ready(Value::List(actuals.into_iter().collect())),
        caller,
    )
}

fn as_actuals(actual: Value) -> List {
    match actual {
        Value::List(list) => list,
        other => List::from_iter([Thunk::ready(other)]),
    }
}

/// What a body gets from its caller.
#[derive(Clone)]
pub(crate) struct CallInputs {
    pub formals: Vec<Thunk>,
    pub dynamic: Binding,
}

fn bind_formals(closure: &Closure, actual: Value, caller: &Caller) -> Eval<Vec<Thunk>> {
    let formals = &closure.signature.formals;
    let (by_name, by_position) = match actual {
        Value::Binding(binding) => (Some(binding), List::default()),
        other => (None, as_actuals(other)),
    };
    if by_position.len() > formals.len() {
        let names: Vec<_> = formals.iter().map(Name::to_string).collect();
        let takes = if names.is_empty() {
            "none".into()
        } else {
            format!("{}: {}", names.len(), names.join(", "))
        };
        let message = format!(
            "{} is given {} actuals, but takes {takes}",
            caller.callee_name(),
            by_position.len()
        );
        return Err(Failure::new(message)
            .hint("a list as one actual needs brackets of its own: f((a, b))")
            .into());
    }
    let left_over = formals
        .iter()
        .zip(&closure.signature.fallbacks)
        .skip(by_position.len())
        .map(|(name, fallback)| {
            let (name, fallback, by_name, caller) = (
                name.clone(),
                fallback.clone(),
                by_name.clone(),
                caller.clone(),
            );
            Thunk::new(move |cx| {
                if let Some(actual) = &by_name
                    && let Some(value) = actual.value(cx, &name)?
                {
                    return Ok(value);
                }
                let scope = caller.env.whole_scope();
                match (&fallback, &by_name) {
                    (Fallback::Inferred(from), Some(actual)) => {
                        let source = from
                            .as_ref()
                            .map_or(Ok(None), |(other, _)| actual.get(cx, other))?;
                        return Ok(types::infer(
                            source,
                            from.as_ref().map_or(0, |(_, depth)| *depth),
                        ));
                    }
                    (Fallback::Default, _)
                        if matches!(scope.value(cx, &name)?, None | Some(Value::Err)) =>
                    {
                        return Ok(types::missing());
                    }
                    _ => {}
                }
                let not_given = || {
                    Halt::from(hints::not_given(cx, &name, &caller)).at(&caller.env, caller.span)
                };
                let value = scope.value(cx, &name)?.ok_or_else(not_given)?;
                cx.took_from_scope(&name, &scope, &caller.env, caller.span)?;
                Ok(value)
            })
        });
    Ok(by_position.iter().cloned().chain(left_over).collect())
}

/// Evaluates a closure's body, as part of the cached call `recorded`.
pub(crate) fn evaluate_body(
    cx: &Cx,
    code: &Lazy<Code>,
    kept: Binding,
    inputs: CallInputs,
    caller: &Caller,
    recorded: Option<Arc<Call>>,
) -> Eval<Value> {
    let Code { lambda, model } = code.force(cx)?;
    let signature = &lambda.signature;
    let frame = Frame {
        model,
        caller: Some(Deep::new(caller.clone())),
        takes_scope: signature.takes_scope,
        recorded,
    };
    let mut env = Env {
        statics: kept,
        dynamic: inputs.dynamic,
        frame: Arc::new(frame),
    };
    let formals = signature
        .formals
        .iter()
        .zip(inputs.formals)
        .zip(&lambda.formal_spans);
    let formals: Vec<_> = formals
        .map(|((name, value), span)| (name.clone(), value, Some(env.site(*span))))
        .collect();
    match &lambda.annotations {
        None => env.statics = Binding::written(formals).over(env.statics),
        Some(annotations) => bind_declared(cx, &mut env, formals, annotations)?,
    }
    let value = eval(cx, &lambda.body, &env);
    // A speculation that gave up will be repeated, and counted then.
    if value.is_ok() || !cx.is_speculating() {
        cx.session().count(|counters| &counters.calls_evaluated);
    }
    value
}

/// Each formal's type and default see the formals before it.
fn bind_declared(
    cx: &Cx,
    env: &mut Env,
    formals: Vec<(Name, Thunk, Option<Site>)>,
    annotations: &Annotations,
) -> Eval<()> {
    for ((name, mut value, site), formal) in formals.into_iter().zip(&annotations.formals) {
        let earlier = Env {
            dynamic: Binding::empty(),
            ..env.clone()
        };
        if let Some(default) = formal.default.clone() {
            let earlier = earlier.clone();
            value = value.then(move |cx, value| {
                if types::is_missing(&value) {
                    eval(cx, &default, &earlier)
                } else {
                    Ok(value)
                }
            });
        }
        if let Some(wanted) = formal.wanted.clone() {
            value = Cast::from_caller(&name.to_string(), env, wanted.span)
                .lazily(&value, move |cx| type_of(cx, &wanted, &earlier));
        }
        env.statics = Binding::written([(name, value, site)]).over(env.statics.clone());
    }
    if let Some(needs) = &annotations.needs {
        let wanted = type_of(
            cx,
            needs,
            &Env {
                dynamic: Binding::empty(),
                ..env.clone()
            },
        )?;
        let checked = Cast::from_caller("...", env, needs.span).apply(
            cx,
            Value::Binding(env.dynamic.clone()),
            &wanted,
        )?;
        env.dynamic = checked.to_binding("a scope")?;
    }
    Ok(())
}
