//! Types as they exist while a model is evaluated.
//!
//! [`mod@crate::check`] finds what it can before evaluation, but it lets `ANY` stand anywhere. So
//! each declaration is also enforced on the real value. Types are needed at this stage too because
//! a model can pass them around, and can ask about them with `CASE` and `by-type`.
//!
//! Nothing here is new to the function cache. A type is a [`Value::Type`]: a tag, and a lazy
//! payload made of ordinary values. A guarded function is an ordinary closure. The cache therefore
//! watches and stores both as it does anything else, and their layouts are part of what it stores.
//! [`Type`] is the decoded form, which code matches on.
//!
//! - [`interface`] and [`proc`] make values of the types that a model writes with declarations.
//! - [`membership`] says whether a value has a type, and [`inference`] finds a type for a value.
//! - [`cast`] enforces a declaration lazily, and knows whom to blame if it is broken.
//! - [`opaque`] seals the values of opaque types, which [`identity`] tells apart.
//! - [`wrappers`] makes functions that stand for others: the curried ones, and the guards that
//!   [`guard`] puts around a function with a `PROC` type. [`by_type`](mod@by_type) looks through
//!   both for the types of formals.

mod by_type;
mod cast;
mod guard;
mod identity;
mod inference;
mod interface;
mod membership;
mod opaque;
mod proc;
mod signatures;
mod wrappers;

use std::sync::Arc;

pub(crate) use self::by_type::{by_type, errors as by_type_errors};
pub(crate) use self::cast::Cast;
pub(crate) use self::identity::{fingerprint, type_identity};
pub(crate) use self::inference::infer;
pub(crate) use self::interface::Interface;
pub(crate) use self::membership::has_type;
use self::opaque::OpaqueType;
use self::proc::Proc;
pub(crate) use self::wrappers::{Wrapper, curry};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::syntax::ast::Form;
use crate::values::{List, Name, OpaqueKind, Thunk, Value};

/// How many levels of a type's parts a message writes out before it shows `…`. Types may be
/// recursive, so there must be a limit. This one is a round figure that keeps a message short.
const MAX_DEPTH_SHOWN: usize = 3;

/// The outermost level of a type. Its parts are lazy values, each of which is a type again.
#[derive(Clone)]
pub(crate) enum Type {
    /// `ANY`, `BOOL`, `INT`, `TEXT` or `TYPE`.
    Simple(Form),
    List(Thunk),
    Tuple(List),
    Union(List),
    Interface(Interface),
    Proc(Proc),
    /// An opaque type, as the clients of its binding see it.
    Abstract(OpaqueType),
    /// An opaque type, as the other declarations of its interface see it, with the type that it
    /// hides. A cast to this seals a value that leaves the binding, and unseals one that returns.
    Sealing(OpaqueType, Thunk),
    /// A type argument that a call left out. It constrains nothing, and is worked out only if it
    /// is looked at.
    Inferred(Thunk),
    /// The type of one kind of a bridge's opaque values.
    Bridged(Arc<OpaqueKind>),
}

/// The tag of a type or of a sealed value. It is an [`OpaqueKind`] whose bridge has the empty name,
/// and whose version is the number of `form`. No real bridge may have that name, so none can forge
/// it.
fn tag(form: Form, name: Name) -> Arc<OpaqueKind> {
    Arc::new(OpaqueKind {
        bridge: "".into(),
        version: form as i64,
        name,
    })
}

/// The form that [`tag`] put into `kind`, or `None` if `kind` belongs to a real bridge.
fn form_of(kind: &OpaqueKind) -> Option<Form> {
    if !kind.bridge.is_empty() {
        return None;
    }
    Form::ALL
        .into_iter()
        .find(|form| *form as i64 == kind.version)
}

/// The value that a caller passes for a formal that is to take its default. Only the function's
/// body can evaluate that default, and it replaces this marker before any model sees it.
pub(crate) fn missing() -> Value {
    let kind = tag(Form::Any, "missing actual".into());
    Value::Opaque(kind, Thunk::ready(Value::Err))
}

/// Whether `value` is the marker that [`missing`] makes.
pub(crate) fn is_missing(value: &Value) -> bool {
    matches!(value, Value::Opaque(kind, _) if form_of(kind) == Some(Form::Any))
}

