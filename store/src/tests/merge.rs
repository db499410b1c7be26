//! Tests merges of random directories, which two sides have edited at random, and of random texts.

use std::cell::Cell;
use std::collections::{BTreeMap, HashSet};

use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;

use super::{check_property, new_store};
use crate::versions::line_merge::merge_texts;
use crate::versions::merge::Sides;
use crate::{Conflict, Digest, FileKind, Node, Store, TreeBuilder};

/// Each directory draws on the same few names, so that the two sides often edit the same entry.
const NAMES: usize = 3;

/// What a directory has under one name. A file or a link holds one line with the number.
#[derive(Debug, Clone)]
enum SampleNode {
    Absent,
    File(u32),
    Link(u32),
    /// The entries are called `0`, `1` and so on.
    Directory(Vec<SampleEntry>),
}

/// One name in the ancestor's directory, and what each side has put in its place, if anything.
#[derive(Debug, Clone)]
struct SampleEntry {
    ancestor: SampleNode,
    ours: Option<SampleNode>,
    theirs: Option<SampleNode>,
}

/// `depth` is how many more levels of directories there may be.
fn any_node(depth: u32) -> BoxedStrategy<SampleNode> {
    let leaf = prop_oneof![
        1 => Just(SampleNode::Absent),
        3 => any::<u32>().prop_map(SampleNode::File),
        1 => any::<u32>().prop_map(SampleNode::Link),
    ];
    if depth == 0 {
        return leaf.boxed();
    }
    let directory = any_directory(depth - 1).prop_map(SampleNode::Directory);
    prop_oneof![2 => leaf, 1 => directory].boxed()
}

/// Each side replaces about a quarter of the entries, at every level.
fn any_directory(depth: u32) -> impl Strategy<Value = Vec<SampleEntry>> {
    let node = any_node(depth);
    let edit = option::weighted(0.25, node.clone());
    let entry = (node, edit.clone(), edit).prop_map(|(ancestor, ours, theirs)| SampleEntry {
        ancestor,
        ours,
        theirs,
    });
    vec(entry, NAMES)
}

/// Stores a directory as one side has it. `edit_of` picks that side's edit of an entry.
fn store_side(
    store: &Store,
    entries: &[SampleEntry],
    edit_of: fn(&SampleEntry) -> Option<&SampleNode>,
) -> Digest {
    let line = |number| store.put_bytes(format!("line {number}\n").as_bytes());
    let mut stored = BTreeMap::new();
    for (name, entry) in entries.iter().enumerate() {
        let node = match edit_of(entry).unwrap_or(&entry.ancestor) {
            SampleNode::Absent => continue,
            SampleNode::File(number) => Node::File(FileKind::Plain, line(number).unwrap()),
            SampleNode::Link(number) => Node::File(FileKind::Link, line(number).unwrap()),
            SampleNode::Directory(below) => Node::Directory(store_side(store, below, edit_of)),
        };
        stored.insert(name.to_string().into_bytes(), node);
    }
    store.put_tree(&stored).unwrap()
}

/// The lines of all the files below `tree`.
fn lines(store: &Store, tree: Digest) -> HashSet<String> {
    let mut lines = HashSet::new();
    for (_, node) in store.walk(tree).unwrap() {
        if let Some(contents) = node.contents() {
            let text = String::from_utf8(store.read(contents).unwrap()).unwrap();
            lines.extend(text.lines().map(String::from));
        }
    }
    lines
}

fn sides<T>(ancestor: T, ours: T, theirs: T) -> Sides<T> {
    Sides {
        ancestor,
        ours,
        theirs,
    }
}

fn merge(store: &Store, ancestor: Digest, ours: Digest, theirs: Digest) -> (Digest, Vec<Conflict>) {
    let trees = sides(ancestor, ours, theirs).map(Some);
    store.merge(trees, sides("", "", "")).unwrap()
}

#[test]
fn a_merge_loses_nobodys_work() {
    let (_directory, store) = new_store();
    let conflicts = Cell::new(0);
    check_property(400, any_directory(2), |entries| {
        let ancestor = store_side(&store, &entries, |_| None);
        let ours = store_side(&store, &entries, |entry| entry.ours.as_ref());
        let theirs = store_side(&store, &entries, |entry| entry.theirs.as_ref());

        // If we changed nothing, or just what they did, the result is theirs.
        prop_assert_eq!(merge(&store, ancestor, ancestor, theirs), (theirs, vec![]));
        prop_assert_eq!(merge(&store, ancestor, theirs, theirs), (theirs, vec![]));

        // Every line that either side wrote is somewhere in the result.
        let (merged, found) = merge(&store, ancestor, ours, theirs);
        let on_either_side = &lines(&store, ours) | &lines(&store, theirs);
        let written = &on_either_side - &lines(&store, ancestor);
        prop_assert!(written.is_subset(&lines(&store, merged)));

        // Without conflicts, it does not matter which side is ours.
        if found.is_empty() {
            prop_assert_eq!(merge(&store, ancestor, theirs, ours), (merged, vec![]));
        }
        conflicts.set(conflicts.get() + found.len());
        Ok(())
    });
    // Edits that seldom clashed would pass the rest too easily.
    let conflicts = conflicts.get();
    assert!(conflicts > 50, "{conflicts}");
}

