//! Tests that a snapshot which trusts its watches equals one that looks at everything.

use std::fs::{self, File, Permissions};
use std::io;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;

use super::{check_property, new_store};
use crate::{Store, WorkingDirectory};

/// How many series of edits are tried, unless `VESTA_RANDOM_SYSTEMS` says otherwise. They have 80
/// rounds on average, and this many take a few seconds.
const SERIES: u32 = 24;

/// The working directory's name, within a scratch directory.
const TOP: &str = "work";

/// Something that a user may do. Paths are relative to the scratch directory.
#[derive(Debug, Clone)]
enum SampleEdit {
    Write(PathBuf, String),
    MakeDirectory(PathBuf),
    Remove(PathBuf),
    Rename(PathBuf, PathBuf),
    /// Renames the first to the second, or if that fails, the second to the first.
    RenameEitherWay(PathBuf, PathBuf),
    /// Gives the first a second name.
    HardLink(PathBuf, PathBuf),
    MakeExecutable(PathBuf),
    /// Makes the second a symbolic link to the first.
    SymbolicLink(PathBuf, PathBuf),
}

impl SampleEdit {
    fn apply(&self, scratch: &Path) -> io::Result<()> {
        let at = |path: &PathBuf| scratch.join(path);
        match self {
            SampleEdit::Write(path, text) => fs::write(at(path), text),
            SampleEdit::MakeDirectory(path) => fs::create_dir_all(at(path)),
            SampleEdit::Remove(path) => {
                fs::remove_file(at(path)).or_else(|_| fs::remove_dir_all(at(path)))
            }
            SampleEdit::Rename(from, to) => fs::rename(at(from), at(to)),
            SampleEdit::RenameEitherWay(one, other) => {
                fs::rename(at(one), at(other)).or_else(|_| fs::rename(at(other), at(one)))
            }
            SampleEdit::HardLink(file, link) => fs::hard_link(at(file), at(link)),
            SampleEdit::MakeExecutable(path) => {
                fs::set_permissions(at(path), Permissions::from_mode(0o755))
            }
            SampleEdit::SymbolicLink(target, link) => symlink(at(target), at(link)),
        }
    }
}

/// A path in the working directory. There are few, so that edits often meet.
fn inside() -> impl Strategy<Value = PathBuf> {
    let names = vec(select(vec!["a", "b", "c"]), 1..4);
    names.prop_map(|names| Path::new(TOP).join(names.join("/")))
}

/// A path beside the working directory, where no directory is watched.
fn outside() -> impl Strategy<Value = PathBuf> {
    select(vec!["x", "y"]).prop_map(PathBuf::from)
}

/// The path of the ignore file `name`, at any level.
fn ignore_file(name: &'static str) -> impl Strategy<Value = PathBuf> {
    inside().prop_map(move |path| path.with_file_name(name))
}

fn any_edit() -> impl Strategy<Value = SampleEdit> {
    use SampleEdit::*;
    let text = || any::<u8>().prop_map(|number| number.to_string());
    let rule = select(vec!["a", "b/", ".vestaignore", ""]).prop_map(String::from);
    prop_oneof![
        3 => (inside(), text()).prop_map(|(path, text)| Write(path, text)),
        2 => inside().prop_map(MakeDirectory),
        1 => inside().prop_map(Remove),
        1 => (inside(), inside()).prop_map(|(from, to)| Rename(from, to)),
        1 => (inside(), outside()).prop_map(|(one, other)| RenameEitherWay(one, other)),
        1 => inside().prop_map(MakeExecutable),
        1 => (ignore_file(".vestaignore"), rule).prop_map(|(path, rule)| Write(path, rule)),
        // A file that is changed from outside, through another name.
        1 => (inside(), outside()).prop_map(|(file, link)| HardLink(file, link)),
        1 => (outside(), text()).prop_map(|(path, text)| Write(path, text)),
        // Rules that are changed from outside, behind a symbolic link.
        1 => (outside(), ignore_file(".gitignore")).prop_map(|(to, link)| SymbolicLink(to, link)),
        1 => outside().prop_map(|path| Write(path, "c".into())),
    ]
}

