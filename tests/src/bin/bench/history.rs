//! Measures whether old entries slow a cache lookup down.
//!
//! Two repositories build one model with 10 and with 1,000 different contents of its one source.
//! Then each is asked again and again for a result that it has built before.

use vesta_tests::World;

use crate::measure::{Measured, measure, order_of_two, settle};
use crate::table::MarkdownTable;

/// The lengths of the short history and of the long one.
const VERSIONS: [usize; 2] = [10, 1000];
/// A round figure. A lookup takes milliseconds, so many are needed for a steady median.
const LOOKUPS: usize = 200;
/// The distance between the versions that two lookups in a row ask for. It shares no factor with
/// either length, so the lookups spread over the whole history.
const STRIDE: usize = 7;
/// The model ends in an open comment. A new number there makes the model new, so that its call
/// must be looked up by what it reads.
const MODEL: &str = "DIRECTORY a IMPORT t = \"std/c-tools/1\" IN {FUNCTION ... IN \
    bridge(\"tool\")$Run{ command = (\"cat\", \"a\"), tools = t, files = SOURCES }$stdout}() //";

/// Builds the model with `contents` in its source, and checks the result.
fn build(world: &World, contents: usize, comment: usize) -> Measured {
    world.write("w/a", contents.to_string());
    world.write("w/build.ves", format!("{MODEL} {comment}"));
    let measured = measure(world.command("vesta").args(["build", "--json", "w"]));
    assert_eq!(world.read("w/vesta-out/result"), contents.to_string());
    measured
}

fn world_with_history(versions: usize) -> World {
    let world = World::new();
    for version in 0..versions {
        assert_eq!(build(&world, version, 0).outcome.json()["tools_run"], 1);
    }
    world
}

/// Times the lookups in both histories, in turns, and prints the table.
pub(crate) fn compare() {
    let worlds = VERSIONS.map(world_with_history);
    settle();
    let mut times = [Vec::new(), Vec::new()];
    for lookup in 1..=LOOKUPS {
        for side in order_of_two(lookup) {
            let measured = build(&worlds[side], lookup * STRIDE % VERSIONS[side], lookup);
            assert_eq!(measured.outcome.json()["tools_run"], 0);
            times[side].push(measured.seconds);
        }
    }

    let [short, long] = &times;
    let mut table = MarkdownTable::new(&["After 1,000 versions", "Against 10 versions"]);
    table.add_comparison("A build that finds an old result", long, short);
    table.print("A long history");
}
