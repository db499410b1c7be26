//! Says when two values are the same: directly for `eq` and `ne`, and by a hash for `fingerprint`.
//!
//! The two must agree, so that values have the same fingerprint just when they are equal. Both look
//! only at a text's bytes, and not at its path or its kind. Both refuse functions.

use vesta_store::{Blob, Fingerprint};

use super::Args;
use crate::diagnostics::failure::{Eval, fail};
use crate::eval::context::Cx;
use crate::types;
use crate::values::data::force_deeply;
use crate::values::{Binding, Name, Text, Thunk, Value};

pub(super) fn eq(args: &Args) -> Eval<Value> {
    let are_equal = equal(args.cx, &args.actuals[0], &args.actuals[1])?;
    Ok(Value::Bool(are_equal))
}

pub(super) fn ne(args: &Args) -> Eval<Value> {
    let are_equal = equal(args.cx, &args.actuals[0], &args.actuals[1])?;
    Ok(Value::Bool(!are_equal))
}

/// Whether `a` and `b` are equal. It stops at the first difference, and forces nothing beyond that.
pub(crate) fn equal(cx: &Cx, a: &Thunk, b: &Thunk) -> Eval<bool> {
    match &cx.force_all(&[a.clone(), b.clone()])?[..] {
        [Value::Function(_), _] | [_, Value::Function(_)] => fail("functions cannot be compared"),
        [Value::Err, Value::Err] => Ok(true),
        [Value::Bool(a), Value::Bool(b)] => Ok(a == b),
        [Value::Int(a), Value::Int(b)] => Ok(a == b),
        [Value::Text(a), Value::Text(b)] => Ok(texts_equal(cx, a, b)),
        [Value::List(a), Value::List(b)] => {
            Ok(a.len() == b.len() && all_equal(cx, a.iter().zip(b.iter()))?)
        }
        // The empty list and the empty binding are one value.
        [Value::List(list), Value::Binding(binding)]
        | [Value::Binding(binding), Value::List(list)] => {
            Ok(list.is_empty() && binding.is_empty(cx)?)
        }
        [Value::Binding(a), Value::Binding(b)] => bindings_equal(cx, a, b),
        [Value::Opaque(a_kind, a), Value::Opaque(b_kind, b)] => {
            Ok(a_kind == b_kind && all_equal(cx, [(a, b)])?)
        }
        [a @ Value::Type(..), b @ Value::Type(..)] => {
            Ok(types::fingerprint(cx, a)? == types::fingerprint(cx, b)?)
        }
        _ => Ok(false),
    }
}

/// A stored text is compared by its digest, so that no file has to be read.
fn texts_equal(cx: &Cx, a: &Text, b: &Text) -> bool {
    match (a.in_memory(), b.in_memory()) {
        (Some(a), Some(b)) => a == b,
        _ => a.compared_blob(cx) == b.compared_blob(cx),
    }
}

fn bindings_equal(cx: &Cx, a: &Binding, b: &Binding) -> Eval<bool> {
    if a.names(cx)? != b.names(cx)? {
        return Ok(false);
    }
    let a_entries = a.entries(cx)?;
    let b_entries = b.entries(cx)?;
    let a_values = a_entries.iter().map(|(_, value)| value);
    let b_values = b_entries.iter().map(|(_, value)| value);
    all_equal(cx, a_values.zip(b_values))
}

/// Compares the parts of two values, pair by pair. Each level counts against the limit on depth,
/// since a lazy value can nest without end.
fn all_equal<'a>(cx: &Cx, pairs: impl IntoIterator<Item = (&'a Thunk, &'a Thunk)>) -> Eval<bool> {
    for (a, b) in pairs {
        if !cx.deeper(|| equal(cx, a, b))? {
            return Ok(false);
        }
    }
    Ok(true)
}

/// `fingerprint(value)` is a hash of the whole value, as a text.
pub(super) fn fingerprint(args: &Args) -> Eval<Value> {
    let hash = hash_whole(args.cx, &args.actuals[0], Text::pinned_blob)?;
    Ok(Value::text(hash))
}

/// Returns what `fingerprint` would. It must only be compared, and never shown to the model.
pub(super) fn hidden_fingerprint(cx: &Cx, value: &Thunk) -> Eval<Name> {
    hash_whole(cx, value, Text::compared_blob)
}

/// Takes a text's blob, and tells the build graph what is going to depend on it.
type TakeBlob = fn(&Text, &Cx) -> Blob;

fn hash_whole(cx: &Cx, value: &Thunk, take_blob: TakeBlob) -> Eval<Name> {
    // Hashing goes through the parts in order. Forcing them first lets their tools run in parallel.
    force_deeply(value, 0).force(cx)?;
    let mut hash = Fingerprint::new("value");
    hash_value(cx, &mut hash, &value.force(cx)?, take_blob)?;
    Ok(hash.finish().to_string().as_str().into())
}

/// Adds `value` to `hash`. The name of its type comes first, and the length of a list or a binding
/// before its parts, so that no two values give the same bytes.
///
/// Models can see the result and build it into their outputs, so this encoding must never change.
fn hash_value(cx: &Cx, hash: &mut Fingerprint, value: &Value, take_blob: TakeBlob) -> Eval<()> {
    hash.bytes(value.type_name(cx)?);
    match value {
        Value::Err => {}
        Value::Bool(bool) => {
            hash.number((*bool).into());
        }
        Value::Int(int) => {
            hash.number(*int as u64);
        }
        Value::Text(text) => {
            hash.digest(take_blob(text, cx).digest);
        }
        Value::List(list) => {
            hash.number(list.len() as u64);
            for item in list.iter() {
                hash_part(cx, hash, item, take_blob)?;
            }
        }
        Value::Binding(binding) => {
            let entries = binding.entries(cx)?;
            hash.number(entries.len() as u64);
            for (name, value) in &entries {
                hash.bytes(name);
                hash_part(cx, hash, value, take_blob)?;
            }
        }
        Value::Opaque(kind, payload) => {
            // The evaluator's own opaque values hold a type's identity, or hidden fingerprints.
            if kind.bridge.is_empty() {
                cx.pin_everything()?;
            }
            hash.bytes(&kind.bridge);
            hash.number(kind.version as u64);
            hash.bytes(&kind.name);
            hash_part(cx, hash, payload, take_blob)?;
        }
        Value::Type(..) => {
            cx.pin_everything()?;
            hash.digest(types::fingerprint(cx, value)?);
        }
        Value::Function(_) => return fail("a function has no fingerprint"),
    }
    Ok(())
}

fn hash_part(cx: &Cx, hash: &mut Fingerprint, part: &Thunk, take_blob: TakeBlob) -> Eval<()> {
    cx.deeper(|| hash_value(cx, hash, &part.force(cx)?, take_blob))
}
