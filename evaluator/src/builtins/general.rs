//! The built-ins that belong to no one type of data: comparing, failing, logic and the scope.

use vesta_store::text::show_lines;

use super::{Args, Builtin, bridges, equality, json};
use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::types;
use crate::values::Value;

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin::new("eq", 2, equality::eq),
    Builtin::new("ne", 2, equality::ne),
    Builtin::new("fingerprint", 1, equality::fingerprint),
    Builtin::new("type-of", 1, type_of),
    Builtin::new("error", 1, error),
    Builtin::new("assert", 3, assert),
    Builtin::new("to-json", 1, json::to_json),
    Builtin::new("from-json", 1, json::from_json),
    Builtin::new("not", 1, not),
    Builtin::new("and", 2, and),
    Builtin::new("or", 2, or),
    Builtin::new("caller-scope", 0, caller_scope),
    Builtin::new("bridge", 1, bridges::bridge),
    Builtin::new("curry", 2, types::curry),
    Builtin::new("by-type", 2, types::by_type),
];

fn type_of(args: &Args) -> Eval<Value> {
    let name = args.value(0)?.type_name(args.cx)?;
    Ok(Value::text(name))
}

/// `error(message)` raises the only failure that `BUT` can catch.
fn error(args: &Args) -> Eval<Value> {
    let message = args.bytes(0)?;
    let failure = Failure::new(show_lines(&message));
    let catchable = failure.with(|details| details.raised = Some(message));
    Err(catchable.into())
}

/// `assert(condition, message, value)` evaluates either the value or the message, never both.
fn assert(args: &Args) -> Eval<Value> {
    if args.bool(0)? {
        args.value(2)
    } else {
        fail(show_lines(&args.bytes(1)?))
    }
}

fn not(args: &Args) -> Eval<Value> {
    Ok(Value::Bool(!args.bool(0)?))
}

/// `and(a, b)` evaluates `b` only if `a` is true.
fn and(args: &Args) -> Eval<Value> {
    Ok(Value::Bool(args.bool(0)? && args.bool(1)?))
}

/// `or(a, b)` evaluates `b` only if `a` is false.
fn or(args: &Args) -> Eval<Value> {
    Ok(Value::Bool(args.bool(0)? || args.bool(1)?))
}

/// `caller-scope()` is the dynamic scope of the function that asks, as a binding.
fn caller_scope(args: &Args) -> Eval<Value> {
    Ok(Value::Binding(args.caller.env.dynamic.clone()))
}
