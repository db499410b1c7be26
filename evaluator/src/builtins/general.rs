//! Built-ins for any value, for booleans, and for the scope.

use vesta_store::Fingerprint;
use vesta_store::text::show_lines;

use super::{Args, Builtin, json};
use crate::diagnostics::failure::{Eval, Failure, fail};
use crate::eval::context::Cx;
use crate::types;
use crate::values::data::{force_deeply, settle};
use crate::values::{Thunk, Value};

pub(super) const ALL: &[Builtin] = &[
    ("eq", Some(2), |args| {
        Ok(Value::Bool(equal(
            args.cx,
            &args.actuals[0],
            &args.actuals[1],
        )?))
    }),
    ("ne", Some(2), |args| {
        Ok(Value::Bool(!equal(
            args.cx,
            &args.actuals[0],
            &args.actuals[1],
        )?))
    }),
    ("type-of", Some(1), |args| {
        Ok(Value::text(args.value(0)?.type_name(args.cx)?))
    }),
    ("error", Some(1), raise),
    ("assert", Some(3), |args| {
        if args.bool(0)? {
            args.value(2)
        } else {
            fail(show_lines(&args.bytes(1)?))
        }
    }),
    ("fingerprint", Some(1), fingerprint),
    ("to-json", Some(1), |args| {
        Ok(Value::text(
            settle(args.cx, args.value(0)?)?
                .strict_json(args.cx.store())?
                .to_string(),
        ))
    }),
    ("from-json", Some(1), |args| json::parse(&args.bytes(0)?)),
    ("not", Some(1), |args| Ok(Value::Bool(!args.bool(0)?))),
    ("and", Some(2), |args| {
        Ok(Value::Bool(args.bool(0)? && args.bool(1)?))
    }),
    ("or", Some(2), |args| {
        Ok(Value::Bool(args.bool(0)? || args.bool(1)?))
    }),
    ("caller-scope", Some(0), |args| {
        Ok(Value::Binding(args.caller.env.dynamic.clone()))
    }),
    ("bridge", Some(1), crate::builtins::bridge::bridge),
    ("curry", Some(2), types::curry),
    ("by-type", Some(2), types::by_type),
    (super::DECLARE, Some(2), |args| args.value(0)),
];

fn raise(args: &Args) -> Eval<Value> {
    let message = args.bytes(0)?;
    Err(Failure::new(show_lines(&message))
        .with(|details| details.raised = Some(message))
        .into())
}

pub(crate) fn equal(cx: &Cx, a: &Thunk, b: &Thunk) -> Eval<bool> {
    let all_equal = |pairs: &mut dyn Iterator<Item = (&Thunk, &Thunk)>| {
        for (a, b) in pairs {
            if !cx.deeper(|| equal(cx, a, b))? {
                return Ok(false);
            }
        }
        Ok(true)
    };
    match &cx.force_all(&[a.clone(), b.clone()])?[..] {
        [Value::Function(_), _] | [_, Value::Function(_)] => fail("functions cannot be compared"),
        [Value::Err, Value::Err] => Ok(true),
        [Value::Bool(a), Value::Bool(b)] => Ok(a == b),
        [Value::Int(a), Value::Int(b)] => Ok(a == b),
        [Value::Text(a), Value::Text(b)] => Ok(match (a.in_memory(), b.in_memory()) {
            (Some(a), Some(b)) => a == b,
            _ => a.blob() == b.blob(),
        }),
        [Value::List(a), Value::List(b)] => {
            Ok(a.len() == b.len() && all_equal(&mut a.iter().zip(b.iter()))?)
        }
        [Value::List(list), Value::Binding(binding)]
        | [Value::Binding(binding), Value::List(list)] => {
            Ok(list.is_empty() && binding.is_empty(cx)?)
        }
        [Value::Binding(a), Value::Binding(b)] if a.names(cx)? == b.names(cx)? => {
            let (a, b) = (a.entries(cx)?, b.entries(cx)?);
            all_equal(&mut a.iter().zip(&b).map(|((_, a), (_, b))| (a, b)))
        }
        [Value::Opaque(a_kind, a), Value::Opaque(b_kind, b)] => {
            Ok(a_kind == b_kind && all_equal(&mut [(a, b)].into_iter())?)
        }
        [a @ Value::Type(..), b @ Value::Type(..)] => {
            Ok(types::fingerprint(cx, a)? == types::fingerprint(cx, b)?)
        }
        _ => Ok(false),
    }
}

fn fingerprint(args: &Args) -> Eval<Value> {
    force_deeply(&args.actuals[0], 0).force(args.cx)?;
    let mut hash = Fingerprint::new("value");
    add(args.cx, &mut hash, &args.value(0)?)?;
    Ok(Value::text(hash.finish().to_string()))
}

/// Values are equal just when these encodings are.
fn add(cx: &Cx, hash: &mut Fingerprint, value: &Value) -> Eval<()> {
    let add_lazy =
        |hash: &mut Fingerprint, value: &Thunk| cx.deeper(|| add(cx, hash, &value.force(cx)?));
    hash.bytes(value.type_name(cx)?);
    match value {
        Value::Err => {}
        Value::Bool(bool) => _ = hash.number((*bool).into()),
        Value::Int(int) => _ = hash.number(*int as u64),
        Value::Text(text) => _ = hash.digest(text.blob().digest),
        Value::List(list) => {
            hash.number(list.len() as u64);
            list.iter().try_for_each(|item| add_lazy(hash, item))?;
        }
        Value::Binding(binding) => {
            let entries = binding.entries(cx)?;
            hash.number(entries.len() as u64);
            entries
                .iter()
                .try_for_each(|(name, value)| add_lazy(hash.bytes(name), value))?;
        }
        Value::Opaque(kind, payload) => add_lazy(
            hash.bytes(&kind.bridge)
                .number(kind.version as u64)
                .bytes(&kind.name),
            payload,
        )?,
        Value::Type(..) => _ = hash.digest(types::fingerprint(cx, value)?),
        Value::Function(_) => return fail("a function has no fingerprint"),
    }
    Ok(())
}