impl Type {
    /// Decodes `value`, which must be a type. [`Type::into_value`] is the inverse.
    pub(crate) fn of(cx: &Cx, value: &Value) -> Eval<Type> {
        let Value::Type(kind, payload) = value else {
            return Err(value.is_not("a type", "a declaration"));
        };
        let Some(form) = form_of(kind) else {
            return Ok(Type::Bridged(kind.clone()));
        };
        let list = || payload.force(cx)?.to_list(cx, "a type");
        let binding = || payload.force(cx)?.to_binding("a type");
        let opaque = |identity: &Thunk| OpaqueType {
            name: kind.name.clone(),
            identity: identity.clone(),
        };
        Ok(match form {
            Form::List => Type::List(payload.clone()),
            Form::Tuple => Type::Tuple(list()?),
            Form::Union => Type::Union(list()?),
            Form::Interface => Type::Interface(Interface(binding()?)),
            Form::Proc => Type::Proc(Proc(binding()?)),
            Form::Abstract => Type::Abstract(opaque(payload)),
            Form::Sealing => {
                let parts = list()?;
                Type::Sealing(opaque(&parts[0]), parts[1].clone())
            }
            Form::Inferred => Type::Inferred(payload.clone()),
            simple => Type::Simple(simple),
        })
    }

    /// Evaluates `lazy`, and decodes it as a type.
    pub(crate) fn force(cx: &Cx, lazy: &Thunk) -> Eval<Type> {
        Type::of(cx, &lazy.force(cx)?)
    }

    pub(crate) fn into_value(self) -> Value {
        let unnamed = |form, payload| Value::Type(tag(form, "".into()), payload);
        let list = |parts| Thunk::ready(Value::List(parts));
        let binding = |parts| Thunk::ready(Value::Binding(parts));
        let nothing = || Thunk::ready(Value::list([]));
        match self {
            Type::Simple(form) => unnamed(form, nothing()),
            Type::List(element) => unnamed(Form::List, element),
            Type::Tuple(parts) => unnamed(Form::Tuple, list(parts)),
            Type::Union(parts) => unnamed(Form::Union, list(parts)),
            Type::Interface(Interface(parts)) => unnamed(Form::Interface, binding(parts)),
            Type::Proc(Proc(parts)) => unnamed(Form::Proc, binding(parts)),
            Type::Abstract(opaque) => {
                Value::Type(tag(Form::Abstract, opaque.name), opaque.identity)
            }
            Type::Sealing(opaque, hidden) => {
                let payload = list(List::from_iter([opaque.identity, hidden]));
                Value::Type(tag(Form::Sealing, opaque.name), payload)
            }
            Type::Inferred(inferred) => unnamed(Form::Inferred, inferred),
            Type::Bridged(kind) => Value::Type(kind, nothing()),
        }
    }

    /// Puts this type into words. Of an interface or a `PROC` it gives only the names, since their
    /// declarations cannot be evaluated without values for those names.
    pub(crate) fn describe(&self, cx: &Cx) -> Eval<String> {
        self.describe_at(cx, 0)
    }

    fn describe_at(&self, cx: &Cx, depth: usize) -> Eval<String> {
        let describe_part = |part: &Thunk| {
            if depth >= MAX_DEPTH_SHOWN {
                return Ok("…".into());
            }
            Type::force(cx, part)?.describe_at(cx, depth + 1)
        };
        let describe_parts = |parts: &List| -> Eval<String> {
            let described: Eval<Vec<_>> = parts.iter().map(describe_part).collect();
            Ok(described?.join(", "))
        };
        Ok(match self {
            Type::Simple(form) => form.keyword().into(),
            Type::List(element) => format!("LIST({})", describe_part(element)?),
            Type::Tuple(parts) => format!("TUPLE({})", describe_parts(parts)?),
            Type::Union(parts) => format!("UNION({})", describe_parts(parts)?),
            Type::Interface(interface) => {
                format!("INTERFACE {{ {} }}", join_names(&interface.0.names(cx)?))
            }
            Type::Proc(proc) => format!("PROC({})", join_names(&proc.formals(cx)?)),
            Type::Abstract(opaque) | Type::Sealing(opaque, _) => opaque.name.to_string(),
            Type::Inferred(inferred) => describe_part(inferred)?,
            Type::Bridged(kind) => kind.to_string(),
        })
    }
}

fn join_names(names: &[Name]) -> String {
    let names: Vec<_> = names.iter().map(Name::to_string).collect();
    names.join(", ")
}
