//! `override` and `merge` of any number of bindings, at a cost per name that does not grow with their number.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use vesta_store::Store;

use super::algebra::union;
use super::{Binding, Lookup, Name, Names, Thunk, Value};
use crate::diagnostics::failure::{Eval, Site};
use crate::eval::context::Cx;
use crate::tools::input_guess::GuessedEntries;

/// Fewer layers than this are quicker to ask one by one.
const MIN_INDEXED_LAYERS: usize = 5;
/// The headers of a hundred libraries, each asked for each name, cost the square of their number. So after this many
/// questions, so many layers are asked for their lists of names, though a cached call then depends on those.
const MAX_QUESTIONS: usize = 500;
const MIN_LISTED_LAYERS: usize = 16;

impl Binding {
    /// Each binding over those before it.
    pub(crate) fn overriding(layers: Vec<Binding>) -> Binding {
        pile(layers, false)
    }

    /// Likewise, but where neighbouring layers both have a binding, those are merged in turn.
    pub(crate) fn merging(layers: Vec<Binding>) -> Binding {
        pile(layers, true)
    }
}

fn pile(mut layers: Vec<Binding>, merges: bool) -> Binding {
    if layers.len() <= 1 {
        return layers.pop().unwrap_or_else(Binding::empty);
    }
    let index = Index::of(layers.iter().map(|layer| {
        (layers.len() >= MIN_INDEXED_LAYERS)
            .then(|| layer.known_names())
            .flatten()
    }));
    let pile = Binding::new(LayeredBinding {
        layers: layers.into(),
        index,
        whole_index: OnceLock::new(),
        questions: 0.into(),
        merges,
    });
    if merges { pile.memoised() } else { pile }
}

struct LayeredBinding {
    layers: Arc<[Binding]>,
    /// Of the layers whose names are evident.
    index: Index,
    whole_index: OnceLock<Index>,
    /// How many its other layers have been asked.
    questions: AtomicUsize,
    merges: bool,
}

#[derive(Default)]
struct Index {
    /// Which layers have each name.
    holders: HashMap<Name, Vec<usize>>,
    /// The layers that it leaves out.
    unknown: Vec<usize>,
}

impl Index {
    fn of(layers: impl IntoIterator<Item = Option<Names>>) -> Index {
        let mut index = Index::default();
        for (position, names) in layers.into_iter().enumerate() {
            match names {
                Some(names) => names.iter().for_each(|name| {
                    index
                        .holders
                        .entry(name.clone())
                        .or_default()
                        .push(position)
                }),
                None => index.unknown.push(position),
            }
        }
        index
    }
}

impl LayeredBinding {
    /// The layers that may have `name`, topmost first.
    fn candidates(&self, cx: &Cx, name: &Name) -> Eval<Vec<usize>> {
        let unknown = self.index.unknown.len();
        let is_too_slow = unknown >= MIN_LISTED_LAYERS
            && self.questions.fetch_add(unknown, Relaxed) > MAX_QUESTIONS;
        if is_too_slow && self.whole_index.get().is_none() {
            let _ = self.whole_index.set(Index::of(
                self.layers
                    .iter()
                    .map(|layer| layer.names(cx).map(Some))
                    .collect::<Eval<Vec<_>>>()?,
            ));
        }
        let index = self.whole_index.get().unwrap_or(&self.index);
        let mut positions = [
            index.holders.get(name).map_or(&[][..], Vec::as_slice),
            &index.unknown,
        ]
        .concat();
        positions.sort_by(|a, b| b.cmp(a));
        Ok(positions)
    }
}

impl Lookup for LayeredBinding {
    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        self.layers
            .iter()
            .rev()
            .for_each(|layer| layer.guess_entries(store, into));
    }

    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        let mut candidates = self.candidates(cx, name)?.into_iter();
        let top = candidates
            .by_ref()
            .find_map(|position| self.layers[position].get(cx, name).transpose());
        let (Some(top), below) = (top.transpose()?, candidates.collect::<Vec<_>>()) else {
            return Ok(None);
        };
        if below.is_empty() {
            return Ok(Some(top));
        }
        let (layers, name, merges) = (self.layers.clone(), name.clone(), self.merges);
        Ok(Some(top.then(move |cx, top| {
            let lower = below
                .iter()
                .filter_map(|&position| layers[position].value(cx, &name).transpose());
            let mut nested = Vec::new();
            for value in [Ok(top)].into_iter().chain(lower) {
                let value = value?;
                match value.as_binding().filter(|_| merges) {
                    Some(binding) => nested.push(binding),
                    None if matches!(value, Value::Err) => {}
                    None if nested.is_empty() => return Ok(value),
                    // It hides all below it, and is hidden itself.
                    None => break,
                }
            }
            nested.reverse();
            Ok(if nested.is_empty() {
                Value::Err
            } else {
                Value::Binding(Binding::merging(nested))
            })
        })))
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        Ok(union(
            &self
                .layers
                .iter()
                .map(|layer| layer.names(cx))
                .collect::<Eval<Vec<_>>>()?,
        ))
    }

    fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        self.layers
            .iter()
            .rev()
            .try_fold(true, |so_far, layer| Ok(so_far && layer.is_empty(cx)?))
    }

    fn known_names(&self) -> Option<Names> {
        Some(union(
            &self
                .layers
                .iter()
                .map(Binding::known_names)
                .collect::<Option<Vec<_>>>()?,
        ))
    }

    fn site(&self, cx: &Cx, name: &Name) -> Eval<Option<Site>> {
        for position in self.candidates(cx, name)? {
            if !matches!(
                self.layers[position].value(cx, name)?,
                None | Some(Value::Err)
            ) {
                return self.layers[position].site(cx, name);
            }
        }
        Ok(None)
    }
}
