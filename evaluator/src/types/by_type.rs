//! The built-in `by-type`, which gives each of some values to the one formal whose type it has.

use std::sync::Arc;

use super::guard::guarded_type;
use super::membership::has_declared_type;
use super::wrappers::{FUNCTION, GIVEN, closure_actual};
use super::{Type, Wrapper, has_type};
use crate::builtins::Args;
use crate::diagnostics::failure::{Eval, Failure};
use crate::eval::apply::apply;
use crate::eval::context::Cx;
use crate::eval::env::{Caller, Env};
use crate::eval::expressions::{eval, select};
use crate::syntax::ast::ExprKind;
use crate::values::{Binding, Closure, Function, Name, Thunk, Value};

/// The built-in `by-type(function, values)`. A formal that takes none of the values is left to the
/// caller's scope or to its default, as in any call by name.
pub(crate) fn by_type(args: &Args) -> Eval<Value> {
    let closure = closure_actual(args)?;
    let values = args.cx.force_all(&args.list(1)?)?;
    // What functions declare only settles a doubt, so a call without one means what it always did.
    let mut matched = match_values(args, &closure, &values, has_type)?;
    if matched.is_err() {
        matched = match_values(args, &closure, &values, has_declared_type)?;
    }
    let actual = Thunk::ready(Value::Binding(matched?));
    apply(args.cx, &Function::Closure(closure), actual, args.caller)
}

/// Returns `values` under the names of the formals that take them, or else why they do not match.
fn match_values(
    args: &Args,
    closure: &Closure,
    values: &[Value],
    has_type: fn(&Cx, &Value, &Type, &Env) -> Eval<bool>,
) -> Eval<Result<Binding, Failure>> {
    let cx = args.cx;
    let caller = args.caller;
    let formals = &closure.signature.formals;

    // For each value, this has the formal that has taken it.
    let mut takers: Vec<Option<Name>> = vec![None; values.len()];
    for (index, name) in formals.iter().enumerate() {
        // This formal's type may use those before it, which have a value or come from the scope.
        let earlier_names = Arc::new(formals[..index].iter().cloned().collect());
        let from_scope = caller.env.whole_scope().only(earlier_names);
        let earlier = taken_values(&takers, values).over(from_scope);
        let Some(wanted) = formal_type(cx, closure, index, &earlier, caller)? else {
            continue;
        };
        for (position, value) in values.iter().enumerate() {
            if !has_type(cx, value, &wanted, &caller.env)? {
                continue;
            }
            if let Some(other) = &takers[position] {
                return Ok(Err(errors::two_formals(position, other, name)));
            }
            if takers.contains(&Some(name.clone())) {
                return Ok(Err(errors::two_values(name)));
            }
            takers[position] = Some(name.clone());
        }
    }
    if let Some(position) = takers.iter().position(Option::is_none) {
        return Ok(Err(errors::no_formal(
            position,
            &values[position].describe(),
        )));
    }
    Ok(Ok(taken_values(&takers, values)))
}

/// The `values` that have been taken, each under the name of its formal.
fn taken_values(takers: &[Option<Name>], values: &[Value]) -> Binding {
    let pairs = takers.iter().zip(values);
    Binding::record(
        pairs.filter_map(|(name, value)| Some((name.clone()?, Thunk::ready(value.clone())))),
    )
}

/// The declared type of the formal `index` of `closure`, given the `earlier` formals' values.
pub(super) fn formal_type(
    cx: &Cx,
    closure: &Closure,
    index: usize,
    earlier: &Binding,
    caller: &Caller,
) -> Eval<Option<Type>> {
    let code = closure.code.force(cx)?;
    let name = &closure.signature.formals[index];
    match &code.lambda.body.kind {
        ExprKind::Wrapper(Wrapper::Guard { .. }) => {
            let types = guarded_type(cx, &closure.kept)?.formal_types(cx)?;
            Ok(Some(match types.get(cx, name, earlier, &caller.env)? {
                // The values come from a client, so they must be sealed already.
                Type::Sealing(opaque, _) => Type::Abstract(opaque),
                other => other,
            }))
        }
        ExprKind::Wrapper(Wrapper::Curried { .. }) => {
            let kept = |name: &str| select(cx, &closure.kept, &name.into());
            let Value::Function(Function::Closure(inner)) = kept(FUNCTION)? else {
                return Ok(None);
            };
            let inner_formals = &inner.signature.formals;
            let index = inner_formals.iter().position(|formal| formal == name);
            let earlier = kept(GIVEN)?.to_binding("curry")?.over(earlier.clone());
            formal_type(cx, &inner, index.unwrap_or_default(), &earlier, caller)
        }
        _ => {
            let annotations = code.lambda.annotations.as_ref();
            let Some(written) = annotations.and_then(|all| all.formals[index].wanted.as_ref())
            else {
                return Ok(None);
            };
            let statics = earlier.clone().over(closure.kept.clone());
            let env = Env::of_call(code.model.clone(), statics, caller);
            Type::of(cx, &eval(cx, written, &env)?).map(Some)
        }
    }
}

/// The failures of `by-type`. The checker reports the same ones, where it can foresee them.
pub(crate) mod errors {
    use crate::diagnostics::failure::Failure;
    use crate::values::Name;

    /// The value at `position` has the types of two formals.
    pub(crate) fn two_formals(position: usize, first: &Name, second: &Name) -> Failure {
        ambiguous(&format!(
            "value {position} would do for both `{first}` and `{second}`"
        ))
    }

    /// Two values have the type of `formal`.
    pub(crate) fn two_values(formal: &Name) -> Failure {
        ambiguous(&format!("more than one value would do for `{formal}`"))
    }

    /// The value at `position`, which has this `description`, has the type of no formal.
    pub(crate) fn no_formal(position: usize, description: &str) -> Failure {
        Failure::new(format!(
            "by-type finds no formal for value {position}, which is {description}"
        ))
    }

    fn ambiguous(reason: &str) -> Failure {
        Failure::new(format!("by-type is ambiguous: {reason}"))
            .hint("give one of them by name, with curry")
    }
}
