//! Shows a delegated command the `/build` of the tool that has delegated it, and is still running.

use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use parking_lot::Mutex;
use vesta_store::{Blob, FileKind, Node, Result, Store, join_path};

use super::input_guess::GuessedEntries;
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::values::{Binding, Lookup, Name, Names, Thunk, Value};

/// What a running tool has written under `/build` so far.
pub trait WrittenFiles: Send + Sync {
    /// Tells what is at `path`. A file's contents are stored.
    fn at(&self, path: &[u8]) -> Result<Written>;

    /// Lists the directory at `path`, with the names that were deleted from it.
    fn names(&self, path: &[u8]) -> Result<Vec<Vec<u8>>>;
}

/// What a tool has done at one path.
pub enum Written {
    Nothing,
    Deleted,
    File(FileKind, Blob),
    /// A directory, which shows the input at the same path too unless it has replaced that.
    Directory {
        replaces_input: bool,
    },
}

/// A question that a delegated run asked of the delegating tool's inputs.
#[derive(Clone, PartialEq, Eq, Hash)]
pub enum InputQuestion {
    LookUp(Vec<u8>),
    List(Vec<u8>),
}

/// Each question once, in the order of asking, which has a directory before what is in it.
#[derive(Default)]
pub(super) struct QuestionLog(Mutex<(Vec<InputQuestion>, HashSet<InputQuestion>)>);

impl QuestionLog {
    fn add(&self, question: InputQuestion) {
        let (ordered, seen) = &mut *self.0.lock();
        if seen.insert(question.clone()) {
            ordered.push(question);
        }
    }

    pub(super) fn to_vec(&self) -> Vec<InputQuestion> {
        self.0.lock().0.clone()
    }
}

/// Returns `written` laid over `inputs`. Whatever is asked of `inputs` is added to `questions`.
pub(super) fn binding(
    inputs: Binding,
    written: Arc<dyn WrittenFiles>,
    questions: Arc<QuestionLog>,
) -> Binding {
    let top = LiveDirectory {
        path: Vec::new(),
        written: Some(written),
        input: Some(inputs),
        questions,
    };
    Binding::new(top).memoised()
}

/// A directory under the `/build` of a tool that is still running.
struct LiveDirectory {
    path: Vec<u8>,
    /// `None` if the tool has written nothing in it.
    written: Option<Arc<dyn WrittenFiles>>,
    /// The tool's input at this path, if that is a directory and still shows.
    input: Option<Binding>,
    questions: Arc<QuestionLog>,
}

impl LiveDirectory {
    fn input_at(&self, cx: &Cx, name: &Name, path: &[u8]) -> Eval<Option<Value>> {
        let Some(input) = &self.input else {
            return Ok(None);
        };
        self.questions.add(InputQuestion::LookUp(path.into()));
        input.value(cx, name)
    }

    fn below(&self, path: Vec<u8>, is_written: bool, input: Option<Binding>) -> Value {
        let directory = LiveDirectory {
            path,
            written: self.written.clone().filter(|_| is_written),
            input,
            questions: self.questions.clone(),
        };
        // The memo lets the cache lookups and the run share one reading of each file.
        Value::Binding(Binding::new(directory).memoised())
    }
}

impl Lookup for LiveDirectory {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        let path = join_path(&self.path, name);
        let written = match &self.written {
            Some(written) => written.at(&path)?,
            None => Written::Nothing,
        };
        let value = match written {
            Written::Deleted => None,
            Written::File(kind, blob) => Some(Value::stored(Node::File(kind, blob), name.clone())),
            Written::Directory {
                replaces_input: true,
            } => Some(self.below(path, true, None)),
            Written::Directory { .. } => {
                let input = self.input_at(cx, name, &path)?;
                Some(self.below(path, true, input.and_then(|input| input.as_binding())))
            }
            Written::Nothing => {
                let input = self.input_at(cx, name, &path)?;
                match input.as_ref().and_then(Value::as_binding) {
                    Some(directory) => Some(self.below(path, false, Some(directory))),
                    None => input,
                }
            }
        };
        Ok(value.map(Thunk::ready))
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        let mut names = BTreeSet::new();
        if let Some(input) = &self.input {
            self.questions.add(InputQuestion::List(self.path.clone()));
            names.extend(input.names(cx)?.iter().cloned());
        }
        if let Some(written) = &self.written {
            let written = written.names(&self.path)?;
            names.extend(written.iter().map(|name| Name::from(&name[..])));
        }
        let mut present = Vec::new();
        for name in names {
            if self.get(cx, &name)?.is_some() {
                present.push(name);
            }
        }
        Ok(present.into())
    }

    /// What the tool has written is left out. Most of that is objects, and those that a command
    /// needs it names.
    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        if let Some(input) = &self.input {
            input.guess_entries(store, into);
        }
    }
}
