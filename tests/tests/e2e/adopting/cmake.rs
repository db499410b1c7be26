//! Takes one CMake project through all that a user does with it. The steps share one adoption.

use serde_json::json;
use vesta_tests::World;
use vesta_tests::casd::Casd;

use super::sample::Sample;
use crate::support::printed_json;

const TESTS: &str = r#"enable_testing()
add_executable(extra EXCLUDE_FROM_ALL extra.c)
add_test(NAME "sum (a/b)" COMMAND sum)
set_tests_properties("sum (a/b)" PROPERTIES PASS_REGULAR_EXPRESSION "^21" TIMEOUT 9.5)
add_test(NAME set-up COMMAND sh -c "echo $GREETING >fixture")
set_tests_properties(set-up PROPERTIES FIXTURES_SETUP file ENVIRONMENT GREETING=hello)
add_test(NAME reads COMMAND sh -c "cat ${CMAKE_BINARY_DIR}/fixture | diff - expected")
set_tests_properties(reads PROPERTIES FIXTURES_REQUIRED file WORKING_DIRECTORY ${CMAKE_SOURCE_DIR})
add_test(NAME skips COMMAND sh -c "exit 77")
set_tests_properties(skips PROPERTIES SKIP_RETURN_CODE 77)
add_test(NAME hangs COMMAND sleep 100)
set_tests_properties(hangs PROPERTIES TIMEOUT 0.2)
"#;

/// Makes `more` the end of the project's `CMakeLists.txt`.
fn rewrite(world: &World, more: &str) {
    Sample::new("cmake").write(world, "w");
    world.write("w/CMakeLists.txt", world.read("w/CMakeLists.txt") + more);
}

#[test]
fn a_project_is_built_tested_and_inspected_as_it_is() {
    let world = World::empty();
    rewrite(&world, TESTS);
    world.write_all(
        "w",
        &[
            ("extra.c", "int main(void) { return 7; }\n"),
            ("expected", "hello\n"),
        ],
    );
    adopting_adds_two_files(&world);
    a_rebuild_runs_what_ninja_would(&world);
    tests_keep_their_properties_and_are_cached_singly(&world);
    editors_and_debuggers_find_the_sources(&world);
    failures_say_what_to_do(&world);
}

fn adopting_adds_two_files(world: &World) {
    let commit = "git add -A && git -c user.name=t -c user.email=t@t commit -qm t";
    world.sh(&format!("cd w && git init -q && {commit}")).ok();
    world
        .vesta("build w")
        .fails(&["`vesta adopt` writes one", "CMakeLists.txt"]);

    let adopted = world.vesta("adopt w");
    adopted.says(&[
        "shows this machine's programs",
        "wrote w/build.ves and w/vesta.lock",
    ]);
    assert!(
        adopted.ok().starts_with("using     cmake\nprograms  cc ("),
        "{adopted:?}"
    );
    world.vesta("fmt --check w").ok();
    world.vesta("check w").ok();

    assert_eq!(world.tools_for("w").len(), 1 + 3 + 1 + 2);
    assert_eq!(world.sh("mv w/vesta-out moved && moved/sum").ok(), "21");
    world.build("w");
    assert_eq!(
        world.sh("cd w && git status --short").ok(),
        "?? build.ves\n?? vesta.lock"
    );
}

fn a_rebuild_runs_what_ninja_would(world: &World) {
    world.edit("w/src/part0.c", "5", "4 + 1 /* five */");
    assert_eq!(world.tools_for("w"), ["compile src/part0.c"]);
    assert!(world.vesta("why").ok().contains("src/part0.c changed"));

    // This header is read while configuring, unlike the sources.
    world.edit("w/version.h", "2", "3");
    assert_eq!(
        world.tools_for("w"),
        [
            "Linking C executable sum",
            "compile src/main.c",
            "configure w"
        ]
    );
    world.edit("w/version.h", "3", "2");

    // A target that is no default is built by its name, and takes nothing else away.
    assert_eq!(
        world.tools_for("w -t extra"),
        ["Linking C executable extra", "compile extra.c"]
    );
    assert_eq!(world.vesta("run --in w extra").status, Some(7));
    assert!(world.path("w/vesta-out/sum").exists());
    world
        .vesta("build w -t extro")
        .fails(&["has no target `extro`", "extra"]);
    world
        .vesta("build w --check-reproducible")
        .says(&["the same result twice"])
        .ok();
}

