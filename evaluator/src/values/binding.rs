//! Bindings, which map names to lazy values.
//!
//! Scopes, directories and the results of `override` are all bindings, and any of them may be huge.
//! So a binding is not a table but anything that implements [`Lookup`], and is asked for one name
//! at a time. That is also what lets a cached call depend on just the names that it asked for.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock};

use vesta_store::{Digest, Store};

use super::algebra::or_else;
use super::{BoundAt, Name, Thunk, Value};
use crate::diagnostics::failure::{Eval, Site};
use crate::eval::context::Cx;
use crate::eval::stack::{Deep, with_stack_space};
use crate::tools::input_guess::GuessedEntries;

/// The names of a binding, in byte order and without repeats.
pub(crate) type Names = Arc<[Name]>;

/// A name, its value, and where the text of a model binds it, if one does.
pub(crate) type WrittenName = (Name, Thunk, Option<Site>);

/// What [`Lookup::peek`] can tell of a name.
pub(crate) enum Peeked {
    /// It would take evaluating to find out.
    Unknown,
    Absent,
    Present(Value),
}

impl Peeked {
    /// Tells what a name is bound to, if `value` has been computed.
    pub(crate) fn of(value: Option<&Thunk>) -> Peeked {
        match value.map(Thunk::peek) {
            None => Peeked::Absent,
            Some(None) => Peeked::Unknown,
            Some(Some(value)) => Peeked::Present(value.clone()),
        }
    }

    /// Tells what was `found` in the store. An error is left for the real lookup to report.
    pub(crate) fn of_stored(found: vesta_store::Result<Option<Value>>) -> Peeked {
        match found {
            Ok(Some(value)) => Peeked::Present(value),
            Ok(None) => Peeked::Absent,
            Err(_) => Peeked::Unknown,
        }
    }
}

/// One implementation of a binding.
///
/// The methods that take a [`Cx`] may evaluate, and a cached call comes to depend on what it learns
/// from them. So an implementation should ask other bindings no more than it must.
pub(crate) trait Lookup: Send + Sync {
    /// Returns the value of `name`, without forcing it. A name that is bound to `ERR` is present.
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>>;

    fn names(&self, cx: &Cx) -> Eval<Names>;

    /// Whether there are no names. That is less to depend on than all of them.
    fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        Ok(self.names(cx)?.is_empty())
    }

    /// Returns the digest of the stored directory that the binding is, if it is one.
    fn tree(&self, _: &Cx) -> Eval<Option<Digest>> {
        Ok(None)
    }

    /// Returns the names if they are known for free: without evaluating anything, and without
    /// making a cached call depend on them.
    fn known_names(&self) -> Option<Names> {
        None
    }

    /// Returns the digest and the path of the stored directory that the binding is, if those are
    /// known for free in the same sense.
    fn known_directory(&self) -> Option<(Digest, Name)> {
        None
    }

    /// Tells what [`Binding::value`] is going to give for `name`, if that is settled already. It
    /// evaluates nothing, waits for nothing and tells no watcher, so any thread may call it. It
    /// serves only to [answer a tool early](crate::tools::known_inputs).
    fn peek(&self, _: &Store, _: &Name) -> Peeked {
        Peeked::Unknown
    }

    /// Adds whatever entries can be seen without evaluating, and without telling any watcher. This
    /// serves only the [input guess](crate::tools::input_guess).
    fn guess_entries(&self, _: &Store, into: &mut GuessedEntries) {
        if let Some(names) = self.known_names() {
            into.extend(names.iter().map(|name| (name.clone(), None)));
        }
    }

    /// Whether a memo around the binding should keep its answers. It need not, once the binding
    /// only passes questions on.
    fn is_worth_remembering(&self) -> bool {
        true
    }

    /// Returns where `name` came from, as far as that is known.
    fn bound_at(&self, _: &Cx, _: &Name) -> Eval<BoundAt> {
        Ok(BoundAt::default())
    }
}

