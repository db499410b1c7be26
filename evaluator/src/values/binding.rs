//! Bindings. Scopes, directories and the results of the algebra all answer one name at a time.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use vesta_store::{Digest, Store};

use super::{Name, Thunk, Value};
use crate::diagnostics::failure::{Eval, Site};
use crate::eval::context::Cx;
use crate::eval::stack::{Deep, with_room};
use crate::tools::input_guess::GuessedEntries;

/// In byte order.
pub(crate) type Names = Arc<[Name]>;

/// One way to be a binding.
pub(crate) trait Lookup: Send + Sync {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>>;

    fn names(&self, cx: &Cx) -> Eval<Names>;

    fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        Ok(self.names(cx)?.is_empty())
    }

    /// The stored directory that it equals, if it is one.
    fn tree(&self, _: &Cx) -> Eval<Option<Digest>> {
        Ok(None)
    }

    /// The names, if asking for them neither evaluates anything nor makes a cached call depend on them.
    fn known_names(&self) -> Option<Names> {
        None
    }

    /// Likewise the stored directory that it is, and its path.
    fn known_directory(&self) -> Option<(Digest, Name)> {
        None
    }

    /// Adds what can be seen of it without asking. See [`crate::tools::input_guess`].
    fn guess_entries(&self, _: &Store, into: &mut GuessedEntries) {
        into.extend(
            self.known_names()
                .iter()
                .flat_map(|names| names.iter())
                .map(|name| (name.clone(), None)),
        );
    }

    /// Where the text of a model binds `name`.
    fn site(&self, _: &Cx, _: &Name) -> Eval<Option<Site>> {
        Ok(None)
    }
}

#[derive(Clone)]
pub(crate) struct Binding(Deep<Arc<dyn Lookup>>);

impl Binding {
    pub(crate) fn new(lookup: impl Lookup + 'static) -> Binding {
        Binding(Deep::new(Arc::new(lookup)))
    }

    pub(crate) fn empty() -> Binding {
        static EMPTY: LazyLock<Binding> = LazyLock::new(|| Binding::record([]));
        EMPTY.clone()
    }

    /// A binding of these names. Of two that are alike, the later is over the earlier.
    pub(crate) fn record(entries: impl IntoIterator<Item = (Name, Thunk)>) -> Binding {
        Binding::written(entries.into_iter().map(|(name, value)| (name, value, None)))
    }

    /// Like [`Binding::record`], for names that a model's text binds.
    pub(crate) fn written(
        entries: impl IntoIterator<Item = (Name, Thunk, Option<Site>)>,
    ) -> Binding {
        let mut sorted: BTreeMap<Name, (Thunk, Option<Site>)> = BTreeMap::new();
        for (name, mut value, site) in entries {
            if let Some((earlier, _)) = sorted.remove(&name) {
                value = super::algebra::or_else(value, move |_| Ok(Some(earlier.clone())));
            }
            sorted.insert(name, (value, site));
        }
        Binding::new(Record {
            names: sorted.keys().cloned().collect(),
            values: sorted.into_values().collect(),
        })
    }

    pub(crate) fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        with_room(|| self.0.get(cx, name))
    }

    pub(crate) fn value(&self, cx: &Cx, name: &Name) -> Eval<Option<Value>> {
        self.get(cx, name)?.map(|value| value.force(cx)).transpose()
    }

    pub(crate) fn names(&self, cx: &Cx) -> Eval<Names> {
        with_room(|| self.0.names(cx))
    }

    pub(crate) fn entries(&self, cx: &Cx) -> Eval<Vec<(Name, Thunk)>> {
        let names = self.names(cx)?;
        let entry = |name: &Name| Ok(self.get(cx, name)?.map(|value| (name.clone(), value)));
        names
            .iter()
            .filter_map(|name| entry(name).transpose())
            .collect()
    }

    pub(crate) fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        with_room(|| self.0.is_empty(cx))
    }

    pub(crate) fn tree(&self, cx: &Cx) -> Eval<Option<Digest>> {
        with_room(|| self.0.tree(cx))
    }

    pub(crate) fn known_names(&self) -> Option<Names> {
        with_room(|| self.0.known_names())
    }

    pub(crate) fn known_directory(&self) -> Option<(Digest, Name)> {
        self.0.known_directory()
    }

    pub(crate) fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        with_room(|| self.0.guess_entries(store, into));
    }

    pub(crate) fn site(&self, cx: &Cx, name: &Name) -> Eval<Option<Site>> {
        with_room(|| self.0.site(cx, name))
    }
}

struct Record {
    names: Names,
    values: Vec<(Thunk, Option<Site>)>,
}

impl Record {
    fn find(&self, name: &Name) -> Option<&(Thunk, Option<Site>)> {
        self.names
            .binary_search(name)
            .ok()
            .map(|index| &self.values[index])
    }
}

impl Lookup for Record {
    fn guess_entries(&self, _: &Store, into: &mut GuessedEntries) {
        into.extend(
            self.names
                .iter()
                .cloned()
                .zip(self.values.iter().map(|(value, _)| value.peek().cloned())),
        );
    }

    fn get(&self, _: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        Ok(self.find(name).map(|(value, _)| value.clone()))
    }

    fn names(&self, _: &Cx) -> Eval<Names> {
        Ok(self.names.clone())
    }

    fn known_names(&self) -> Option<Names> {
        Some(self.names.clone())
    }

    fn site(&self, _: &Cx, name: &Name) -> Eval<Option<Site>> {
        Ok(self.find(name).and_then(|(_, site)| site.clone()))
    }
}
