//! Types while a model is evaluated. [`crate::check`] has their counterparts from before.
//!
//! A type is a kind with a lazy payload of ordinary values, and a guarded function is a closure. So the
//! function cache watches both as it does anything else.

mod cast;
mod identity;
mod interface;
mod membership;
mod wrappers;

use std::sync::Arc;

pub(crate) use cast::Cast;
pub(crate) use identity::{fingerprint, stamp};
pub(crate) use interface::Interface;
pub(crate) use membership::{has_type, infer};
pub(crate) use wrappers::{Wrapper, ambiguous, by_type, curry, is_missing, missing};

use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::syntax::ast::Form;
use crate::values::{Binding, Kind, List, Name, Thunk, Value};

/// Of a type that nests more deeply, messages show `…`.
const MAX_DEPTH_SHOWN: usize = 3;

#[derive(Clone)]
pub(crate) enum Type {
    /// `ANY`, `BOOL`, `INT`, `TEXT` or `TYPE`.
    Simple(Form),
    List(Thunk),
    Tuple(List),
    Union(List),
    Interface(Interface),
    /// It has `formals`, their names in order; their `fallbacks`; `parameters`, an interface; and `needs` and `result`, declarations.
    Proc(Binding),
    /// An opaque type, with its stamp.
    Abstract(Name, Thunk),
    /// An opaque type as the `AS` that makes it sees it: its stamp, and what it hides.
    Sealing(Name, Thunk, Thunk),
    /// A type argument that a call left out. It constrains nothing, and is worked out only if it is looked at.
    Inferred(Thunk),
    Bridged(Arc<Kind>),
}

/// No bridge has the empty name, so none can forge these.
fn internal(form: Form, name: Name) -> Arc<Kind> {
    Arc::new(Kind {
        bridge: "".into(),
        version: form as i64,
        name,
    })
}

fn form_of(kind: &Kind) -> Option<Form> {
    Form::ALL
        .into_iter()
        .find(|form| kind.bridge.is_empty() && *form as i64 == kind.version)
}

impl Type {
    pub(crate) fn of(cx: &Cx, value: &Value) -> Eval<Type> {
        let Value::Type(kind, payload) = value else {
            return Err(value.is_not("a type", "a declaration"));
        };
        let items = || payload.force(cx)?.to_list(cx, "a type");
        Ok(match form_of(kind) {
            None => Type::Bridged(kind.clone()),
            Some(Form::List) => Type::List(payload.clone()),
            Some(Form::Tuple) => Type::Tuple(items()?),
            Some(Form::Union) => Type::Union(items()?),
            Some(Form::Interface) => {
                Type::Interface(Interface(payload.force(cx)?.to_binding("a type")?))
            }
            Some(Form::Proc) => Type::Proc(payload.force(cx)?.to_binding("a type")?),
            Some(Form::Abstract) => Type::Abstract(kind.name.clone(), payload.clone()),
            Some(Form::Sealing) => items().map(|parts| {
                Type::Sealing(kind.name.clone(), parts[0].clone(), parts[1].clone())
            })?,
            Some(Form::Inferred) => Type::Inferred(payload.clone()),
            Some(simple) => Type::Simple(simple),
        })
    }

    pub(crate) fn force(cx: &Cx, lazy: &Thunk) -> Eval<Type> {
        Type::of(cx, &lazy.force(cx)?)
    }

    pub(crate) fn into_value(self) -> Value {
        let (nothing, unnamed) = (|| Thunk::ready(Value::list([])), || Name::from(""));
        let (form, name, payload) = match self {
            Type::Bridged(kind) => return Value::Type(kind, nothing()),
            Type::Simple(form) => (form, unnamed(), nothing()),
            Type::List(element) => (Form::List, unnamed(), element),
            Type::Tuple(parts) => (Form::Tuple, unnamed(), Thunk::ready(Value::List(parts))),
            Type::Union(parts) => (Form::Union, unnamed(), Thunk::ready(Value::List(parts))),
            Type::Interface(Interface(parts)) => (
                Form::Interface,
                unnamed(),
                Thunk::ready(Value::Binding(parts)),
            ),
            Type::Proc(parts) => (Form::Proc, unnamed(), Thunk::ready(Value::Binding(parts))),
            Type::Abstract(name, stamp) => (Form::Abstract, name, stamp),
            Type::Sealing(name, stamp, hidden) => (
                Form::Sealing,
                name,
                Thunk::ready(Value::List(List::from_iter([stamp, hidden]))),
            ),
            Type::Inferred(inferred) => (Form::Inferred, unnamed(), inferred),
        };
        Value::Type(internal(form, name), payload)
    }

    pub(crate) fn describe(&self, cx: &Cx) -> Eval<String> {
        self.describe_at(cx, 0)
    }

    fn describe_at(&self, cx: &Cx, depth: usize) -> Eval<String> {
        let inner = |part: &Thunk| {
            if depth < MAX_DEPTH_SHOWN {
                Type::force(cx, part)?.describe_at(cx, depth + 1)
            } else {
                Ok("…".into())
            }
        };
        let all = |parts: &List| {
            Eval::Ok(
                parts
                    .iter()
                    .map(inner)
                    .collect::<Eval<Vec<_>>>()?
                    .join(", "),
            )
        };
        let names = |names: &[Name]| {
            names
                .iter()
                .map(Name::to_string)
                .collect::<Vec<_>>()
                .join(", ")
        };
        Ok(match self {
            Type::Simple(form) => form.keyword().into(),
            Type::List(element) => format!("LIST({})", inner(element)?),
            Type::Tuple(parts) => format!("TUPLE({})", all(parts)?),
            Type::Union(parts) => format!("UNION({})", all(parts)?),
            Type::Interface(interface) => {
                format!("INTERFACE {{ {} }}", names(&interface.0.names(cx)?))
            }
            Type::Proc(parts) => format!("PROC({})", names(&wrappers::formals_of(cx, parts)?)),
            Type::Abstract(name, _) | Type::Sealing(name, ..) => name.to_string(),
            Type::Inferred(inferred) => inner(inferred)?,
            Type::Bridged(kind) => kind.to_string(),
        })
    }
}

/// A value of the opaque type `name`.
fn seal(name: &Name, stamp: &Thunk, value: Value) -> Value {
    let payload = Value::List(List::from_iter([stamp.clone(), Thunk::ready(value)]));
    Value::Opaque(
        internal(Form::Abstract, name.clone()),
        Thunk::ready(payload),
    )
}

/// The name and the stamp of a sealed value's type, and what it holds.
fn sealed(cx: &Cx, value: &Value) -> Eval<Option<(Name, Thunk, Thunk)>> {
    match value {
        Value::Opaque(kind, payload) if form_of(kind) == Some(Form::Abstract) => {
            let parts = payload.force(cx)?.to_list(cx, "an opaque value")?;
            Ok(Some((
                kind.name.clone(),
                parts[0].clone(),
                parts[1].clone(),
            )))
        }
        _ => Ok(None),
    }
}

/// What `value` holds, if it is of that opaque type.
fn unseal(cx: &Cx, name: &Name, stamp: &Thunk, value: &Value) -> Eval<Option<Thunk>> {
    let Some((_, its_stamp, held)) = sealed(cx, value)?.filter(|(its_name, ..)| its_name == name)
    else {
        return Ok(None);
    };
    Ok((stamp.force(cx)?.to_bytes(cx, "a stamp")?
        == its_stamp.force(cx)?.to_bytes(cx, "a stamp")?)
    .then_some(held))
}
