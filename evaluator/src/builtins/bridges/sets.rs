//! `bridge("sets")`, for lists in which each item counts once.
//!
//! An *ordered set* is a binding from each item's key to `{ position, item }`. Libraries that name
//! one another have most of their members in common. Joining their sets looks only at the keys, and
//! at the items that are new, where joining lists would go through every item of each.
//!
//! A key that is the `fingerprint` of a file lets the model see that file's digest, so the build
//! graph cannot follow a change to it. `Of` makes such a key itself, and wraps the set in an opaque
//! value. The model then learns only which items are equal.

use std::collections::HashSet;
use std::sync::Arc;

use super::{NativeBridge, binding_of_builtins};
use crate::builtins::equality::hidden_fingerprint;
use crate::builtins::{Args, Builtin};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::eval::expressions::select;
use crate::values::{Binding, Name, OpaqueKind, Thunk, Value};

const FUNCTIONS: &[Builtin] = &[
    Builtin::new("`Single", 2, single),
    Builtin::new("`Of", 2, of),
    Builtin::new("`Join", 1, join),
    Builtin::new("`Items", 1, items),
];

pub(super) const BRIDGE: NativeBridge = NativeBridge {
    name: "sets",
    value: || binding_of_builtins(FUNCTIONS),
    builtins: FUNCTIONS,
};

/// `Single(key, item)` is the set of one item.
fn single(args: &Args) -> Eval<Value> {
    Ok(set_of(vec![(args.name(0)?, args.actuals[1].clone())]))
}

/// `Of(identity, item)` is the set of one item, which counts as any other with an equal `identity`.
fn of(args: &Args) -> Eval<Value> {
    let key = hidden_fingerprint(args.cx, &args.actuals[0])?;
    Ok(hide(set_of(vec![(key, args.actuals[1].clone())])))
}

/// `Join(sets)` has the items of a list of sets in their order, each where its key first comes.
fn join(args: &Args) -> Eval<Value> {
    let cx = args.cx;
    let sets = cx.force_all(&args.list(0)?)?;
    let mut seen = HashSet::new();
    let mut all = Vec::new();
    for set in &sets {
        let set = entries_of(args, set)?;
        let keys = set.names(cx)?;
        let new_keys = keys.iter().filter(|key| seen.insert((*key).clone()));
        all.extend(in_order(cx, &set, new_keys)?);
    }
    if sets.iter().any(|set| matches!(set, Value::Opaque(..))) {
        return Ok(hide(set_of(all)));
    }
    Ok(set_of(all))
}

/// `Items(set)` lists the items in their order.
fn items(args: &Args) -> Eval<Value> {
    let set = entries_of(args, &args.value(0)?)?;
    let entries = in_order(args.cx, &set, set.names(args.cx)?.iter())?;
    Ok(Value::List(
        entries.into_iter().map(|(_, item)| item).collect(),
    ))
}

/// No model's bridge can have an empty name, and no form of type has this number.
fn hidden_kind() -> OpaqueKind {
    OpaqueKind {
        bridge: "".into(),
        version: -1,
        name: "set".into(),
    }
}

fn hide(set: Value) -> Value {
    Value::Opaque(Arc::new(hidden_kind()), Thunk::ready(set))
}

/// Returns the binding that `set` is, or hides.
fn entries_of(args: &Args, set: &Value) -> Eval<Binding> {
    match set {
        Value::Opaque(kind, hidden) if **kind == hidden_kind() => {
            hidden.force(args.cx)?.to_binding(args.function)
        }
        plain => plain.to_binding(args.function),
    }
}

fn in_order<'a>(
    cx: &Cx,
    set: &Binding,
    keys: impl Iterator<Item = &'a Name>,
) -> Eval<Vec<(Name, Thunk)>> {
    const USER: &str = "an ordered set";
    let mut entries = Vec::new();
    for key in keys {
        let entry = select(cx, set, key)?.to_binding(USER)?;
        let position = select(cx, &entry, &"position".into())?.to_int(USER)?;
        let item = Thunk::new(move |cx| select(cx, &entry, &"item".into()));
        entries.push((position, key.clone(), item));
    }
    entries.sort_by_key(|(position, ..)| *position);
    Ok(entries
        .into_iter()
        .map(|(_, key, item)| (key, item))
        .collect())
}

fn set_of(items: Vec<(Name, Thunk)>) -> Value {
    let entries = items.into_iter().zip(0..).map(|((key, item), position)| {
        let parts = [
            ("position".into(), Thunk::ready(Value::Int(position))),
            ("item".into(), item),
        ];
        (key, Thunk::ready(Value::Binding(Binding::record(parts))))
    });
    Value::Binding(Binding::record(entries))
}
