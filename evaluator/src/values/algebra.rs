//! Bindings that are made of one or two others: one over another, a selection of names, and a memo.
//!
//! None of them copies its operands. Each passes on just the questions that it is asked itself, so
//! it costs nothing to make, and a cached call depends only on the names that were used.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use parking_lot::Mutex;
use vesta_store::{Digest, Store};

use super::{Binding, BoundAt, Lookup, Name, Names, Peeked, Thunk, Value};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::tools::input_guess::GuessedEntries;

impl Binding {
    /// Returns a binding that answers from `self`, and from `under` for a name that `self` lacks or
    /// binds to `ERR`.
    pub(crate) fn over(self, under: Binding) -> Binding {
        Binding::new(OverBinding { top: self, under })
    }

    /// Returns this binding without any name that is not among `names`.
    pub(crate) fn only(self, names: Arc<BTreeSet<Name>>) -> Binding {
        Binding::new(FilteredBinding {
            binding: self,
            names,
            filter: NameFilter::Only,
        })
    }

    /// Returns this binding without `names`.
    pub(crate) fn without(self, names: Arc<BTreeSet<Name>>) -> Binding {
        Binding::new(FilteredBinding {
            binding: self,
            names,
            filter: NameFilter::Without,
        })
    }

    /// Returns an equal binding that remembers its answers. That keeps a long chain of scopes or of
    /// watchers fast, and a watcher's log short.
    pub(crate) fn memoised(self) -> Binding {
        Binding::new(MemoisedBinding {
            binding: self,
            answers: Mutex::default(),
            names: OnceLock::new(),
        })
    }
}

/// Returns a thunk for the value of `first`, or if that is `ERR`, for any that `otherwise` finds.
pub(super) fn or_else(
    first: Thunk,
    otherwise: impl Fn(&Cx) -> Eval<Option<Thunk>> + Send + Sync + 'static,
) -> Thunk {
    if let Some(value) = first.peek()
        && !matches!(value, Value::Err)
    {
        return first;
    }
    first.then(move |cx, value| {
        if matches!(value, Value::Err)
            && let Some(other) = otherwise(cx)?
        {
            return other.force(cx);
        }
        Ok(value)
    })
}

/// Returns the names that are in any of `all`.
pub(super) fn union(all: &[Names]) -> Names {
    let mut names = all.concat();
    // The stable sort finds the stretches that are in order already, and only merges them.
    names.sort();
    names.dedup();
    names.into()
}

/// The result of [`Binding::over`], of which scopes are made.
struct OverBinding {
    top: Binding,
    under: Binding,
}

impl Lookup for OverBinding {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        let Some(top) = self.top.get(cx, name)? else {
            return self.under.get(cx, name);
        };
        // Whether `top` is `ERR` shows only when it is forced, so `under` is not asked until then.
        let under = self.under.clone();
        let name = name.clone();
        Ok(Some(or_else(top, move |cx| under.get(cx, &name))))
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        Ok(union(&[self.top.names(cx)?, self.under.names(cx)?]))
    }

    fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        Ok(self.top.is_empty(cx)? && self.under.is_empty(cx)?)
    }

    fn known_names(&self) -> Option<Names> {
        Some(union(&[self.top.known_names()?, self.under.known_names()?]))
    }

    fn peek(&self, store: &Store, name: &Name) -> Peeked {
        match self.top.peek(store, name) {
            Peeked::Absent => self.under.peek(store, name),
            Peeked::Present(Value::Err) => match self.under.peek(store, name) {
                Peeked::Absent => Peeked::Present(Value::Err),
                under => under,
            },
            top => top,
        }
    }

    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        self.top.guess_entries(store, into);
        self.under.guess_entries(store, into);
    }

    fn bound_at(&self, cx: &Cx, name: &Name) -> Eval<BoundAt> {
        let is_on_top = self.top.get(cx, name)?.is_some()
            && (self.under.get(cx, name)?.is_none() || self.top.hides(cx, name)?);
        if is_on_top {
            self.top.bound_at(cx, name)
        } else {
            self.under.bound_at(cx, name)
        }
    }
}

