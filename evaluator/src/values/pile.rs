//! `override` and `merge` of any number of bindings, at a cost per name that does not grow with their number.

use std::collections::HashMap;
use std::sync::Arc;

use vesta_store::Store;

use super::algebra::union;
use super::{Binding, Lookup, Name, Names, Thunk, Value};
use crate::context::Cx;
use crate::failure::{Eval, Site};
use crate::glimpse::Glimpsed;

/// Fewer layers than this are quicker to ask one by one.
const MIN_INDEXED_LAYERS: usize = 5;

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
    let (mut holders, mut unknown) = (HashMap::<_, Vec<_>>::new(), Vec::new());
    for (position, layer) in layers.iter().enumerate() {
        match (layers.len() >= MIN_INDEXED_LAYERS).then(|| layer.evident_names()).flatten() {
            Some(names) => names.iter().for_each(|name| holders.entry(name.clone()).or_default().push(position)),
            None => unknown.push(position),
        }
    }
    let pile = Binding::new(Pile { layers: layers.into(), holders, unknown, merges });
    if merges { pile.memoised() } else { pile }
}

struct Pile {
    layers: Arc<[Binding]>,
    /// Which layers have each name, of those whose names are evident.
    holders: HashMap<Name, Vec<usize>>,
    /// The other layers.
    unknown: Vec<usize>,
    merges: bool,
}

impl Pile {
    /// The layers that may have `name`, topmost first.
    fn candidates(&self, name: &Name) -> Vec<usize> {
        let mut positions = [self.holders.get(name).map_or(&[][..], Vec::as_slice), &self.unknown].concat();
        positions.sort_by(|a, b| b.cmp(a));
        positions
    }
}

impl Lookup for Pile {
    fn glimpse(&self, store: &Store, into: &mut Glimpsed) {
        self.layers.iter().rev().for_each(|layer| layer.glimpse(store, into));
    }

    fn get(&self, cx: &Cx, name: &Name) -> Eval<Option<Thunk>> {
        let mut candidates = self.candidates(name).into_iter();
        let top = candidates.by_ref().find_map(|position| self.layers[position].get(cx, name).transpose());
        let (Some(top), below) = (top.transpose()?, candidates.collect::<Vec<_>>()) else { return Ok(None) };
        if below.is_empty() {
            return Ok(Some(top));
        }
        let (layers, name, merges) = (self.layers.clone(), name.clone(), self.merges);
        Ok(Some(top.then(move |cx, top| {
            let lower = below.iter().filter_map(|&position| layers[position].value(cx, &name).transpose());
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
            Ok(if nested.is_empty() { Value::Err } else { Value::Binding(Binding::merging(nested)) })
        })))
    }

    fn names(&self, cx: &Cx) -> Eval<Names> {
        Ok(union(&self.layers.iter().map(|layer| layer.names(cx)).collect::<Eval<Vec<_>>>()?))
    }

    fn is_empty(&self, cx: &Cx) -> Eval<bool> {
        self.layers.iter().rev().try_fold(true, |so_far, layer| Ok(so_far && layer.is_empty(cx)?))
    }

    fn evident_names(&self) -> Option<Names> {
        Some(union(&self.layers.iter().map(Binding::evident_names).collect::<Option<Vec<_>>>()?))
    }

    fn site(&self, cx: &Cx, name: &Name) -> Eval<Option<Site>> {
        for position in self.candidates(name) {
            if !matches!(self.layers[position].value(cx, name)?, None | Some(Value::Err)) {
                return self.layers[position].site(cx, name);
            }
        }
        Ok(None)
    }
}
