//! Tests that a snapshot holds the files that real git lists, on random trees and rules.

use std::cell::Cell;
use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::{check_property, new_store};
use crate::WorkingDirectory;
use crate::workdir::ignoring::asking_git::GitEnvironment;
use crate::workdir::ignoring::rules::{EntryType, Rules};
use crate::workdir::ignoring::wildcard::Case;

/// How many checkouts are tried, unless `VESTA_RANDOM_SYSTEMS` says otherwise.
const CHECKOUTS: u32 = 150;

/// Names with each byte that means something in a rule, and some that are not UTF-8.
const NAMES: &[u8] = b"a|b|ab|A|a.c|b.o|a.b.c|.env|a b|a |#a|!a|[a]|a*|{a,b}|a\\|-|]|1|\t|a\r|\
    \xc3\xa9|\xe9";

/// What rules are made of, besides names.
const WILDCARDS: &[u8] =
    b"*|*|*|?|??|*.c|*.{o,c}|a*|*b|*.*|[ab]|[!a]|[^a]*|[a-b]*|[b-a]|[]]|[]-a]|\
    [a-]|[--1]|[\\]]|[a-\\b]|[[:alpha:]]|[[:upper:][:digit:]]|[[:space:]]|[[:punct:]]*|[[:wrong:]]|\
    [[:a]|[[:]|[a|[/]|\\#a|\\!a|a\\ |a\\*|\\a|\\|**|**|***|**b|?**";

