//! Measures reading a result under `/vesta/build`, against `vesta build -t` and against the disk.
//!
//! Two repositories have the same versions. One builds them only through its mount, and the other
//! only with the command. The second's mount then has results that are cached, and new to it.

use std::fs;
use std::time::Instant;

use vesta_tests::World;

use crate::measure::{measure, order_of_two, settle};
use crate::table::{MarkdownTable, duration, median};
use crate::workloads::Workload;

/// How many versions follow the first in a round. Each has one file changed.
const EDITS: usize = 15;

/// The times of one row: through the mount, and by the other way.
type Pairs = [Vec<f64>; 2];

#[derive(Default)]
struct Times {
    full: Pairs,
    edited: Pairs,
    first_read: Pairs,
    later_read: Pairs,
    restarted: Pairs,
}

pub(crate) fn compare(workload: &Workload, rounds: usize) {
    let mut times = Times::default();
    for round in 0..rounds {
        let worlds = [(); 2].map(|()| world_with_versions(workload));
        settle();
        for version in 1..=1 + EDITS {
            let row = if version == 1 {
                &mut times.full
            } else {
                &mut times.edited
            };
            for side in order_of_two(round + version) {
                row[side].push(build(&worlds[side], side == 0, version));
                worlds[side].wait_for_graphs();
            }
            let output = workload.output + (version - 1) * workload.source.weight;
            assert_eq!(worlds[0].sh(&program(version)).ok(), output.to_string());
        }

        let world = &worlds[1];
        for version in 1..=1 + EDITS {
            world.build(&format!("w/{version} -t program -o plain/{version}"));
            let mut row = &mut times.first_read;
            if version.is_multiple_of(2) {
                world.sh("vesta stop && vesta mount mnt").ok();
                row = &mut times.restarted;
            }
            read_both(world, version, row);
            read_both(world, version, &mut times.later_read);
        }
    }
    times.print(&workload.title);
}

fn program(version: usize) -> String {
    format!("mnt/build/w/{version}/program")
}

fn world_with_versions(workload: &Workload) -> World {
    let world = World::new();
    let pristine = workload.pristine.path();
    let set_up = format!("cp -r '{}' w && vesta advance w", pristine.display());
    world.sh(&set_up).ok();
    for steps in 1..=EDITS {
        workload.source.raise(pristine, &world.path("w"), steps);
        world.vesta("advance w").ok();
    }
    // Stopping packs the versions, which the server would otherwise do in the other's turn.
    world.sh("vesta stop && vesta mount mnt").ok();
    world
}

fn build(world: &World, is_through_mount: bool, version: usize) -> f64 {
    let mut command = world.command(if is_through_mount { "cat" } else { "vesta" });
    if is_through_mount {
        command.arg(program(version));
    } else {
        command.args(["build", &format!("w/{version}"), "-t", "program"]);
    }
    measure(&mut command).seconds
}

/// Reads a version's program through the mount, and its copy on the disk.
fn read_both(world: &World, version: usize, row: &mut Pairs) {
    let paths = [program(version), format!("plain/{version}/program")];
    let [mounted, plain] = [0, 1].map(|side| {
        let began = Instant::now();
        let contents = fs::read(world.path(&paths[side])).unwrap();
        row[side].push(began.elapsed().as_secs_f64());
        contents
    });
    assert!(mounted == plain);
    world.wait_for_graphs();
}

impl Times {
    fn print(&self, title: &str) {
        let mut table = MarkdownTable::new(&["Through the mount", "`vesta build -t`"]);
        for (name, [mounted, command]) in [
            ("Nothing is built", &self.full),
            (
                "One file differs from a version that is built",
                &self.edited,
            ),
        ] {
            table.add_comparison(name, mounted, command);
        }
        table.print(&format!("Reading an unbuilt result: {title}"));

        let mut table = MarkdownTable::new(&["Through the mount", "From the disk", "Difference"]);
        for (name, [mounted, plain]) in [
            ("The first time", &self.first_read),
            ("Again", &self.later_read),
            ("The first time in a new server", &self.restarted),
        ] {
            let pairs = mounted.iter().zip(plain);
            let differences: Vec<_> = pairs.map(|(ours, theirs)| ours - theirs).collect();
            table.add_row(
                name,
                [mounted, plain, &differences].map(|times| duration(median(times))),
            );
        }
        table.print(&format!("Reading a cached result: {title}"));
    }
}
