//! The built-ins for lists.
//!
//! A list knows its length, but its elements are lazy. These functions leave an element unforced
//! unless they must look at it. Where they must look at all, they force them together, so that any
//! tools behind the elements run in parallel.

use super::numbers::sort_keys;
use super::{Args, Builtin};
use crate::diagnostics::failure::{Eval, fail};
use crate::eval::apply::call;
use crate::eval::context::Cx;
use crate::values::{List, Thunk, Value};

/// The length of the longest list that a built-in makes. It is a round figure, far above the number
/// of files in any build, that turns a runaway `range` or `append` into a failure before the server
/// runs out of memory.
const MAX_LIST_LENGTH: usize = 4_000_000;

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin::new("cons", 2, cons),
    Builtin::new("head", 1, head),
    Builtin::new("tail", 1, tail),
    Builtin::new("nth", 2, nth),
    Builtin::variadic("append", append),
    Builtin::new("reverse", 1, reverse),
    Builtin::new("flatten", 1, flatten),
    Builtin::new("sort", 1, sort),
    Builtin::new("range", 2, range),
    Builtin::new("map", 2, map),
    Builtin::new("filter", 2, filter),
    Builtin::new("fold", 3, fold),
];

/// Refuses a list of `length` elements, if that is too long.
pub(super) fn check_length(length: usize) -> Eval<()> {
    if length > MAX_LIST_LENGTH {
        let message = format!("a list may have at most {MAX_LIST_LENGTH} elements");
        return fail(message);
    }
    Ok(())
}

/// `cons(first, rest)`.
fn cons(args: &Args) -> Eval<Value> {
    let first = List::from_iter([args.actuals[0].clone()]);
    let rest = args.list(1)?;
    Ok(Value::List(concatenate(&[first, rest])?))
}

fn head(args: &Args) -> Eval<Value> {
    non_empty_list(args)?[0].force(args.cx)
}

fn tail(args: &Args) -> Eval<Value> {
    Ok(Value::List(non_empty_list(args)?.tail()))
}

/// The first actual, which must be a list with at least one element.
fn non_empty_list(args: &Args) -> Eval<List> {
    let list = args.list(0)?;
    if list.is_empty() {
        return fail(format!("{} is given an empty list", args.function));
    }
    Ok(list)
}

/// `nth(list, index)` counts from 0.
fn nth(args: &Args) -> Eval<Value> {
    let list = args.list(0)?;
    let index = args.count(1)?;
    match list.get(index) {
        Some(item) => item.force(args.cx),
        None => fail(format!(
            "nth is asked for element {index}, counting from 0, of a list of {}",
            list.len()
        )),
    }
}

fn append(args: &Args) -> Eval<Value> {
    let operands = args.all()?;
    let lists: Vec<List> = operands
        .iter()
        .map(|operand| operand.to_list(args.cx, "append"))
        .collect::<Eval<_>>()?;
    Ok(Value::List(concatenate(&lists)?))
}

fn concatenate(lists: &[List]) -> Eval<List> {
    check_length(lists.iter().map(|list| list.len()).sum())?;
    Ok(lists.iter().flat_map(|list| list.iter().cloned()).collect())
}

fn reverse(args: &Args) -> Eval<Value> {
    let list = args.list(0)?;
    Ok(Value::List(list.iter().rev().cloned().collect()))
}

/// `flatten(list)` replaces each list within the list by its elements, to any depth.
fn flatten(args: &Args) -> Eval<Value> {
    let list = args.list(0)?;
    Ok(Value::List(flatten_list(args.cx, &list)?))
}

/// Each element is flattened by a lazy value of its own, so that other threads can take over whole
/// sublists.
fn flatten_list(cx: &Cx, list: &List) -> Eval<List> {
    let parts: Vec<_> = list.iter().map(|item| item.then(flatten_item)).collect();
    concatenate(&cx.force_all(&parts)?)
}

fn flatten_item(cx: &Cx, item: Value) -> Eval<List> {
    match item {
        Value::List(list) => flatten_list(cx, &list),
        // The empty binding is the same value as the empty list.
        Value::Binding(binding) if binding.is_empty(cx)? => Ok(List::default()),
        other => Ok(List::from_iter([Thunk::ready(other)])),
    }
}

/// `sort(list)` takes integers or texts. It is stable, which matters for files that have equal
/// contents and different paths.
fn sort(args: &Args) -> Eval<Value> {
    let values = args.cx.force_all(&args.list(0)?)?;
    let keys = sort_keys(args, &values)?;
    let mut keyed: Vec<_> = keys.into_iter().zip(values).collect();
    keyed.sort_by(|(a, _), (b, _)| a.cmp(b));
    Ok(Value::list(keyed.into_iter().map(|(_, value)| value)))
}

/// `range(from, to)` includes `from`, but not `to`.
fn range(args: &Args) -> Eval<Value> {
    let from = args.int(0)?;
    let to = args.int(1)?;
    let length = to.saturating_sub(from).max(0) as usize;
    check_length(length)?;
    args.cx.take_steps(length / super::ITEMS_PER_STEP)?;
    Ok(Value::list((from..to).map(Value::Int)))
}

/// `map(function, list)` makes each call only when that element of the result is needed.
fn map(args: &Args) -> Eval<Value> {
    let items = args.list(1)?;
    Ok(Value::List(lazy_calls(args, &items)?))
}

/// `filter(function, list)` makes all its calls at once, since the result's length needs them.
fn filter(args: &Args) -> Eval<Value> {
    let items = args.list(1)?;
    let calls = lazy_calls(args, &items)?;
    let answers = args.cx.force_all(&calls)?;
    let mut kept = Vec::new();
    for (item, answer) in items.iter().zip(answers) {
        if answer.to_bool("filter, from its function,")? {
            kept.push(item.clone());
        }
    }
    Ok(Value::List(kept.into_iter().collect()))
}

/// A lazy call of the first actual for each of `items`.
fn lazy_calls(args: &Args, items: &List) -> Eval<List> {
    let function = args.callee(0)?;
    let lazy_call = |item: &Thunk| {
        let function = function.clone();
        let item = item.clone();
        let caller = args.caller.clone();
        Thunk::new(move |cx| call(cx, &function, [item.clone()], &caller))
    };
    Ok(items.iter().map(lazy_call).collect())
}

/// `fold(function, start, list)` evaluates each step before the next. A chain of lazy steps would
/// nest as deeply as the list is long, and so meet the limit on depth.
fn fold(args: &Args) -> Eval<Value> {
    let function = args.callee(0)?;
    let items = args.list(2)?;
    let mut so_far = args.actuals[1].clone();
    for item in items.iter() {
        let next = call(args.cx, &function, [so_far, item.clone()], args.caller)?;
        so_far = Thunk::ready(next);
    }
    so_far.force(args.cx)
}