fn one_of(choices: &'static [u8]) -> impl Strategy<Value = &'static [u8]> {
    select(choices.split(|&byte| byte == b'|').collect::<Vec<_>>())
}

fn any_path() -> impl Strategy<Value = Vec<u8>> {
    let directories = vec(one_of(b"a|a|b|ab|a.c|a b"), 0..4);
    (directories, one_of(NAMES)).prop_map(|(mut names, name)| {
        names.push(name);
        names.join(&b'/')
    })
}

fn any_line() -> impl Strategy<Value = Vec<u8>> {
    let name = prop_oneof![
        one_of(NAMES),
        one_of(b"a|b"),
        one_of(WILDCARDS),
        one_of(WILDCARDS)
    ];
    let names = vec(name, 1..=3).prop_flat_map(|names| (1..=names.len(), Just(names)));
    (
        one_of(b"|||!|!|/|!/"),
        names,
        one_of(b"\n|\n|\n|/\n|\r\n|  \n|/ \r\n"),
    )
        .prop_map(|(start, (count, names), end)| [start, &names[..count].join(&b'/'), end].concat())
}

/// A file of rules: where it lies, and its contents.
fn any_rules() -> impl Strategy<Value = (&'static str, Vec<u8>)> {
    let file = select(vec![
        ".gitignore",
        ".gitignore",
        "a/.gitignore",
        "a/a/.gitignore",
        "a/b/.gitignore",
        ".git/info/exclude",
        "../own-rules",
    ]);
    (
        file,
        one_of(b"||\xef\xbb\xbf"),
        vec(any_line(), 1..6),
        any::<bool>(),
    )
        .prop_map(|(file, mark, lines, lacks_last_end)| {
            let mut contents = [mark, &lines.concat()].concat();
            contents.truncate(contents.len() - usize::from(lacks_last_end));
            (file, contents)
        })
}

fn write(path: &Path, contents: &[u8]) -> bool {
    let _ = fs::create_dir_all(path.parent().unwrap());
    fs::write(path, contents).is_ok()
}

fn git(user: &GitEnvironment, directory: &Path, words: &str, paths: &[&OsStr]) -> Vec<u8> {
    let mut git = user.git();
    let output = git
        .current_dir(directory)
        .args(words.split(' '))
        .args(paths)
        .output()
        .unwrap();
    assert!(output.status.success(), "git {words}: {output:?}");
    output.stdout
}

#[test]
fn a_snapshot_holds_what_git_would() {
    let (_directory, store) = new_store();
    let count = std::env::var("VESTA_RANDOM_SYSTEMS").map_or(CHECKOUTS, |n| n.parse().unwrap());
    let any_checkout = (
        vec(any_path(), 20..60),
        vec(any_rules(), 2..6),
        vec(any::<Index>(), 0..6),
        select(vec!["", "a", "a/a"]),
    );
    let left_out = Cell::new(0);
    check_property(count, any_checkout, |(files, rules, tracked, below)| {
        let home = tempfile::tempdir().unwrap();
        let top = home.path().join("checkout");
        let variables = [
            ("HOME".into(), home.path().into()),
            ("PATH".into(), std::env::var_os("PATH").unwrap()),
            ("GIT_CONFIG_NOSYSTEM".into(), "1".into()),
        ];
        let user = GitEnvironment::among(variables.into_iter());
        write(
            &home.path().join(".gitconfig"),
            b"[core]\nexcludesFile = ~/own-rules\n",
        );
        git(&user, home.path(), "init -q --template= checkout", &[]);
        write(&top.join("a/a/tracked"), b"");
        let mut files: Vec<_> = files.iter().map(|path| OsStr::from_bytes(path)).collect();
        files.retain(|path| write(&top.join(path), b""));
        files.push("a/a/tracked".as_ref());

        // Each step changes what git knows, which the next quick snapshot must notice.
        let mut directory = WorkingDirectory::open(&top.join(below)).unwrap();
        directory.set_git_environment(user.clone());
        let add = |paths: &[&OsStr]| git(&user, &top, "--literal-pathspecs add -f --", paths);
        add(&files[files.len() - 1..]);
        for step in 0..3 {
            if step == 1 {
                for (file, contents) in &rules {
                    write(&top.join(file), contents);
                }
            } else if step == 2 {
                add(&tracked
                    .iter()
                    .map(|index| *index.get(&files))
                    .collect::<Vec<_>>());
            }
            directory.quick_snapshot(&store).unwrap();
            let tree = directory.quick_snapshot(&store).unwrap();
            let mut ours = BTreeSet::new();
            for (path, node) in store.walk(tree).unwrap() {
                ours.extend((!node.is_directory()).then(|| path.escape_ascii().to_string()));
            }
            let words = "ls-files -z --cached --others --exclude-standard";
            let listing = git(&user, directory.path(), words, &[]);
            let paths = listing
                .split(|&byte| byte == 0)
                .filter(|path| !path.is_empty());
            let gits: BTreeSet<_> = paths.map(|path| path.escape_ascii().to_string()).collect();
            let show =
                |(file, contents): &(_, Vec<u8>)| format!("{file}: {}", contents.escape_ascii());
            prop_assert_eq!(
                &ours,
                &gits,
                "{:#?}",
                rules.iter().map(show).collect::<Vec<_>>()
            );
            if step == 2 && below.is_empty() && ours.len() + 3 < files.len() {
                left_out.set(left_out.get() + 1);
            }
        }
        Ok(())
    });
    assert!(
        left_out.get() > count / 8,
        "the rules are too dull: {left_out:?}"
    );
}

fn is_ignored(rules: &str, case: Case, path: &str) -> bool {
    let rules = Rules::parse("/.gitignore".into(), "/".as_ref(), rules.as_bytes(), case);
    let rule = rules.last_match(&Path::new("/").join(path), EntryType::Other);
    rule.is_some_and(|rule| !rule.keeps)
}

#[test]
fn a_pattern_with_many_stars_takes_no_time() {
    let path = ["a"; 100].join("/") + &"a".repeat(200);
    assert!(!is_ignored(
        &("**/a*/".repeat(40) + "b*"),
        Case::Matters,
        &path
    ));
    assert!(!is_ignored(
        &("*a".repeat(100) + "b*"),
        Case::Matters,
        &path
    ));
    assert!(is_ignored(&"*a".repeat(100), Case::Matters, &path));
}

#[test]
fn case_is_ignored_only_where_git_is_told_so() {
    for rule in ["*.O", "Main.o", "[k-n]ain.*"] {
        assert!(is_ignored(rule, Case::Ignored, "MAIN.o"), "{rule}");
        assert!(!is_ignored(rule, Case::Matters, "MAIN.o"), "{rule}");
    }
}
