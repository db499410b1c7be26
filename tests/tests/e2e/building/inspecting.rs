//! Tests what editors, debuggers and auditors get from a build: `compile-commands`, sources for
//! gdb, `shell`, the check for reproducibility, and provenance.

use std::path::Path;

use serde_json::json;
use vesta_tests::World;

use crate::support::{package, printed_json};

/// Makes a world with the versions `lib/1` and `w/1`. The program in `w` includes a header of its
/// own, one that it imports from `lib`, and one that a tool generates from the file `seed`.
fn program() -> World {
    let world = World::new();
    let library = "DIRECTORY lib.c, lib.h IN { build = FUNCTION ... IN \
                   { lib.h = lib.h, lib.a = C$Lib(C$Compile(lib.c)) } }";
    world.write_all(
        "lib",
        &[
            ("build.ves", library),
            ("lib.h", "int lib(void);\n"),
            (
                "lib.c",
                "#include \"lib.h\"\nint lib(void) {\n  return 1; /* in lib */\n}\n",
            ),
        ],
    );
    let main = "#include <stdio.h>\n#include <lib.h>\n#include \"made.h\"\n#include \"own.h\"\n\
                int main(void) {\n  printf(\"first %d\", lib() + MADE + own());\n}\n";
    let body = "LET { C-Options = (\"-g\"), C-Includes = (\"include\"); lib$build(); \
                made.h = sh(\"cat seed\", SOURCES)$stdout } IN \
                { p = C$Prog((C$Compile(src), lib.a)) }";
    let own = "static int own(void) {\n  return 100;\n}\n";
    package(
        &world,
        &[
            ("src/main.c", main),
            ("include/own.h", own),
            ("include/unread.h", ""),
            ("seed", "#define MADE 10\n"),
        ],
        body,
    );
    world.edit("w/build.ves", "IMPORT ", "IMPORT lib = \"lib/1\", ");
    world.sh("vesta advance lib && vesta advance w").ok();
    world
}

#[test]
fn clangd_resolves_every_header() {
    let world = program();
    let check = || world.sh("clangd --check=w/src/main.c --tweaks= --log=error");

    // Without the commands, clangd cannot find the headers.
    check().says(&["pp_file_not_found"]);
    assert_eq!(
        world.vesta("compile-commands w --json").json()["commands"],
        2
    );

    // With them it finds even a header that no compile has read.
    world.edit("w/src/main.c", "int main", "#include <unread.h>\nint main");
    check().ok();

    // The commands are written even for a build that fails.
    world.edit("w/src/main.c", "own()", "renamed()");
    world.write("w/src/other.c", "int n = ;");
    world
        .vesta("compile-commands w")
        .says(&["wrote 3 commands", "the build fails"])
        .ok();

    // clangd sees later edits without their being written again.
    world.edit("w/include/own.h", "own", "renamed");
    world
        .sh("sed -i '1i #pragma clang diagnostic error \"-Wall\"' w/src/main.c")
        .ok();
    check().ok();
}

#[test]
fn gdb_shows_the_source_of_each_version() {
    let world = program();

    // Build two versions. Then spoil the working directory, so that gdb must use the mount.
    let script = "vesta build w && sed -i s/first/second/ w/src/main.c && \
                  sed -i s/100/200/ w/include/own.h && vesta advance w && vesta build w";
    world.sh(script).ok();
    world
        .sh("echo unsaved >w/src/main.c && vesta weed && vesta mount mnt")
        .ok();
    for (program, expected) in [
        ("mnt/out/w/1/p", ["first %d", "return 100", "in lib"]),
        ("w/vesta-out/p", ["second %d", "return 200", "in lib"]),
    ] {
        let lists = "-ex 'list main' -ex 'list own' -ex 'list lib'";
        let listed = world.sh(&format!(
            "gdb -batch -nx -iex \"set substitute-path /vesta $PWD/mnt\" {lists} {program}"
        ));
        assert!(
            expected.iter().all(|line| listed.ok().contains(line)),
            "{listed:?}"
        );
    }

    // The paths that are given to the debugger cause no needless compiles in a new checkout.
    world
        .sh("rm -r w && vesta checkout w/2 w && echo '/* A comment. */' >>w/src/main.c")
        .ok();
    assert_eq!(world.tools_for("w"), ["compile src/main.c"]);
}

