//! Tests types and interfaces through `vesta check`, `update` and `repl`, and the layout that
//! `vesta fmt` gives.

use serde_json::json;
use vesta_tests::{World, workspace};

use crate::support::package;

/// Tries each mistake that an example describes in a comment `// Wrong, WORDS: EXPRESSION`. With
/// the expression in place of the comment, the model must be refused with those words before any
/// tool runs, even for a target that does not use the expression.
fn wrong_lines_are_refused(world: &World, path: &str) {
    let model = world.read(path);
    let mut refusals = 0;
    for line in model.lines() {
        let Some((words, wrong)) = line
            .trim()
            .strip_prefix("// Wrong, ")
            .and_then(|rest| rest.split_once(": "))
        else {
            continue;
        };
        world.write(
            path,
            model.replace(
                line,
                &format!("unused = FUNCTION ... IN 0, wrong = {wrong},"),
            ),
        );
        world
            .vesta(&format!("check {path}"))
            .fails(&[words, "declared here"]);
        world
            .vesta(&format!("build {path} -t unused"))
            .fails(&[words, "0 tools run"]);
        refusals += 1;
    }
    assert!(refusals > 0);
    world.write(path, model);
}

#[test]
fn two_sorts_for_two_types_from_two_versions_make_one_program() {
    let world = World::new();
    world.copy_example("sorting");
    world.copy_example("sorted");
    let script = "vesta advance sorting && sed -i 's/count < 2/count <= 1/' sorting/quicksort.c && \
                  vesta advance sorting";
    world.sh(script).ok();
    wrong_lines_are_refused(&world, "sorted/build.ves");
    assert_eq!(
        world.vesta("stats --json").json()["tool_cache"]["misses"],
        0
    );

    // The model as it is written builds, and is then cached.
    assert_eq!(
        world.vesta("run --in sorted sorted").ok(),
        ["1 date 1 fig 3 lime 4 pear 5 plum"; 3].join("\n")
    );
    assert_eq!(world.build("sorted -t sorted")["tools_run"], 0);
}

#[test]
fn the_examples_of_modules_hold_and_their_wrong_versions_do_not() {
    let world = World::empty();
    world.copy_example("interfaces");
    for (name, result) in [
        ("table", json!([0, 5])),
        ("sharing", json!(42)),
        ("halves", json!(7)),
        ("stack", json!([2, "opaque"])),
        ("btree", json!([0, 1, 4, 9, 16, 25, 36])),
    ] {
        let path = format!("interfaces/{name}.ves");
        assert_eq!(
            world.vesta(&format!("eval --json {path}")).json()["result"],
            result
        );
        wrong_lines_are_refused(&world, &path);
    }
}

#[test]
fn check_catches_a_header_given_to_the_linker() {
    let world = World::new();
    world.copy_example("hello");

    // The example and `std/c` are checked once, and the result is cached.
    assert_eq!(
        world.vesta("check hello --json").json()["models_checked"],
        2
    );
    assert_eq!(
        world.vesta("check hello --json").json()["models_checked"],
        0
    );

    // The error names both the use and the declaration.
    world.edit(
        "hello/build.ves",
        "C$Prog(C$Compile((main.c, greet.c)))",
        "C$Prog((C$Compile(main.c), greet.h))",
    );
    world.vesta("check hello").fails(&[
        "is given the file greet.h",
        "hello/build.ves:5:",
        "std/c/1/build.ves:",
        "1 error",
    ]);

    // `check` reports errors of syntax too.
    package(&world, &[], "1 )");
    world.vesta("check w").fails(&["found `)`"]);
}

