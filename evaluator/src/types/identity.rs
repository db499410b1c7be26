//! What makes two opaque types the same: one `AS`, and equal inputs.

use vesta_store::{Digest, Fingerprint};

use super::Type;
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::values::{Binding, Function, Thunk, Value};

/// Functions and types may be recursive, so they are followed only so far into one another.
const MAX_CODE_DEPTH: usize = 4;

/// It is worked out only when a value is tested against the type.
pub(crate) fn stamp(site: Option<Digest>, inputs: Binding) -> Thunk {
    Thunk::new(move |cx| {
        let mut hash = Fingerprint::new("stamp");
        site.iter().for_each(|site| _ = hash.digest(*site));
        add(cx, &mut hash, &Value::Binding(inputs.clone()), 0)?;
        Ok(Value::text(hash.finish().to_string()))
    })
}

/// Of a type, by how it was written and from what.
pub(crate) fn fingerprint(cx: &Cx, value: &Value) -> Eval<Digest> {
    let mut hash = Fingerprint::new("type");
    add(cx, &mut hash, value, 0).map(|()| hash.finish())
}

fn add(cx: &Cx, hash: &mut Fingerprint, value: &Value, depth: usize) -> Eval<()> {
    let add_lazy = |hash: &mut Fingerprint, part: &Thunk, depth| {
        cx.deeper(|| add(cx, hash, &part.force(cx)?, depth))
    };
    if let Value::Type(..) = value
        && let Type::Inferred(inferred) = Type::of(cx, value)?
    {
        return add_lazy(hash, &inferred, depth);
    }
    hash.bytes(value.type_name(cx)?);
    match value {
        Value::Err => {}
        Value::Bool(bool) => _ = hash.number((*bool).into()),
        Value::Int(int) => _ = hash.number(*int as u64),
        Value::Text(text) => _ = hash.digest(text.blob().digest),
        Value::List(items) => items
            .iter()
            .try_for_each(|item| add_lazy(hash, item, depth))?,
        Value::Binding(binding) => match binding.tree(cx)? {
            Some(tree) => _ = hash.digest(tree),
            None => binding
                .entries(cx)?
                .iter()
                .try_for_each(|(name, value)| add_lazy(hash.bytes(name), value, depth))?,
        },
        Value::Opaque(kind, payload) | Value::Type(kind, payload) => {
            hash.bytes(vesta_store::codec::encode(kind));
            match (value, super::form_of(kind)) {
                (Value::Opaque(..), _) | (_, Some(crate::syntax::ast::Form::Abstract)) => {
                    add_lazy(hash, payload, depth)?
                }
                _ if depth < 2 * MAX_CODE_DEPTH => add_lazy(hash, payload, depth + 1)?,
                _ => {}
            }
        }
        Value::Function(Function::Native(native)) => {
            _ = hash.bytes(vesta_store::codec::encode(native))
        }
        Value::Function(Function::Closure(closure)) => {
            hash.digest(closure.signature.code);
            if depth < 2 * MAX_CODE_DEPTH {
                let kept = closure
                    .kept
                    .clone()
                    .without(std::sync::Arc::new(["SOURCES".into()].into()));
                add(cx, hash, &Value::Binding(kept), depth + 2)?;
            }
        }
    }
    hash.bytes("end");
    Ok(())
}
