//! What a user is told about the commonest mistakes in a model.

use insta::assert_snapshot;
use vesta_tests::World;

use crate::support::transcript;

/// Returns the transcript of building a directory that holds `model` and a file `main.c`.
fn build(model: &str) -> String {
    let world = World::empty();
    world.write_all("w", &[("build.ves", model), ("main.c", "")]);
    transcript(&world, &["vesta build w"])
}

#[test]
fn a_missing_comma() {
    assert_snapshot!(build("{\n  a = 1\n  b = 2\n}\n"), @r"
    $ vesta build w
    could not build w: 0 tools run, 0 cache hits, [time]
    error: expected `,`, `;` or `}`, found `=`
     --> w/build.ves:3:5
      |
    3 |   b = 2
      |     ^
      |
      = hint: is a comma missing before `b`? Names are bound in { }, and compared with eq
    [status 1]
    ");
}

#[test]
fn a_misspelt_name() {
    assert_snapshot!(build("{ size = lenght(\"text\") }"), @r#"
    $ vesta build w
    could not build w: 0 tools run, 0 cache hits, [time]
    error: `lenght` is not bound
     --> w/build.ves:1:10
      |
    1 | { size = lenght("text") }
      |          ^^^^^^
      |
      = hint: did you mean `length`?
    [status 1]
    "#);
}

#[test]
fn a_file_that_does_not_exist() {
    assert_snapshot!(build("DIRECTORY mian.c IN mian.c"), @r"
    $ vesta build w
    could not build w: 0 tools run, 0 cache hits, [time]
    error: there is no mian.c in the working directory
     --> w/build.ves:1:11
      |
    1 | DIRECTORY mian.c IN mian.c
      |           ^^^^^^
      |
      = hint: did you mean `main.c`?
    [status 1]
    ");
}

#[test]
fn an_import_before_vesta_init() {
    assert_snapshot!(build("IMPORT env = \"std/c/1\" IN env"), @r#"
    $ vesta build w
    could not build w: 0 tools run, 0 cache hits, [time]
    error: there is no package `std/c` in this repository
     --> w/build.ves:1:8
      |
    1 | IMPORT env = "std/c/1" IN env
      |        ^^^^^^^^^^^^^^^
      |
      = hint: `vesta init` installs the standard packages
    [status 1]
    "#);
}

#[test]
fn an_argument_of_the_wrong_type() {
    let model = "{\n  double = FUNCTION n: INT -> INT IN times(n, 2);\n  four = double(\"2\")\n}\n";
    assert_snapshot!(build(model), @r#"
    $ vesta build w
    could not build w: 0 tools run, 0 cache hits, [time]
    error: `n` is declared as INT, but is given "2", a TEXT
     --> w/build.ves:3:17
      |
    3 |   four = double("2")
      |                 ^^^
      |
     ::: w/build.ves:2:24
      |
    2 |   double = FUNCTION n: INT -> INT IN times(n, 2);
      |                        --- declared here
    [status 1]
    "#);
}

#[test]
fn an_error_that_the_model_raises_in_a_call() {
    let model = "{\n  pick = FUNCTION cpu IN error(\"no such cpu\");\n  flags = pick(\"z80\")\n}\n";
    assert_snapshot!(build(model), @r#"
    $ vesta build w
    could not build w: 0 tools run, 0 cache hits, [time]
    error: no such cpu
     --> w/build.ves:2:26
      |
    2 |   pick = FUNCTION cpu IN error("no such cpu");
      |                          ^^^^^^^^^^^^^^^^^^^^
      |
      = note: in `pick`, called at w/build.ves:3:11
    [status 1]
    "#);
}
