//! The values of the language. All are immutable, cheap to clone, and shared between threads.
//!
//! A [`Value`] is evaluated only in its outermost layer. Whatever lies inside it is a [`Thunk`]
//! (`lazy.rs`), which is computed when it is first needed.
//!
//! - `text.rs`, `list.rs` and `function.rs` have the values of those types.
//! - `binding.rs` has [`Binding`], which maps names (`name.rs`) to thunks, and the trait behind it.
//!   `directory.rs` makes a binding of a stored directory. `algebra.rs` and `layered.rs` make
//!   bindings of other bindings. `origins.rs` tells where their names came from.
//! - `data.rs` evaluates a value in full, when it is a build's result. Then `shipment.rs` turns it
//!   into files, or `print.rs` into text.

mod algebra;
mod binding;
pub(crate) mod data;
mod directory;
mod function;
mod layered;
mod lazy;
mod list;
mod name;
mod origins;
pub(crate) mod print;
pub(crate) mod shipment;
mod text;

use std::sync::Arc;

pub(crate) use binding::{Binding, Lookup, Names, Peeked, WrittenName};
pub(crate) use function::{Closure, Code, Function, Identity, Native, Origin};
pub(crate) use lazy::{Lazy, Thunk};
pub(crate) use list::List;
pub(crate) use name::Name;
pub(crate) use origins::BoundAt;
use serde::{Deserialize, Serialize};
pub(crate) use text::{MAX_TEXT_BYTES, Text};
use vesta_store::Store;

use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::eval::context::Cx;

/// A value whose outermost layer has been evaluated.
#[derive(Clone)]
pub(crate) enum Value {
    /// `ERR`, which is a value and not a failure. A name that is bound to it lets the binding below
    /// show through.
    Err,
    Bool(bool),
    Int(i64),
    Text(Text),
    /// A list. The empty list and the empty binding are one value, `NIL`, which may come in either
    /// form. [`Value::to_list`] and [`Value::as_binding`] accept both.
    List(List),
    Binding(Binding),
    Function(Function),
    /// A value whose payload only its maker, such as a bridge, can look at.
    Opaque(Arc<OpaqueKind>, Thunk),
    /// A type. [`crate::types::Type`] reads the kind and the payload.
    Type(Arc<OpaqueKind>, Thunk),
}

/// A kind of opaque value, such as the object files of the C bridge. It is stored in the function
/// cache, so the order of the fields is part of that format.
#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct OpaqueKind {
    /// The bridge that defines the kind. It is empty for the kinds that the type system makes.
    pub bridge: Name,
    /// The version of that bridge. The type system keeps the form of a type here instead.
    pub version: i64,
    pub name: Name,
}

impl std::fmt::Display for OpaqueKind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.bridge.is_empty() {
            self.name.fmt(f)
        } else {
            write!(f, "{} {}", self.bridge, self.name)
        }
    }
}

impl Value {
    pub(crate) fn text(bytes: impl AsRef<[u8]>) -> Value {
        Value::Text(Text::new(bytes.as_ref().into()))
    }

    pub(crate) fn list(items: impl IntoIterator<Item = Value>) -> Value {
        Value::List(items.into_iter().map(Thunk::ready).collect())
    }

    /// Returns the name that the built-in `type-of` gives. `NIL` is a list in either form.
    pub(crate) fn type_name(&self, cx: &Cx) -> Eval<&'static str> {
        Ok(match self {
            Value::Err => "err",
            Value::Bool(_) => "bool",
            Value::Int(_) => "int",
            Value::Text(_) => "text",
            Value::Binding(binding) if !binding.is_empty(cx)? => "binding",
            Value::List(_) | Value::Binding(_) => "list",
            Value::Function(_) => "function",
            Value::Opaque(..) => "opaque",
            Value::Type(..) => "type",
        })
    }

    /// Returns words for the value in a message, such as "an int" or "the file a.c". It evaluates
    /// nothing.
    pub(crate) fn describe(&self) -> String {
        match self {
            Value::Err => "ERR".into(),
            Value::Bool(_) => "a bool".into(),
            Value::Int(_) => "an int".into(),
            Value::Text(text) => match text.path() {
                Some(path) => format!("the file {path}"),
                None => "a text".into(),
            },
            Value::List(list) if list.is_empty() => "NIL".into(),
            Value::List(_) => "a list".into(),
            Value::Binding(_) => "a binding".into(),
            Value::Function(_) => "a function".into(),
            Value::Opaque(kind, _) => format!("an opaque {kind}"),
            Value::Type(..) => "a type".into(),
        }
    }
}

