//! Counts the requests and bytes that a shared cache and remote execution cost.
//!
//! Nothing is timed, since the server is on the same machine and the times would say little.

use serde_json::Value as Json;
use vesta_tests::World;
use vesta_tests::casd::Casd;
use vesta_tests::synthetic::Synthetic;

use crate::table::MarkdownTable;

/// Prints a table for each of two sizes, which tells what grows with the system from what does not.
pub(crate) fn count() {
    count_for(10);
    count_for(20);
}

fn count_for(libraries: usize) {
    let casd = Casd::start();
    let with_cache = format!("w --remote-cache {}", casd.url());
    let with_workers = format!("w --remote-exec {}", casd.url());
    let first = world_with_sources(libraries);
    let second = world_with_sources(libraries);

    let mut table = MarkdownTable::new(&["Tools run", "Requests", "Sent", "Received"]);
    let mut add_row = |name: &str, report: Json| table.add_row(name, counts(&report));
    add_row("Built and published", first.build(&with_cache));
    add_row("The same in another repository", second.build(&with_cache));

    second.edit("w/lib5/lib5_0.c", "step = 1", "step = 2");
    add_row("Then with one file changed", second.build(&with_cache));

    second.edit("w/lib5/lib5_0.c", "step = 2", "step = 3");
    add_row(
        "Another change, on workers that lack the toolchain",
        second.build(&with_workers),
    );

    // No other library uses the last one's header.
    let last_header = format!("w/lib{0}/lib{0}.h", libraries - 1);
    second.edit(&last_header, "BASE 1", "BASE 2");
    add_row(
        "Then a header that 100 files read",
        second.build(&with_workers),
    );

    table.print(&format!("Sharing {libraries} libraries of 100 files"));
}

fn world_with_sources(libraries: usize) -> World {
    let world = World::new();
    let system = Synthetic {
        libraries,
        files: 100,
    };
    system.write_sources(&world.path("w"));
    system.write_models(&world.path("w"));
    world
}

/// Returns the cells of one row, from the report of `vesta build --json`.
fn counts(report: &Json) -> [String; 4] {
    let remote = &report["remote"];
    let kilobytes = |name: &str| format!("{} kB", remote[name].as_u64().unwrap() / 1000);
    [
        report["tools_run"].to_string(),
        remote["requests"].to_string(),
        kilobytes("bytes_sent"),
        kilobytes("bytes_received"),
    ]
}
