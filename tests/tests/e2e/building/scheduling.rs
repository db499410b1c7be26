//! Tests how tools are scheduled: in parallel, on demand, after failures and interruptions, and for
//! two builds at once.

use std::process::Child;

use nix::sys::signal::Signal;
use vesta_tests::{World, wait_until};

use crate::support::{Gate, finish, package, signal, start};

#[test]
fn independent_tools_run_at_once_up_to_the_limit() {
    let world = World::new();
    let gate = Gate::new();
    let part = format!(
        "FUNCTION i IN sh(concat(\"{}; echo \", to-text(i)), NIL)$stdout",
        gate.command()
    );
    let body = format!(
        "LET {{ part = {part} }} IN {{ a = part(0), b = join(map(part, range(1, 6)), \"\") }}"
    );
    package(&world, &[], &body);

    // The six tools reach the gate three at a time.
    let build = start(&world, "build w -j 3 --trace trace.json");
    for _ in 0..2 {
        gate.wait_for(3);
        gate.open();
    }
    finish(build).says(&["6 tools run"]).ok();
    assert!(
        world.read("trace.json").contains("job 3") && !world.read("trace.json").contains("job 4")
    );
}

#[test]
fn a_generated_header_is_made_when_the_compiler_asks_even_with_one_job() {
    let world = World::new();
    let files = [
        (
            "gen.c",
            "#include <stdio.h>\nint main(void) { puts(\"#define N 42\"); }",
        ),
        ("m.c", "#include \"n.h\"\nint main(void) { return N; }"),
    ];

    // The compile of `m.c` has the only job slot when it looks for `n.h`. The tool for `unused.h`
    // would fail, so it must never run.
    let body = "LET { n.h = sh(\"./gen\", { gen = C$Prog(C$Compile(gen.c)) })$stdout, \
                unused.h = sh(\"false\", NIL)$stdout } IN { p = C$Prog(C$Compile(m.c)) }";
    package(&world, &files, body);
    assert_eq!(world.build("w -j 1")["tools_run"], 5);
    assert_eq!(world.sh("w/vesta-out/p").status, Some(42));
}

#[test]
fn keep_going_reports_every_failure_and_keeps_what_worked() {
    let world = World::new();
    let files = [
        ("a.c", "int a = first;"),
        ("b.c", "int b;"),
        ("c.c", "int c = second;"),
    ];
    package(
        &world,
        &files,
        "{ objects = C$Compile(SOURCES), other = error(\"third\") }",
    );
    let failed = world.vesta("build w -k -j 1");
    failed.fails(&[
        "w/a.c:1:9: error",
        "w/c.c:1:9: error",
        "error: third",
        "3 tools run",
    ]);
    assert!(
        failed.stderr.trim_end().ends_with('~'),
        "a tool's output must come last:\n{}",
        failed.stderr
    );

    // Without `-k`, the first failure ends the build.
    world.vesta("build w -j 1").fails(&["1 tool run"]);

    // `b.c` was compiled by the build that failed, and is not compiled again.
    package(
        &world,
        &[("a.c", "int a;"), files[1], ("c.c", "int c;")],
        "C$Compile(SOURCES)",
    );
    assert_eq!(world.tools_for("w"), ["compile a.c", "compile c.c"]);
}

#[test]
fn ending_the_client_ends_the_tools_and_keeps_finished_work() {
    let world = World::new();
    for (how, status) in [(Signal::SIGINT, Some(130)), (Signal::SIGKILL, None)] {
        let gate = Gate::new();
        let slow = format!(
            "echo partial >f; cat quick; {}; echo whole >f",
            gate.command()
        );
        let body = format!("sh(\"{slow}\", {{ quick = sh(\"echo {how}\", NIL)$stdout }})$files");
        package(&world, &[], &body);

        // The quick tool has ended by the time that the slow one reaches the gate.
        let build = start(&world, "build w");
        gate.wait_for(1);
        signal(build.id(), how);
        assert_eq!(finish(build).status, status);
        gate.wait_for(0);

        // Only the slow tool runs again, and nothing of its first try is left.
        let build = start(&world, "build w --json");
        gate.wait_for(1);
        gate.open();
        assert_eq!(finish(build).json()["tools_run"], 1);
        assert_eq!(world.read("w/vesta-out/f"), "whole\n");
    }
}

/// Starts two builds that need the same slow tool, and returns once both are waiting for it. The
/// second build has one job, so it starts its marker tool only after it has reached the slow one.
fn two_builds(world: &World, gate: &Gate) -> [Child; 2] {
    let marker = Gate::new();
    let slow = format!("sh(\"cat a; {}\", SOURCES)$stdout", gate.command());
    let body = format!(
        "{{ first = {slow}, second = {{ a = {slow}, b = sh(\"{}\", NIL)$stdout }} }}",
        marker.command()
    );
    package(world, &[("a", "A")], &body);
    let first = start(world, "build w --json -t first -o one");
    gate.wait_for(1);
    let second = start(world, "build w --json -t second -o two -j 1");
    marker.wait_for(1);
    marker.open();
    [first, second]
}

#[test]
fn two_builds_share_a_tool_in_flight() {
    let world = World::new();
    let gate = Gate::new();
    let builds = two_builds(&world, &gate);
    gate.open();

    // The first build ran the slow tool, and the second only its marker.
    assert_eq!(
        builds.map(|build| finish(build).json()["tools_run"].clone()),
        [1, 1]
    );
    assert_eq!(world.read("one/first") + &world.read("two/second/a"), "AA");
}

#[test]
fn cancelling_one_build_does_not_fail_the_other() {
    let world = World::new();
    let gate = Gate::new();
    let [first, second] = two_builds(&world, &gate);
    let cancelled = gate.waiting();
    signal(first.id(), Signal::SIGINT);
    assert_eq!(finish(first).status, Some(130));
    wait_until("the other build runs the tool", || {
        let waiting = gate.waiting();
        !waiting.is_empty() && waiting != cancelled
    });
    gate.open();
    finish(second).ok();
    assert_eq!(world.read("two/second/a"), "A");
}
