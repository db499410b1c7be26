//! The questions that can be asked of a value, and how their answers are written down.
//!
//! The types here are stored in entries, so the order of their variants and fields is part of the
//! format.

use std::sync::{Arc, LazyLock};

use serde::{Deserialize, Serialize};
use vesta_store::{Blob, Digest, FileKind, Fingerprint, Node, Uid, codec};

use super::Circumstance;
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::syntax::ast::Signature;
use crate::values::{Function, Name, Names, Native, OpaqueKind, Value};

/// A longer answer about an input is replaced by its digest. A digest has 32 bytes, so with this
/// limit an answer that is kept as it is can never be mistaken for one.
const MAX_INPUT_ANSWER_BYTES: usize = 31;

/// A longer text in a result is stored as an object, which the entry names. The round figure lets
/// names and options come with the entry, and keeps out files that a hit may never read.
const MAX_INLINE_TEXT_BYTES: usize = 256;

/// One step of a question.
///
/// A question is a *path* of `Name`, `Index` and `Inside` steps that lead to a value, and then one
/// of the other steps, which asks something of that value. Its encoding is that of its steps, one
/// after another.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) enum Step<'a> {
    /// Leads to the value of a name in a binding.
    Name(&'a [u8]),
    /// Leads to an item of a list, or as the first step, to one of a call's inputs.
    Index(u32),
    /// Leads to what an opaque value or a type holds, or to what a closure keeps.
    Inside,
    /// Asks for the value's [`Head`].
    Head,
    /// Asks whether a binding has this name.
    Has(&'a [u8]),
    /// Asks for all the names of a binding.
    Names,
    /// Asks whether a binding has no names.
    IsEmpty,
    /// Asks which stored directory a binding equals, if any.
    Tree,
    /// Asks for the digest and size of a text's contents.
    Content,
    /// Asks for a closure's origin, if it has one.
    Identity,
    /// Is a whole question by itself, and asks about no value.
    Circumstance(Circumstance),
}

impl Step<'_> {
    /// Returns the encoded `path` with this step added at its end.
    pub(super) fn after(self, path: &[u8]) -> Vec<u8> {
        [path, &codec::encode(&self)].concat()
    }

    /// Whether the step leads to another value, and so does not end a question.
    pub(super) fn is_part_of_path(self) -> bool {
        matches!(self, Step::Name(_) | Step::Index(_) | Step::Inside)
    }
}

/// The outermost layer of a value: what forcing it reveals, without forcing anything inside it.
#[derive(Serialize, Deserialize)]
pub(super) enum Head {
    Err,
    Bool(bool),
    Int(i64),
    Text {
        path: Option<Name>,
        kind: FileKind,
        /// This is `None` for a file among the inputs, whose contents are a question of their own.
        content: Option<LoggedContent>,
    },
    /// A list of this length.
    List(u32),
    /// A binding, with its names if it is part of a result and they were known.
    Binding(Option<Names>),
    /// A stored directory and its path. Only a result has this head.
    Directory(Digest, Name),
    /// A closure, with its defining model if it is part of a result.
    Closure(Arc<Signature>, Option<Uid>),
    Native(Native),
    Opaque(Arc<OpaqueKind>),
    Type(Arc<OpaqueKind>),
}

/// The contents of a text, as a [`Head`] gives them.
#[derive(Serialize, Deserialize)]
pub(super) enum LoggedContent {
    Bytes(Arc<[u8]>),
    Stored(Blob),
}

impl Head {
    /// Returns the head of an input. It says as little as it can, since the call will depend on all
    /// that it says.
    pub(super) fn of_input(value: &Value) -> Head {
        match value {
            Value::Err => Head::Err,
            Value::Bool(bool) => Head::Bool(*bool),
            Value::Int(int) => Head::Int(*int),
            Value::Text(text) => {
                let path = text.path();
                // A file is often wanted for its path alone, but any other text for its contents.
                let content = match path {
                    Some(_) => None,
                    None => Some(LoggedContent::Stored(text.blob())),
                };
                Head::Text {
                    path,
                    kind: text.kind(),
                    content,
                }
            }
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

    /// Returns the head of a part of a result. It says as much as is known without evaluating,
    /// since a hit must evaluate the body for whatever it leaves out.
    pub(super) fn of_result(cx: &Cx, value: &Value) -> Eval<Head> {
        Ok(match value {
            Value::Text(text) => {
                let content = match text.read().in_memory() {
                    Some(bytes) if bytes.len() <= MAX_INLINE_TEXT_BYTES => {
                        LoggedContent::Bytes(bytes.clone())
                    }
                    _ => LoggedContent::Stored(text.keep(cx.store())?),
                };
                Head::Text {
                    path: text.path(),
                    kind: text.kind(),
                    content: Some(content),
                }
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

    /// Returns the stored object that the head names, if there is one.
    pub(super) fn object(&self) -> Option<Node> {
        match self {
            Head::Text {
                content: Some(LoggedContent::Stored(blob)),
                ..
            } => Some((*blob).into()),
            Head::Directory(digest, _) => Some(Node::Directory(*digest)),
            _ => None,
        }
    }
}

/// Encodes an answer about an input. Such an answer is only ever compared, so a digest of it will
/// do where that is shorter.
pub(super) fn input_answer(answer: &impl Serialize) -> Vec<u8> {
    static DOMAIN: LazyLock<Fingerprint> = LazyLock::new(|| Fingerprint::new("answer"));

    let bytes = codec::encode(answer);
    if bytes.len() <= MAX_INPUT_ANSWER_BYTES {
        return bytes;
    }
    DOMAIN.clone().bytes(bytes).finish().as_bytes().to_vec()
}
