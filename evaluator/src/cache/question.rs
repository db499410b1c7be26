//! What can be asked of a value, and how the answers are written down.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vesta_store::{Blob, Digest, FileKind, Fingerprint, Uid, codec};

use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::syntax::ast::Signature;
use crate::values::{Function, Kind, Name, Names, Native, Value};

/// A longer answer about an input is replaced by its digest.
const MAX_INPUT_ANSWER_BYTES: usize = 31;
/// A longer text in a result is kept as an object.
const MAX_INLINE_TEXT_BYTES: usize = 256;

/// A question is the steps that lead to a value, and then one that asks something of it.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Step<'a> {
    /// Into a binding.
    Name(&'a [u8]),
    /// Into a list, or to one of a call's inputs.
    Index(u32),
    /// To what an opaque value holds, or a closure keeps.
    Inside,
    Head,
    Has(&'a [u8]),
    Names,
    IsEmpty,
    Tree,
    Content,
    Identity,
}

impl Step<'_> {
    pub(super) fn after(self, path: &[u8]) -> Vec<u8> {
        [path, &codec::encode(&self)].concat()
    }
}

/// What forcing a value reveals, without looking inside it.
#[derive(Serialize, Deserialize)]
pub(super) enum Head {
    Err,
    Bool(bool),
    Int(i64),
    Text(Option<Name>, FileKind, Option<Content>),
    List(u32),
    Binding(Option<Names>),
    Directory(Digest, Name),
    Closure(Arc<Signature>, Option<Uid>),
    Native(Native),
    Opaque(Arc<Kind>),
    Type(Arc<Kind>),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Content {
    Bytes(Arc<[u8]>),
    Stored(Blob),
}

impl Head {
    /// As little as will do: the call depends on all of it.
    pub(super) fn of_input(value: &Value) -> Head {
        match value {
            Value::Err => Head::Err,
            Value::Bool(bool) => Head::Bool(*bool),
            Value::Int(int) => Head::Int(*int),
            // A file is often wanted for its path alone. Any other text is wanted for its contents.
            Value::Text(text) => Head::Text(
                text.path(),
                text.kind(),
                text.path().is_none().then(|| Content::Stored(text.blob())),
            ),
            Value::List(list) => Head::List(list.len() as u32),
            Value::Binding(_) => Head::Binding(None),
            Value::Function(Function::Closure(closure)) => {
                Head::Closure(closure.signature.clone(), None)
            }
            Value::Function(Function::Native(native)) => Head::Native(native.clone()),
            Value::Opaque(kind, _) => Head::Opaque(kind.clone()),
            Value::Type(kind, _) => Head::Type(kind.clone()),
        }
    }

    /// As much as is at hand: whatever is left out takes evaluating the body again.
    pub(super) fn of_result(cx: &Cx, value: &Value) -> Eval<Head> {
        Ok(match value {
            Value::Text(text) => {
                let content = match text.read().in_memory() {
                    Some(bytes) if bytes.len() <= MAX_INLINE_TEXT_BYTES => {
                        Content::Bytes(bytes.clone())
                    }
                    _ => Content::Stored(text.keep(cx.store())?),
                };
                Head::Text(text.path(), text.kind(), Some(content))
            }
            Value::Binding(binding) => match binding.known_directory() {
                Some((digest, path)) => Head::Directory(digest, path),
                None => Head::Binding(binding.known_names()),
            },
            Value::Function(Function::Closure(closure)) => {
                Head::Closure(closure.signature.clone(), closure.defining_model)
            }
            other => Head::of_input(other),
        })
    }
}

/// An answer about an input is only ever compared.
pub(super) fn input_answer(answer: &impl Serialize) -> Vec<u8> {
    let bytes = codec::encode(answer);
    if bytes.len() <= MAX_INPUT_ANSWER_BYTES {
        return bytes;
    }
    static ANSWER: std::sync::LazyLock<Fingerprint> =
        std::sync::LazyLock::new(|| Fingerprint::new("answer"));
    ANSWER.clone().bytes(bytes).finish().as_bytes().to_vec()
}
