//! The values of the language. All are immutable, cheap to clone and shared between threads.

mod algebra;
mod binding;
pub(crate) mod data;
mod directory;
mod function;
mod layered;
mod lazy;
mod name;
pub(crate) mod print;
mod text;

use std::sync::Arc;

pub(crate) use binding::{Binding, Lookup, Names};
pub(crate) use function::{Closure, Code, Function, Identity, Native, Origin};
pub(crate) use lazy::{Lazy, Thunk};
pub(crate) use name::Name;
use serde::{Deserialize, Serialize};
pub(crate) use text::{MAX_TEXT_BYTES, Text};

use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::eval::context::Cx;

#[derive(Clone)]
pub(crate) enum Value {
    Err,
    Bool(bool),
    Int(i64),
    Text(Text),
    /// An empty list and an empty binding are the same value, in two forms.
    List(List),
    Binding(Binding),
    Function(Function),
    Opaque(Arc<Kind>, Thunk),
    /// [`crate::types::Type`] says what it is.
    Type(Arc<Kind>, Thunk),
}

/// A kind of opaque value.
#[derive(PartialEq, Serialize, Deserialize)]
pub(crate) struct Kind {
    pub bridge: Name,
    pub version: i64,
    pub name: Name,
}

impl std::fmt::Display for Kind {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.bridge.is_empty() {
            self.name.fmt(f)
        } else {
            write!(f, "{} {}", self.bridge, self.name)
        }
    }
}

#[derive(Clone, Default)]
pub(crate) struct List {
    items: Arc<[Thunk]>,
    /// Lets a tail share the items of its list.
    start: usize,
}

impl List {
    pub(crate) fn tail(&self) -> List {
        List {
            items: self.items.clone(),
            start: self.start + 1,
        }
    }
}

impl std::ops::Deref for List {
    type Target = [Thunk];

    fn deref(&self) -> &[Thunk] {
        &self.items[self.start..]
    }
}

impl FromIterator<Thunk> for List {
    fn from_iter<I: IntoIterator<Item = Thunk>>(items: I) -> List {
        List {
            items: items.into_iter().collect(),
            start: 0,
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

    /// For messages: "an int", "the file a.c".
    pub(crate) fn describe(&self) -> String {
        match self {
            Value::Err => "ERR".into(),
            Value::Bool(_) => "a bool".into(),
            Value::Int(_) => "an int".into(),
            Value::Text(text) => text
                .path()
                .map_or("a text".into(), |path| format!("the file {path}")),
            Value::List(list) if list.is_empty() => "NIL".into(),
            Value::List(_) => "a list".into(),
            Value::Binding(_) => "a binding".into(),
            Value::Function(_) => "a function".into(),
            Value::Opaque(kind, _) => format!("an opaque {kind}"),
            Value::Type(..) => "a type".into(),
        }
    }

    /// The failure of `user`, which needs a value of the type `wanted` and got this one.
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
        if let Value::Bool(bool) = self {
            Ok(*bool)
        } else {
            Err(self.is_not("a bool", user))
        }
    }

    pub(crate) fn to_int(&self, user: &str) -> Eval<i64> {
        if let Value::Int(int) = self {
            Ok(*int)
        } else {
            Err(self.is_not("an int", user))
        }
    }

    pub(crate) fn to_text(&self, user: &str) -> Eval<Text> {
        if let Value::Text(text) = self {
            Ok(text.clone())
        } else {
            Err(self.is_not("a text", user))
        }
    }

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

    pub(crate) fn as_binding(&self) -> Option<Binding> {
        match self {
            Value::Binding(binding) => Some(binding.clone()),
            Value::List(list) if list.is_empty() => Some(Binding::empty()),
            _ => None,
        }
    }

    pub(crate) fn to_binding(&self, user: &str) -> Eval<Binding> {
        self.as_binding()
            .ok_or_else(|| self.is_not("a binding", user))
    }

    /// The file that stands for this value on disk: a text, or the one that an opaque value holds.
    pub(crate) fn as_file(&self, cx: &Cx) -> Eval<Option<Text>> {
        let held = match self {
            Value::Opaque(_, payload) => match payload.force(cx)? {
                Value::Binding(payload) => payload.value(cx, &"file".into())?,
                other => Some(other),
            },
            other => Some(other.clone()),
        };
        Ok(if let Some(Value::Text(text)) = held {
            Some(text)
        } else {
            None
        })
    }
}
