//! Tests that random trees come back as they went in: from the mount, from a checkout, and through
//! `vesta diff` and `patch`.
//!
//! The trees come from fixed seeds, so every run tries the same ones. If one fails, proptest
//! shrinks it and prints the smallest tree that still fails.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::fs;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use proptest::{collection, option, sample};
use vesta_tests::World;

/// Names that shells, options, patches or encodings tend to get wrong.
const NAMES: [&[u8]; 12] = [
    b"a",
    b"b.c",
    b"two words",
    b" ",
    b"-rf",
    b"@x",
    b"new\nline",
    b"tab\t\"q'\\",
    b"\xff\xfe",
    "é😀".as_bytes(),
    b"...",
    &[b'n'; 200],
];
/// Lines with every kind of ending, bytes that are not text, and one that looks like a patch.
const LINES: [&[u8]; 7] = [
    b"one\n",
    b"two\n",
    b"dos\r\n",
    b"mac\r",
    b"no end",
    b"\xe9\0\n",
    b"--- a/x\n",
];
/// Targets of symbolic links, which must be copied and never followed.
const LINKS: [&[u8]; 4] = [b"a", b"/etc/passwd", b"../../nowhere", b"\xff dangling"];

/// How many trees, or pairs of trees, each test tries. Each costs several commands.
const CASES: u64 = 25;
/// How many smaller trees are tried after a failure. This keeps a failing test to a minute or so.
const SHRINK_STEPS: u32 = 300;
/// This many lines make a file too large for the database, so that it is stored on its own.
const LARGE_FILE_LINES: usize = 80_000;

type TestTree = BTreeMap<&'static OsStr, TestNode>;

#[derive(Clone, Debug)]
enum TestNode {
    File { text: FileText, is_executable: bool },
    Link(&'static OsStr),
    Directory(TestTree),
}

#[derive(Clone, Debug)]
enum FileText {
    Small(Vec<&'static OsStr>),
    /// The lines are drawn from this seed. As a list they would be too many to shrink or print.
    Large {
        seed: u64,
    },
}

fn one_of(choices: &'static [&'static [u8]]) -> impl Strategy<Value = &'static OsStr> {
    sample::select(choices).prop_map(OsStr::from_bytes)
}

fn small_text() -> impl Strategy<Value = FileText> {
    collection::vec(one_of(&LINES), 0..12).prop_map(FileText::Small)
}

fn any_text() -> impl Strategy<Value = FileText> {
    let large = any::<u64>().prop_map(|seed| FileText::Large { seed });
    prop_oneof![19 => small_text(), 1 => large]
}

fn file_or_link(text: impl Strategy<Value = FileText> + 'static) -> BoxedStrategy<TestNode> {
    let file = (text, any::<bool>()).prop_map(|(text, is_executable)| TestNode::File {
        text,
        is_executable,
    });
    prop_oneof![3 => file, 1 => one_of(&LINKS).prop_map(TestNode::Link)].boxed()
}

/// Generates a directory. `entry_at` is given an index in [`NAMES`], and generates what has that
/// name, if anything does.
fn directory(
    entry_at: impl Fn(usize) -> BoxedStrategy<Option<TestNode>>,
) -> BoxedStrategy<TestTree> {
    let entries: Vec<_> = (0..NAMES.len()).map(entry_at).collect();
    let with_names = |entries: Vec<Option<TestNode>>| {
        let mut tree = TestTree::new();
        for (name, entry) in NAMES.into_iter().zip(entries) {
            if let Some(node) = entry {
                tree.insert(OsStr::from_bytes(name), node);
            }
        }
        tree
    };
    entries.prop_map(with_names).boxed()
}

/// Generates a tree of any shape, with up to `depth` levels of directories below its top.
fn any_tree(depth: u32) -> BoxedStrategy<TestTree> {
    let mut node = file_or_link(any_text());
    if depth > 0 {
        node =
            prop_oneof![3 => node, 1 => any_tree(depth - 1).prop_map(TestNode::Directory)].boxed();
    }
    directory(|_| option::of(node.clone()).boxed())
}

/// Generates a tree that `patch` can turn into any other of the same depth.
///
/// `patch` cannot make an empty directory, so the second name is always there. Nor can it put a
/// file in a directory's place, so every fourth name is kept for directories.
fn patchable_tree(depth: u32) -> BoxedStrategy<TestTree> {
    directory(|index| {
        if index == 1 {
            file_or_link(small_text()).prop_map(Some).boxed()
        } else if depth > 0 && index % 4 == 0 {
            option::of(patchable_tree(depth - 1).prop_map(TestNode::Directory)).boxed()
        } else {
            option::of(file_or_link(small_text())).boxed()
        }
    })
}