fn tests_keep_their_properties_and_are_cached_singly(world: &World) {
    let outcomes = || {
        let report = printed_json(&world.vesta("test w --json"));
        let tests = report["tests"].as_array().unwrap().iter();
        json!(
            tests
                .map(|test| json!([test["name"], test["outcome"], test["cached"]]))
                .collect::<Vec<_>>()
        )
    };
    let expected = |cached: [bool; 3]| {
        json!([
            ["hangs", "failed", false],
            ["reads", "passed", cached[0]],
            ["set-up", "passed", cached[1]],
            ["skips", "skipped", false],
            ["sum (a/b)", "passed", cached[2]]
        ])
    };
    assert_eq!(outcomes(), expected([false, false, false]));
    world.edit("w/src/part0.c", "int part0", "int unused;\nint part0");
    assert_eq!(outcomes(), expected([true, true, false]));

    world
        .vesta_with(&["test", "w", "-t", "sum (a/b)"], b"")
        .ok();
    assert!(
        world
            .vesta("test w -t hangs")
            .fails(&[])
            .stdout
            .contains("Timeout")
    );
}

fn editors_and_debuggers_find_the_sources(world: &World) {
    assert_eq!(
        world.vesta("compile-commands w --json").json()["commands"],
        3
    );
    world
        .sh("clangd --check=w/src/main.c --tweaks= --log=error && rm w/compile_commands.json")
        .ok();

    world.edit("w/build.ves", "debug = FALSE", "debug = TRUE");
    world.sh("vesta build w && vesta mount mnt").ok();
    let listed = world.sh(
        "gdb -batch -nx -iex \"set substitute-path /vesta $PWD/mnt\" \
        -ex 'list main' w/vesta-out/sum",
    );
    assert!(listed.ok().contains("BASE + NUMBER"), "{listed:?}");

    world.edit("w/build.ves", "debug = TRUE", "debog = TRUE");
    world
        .vesta("build w")
        .fails(&["there is no setting `debog`", "debug"]);
    world.edit("w/build.ves", "debog = TRUE", "debug = FALSE");
    world.edit(
        "w/build.ves",
        "arguments = ()",
        "arguments = (\"-DCMAKE_C_FLAGS=-Wall -fdiagnostics-color=always\")",
    );
    world
        .vesta("adopt w -- -DX=1")
        .fails(&["build.ves has been edited"]);
}

fn failures_say_what_to_do(world: &World) {
    world.edit("w/src/part1.c", "return", "int unused; return");
    world
        .vesta("build w")
        .says(&["\nw/src/part1.c:1:", "unused variable"])
        .ok();
    world.edit("w/src/part1.c", "return", "retorn");
    world
        .vesta("build w")
        .fails(&["`compile src/part1.c` failed", "\nw/src/part1.c:1:"]);
    let shell = world.vesta_with(&["shell"], b"pwd; cat ../table.txt");
    assert_eq!(shell.ok(), "/build/vesta-out\n3");

    let download = "include(FetchContent)\n\
        FetchContent_Declare(fmt URL http://localhost:1/fmt.zip)\n\
        FetchContent_MakeAvailable(fmt)\n";
    rewrite(world, download);
    world
        .vesta("build w")
        .fails(&["no network", "FETCHCONTENT_SOURCE_DIR_"]);

    // Nothing tells CMake that this library needs the generated header.
    world.write("w/extra.c", "#include \"table.h\"\n");
    rewrite(
        world,
        "add_library(late extra.c)\ntarget_include_directories(late PRIVATE ${CMAKE_BINARY_DIR})\n",
    );
    world
        .vesta("build w")
        .fails(&["another step makes table.h", "first = (\"table.h\")"]);
    world.edit(
        "w/build.ves",
        "debug = FALSE",
        "debug = FALSE, first = (\"table.h\")",
    );
    world.build("w");

    // The machine has this library, but a build does not see it until it has been taken.
    rewrite(
        world,
        "find_package(ZLIB REQUIRED)\nadd_custom_target(late)\n",
    );
    world
        .vesta("build w")
        .fails(&["Could NOT find ZLIB", "run `vesta adopt` again"]);
    assert!(world.vesta("adopt w").ok().contains("zlib1g-dev"));
    assert!(world.read("w/build.ves").contains("first = (\"table.h\")"));
    world.build("w");
}

#[test]
#[ignore = "slow: it sends a whole toolchain to a server"]
fn results_are_shared_and_compiles_run_on_workers() {
    let casd = Casd::start();
    for system in ["cmake", "make"] {
        let mut sample = Sample::new(system);
        let (author, teammate) = (sample.adopted(), World::empty());
        author.build(&format!("w --remote-cache {}", casd.url()));
        teammate
            .sh(&format!(
                "cp -r '{}' w && rm -r w/vesta-out && vesta adopt w",
                author.path("w").display()
            ))
            .ok();
        assert_eq!(
            teammate.build(&format!("w --remote-cache {}", casd.url()))["tools_run"],
            0
        );

        sample.base = 100;
        sample.write(&teammate, "w");
        let report = teammate.build(&format!("w --remote-exec {}", casd.url()));
        assert_eq!(report["remote"]["tools_run"], 2, "{report}");
        assert_eq!(teammate.sh("w/vesta-out/sum").ok(), sample.sum());
    }
}
