//! Generates a git history that changes as a real project's does.
//!
//! It starts from Lua's sources. Each commit replaces a few runs of lines in a few files with lines
//! of SQLite that no commit has used yet, and takes its message from SQLite's comments. Some files
//! change far more often than others. So the text compresses as real code and real prose do.

use std::fs;
use std::io::Write;
use std::process::Stdio;

use fastrand::Rng;
use vesta_tests::real_code::{copy_sources, crate_directory, lua_sources};
use vesta_tests::{Outcome, World};

const COMMITS: usize = 5000;
/// The most of each that one commit, or one file in it, gets. The means are 2.5, 2 and 4.5.
const MOST_FILES: usize = 4;
const MOST_HUNKS: usize = 3;
const MOST_LINES: usize = 8;
const AUTHORS: usize = 12;

/// Makes the bare repository `history.git` in `world`.
pub(crate) fn generate(world: &World) {
    let start = world.path("start");
    let mut files = Vec::new();
    for (name, index) in copy_sources(&lua_sources(), &start).into_iter().zip(0..) {
        let text = fs::read_to_string(start.join(&name)).unwrap();
        let lines: Vec<String> = text.lines().map(String::from).collect();
        files.push((format!("src/part{}/{name}", index % 4), lines));
    }
    let donor = crate_directory("libsqlite3-sys").join("sqlite3/sqlite3.c");
    let donor = fs::read_to_string(donor).unwrap();
    let (prose, code): (Vec<_>, Vec<_>) = donor.lines().partition(|line| line.starts_with("** "));
    let mut prose = prose.into_iter().map(|line| &line["** ".len()..]);
    let mut code = code.into_iter().map(String::from);

    world.sh("git init -q --bare -b main history.git").ok();
    let mut git = world.command("git");
    git.args(["-C", "history.git", "fast-import", "--quiet"]);
    let mut git = git.stdin(Stdio::piped()).spawn().unwrap();
    let mut stream = std::io::BufWriter::new(git.stdin.take().unwrap());
    let mut rng = Rng::with_seed(1);
    for commit in 0..COMMITS {
        let mut changed = Vec::from_iter(0..files.len());
        if commit > 0 {
            let skewed = |rng: &mut Rng| rng.usize(..files.len()).min(rng.usize(..files.len()));
            let count = rng.usize(1..=MOST_FILES);
            changed = (0..count).map(|_| skewed(&mut rng)).collect();
            for &file in &changed {
                edit(&mut files[file].1, &mut code, &mut rng);
            }
        }
        let author = rng.usize(..AUTHORS);
        let time = 1_000_000_000 + commit * 40_000 + rng.usize(..40_000);
        let message = Vec::from_iter(prose.by_ref().take(rng.usize(1..=5))).join("\n");
        let mut text = format!(
            "commit refs/heads/main\ncommitter Author {author} <{author}@example.org> {time} +0000\n{}",
            data(&message)
        );
        for (path, lines) in changed.into_iter().map(|file| &files[file]) {
            text += &format!("M 644 inline {path}\n{}", data(&lines.join("\n")));
        }
        stream.write_all(text.as_bytes()).unwrap();
    }
    drop(stream);
    Outcome::from(git.wait_with_output().unwrap()).ok();
}

/// Adds a little more than it removes, as projects do.
fn edit(lines: &mut Vec<String>, code: &mut impl Iterator<Item = String>, rng: &mut Rng) {
    for _ in 0..rng.usize(1..=MOST_HUNKS) {
        let start = rng.usize(..=lines.len());
        let end = (start + rng.usize(..=MOST_LINES)).min(lines.len());
        lines.splice(start..end, code.take(rng.usize(1..=MOST_LINES)));
    }
}

/// `text` and a line end, as `git fast-import` takes them.
fn data(text: &str) -> String {
    format!("data {}\n{text}\n", text.len() + 1)
}