impl FileText {
    fn to_bytes(&self) -> Vec<u8> {
        match self {
            FileText::Small(lines) => OsString::from_iter(lines.iter().copied()).into_vec(),
            FileText::Large { seed } => {
                let mut rng = fastrand::Rng::with_seed(*seed);
                let mut bytes = Vec::new();
                for _ in 0..LARGE_FILE_LINES {
                    bytes.extend(rng.choice(LINES).unwrap());
                }
                bytes
            }
        }
    }
}

/// Writes `tree` at `path`, in place of whatever an earlier try left there.
fn write_tree(path: &Path, tree: &TestTree) {
    let _ = fs::remove_dir_all(path);
    fs::create_dir(path).unwrap();
    for (name, node) in tree {
        let path = path.join(name);
        match node {
            TestNode::File {
                text,
                is_executable,
            } => {
                fs::write(&path, text.to_bytes()).unwrap();
                let mode = if *is_executable { 0o755 } else { 0o644 };
                fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
            }
            TestNode::Link(target) => symlink(target, path).unwrap(),
            TestNode::Directory(below) => write_tree(&path, below),
        }
    }
}

/// Describes all under `path` that a version keeps. For each entry, that is its path, its type
/// and its executable bit, and then its contents or its target.
fn describe(path: &Path) -> Vec<(String, Vec<u8>)> {
    const TYPE_AND_EXECUTABLE_BITS: u32 = 0o170100;
    let mut entries: Vec<_> = fs::read_dir(path)
        .unwrap()
        .map(Result::unwrap)
        .filter(|entry| entry.file_name() != ".vesta")
        .collect();
    entries.sort_by_key(fs::DirEntry::file_name);

    let mut described = Vec::new();
    for entry in entries {
        let name = format!("{:?}", entry.file_name());
        let found = entry.metadata().unwrap();
        if found.is_dir() {
            for (inner, bytes) in describe(&entry.path()) {
                described.push((format!("{name}/{inner}"), bytes));
            }
            described.push((format!("{name}/"), Vec::new()));
            continue;
        }
        let contents = match fs::read_link(entry.path()) {
            Ok(target) => target.into_os_string().into_vec(),
            Err(_) => fs::read(entry.path()).unwrap(),
        };
        let mode = found.permissions().mode() & TYPE_AND_EXECUTABLE_BITS;
        described.push((format!("{name} {:o}", mode), contents));
    }
    described
}

/// Runs `test` on one value of `strategy` for each seed. `test` reports a failure by panicking.
fn for_each_seed<S: Strategy>(strategy: S, test: impl Fn(u64, S::Value)) {
    for seed in 1..=CASES {
        let mut runner = TestRunner::new(Config {
            cases: 1,
            rng_seed: RngSeed::Fixed(seed),
            failure_persistence: None,
            max_shrink_iters: SHRINK_STEPS,
            ..Config::default()
        });
        let result = runner.run(&strategy, |value| {
            test(seed, value);
            Ok(())
        });
        if let Err(failure) = result {
            panic!("{failure}");
        }
    }
}

#[test]
fn advance_the_mount_and_checkout_agree() {
    let world = World::empty();
    world.vesta("mount mnt").ok();
    for_each_seed(any_tree(3), |seed, tree| {
        let source = format!("in{seed}");
        write_tree(&world.path(&source), &tree);
        let version = world
            .vesta(&format!("advance {source} --package p"))
            .ok()
            .to_owned();

        // One checkout starts from nothing, and the other from the tree before this one.
        let _ = fs::remove_dir_all(world.path(format!("fresh{seed}")));
        world
            .sh(&format!(
                "vesta checkout {version} fresh{seed} && vesta checkout {version} reused"
            ))
            .ok();
        for copy in [
            format!("mnt/src/{version}"),
            format!("fresh{seed}"),
            "reused".into(),
        ] {
            assert!(
                describe(&world.path(&copy)) == describe(&world.path(&source)),
                "seed {seed}: {copy} differs"
            );
        }
    });

    // Empty trees would agree too. These must have had every kind of entry, and a large file.
    for kind in ["-type d", "-type l", "-type f -perm -100", "-size +300k"] {
        assert_ne!(
            world
                .sh(&format!("find mnt/src/p/*/ -mindepth 1 {kind}"))
                .ok(),
            "",
            "{kind}"
        );
    }
}

#[test]
fn patch_applies_every_diff() {
    let world = World::empty();
    let pairs = (patchable_tree(2), patchable_tree(2));
    for_each_seed(pairs, |seed, (old_tree, new_tree)| {
        let old = format!("old{seed}");
        let new = format!("new{seed}");
        write_tree(&world.path(&old), &old_tree);
        write_tree(&world.path(&new), &new_tree);
        world
            .sh(&format!(
                "vesta diff --text {old} {new} >changes && cd {old} && \
                 patch -p1 --binary --force <../changes"
            ))
            .ok();
        assert_eq!(
            describe(&world.path(old)),
            describe(&world.path(new)),
            "seed {seed}"
        );
    });
}
