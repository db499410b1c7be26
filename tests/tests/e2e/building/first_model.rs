//! Tests the models that `vesta new` writes, and what it says of them.

use vesta_tests::World;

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

/// Runs `vesta new` on a directory `name` of `files`, and returns a line for each group of sources
/// that it left out. The model must build, with no tool left to run.
#[track_caller]
fn left_out(world: &World, name: &str, files: &[(&str, &str)]) -> Vec<String> {
    world.write_all(name, files);
    let report = world.vesta(&format!("new {name} --json")).json();
    assert_eq!(report["builds"], true, "{report}");
    assert_eq!(world.tools_for(name), [""; 0]);
    let line = |group: &serde_json::Value| {
        let paths = group["paths"].as_array().unwrap().iter();
        let paths: Vec<_> = paths.map(|path| path.as_str().unwrap()).collect();
        format!("{}: {}", paths.join(" "), group["reason"].as_str().unwrap())
    };
    report["left_out"]
        .as_array()
        .unwrap()
        .iter()
        .map(line)
        .collect()
}

#[test]
fn the_compiler_and_the_symbols_decide_what_is_built() {
    let world = World::new();
    let files = [
        (
            "app.C",
            "#define START int main()\nextern \"C\" int whole(), os(), wait_for(), shared();\n\
             extern \"C\" int printf(const char *, ...);\nint n();\n\
             START { printf(\"%d %d %d %d %d\", n(), whole(), os(), wait_for(), shared()); }",
        ),
        (
            "n.c++",
            "consteval int k() { return 1; } int n() { return k(); }",
        ),
        (
            "C/all.c",
            "static int two = 2;\n#include \"part.c\"\n#include \"piece.c\"",
        ),
        ("C/part.c", "int whole(void) { return two; }"),
        ("C/piece.c", "int piece;"),
        (
            "os/a.c",
            "int only_on_beos(void); int os(void) { return only_on_beos(); }",
        ),
        ("os/b.c", "int os(void) { return 3; }"),
        ("os/c.c", "#include <windows.h>"),
        ("os/stub.c", "int os(void) { return 0; }"),
        // The directory that is needed for `util.h` must not hide the system's `poll.h`.
        ("compat/util.h", "#define FOUR 4"),
        ("compat/poll.h", "#define POLLIN 100"),
        (
            "net.c",
            "#include <poll.h>\n#include \"util.h\"\nint old;\n\
             int wait_for(void) { return FOUR * POLLIN + 0 * POLLRDHUP; }",
        ),
        ("old.c", "int old; int shared(void) { return 5 + old; }"),
        ("fuzz.c", "int LLVMFuzzerTestOneInput(void) { return 0; }"),
        (
            "examples/gui.c",
            "void gtk_init(void); int main(void) { gtk_init(); }",
        ),
        ("parser.y", ""),
    ];
    assert_eq!(
        left_out(&world, "p", &files),
        [
            "C/part.c C/piece.c: included by C/all.c",
            "examples/gui.c: does not link: undefined reference to `gtk_init'",
            "fuzz.c: a fuzz target, which needs clang's -fsanitize=fuzzer",
            "os/a.c os/stub.c: defines os, as os/b.c does",
            "os/c.c: needs windows.h, which is not there",
            "parser.y: input for a generator, which the model has to run as a tool",
        ]
    );
    assert_eq!(world.sh("p/vesta-out/p").ok(), "1 2 3 4 5");
    assert!(!world.path("p/main.c").exists());
}

#[test]
fn what_registers_itself_is_linked_and_namesakes_keep_their_counts() {
    let world = World::new();
    let files = [
        (
            "tests/list.h",
            "struct Case { int (*run)(); Case *next; static inline Case *all;\n\
             Case(int (*f)()) : run(f), next(all) { all = this; } };",
        ),
        (
            "tests/main.cpp",
            "#include \"list.h\"\n\
             int main() { int bad = 0; for (Case *c = Case::all; c; c = c->next) bad += c->run(); \
             return bad; }",
        ),
        (
            "tests/sum_test.cpp",
            "#include \"list.h\"\nextern \"C\" int x(), y();\n\
             static Case sum([] { return int(x() + y() != 4); });",
        ),
        ("x/util.c", "int x(void) { return 1; }"),
        ("y/util.c", "int y(void) { return 2; }"),
        ("app.c", "int plugins; int main(void) { return plugins; }"),
        (
            "plugin.c",
            "int puts(const char *); \
             __attribute__((constructor)) static void start(void) { puts(\"plugged in\"); }",
        ),
    ];
    assert_eq!(left_out(&world, "p", &files), [""; 0]);
    assert_eq!(world.sh("p/vesta-out/app").ok(), "plugged in");
    world.vesta("test p").fails(&[]).prints(&["1 failed"]);

    world.edit(
        "p/build.ves",
        "LET env$default() IN build()",
        "LET { env$default(); C-Options = (\"--coverage\"), C-LinkOptions = (\"--coverage\") } \
         IN { counts = C$Test(build()$main)$files }",
    );
    world.build("p");
    let counts = world.sh("cd p/vesta-out/counts; find . -name 'util.gcda' | sort");
    assert_eq!(counts.ok(), "./x/util.gcda\n./y/util.gcda");
}

#[test]
fn new_promises_no_build_that_it_has_not_seen() {
    let world = World::new();
    world.write_all(
        "p",
        &[
            ("main.c", "int f(void); int main(void) { return f(); }"),
            ("f.c", "#include <zlib.h>\nint f(void) { return 0; }"),
        ],
    );
    let said = world.vesta("new p");
    said.says(&[
        "does not build yet",
        "f.c: needs zlib.h",
        "--pkg-config zlib",
    ])
    .ok();
    assert!(!said.stderr.contains("builds it"), "{}", said.stderr);
    // The model has both sources, and so builds once the fault is mended.
    world.edit("p/f.c", "#include <zlib.h>", "");
    world.sh("vesta build p && p/vesta-out/p").ok();

    world.write("f/solve.f90", "end");
    world
        .vesta("new f")
        .fails(&["solve.f90: in a language that std/c does not compile"]);
    assert_eq!(world.sh("ls f").ok(), "solve.f90");

    let without_sandbox = "rm p/build.ves; echo >>p/f.c; echo >>p/main.c; vesta stop; \
        unshare -rm sh -c 'echo 0 >/proc/sys/user/max_user_namespaces; vesta new p; vesta stop'";
    world
        .sh(without_sandbox)
        .says(&["could not try it", "user namespace"])
        .ok();
    world.sh("vesta build p && p/vesta-out/p").ok();
}