#[test]
fn shell_opens_the_sandbox_of_the_tool_that_failed() {
    let world = program();
    world.vesta("shell").fails(&["no tool has failed"]);

    // A compile fails. The source is then mended, and a later build succeeds.
    world.edit("w/src/main.c", "MADE +", "MADE ++");
    world
        .sh("! vesta build w && sed -i 's/++/+/' w/src/main.c && vesta build w")
        .ok();

    // The shell has the files of the failed compile and none of the host's. Its `$COMMAND` fails in
    // the same way until the source is mended there too.
    assert!(Path::new("/usr/include/zlib.h").exists());
    let typed = "pwd; cat made.h; ls /usr/include/zlib.h 2>/dev/null; \
                 eval \"$COMMAND\" 2>&1 | grep -c 'error: lvalue'\n\
                 sed -i 's/++/+/' src/main.c; eval \"$COMMAND\" && ls main.o; exit 5\n";
    let shell = world.vesta_with(&["shell"], typed.as_bytes());
    assert_eq!(
        (shell.status, &shell.stdout[..]),
        (Some(5), "/build\n#define MADE 10\n1\nmain.o\n"),
        "{shell:?}"
    );
    shell.says(&["the sandbox of `compile src/main.c`"]);
}

#[test]
fn check_reproducible_names_the_tools_that_vary() {
    let world = program();
    world
        .vesta("build w --check-reproducible")
        .says(&["every tool gave the same result twice"])
        .ok();

    // One of these tools writes the time. Its result is cached, and it must be caught even so.
    package(
        &world,
        &[],
        "{ steady = sh(\"echo 1 >f\", NIL)$files, \
         varying = sh(\"echo 1 >f; date +%N >stamp\", NIL)$files }",
    );
    world.build("w");
    let checked = world.vesta("build w --check-reproducible --json");
    let report = printed_json(checked.fails(&["for varying; two runs differ in stamp"]));
    assert_eq!(
        [
            &report["ok"],
            &report["tools_run"],
            &report["unreproducible"][0]["outputs"]
        ],
        [&json!(false), &json!(2), &json!(["stamp"])]
    );
}

#[test]
fn provenance_lists_exactly_what_went_in() {
    let world = program();

    // The answer must be about the old program, even after a newer build and a restart.
    let script = "vesta build w/1 -o old && echo '#define MADE 20' >w/seed && vesta build w && \
                  vesta stop";
    world.sh(script).ok();
    let found = world.vesta("why --provenance old/p --json").json();
    let each = |list: &str, field: &str| -> Vec<&str> {
        let items = found[list].as_array().unwrap();
        items
            .iter()
            .map(|item| item[field].as_str().unwrap())
            .collect()
    };

    assert_eq!(
        each("sources", "path"),
        [
            "lib/1/lib.c",
            "lib/1/lib.h",
            "w/1/include/own.h",
            "w/1/seed",
            "w/1/src/main.c"
        ]
    );
    assert_eq!(
        (each("toolchains", "name"), each("commands", "label").len()),
        (vec!["std/c-tools/1"], 5)
    );
    assert_eq!(each("commands", "label").last(), Some(&"link p"));

    // The UID of `seed` names the contents that were used.
    assert_eq!(
        world
            .vesta(&format!("uid read {}", each("sources", "uid")[3]))
            .ok(),
        "#define MADE 10"
    );
    world
        .vesta("why --provenance w/seed")
        .fails(&["no build that this repository remembers gave w/seed"]);
}
