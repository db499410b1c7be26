//! Where a name in a binding got its value, for `vesta where`, the debugger and the editor.
//!
//! A binding that is written out knows where each of its names stands. One that is computed, as by
//! `lib$build()`, knows nothing of the place that uses it. So an evaluation that
//! [tracks origins](Cx::tracks_origins) wraps such bindings. An ordinary build wraps nothing.

use vesta_store::{Digest, Store};

use super::{Binding, Lookup, Name, Names, Peeked, Thunk, Value};
use crate::diagnostics::failure::{Eval, Site};
use crate::eval::context::Cx;
use crate::tools::input_guess::GuessedEntries;

/// What is known of how a name came into a binding.
#[derive(Default, Clone)]
pub(crate) struct BoundAt {
    /// Where a model's text binds it. A file in a directory has no such place, nor has a name that
    /// a built-in computed.
    pub site: Option<Site>,
    /// The expressions whose values carried it into a scope or a block, innermost first.
    pub through: Vec<Site>,
}

impl Binding {
    /// Returns an equal binding, whose names are known to have come through the expression `site`.
    pub(crate) fn brought_by(self, site: Site) -> Binding {
        Binding::new(TrackedBinding {
            origins: self.clone(),
            binding: self,
            through: Some(site),
        })
    }

    /// Returns an equal binding, for one that was made by copying the names of `originals`.
    pub(crate) fn copied_from(self, cx: &Cx, originals: impl FnOnce() -> Binding) -> Binding {
        if !cx.tracks_origins() {
            return self;
        }
        Binding::new(TrackedBinding {
            binding: self,
            origins: originals(),
            through: None,
        })
    }

    /// Whether the binding has `name` with a value that hides those below it. A value that cannot
    /// be computed is taken to do so, since hardly any is `ERR`.
    pub(crate) fn hides(&self, cx: &Cx, name: &Name) -> Eval<bool> {
        let value = self.get(cx, name)?;
        Ok(value.is_some_and(|value| !matches!(value.force(cx), Ok(Value::Err))))
    }
}

struct TrackedBinding {
    binding: Binding,
    /// The binding that knows where the names are from.
    origins: Binding,
    through: Option<Site>,
}

impl Lookup for TrackedBinding {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        self.binding.get(cx, name)
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        self.binding.names(cx)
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

    fn known_directory(&self) -> Option<(Digest, Name)> {
        self.binding.known_directory()
    }

    fn peek(&self, store: &Store, name: &Name) -> Peeked {
        self.binding.peek(store, name)
    }

    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        self.binding.guess_entries(store, into);
    }

    fn bound_at(&self, cx: &Cx, name: &Name) -> Eval<BoundAt> {
        let mut bound = self.origins.bound_at(cx, name)?;
        bound.through.extend(self.through.clone());
        Ok(bound)
    }
}
