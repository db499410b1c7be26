//! The built-ins that look into bindings, and those that make new bindings from old ones.
//!
//! `union`, `override`, `only` and `without` also work on interfaces, whose declarations are kept
//! as a binding.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::{Args, Builtin, glob};
use crate::diagnostics::failure::{Eval, Failure};
use crate::eval::apply::call;
use crate::eval::context::Cx;
use crate::eval::expressions::select;
use crate::types::{Interface, Type};
use crate::values::{Binding, Name, Thunk, Value};

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin::new("names", 1, names),
    Builtin::new("values", 1, values),
    Builtin::new("defined", 2, defined),
    Builtin::new("get", 2, get),
    Builtin::new("bind", 2, bind),
    Builtin::new("map-binding", 2, map_binding),
    Builtin::new("glob", 2, glob::glob),
    Builtin::variadic("union", union),
    Builtin::variadic("override", override_all),
    Builtin::variadic("merge", merge),
    Builtin::new("only", 2, only),
    Builtin::new("without", 2, without),
];

/// `names(binding)` lists the names in byte order. Of an interface, it lists those that it
/// declares.
fn names(args: &Args) -> Eval<Value> {
    let binding = match args.value(0)? {
        interface @ Value::Type(..) => Interface::of(args.cx, &interface)?.0,
        other => other.to_binding(args.function)?,
    };
    let names = binding.names(args.cx)?;
    Ok(Value::list(names.iter().map(Value::text)))
}

/// `values(binding)` lists the values in the order of their names, without forcing them.
fn values(args: &Args) -> Eval<Value> {
    let entries = args.binding(0)?.entries(args.cx)?;
    let values = entries.into_iter().map(|(_, value)| value);
    Ok(Value::List(values.collect()))
}

/// `defined(binding, name)` forces the value, since one that is `ERR` does not count.
fn defined(args: &Args) -> Eval<Value> {
    let binding = args.binding(0)?;
    let value = binding.value(args.cx, &args.name(1)?)?;
    Ok(Value::Bool(!matches!(value, None | Some(Value::Err))))
}

/// `get(binding, name)` is `binding$name` for a name that is computed.
fn get(args: &Args) -> Eval<Value> {
    let binding = args.binding(0)?;
    let name = args.name(1)?;
    select(args.cx, &binding, &name)
}

/// `bind(name, value)` is `{ name = value }` for a name that is computed.
fn bind(args: &Args) -> Eval<Value> {
    let name = args.name(0)?;
    let value = args.actuals[1].clone();
    Ok(Value::Binding(Binding::record([(name, value)])))
}

/// `map-binding(function, binding)` binds each name to a lazy call of `function(name, value)`.
fn map_binding(args: &Args) -> Eval<Value> {
    let function = args.callee(0)?;
    let entries = args.binding(1)?.entries(args.cx)?;
    let mapped = entries.into_iter().map(|(name, value)| {
        let function = function.clone();
        let caller = args.caller.clone();
        let actuals = [Thunk::ready(Value::text(&name)), value];
        let result = Thunk::new(move |cx| call(cx, &function, actuals.clone(), &caller));
        (name, result)
    });
    Ok(Value::Binding(Binding::record(mapped)))
}

/// `union(binding…)` fails if two operands have the same name, whatever its values are.
fn union(args: &Args) -> Eval<Value> {
    on_bindings_or_interfaces(args, args.all()?, |operands| {
        disjoint_union(args.cx, operands)
    })
}

fn disjoint_union(cx: &Cx, operands: Vec<Binding>) -> Eval<Binding> {
    let mut all = BTreeMap::new();
    for operand in &operands {
        for (name, value) in operand.entries(cx)? {
            if all.insert(name.clone(), value).is_some() {
                let message =
                    format!("there is a clash of names in a union: `{name}` is bound twice");
                let hint = "rename one, or keep the two apart in nested bindings";
                return Err(Failure::new(message).hint(hint).into());
            }
        }
    }
    Ok(Binding::record(all).copied_from(cx, || Binding::overriding(operands)))
}

/// `override(binding…)` puts each operand over those before it.
fn override_all(args: &Args) -> Eval<Value> {
    on_bindings_or_interfaces(args, args.all()?, |operands| {
        Ok(Binding::overriding(operands))
    })
}

/// `merge(binding…)` is like `override`, but also merges nested bindings that have the same name.
fn merge(args: &Args) -> Eval<Value> {
    let operands = to_bindings(args, &args.all()?)?;
    Ok(Value::Binding(Binding::merging(operands)))
}

/// `only(binding, names)`.
fn only(args: &Args) -> Eval<Value> {
    on_bindings_or_interfaces(args, vec![args.value(0)?], |operands| {
        Ok(operands[0].clone().only(name_set(args)?))
    })
}

/// `without(binding, names)`.
fn without(args: &Args) -> Eval<Value> {
    on_bindings_or_interfaces(args, vec![args.value(0)?], |operands| {
        Ok(operands[0].clone().without(name_set(args)?))
    })
}

/// The names in the second actual, which is one text or a list of texts.
fn name_set(args: &Args) -> Eval<Arc<BTreeSet<Name>>> {
    let texts = match args.value(1)? {
        text @ Value::Text(_) => vec![text],
        other => args.cx.force_all(&other.to_list(args.cx, args.function)?)?,
    };
    let names = texts
        .iter()
        .map(|text| text.to_bytes(args.cx, args.function).map(Name))
        .collect::<Eval<_>>()?;
    Ok(Arc::new(names))
}

/// Applies `operation` to `operands` as bindings. If the first is a type, they must all be
/// interfaces instead: the operation then gets their declarations, and the result is an interface.
fn on_bindings_or_interfaces(
    args: &Args,
    operands: Vec<Value>,
    operation: impl FnOnce(Vec<Binding>) -> Eval<Binding>,
) -> Eval<Value> {
    if !matches!(operands.first(), Some(Value::Type(..))) {
        let bindings = to_bindings(args, &operands)?;
        return Ok(Value::Binding(operation(bindings)?));
    }
    let mut declarations = Vec::new();
    for operand in &operands {
        let Interface(declared) = Interface::of(args.cx, operand)?;
        declarations.push(declared);
    }
    let interface = Interface(operation(declarations)?);
    Ok(Type::Interface(interface).into_value())
}

fn to_bindings(args: &Args, operands: &[Value]) -> Eval<Vec<Binding>> {
    operands
        .iter()
        .map(|operand| operand.to_binding(args.function))
        .collect()
}
