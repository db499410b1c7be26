//! Keeps one history in Vesta and in git at once, so that git can judge what Vesta says of it.
//!
//! Each directory is both a working directory and a git worktree. Its name is that of its package
//! and of its git branch, and each commit's message is the name of the matching version.

use std::collections::BTreeMap;
use std::fs;
use std::ops::Range;

use fastrand::Rng;
use vesta_tests::{Outcome, World};

/// Shell functions for the scripts that [`sh`] runs.
///
/// - `start` makes the current directory a git repository.
/// - `save` makes a version and a commit of it.
/// - `fork NAME` makes a branch in the directory `../NAME`.
const PRELUDE: &str = r#"
    export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1 VESTA_AUTHOR=Ada
    export GIT_AUTHOR_NAME=Ada GIT_AUTHOR_EMAIL=a@example.org
    export GIT_COMMITTER_NAME=Ada GIT_COMMITTER_EMAIL=a@example.org
    start() { git init -qb "${PWD##*/}"; }
    save() { name=$(vesta advance) && git add -A && git commit -q --allow-empty -m "$name"; }
    fork() {
        vesta checkout "${PWD##*/}/latest" "../$1.new" && git worktree add -q "../$1" &&
        mv "../$1.new/.vesta" "../$1" && rm -r "../$1.new" &&
        (cd "../$1" && vesta branch "$1" >&2 && git commit -q --allow-empty -m "$1/1")
    }
"#;

/// Runs `script` in `directory`, which is made if need be.
pub(super) fn sh(world: &World, directory: &str, script: &str) -> Outcome {
    fs::create_dir_all(world.path(directory)).unwrap();
    world.sh(&format!("{PRELUDE}\ncd {directory} && {script}"))
}

/// The text of each file in `directory`, by its path there.
pub(super) fn files(world: &World, directory: &str) -> BTreeMap<String, String> {
    let mut files = BTreeMap::new();
    let mut pending = vec![String::new()];
    while let Some(prefix) = pending.pop() {
        for entry in fs::read_dir(world.path(directory).join(&prefix)).unwrap() {
            let entry = entry.unwrap();
            let path = format!("{prefix}{}", entry.file_name().display());
            if path.starts_with('.') {
                continue;
            }
            if entry.path().is_dir() {
                pending.push(path + "/");
            } else {
                files.insert(path, fs::read_to_string(entry.path()).unwrap());
            }
        }
    }
    files
}

/// The seeds of a random test. `VESTA_RANDOM_HISTORIES` sets how many there are.
pub(super) fn seeds(usual_count: u64) -> Range<u64> {
    let count = std::env::var("VESTA_RANDOM_HISTORIES");
    0..count.map_or(usual_count, |count| count.parse().unwrap())
}

/// Makes random edits as a programmer might, each of which git and Vesta must see alike.
pub(super) struct Editor<'a> {
    world: &'a World,
    pub random: Rng,
    /// Makes each new line and each new name differ from all others.
    counter: u32,
}

impl<'a> Editor<'a> {
    pub(super) fn new(world: &'a World, seed: u64) -> Editor<'a> {
        Editor {
            world,
            random: Rng::with_seed(seed),
            counter: 0,
        }
    }

    fn number(&mut self) -> u32 {
        self.counter += 1;
        self.counter
    }

    /// A small function. Its first line and its last are those of every other, so a diff has choices to make.
    fn function(&mut self) -> String {
        let n = self.number();
        format!("\nint function_{n}(void) {{\n    call_number({n});\n    return {n};\n}}\n")
    }

    fn any_file(&mut self, directory: &str) -> (String, String) {
        let (path, text) = self.random.choice(files(self.world, directory)).unwrap();
        (format!("{directory}/{path}"), text)
    }

    /// Adds a file to `directory`, which may be a subdirectory.
    pub(super) fn add(&mut self, directory: &str) {
        let text: String = (0..10).map(|_| self.function()).collect();
        let path = format!("{directory}/f{}.c", self.number());
        self.world.write(path, text);
    }

    /// Adds a file beside one that `directory` has.
    pub(super) fn add_beside(&mut self, directory: &str) {
        let (path, _) = self.any_file(directory);
        self.add(path.rsplit_once('/').unwrap().0);
    }

    /// Inserts or deletes a function in some file, or changes a line of one.
    pub(super) fn edit(&mut self, directory: &str) {
        let (path, text) = self.any_file(directory);
        let mut functions: Vec<String> = text.split_inclusive("}\n").map(String::from).collect();
        let position = self.random.usize(..functions.len());
        match self.random.u8(..3) {
            0 => functions.insert(position, self.function()),
            1 if functions.len() > 8 => drop(functions.remove(position)),
            _ => {
                let edited = format!("return {} +", self.number());
                functions[position] = functions[position].replace("return", &edited);
            }
        }
        self.world.write(path, functions.concat());
    }

    /// Gives some file a new name in its own directory.
    pub(super) fn rename(&mut self, directory: &str) {
        let (path, _) = self.any_file(directory);
        let old = self.world.path(path);
        let new = old.with_file_name(format!("r{}.c", self.number()));
        fs::rename(old, new).unwrap();
    }

    pub(super) fn delete(&mut self, directory: &str) {
        let (path, _) = self.any_file(directory);
        fs::remove_file(self.world.path(path)).unwrap();
    }
}
