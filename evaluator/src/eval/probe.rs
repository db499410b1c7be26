//! Answers a question about one path of a result, and evaluates no more than that takes.
//!
//! A goal's target is ordinarily evaluated in full. The mount wants less: whether a name is a file
//! or a directory, or which names a directory has. The answers are those that the shipped result
//! would give (`values/shipment.rs`), with one exception. A name whose value is no file is not
//! shipped, but if it takes a tool to find that out, a probe still counts the name.
//!
//! An answer travels as a [`Data`], so that the build graph and its stored results serve a probe as
//! they do any goal. [`Data::into_part`] reads it.

use std::sync::Arc;

use serde::Serialize;
use vesta_store::text::show;
use vesta_store::{Node, Store, check_file_name};

use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::eval::project::{self, ProjectPart};
use crate::values::data::{Data, DataTree, settle, store_file};
use crate::values::shipment::NAMELESS_FILE;
use crate::values::{Binding, Name, Thunk, Value};

/// How many steps may go into finding out whether a name is a file, where the answer is not needed.
/// Functions and plain data take only a few. The round figure is about a millisecond.
const GUESSING_STEPS: usize = 2000;

/// A listing has this many more steps for all its names together, which is about half a second. Its
/// first name may have to evaluate the whole directory, and each name that it cannot tell takes an
/// evaluation of its own later.
const LISTING_STEPS: usize = 1_000_000;

/// A binding whose bindings nest deeper than this, with no file so far, counts as a directory.
const GUESSING_DEPTH: usize = 32;

/// What is wanted of the goal's target. The function cache stores the order of the variants.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize)]
pub enum Probe {
    /// What it is. A file is built, but nothing that is in a directory.
    Entry,
    /// The names in it.
    Listing,
    /// All of it.
    Whole,
}

/// What a result has at a path.
#[derive(Debug, Clone, PartialEq)]
pub enum Part {
    Absent,
    /// A file, or a directory with all that is in it.
    Stored(Node),
    /// A directory whose contents have not been evaluated.
    Directory,
    /// The names in such a directory, in order. Each has its entry, if that took no tool.
    Names(Arc<[(Vec<u8>, Option<Part>)]>),
}

/// Stands for [`Part::Absent`], and in a listing for an entry that is not known.
const NOTHING: DataTree = DataTree::Err;

/// Stands for [`Part::Directory`].
fn some_directory() -> DataTree {
    DataTree::Binding(Arc::default())
}

/// Answers `probe` for the path `target` in the result `whole`.
pub(super) fn answer(cx: &Cx, whole: Value, target: &[Vec<u8>], probe: Probe) -> Eval<Data> {
    let mut value = whole;
    if value.as_file(cx)?.is_some() {
        let named = (NAMELESS_FILE.into(), Thunk::ready(value));
        value = Value::Binding(Binding::record([named]));
    }
    let mut depth = 0;
    while let Some(binding) = value.as_binding() {
        let rest = &target[depth..];
        let is_described_here = rest.is_empty() && probe == Probe::Entry;
        if !is_described_here && project::is_project(cx, &binding)? {
            cx.target.replace(show(&target.join(&b'/')).into());
            let is_entry = probe == Probe::Entry;
            match project::part(cx, &binding, rest, depth, is_entry)? {
                ProjectPart::Directory => return Ok(Data(some_directory())),
                ProjectPart::Within(files) => value = files,
            }
            continue;
        }
        let Some(name) = rest.first() else { break };
        depth += 1;
        cx.target.replace(show(&target[..depth].join(&b'/')).into());
        let member = binding.value(cx, &name[..].into())?;
        value = member.unwrap_or(Value::Err);
    }
    if depth < target.len() {
        return Ok(Data(NOTHING));
    }
    match (probe, value.as_binding()) {
        // A result without any file is still a directory.
        (Probe::Entry, _) if target.is_empty() => Ok(Data(some_directory())),
        (Probe::Entry, _) => entry(cx, &value).map(Data),
        (Probe::Listing, Some(directory)) => listing(cx, &directory).map(Data),
        (Probe::Listing, None) => Ok(Data(some_directory())),
        (Probe::Whole, Some(_)) => settle(cx, value),
        (Probe::Whole, None) => Ok(Data(some_directory())),
    }
}

