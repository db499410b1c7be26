//! Adopts real projects from their upstream archives, runs their programs, and runs their tests.

use vesta_tests::World;
use vesta_tests::upstream::Upstream;

/// Builds the project as the directory `w`, and checks that `script` prints `expected` in its
/// `vesta-out`.
fn build_and_run(project: Upstream, script: &str, expected: &str) -> World {
    let world = World::empty();
    project.adopt(&world, "w");
    world.build("w");
    let printed = world.sh(&format!("cd w/vesta-out && {script}"));
    assert!(printed.ok().contains(expected), "{printed:?}");
    world
}

/// Also checks that the project has `tests` tests, which all pass.
fn build_run_and_test(project: Upstream, script: &str, expected: &str, tests: usize) -> World {
    let world = build_and_run(project, script, expected);
    assert_eq!(world.vesta("test w --json").json()["passed"], tests);
    world
}

#[test]
#[ignore = "slow: a real project"]
fn cjson_by_cmake() {
    build_run_and_test(Upstream::named("cJSON"), "./cJSON_test", "Version: 1.7", 19);
}

#[test]
fn tinyxml2_by_meson() {
    let script = "cp -r ../resources . && ./xmltest";
    let world = build_run_and_test(Upstream::named("tinyxml2"), script, "Fail 0", 1);
    world
        .sh("vesta build w -t installed && test -f w/vesta-out/installed/include/tinyxml2.h")
        .ok();

    // As under ninja, an edit inside the library does not link its user again.
    world.edit("w/tinyxml2.cpp", "Error=%s ErrorID", "Error is %s, ErrorID");
    let tools = world.tools_for("w");
    assert_eq!(tools.len(), 3, "{tools:?}");
    assert!(
        !tools.iter().any(|label| label.ends_with("xmltest")),
        "{tools:?}"
    );
}

#[test]
#[ignore = "slow: a real project"]
fn pkgconf_by_configure() {
    let mut project = Upstream::named("pkgconf");
    project.system = "configure";
    build_and_run(project, "./pkgconf --about", "pkgconf 1.8");
}

#[test]
fn lua_by_make() {
    let world = build_run_and_test(Upstream::named("Lua"), "src/lua -e 'print(6 * 7)'", "42", 1);
    world.edit(
        "w/src/lmathlib.c",
        "interval is empty",
        "the interval is empty",
    );
    let tools = world.tools_for("w");
    let compiles: Vec<_> = tools
        .iter()
        .filter(|label| label.starts_with("compile"))
        .collect();
    assert_eq!(compiles, ["compile src/lmathlib.c"]);
}

#[test]
#[ignore = "slow: a real project"]
fn libuv_by_cmake() {
    // Its one test program also has cases that need a network, so a case is run by its name.
    build_and_run(
        Upstream::named("libuv"),
        "UV_RUN_AS_ROOT=1 ./uv_run_tests timer",
        "ok 1 - timer",
    );
}

#[test]
#[ignore = "slow: a real project"]
fn ninja_by_cmake() {
    build_run_and_test(Upstream::named("ninja"), "./ninja --version", "1.11", 1);
}

#[test]
#[ignore = "slow: a real project"]
fn libpng_by_cmake_with_the_system_zlib() {
    let world = build_run_and_test(
        Upstream::named("libpng"),
        "./pngtest ../pngtest.png",
        "libpng passes test",
        32,
    );
    assert!(world.read("w/vesta.lock").contains("\npackage zlib1g-dev "));
}

#[test]
#[ignore = "slow: a real project"]
fn curl_by_cmake() {
    build_and_run(
        Upstream::named("curl"),
        "src/curl -s file://$PWD/../COPYING",
        "COPYRIGHT AND PERMISSION",
    );
}

#[test]
#[ignore = "slow: a real project"]
fn pkgconf_by_meson() {
    let world = build_run_and_test(
        Upstream::named("pkgconf"),
        "./pkgconf --about",
        "pkgconf 1.8",
        1,
    );
    world.vesta("build w --check-reproducible").ok();
}

#[test]
#[ignore = "slow: a real project"]
fn xz_by_configure() {
    build_run_and_test(
        Upstream::named("xz"),
        "echo whole | src/xz/xz | src/xzdec/xzdec",
        "whole",
        1,
    );
}

#[test]
#[ignore = "slow: a real project"]
fn lz4_by_make() {
    build_run_and_test(
        Upstream::named("lz4"),
        "echo whole | ./lz4 | ./lz4 -d",
        "whole",
        1,
    );
}

/// Starts a server for hiredis's tests, and waits until it listens. Debian's redis-tools has the
/// program under another name, and unlike redis-server it starts no service on the machine.
const REDIS_SERVER: &str = "set -e
ln -s /usr/bin/redis-check-rdb /tmp/redis-server
/tmp/redis-server --enable-debug-command yes -
until test -S /tmp/hiredis-test-redis.sock; do sleep 0.1; done
";

#[test]
#[ignore = "slow: a real project"]
fn hiredis_by_make() {
    let world = World::empty();
    Upstream::named("hiredis").unpack(&world, "w");
    world.write("w/server", REDIS_SERVER);
    world
        .vesta_with(&["adopt", "w", "--", "REDIS_SERVER=sh server"], b"")
        .ok();
    let symbols = world.sh("vesta build w && nm -D w/vesta-out/libhiredis.so");
    assert!(symbols.ok().contains("redisConnect"));
    assert_eq!(world.vesta("test w --json").json()["passed"], 1);
}
