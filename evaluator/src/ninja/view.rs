//! What an edge sees: a layer of written files, over the stored files that the build started from.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;
use vesta_store::{Digest, Node, Result, Store, join_path};

use super::layer::{Layer, LayerEntry, names_in};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::tools::input_guess::GuessedEntries;
use crate::values::{Binding, Lookup, Name, Names, Peeked, Thunk, Value};

/// The first byte of a question says what it asks, and the rest is a path.
const LOOK_UP: u8 = b'?';
const LIST: u8 = b'*';

/// The questions that have been asked of a view.
pub(super) type Questions = Mutex<BTreeSet<Vec<u8>>>;

/// One directory of what an edge sees.
#[derive(Clone, Default)]
pub(super) struct View {
    pub stored: Option<Digest>,
    pub written: Option<Arc<Layer>>,
}

enum ViewEntry {
    File(Node),
    Directory(View),
}

impl View {
    fn get(&self, store: &Store, name: &[u8]) -> Result<Option<ViewEntry>> {
        let written = match self.written.as_ref().and_then(|layer| layer.get(name)) {
            Some(LayerEntry::File { node, .. }) => return Ok(Some(ViewEntry::File(*node))),
            Some(LayerEntry::Directory(below)) => Some(below.clone()),
            None => None,
        };
        let stored = match self.stored {
            Some(directory) => store.tree(directory)?.get(name),
            None => None,
        };
        Ok(match (stored, written) {
            (None, None) => None,
            (Some(file @ Node::File(..)), None) => Some(ViewEntry::File(file)),
            (stored, written) => Some(ViewEntry::Directory(View {
                stored: stored.and_then(Node::as_directory),
                written,
            })),
        })
    }

    fn at(&self, store: &Store, path: &[u8]) -> Result<Option<ViewEntry>> {
        let mut found = Some(ViewEntry::Directory(self.clone()));
        for name in names_in(path) {
            let Some(ViewEntry::Directory(directory)) = found else {
                return Ok(None);
            };
            found = directory.get(store, name)?;
        }
        Ok(found)
    }

    pub(super) fn file_at(&self, store: &Store, path: &[u8]) -> Result<Option<Node>> {
        match self.at(store, path)? {
            Some(ViewEntry::File(node)) => Ok(Some(node)),
            _ => Ok(None),
        }
    }

    fn names(&self, store: &Store) -> Result<Names> {
        let mut names = BTreeSet::new();
        if let Some(directory) = self.stored {
            let tree = store.tree(directory)?;
            names.extend(tree.entries().iter().map(|(name, _)| Name::from(&name[..])));
        }
        if let Some(layer) = &self.written {
            names.extend(layer.entries().map(|(name, _)| name.clone()));
        }
        Ok(names.into_iter().collect())
    }

    /// Returns all that a binding of this view would tell for one of its [`Questions`].
    pub(super) fn answer(&self, store: &Store, question: &[u8]) -> Result<Vec<u8>> {
        let (kind, path) = question.split_first().unwrap_or((&LOOK_UP, b""));
        Ok(match (*kind, self.at(store, path)?) {
            (_, None) => Vec::new(),
            (_, Some(ViewEntry::File(node))) => node.to_bytes(),
            (LIST, Some(ViewEntry::Directory(directory))) => {
                [b"d", &directory.names(store)?.join(&b'/')[..]].concat()
            }
            (_, Some(ViewEntry::Directory(_))) => b"d".into(),
        })
    }

    /// Returns the view as a binding, which adds whatever it is asked to `questions`.
    pub(super) fn into_binding(self, questions: Option<Arc<Questions>>) -> Binding {
        Binding::new(ViewBinding {
            view: self,
            path: Vec::new(),
            questions,
        })
    }
}

struct ViewBinding {
    view: View,
    path: Vec<u8>,
    questions: Option<Arc<Questions>>,
}

impl ViewBinding {
    fn note(&self, kind: u8, path: &[u8]) {
        if let Some(questions) = &self.questions {
            questions.lock().insert([&[kind], path].concat());
        }
    }

    fn entry(&self, store: &Store, name: &Name) -> Result<Option<Value>> {
        Ok(self.view.get(store, name)?.map(|entry| match entry {
            ViewEntry::File(node) => Value::stored(node, name.clone()),
            ViewEntry::Directory(view) => Value::Binding(Binding::new(ViewBinding {
                view,
                path: join_path(&self.path, name),
                questions: self.questions.clone(),
            })),
        }))
    }
}

impl Lookup for ViewBinding {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        self.note(LOOK_UP, &join_path(&self.path, name));
        Ok(self.entry(cx.store(), name)?.map(Thunk::ready))
    }

    fn peek(&self, store: &Store, name: &Name) -> Peeked {
        Peeked::of_stored(self.entry(store, name))
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        self.note(LIST, &self.path);
        Ok(self.view.names(cx.store())?)
    }

    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        for name in self.view.names(store).unwrap_or_default().iter() {
            let value = match self.view.get(store, name) {
                Ok(Some(ViewEntry::File(node))) => Value::stored(node, name.clone()),
                Ok(Some(ViewEntry::Directory(View {
                    stored: Some(directory),
                    written: None,
                }))) => Value::stored(Node::Directory(directory), name.clone()),
                Ok(Some(ViewEntry::Directory(view))) => Value::Binding(view.into_binding(None)),
                Ok(None) | Err(_) => continue,
            };
            into.push((name.clone(), Some(value)));
        }
    }
}
