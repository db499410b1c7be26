//! Whether old entries slow a cache lookup down.

use vesta_tests::World;

use crate::measure::{duration, measure, median, print_table, ratio, settle};

const LOOKUPS: usize = 200;
/// The comment makes each model new, so that the call must be looked up by what it reads.
const MODEL: &str = "DIRECTORY a IMPORT t = \"std/c-tools/1\" IN {FUNCTION ... IN \
    bridge(\"tool\")$Run{ command = (\"cat\", \"a\"), tools = t, files = SOURCES }$stdout}() //";

fn build(world: &World, contents: usize, comment: usize) -> (f64, u64) {
    world.write_all(
        "w",
        &[
            ("a", &contents.to_string()),
            ("build.ves", &format!("{MODEL} {comment}")),
        ],
    );
    let measured = measure(world.command("vesta").args(["build", "--json", "w"]));
    assert_eq!(world.read("w/vesta-out/result"), contents.to_string());
    (
        measured.seconds,
        measured.outcome.json()["tools_run"].as_u64().unwrap(),
    )
}

pub(crate) fn compare() {
    let histories = [10, 1000].map(|versions| {
        let world = World::new();
        (0..versions).for_each(|version| assert_eq!(build(&world, version, 0).1, 1));
        (world, versions)
    });
    settle();
    let mut times = [Vec::new(), Vec::new()];
    for lookup in 1..=LOOKUPS {
        for index in [lookup % 2, 1 - lookup % 2] {
            let (world, versions) = &histories[index];
            let (seconds, tools_run) = build(world, lookup * 7 % versions, lookup);
            assert_eq!(tools_run, 0);
            times[index].push(seconds);
        }
    }
    let heading = ["", "After 1,000 versions", "Against 10 versions"].map(String::from);
    let row = [
        "A build that finds an old result".into(),
        duration(median(&times[1])),
        ratio(&times[1], &times[0]),
    ];
    print_table("A long history", &[heading.into(), row.into()]);
}
