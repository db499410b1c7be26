//! Whether a value has a type, and which type it has.

use super::interface::Declared;
use super::{Interface, Type, sealed, unseal};
use crate::builtins::equal;
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::eval::env::Env;
use crate::syntax::ast::Form;
use crate::values::{Binding, Function, List, Name, Thunk, Value};

const MAX_DEPTH_COMPARED: usize = 8;

impl Interface {
    /// A declared name that `binding` does not have.
    pub(super) fn lacking(&self, cx: &Cx, binding: &Binding) -> Eval<Option<Name>> {
        for name in self.0.names(cx)?.iter() {
            if binding.get(cx, name)?.is_none() {
                return Ok(Some(name.clone()));
            }
        }
        Ok(None)
    }
}

/// The types that `wanted` allows, other than unions, of which the outermost part of `value` is.
fn candidates(cx: &Cx, value: &Value, wanted: &Type, is_outward: bool) -> Eval<Vec<Type>> {
    let length = || value.to_list(cx, "").ok().map(|list| list.len());
    let inner =
        |part: &Thunk| cx.deeper(|| candidates(cx, value, &Type::force(cx, part)?, is_outward));
    let fits = match (wanted, value) {
        (Type::Union(parts), _) => {
            return Ok(parts.iter().map(inner).collect::<Eval<Vec<_>>>()?.concat());
        }
        (Type::Simple(Form::Any) | Type::Inferred(_), _)
        | (Type::Simple(Form::Bool), Value::Bool(_))
        | (Type::Simple(Form::Int), Value::Int(_))
        | (Type::Simple(Form::Text), Value::Text(_))
        | (Type::Simple(Form::Type), Value::Type(..))
        | (Type::List(_), Value::List(_))
        | (Type::Proc(_), Value::Function(Function::Native(_))) => true,
        (Type::List(_), Value::Binding(binding)) => binding.is_empty(cx)?,
        (Type::Tuple(parts), Value::List(_)) => length() == Some(parts.len()),
        (Type::Tuple(parts), Value::Binding(binding)) => {
            parts.is_empty() && binding.is_empty(cx)?
        }
        (Type::Interface(interface), _) => value.as_binding().map_or(Ok(false), |binding| {
            Eval::Ok(interface.lacking(cx, &binding)?.is_none())
        })?,
        (Type::Proc(parts), Value::Function(Function::Closure(closure))) => {
            closure.signature.formals.len() >= super::wrappers::formals_of(cx, parts)?.len()
        }
        (Type::Sealing(_, _, hidden), _) if is_outward => !inner(hidden)?.is_empty(),
        (Type::Abstract(name, stamp) | Type::Sealing(name, stamp, _), _) => {
            unseal(cx, name, stamp, value)?.is_some()
        }
        (Type::Bridged(wanted), Value::Opaque(kind, _)) => {
            (&kind.bridge, &kind.name) == (&wanted.bridge, &wanted.name)
        }
        _ => false,
    };
    Ok(Vec::from_iter(fits.then(|| wanted.clone())))
}

/// The type to check `value` against. It looks inside the value only if a union leaves a choice.
pub(super) fn choose(
    cx: &Cx,
    value: &Value,
    wanted: &Type,
    is_outward: bool,
    env: &Env,
) -> Eval<Option<Type>> {
    let mut found = candidates(cx, value, wanted, is_outward)?;
    if found.len() > 1 {
        // A tag settles most choices without evaluating the rest.
        let verdicts = found
            .iter()
            .map(|candidate| has_its_constants(cx, value, candidate, env))
            .collect::<Eval<Vec<_>>>()?;
        let tagged = Vec::from_iter(
            found
                .iter()
                .zip(verdicts)
                .filter(|(_, fits)| *fits)
                .map(|(candidate, _)| candidate.clone()),
        );
        found = if tagged.is_empty() { found } else { tagged };
    }
    let last = found.pop();
    for candidate in found {
        if holds_throughout(cx, value, &candidate, is_outward, env)? {
            return Ok(Some(candidate));
        }
    }
    Ok(last)
}

/// It evaluates as much of `value` as the answer takes. A function has any `PROC` type that it has enough formals for.
pub(crate) fn has_type(cx: &Cx, value: &Value, wanted: &Type, env: &Env) -> Eval<bool> {
    match wanted {
        Type::Inferred(inferred) => has_type(cx, value, &Type::force(cx, inferred)?, env),
        _ => is_of(cx, value, wanted, true, env),
    }
}

fn is_of(cx: &Cx, value: &Value, wanted: &Type, is_outward: bool, env: &Env) -> Eval<bool> {
    let chosen = choose(cx, value, wanted, is_outward, env)?;
    chosen.map_or(Ok(false), |chosen| {
        cx.deeper(|| holds_throughout(cx, value, &chosen, is_outward, env))
    })
}

