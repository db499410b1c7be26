//! A snapshot that trusts its watches is the one that looks at everything.

use std::fs;
use std::path::{Path, PathBuf};

use fastrand::Rng;

use super::new_store;
use crate::WorkingDirectory;

fn random_path(rng: &mut Rng, top: &Path) -> PathBuf {
    (0..rng.usize(1..4)).fold(top.to_owned(), |path, _| {
        path.join(rng.choice(["a", "b", "c"]).unwrap())
    })
}

/// Many of these fail, and then change nothing.
fn edit(rng: &mut Rng, top: &Path, outside: &Path) {
    let (path, other, text) = (
        random_path(rng, top),
        random_path(rng, top),
        rng.u8(..).to_string(),
    );
    let away = outside.join(rng.choice(["x", "y"]).unwrap());
    let _ = match rng.u8(..14) {
        0..3 => fs::write(path, text),
        3..5 => fs::create_dir_all(path),
        5 => fs::remove_file(&path).or_else(|_| fs::remove_dir_all(path)),
        6 => fs::rename(path, other),
        7 => fs::rename(&path, &away).or_else(|_| fs::rename(away, path)),
        8 => fs::hard_link(path, away),
        9 => fs::write(away, text),
        10 => fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o755)),
        11 => fs::write(
            path.with_file_name(".vestaignore"),
            rng.choice(["a", "b/", ".vestaignore", ""]).unwrap(),
        ),
        12 => std::os::unix::fs::symlink(away, path.with_file_name(".gitignore")),
        _ => fs::write(away, "c"),
    };
}

#[test]
fn no_edit_is_missed() {
    let (_directory, store) = new_store();
    for seed in 0..std::env::var("VESTA_RANDOM_SYSTEMS").map_or(20, |count| count.parse().unwrap())
    {
        let (scratch, mut rng) = (tempfile::tempdir().unwrap(), Rng::with_seed(seed));
        let top = scratch.path().join("work");
        fs::create_dir(&top).unwrap();
        let directory = WorkingDirectory::open(&top).unwrap();
        for round in 0..80 {
            (0..rng.u8(..4)).for_each(|_| edit(&mut rng, &top, scratch.path()));
            assert_eq!(
                directory.quick_snapshot(&store).unwrap(),
                directory.snapshot(&store).unwrap(),
                "seed {seed}, round {round}"
            );
        }
    }
}

#[test]
fn an_unchanged_directory_is_not_read_and_an_overflow_loses_nothing() {
    let ((_directory, store), scratch) = (new_store(), tempfile::tempdir().unwrap());
    let top = scratch.path().canonicalize().unwrap();
    ["a", "b"]
        .iter()
        .for_each(|name| fs::create_dir(top.join(name)).unwrap());
    let directory = WorkingDirectory::open(&top).unwrap();
    let trusted = |name: &str| {
        store.watches.with(&top, &[], |watch| {
            watch.is_some_and(|watch| watch.unchanged(&top.join(name)).is_some())
        })
    };
    (0..2).for_each(|_| _ = directory.quick_snapshot(&store));
    fs::write(top.join("a/file"), "").unwrap();
    assert_eq!(
        [trusted(""), trusted("a"), trusted("b")],
        [false, false, true]
    );

    let queued: usize = fs::read_to_string("/proc/sys/fs/inotify/max_queued_events")
        .unwrap()
        .trim()
        .parse()
        .unwrap();
    (0..queued).for_each(|_| fs::write(top.join("a/file"), "").unwrap());
    fs::write(top.join("b/late"), "").unwrap();
    assert_eq!(
        directory.quick_snapshot(&store).unwrap(),
        directory.snapshot(&store).unwrap()
    );
}

#[test]
fn a_directory_that_is_made_anew_while_the_old_one_is_held_is_read() {
    let ((_directory, store), top) = (new_store(), tempfile::tempdir().unwrap());
    let (directory, made) = (
        WorkingDirectory::open(top.path()).unwrap(),
        top.path().join("made"),
    );
    fs::create_dir(&made).unwrap();
    let _held = fs::File::open(&made).unwrap();
    (0..2).for_each(|_| _ = directory.quick_snapshot(&store));
    fs::remove_dir(&made)
        .and_then(|()| fs::create_dir(&made))
        .and_then(|()| fs::write(made.join("x.h"), ""))
        .unwrap();
    assert_eq!(
        directory.quick_snapshot(&store).unwrap(),
        directory.snapshot(&store).unwrap()
    );
}