enum NameFilter {
    Only,
    Without,
}

/// The result of [`Binding::only`] or [`Binding::without`].
struct FilteredBinding {
    binding: Binding,
    names: Arc<BTreeSet<Name>>,
    filter: NameFilter,
}

impl FilteredBinding {
    fn shows(&self, name: &Name) -> bool {
        match self.filter {
            NameFilter::Only => self.names.contains(name),
            NameFilter::Without => !self.names.contains(name),
        }
    }

    fn shown(&self, names: Names) -> Names {
        let shown = names.iter().filter(|name| self.shows(name));
        shown.cloned().collect()
    }
}

impl Lookup for FilteredBinding {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        if self.shows(name) {
            self.binding.get(cx, name)
        } else {
            Ok(None)
        }
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        if let NameFilter::Without = self.filter {
            return Ok(self.shown(self.binding.names(cx)?));
        }
        // To ask for each chosen name keeps a cached call from depending on all the others.
        let mut present = Vec::new();
        for name in self.names.iter() {
            if self.binding.get(cx, name)?.is_some() {
                present.push(name.clone());
            }
        }
        Ok(present.into())
    }

    fn known_names(&self) -> Option<Names> {
        Some(self.shown(self.binding.known_names()?))
    }

    fn peek(&self, store: &Store, name: &Name) -> Peeked {
        if self.shows(name) {
            self.binding.peek(store, name)
        } else {
            Peeked::Absent
        }
    }

    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        let start = into.len();
        self.binding.guess_entries(store, into);
        // `extract_if` removes only the entries that it is made to yield.
        let hidden = into.extract_if(start.., |(name, _)| !self.shows(name));
        hidden.for_each(drop);
    }

    fn bound_at(&self, cx: &Cx, name: &Name) -> Eval<BoundAt> {
        self.binding.bound_at(cx, name)
    }
}

/// The result of [`Binding::memoised`].
///
/// No lock is held while the binding within is asked, since that may evaluate and wait. Two threads
/// may therefore both ask it, and get equal answers.
struct MemoisedBinding {
    binding: Binding,
    answers: Mutex<HashMap<Name, Option<Thunk>>>,
    names: OnceLock<Names>,
}

impl Lookup for MemoisedBinding {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        if let Some(answer) = self.answers.lock().get(name) {
            return Ok(answer.clone());
        }
        let answer = self.binding.get(cx, name)?;
        if self.binding.is_worth_remembering() {
            self.answers.lock().insert(name.clone(), answer.clone());
        }
        Ok(answer)
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        if let Some(names) = self.names.get() {
            return Ok(names.clone());
        }
        let names = self.binding.names(cx)?;
        Ok(self.names.get_or_init(|| names).clone())
    }

    fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        self.binding.is_empty(cx)
    }

    fn tree(&self, cx: &Cx) -> Eval<Option<Digest>> {
        self.binding.tree(cx)
    }

    fn known_names(&self) -> Option<Names> {
        self.binding.known_names()
    }

    fn peek(&self, store: &Store, name: &Name) -> Peeked {
        let answer = self.answers.lock().get(name).cloned();
        match answer.map(|answer| Peeked::of(answer.as_ref())) {
            None | Some(Peeked::Unknown) => self.binding.peek(store, name),
            Some(remembered) => remembered,
        }
    }

    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        // The remembered thunks may have been forced, while the binding within would make new ones.
        for (name, answer) in self.answers.lock().iter() {
            if let Some(value) = answer {
                into.push((name.clone(), value.peek().cloned()));
            }
        }
        self.binding.guess_entries(store, into);
    }

    fn bound_at(&self, cx: &Cx, name: &Name) -> Eval<BoundAt> {
        self.binding.bound_at(cx, name)
    }
}
