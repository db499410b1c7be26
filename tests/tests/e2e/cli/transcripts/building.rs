//! A first build of `examples/hello`, the rebuilds after it, and why each tool ran.

use insta::assert_snapshot;
use vesta_tests::World;

use crate::support::transcript;

#[test]
fn a_rebuild_runs_only_the_tools_that_a_change_reaches() {
    let world = World::new();
    world.copy_example("hello");

    // With one job, the tools always run in the same order.
    let first_build = [
        "vesta build hello -t release -j 1",
        "hello/vesta-out/release/hello",
        "vesta why",
    ];
    assert_snapshot!(transcript(&world, &first_build), @r"
    $ vesta build hello -t release -j 1
    built hello into hello/vesta-out: 3 tools run, 0 cache hits, [time]
    $ hello/vesta-out/release/hello
    Hello, world!
    $ vesta why
    3 tools ran in the last build, of hello
    compile greet.c, for release/hello
      it had not run before for this package
    compile main.c, for release/hello
      it had not run before for this package
    link hello, for release/hello
      it had not run before for this package
    ");

    let no_change = ["vesta build hello -t release", "vesta why"];
    assert_snapshot!(transcript(&world, &no_change), @r"
    $ vesta build hello -t release
    built hello into hello/vesta-out: 0 tools run, 1 cache hit, [time]
    $ vesta why
    no tool ran in the last build, of hello
    ");

    let one_edit = [
        "sed -i s/Hello/Welcome/ hello/greet.c",
        "vesta build hello -t release -j 1",
        "hello/vesta-out/release/hello",
        "vesta why",
    ];
    assert_snapshot!(transcript(&world, &one_edit), @r"
    $ sed -i s/Hello/Welcome/ hello/greet.c
    $ vesta build hello -t release -j 1
    built hello into hello/vesta-out: 2 tools run, 1 cache hit, [time]
    $ hello/vesta-out/release/hello
    Welcome, world!
    $ vesta why
    2 tools ran in the last build, of hello
    compile greet.c, for release/hello
      greet.c changed
    link hello, for release/hello
      .in/greet.o changed
    ");

    // The compiler makes the same object, so nothing is linked.
    let a_comment = [
        "echo '/* The end. */' >>hello/main.c",
        "vesta build hello -t release -j 1",
        "vesta why",
    ];
    assert_snapshot!(transcript(&world, &a_comment), @r"
    $ echo '/* The end. */' >>hello/main.c
    $ vesta build hello -t release -j 1
    built hello into hello/vesta-out: 1 tool run, 1 cache hit, [time]
    $ vesta why
    1 tool ran in the last build, of hello
    compile main.c, for release/hello
      main.c changed
    ");
}
