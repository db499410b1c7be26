//! Opaque types, and the sealed values that have them.
//!
//! Hiding does not rest on the checker. A value of an opaque type is really wrapped up, so even
//! code without annotations can neither look into one nor forge one.

use super::{form_of, tag};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::syntax::ast::Form;
use crate::values::{List, Name, Thunk, Value};

/// An opaque type. Two are the same type if both fields are equal.
#[derive(Clone)]
pub(crate) struct OpaqueType {
    /// What messages call the type, such as `counter$T`. It also tells apart the types of one `AS`.
    pub(super) name: Name,
    /// The text that [`super::identity::type_identity`] gives for the `AS` that made the type.
    pub(super) identity: Thunk,
}

impl OpaqueType {
    /// Wraps `value` up as a value of this type.
    pub(super) fn seal(&self, value: Value) -> Value {
        let payload = List::from_iter([self.identity.clone(), Thunk::ready(value)]);
        Value::Opaque(
            tag(Form::Abstract, self.name.clone()),
            Thunk::ready(Value::List(payload)),
        )
    }

    /// What `value` holds, if it is a value of this type.
    pub(super) fn unseal(&self, cx: &Cx, value: &Value) -> Eval<Option<Thunk>> {
        let Some((its_type, contents)) = sealed_parts(cx, value)? else {
            return Ok(None);
        };
        // The names come first, since an identity may be costly to work out.
        if its_type.name != self.name {
            return Ok(None);
        }
        let wanted = self.identity.force(cx)?.to_bytes(cx, "a stamp")?;
        let found = its_type.identity.force(cx)?.to_bytes(cx, "a stamp")?;
        Ok((wanted == found).then_some(contents))
    }
}

/// The type and the contents of `value`, if [`OpaqueType::seal`] made it.
pub(super) fn sealed_parts(cx: &Cx, value: &Value) -> Eval<Option<(OpaqueType, Thunk)>> {
    let Value::Opaque(kind, payload) = value else {
        return Ok(None);
    };
    if form_of(kind) != Some(Form::Abstract) {
        return Ok(None);
    }
    let parts = payload.force(cx)?.to_list(cx, "an opaque value")?;
    let opaque = OpaqueType {
        name: kind.name.clone(),
        identity: parts[0].clone(),
    };
    Ok(Some((opaque, parts[1].clone())))
}
