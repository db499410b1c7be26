//! Finds how a model differs from the recorded one, if that is only in the contents of files.
//!
//! The comparison follows digests, so it enters only the models and directories that differ. That
//! leaves one thing to rule out: a changed file may also occur, unchanged, in a part that it has
//! not entered. So the recording counts the references to each part, and the comparison must meet
//! all of those for each part that has changed.

use std::collections::hash_map::Entry;

use foldhash::{HashMap, HashSet};
use vesta_store::{Blob, Digest, ModelEntry, Node, Result, Store, Target, Uid};

use super::steps::{Origin, Steps};

/// A model, or something that a model's entries lead to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    Model(Uid),
    Directory(Digest),
    File(Blob),
}

impl Part {
    fn of_node(node: Node) -> Part {
        match node {
            Node::File(_, contents) => Part::File(contents),
            Node::Directory(digest) => Part::Directory(digest),
        }
    }

    fn of_entry(entry: &ModelEntry) -> Part {
        match entry.target {
            Target::Node(node) => Part::of_node(node),
            Target::Model => Part::Model(entry.uid),
        }
    }
}

/// All that the recorded model leads to.
pub(super) struct SourceIndex {
    model: Uid,
    /// How many entries of distinct models and directories name each part.
    references: HashMap<Part, u32>,
}

impl SourceIndex {
    /// Walks `model`, and adds its files to `steps` as sources.
    pub(super) fn of(store: &Store, model: Uid, steps: &mut Steps) -> Result<SourceIndex> {
        let mut references = HashMap::default();
        let mut pending = vec![Part::Model(model)];
        while let Some(part) = pending.pop() {
            let count: &mut u32 = references.entry(part).or_default();
            *count += 1;
            if *count > 1 {
                continue;
            }
            match part {
                Part::Model(uid) => {
                    pending.extend(store.model(uid)?.entries.iter().map(Part::of_entry));
                }
                Part::Directory(digest) => {
                    let tree = store.tree(digest)?;
                    pending.extend(tree.entries().iter().map(|(_, node)| Part::of_node(*node)));
                }
                Part::File(contents) => steps.add_origin(contents, Origin::Source),
            }
        }
        Ok(SourceIndex { model, references })
    }

    /// Returns the contents in `model` of each recorded file that has other contents there. It
    /// returns `None` if to put those in place of the recorded ones does not give `model`.
    pub(super) fn changes(&self, store: &Store, model: Uid) -> Result<Option<HashMap<Blob, Blob>>> {
        // What each changed part has become, and how many references to it have been met.
        let mut changed: HashMap<Part, (Part, u32)> = HashMap::default();
        let mut pending = Vec::new();
        add_if_different(&mut pending, Part::Model(self.model), Part::Model(model));
        while let Some((old, new)) = pending.pop() {
            match changed.entry(old) {
                Entry::Occupied(mut met) if met.get().0 == new => met.get_mut().1 += 1,
                Entry::Occupied(_) => return Ok(None),
                Entry::Vacant(unmet) => {
                    unmet.insert((new, 1));
                    if !compare_outsides(store, old, new, &mut pending)? {
                        return Ok(None);
                    }
                }
            }
        }

        let mut files = HashMap::default();
        let mut new_models = HashSet::default();
        for (old, (new, references)) in changed {
            if self.references.get(&old) != Some(&references) {
                return Ok(None);
            }
            match (old, new) {
                (Part::File(old), Part::File(new)) => _ = files.insert(old, new),
                // The types that a model hides are told apart by its UID, so two models that have
                // become one would have the same types.
                (_, Part::Model(_))
                    if self.references.contains_key(&new) || !new_models.insert(new) =>
                {
                    return Ok(None);
                }
                _ => {}
            }
        }
        Ok(Some(files))
    }
}

fn add_if_different(pairs: &mut Vec<(Part, Part)>, old: Part, new: Part) {
    if old != new {
        pairs.push((old, new));
    }
}

/// Returns whether the two parts have the same text, names and kinds, and adds the parts within
/// them that differ to `pairs`.
fn compare_outsides(
    store: &Store,
    old: Part,
    new: Part,
    pairs: &mut Vec<(Part, Part)>,
) -> Result<bool> {
    match (old, new) {
        (Part::File(_), Part::File(_)) => Ok(true),
        (Part::Directory(old), Part::Directory(new)) => {
            let (old, new) = (store.tree(old)?, store.tree(new)?);
            for ((old_name, old), (new_name, new)) in old.entries().iter().zip(new.entries()) {
                if old_name != new_name || !are_of_one_kind(*old, *new) {
                    return Ok(false);
                }
                add_if_different(pairs, Part::of_node(*old), Part::of_node(*new));
            }
            Ok(old.entries().len() == new.entries().len())
        }
        (Part::Model(old), Part::Model(new)) => {
            let (old, new) = (store.model(old)?, store.model(new)?);
            if old.text != new.text {
                return Ok(false);
            }
            // Equal texts have the same entries, in the same order.
            for (old, new) in old.entries.iter().zip(&new.entries) {
                if let (Target::Node(old), Target::Node(new)) = (old.target, new.target)
                    && !are_of_one_kind(old, new)
                {
                    return Ok(false);
                }
                add_if_different(pairs, Part::of_entry(old), Part::of_entry(new));
            }
            Ok(true)
        }
        _ => Ok(false),
    }
}

fn are_of_one_kind(a: Node, b: Node) -> bool {
    match (a, b) {
        (Node::File(a, _), Node::File(b, _)) => a == b,
        (Node::Directory(_), Node::Directory(_)) => true,
        _ => false,
    }
}
