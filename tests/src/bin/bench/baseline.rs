//! Measures this Vesta against another build of it, to find what a change has made slower.
//!
//! Each has a repository and a copy of the sources of its own, and they take turns.

use std::path::Path;

use vesta_tests::World;

use crate::measure::{jobs, measure, order_of_two, settle};
use crate::storage::write_many_files;
use crate::table::MarkdownTable;
use crate::workloads::Workload;

/// How many times a round runs the steps that take less than a second.
const QUICK_REPEATS: usize = 10;

/// This Vesta's world, and the other's.
struct Race {
    worlds: [World; 2],
    table: MarkdownTable,
}

impl Race {
    fn against(programs: &Path) -> Race {
        Race {
            worlds: [World::empty(), World::with_programs(programs)],
            table: MarkdownTable::new(&["This Vesta", "Against the other"]),
        }
    }

    /// Times `script` in both worlds in each of `turns`, just after `prepare` has run there.
    fn add(&mut self, name: &str, turns: usize, script: &str, prepare: impl Fn(&World, usize)) {
        eprintln!("{name}");
        let mut times = [Vec::new(), Vec::new()];
        for turn in 0..turns {
            for side in order_of_two(turn) {
                let world = &self.worlds[side];
                prepare(world, turn);
                times[side].push(measure(world.command("sh").args(["-c", script])).seconds);
            }
        }
        self.table.add_comparison(name, &times[0], &times[1]);
    }

    fn in_both(&self, script: &str) {
        for world in &self.worlds {
            world.sh(script).ok();
        }
    }
}

/// Measures one workload's builds. `programs` is a directory with the other `vesta` and `vestad`.
pub(crate) fn compare_builds(programs: &Path, workload: &Workload, rounds: usize) {
    let mut race = Race::against(programs);
    race.in_both("vesta init && vesta stop && mv repo initialised");
    let title = &workload.title;
    let pristine = workload.pristine.path();
    let build = format!("vesta build w -j {}", jobs());
    let start_afresh = format!(
        "vesta stop && rm -rf repo w && cp -a initialised repo && cp -r '{}' w && vesta server",
        pristine.display()
    );
    race.add(
        &format!("{title}, from scratch"),
        rounds,
        &build,
        |world, _| {
            world.sh(&start_afresh).ok();
            settle();
        },
    );

    // What follows runs on packed objects, as most of a day's builds do.
    race.in_both(&format!("vesta advance w && vesta weed && {build}"));
    let turns = QUICK_REPEATS * rounds;
    race.add(
        "The same with one file changed",
        turns,
        &build,
        |world, turn| {
            workload.source.raise(pristine, &world.path("w"), turn + 1);
        },
    );
    settle();
    race.add(
        "The same with nothing changed",
        QUICK_REPEATS * turns,
        &build,
        |_, _| {},
    );
    race.table.print("Building, against another Vesta");
}

/// Measures advancing, and reading through the mount.
pub(crate) fn compare_storage(programs: &Path, rounds: usize) {
    let mut race = Race::against(programs);
    compare_advancing(&mut race, rounds);
    compare_reading(&mut race, rounds);
    race.table
        .print("Storing and reading, against another Vesta");
}

fn compare_advancing(race: &mut Race, rounds: usize) {
    // Text, so that reading it later has something to decompress.
    race.in_both("mkdir big && seq 200000000 | head -c 1G >big/f");
    race.worlds.iter().for_each(write_many_files);
    let start_afresh = |world: &World, _| {
        let script = "vesta stop && rm -rf repo w/.vesta big/.vesta && vesta server";
        world.sh(script).ok();
        settle();
    };
    race.add(
        "Advancing a 1 GiB file",
        rounds,
        "vesta advance big",
        start_afresh,
    );
    race.add(
        "Advancing 100,000 files",
        rounds,
        "vesta advance w",
        start_afresh,
    );

    race.in_both("vesta advance big && vesta weed");
    let turns = QUICK_REPEATS * rounds;
    race.add(
        "The same after one change",
        turns,
        "vesta advance w",
        |world, turn| {
            world.write("w/0/0/0.c", turn.to_string());
        },
    );
}

fn compare_reading(race: &mut Race, rounds: usize) {
    race.in_both("vesta weed && vesta mount mnt");
    for (name, script) in [
        (
            "Warm `grep -r` of them in the mount",
            "! grep -r absent mnt/src/w/1/",
        ),
        (
            "Warm reading of 1 GiB in the mount",
            "cat mnt/src/big/1/f >/dev/null",
        ),
    ] {
        race.in_both(script);
        race.add(name, QUICK_REPEATS * rounds, script, |_, _| {});
    }
}
