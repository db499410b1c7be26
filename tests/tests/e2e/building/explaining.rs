//! Tests the commands that explain a build: `why`, `where`, `stats`, and the timeline that
//! `--trace` writes.

use serde_json::json;
use vesta_tests::World;

fn built_hello() -> World {
    let world = World::new();
    world.copy_example("hello");
    world.build("hello");
    world
}

#[test]
fn why_names_the_cause_of_each_run() {
    let world = built_hello();

    // Builds again, and returns what `why` says of `target`.
    let why = |target: &str| {
        world.build("hello -j 1");
        world.vesta(&format!("why {target}")).ok().to_owned()
    };
    assert_eq!(why(""), "no tool ran in the last build, of hello");

    // A file that the tools read has changed.
    world.edit("hello/greet.h", "#endif", "#endif // GREET_H");
    let expected = "2 tools ran for release in the last build, of hello\n\
                    compile main.c, for release/hello\n  greet.h changed\n\
                    compile greet.c, for release/hello\n  greet.h changed";
    assert_eq!(sorted(&why("release")), sorted(expected));

    // The command has changed.
    world.edit("hello/build.ves", "-O0", "-O1");
    assert!(
        why("greet.c").ends_with(
            "compile greet.c, for debug/hello\n  the command changed from `-O0` to `-O1`"
        )
    );

    // A file has appeared where the compiler had looked in vain.
    world.write("hello/stdio.h", "int printf(const char *, ...);");
    world.edit("hello/build.ves", "greet.h", "greet.h, stdio.h");
    assert!(why("debug").contains("  stdio.h appeared"));
}

/// Returns the lines in sorted order, for comparing texts whose order does not matter.
fn sorted(text: &str) -> Vec<&str> {
    let mut lines: Vec<_> = text.lines().collect();
    lines.sort();
    lines
}

#[test]
fn where_shows_each_binding_of_a_name() {
    let world = built_hello();
    let found = world.vesta("where C-Options --json").json();
    let bound: Vec<_> = found["bindings"]
        .as_array()
        .unwrap()
        .iter()
        .map(|binding| binding["bound"].as_str().unwrap())
        .collect();

    // `std/c` binds the default, and the `debug` target binds its own.
    assert!(
        bound.len() == 2 && bound[0].starts_with("/vesta/src/std/c/1/build.ves:"),
        "{bound:?}"
    );
    assert_eq!(bound[1], "hello/build.ves:7:32");
    assert_eq!(
        found["bindings"][1]["taken"],
        json!(["hello/build.ves:5:44"])
    );
    world
        .vesta("where nothing")
        .fails(&["no call in hello took `nothing` from its scope"]);
}

#[test]
fn where_follows_a_name_out_of_a_computed_binding() {
    let world = World::new();
    let library = "\
DIRECTORY src
IN {
  build = FUNCTION ... IN {
    only(src, \"two.h\"),
    union({ libtwo.a = C$Lib(C$Compile(src$two.c)) }),
    { size = 2 } AS INTERFACE { size: INT }
  }
}";
    let program = "\
DIRECTORY main.c, lib = \"lib/build.ves\"
IMPORT env = \"std/c/1\"
IN LET env$default() IN
LET lib$build() IN {
  app = C$Prog((C$Compile(main.c), libtwo.a)),
  twice = plus(size, 2)
}";
    let main = "#include \"two.h\"\nint main(void) { return two() - 2; }";
    world.write_all(
        "w",
        &[
            ("lib/build.ves", library),
            ("lib/src/two.h", "int two(void);"),
            ("lib/src/two.c", "int two(void) { return 2; }"),
            ("build.ves", program),
            ("main.c", main),
        ],
    );
    let origin =
        |name: &str| world.vesta(&format!("where {name} w --json")).json()["bindings"].take();
    let (call, lib) = ("w/build.ves:4:5", "w/lib/build.ves");
    assert_eq!(
        origin("libtwo.a"),
        json!([{
            "bound": format!("{lib}:5:13"),
            "through": [call, format!("{lib}:5:5")],
            "taken": ["w/build.ves:5:36"],
        }])
    );
    assert_eq!(origin("size")[0]["bound"], format!("{lib}:6:7"));
    // No model names the header. The compiler takes it from the scope.
    assert_eq!(
        origin("two.h"),
        json!([{
            "bound": null,
            "through": [call, format!("{lib}:4:5")],
            "taken": ["w/build.ves:5:17"],
        }])
    );
}

#[test]
fn stats_and_the_timeline_agree_with_the_build() {
    let world = built_hello();
    world.build("hello");
    let stats = world.vesta("stats --json").json();
    assert_eq!(
        (
            &stats["builds"],
            &stats["versions"],
            &stats["tool_cache"]["misses"]
        ),
        (&json!(2), &json!(4), &json!(6))
    );
    assert!(
        stats["function_cache"]["hit_rate"].as_f64().unwrap() > 0.0
            && stats["objects"]["bytes"].as_u64().unwrap() > 1 << 20
    );

    // The timeline is in the Chrome trace format, where "X" marks an event with a duration.
    world.build("hello --no-cache --trace t.json");
    let trace: serde_json::Value = serde_json::from_str(&world.read("t.json")).unwrap();
    let mut names = Vec::new();
    for slice in trace["traceEvents"].as_array().unwrap() {
        if slice["ph"] == "X" {
            assert!(slice["ts"].is_u64() && slice["dur"].is_u64());
            names.push(&slice["name"]);
        }
    }
    assert_eq!(
        (
            names.len(),
            names
                .iter()
                .filter(|name| **name == "compile main.c")
                .count()
        ),
        (3 + 6, 2)
    );
}

#[test]
fn why_compares_with_no_run_of_another_package() {
    let world = built_hello();
    world
        .sh("mkdir other && cp hello/*.[ch] hello/build.ves other && echo >>other/main.c")
        .ok();
    world.build("other");
    world
        .vesta("why")
        .prints(&["it had not run before for this package"]);
}
