//! Tests shipping, which writes the value of a build out as files.

use serde_json::json;
use vesta_tests::World;

use crate::support::printed_json;

#[test]
fn shipping_mirrors_the_value_and_touches_nothing_else() {
    let world = World::empty();
    let model = "{ a = \"A\", d = { x = executable(\"X\"), l = symlink(\"x\") }, n = 3, \
                 f = FUNCTION IN 1, old = { o = \"O\" } }";
    world.write("w/build.ves", model);
    let listing = || {
        world
            .sh("cd w/vesta-out && find * -printf '%p:%y ' | xargs -n1 | sort | xargs")
            .ok()
            .to_owned()
    };

    // Texts become files, and bindings directories. A number is printed, and a function left out.
    assert_eq!(
        world
            .vesta("build w")
            .says(&["built w into w/vesta-out: 0 tools run"])
            .ok(),
        "n = 3"
    );
    assert_eq!(listing(), "a:f d/l:l d/x:f d:d old/o:f old:d");
    world
        .sh("test -x w/vesta-out/d/x && ! test -x w/vesta-out/a")
        .ok();

    // The next build restores an edited file and removes what it no longer makes. It leaves the
    // user's own file alone, and does not write an unchanged one again.
    let identity = || world.sh("stat -c '%i %y' w/vesta-out/d/x").ok().to_owned();
    let before = identity();
    world.write("w/vesta-out/mine", "");
    world.write("w/vesta-out/a", "edited");
    world.edit("w/build.ves", "old = ", "new = ");
    let report = world.build("w");
    assert_eq!(
        (&report["data"], &report["out"]),
        (&json!({"n": 3}), &json!(world.path("w/vesta-out")))
    );
    assert_eq!(listing(), "a:f d/l:l d/x:f d:d mine:f new/o:f new:d");
    assert_eq!(
        (identity(), world.read("w/vesta-out/a")),
        (before, "A".into())
    );
}

#[test]
fn a_target_is_shipped_at_its_own_path_and_a_version_only_on_request() {
    let world = World::empty();
    world.write(
        "w/build.ves",
        "{ debug = { hello = \"H\", bad = error(\"unneeded\") }, f = FUNCTION IN 1 }",
    );
    world.vesta("advance w").ok();

    // A version is shipped only with `-o`.
    assert_eq!(world.build("w/1 -t debug/hello")["out"], json!(null));
    assert_eq!(world.build("w/1 -t debug/hello -o out")["version"], "w/1");
    assert_eq!(
        world
            .sh("find out w/vesta-out -type f 2>/dev/null; true")
            .ok(),
        "out/debug/hello"
    );
    world
        .vesta("build w -t debgu")
        .fails(&["did you mean `debug`?"]);
    world
        .vesta("build w -t f")
        .fails(&["the target f is a function"]);

    // Building everything reaches the error that the target did not need.
    let failed = world.vesta("build w --json");
    let report = printed_json(failed.fails(&["unneeded"]));
    assert_eq!(
        (&report["ok"], &report["errors"][0]["message"]),
        (&json!(false), &json!("unneeded"))
    );
}

#[test]
fn no_name_or_link_leads_shipping_out_of_its_directory() {
    let world = World::empty();
    for name in ["..", "../escaped", "/tmp/escaped"] {
        world.write(
            "w/build.ves",
            format!("bind(\"{name}\", {{ escaped = \"x\" }})"),
        );
        world.vesta("build w").fails(&["cannot name a file"]);
    }

    // A link that an earlier build shipped is replaced, and not followed.
    world.write("outside/kept", "");
    world.write("w/build.ves", "{ d = symlink(\"../../outside\") }");
    world.build("w");
    world.write("w/build.ves", "{ d = { escaped = \"x\" } }");
    world.build("w");

    // A link that the user made is neither replaced nor followed.
    world
        .sh("rm -r w/vesta-out/d && ln -s ../../outside w/vesta-out/d")
        .ok();
    world.vesta("build w").fails(&["is in the way"]);
    assert_eq!(world.sh("ls outside && ! ls w/escaped").ok(), "kept");
}
