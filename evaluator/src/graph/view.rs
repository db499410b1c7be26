//! Shows recorded values with their current contents: a step's `/build`, and the build's result.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use vesta_store::{Blob, Digest, Node, Store, join_path};

use super::steps::FileId;
use super::update::Update;
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::eval::stack::with_stack_space;
use crate::values::data::{Data, DataTree};
use crate::values::{Binding, Lookup, Name, Names, Peeked, Text, Thunk, Value};

/// What one run of a step sees.
pub(super) struct StepView {
    update: Arc<Update>,
    /// The stored file at each path that has been evaluated.
    files: Mutex<HashMap<Vec<u8>, FileId>>,
}

impl StepView {
    pub(super) fn new(update: Arc<Update>) -> Arc<StepView> {
        let files = Mutex::default();
        Arc::new(StepView { update, files })
    }

    /// Returns the step's `recorded` inputs as they are now.
    pub(super) fn show(self: &Arc<Self>, recorded: Binding) -> Binding {
        self.directory(recorded, Vec::new())
    }

    /// Returns the file whose current `contents` the tool found at `path`.
    pub(super) fn file_at(&self, path: &[u8], contents: Blob) -> FileId {
        let stored = self.files.lock().get(path).copied();
        // Any other is a text that the model has computed, and which has not changed.
        stored.unwrap_or_else(|| self.update.steps.lock().find_or_add(contents))
    }

    fn directory(self: &Arc<Self>, recorded: Binding, path: Vec<u8>) -> Binding {
        Binding::new(CurrentDirectory {
            view: self.clone(),
            recorded,
            path,
        })
    }

    fn current_value(self: &Arc<Self>, cx: &Cx, path: &[u8], recorded: Value) -> Eval<Value> {
        if let Some(directory) = recorded.as_binding() {
            return Ok(Value::Binding(self.directory(directory, path.into())));
        }
        let Some(text) = recorded.as_file(cx)? else {
            return Ok(recorded);
        };
        let Some(stored) = text.stored_blob() else {
            return Ok(Value::Text(text));
        };
        let file = self.update.steps.lock().find_or_add(stored);
        self.files.lock().insert(path.into(), file);
        let contents = self.update.contents(cx, file)?;
        self.update.hold(cx, contents.into())?;
        Ok(Value::Text(with_contents(&text, contents)))
    }

    /// Returns what [`StepView::current_value`] is going to give, if that is known.
    fn peek_value(
        self: &Arc<Self>,
        store: &Store,
        path: Vec<u8>,
        recorded: Value,
    ) -> Option<Value> {
        if let Some(directory) = recorded.as_binding() {
            return Some(Value::Binding(self.directory(directory, path)));
        }
        let Some(text) = recorded.peek_file(store)? else {
            return Some(recorded);
        };
        let contents = self.update.peek_contents(text.stored_blob()?)?;
        Some(Value::Text(with_contents(&text, contents)))
    }
}

fn with_contents(text: &Text, contents: Blob) -> Text {
    Text::stored(contents, text.path(), text.kind())
}

/// One directory of a [`StepView`].
struct CurrentDirectory {
    view: Arc<StepView>,
    recorded: Binding,
    path: Vec<u8>,
}

impl Lookup for CurrentDirectory {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        let Some(recorded) = self.recorded.get(cx, name)? else {
            return Ok(None);
        };
        let (view, path) = (self.view.clone(), join_path(&self.path, name));
        let current = move |cx: &Cx, value| view.current_value(cx, &path, value);
        Ok(Some(recorded.then(current)))
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        self.recorded.names(cx)
    }

    fn peek(&self, store: &Store, name: &Name) -> Peeked {
        match self.recorded.peek(store, name) {
            Peeked::Present(recorded) => {
                let path = join_path(&self.path, name);
                let current = self.view.peek_value(store, path, recorded);
                current.map_or(Peeked::Unknown, Peeked::Present)
            }
            other => other,
        }
    }
}

/// Returns the `recorded` result as it is now. All steps must have run.
pub(super) fn current_result(cx: &Cx, update: &Update, recorded: &Data) -> Eval<Data> {
    let mut mapping = ResultMapping {
        cx,
        update,
        directories: HashMap::default(),
    };
    mapping.part(&recorded.0).map(Data)
}

struct ResultMapping<'a> {
    cx: &'a Cx,
    update: &'a Update,
    /// What each stored directory that has been met has become.
    directories: HashMap<Digest, Digest>,
}

impl ResultMapping<'_> {
    fn part(&mut self, recorded: &DataTree) -> Eval<DataTree> {
        with_stack_space(|| {
            Ok(match recorded {
                DataTree::Text(text) => DataTree::Text(self.text(text)?),
                DataTree::Opaque(kind, Some(text)) => {
                    DataTree::Opaque(kind.clone(), Some(self.text(text)?))
                }
                DataTree::List(items) => {
                    let items = items.iter().map(|item| self.part(item));
                    DataTree::List(items.collect::<Eval<_>>()?)
                }
                DataTree::Binding(members) => {
                    let member = |(name, part): &(Name, _)| Ok((name.clone(), self.part(part)?));
                    DataTree::Binding(members.iter().map(member).collect::<Eval<_>>()?)
                }
                DataTree::Directory(digest) => DataTree::Directory(self.directory(*digest)?),
                without_files => without_files.clone(),
            })
        })
    }

    fn text(&self, text: &Text) -> Eval<Text> {
        match text.stored_blob() {
            Some(recorded) => Ok(with_contents(text, self.contents(recorded)?)),
            None => Ok(text.clone()),
        }
    }

    fn contents(&self, recorded: Blob) -> Eval<Blob> {
        let contents = self.update.peek_contents(recorded).unwrap_or(recorded);
        self.update.hold(self.cx, contents.into())?;
        Ok(contents)
    }

    fn directory(&mut self, recorded: Digest) -> Eval<Digest> {
        if let Some(current) = self.directories.get(&recorded) {
            return Ok(*current);
        }
        self.update.hold(self.cx, Node::Directory(recorded))?;
        let tree = self.cx.store().tree(recorded)?;
        let mut changed = BTreeMap::new();
        for (name, node) in tree.entries() {
            let current = match *node {
                Node::File(kind, contents) => Node::File(kind, self.contents(contents)?),
                Node::Directory(below) => Node::Directory(self.directory(below)?),
            };
            if current != *node {
                changed.insert(name.clone(), current);
            }
        }
        let mut current = recorded;
        if !changed.is_empty() {
            let entries = tree.entries().iter().cloned().chain(changed);
            current = self.cx.store().put_tree(&entries.collect())?;
        }
        self.directories.insert(recorded, current);
        Ok(current)
    }
}
