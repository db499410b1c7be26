//! Merges of random directories.

use std::collections::{BTreeMap, HashSet};

use fastrand::Rng;

use super::new_store;
use crate::versions::merge::Sides;
use crate::{Digest, FileKind, Node, Store};

/// Like the tree of `seed`, but each entry is drawn anew with some chance, unless `edit` is 0.
fn random_tree(store: &Store, seed: u64, edit: u64, depth: u32) -> Digest {
    let mut entries = BTreeMap::new();
    for name in 0..3_u64 {
        let seed = seed * 4 + name;
        let is_edited = edit > 0 && Rng::with_seed(seed ^ edit << 40).u8(..4) == 0;
        let mut rng = Rng::with_seed(if is_edited { seed ^ edit << 48 } else { seed });
        let line = store
            .put_bytes(format!("line {}\n", rng.u32(..)).as_bytes())
            .unwrap();
        let node = match rng.u8(..6) {
            0 => continue,
            1 | 2 if depth > 0 => Node::Directory(random_tree(store, seed, edit, depth - 1)),
            3 => Node::File(FileKind::Link, line),
            _ => line.into(),
        };
        entries.insert(name.to_string().into_bytes(), node);
    }
    store.put_tree(&entries).unwrap()
}

fn lines(store: &Store, tree: Digest) -> HashSet<String> {
    let text = |(_, node)| {
        if let Node::File(_, blob) = node {
            store.read(blob).unwrap()
        } else {
            Vec::new()
        }
    };
    String::from_utf8(
        store
            .walk(tree)
            .unwrap()
            .into_iter()
            .flat_map(text)
            .collect(),
    )
    .unwrap()
    .lines()
    .map(String::from)
    .collect()
}

#[test]
fn a_merge_loses_nobodys_work() {
    let (_directory, store) = new_store();
    let merge = |trees: [Digest; 3]| {
        let [ancestor, ours, theirs] = trees.map(Some);
        store
            .merge(
                Sides {
                    ancestor,
                    ours,
                    theirs,
                },
                Sides {
                    ancestor: "",
                    ours: "",
                    theirs: "",
                },
            )
            .unwrap()
    };
    let mut conflicts = 0;
    for seed in 1..400 {
        let [ancestor, ours, theirs] = [0, 1, 2].map(|edit| random_tree(&store, seed, edit, 2));
        assert_eq!(
            [
                merge([ancestor, ancestor, theirs]),
                merge([ancestor, theirs, theirs])
            ],
            [(theirs, vec![]), (theirs, vec![])]
        );
        let (merged, found) = merge([ancestor, ours, theirs]);
        let written = &(&lines(&store, ours) | &lines(&store, theirs)) - &lines(&store, ancestor);
        assert!(written.is_subset(&lines(&store, merged)), "seed {seed}");
        assert!(
            !found.is_empty() || merge([ancestor, theirs, ours]) == (merged, vec![]),
            "seed {seed}"
        );
        conflicts += found.len();
    }
    assert!(conflicts > 50, "{conflicts}");
}
