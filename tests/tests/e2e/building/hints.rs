//! Tests that a hint names the real cause, and that what looks like a misspelling gets a warning.

use vesta_tests::World;

use crate::support::{model, package};

const PROGRAM: &str = "{ p = C$Prog(C$Compile(m.c)) }";

#[test]
fn a_missing_header_is_traced_to_its_cause() {
    let world = World::new();
    world.write_all(
        "w",
        &[
            (".gitignore", "*.gen.h"),
            ("src/made.gen.h", ""),
            ("src/deep/far.h", ""),
            ("beside.h", ""),
        ],
    );
    world.write("shared/n.h", "");
    world.sh("ln -s ../shared w/third").ok();
    world.write("w/build.ves", model("m.c, src, third", PROGRAM));
    let causes: [(&str, &[&str]); 5] = [
        ("\"src/made.gen.h\"", &["line 1 of w/.gitignore ignores it"]),
        ("\"beside.h\"", &["beside.h lies beside", "DIRECTORY"]),
        ("\"far.h\"", &["add \"src/deep\" to C-Includes"]),
        ("\"third/n.h\"", &["third", "link"]),
        (
            "<zlib.h>",
            &["`vesta capture system/zlib --pkg-config zlib`"],
        ),
    ];
    for (header, words) in causes {
        world.write("w/m.c", format!("#include {header}\n"));
        world.vesta("build w").fails(words);
    }
    // The kernel has a `linux/kvm.h`, which is not what is meant.
    world.write("w/m.c", "#include <kvm.h>\n");
    let failed = world.vesta("build w");
    assert!(
        !failed.fails(&["kvm.h"]).stderr.contains("capture"),
        "{}",
        failed.stderr
    );

    let body = "{ p = C$Prog((C$Compile(m.c), C$SystemLib(\"z\"))) }";
    package(&world, &[("m.c", "int main(void) {}")], body);
    world.vesta("build w").fails(&["--pkg-config zlib"]);
}

#[test]
fn a_test_that_misses_a_file_gets_the_same_hints() {
    let world = World::new();
    let reads = "#include <stdio.h>\nint main(int n, char **v) { return !fopen(v[1], \"r\"); }";
    world.write_all(
        "w",
        &[
            (".gitignore", "*.log"),
            ("data/old.log", ""),
            ("input.txt", ""),
        ],
    );
    let body = "{ tests = FUNCTION IN LET { env$default(); t = C$Prog(C$Compile(t.c)) } IN \
                { beside = C$Test(t, \"input.txt\"), ignored = C$Test(t, \"data/old.log\") } }";
    package(&world, &[("t.c", reads), ("data/new.txt", "")], body);
    world
        .vesta("test w")
        .fails(&[])
        .prints(&["input.txt lies beside", "line 1 of w/.gitignore ignores it"]);
}

#[test]
fn commands_find_the_model_from_below_and_tell_a_part_from_a_directory() {
    let world = World::new();
    let body = "{ release = { p = C$Prog(C$Compile(src$m.c)) }, tests = FUNCTION IN { t = TRUE } }";
    package(&world, &[("src/m.c", "int main(void) {}")], body);
    let from_below = "cd w/src && vesta build && vesta test && vesta check && vesta run release/p \
                      && vesta compile-commands && vesta why && ls -A";
    assert!(world.sh(from_below).ok().ends_with("\nm.c"));
    world
        .sh("w/vesta-out/release/p && test -e w/compile_commands.json")
        .ok();
    world
        .sh("cd w && vesta build release")
        .fails(&["`-t release`"]);
}

#[test]
fn a_misspelt_setting_or_actual_gets_a_warning_each_time() {
    let world = World::new();
    let files = [("m.c", "int main(void) {}")];
    package(
        &world,
        &files,
        &format!("LET {{ C-Option = (\"-O0\") }} IN {PROGRAM}"),
    );
    for command in ["build w", "build w", "check w"] {
        let words = [
            "warning: nothing here uses `C-Option`",
            "did you mean `C-Options`?",
        ];
        world.vesta(command).says(&words).ok();
    }
    let call = |actual: &str| {
        world.eval(&format!(
            "LET {{ f = FUNCTION mode = \"a\" IN mode }} IN f{{ {actual} = \"b\" }}"
        ))
    };
    call("mdoe")
        .says(&["no formal `mdoe`", "did you mean `mode`?"])
        .ok();
    assert_eq!(call("colour").stderr, "");
}
