//! Builds Lua and zlib as packages, and a program that links both, through several versions.

use vesta_tests::World;
use vesta_tests::real_code::advance_lua_and_zlib;

const OUTPUT: &str = "Lua 5.4: 2700 bytes came back whole";

/// Advances Lua, points the program at the new version, and returns the tools that building it
/// runs.
fn advance_lua(world: &World, number: u32) -> Vec<String> {
    assert_eq!(world.vesta("advance lua").ok(), format!("lua/{number}"));
    world.edit(
        "luaz/build.ves",
        &format!("lua/{}", number - 1),
        &format!("lua/{number}"),
    );
    world.vesta("advance luaz").ok();
    world.tools_for("luaz")
}

#[test]
#[ignore = "slow: it builds Lua several times"]
fn a_rebuild_costs_the_change_and_two_repositories_agree() {
    let world = World::new();
    let other = World::empty();
    advance_lua_and_zlib(&world);

    // Lua's 32 files, zlib's 15 and the program's one are compiled, into two archives and a link.
    assert_eq!(world.tools_for("luaz").len(), 32 + 15 + 1 + 2 + 1);
    assert_eq!(
        world.sh("luaz/vesta-out/luaz luaz/roundtrip.lua").ok(),
        OUTPUT
    );
    let first = std::fs::read(world.path("luaz/vesta-out/luaz")).unwrap();

    // An edit to code reaches the archive and the program.
    world.edit(
        "lua/src/lmathlib.c",
        "interval is empty",
        "the interval is empty",
    );
    assert_eq!(
        advance_lua(&world, 2),
        ["archive", "compile src/lmathlib.c", "link luaz"]
    );

    // An edit to a comment gives the same object, and goes no further.
    world.edit(
        "lua/src/lmathlib.c",
        "Standard mathematical library",
        "Mathematics",
    );
    assert_eq!(advance_lua(&world, 3), ["compile src/lmathlib.c"]);

    // An edit to a header reaches exactly the files that the compiler says include it.
    let readers = world.sh("cd lua && for f in src/*.c; \
         do cc -MM $f | grep -q lctype.h && echo compile $f; done; true");
    world.edit(
        "lua/src/lctype.h",
        "'ctype' functions for Lua",
        "Classes of characters",
    );
    assert_eq!(advance_lua(&world, 4).join("\n"), readers.ok());
    assert_eq!(readers.ok().lines().count(), 3);

    // The first version is still cached, before and after a restart.
    for restarts in [false, true] {
        if restarts {
            world.vesta("stop").ok();
        }
        assert_eq!(world.build("luaz/1 -o old")["tools_run"], 0);
        assert!(std::fs::read(world.path("old/luaz")).unwrap() == first);
    }

    // A repository that shares nothing with the first builds the same bytes.
    other.vesta("init").ok();
    advance_lua_and_zlib(&other);
    other.build("luaz/1 -o out -j 3");
    assert!(
        std::fs::read(other.path("out/luaz")).unwrap() == first,
        "two repositories gave different bytes"
    );
}
