//! Builds the models in `examples/`, and runs what they make.
//!
//! The examples of large projects hold only a model. Their sources come from crates or from the
//! system, and their tests are ignored unless asked for, since they are slow.

use std::path::Path;

use serde_json::json;
use vesta_tests::World;
use vesta_tests::real_code::crate_directory;

/// Where Debian's `googletest` package puts the sources.
const GOOGLETEST: &str = "/usr/src/googletest";

/// Makes a world with the example `name`, and with a copy of `sources` at `path` in it.
fn example(name: &str, sources: &Path, path: &str) -> World {
    let world = World::new();
    world.copy_example(name);
    world
        .sh(&format!("cp -r '{}' {name}/{path}", sources.display()))
        .ok();
    world
}

#[test]
fn a_calculator_from_flex_and_bison() {
    let world = World::new();
    world.copy_example("lexyacc");
    world.copy_example("calc");
    world
        .sh("vesta capture lexyacc/tools flex bison && vesta advance lexyacc")
        .ok();
    assert_eq!(
        world.tools_for("calc -j 1"),
        [
            "bison calc.y",
            "compile parser.c",
            "compile scanner.c",
            "flex calc.l",
            "link calc"
        ]
    );
    assert_eq!(
        world
            .sh("echo '2 * (3 + 4) - -0.5' | calc/vesta-out/calc")
            .ok(),
        "14.5"
    );

    // An edit to an action leaves the tokens as they are, so the scanner is not compiled again.
    world.edit("calc/calc.y", "%g", "= %g");
    assert_eq!(
        world.tools_for("calc"),
        ["bison calc.y", "compile parser.c", "link calc"]
    );

    // The bridge refuses a value that it did not make.
    world.edit("calc/build.ves", "parser$tokens", "parser$headers");
    world
        .vesta("build calc")
        .fails(&["expected an opaque LexYacc tokens, not a binding"]);
}

#[test]
fn a_bridge_whose_logic_is_python() {
    let world = World::new();
    world.copy_example("tables");

    // This word needs escaping on its way through Python and into C.
    world.edit("tables/build.ves", "\"blue\"", "\"bl\\\"é\"");
    world.vesta("capture tables/python /usr/bin/python3").ok();
    assert_eq!(
        world
            .sh("cd tables && vesta run lookup green 'bl\"é' --mauve")
            .ok(),
        "1\n2\n-1"
    );
}

#[test]
fn a_wrapper_that_a_model_builds_replaces_the_compiler() {
    let world = World::new();
    world.copy_example("hello");
    world.copy_example("wrapper");
    assert_eq!(
        world
            .sh("vesta advance hello >&2 && vesta build wrapper && wrapper/vesta-out/hello")
            .ok(),
        "Hello, world!"
    );

    // The wrapper's flag has left its mark, and the wrapper's source counts as an input.
    world
        .sh("readelf -S wrapper/vesta-out/hello | grep -q GCC.command")
        .ok();
    assert!(
        world
            .vesta("why --provenance wrapper/vesta-out/hello")
            .ok()
            .contains("  wrapper.c\n")
    );
}

#[test]
#[ignore = "slow"]
fn zstd_with_its_assembler_file() {
    let world = example("zstd", &crate_directory("zstd-sys").join("zstd/lib"), "lib");
    assert!(
        world
            .tools_for("zstd")
            .contains(&"compile lib/decompress/huf_decompress_amd64.S".into())
    );
    assert_eq!(
        world.sh("zstd/vesta-out/roundtrip").ok(),
        "100000 bytes came back whole"
    );
}

#[test]
#[ignore = "slow"]
fn sqlite() {
    let world = example(
        "sqlite",
        &crate_directory("libsqlite3-sys").join("sqlite3/."),
        "",
    );
    let sql = "create table t(n); insert into t values (20), (22); select sum(n), count(*) from t";
    assert_eq!(
        world
            .vesta_with(&["run", "--in", "sqlite", "query", sql], b"")
            .ok(),
        "42|2"
    );
}

/// Runs googletest's ten samples twice. The second time, all results must come from the cache.
fn googletest_samples_pass(name: &str) {
    let world = example(name, Path::new(GOOGLETEST), "src");
    for cached in [0, 10] {
        let report = world.vesta(&format!("test {name} --json")).json();
        assert_eq!(
            [&report["passed"], &report["cached"]],
            [&json!(10), &json!(cached)]
        );
        assert!(
            report["tests"][1]["output"]
                .as_str()
                .unwrap()
                .contains("[  PASSED  ] 6 tests.")
        );
    }
}

#[test]
#[ignore = "slow"]
fn googletest_by_a_native_model() {
    googletest_samples_pass("googletest");
}

#[test]
#[ignore = "slow"]
fn googletest_through_its_cmake_files() {
    googletest_samples_pass("googletest-cmake");
}
