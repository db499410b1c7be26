//! Decides when two opaque types are the same: if one `AS` made them, from equal inputs.
//!
//! A counter would not do for this. A sealed value may come out of the function cache, from another
//! build, and must still belong to its type. So a type's identity is a hash of what made it. These
//! hashes are stored, and what goes into them must not change.

use std::sync::Arc;

use vesta_store::{Digest, Fingerprint, codec};

use super::{Type, form_of};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::syntax::ast::Form;
use crate::values::{Binding, Function, Thunk, Value};

/// Functions and types may be recursive, so a hash follows them only until their costs add up to
/// this. That is four functions deep, as the manual says, or eight levels of a type. Following
/// them further would tell more inputs apart, but would evaluate more of what functions keep.
const MAX_DEPTH: usize = 8;
/// What it costs to go from a function to the values that it keeps.
const FUNCTION_COST: usize = 2;
/// What it costs to go from a type to its parts.
const TYPE_COST: usize = 1;

/// The identity of the opaque types that the `AS` at `site` makes from `inputs`, as a text.
///
/// It is lazy, because it evaluates the inputs in full. It is needed only when a sealed value is
/// tested against its type, or two such types are compared.
pub(crate) fn type_identity(site: Option<Digest>, inputs: Binding) -> Thunk {
    Thunk::new(move |cx| {
        let mut hash = Fingerprint::new("stamp");
        if let Some(site) = site {
            hash.digest(site);
        }
        hash_value(cx, &mut hash, &Value::Binding(inputs.clone()), 0)?;
        Ok(Value::text(hash.finish().to_string()))
    })
}

/// A hash of the type `value`, by how it was written and from what. Two types that allow the same
/// values may have different hashes.
pub(crate) fn fingerprint(cx: &Cx, value: &Value) -> Eval<Digest> {
    let mut hash = Fingerprint::new("type");
    hash_value(cx, &mut hash, value, 0)?;
    Ok(hash.finish())
}

fn hash_value(cx: &Cx, hash: &mut Fingerprint, value: &Value, depth: usize) -> Eval<()> {
    // It must make no difference whether a type argument was given or inferred.
    if let Value::Type(..) = value
        && let Type::Inferred(inferred) = Type::of(cx, value)?
    {
        return hash_lazy(cx, hash, &inferred, depth);
    }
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
            hash.digest(text.pinned_blob(cx).digest);
        }
        Value::List(items) => {
            for item in items.iter() {
                hash_lazy(cx, hash, item, depth)?;
            }
        }
        Value::Binding(binding) => hash_binding(cx, hash, binding, depth)?,
        Value::Opaque(kind, payload) | Value::Type(kind, payload) => {
            hash.bytes(codec::encode(kind));
            // What a sealed value holds, and an opaque type's identity, count at any depth.
            if matches!(value, Value::Opaque(..)) || form_of(kind) == Some(Form::Abstract) {
                hash_lazy(cx, hash, payload, depth)?;
            } else if depth < MAX_DEPTH {
                hash_lazy(cx, hash, payload, depth + TYPE_COST)?;
            }
        }
        Value::Function(function) => hash_function(cx, hash, function, depth)?,
    }
    hash.bytes("end");
    Ok(())
}

fn hash_lazy(cx: &Cx, hash: &mut Fingerprint, lazy: &Thunk, depth: usize) -> Eval<()> {
    cx.deeper(|| hash_value(cx, hash, &lazy.force(cx)?, depth))
}

fn hash_binding(cx: &Cx, hash: &mut Fingerprint, binding: &Binding, depth: usize) -> Eval<()> {
    // A stored directory has a digest already.
    if let Some(tree) = binding.tree(cx)? {
        cx.pin_directory(tree)?;
        hash.digest(tree);
        return Ok(());
    }
    for (name, value) in &binding.entries(cx)? {
        hash.bytes(name);
        hash_lazy(cx, hash, value, depth)?;
    }
    Ok(())
}

fn hash_function(cx: &Cx, hash: &mut Fingerprint, function: &Function, depth: usize) -> Eval<()> {
    match function {
        Function::Native(native) => {
            hash.bytes(codec::encode(native));
        }
        Function::Closure(closure) => {
            hash.digest(closure.signature.code);
            if depth < MAX_DEPTH {
                // Every function that a model writes keeps SOURCES, whether it uses it or not.
                let sources = Arc::new(["SOURCES".into()].into());
                let kept = Value::Binding(closure.kept.clone().without(sources));
                hash_value(cx, hash, &kept, depth + FUNCTION_COST)?;
            }
        }
    }
    Ok(())
}