/// Conversions. Each `to_` method fails for a value of another type, with a message that names
/// `user` as the built-in or the construct that needed the value.
impl Value {
    /// Returns the failure of `user`, which needs a value of the type `wanted` and got this one.
    pub(crate) fn is_not(&self, wanted: &str, user: &str) -> Halt {
        let failure = Failure::new(format!("{user} needs {wanted}, not {}", self.describe()));
        match self {
            Value::List(list) if list.len() == 1 => failure
                .hint("round brackets make a list, even of one element; braces group: {x}")
                .into(),
            _ => failure.into(),
        }
    }

    pub(crate) fn to_bool(&self, user: &str) -> Eval<bool> {
        match self {
            Value::Bool(bool) => Ok(*bool),
            _ => Err(self.is_not("a bool", user)),
        }
    }

    pub(crate) fn to_int(&self, user: &str) -> Eval<i64> {
        match self {
            Value::Int(int) => Ok(*int),
            _ => Err(self.is_not("an int", user)),
        }
    }

    pub(crate) fn to_text(&self, user: &str) -> Eval<Text> {
        match self {
            Value::Text(text) => Ok(text.clone()),
            _ => Err(self.is_not("a text", user)),
        }
    }

    /// Returns the contents of a text, which are read from the repository if need be.
    pub(crate) fn to_bytes(&self, cx: &Cx, user: &str) -> Eval<Arc<[u8]>> {
        self.to_text(user)?.bytes(cx)
    }

    pub(crate) fn to_list(&self, cx: &Cx, user: &str) -> Eval<List> {
        match self {
            Value::List(list) => Ok(list.clone()),
            Value::Binding(binding) if binding.is_empty(cx)? => Ok(List::default()),
            _ => Err(self.is_not("a list", user)),
        }
    }

    pub(crate) fn to_binding(&self, user: &str) -> Eval<Binding> {
        self.as_binding()
            .ok_or_else(|| self.is_not("a binding", user))
    }

    pub(crate) fn as_binding(&self) -> Option<Binding> {
        match self {
            Value::Binding(binding) => Some(binding.clone()),
            Value::List(list) if list.is_empty() => Some(Binding::empty()),
            _ => None,
        }
    }

    /// Returns the file that stands for this value on disk. A text is its own file. An opaque value
    /// has one if its payload is a text, or a binding whose `file` is a text.
    pub(crate) fn as_file(&self, cx: &Cx) -> Eval<Option<Text>> {
        let held = match self {
            Value::Opaque(_, payload) => match payload.force(cx)? {
                Value::Binding(payload) => payload.value(cx, &"file".into())?,
                other => Some(other),
            },
            other => Some(other.clone()),
        };
        match held {
            Some(Value::Text(text)) => Ok(Some(text)),
            _ => Ok(None),
        }
    }

    /// Returns what [`Value::as_file`] is going to give, or `None` if that takes evaluating.
    pub(crate) fn peek_file(&self, store: &Store) -> Option<Option<Text>> {
        let held = match self {
            Value::Opaque(_, payload) => match payload.peek()? {
                Value::Binding(payload) => match payload.peek(store, &"file".into()) {
                    Peeked::Unknown => return None,
                    Peeked::Absent => return Some(None),
                    Peeked::Present(file) => file,
                },
                other => other.clone(),
            },
            other => other.clone(),
        };
        match held {
            Value::Text(text) => Some(Some(text)),
            _ => Some(None),
        }
    }
}
