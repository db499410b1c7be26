//! `override` and `merge` of any number of bindings.
//!
//! A compiler's include path may be the headers of a hundred libraries, one over another. To ask
//! each layer for each name would take time in proportion to their product. So a layered binding
//! has an index of which layers have each name.
//!
//! The index has a price. It needs each layer's list of names, and a cached call that asks for that
//! list misses whenever any name is added. So at first only the layers whose names are known for
//! free are indexed. The others are asked name by name, until that has proved too slow.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, OnceLock};

use foldhash::HashMap;
use vesta_store::Store;

use super::algebra::union;
use super::{Binding, BoundAt, Lookup, Name, Names, Peeked, Thunk, Value};
use crate::diagnostics::failure::{Eval, Halt};
use crate::eval::context::Cx;
use crate::tools::input_guess::GuessedEntries;

/// With fewer layers than this, none is indexed. The figure is a guess at the point from which an
/// index repays building it, and spares the many small blocks that a model writes.
const MIN_INDEXED_LAYERS: usize = 5;

/// With fewer unindexed layers than this, they are always asked name by name. The cost of that is
/// bounded by this round figure, and small projects keep their exact dependencies.
const MIN_LISTED_LAYERS: usize = 16;

/// Once the unindexed layers have been asked this many questions in all, they are asked for their
/// lists of names. With this round figure, a binding that is searched a few times is never listed.
const MAX_QUESTIONS: usize = 500;

/// What a name means if several layers have it.
#[derive(Clone, Copy, PartialEq)]
enum Layering {
    /// The topmost value that is not `ERR` wins.
    Override,
    /// The same, except that bindings which lie directly on one another are merged in turn.
    Merge,
}

impl Binding {
    /// Returns `layers` as one binding, each over those before it.
    pub(crate) fn overriding(layers: Vec<Binding>) -> Binding {
        layered(layers, Layering::Override)
    }

    /// Like [`Binding::overriding`], but where layers have bindings under one name, it merges those
    /// too, as for directories.
    pub(crate) fn merging(layers: Vec<Binding>) -> Binding {
        layered(layers, Layering::Merge)
    }
}

fn layered(mut layers: Vec<Binding>, layering: Layering) -> Binding {
    if layers.len() <= 1 {
        return layers.pop().unwrap_or_else(Binding::empty);
    }
    let mut index = LayerIndex::default();
    for (position, layer) in layers.iter().enumerate() {
        if layers.len() >= MIN_INDEXED_LAYERS
            && let Some(names) = layer.known_names()
        {
            index.add(position, &names);
        } else {
            index.unindexed.push(position);
        }
    }
    let binding = Binding::new(LayeredBinding {
        layers: layers.into(),
        layering,
        index,
        full_index: OnceLock::new(),
        questions: AtomicUsize::new(0),
    });
    match layering {
        Layering::Override => binding,
        // Without the memo, each lookup of a subdirectory would merge and index it again.
        Layering::Merge => binding.memoised(),
    }
}

/// Tells which layers may have a name. Layers are known by their positions, the lowest being 0.
#[derive(Default)]
struct LayerIndex {
    /// The indexed layers that have each name.
    holders: HashMap<Name, Vec<usize>>,
    /// The other layers, which may have any name.
    unindexed: Vec<usize>,
}

impl LayerIndex {
    fn add(&mut self, position: usize, names: &[Name]) {
        for name in names {
            self.holders.entry(name.clone()).or_default().push(position);
        }
    }

    /// Returns the layers that may have `name`, topmost first.
    fn candidates(&self, name: &Name) -> Vec<usize> {
        let holders = self.holders.get(name).map_or(&[][..], Vec::as_slice);
        let mut positions = [holders, &self.unindexed].concat();
        positions.sort_by(|a, b| b.cmp(a));
        positions
    }
}

struct LayeredBinding {
    /// The layers, with the topmost last.
    layers: Arc<[Binding]>,
    layering: Layering,
    /// The index of the layers whose names are known for free.
    index: LayerIndex,
    /// The index of all layers, once the other has proved too slow.
    full_index: OnceLock<LayerIndex>,
    /// Roughly how many questions the unindexed layers have been asked.
    questions: AtomicUsize,
}

