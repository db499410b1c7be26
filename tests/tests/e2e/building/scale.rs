//! Tests that the cost of a rebuild follows the size of the change, and not that of the system.
//!
//! These tests read the counters of `vesta build --json`, which unlike times do not depend on the
//! machine.

use serde_json::Value as Json;
use vesta_tests::World;
use vesta_tests::synthetic::Synthetic;

fn count(report: &Json, counter: &str) -> u64 {
    report[counter].as_u64().unwrap()
}

#[test]
fn a_generated_system_builds_and_each_change_costs_its_size() {
    let world = World::new();
    let system = Synthetic {
        libraries: 6,
        files: 5,
    };
    system.write_sources(&world.path("w"));
    system.write_models(&world.path("w"));
    let program = || {
        world
            .sh("w/vesta-out/program")
            .ok()
            .parse::<usize>()
            .unwrap()
    };

    // There are 30 compiles and 6 archives, and then `main.c` and the link.
    assert_eq!(
        (count(&world.build("w"), "tools_run"), program()),
        (30 + 6 + 2, system.sum())
    );

    // Four libraries read this header.
    world.edit("w/lib1/lib1.h", "BASE 1", "BASE 2");
    assert_eq!(
        (count(&world.build("w"), "tools_run"), program()),
        (4 * (5 + 1) + 1, system.sum() + 4)
    );

    // The same sources in another directory cost nothing.
    world
        .sh("vesta advance w && vesta checkout w/1 elsewhere")
        .ok();
    assert_eq!(count(&world.build("elsewhere"), "calls_evaluated"), 0);
}

/// Compiling 10,000 different files takes minutes. Here the libraries have 99 of their 100 files in
/// common, which saves tool runs and no evaluation. The benchmark reports such counters for
/// different files.
#[test]
#[ignore = "slow: it builds 10,000 files"]
fn ten_thousand_files_cost_a_few_calls_to_rebuild() {
    let world = World::new();
    let system = Synthetic {
        libraries: 100,
        files: 1,
    };
    system.write_with_common_files(&world.path("w"), 99);
    world.build("w");
    let build = || {
        let report = world.build("w");
        [
            "tools_run",
            "calls_evaluated",
            "calls_cached",
            "models_parsed",
        ]
        .map(|counter| count(&report, counter))
    };

    // With no change, the whole build is one cache hit, also for a new server.
    assert_eq!(build(), [0, 0, 1, 0]);
    world.vesta("stop").ok();
    assert_eq!(build(), [0, 0, 1, 0]);

    // A new server has no build graph. It evaluates the 100 files of the edited library and the 100
    // inputs of the link, at under ten calls each, and none of the other 9,900 files.
    world.vesta("stop").ok();
    world.edit("w/lib50/lib50_0.c", "step = 1", "step = 2");
    let [tools, evaluated, cached, parsed] = build();
    assert!(
        tools == 3 && evaluated + cached < 2000 && parsed <= 3,
        "{tools}, {evaluated}, {cached}, {parsed}"
    );

    // With the graph, it evaluates nothing.
    assert_eq!(world.wait_for_graphs(), 1);
    world.edit("w/lib51/lib51_0.c", "step = 1", "step = 2");
    assert_eq!(build(), [3, 0, 1, 0]);
}