fn entry(cx: &Cx, value: &Value) -> Eval<DataTree> {
    let Some(binding) = value.as_binding() else {
        let file = value.as_file(cx)?;
        return Ok(file.map_or(NOTHING, |file| DataTree::Text(file.read())));
    };
    let (guessed, _): (Eval<_>, _) =
        cx.speculate_within(GUESSING_STEPS, || match binding.tree(cx)? {
            Some(digest) => Ok(DataTree::Directory(digest)),
            None if is_shipped(cx, &binding, 0)? => Ok(some_directory()),
            None => Ok(NOTHING),
        });
    Ok(guessed.unwrap_or_else(|_| some_directory()))
}

fn listing(cx: &Cx, directory: &Binding) -> Eval<DataTree> {
    if let Some(digest) = directory.tree(cx)? {
        return Ok(DataTree::Directory(digest));
    }
    let mut listed: Vec<(Name, DataTree)> = Vec::new();
    let mut spare_steps = LISTING_STEPS;
    for (name, value) in directory.entries(cx)? {
        if check_file_name(&name).is_err() {
            continue;
        }
        let steps = GUESSING_STEPS + spare_steps;
        let (guessed, taken) = cx.speculate_within(steps, || entry(cx, &value.force(cx)?));
        spare_steps = spare_steps.min(steps - taken);
        match guessed {
            Ok(DataTree::Err) => {}
            known => listed.push((name, known.unwrap_or(NOTHING))),
        }
    }
    Ok(DataTree::Binding(listed.into()))
}

/// Whether `binding` becomes a directory. One with nothing but functions and other data does not.
fn is_shipped(cx: &Cx, binding: &Binding, depth: usize) -> Eval<bool> {
    if depth > GUESSING_DEPTH || binding.tree(cx)?.is_some() || project::is_project(cx, binding)? {
        return Ok(true);
    }
    let names = binding.names(cx)?;
    for name in names.iter() {
        cx.take_steps(1)?;
        let value = binding.value(cx, name)?.unwrap_or(Value::Err);
        let is_member_shipped = match value.as_binding() {
            Some(inner) => is_shipped(cx, &inner, depth + 1)?,
            None => value.as_file(cx)?.is_some(),
        };
        if is_member_shipped {
            return Ok(true);
        }
    }
    Ok(names.is_empty())
}

impl Data {
    /// Reads the value of a session that answered `probe`, and stores any files that are in it.
    #[doc(hidden)]
    pub fn into_part(self, store: &Store, probe: Probe) -> vesta_store::Result<Part> {
        match (probe, &self.0) {
            (Probe::Whole, _) => {
                let tree = self.into_shipment(store, &[])?.tree;
                Ok(Part::Stored(Node::Directory(tree)))
            }
            (Probe::Listing, DataTree::Binding(members)) => {
                let mut names = Vec::new();
                for (name, member) in members.iter() {
                    let known = Some(part_of(store, member)?).filter(|part| *part != Part::Absent);
                    names.push((name.to_vec(), known));
                }
                Ok(Part::Names(names.into()))
            }
            (_, entry) => part_of(store, entry),
        }
    }

    /// Whether the value is one file.
    #[doc(hidden)]
    pub fn is_file(&self) -> bool {
        matches!(self.0, DataTree::Text(_))
    }
}

fn part_of(store: &Store, entry: &DataTree) -> vesta_store::Result<Part> {
    Ok(match entry {
        DataTree::Text(file) => Part::Stored(store_file(store, file)?),
        DataTree::Directory(digest) => Part::Stored(Node::Directory(*digest)),
        DataTree::Binding(_) => Part::Directory,
        _ => Part::Absent,
    })
}
