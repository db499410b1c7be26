//! Tests `vesta bisect` on native models. `adopting/history.rs` has it on history from git.

use nix::sys::signal::Signal;
use serde_json::json;
use vesta_tests::World;

use crate::support::{Gate, finish, model, signal, start};

/// `check` is a script that is "built" by a tool, which fails if the script says so.
const BODY: &str = "LET { built = sh(\"! grep -q broken check && cp check run && chmod +x run\", { check = check })$files } IN \
    { bin = built, tests = FUNCTION IN LET env$default() IN { runs = C$Test(built$run), other = TRUE } }";

/// Makes a version of `w` for each letter: `g` passes, `b` fails, and `-` does not build.
fn with_history(history: &str) -> World {
    let world = World::new();
    world.write("w/build.ves", model("check", BODY));
    for (letter, number) in history.chars().zip(1..) {
        let line = match letter {
            'g' => "true",
            'b' => "exit 3",
            _ => "broken",
        };
        world.write("w/check", format!("#!/bin/sh\n{line} # {number}\n"));
        world.vesta(&format!("advance w -m change-{number}")).ok();
    }
    world.sh("rm -r w").ok();
    world
}

#[test]
fn it_names_the_first_bad_version_and_passes_over_those_that_do_not_build() {
    let world = with_history("ggg-gg--bbb-b");
    let found = world.vesta("bisect w/1 w/latest");
    assert_eq!(found.ok().lines().next(), Some("w/9"));
    found
        .prints(&[
            "change-9",
            "w/6 is good, but here runs failed with status 3",
        ])
        .prints(&["w/7 to w/8 cannot be tried"])
        .says(&["skip  w/7: runs could not be built"]);

    // Only what failed runs again.
    let again = world.vesta("bisect w/1 13 --json").json();
    let steps = again["steps"].as_array().unwrap().iter();
    assert_eq!(
        again["tools_run"],
        steps.filter(|step| step["verdict"] != "good").count()
    );
    assert_eq!(again["findings"][0]["skipped"], json!(["w/7", "w/8"]));

    for (arguments, error) in [
        ("w/1 w/6", "w/6 was given as bad, but it passes"),
        (
            "w/9 w/11",
            "w/9 was given as good, but it fails: runs failed with status 3",
        ),
        ("w/1 w/13 -t other", "w/13 was given as bad, but it passes"),
        (
            "w/1 w/13 -t rnus",
            "w/13 was given as bad, but it cannot be tried",
        ),
        ("w/7 w/9", "w/7 was given as good, but it cannot be tried"),
        ("w/9 w/1", "w/1 does not come after w/9"),
        ("w/1 std/c/1", "std/c/1 does not come after w/1"),
        ("w/1 w/14", "there is no version w/14"),
    ] {
        world.vesta(&format!("bisect {arguments}")).fails(&[error]);
    }

    let unbuilt = world.vesta("bisect w/7 w/9");
    unbuilt.fails(&["this went wrong in w/7:", "$ sh -c '! grep -q broken"]);

    // The line of versions goes from a branch into the package that it came from.
    world.vesta("branch fork w/10").ok();
    assert_eq!(
        world.vesta("bisect w/5 fork/1 --json").json()["version"],
        "w/9"
    );
}