/// What one side does to a file: where it puts it, if anywhere, and whether it edits it.
type FileFate = (Option<String>, bool);

/// Paths are drawn from so few that files often land on each other, and on directories.
fn any_path() -> impl Strategy<Value = String> {
    vec(0..NAMES, 1..=3).prop_map(|names| {
        let names: Vec<_> = names.iter().map(usize::to_string).collect();
        names.join("/")
    })
}

/// For each file, its fate in the ancestor and on both sides. `None` leaves it as in the ancestor.
fn any_moves() -> impl Strategy<Value = Vec<(FileFate, Option<FileFate>, Option<FileFate>)>> {
    let fate = || (option::weighted(0.8, any_path()), any::<bool>());
    vec((fate(), option::of(fate()), option::of(fate())), 1..6)
}

/// Stores the directory that `side` has. It edits a file by adding a line at its own `position`.
fn store_moved(store: &Store, side: &str, position: usize, fates: Vec<FileFate>) -> Digest {
    let mut tree = TreeBuilder::default();
    for (file, (path, is_edited)) in fates.into_iter().enumerate() {
        let mut lines: Vec<_> = (0..9).map(|line| format!("{file} has {line}\n")).collect();
        if is_edited {
            lines.insert(position, format!("{file} by {side}\n"));
        }
        if let Some(path) = path {
            let contents = store.put_bytes(lines.concat().as_bytes()).unwrap();
            tree.add(path.as_bytes(), contents.into());
        }
    }
    tree.finish(store).unwrap()
}

#[test]
fn a_merge_that_follows_renames_loses_nobodys_work() {
    let (_directory, store) = new_store();
    let aligned_cases = Cell::new(0);
    check_property(1000, any_moves(), |files| {
        let mut fates = sides(Vec::new(), Vec::new(), Vec::new());
        for ((path, is_edited), ours, theirs) in files {
            fates.ours.push(ours.unwrap_or((path.clone(), is_edited)));
            fates
                .theirs
                .push(theirs.unwrap_or((path.clone(), is_edited)));
            fates.ancestor.push((path, false));
        }
        let ancestor = store_moved(&store, "nobody", 0, fates.ancestor);
        let ours = store_moved(&store, "us", 0, fates.ours);
        let theirs = store_moved(&store, "them", 9, fates.theirs);

        let (aligned, _) = store.align_renames(sides(ancestor, ours, theirs)).unwrap();
        let (merged, _) = merge(&store, aligned.ancestor, aligned.ours, aligned.theirs);
        let on_either_side = &lines(&store, ours) | &lines(&store, theirs);
        let written = &on_either_side - &lines(&store, ancestor);
        prop_assert!(written.is_subset(&lines(&store, merged)));
        aligned_cases.set(aligned_cases.get() + u32::from(aligned.ancestor != ancestor));
        Ok(())
    });
    assert!(aligned_cases.get() > 100, "{}", aligned_cases.get());
}

#[test]
fn changes_to_lines_that_do_not_meet_are_all_kept() {
    // So few different lines give a diff many choices.
    let any_text = || "([abc]\n){0,12}";
    let texts = (any_text(), any_text(), any_text());
    check_property(2000, texts, |(ancestor, ours, theirs)| {
        let merge = |ancestor: &str, ours: &str, theirs: &str| {
            let texts = sides(ancestor, ours, theirs).map(str::as_bytes);
            let (merged, is_conflicted) = merge_texts(texts, sides("", "", ""));
            (String::from_utf8(merged).unwrap(), is_conflicted)
        };
        prop_assert_eq!(merge(&ancestor, &ours, &ancestor), (ours.clone(), false));
        prop_assert_eq!(merge(&ancestor, &ancestor, &ours), (ours.clone(), false));
        prop_assert_eq!(merge(&ancestor, &ours, &ours), (ours.clone(), false));

        // Changes on either side of a long unchanged stretch never meet.
        let middle: String = (0..30).map(|line| format!("{line}\n")).collect();
        let joined = |top: &str, bottom: &str| format!("{top}{middle}{bottom}");
        let merged = merge(
            &joined(&ancestor, &ancestor),
            &joined(&ours, &ancestor),
            &joined(&ancestor, &theirs),
        );
        prop_assert_eq!(merged, (joined(&ours, &theirs), false));
        Ok(())
    });
}
