//! Built-ins for lists.

use super::numbers::sort_keys;
use super::{Args, Builtin};
use crate::diagnostics::failure::{Eval, fail};
use crate::eval::apply::call;
use crate::eval::context::Cx;
use crate::values::{List, Thunk, Value};

const MAX_LIST_LENGTH: usize = 4_000_000;

pub(super) const ALL: &[Builtin] = &[
    ("cons", Some(2), |args| {
        concatenate(&[List::from_iter([args.actuals[0].clone()]), args.list(1)?])
    }),
    ("head", Some(1), |args| not_empty(args)?[0].force(args.cx)),
    ("tail", Some(1), |args| {
        Ok(Value::List(not_empty(args)?.tail()))
    }),
    ("nth", Some(2), nth),
    ("append", None, append),
    ("reverse", Some(1), |args| {
        Ok(Value::List(args.list(0)?.iter().rev().cloned().collect()))
    }),
    ("flatten", Some(1), |args| flatten(args.cx, &args.list(0)?)),
    ("sort", Some(1), sort),
    ("range", Some(2), range),
    ("map", Some(2), |args| {
        Ok(Value::List(applications(args, &args.list(1)?)?))
    }),
    ("filter", Some(2), filter),
    ("fold", Some(3), fold),
];

pub(super) fn check_length(length: usize) -> Eval<()> {
    if length > MAX_LIST_LENGTH {
        fail(format!(
            "a list may have at most {MAX_LIST_LENGTH} elements"
        ))
    } else {
        Ok(())
    }
}

fn concatenate(lists: &[List]) -> Eval<Value> {
    check_length(lists.iter().map(|list| list.len()).sum())?;
    Ok(Value::List(
        lists.iter().flat_map(|list| list.iter().cloned()).collect(),
    ))
}

fn not_empty(args: &Args) -> Eval<List> {
    let list = args.list(0)?;
    if list.is_empty() {
        fail(format!("{} is given an empty list", args.function))
    } else {
        Ok(list)
    }
}

fn nth(args: &Args) -> Eval<Value> {
    let (list, index) = (args.list(0)?, args.count(1)?);
    match list.get(index) {
        Some(item) => item.force(args.cx),
        None => fail(format!(
            "nth is asked for element {index}, counting from 0, of a list of {}",
            list.len()
        )),
    }
}

fn append(args: &Args) -> Eval<Value> {
    concatenate(
        &args
            .all()?
            .iter()
            .map(|list| list.to_list(args.cx, "append"))
            .collect::<Eval<Vec<_>>>()?,
    )
}

fn flatten(cx: &Cx, list: &List) -> Eval<Value> {
    let flattened = |item: &Thunk| {
        item.then(|cx, value| match value {
            Value::List(list) => flatten(cx, &list)?.to_list(cx, "flatten"),
            Value::Binding(binding) if binding.is_empty(cx)? => Ok(List::default()),
            other => Ok(List::from_iter([Thunk::ready(other)])),
        })
    };
    concatenate(&cx.force_all(&list.iter().map(flattened).collect::<Vec<_>>())?)
}

fn sort(args: &Args) -> Eval<Value> {
    let values = args.cx.force_all(&args.list(0)?)?;
    let mut keyed: Vec<_> = sort_keys(args, &values)?.into_iter().zip(values).collect();
    keyed.sort_by(|a, b| a.0.cmp(&b.0));
    Ok(Value::list(keyed.into_iter().map(|(_, value)| value)))
}

fn range(args: &Args) -> Eval<Value> {
    let (from, to) = (args.int(0)?, args.int(1)?);
    check_length(to.saturating_sub(from).max(0) as usize)?;
    Ok(Value::list((from..to).map(Value::Int)))
}

/// The first actual, applied lazily to each item.
fn applications(args: &Args, items: &List) -> Eval<List> {
    let function = args.callee(0)?;
    let application = |item: &Thunk| {
        let (function, item, caller) = (function.clone(), item.clone(), args.caller.clone());
        Thunk::new(move |cx| call(cx, &function, [item.clone()], &caller))
    };
    Ok(items.iter().map(application).collect())
}

fn filter(args: &Args) -> Eval<Value> {
    let items = args.list(1)?;
    let mut kept = Vec::new();
    for (item, verdict) in items
        .iter()
        .zip(args.cx.force_all(&applications(args, &items)?)?)
    {
        if verdict.to_bool("filter, from its function,")? {
            kept.push(item.clone());
        }
    }
    Ok(Value::List(kept.into_iter().collect()))
}

/// Each step is evaluated before the next, so the length of the list costs no depth.
fn fold(args: &Args) -> Eval<Value> {
    let function = args.callee(0)?;
    let step = |so_far, item: &Thunk| {
        call(args.cx, &function, [so_far, item.clone()], args.caller).map(Thunk::ready)
    };
    args.list(2)?
        .iter()
        .try_fold(args.actuals[1].clone(), step)?
        .force(args.cx)
}
