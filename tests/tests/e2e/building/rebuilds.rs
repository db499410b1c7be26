//! Tests rebuilds from the build graph, which the server keeps in memory.
//!
//! Such a rebuild evaluates no call, so `calls_evaluated` tells which way a build has gone.

use vesta_tests::World;

use crate::support::package;

/// Builds, and returns the labels of the tools that ran. It must not have evaluated the model.
#[track_caller]
fn updated(world: &World) -> Vec<String> {
    let evaluated = || world.vesta("stats --json").json()["function_cache"]["misses"].clone();
    let before = evaluated();
    let tools = world.tools_for("w");
    assert_eq!(evaluated(), before, "the model was evaluated");
    tools
}

#[track_caller]
fn assert_evaluated(world: &World) {
    assert_ne!(world.build("w")["calls_evaluated"], 0);
}

fn status(world: &World) -> i32 {
    world.sh("w/vesta-out/p").status.unwrap()
}

/// A program that returns 3, built once.
fn program() -> World {
    let world = World::new();
    let files = [
        (
            "m.c",
            "int a(void), b(void);\nint main(void) { return a() + b(); }\n",
        ),
        ("a.c", "int a(void) { return 1; }\n"),
        ("b.c", "int b(void) { return 2; }\n"),
        ("n.h", "#define N 10\n"),
    ];
    let body = "LET { late.h = sh(\"echo '#define LATE 20'\", NIL)$stdout } IN \
                { p = C$Prog((C$Compile(m.c), C$Lib(C$Compile((a.c, b.c))))) }";
    package(&world, &files, body);
    world.build("w");
    world
}

#[test]
fn an_edit_runs_its_tools_and_evaluates_nothing() {
    let world = program();
    world.edit("w/a.c", "1", "5");
    assert_eq!(updated(&world), ["archive", "compile a.c", "link p"]);
    assert_eq!(status(&world), 7);
    world.vesta("why").prints(&["compile a.c", "a.c changed"]);

    world.edit("w/b.c", "int", "/* The same code. */ int");
    assert_eq!(updated(&world), ["compile b.c"]);
    world.edit("w/n.h", "10", "11");
    assert!(updated(&world).is_empty());

    // What an update gave is stored, so a new server finds it with one lookup.
    world.vesta("stop").ok();
    let report = world.build("w");
    assert_eq!(
        [&report["calls_evaluated"], &report["calls_cached"]],
        [0, 1]
    );
    assert_eq!(status(&world), 7);
}

#[test]
fn a_newly_included_header_is_followed_from_then_on() {
    let world = program();
    world.write(
        "w/a.c",
        "#include <string.h>\n#include \"n.h\"\nint a(void) { return N; }",
    );
    assert_eq!((updated(&world).len(), status(&world)), (3, 12));
    world.edit("w/n.h", "10", "30");
    assert_eq!((updated(&world).len(), status(&world)), (3, 32));

    // This header has never been made, and only an evaluation can do that.
    world.write("w/a.c", "#include \"late.h\"\nint a(void) { return LATE; }");
    assert_evaluated(&world);
    assert_eq!(status(&world), 22);
    world.edit("w/a.c", "return", "return 1 +");
    assert_eq!((updated(&world).len(), status(&world)), (3, 23));
}

#[test]
fn a_failure_runs_once_is_reported_in_full_and_leaves_the_graph() {
    let world = program();
    world.edit("w/a.c", "1", "oops");
    let failed = world.vesta("build w");
    failed.fails(&[
        "`compile a.c` failed",
        "w/a.c:1:22: error",
        "w/build.ves:",
        "1 tool run",
    ]);
    world.vesta("why").prints(&["compile a.c", "a.c changed"]);
    world.edit("w/a.c", "oops", "4");
    assert_eq!((updated(&world).len(), status(&world)), (3, 6));
}

#[test]
fn a_warning_is_shown_by_every_build_until_it_is_mended() {
    let world = program();
    world.edit("w/a.c", "int", "#warning beware\nint");
    for restarts in [false, false, true] {
        world.edit("w/b.c", "return", "return 1 +");
        world.vesta("build w").says(&["w/a.c:1:2: warning"]).ok();
        if restarts {
            world.vesta("stop").ok();
        }
        let stderr = world.vesta("build w").stderr;
        assert_eq!(stderr.matches("w/a.c:1:2: warning").count(), 1, "{stderr}");
    }
    world.edit("w/a.c", "#warning beware\n", "");
    assert!(!world.vesta("build w").stderr.contains("warning"));
}

