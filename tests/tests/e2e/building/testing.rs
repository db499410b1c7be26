//! Tests `vesta test` and `vesta run`, which build programs and then run them.

use serde_json::json;
use vesta_tests::World;

use crate::support::{Gate, finish, package, printed_json, start};

/// A test program. It says whether it can see `data/d`, among characters that need escaping, and
/// exits with its first argument. Given a second argument, it never ends.
const CHECK: &str = "#include <stdio.h>\n#include <stdlib.h>\n#include <unistd.h>\n\
                     int main(int count, char **words) {\n\
                     printf(\"<%s> \\1&\\n\", fopen(\"data/d\", \"r\") ? \"data\" : \"none\"); \
                     fflush(stdout);\n\
                     if (count > 2) pause();\n return atoi(words[1]);\n}";

#[test]
fn tests_are_summed_up_and_only_passes_are_cached() {
    let world = World::new();
    let body = "{ tests = FUNCTION IN LET { env$default(); p = C$Prog(C$Compile(check.c)) } IN {
        unit = { good = C$Test(p, \"0\"), bad = C$Test(p, \"3\") }, holds = eq(1, 1),
        slow = C$Test(p, (\"0\", \"wait\"), 1), broken = C$Test(C$Prog(C$Compile(broken.c))) } }";
    package(
        &world,
        &[
            ("check.c", CHECK),
            ("broken.c", "int main(void) { oops }"),
            ("data/d", ""),
        ],
        body,
    );

    // `tests` is a function here, so an ordinary build leaves it alone.
    assert_eq!(world.build("w")["tools_run"], 0);

    // Two tests pass. One fails, one times out, and one does not compile.
    let first = world.vesta("test w --junit out.xml");
    let said = &first.fails(&[]).stdout;
    for words in [
        "pass  unit/good (0.",
        "--- unit/bad failed with status 3\n<data> \\x01&\n",
        "--- slow timed out\n<data>",
        "w/broken.c:1:18: error",
    ] {
        assert!(said.contains(words), "{words} is not in {said}");
    }
    assert!(
        said.lines()
            .last()
            .unwrap()
            .starts_with("5 tests: 2 passed (0 from the cache), 3 failed"),
        "{said}"
    );

    // The JUnit report counts 5 tests, 2 failures and 1 error.
    let query = "concat(//testsuite/@tests, //testsuite/@failures, //testsuite/@errors, \
                 //testcase[@name='unit/bad']/failure)";
    assert_eq!(
        world
            .sh(&format!("xmllint --xpath \"{query}\" out.xml"))
            .ok()
            .trim_end(),
        "521<data> \\x01&"
    );

    // The pass comes from the cache, and the failure runs again.
    let again = printed_json(world.vesta("test w -t unit --json").fails(&[]));
    assert_eq!(
        [
            &again["cached"],
            &again["tools_run"],
            &again["tests"][0]["outcome"]
        ],
        [&json!(1), &json!(1), &json!("failed")]
    );

    // A change to the data makes the test that passed run again.
    world.write("w/data/d", "changed");
    assert_eq!(
        world.vesta("test w -t unit/good --json").json()["cached"],
        0
    );

    // A test without a time limit of its own has the command line's.
    world.edit("w/build.ves", "\"wait\"), 1)", "\"wait\"))");
    assert!(
        world
            .vesta("test w -t slow --timeout 200ms")
            .fails(&[])
            .stdout
            .contains("slow timed out")
    );

    // Mistakes in the model are explained.
    world.edit("w/build.ves", "{ env$default(); p", "{ p");
    world
        .vesta("test w")
        .fails(&["keeps only the names that its own text uses"]);
    world.write("w/build.ves", "{ a = 1 }");
    world
        .vesta("test w")
        .fails(&["the model has no `tests`", "C$Test"]);
}

#[test]
fn tests_run_in_parallel() {
    let world = World::new();
    let gate = Gate::new();
    let test = |number| {
        format!(
            "t{number} = C$Test(\"#!/bin/sh\\n{}\", \"{number}\")",
            gate.command()
        )
    };
    let body = format!("{{ tests = {{ {} }} }}", [1, 2, 3].map(test).join(", "));
    package(&world, &[], &body);
    let tests = start(&world, "test w -j 3 --json");
    gate.wait_for(3);
    gate.open();
    assert_eq!(finish(tests).json()["passed"], 3);
}

#[test]
fn run_builds_one_program_and_becomes_it() {
    let world = World::new();
    let script = "#!/bin/sh\\necho \\\"$PWD $SETTING $*\\\"; cat; exit 7";
    let body = format!(
        "{{ d = {{ p = executable(\"{script}\"), bad = error(\"unneeded\") }}, text = \"\" }}"
    );
    package(&world, &[], &body);
    world.vesta("advance w").ok();

    // The program gets the user's directory, environment, arguments and input, and its status is
    // that of `vesta run`.
    for place in ["w", "w/1"] {
        let ran = world.sh(&format!(
            "echo typed | SETTING=on vesta run --in {place} d/p --json -j 'a b'"
        ));
        let expected = format!(
            "{} on --json -j a b\ntyped\n",
            world.path("").components().as_path().display()
        );
        assert_eq!(
            (ran.status, ran.stdout, ran.stderr),
            (Some(7), expected, String::new())
        );
    }
    world
        .vesta("run --in w text")
        .fails(&["the target text is not a program"]);
    world.vesta("run --in w d/bad").fails(&["unneeded"]);
}

#[test]
fn a_test_has_an_environment_a_directory_an_input_and_an_expected_output() {
    let world = World::new();
    let program = "#include <stdio.h>\n#include <stdlib.h>\n\
        int main(void) { printf(\"%s\\n%c\\n%c\\n\", getenv(\"V\"), getchar(), getc(fopen(\"f\", \"r\"))); }";
    let body = r#"{ tests = FUNCTION IN LET { env$default(); t = C$Prog(C$Compile(t.c));
        C-Environment = { V = "v" }, C-Directory = "data", C-Input = "i" } IN {
          right = C$Test{ C-Program = t, C-Expected = "v\ni\nf\n" },
          wrong = C$Test{ C-Program = t, C-Expected = "v\nj\nf\n" } } }"#;
    package(&world, &[("t.c", program), ("data/f", "f")], body);
    world.vesta("test w").fails(&[]).prints(&[
        "pass  right",
        "line 2 of the output is not as in C-Expected",
        "expected: \"j\"",
        "printed:  \"i\"",
    ]);
}

#[test]
fn a_sanitizers_report_is_shown_though_the_test_passes() {
    let world = World::new();
    let program = "int main(int n, char **v) { volatile int big = 2147483647; big += n; }";
    let body = "{ tests = FUNCTION IN LET { env$default(); C-Options = \"-fsanitize=undefined\"; \
                C-LinkOptions = C-Options } IN { t = C$Test(C$Prog(C$Compile(t.c))) } }";
    package(&world, &[("t.c", program)], body);
    // The second pass comes from the cache.
    for _ in 0..2 {
        world
            .vesta("test w")
            .prints(&["signed integer overflow"])
            .ok();
    }
}
