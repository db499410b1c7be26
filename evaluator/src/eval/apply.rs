//! Applies a function: binds its formals to the actuals, and evaluates its body.
//!
//! For a closure, [`apply`] works out the call's inputs and hands them to the function cache. If
//! that has no entry for them, it calls back to [`evaluate_body`].

use std::sync::Arc;

use crate::builtins;
use crate::cache::{self, Call};
use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::diagnostics::hints;
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env, Frame};
use crate::eval::expressions::{eval, type_of};
use crate::eval::stack::Deep;
use crate::syntax::ast::{Annotations, Fallback};
use crate::tools::run;
use crate::types::{self, Cast};
use crate::values::{
    Binding, Closure, Code, Function, Lazy, List, Name, Native, Thunk, Value, WrittenName,
};

/// All that a function's body gets from its caller.
#[derive(Clone)]
pub(crate) struct CallInputs {
    /// The value of each formal, in the order of the signature.
    pub formals: Vec<Thunk>,
    /// The caller's scope if the function has `...`, and otherwise an empty binding.
    pub dynamic: Binding,
}

/// Applies `function` to `actual`, which is a list of actuals, a binding of them, or a single one.
pub(crate) fn apply(cx: &Cx, function: &Function, actual: Thunk, caller: &Caller) -> Eval<Value> {
    if let Some(call) = &caller.env.frame.recorded {
        call.count_steps(cx, 1);
    }
    let value = cx.deeper(|| {
        cx.take_steps(1)?;
        let actual = actual.force(cx)?;
        match function {
            Function::Closure(closure) => apply_closure(cx, closure, actual, caller),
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

/// Applies `function` to `actuals` by position, on behalf of a built-in such as `map`.
pub(crate) fn call<const N: usize>(
    cx: &Cx,
    function: &Function,
    actuals: [Thunk; N],
    caller: &Caller,
) -> Eval<Value> {
    let actual = Thunk::ready(Value::List(actuals.into_iter().collect()));
    apply(cx, function, actual, caller)
}

fn apply_closure(cx: &Cx, closure: &Closure, actual: Value, caller: &Caller) -> Eval<Value> {
    let formals = bind_formals(closure, actual, caller)?;
    let dynamic = if closure.signature.takes_scope {
        caller.env.whole_scope().memoised()
    } else {
        Binding::empty()
    };
    cache::apply(cx, closure, CallInputs { formals, dynamic }, caller)
}

/// Returns the actuals by position. A value that is not a list counts as a list of one.
fn as_actuals(actual: Value) -> List {
    match actual {
        Value::List(list) => list,
        other => List::from_iter([Thunk::ready(other)]),
    }
}

/// Returns a lazy value for each formal of `closure`. A formal that is not given by position is
/// sought only when it is forced, so one that the body never uses need not be given at all.
fn bind_formals(closure: &Closure, actual: Value, caller: &Caller) -> Eval<Vec<Thunk>> {
    let signature = &closure.signature;
    let (by_name, by_position) = match actual {
        Value::Binding(binding) => (Some(binding), List::default()),
        other => (None, as_actuals(other)),
    };
    if by_position.len() > signature.formals.len() {
        return Err(too_many_actuals(&signature.formals, by_position.len(), caller).into());
    }
    let formals = signature.formals.iter().zip(&signature.fallbacks);
    let left_over = formals.skip(by_position.len()).map(|(name, fallback)| {
        let formal = LeftOverFormal {
            name: name.clone(),
            fallback: fallback.clone(),
            by_name: by_name.clone(),
            caller: caller.clone(),
        };
        Thunk::new(move |cx| formal.value(cx))
    });
    Ok(by_position.iter().cloned().chain(left_over).collect())
}

fn too_many_actuals(formals: &[Name], given: usize, caller: &Caller) -> Failure {
    let names: Vec<_> = formals.iter().map(Name::to_string).collect();
    let takes = if names.is_empty() {
        "none".into()
    } else {
        format!("{}: {}", names.len(), names.join(", "))
    };
    let callee = caller.callee_name();
    let message = format!("{callee} is given {given} actuals, but takes {takes}");
    Failure::new(message).hint("a list as one actual needs brackets of its own: f((a, b))")
}

/// A formal that got no actual by position.
struct LeftOverFormal {
    name: Name,
    fallback: Fallback,
    /// The actuals, if the call gives them by name.
    by_name: Option<Binding>,
    caller: Caller,
}

impl LeftOverFormal {
    /// Returns the first of these that there is: the actual of that name, a type that is inferred
    /// from another actual, the name's value in the caller's scope, and the formal's default.
    fn value(&self, cx: &Cx) -> Eval<Value> {
        let name = &self.name;
        let caller = &self.caller;
        if let Some(actuals) = &self.by_name
            && let Some(value) = actuals.value(cx, name)?
        {
            return Ok(value);
        }
        let scope = caller.env.whole_scope();
        if let Fallback::Inferred(source) = &self.fallback
            && let Some(actuals) = &self.by_name
        {
            return Ok(match source {
                Some((other, depth)) => types::infer(actuals.get(cx, other)?, *depth),
                None => types::infer(None, 0),
            });
        }
        if matches!(self.fallback, Fallback::Default)
            && matches!(scope.value(cx, name)?, None | Some(Value::Err))
        {
            // The default is part of the callee's code, so `bind_annotated_formals` puts it in.
            return Ok(types::missing());
        }
        let Some(value) = scope.value(cx, name)? else {
            let halt = Halt::from(hints::not_given(cx, name, caller));
            return Err(halt.at(&caller.env, caller.span));
        };
        cx.took_from_scope(name, &scope, &caller.env, caller.span)?;
        Ok(value)
    }
}

/// Evaluates a closure's body, with its formals over the scope that it `kept`. `recorded` is the
/// nearest call that the function cache is recording, which may be this very one.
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
    let values = signature.formals.iter().zip(inputs.formals);
    let formals: Vec<WrittenName> = values
        .zip(&lambda.formal_spans)
        .map(|((name, value), span)| (name.clone(), value, Some(env.site(*span))))
        .collect();
    match &lambda.annotations {
        None => env.statics = Binding::written(formals).over(env.statics),
        Some(annotations) => {
            bind_annotated_formals(&mut env, formals, annotations);
            check_dynamic_scope(cx, &mut env, annotations)?;
        }
    }
    let value = eval(cx, &lambda.body, &env);
    // A speculation that gave up is repeated if the value is needed, and is counted then.
    if value.is_ok() || !cx.is_speculating() {
        cx.session().count(|counters| &counters.calls_evaluated);
    }
    value
}

/// Adds `formals` to the static scope, each with its default and a lazy check of its type. They go
/// in one by one, because a formal's type and default see the formals before it.
fn bind_annotated_formals(env: &mut Env, formals: Vec<WrittenName>, annotations: &Annotations) {
    for ((name, mut value, site), formal) in formals.into_iter().zip(&annotations.formals) {
        let earlier = env.without_dynamic_scope();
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
}

/// Casts the dynamic scope to the type that the function declares for its `...`, if it has one.
fn check_dynamic_scope(cx: &Cx, env: &mut Env, annotations: &Annotations) -> Eval<()> {
    let Some(needs) = &annotations.needs else {
        return Ok(());
    };
    let wanted = type_of(cx, needs, &env.without_dynamic_scope())?;
    let scope = Value::Binding(env.dynamic.clone());
    let checked = Cast::from_caller("...", env, needs.span).apply(cx, scope, &wanted)?;
    env.dynamic = checked.to_binding("a scope")?;
    Ok(())
}