#[test]
fn weeding_and_the_budget_drop_the_graph() {
    let world = program();
    assert_eq!(world.wait_for_graphs(), 1);
    world.vesta("server").prints(&["graphs      1, in "]);
    world.vesta("weed --max-size 0").ok();
    assert_eq!(world.wait_for_graphs(), 0);

    for (budget, graphs) in [("0", 0), ("1K", 0), ("100M", 1)] {
        world
            .vesta(&format!("config max-graph-memory {budget}"))
            .ok();
        world.edit("w/a.c", "return", "return 1 +");
        assert_evaluated(&world);
        assert_eq!(world.wait_for_graphs(), graphs, "{budget}");
    }
    assert_eq!(status(&world), 6);
    let refused = world.vesta("config max-graph-memory much");
    refused.fails(&["is not a size"]);
}

/// Every kind of library, a generated header, and a file that the model reads itself.
const MIXED_MODEL: &str = r#"LET { made.h = sh("sed s/SEED/MADE/ seed.h", { seed.h = seed.h })$stdout } IN LET {
    C-Options = ("-O0", "-fPIC", concat("-DFLAG=", flag));
    inner = C$Lib(C$Compile(f0.c));
    outer = C$Lib((C$Compile(f1.c), inner)),
    shared = C$SharedLib(C$Compile(f2.c), "libs.so")
  } IN { p = C$Prog((C$Compile(m.c), outer, shared)), libs.so = shared }"#;

fn edit_at_random(world: &World, random: &mut fastrand::Rng) {
    // There are few numbers, so that an edit often leads back to something that is cached.
    let number = random.u8(..4);
    match random.u8(..12) {
        0 => world.write("w/flag", number.to_string()),
        1 | 2 => world.write("w/seed.h", format!("#define SEED {number}\n")),
        3 | 4 => world.write("w/plain.h", format!("#define PLAIN {number}\n")),
        _ => {
            let file = random.u8(..3);
            let (header, value) =
                [("stddef", "FLAG"), ("plain", "PLAIN"), ("made", "MADE")][random.usize(..3)];
            let text = format!(
                "#include \"{header}.h\"\nint f{file}(void) {{ return {value} + {number}; }}\n"
            );
            world.write(format!("w/f{file}.c"), text);
        }
    }
}

/// Checks `builds` builds against ones without the caches, and returns how many were updates that
/// ran a tool. `between` is a script to run before every fourth.
fn check_random_edits(between: &str, builds: usize) -> usize {
    let world = World::new();
    let files = [
        (
            "m.c",
            "#include \"made.h\"\nint f0(), f1(), f2();\nint main() { return f0() + f1() + f2() + MADE; }",
        ),
        ("f0.c", "int f0(void) { return 0; }"),
        ("f1.c", "int f1(void) { return 0; }"),
        ("f2.c", "int f2(void) { return 0; }"),
        ("plain.h", "#define PLAIN 0\n"),
        ("seed.h", "#define SEED 0\n"),
        ("flag", "0"),
    ];
    package(&world, &files, MIXED_MODEL);
    let mut random = fastrand::Rng::with_seed(1);
    let mut updates = 0;
    for number in 0..builds {
        edit_at_random(&world, &mut random);
        if number % 4 == 3 {
            world.sh(between).ok();
        }
        let report = world.build("w");
        updates += usize::from(report["calls_evaluated"] == 0 && report["tools_run"] != 0);
        world.build("w --no-cache -o uncached");
        world.sh("diff -r w/vesta-out uncached").ok();
    }
    world.vesta("verify").ok();
    updates
}

const BETWEEN_BUILDS: [&str; 3] = ["true", "vesta stop", "vesta weed --max-size 0"];

#[test]
fn no_build_is_stale_whether_the_server_stays_is_restarted_or_is_weeded() {
    for between in BETWEEN_BUILDS {
        let updates = check_random_edits(between, 8);
        assert!(updates >= 2, "{updates} updates with `{between}`");
    }
}

#[test]
#[ignore = "slow: it builds a program 480 times"]
fn no_build_is_stale_after_many_edits() {
    for between in BETWEEN_BUILDS {
        let updates = check_random_edits(between, 80);
        assert!(updates >= 15, "{updates} updates with `{between}`");
    }
}
