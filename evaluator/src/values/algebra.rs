//! Bindings made of other bindings. Each asks its operands only what it is asked itself.

use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use parking_lot::Mutex;
use vesta_store::{Digest, Store};

use super::{Binding, Lookup, Name, Names, Thunk, Value};
use crate::diagnostics::failure::{Eval, Site};
use crate::eval::context::Cx;
use crate::tools::input_guess::GuessedEntries;

/// `first`, unless that is `ERR` and `otherwise` has a value.
pub(super) fn or_else(
    first: Thunk,
    otherwise: impl Fn(&Cx) -> Eval<Option<Thunk>> + Send + Sync + 'static,
) -> Thunk {
    if first
        .peek()
        .is_some_and(|value| !matches!(value, Value::Err))
    {
        return first;
    }
    first.then(move |cx, value| match value {
        Value::Err => otherwise(cx)?.map_or(Ok(Value::Err), |value| value.force(cx)),
        value => Ok(value),
    })
}

impl Binding {
    /// Answers from `self`, and from `under` where `self` lacks the name or binds it to `ERR`.
    pub(crate) fn over(self, under: Binding) -> Binding {
        Binding::new(Layers { top: self, under })
    }

    pub(crate) fn only(self, names: Arc<BTreeSet<Name>>) -> Binding {
        Binding::new(Filtered {
            binding: self,
            names,
            keeps: true,
        })
    }

    pub(crate) fn without(self, names: Arc<BTreeSet<Name>>) -> Binding {
        Binding::new(Filtered {
            binding: self,
            names,
            keeps: false,
        })
    }

    /// The same binding, asked each name once. That keeps a long chain of scopes or watchers fast.
    pub(crate) fn memoised(self) -> Binding {
        Binding::new(Memoised {
            binding: self,
            answers: Mutex::default(),
            names: OnceLock::new(),
        })
    }
}

struct Layers {
    top: Binding,
    under: Binding,
}

pub(super) fn union(all: &[Names]) -> Names {
    let mut names = all.concat();
    // This sort merges ordered runs without comparing within them again.
    names.sort();
    names.dedup();
    names.into()
}

impl Lookup for Layers {
    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        self.top.guess_entries(store, into);
        self.under.guess_entries(store, into);
    }

    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        let Some(top) = self.top.get(cx, name)? else {
            return self.under.get(cx, name);
        };
        let (under, name) = (self.under.clone(), name.clone());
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

    fn site(&self, cx: &Cx, name: &Name) -> Eval<Option<Site>> {
        match self.top.value(cx, name)? {
            None | Some(Value::Err) => self.under.site(cx, name),
            Some(_) => self.top.site(cx, name),
        }
    }
}

struct Filtered {
    binding: Binding,
    names: Arc<BTreeSet<Name>>,
    keeps: bool,
}

impl Filtered {
    fn shows(&self, name: &Name) -> bool {
        self.names.contains(name) == self.keeps
    }

    fn shown(&self, names: Names) -> Names {
        names
            .iter()
            .filter(|name| self.shows(name))
            .cloned()
            .collect()
    }
}

impl Lookup for Filtered {
    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        let start = into.len();
        self.binding.guess_entries(store, into);
        into.extract_if(start.., |(name, _)| !self.shows(name))
            .for_each(drop);
    }

    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        if self.shows(name) {
            self.binding.get(cx, name)
        } else {
            Ok(None)
        }
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        if !self.keeps {
            return Ok(self.shown(self.binding.names(cx)?));
        }
        let present = |name: &Name| Ok(self.binding.get(cx, name)?.map(|_| name.clone()));
        self.names
            .iter()
            .filter_map(|name| present(name).transpose())
            .collect()
    }

    fn known_names(&self) -> Option<Names> {
        Some(self.shown(self.binding.known_names()?))
    }

    fn site(&self, cx: &Cx, name: &Name) -> Eval<Option<Site>> {
        self.binding.site(cx, name)
    }
}

struct Memoised {
    binding: Binding,
    answers: Mutex<HashMap<Name, Option<Thunk>>>,
    names: OnceLock<Names>,
}

impl Lookup for Memoised {
    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        into.extend(
            self.answers.lock().iter().filter_map(|(name, answer)| {
                Some((name.clone(), answer.as_ref()?.peek().cloned()))
            }),
        );
        self.binding.guess_entries(store, into);
    }

    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        if let Some(answer) = self.answers.lock().get(name) {
            return Ok(answer.clone());
        }
        let answer = self.binding.get(cx, name)?;
        self.answers.lock().insert(name.clone(), answer.clone());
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

    fn site(&self, cx: &Cx, name: &Name) -> Eval<Option<Site>> {
        self.binding.site(cx, name)
    }
}
