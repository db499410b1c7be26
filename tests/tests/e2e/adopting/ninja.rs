//! Tests `bridge("ninja")` on a manifest that no known generator wrote, and `Run`'s stand-ins.

use vesta_tests::World;

use crate::support::package;

const MANIFEST: &str = r#"
pool single
  depth = 1
rule sh
  command = $line
rule joined
  command = xargs cat <$rspfile >$out
  rspfile = $out.rsp
  rspfile_content = $in
  pool = single

# The second output is not declared, and the third lies among the sources.
build made/a: sh ../seed
  line = cp ../seed made/a && echo B >undeclared && echo C >../among
build b: sh made/a
  line = cat undeclared ../among >b
build unrelated: sh
  line = ls >/tmp/listing && mv /tmp/listing unrelated
build both: joined made/a b |@ validated
build validated: sh both
  line = test -s both && touch validated

build found.dd: sh
  line = printf 'ninja_dyndep_version = 1\nbuild user: dyndep | both\n' >found.dd
build user: sh || found.dd
  dyndep = found.dd
  line = cp both user
default user both unrelated
"#;

#[test]
fn an_edge_sees_all_that_comes_before_it_and_nothing_else() {
    let world = World::new();
    let body =
        r#"bridge("ninja")$Build{ files = SOURCES, tools = C-Tools, directory = "out" }$products"#;
    package(
        &world,
        &[("out/build.ninja", MANIFEST), ("seed", "A\n")],
        body,
    );
    assert_eq!(world.tools_for("w").len(), 7);
    assert_eq!(world.read("w/vesta-out/user"), "A\nB\nC\n");
    assert_eq!(world.read("w/vesta-out/unrelated"), "build.ninja\n");
    assert!(world.path("w/vesta-out/validated").exists());

    world.write("w/seed", "Z\n");
    assert_eq!(
        world.tools_for("w"),
        ["make both", "make made/a", "make user", "make validated"]
    );
    world.edit(
        "w/out/build.ninja",
        "build b: sh made/a",
        "build b: sh both",
    );
    world
        .vesta("build w")
        .fails(&["in a cycle: both -> b -> both"]);
}

const WITH_STAND_INS: &str = r#"map-binding(
  FUNCTION name, script IN bridge("tool")$Run{
    label = name, tools = C-Tools, files = SOURCES, command = ("sh", "-c", script),
    stand-ins = { except = (), unless = ("SIZE") }
  }$stdout,
  {
    looks = "test -s data && test -x program && echo there",
    reads = "cat data",
    starts = "./program",
    measures = "stat -c %s data",
    computes = "cat sign; expr $(stat -c %s data) + 1"
  }
)"#;

#[test]
fn a_stand_in_never_reaches_a_result() {
    let world = World::new();
    let files = [
        ("data", "one"),
        ("sign", "SIZE "),
        ("program", "#!/bin/sh\necho a"),
    ];
    package(&world, &files, WITH_STAND_INS);
    let results = || {
        world
            .sh("cd w/vesta-out && cat looks reads starts measures computes")
            .stdout
    };
    world.sh("chmod +x w/program && vesta build w").ok();
    assert_eq!(results(), "there\nonea\n3\nSIZE 4\n");

    world.sh("printf three >w/data && echo b >>w/program").ok();
    assert_eq!(
        world.tools_for("w"),
        ["computes", "measures", "reads", "starts"]
    );
    assert_eq!(results(), "there\nthreeab\n5\nSIZE 6\n");
    for edit in ["chmod -x w/program", "chmod +x w/program && : >w/data"] {
        world.sh(edit).ok();
        world.vesta("build w -t looks").fails(&["`looks` failed"]);
    }
}