#[test]
fn a_command_judges_a_copy_of_each_result() {
    let world = with_history("gg-gbb");
    let first_line = |command: &str| {
        let found = world.sh(&format!("vesta bisect w/1 w/6 {command}"));
        found.ok().lines().next().unwrap().to_owned()
    };
    assert_eq!(first_line("-- bin/run"), "w/5");
    assert_eq!(
        first_line("-t bin/run -- sh -c 'echo noise; test ! -e left && : >left && bin/run'"),
        "w/5"
    );

    let script =
        "#!/bin/sh\ncase $VESTA_VERSION in w/1) ;; w/2) exit 125 ;; *) kill -SEGV $$ ;; esac\n";
    world.write("judge", script);
    world
        .vesta("bisect w/1 w/6 -- ./judge")
        .fails(&["cannot run", "must be executable"]);
    world.set_mode("judge", 0o755);
    let found = world.vesta("bisect w/1 w/6 -- ./judge");
    found
        .prints(&[
            "w/4\n",
            "./judge was ended by SIGSEGV",
            "w/2 to w/3 cannot be tried",
        ])
        .ok();
    world
        .vesta("bisect w/1 w/6 -- ./gone")
        .fails(&["the result has no ./gone"]);

    // A stale build in the user's directory never stands in for a program that a version lacks.
    world.write("stale/prog", "#!/bin/sh\nfalse");
    world.set_mode("stale/prog", 0o755);
    for (name, script) in [
        ("prog", "true"),
        ("other", "true"),
        ("prog", "true"),
        ("prog", "false"),
    ] {
        let text = format!("{{ {name} = executable(\"#!/bin/sh\\n{script}\") }}");
        world.write("p/build.ves", text);
        world.vesta("advance p").ok();
    }
    let found = world.sh("cd stale && vesta bisect p/1 4 --json -- ./prog");
    assert_eq!(found.json()["version"], "p/4");

    // Ctrl-C reaches both the client and the command, and is no verdict.
    let gate = Gate::new();
    let bisect = start(
        &world,
        &format!("bisect w/1 w/6 -- sleep {}", gate.seconds()),
    );
    gate.wait_for(1);
    signal(bisect.id(), Signal::SIGINT);
    signal(gate.waiting()[0], Signal::SIGINT);
    let interrupted = finish(bisect);
    assert_eq!((interrupted.status, &*interrupted.stdout), (Some(130), ""));
}

#[test]
fn it_follows_a_moved_import_only_if_the_move_is_the_cause() {
    let world = World::empty();
    let advance = |package: &str, text: String| {
        world.write(format!("{package}/build.ves"), text);
        world.vesta(&format!("advance {package}")).ok();
    };
    for (number, value) in [1, 1, 1, 1, 2, 2].iter().enumerate() {
        advance("base", format!("{{ value = {value} }} // {number}"));
        advance("other", format!("{{ value = 0, new-{number} = 0 }}"));
    }
    for (number, base) in [1, 2, 2, 6, 6].iter().enumerate() {
        advance(
            "lib",
            format!("IMPORT base = \"base/{base}\" IN {{ base, new-{number} = 0 }}"),
        );
    }
    let app = |lib: u32, other: u32, own: &str| {
        let imports = format!("IMPORT lib = \"lib/{lib}\", other = \"other/{other}\"");
        let sum = format!("plus(plus(lib$value, other$value), {own})");
        advance(
            "app",
            format!("{imports} IN {{ tests = {{ sum = eq(1, {sum}) }} }}"),
        );
    };
    app(1, 1, "0");
    app(2, 1, "0");
    app(5, 6, "0");
    let found = world.vesta("bisect app/1 app/3");
    let names: Vec<_> = found
        .ok()
        .lines()
        .filter(|line| !line.starts_with(' '))
        .collect();
    assert_eq!(names, ["app/3", "lib/4", "base/5"]);
    found.prints(&["moved from lib/2 to lib/5", "moved from base/2 to base/6"]);

    let cause = |good: u32| {
        let arguments = format!("bisect app/{good} {} --json", good + 1);
        world.vesta(&arguments).json()["cause"].clone()
    };
    // The version's own change is the cause, though it has moved imports too.
    app(1, 1, "0");
    app(3, 2, "1");
    assert_eq!(cause(4), "app/5");
    // The new model does not work with the old import, so the old model is tried with the new.
    app(1, 1, "0");
    app(5, 1, "lib$new-4");
    assert_eq!(cause(6), "base/5");
}

#[test]
fn imports_that_must_agree_are_moved_together() {
    let world = World::empty();
    let advance = |package: &str, text: String| {
        world.write(format!("{package}/build.ves"), text);
        world.vesta(&format!("advance {package}")).ok();
    };
    for number in 1..=6 {
        advance("core", format!("{{ value = {number} }}"));
    }
    for (core, number) in [(1, 1), (6, 2)] {
        let import = format!("IMPORT core = \"core/{core}\"");
        advance("a-lib", format!("{import} IN core"));
        let holds = "and(eq(lib$value, core$value), lt(core$value, 5))";
        advance(
            "app",
            format!("{import}, lib = \"a-lib/{number}\" IN {{ tests = {holds} }}"),
        );
    }
    assert_eq!(
        world.vesta("bisect app/1 2 --json").json()["cause"],
        "core/5"
    );
}
