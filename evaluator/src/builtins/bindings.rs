//! Built-ins for bindings.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{Args, Builtin};
use crate::diagnostics::failure::{Eval, Failure};
use crate::eval::apply::call;
use crate::eval::context::Cx;
use crate::eval::expressions::select;
use crate::types::{Interface, Type};
use crate::values::{Binding, Name, Thunk, Value};

pub(super) const ALL: &[Builtin] = &[
    ("names", Some(1), |args| {
        Ok(Value::list(
            args.binding(0)?.names(args.cx)?.iter().map(Value::text),
        ))
    }),
    ("values", Some(1), |args| {
        Ok(Value::List(
            args.binding(0)?
                .entries(args.cx)?
                .into_iter()
                .map(|e| e.1)
                .collect(),
        ))
    }),
    ("defined", Some(2), defined),
    ("get", Some(2), |args| {
        select(args.cx, &args.binding(0)?, &args.name(1)?)
    }),
    ("bind", Some(2), |args| {
        Ok(Value::Binding(Binding::record([(
            args.name(0)?,
            args.actuals[1].clone(),
        )])))
    }),
    ("map-binding", Some(2), map_binding),
    ("glob", Some(2), glob),
    ("union", None, |args| {
        algebra(args, args.all()?, |operands| union(args, operands))
    }),
    ("override", None, |args| {
        algebra(args, args.all()?, |operands| {
            Ok(Binding::overriding(operands))
        })
    }),
    ("merge", None, |args| {
        Ok(Value::Binding(Binding::merging(bindings(
            args,
            &args.all()?,
        )?)))
    }),
    ("only", Some(2), |args| {
        algebra(args, vec![args.value(0)?], |one| {
            Ok(one[0].clone().only(name_set(args)?))
        })
    }),
    ("without", Some(2), |args| {
        algebra(args, vec![args.value(0)?], |one| {
            Ok(one[0].clone().without(name_set(args)?))
        })
    }),
];

fn defined(args: &Args) -> Eval<Value> {
    let value = args.binding(0)?.value(args.cx, &args.name(1)?)?;
    Ok(Value::Bool(!matches!(value, None | Some(Value::Err))))
}

fn map_binding(args: &Args) -> Eval<Value> {
    let function = args.callee(0)?;
    let mapped = args
        .binding(1)?
        .entries(args.cx)?
        .into_iter()
        .map(|(name, value)| {
            let (function, caller) = (function.clone(), args.caller.clone());
            let actuals = [Thunk::ready(Value::text(&name)), value];
            (
                name,
                Thunk::new(move |cx| call(cx, &function, actuals.clone(), &caller)),
            )
        });
    Ok(Value::Binding(Binding::record(mapped)))
}

fn bindings(args: &Args, operands: &[Value]) -> Eval<Vec<Binding>> {
    operands
        .iter()
        .map(|operand| operand.to_binding(args.function))
        .collect()
}

/// It works on bindings, and on the declarations of interfaces.
fn algebra(
    args: &Args,
    operands: Vec<Value>,
    operation: impl FnOnce(Vec<Binding>) -> Eval<Binding>,
) -> Eval<Value> {
    if !matches!(operands.first(), Some(Value::Type(..))) {
        return operation(bindings(args, &operands)?).map(Value::Binding);
    }
    let declarations = operands
        .iter()
        .map(|operand| Ok(Interface::of(args.cx, operand)?.0))
        .collect::<Eval<_>>()?;
    Ok(Type::Interface(Interface(operation(declarations)?)).into_value())
}

fn union(args: &Args, operands: Vec<Binding>) -> Eval<Binding> {
    let mut all = BTreeMap::new();
    for operand in operands {
        for (name, value) in operand.entries(args.cx)? {
            if all.insert(name.clone(), value).is_some() {
                let failure = Failure::new(format!(
                    "there is a clash of names in a union: `{name}` is bound twice"
                ));
                return Err(failure
                    .hint("rename one, or keep the two apart in nested bindings")
                    .into());
            }
        }
    }
    Ok(Binding::record(all))
}

fn name_set(args: &Args) -> Eval<Arc<BTreeSet<Name>>> {
    let names = match args.value(1)? {
        text @ Value::Text(_) => vec![text],
        other => args.cx.force_all(&other.to_list(args.cx, args.function)?)?,
    };
    names
        .iter()
        .map(|name| name.to_bytes(args.cx, args.function).map(Name))
        .collect::<Eval<_>>()
        .map(Arc::new)
}

fn glob(args: &Args) -> Eval<Value> {
    let pattern = args.bytes(1)?;
    let segments: Vec<&[u8]> = pattern
        .split(|&b| b == b'/')
        .filter(|segment| !matches!(*segment, b"" | b"."))
        .collect();
    let matches = matching(args.cx, &args.binding(0)?, &segments, &BTreeSet::from([0]))?;
    Ok(Value::Binding(Binding::record(matches)))
}

/// The entries of `binding` that match `segments` from one of the positions `starts` on.
fn matching(
    cx: &Cx,
    binding: &Binding,
    segments: &[&[u8]],
    starts: &BTreeSet<usize>,
) -> Eval<Vec<(Name, Thunk)>> {
    let is_any_depth = |at: usize| segments.get(at) == Some(&&b"**"[..]);
    // `**` may also stand for no directory at all.
    let with_skips = |at: usize| at..=(at..).find(|&next| !is_any_depth(next)).unwrap_or(at);
    let starts: BTreeSet<_> = starts
        .iter()
        .flat_map(|&at| with_skips(at))
        .filter(|&at| at < segments.len())
        .collect();
    let mut found = Vec::new();
    for name in binding.names(cx)?.iter() {
        let matched = starts.iter().filter(|&&at| wildcard(segments[at], name));
        let next: BTreeSet<_> = matched
            .flat_map(|&at| [at + usize::from(!is_any_depth(at)), at + 1])
            .collect();
        let Some(value) = (if next.is_empty() {
            None
        } else {
            binding.get(cx, name)?
        }) else {
            continue;
        };
        if next.contains(&segments.len()) {
            found.push((name.clone(), value));
        } else if let Value::Binding(directory) = value.force(cx)? {
            let below = cx.deeper(|| matching(cx, &directory, segments, &next))?;
            if !below.is_empty() {
                found.push((
                    name.clone(),
                    Thunk::ready(Value::Binding(Binding::record(below))),
                ));
            }
        }
    }
    Ok(found)
}

/// Only `*` is special.
fn wildcard(pattern: &[u8], name: &[u8]) -> bool {
    let mut pieces = pattern.split(|&b| b == b'*');
    let Some(mut rest) = name.strip_prefix(pieces.next().unwrap_or_default()) else {
        return false;
    };
    let Some(last) = pieces.next_back() else {
        return rest.is_empty();
    };
    for piece in pieces {
        let Some(at) = memchr::memmem::find(rest, piece) else {
            return false;
        };
        rest = &rest[at + piece.len()..];
    }
    rest.ends_with(last)
}