impl LayeredBinding {
    /// Returns the layers that may have `name`, topmost first.
    fn candidates(&self, cx: &Cx, name: &Name) -> Eval<Vec<usize>> {
        let unindexed = self.index.unindexed.len();
        if unindexed >= MIN_LISTED_LAYERS {
            let questions = self.questions.fetch_add(unindexed, Relaxed);
            if questions > MAX_QUESTIONS && self.full_index.get().is_none() {
                // This is not `get_or_init`, which would block other threads without pausing them
                // or freeing their slots. If two threads build the index, either one will do.
                let _ = self.full_index.set(self.index_all(cx)?);
            }
        }
        let index = self.full_index.get().unwrap_or(&self.index);
        Ok(index.candidates(name))
    }

    fn index_all(&self, cx: &Cx) -> Eval<LayerIndex> {
        let mut index = LayerIndex::default();
        for (position, layer) in self.layers.iter().enumerate() {
            index.add(position, &layer.names(cx)?);
        }
        Ok(index)
    }

    /// Returns the value of `name`, given its value `top` in the topmost layer that has it, and the
    /// layers `below` that one which may have it too. Those are asked only as far as they show.
    fn combine(&self, name: &Name, top: &Thunk, below: Vec<usize>) -> Thunk {
        let layers = self.layers.clone();
        let layering = self.layering;
        let name = name.clone();
        top.then(move |cx, top| {
            let lower = below
                .iter()
                .filter_map(|&position| layers[position].value(cx, &name).transpose());
            combine_values(std::iter::once(Ok(top)).chain(lower), layering)
        })
    }
}

/// Combines the values that the layers have for one name, which come topmost first. It takes no
/// more of them than it needs, since each is evaluated as it is taken.
fn combine_values(values: impl Iterator<Item = Eval<Value>>, layering: Layering) -> Eval<Value> {
    let mut to_merge = Vec::new();
    for value in values {
        let value = value?;
        if matches!(value, Value::Err) {
            continue;
        }
        if layering == Layering::Merge
            && let Some(binding) = value.as_binding()
        {
            to_merge.push(binding);
        } else if to_merge.is_empty() {
            return Ok(value);
        } else {
            // This value hides all that lies below it, and is hidden by the bindings above.
            break;
        }
    }
    if to_merge.is_empty() {
        return Ok(Value::Err);
    }
    to_merge.reverse();
    Ok(Value::Binding(Binding::merging(to_merge)))
}

impl Lookup for LayeredBinding {
    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        let mut candidates = self.candidates(cx, name)?.into_iter();
        while let Some(position) = candidates.next() {
            let Some(top) = self.layers[position].get(cx, name)? else {
                continue;
            };
            let below: Vec<usize> = candidates.collect();
            if below.is_empty() {
                return Ok(Some(top));
            }
            return Ok(Some(self.combine(name, &top, below)));
        }
        Ok(None)
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        let names = self.layers.iter().map(|layer| layer.names(cx));
        Ok(union(&names.collect::<Eval<Vec<_>>>()?))
    }

    fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        for layer in self.layers.iter().rev() {
            if !layer.is_empty(cx)? {
                return Ok(false);
            }
        }
        Ok(true)
    }

    fn known_names(&self) -> Option<Names> {
        let names = self.layers.iter().map(Binding::known_names);
        Some(union(&names.collect::<Option<Vec<_>>>()?))
    }

    fn peek(&self, store: &Store, name: &Name) -> Peeked {
        let candidates = self
            .full_index
            .get()
            .unwrap_or(&self.index)
            .candidates(name);
        let mut present = 0;
        let values = candidates.into_iter().filter_map(|position| {
            match self.layers[position].peek(store, name) {
                Peeked::Absent => None,
                // To merge more would build an index, which is too slow to do for each peek.
                Peeked::Present(value) if present + 1 < MIN_INDEXED_LAYERS => {
                    present += 1;
                    Some(Ok(value))
                }
                _ => Some(Err(Halt::NotNeededYet)),
            }
        });
        match combine_values(values, self.layering) {
            Err(_) => Peeked::Unknown,
            Ok(_) if present == 0 => Peeked::Absent,
            Ok(value) => Peeked::Present(value),
        }
    }

    fn guess_entries(&self, store: &Store, into: &mut GuessedEntries) {
        for layer in self.layers.iter().rev() {
            layer.guess_entries(store, into);
        }
    }

    fn bound_at(&self, cx: &Cx, name: &Name) -> Eval<BoundAt> {
        for position in self.candidates(cx, name)? {
            let layer = &self.layers[position];
            if layer.hides(cx, name)? {
                return layer.bound_at(cx, name);
            }
        }
        Ok(BoundAt::default())
    }
}