#[test]
fn no_edit_is_missed() {
    let (_directory, store) = new_store();
    let series = match std::env::var("VESTA_RANDOM_SYSTEMS") {
        Ok(count) => count.parse().unwrap(),
        Err(_) => SERIES,
    };
    let any_round = vec(any_edit(), 0..4);
    check_property(series, vec(any_round, 0..=160), |rounds| {
        let scratch = tempfile::tempdir().unwrap();
        let top = scratch.path().join(TOP);
        fs::create_dir(&top).unwrap();
        let directory = WorkingDirectory::open(&top).unwrap();
        for (round, edits) in rounds.iter().enumerate() {
            for edit in edits {
                // Many edits fail, and then change nothing.
                let _ = edit.apply(scratch.path());
            }
            let quick = directory.quick_snapshot(&store).unwrap();
            let full = directory.snapshot(&store).unwrap();
            prop_assert_eq!(quick, full, "round {}", round);
        }
        Ok(())
    });
}

/// A working directory is watched from its second quick snapshot on.
fn start_watching(directory: &WorkingDirectory, store: &Store) {
    for _ in 0..2 {
        directory.quick_snapshot(store).unwrap();
    }
}

fn assert_snapshots_agree(directory: &WorkingDirectory, store: &Store) {
    assert_eq!(
        directory.quick_snapshot(store).unwrap(),
        directory.snapshot(store).unwrap()
    );
}

/// Whether the next quick snapshot would skip the directory `name`.
fn is_trusted(directory: &WorkingDirectory, store: &Store, name: &str) -> bool {
    let top = directory.path();
    let context = directory.ignore_context(store).unwrap();
    store.watches.with(top, &context, |watch| {
        let known = watch.and_then(|watch| watch.take_known(&top.join(name)));
        known.is_some_and(|known| known.changed.is_empty())
    })
}

#[test]
fn an_unchanged_directory_is_not_read_and_an_overflow_loses_nothing() {
    let (_directory, store) = new_store();
    let scratch = tempfile::tempdir().unwrap();
    let top = scratch.path();
    fs::create_dir(top.join("a")).unwrap();
    fs::create_dir(top.join("b")).unwrap();
    let directory = WorkingDirectory::open(top).unwrap();
    start_watching(&directory, &store);

    fs::write(top.join("a/file"), "").unwrap();
    let trusted = ["", "a", "b"].map(|name| is_trusted(&directory, &store, name));
    assert_eq!(trusted, [false, false, true]);

    // Once the queue is full, the kernel drops the event of the one change to `b`.
    let queue_length = fs::read_to_string("/proc/sys/fs/inotify/max_queued_events").unwrap();
    for _ in 0..queue_length.trim().parse::<usize>().unwrap() {
        fs::write(top.join("a/file"), "").unwrap();
    }
    fs::write(top.join("b/late"), "").unwrap();
    assert_snapshots_agree(&directory, &store);
}

#[test]
fn a_directory_that_is_made_anew_while_the_old_one_is_open_is_read() {
    let (_directory, store) = new_store();
    let top = tempfile::tempdir().unwrap();
    let directory = WorkingDirectory::open(top.path()).unwrap();
    let made = top.path().join("made");
    fs::create_dir(&made).unwrap();
    let _open = File::open(&made).unwrap();
    start_watching(&directory, &store);
    // Without a watch, the two snapshots below would agree whatever the code did.
    assert!(is_trusted(&directory, &store, "made"));

    fs::remove_dir(&made).unwrap();
    fs::create_dir(&made).unwrap();
    fs::write(made.join("x.h"), "").unwrap();
    assert_snapshots_agree(&directory, &store);
}