fn holds_throughout(
    cx: &Cx,
    value: &Value,
    wanted: &Type,
    is_outward: bool,
    env: &Env,
) -> Eval<bool> {
    let part_is = |part: &Thunk, wanted: &Type| match wanted {
        Type::Simple(Form::Any) => Ok(true),
        _ => is_of(cx, &part.force(cx)?, wanted, is_outward, env),
    };
    let all_are = |types: &mut dyn Iterator<Item = &Thunk>| {
        let items = value.to_list(cx, "a list")?;
        items
            .iter()
            .zip(types)
            .try_fold(true, |so_far, (item, wanted)| {
                Ok(so_far && part_is(item, &Type::force(cx, wanted)?)?)
            })
    };
    match wanted {
        Type::List(element) => all_are(&mut std::iter::repeat(element)),
        Type::Tuple(parts) => all_are(&mut parts.iter()),
        Type::Interface(_) if !has_its_constants(cx, value, wanted, env)? => Ok(false),
        Type::Interface(interface) => {
            members(cx, value, interface, env)?
                .iter()
                .try_fold(true, |so_far, member| match member {
                    (member, Declared::Of(wanted)) => Ok(so_far && part_is(member, wanted)?),
                    (_, Declared::Constant(_)) => Ok(so_far),
                })
        }
        _ => Ok(true),
    }
}

fn members(
    cx: &Cx,
    value: &Value,
    interface: &Interface,
    env: &Env,
) -> Eval<Vec<(Thunk, Declared)>> {
    let binding = value.to_binding("an interface")?;
    let declared = binding
        .clone()
        .only(std::sync::Arc::new(
            interface.0.names(cx)?.iter().cloned().collect(),
        ))
        .entries(cx)?;
    declared
        .into_iter()
        .map(|(name, member)| Ok((member, interface.declared(cx, &name, &binding, env)?)))
        .collect()
}

fn has_its_constants(cx: &Cx, value: &Value, wanted: &Type, env: &Env) -> Eval<bool> {
    let Type::Interface(interface) = wanted else {
        return Ok(true);
    };
    members(cx, value, interface, env)?
        .iter()
        .try_fold(true, |so_far, member| match member {
            (member, Declared::Constant(constant)) => {
                Ok(so_far && agrees(cx, &member.force(cx)?, constant)?)
            }
            (_, Declared::Of(_)) => Ok(so_far),
        })
}

/// Whether `value` is the `constant` that an interface declares.
pub(super) fn agrees(cx: &Cx, value: &Value, constant: &Value) -> Eval<bool> {
    match (value, constant) {
        (Value::Type(..), Value::Type(..)) => {
            are_alike(cx, &Type::of(cx, value)?, &Type::of(cx, constant)?, 0)
        }
        _ => equal(
            cx,
            &Thunk::ready(value.clone()),
            &Thunk::ready(constant.clone()),
        ),
    }
}

/// Unions, interfaces and `PROC`s can be written in many ways, so only the checker tells those apart.
fn are_alike(cx: &Cx, a: &Type, b: &Type, depth: usize) -> Eval<bool> {
    let inner =
        |a: &Thunk, b: &Thunk| are_alike(cx, &Type::force(cx, a)?, &Type::force(cx, b)?, depth + 1);
    Ok(match (a, b) {
        _ if depth > MAX_DEPTH_COMPARED => true,
        (Type::Abstract(a, stamp), Type::Abstract(b, other) | Type::Sealing(b, other, _))
            if a == b =>
        {
            equal(cx, stamp, other)?
        }
        (_, Type::Sealing(_, _, hidden)) => are_alike(cx, a, &Type::force(cx, hidden)?, depth + 1)?,
        (Type::Inferred(_) | Type::Union(_), _)
        | (_, Type::Inferred(_) | Type::Union(_))
        | (Type::Proc(_), Type::Proc(_)) => true,
        (Type::Simple(a), Type::Simple(b)) => a == b,
        (Type::List(a), Type::List(b)) => inner(a, b)?,
        (Type::Tuple(a), Type::Tuple(b)) => a
            .iter()
            .zip(b.iter())
            .try_fold(a.len() == b.len(), |so_far, (a, b)| {
                Eval::Ok(so_far && inner(a, b)?)
            })?,
        (Type::Interface(a), Type::Interface(b)) => a.0.names(cx)? == b.0.names(cx)?,
        (Type::Bridged(a), Type::Bridged(b)) => a == b,
        _ => false,
    })
}

/// The type of what lies `depth` lists deep in `actual`.
pub(crate) fn infer(actual: Option<Thunk>, depth: usize) -> Value {
    let inferred = Thunk::new(move |cx| {
        let mut value = actual.as_ref().map(|actual| actual.force(cx)).transpose()?;
        for _ in 0..depth {
            let items = value.map_or(Ok(List::default()), |list| {
                list.to_list(cx, "inferring a type")
            })?;
            value = items.first().map(|first| first.force(cx)).transpose()?;
        }
        Ok(value
            .map_or(Ok(Type::Simple(Form::Any)), |value| type_of(cx, &value))?
            .into_value())
    });
    Type::Inferred(inferred).into_value()
}

fn type_of(cx: &Cx, value: &Value) -> Eval<Type> {
    Ok(match value {
        Value::Bool(_) => Type::Simple(Form::Bool),
        Value::Int(_) => Type::Simple(Form::Int),
        Value::Text(_) => Type::Simple(Form::Text),
        Value::Type(..) => Type::Simple(Form::Type),
        Value::List(_) => Type::List(Thunk::ready(infer(Some(Thunk::ready(value.clone())), 1))),
        Value::Opaque(kind, _) => sealed(cx, value)?
            .map_or(Type::Bridged(kind.clone()), |(name, stamp, _)| {
                Type::Abstract(name, stamp)
            }),
        _ => Type::Simple(Form::Any),
    })
}