/// A binding. Most of its methods are those of [`Lookup`], with space made on the stack, since
/// bindings may be built on one another to any depth.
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

    /// Returns a binding of `entries`. If a name comes twice, the later value lies over the earlier
    /// one, which shows only if the later is `ERR`.
    pub(crate) fn record(entries: impl IntoIterator<Item = (Name, Thunk)>) -> Binding {
        Binding::written(entries.into_iter().map(|(name, value)| (name, value, None)))
    }

    /// Like [`Binding::record`], but it also remembers where each name is bound.
    pub(crate) fn written(entries: impl IntoIterator<Item = WrittenName>) -> Binding {
        let mut sorted: BTreeMap<Name, BoundValue> = BTreeMap::new();
        for (name, mut value, site) in entries {
            if let Some(BoundValue { value: earlier, .. }) = sorted.remove(&name) {
                value = or_else(value, move |_| Ok(Some(earlier.clone())));
            }
            sorted.insert(name, BoundValue { value, site });
        }
        Binding::new(FlatBinding {
            names: sorted.keys().cloned().collect(),
            values: sorted.into_values().collect(),
        })
    }

    pub(crate) fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        with_stack_space(|| self.0.get(cx, name))
    }

    /// Like [`Binding::get`], but it forces the value.
    pub(crate) fn value(&self, cx: &Cx, name: &Name) -> Eval<Option<Value>> {
        match self.get(cx, name)? {
            Some(value) => value.force(cx).map(Some),
            None => Ok(None),
        }
    }

    pub(crate) fn names(&self, cx: &Cx) -> Eval<Names> {
        with_stack_space(|| self.0.names(cx))
    }

    /// Returns every name, in byte order, with its value unforced.
    pub(crate) fn entries(&self, cx: &Cx) -> Eval<Vec<(Name, Thunk)>> {
        let mut entries = Vec::new();
        for name in self.names(cx)?.iter() {
            if let Some(value) = self.get(cx, name)? {
                entries.push((name.clone(), value));
            }
        }
        Ok(entries)
    }

    pub(crate) fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        with_stack_space(|| self.0.is_empty(cx))
    }

    pub(crate) fn tree(&self, cx: &Cx) -> Eval<Option<Digest>> {
        with_stack_space(|| self.0.tree(cx))
    }

    pub(crate) fn known_names(&self) -> Option<Names> {
        with_stack_space(|| self.0.known_names())
    }

    pub(crate) fn known_directory(&self) -> Option<(Digest, Name)> {
        self.0.known_directory()
    }

    pub(crate) fn peek(&self, store: &Store, name: &Name) -> Peeked {
        with_stack_space(|| self.0.peek(store, name))
    }

    pub(crate) fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        with_stack_space(|| self.0.guess_entries(store, into));
    }

    pub(super) fn is_worth_remembering(&self) -> bool {
        self.0.is_worth_remembering()
    }

    pub(crate) fn bound_at(&self, cx: &Cx, name: &Name) -> Eval<BoundAt> {
        with_stack_space(|| self.0.bound_at(cx, name))
    }
}

struct BoundValue {
    value: Thunk,
    site: Option<Site>,
}

/// A binding that holds its own names and values, such as `{ a = 1, b = 2 }`.
struct FlatBinding {
    names: Names,
    /// The value of each name, at the same index.
    values: Vec<BoundValue>,
}

impl FlatBinding {
    fn find(&self, name: &Name) -> Option<&BoundValue> {
        let index = self.names.binary_search(name).ok()?;
        Some(&self.values[index])
    }
}

impl Lookup for FlatBinding {
    fn get(&self, _: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        Ok(self.find(name).map(|bound| bound.value.clone()))
    }

    fn names(&self, _: &Cx) -> Eval<Names> {
        Ok(self.names.clone())
    }

    fn known_names(&self) -> Option<Names> {
        Some(self.names.clone())
    }

    fn peek(&self, _: &Store, name: &Name) -> Peeked {
        Peeked::of(self.find(name).map(|bound| &bound.value))
    }

    fn guess_entries(&self, _: &Store, into: &mut GuessedEntries) {
        let values = self.values.iter().map(|bound| bound.value.peek().cloned());
        into.extend(self.names.iter().cloned().zip(values));
    }

    fn bound_at(&self, _: &Cx, name: &Name) -> Eval<BoundAt> {
        Ok(BoundAt {
            site: self.find(name).and_then(|bound| bound.site.clone()),
            through: Vec::new(),
        })
    }
}