#[test]
fn update_says_what_would_break_before_it_changes_anything() {
    let world = World::empty();
    world.write(
        "lib/build.ves",
        "{ size = FUNCTION n: INT -> INT IN n, gone = 1 }",
    );
    world.write(
        "app/build.ves",
        "IMPORT lib = \"lib/1\" USING (size, gone) IN lib$size(1)",
    );
    assert_eq!(
        world
            .sh("vesta advance lib >&2 && vesta eval app -e 'names(lib)'")
            .ok(),
        "(\"gone\", \"size\")"
    );

    // The new version drops one name, and needs another from its caller's scope.
    world.write(
        "lib/build.ves",
        "{ size = FUNCTION n: INT ... INTERFACE { unit: INT } -> INT IN times(n, unit) }",
    );
    world.vesta("advance lib").ok();
    world.vesta("update app").fails(&[
        "`lib` has no `gone`",
        "lacks `unit`",
        "lib/2/build.ves:1:",
        "nothing was changed",
    ]);
    assert!(world.read("app/build.ves").contains("lib/1"));
    world.vesta("update app --force").says(&["warning: "]).ok();
    assert!(world.read("app/build.ves").contains("lib/2"));
}

#[test]
fn fmt_gives_one_layout_and_keeps_the_encoding() {
    let world = World::empty();
    let expected = "DIRECTORY a, b\nIN {\n  // Why.\n  \
                    f = FUNCTION x: INT ... IN plus(x, 1), // How.\n\n  g = f{ x = a$b }\n}\n";
    let messy = "DIRECTORY a ,\nb IN{\n// Why.\nf=FUNCTION x :INT... IN\n\
                 plus ( x,1 ) , // How.\n\n\n g = f {x=a $ b}}";

    // Adds a byte order mark and Windows line ends.
    let windows = |text: &str| format!("\u{feff}{}", text.replace('\n', "\r\n"));
    world.write_all("w", &[("a.ves", messy), ("sub/b.ves", &windows(messy))]);
    assert_eq!(
        world.vesta("fmt w --check").fails(&["would change"]).stdout,
        "w/a.ves\nw/sub/b.ves\n"
    );
    world.sh("vesta fmt w && vesta fmt w --check").ok();
    assert_eq!(
        [world.read("w/a.ves"), world.read("w/sub/b.ves")],
        [expected.into(), windows(expected)]
    );

    // A file that cannot be written back as it was encoded is refused.
    world.write("w/a.ves", b"// caf\xe9\n1");
    world.vesta("fmt w/a.ves").fails(&["would be lost"]);

    // The project's own models have the standard layout.
    let projects = format!(
        "fmt --check {0}/examples {0}/bridges/std",
        workspace().display()
    );
    assert_eq!(world.vesta(&projects).ok(), "");
}

#[test]
fn the_repl_evaluates_in_a_models_scope_and_shows_types() {
    let world = World::empty();
    world.write(
        "w/build.ves",
        "{ double = FUNCTION n: INT -> INT IN times(n, 2) }",
    );

    // The input has an expression of two lines, an error, and a line after `:quit`.
    let typed =
        "x = double(4)\n(x,\n \"a\")\nnothing\n:type double\n{FUNCTION y IN y}(x)\n:quit\n1\n";
    let session = world.vesta_with(&["repl", "w"], typed.as_bytes());
    assert_eq!(
        session.says(&["`nothing` is not bound"]).ok(),
        "INT\n(8, \"a\") : TUPLE(INT, TEXT)\nPROC(n: INT) -> INT\n8 : INT"
    );
}

#[test]
fn fmt_reports_a_syntax_error_though_a_later_file_is_missing() {
    let world = World::empty();
    world.write("a.ves", "((");
    world
        .vesta("fmt a.ves z.ves")
        .fails(&["a.ves:1:", "z.ves", "No such file"]);
}

#[test]
fn what_the_first_checker_missed_is_refused_by_check_and_still_builds() {
    let world = World::empty();
    for case in vesta_tests::cases::for_the_exact_checker() {
        world.write("p/build.ves", case.expression);
        let checked = world.vesta("check p");
        let evaluated = world.vesta("eval p --json");
        if checked.status == Some(0) {
            case.check(Ok(evaluated.json()));
        } else {
            case.check(Err(checked.stderr));
            assert_eq!(evaluated.says(&["warning"]).json(), 0);
        }
    }
    // Nobody can mend a stored model, so there the finding stops no check either.
    world.vesta("advance p").ok();
    world.write("q/build.ves", "IMPORT p = \"p/1\" IN p");
    world.vesta("check q").says(&["warning", "p/1"]).ok();
}
