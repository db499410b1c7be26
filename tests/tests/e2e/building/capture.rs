//! Tests the commands that set a project up. `init` and `capture` copy this machine's programs into
//! the repository, and `new` writes a first model.

use vesta_tests::World;

#[test]
fn init_makes_new_versions_only_for_a_change() {
    let world = World::new();
    assert_eq!(
        world.vesta("init").says(&["was up to date"]).ok(),
        "std/c-tools/1\nstd/c/1\nstd/make-tools/1\nstd/make/1"
    );
    world
        .vesta("init --cc no-such-cc")
        .fails(&["there is no program `no-such-cc`"]);
    world
        .vesta("init --cc false")
        .fails(&["does not work as a C compiler"]);
}

#[test]
fn a_captured_program_brings_what_it_needs_and_no_more() {
    let world = World::empty();

    // The script needs its interpreter, `tr`, `grep` and one data file. It also calls `ls`, which
    // is not captured.
    world.write(
        "bin/shout",
        "#!/usr/bin/env bash\ntr a-z A-Z </etc/shells | grep -c /BIN/SH; ls\n",
    );
    world.set_mode("bin/shout", 0o755);
    assert_eq!(
        world
            .vesta("capture t bin/shout tr grep --path /etc/shells")
            .ok(),
        "t/1"
    );

    // In the sandbox all but `ls` is there.
    let result = world
        .eval(
            "IMPORT t = \"t/1\" IN bridge(\"tool\")$Run{ command = (\"shout\"), tools = t, \
             files = NIL, check = FALSE }",
        )
        .json();
    assert_eq!(
        result["stdout"],
        world.sh("grep -c /bin/sh /etc/shells").stdout
    );
    assert!(
        result["stderr"]
            .as_str()
            .unwrap()
            .contains("ls: command not found"),
        "{result}"
    );

    // Capturing the same again makes no new version.
    assert_eq!(
        world
            .vesta("capture t bin/shout tr grep --path /etc/shells")
            .ok(),
        "t/1"
    );
    world
        .vesta("capture t --path /no/such/path")
        .fails(&["cannot read /no/such/path"]);
}

#[test]
fn new_writes_a_model_that_builds() {
    let world = World::new();
    assert_eq!(
        world
            .sh("vesta new fresh && vesta build fresh && fresh/vesta-out/fresh")
            .ok(),
        "Hello, world!"
    );
    world.vesta("new fresh").fails(&["exists already"]);

    // An existing project, with two programs, a test, and files that must be left out.
    let files = [
        ("include/p/n.h", "int n(void);"),
        (
            "src/n.c",
            "#include <p/n.h>\n#include \"table.inc\"\nint n(void) { return N; }",
        ),
        ("src/table.inc", "#define N 7"),
        ("src/more/n.c", "/* int main(void) { } */ int other;"),
        (
            "tools/one.c",
            "#include \"p/n.h\"\nint main(void) { return n(); }",
        ),
        (
            "tools/two.cpp",
            "#include <iostream>\nint\nmain()\n{ std::cout << 2; }",
        ),
        (
            "tests/check.c",
            "#include <p/n.h>\nint main(void) { return n() != 7; }",
        ),
        ("out/CMakeFiles/id.c", "int main(void) { broken }"),
        ("win32/stdlib.h", "#error not for this platform"),
        (
            "src/self.c",
            "#include <stdlib.h>\n#ifdef SELF_TEST\nint main(void) { }\n#endif",
        ),
        ("README", ""),
    ];
    world.write_all("old", &files);

    // `two` prints 2, and `one` exits with 7.
    assert_eq!(
        world
            .sh("vesta new old && vesta build old && old/vesta-out/two; old/vesta-out/one; echo $?")
            .ok(),
        "27"
    );
    assert_eq!(
        world.vesta("test old --json").json()["tests"][0]["name"],
        "check"
    );
}
