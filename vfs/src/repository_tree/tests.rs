//! Tests the tree without mounting it.

use vesta_store::{Draft, FileKind, Imports, TreeBuilder};

use super::*;
use crate::volume::ROOT;

/// Makes the next version of `package`, with `contents` in the files `a` and `sub/a`.
fn advance(store: &Store, package: &str, contents: &str) {
    let blob = store.put_bytes(contents.as_bytes()).unwrap();
    let file = Node::File(FileKind::Plain, blob);
    let mut tree = TreeBuilder::default();
    tree.add(b"a", file);
    tree.add(b"sub/a", file);
    let tree = tree.finish(store).unwrap();
    let draft = Draft::new(tree, Imports::new(), String::new(), String::new());
    store
        .advance(&package.parse().unwrap(), draft, |_| Ok(()))
        .unwrap();
}

/// Looks up each name in `path` in turn, as the kernel would.
fn resolve(tree: &RepositoryTree, path: &str) -> Option<Inode> {
    let mut inode = ROOT;
    for name in path.split('/') {
        (inode, _) = tree.find(inode, name.as_bytes()).unwrap().found?;
    }
    Some(inode)
}

fn names(tree: &RepositoryTree, path: &str) -> Vec<String> {
    let listing = tree.listing(resolve(tree, path).unwrap()).unwrap();
    listing
        .iter()
        .skip(2)
        .map(|entry| String::from_utf8(entry.name.clone()).unwrap())
        .collect()
}

#[test]
fn shows_versions_beside_nested_packages() {
    let directory = tempfile::tempdir().unwrap();
    let store = Arc::new(Store::open(directory.path()).unwrap());
    let tree = RepositoryTree::new(store.clone(), None, 0);
    for (package, contents) in [("a", "one"), ("a", "two"), ("a/b", "three"), ("ab", "four")] {
        advance(&store, package, contents);
    }
    assert_eq!(names(&tree, "src"), ["a", "ab"]);
    assert_eq!(names(&tree, "src/a"), ["1", "2", "latest", "b"]);
    assert_eq!(names(&tree, "out/a"), ["b"]);

    let inode = |path| resolve(&tree, path).unwrap();
    let read = |path| tree.read(inode(path), 0, 99).unwrap();
    assert_eq!(read("src/a/latest"), b"2");
    assert_eq!(read("src/a/b/1/sub/a"), b"three");
    assert_ne!(inode("src/a/1/a"), inode("src/a/1/sub/a"));

    for absent in [
        "src/a/3",
        "src/a/01",
        "src/latest",
        "src/1",
        "out/a/1",
        "out/a/latest",
        "uid/src-0",
    ] {
        assert_eq!(resolve(&tree, absent), None, "{absent}");
    }
    let absence = tree.find(inode("src/a"), b"3").unwrap();
    assert!(
        !absence.is_permanent,
        "a later version must be able to appear"
    );
}
