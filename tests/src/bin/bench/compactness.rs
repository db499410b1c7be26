//! Measures the space that the repository takes, and what reading packed history costs.

use std::path::Path;

use vesta_tests::World;

use crate::git_history;
use crate::measure::settle;
use crate::storage::ScriptPair;
use crate::table::MarkdownTable;

/// A checkout takes milliseconds, so many are needed for a steady median.
const CHECKOUTS_PER_ROUND: usize = 7;

/// Measures every row, and prints the tables. `git` is a repository to use in place of the
/// generated one.
pub(crate) fn compare(git: Option<&Path>, rounds: usize) {
    let mut sizes = MarkdownTable::new(&["Vesta", "Against git's pack"]);
    let mut times = MarkdownTable::new(&["Vesta", "Against git"]);
    let world = World::empty();
    match git {
        None => git_history::generate(&world),
        Some(git) => {
            let mut clone = world.command("git");
            clone.args(["clone", "-q", "--bare", "--no-local", "--single-branch"]);
            clone.arg("--no-tags").arg(git.canonicalize().unwrap());
            assert!(clone.arg("history.git").status().unwrap().success());
        }
    }
    compare_history(&world, &mut sizes);
    compare_checkouts(&world, &mut times, rounds);
    measure_init(&mut sizes);
    measure_insertion(&mut sizes);
    sizes.print("Space");
    times.print("Checking out");
}

/// The disk space that `paths` take. The server is stopped first, so that its files are settled.
fn disk_space(world: &World, paths: &str) -> u64 {
    let total = format!("vesta stop && du -csB1 {paths} | tail -n 1 | cut -f 1");
    world.sh(&total).ok().parse().unwrap()
}

fn size(bytes: u64) -> String {
    format!("{:.1} MiB", bytes as f64 / f64::from(1 << 20))
}

fn compare_history(world: &World, table: &mut MarkdownTable) {
    // This finds every difference anew, and so makes a smaller pack than a clone has.
    world.sh("git -C history.git repack -adfq").ok();
    let pack = disk_space(world, "history.git/objects/pack/*.pack");
    world.vesta("weed").ok();
    let empty = disk_space(world, "repo");
    let imported = world
        .vesta("import-git --json history.git --package p")
        .json();
    world.vesta("weed").ok();
    let history = disk_space(world, "repo") - empty;

    let ratio = history as f64 / pack as f64;
    table.add_row(
        &format!(
            "A history of {} commits, imported and weeded",
            imported["imported"]
        ),
        [size(history), format!("{} (**{ratio:.2}**)", size(pack))],
    );
}

fn compare_checkouts(world: &World, table: &mut MarkdownTable, rounds: usize) {
    for (name, version) in [("oldest", "p/1"), ("newest", "p/latest")] {
        let shown = world.vesta(&format!("show --json {version}")).json();
        let commit = shown["commit"].as_str().unwrap();
        let pair = ScriptPair {
            name: &format!("The {name} version"),
            vesta: &format!("vesta checkout {version} ours"),
            peer: &format!("git -C history.git worktree add -q --detach ../theirs {commit}"),
        };
        // A new server has nothing unpacked in its memory.
        let start_afresh = "rm -rf ours theirs && git -C history.git worktree prune && \
                            vesta stop && vesta list && sync";
        pair.race(world, table, CHECKOUTS_PER_ROUND * rounds, |_| {
            world.sh(start_afresh).ok();
        });
        world.sh("diff -r -x .git -x .vesta ours theirs").ok();
    }
}

fn measure_init(table: &mut MarkdownTable) {
    let world = World::empty();
    world.vesta("init").ok();
    let cells = [size(disk_space(&world, "repo")), String::new()];
    table.add_row("A repository after `init`", cells);
}

fn measure_insertion(table: &mut MarkdownTable) {
    let world = World::empty();
    let first = "mkdir p && head -c 1G /dev/urandom >first && ln first p/f && vesta advance p";
    world.sh(first).ok();
    let before = disk_space(&world, "repo");
    let second = "rm p/f && (head -c 300M first; head -c 1M /dev/urandom; \
                  tail -c +314572801 first) >p/f && vesta advance p";
    world.sh(second).ok();
    settle();
    let cells = [size(disk_space(&world, "repo") - before), String::new()];
    table.add_row("A new version of a 1 GiB file with 1 MiB inserted", cells);
    world.sh("vesta checkout p/2 back && cmp back/f p/f").ok();
}
