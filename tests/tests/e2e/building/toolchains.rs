//! Tests building with more than the default compiler: clang, precompiled headers, system
//! libraries, and projects that keep their own make or CMake files.

use vesta_tests::World;

use crate::support::package;

/// Adds `entry` to the imports of the model in `w`.
fn import(world: &World, entry: &str) {
    world.edit("w/build.ves", "IMPORT ", &format!("IMPORT {entry}, "));
}

#[test]
fn gcc_and_clang_build_one_model_side_by_side() {
    let world = World::new();
    world.vesta("capture clang clang").ok();
    let files = [
        (
            "m.cpp",
            "extern \"C\" int n;\n\
             int main() { std::printf(\"%s %d \" __DATE__, std::string(NAME).c_str(), n); }",
        ),
        (
            "all.h",
            "#include <cstdio>\n#include <string>\n#ifdef __clang__\n#define NAME \"clang\"\n\
             #else\n#define NAME \"gcc\"\n#endif",
        ),
        (
            "n.S",
            ".data\n.globl n\nn: .long 4\n.section .note.GNU-stack,\"\",%progbits\n",
        ),
    ];
    let body = "LET { C-Precompiled = all.h, C-Options = (\"-g\"); \
                build = FUNCTION ... IN C$Prog(C$Compile((m.cpp, n.S))) } IN \
                { gcc = build(), clang = LET { C-Tools = clang } IN build() }";
    package(&world, &files, body);
    import(&world, "clang = \"clang/1\"");
    let outputs = || {
        world
            .sh("cd w/vesta-out && ./gcc && echo && ./clang")
            .ok()
            .to_owned()
    };

    // Each compiler precompiles the header, compiles two sources and links.
    assert_eq!(
        world
            .vesta("build w")
            .says(&["8 tools run"])
            .stderr
            .lines()
            .count(),
        1,
        "there must be no warning"
    );
    assert_eq!(outputs(), "gcc 4 Jan  1 1980\nclang 4 Jan  1 1980");

    // The precompiled header comes from the cache, and must still be valid: the source cannot do
    // without it.
    world
        .sh("vesta stop && sed -i 's/, n)/, n + 1)/' w/m.cpp && touch w/all.h")
        .ok();
    assert_eq!(
        world.tools_for("w"),
        ["compile m.cpp", "compile m.cpp", "link build", "link build"]
    );
    assert_eq!(outputs(), "gcc 5 Jan  1 1980\nclang 5 Jan  1 1980");

    // An editor is given the header itself, while the compiler read only the precompiled form.
    let script = "vesta compile-commands w -t gcc && \
                  clangd --check=w/m.cpp --tweaks= --log=error && ls w/.vesta/views/0/all.h";
    world.sh(script).ok();
    let used = world
        .vesta("why --provenance w/vesta-out/gcc --json")
        .json();
    let compile = used["commands"]
        .as_array()
        .unwrap()
        .iter()
        .find(|command| command["label"] == "compile m.cpp")
        .unwrap();
    assert!(
        compile["inputs"]["all.h.gch"].is_string() && compile["inputs"]["all.h"].is_null(),
        "{compile}"
    );
}

#[test]
fn tools_as_keeps_cached_results_for_those_who_ask() {
    let world = World::new();
    let upgraded = "merge(C-Tools, { upgraded = \"\" })";

    // Builds with `scope` bound and with `b` in `b.c`, and returns the tools that ran.
    let tools_run = |scope: &str, b: &str| {
        let body = format!("LET {{ {scope} }} IN C$Compile((a.c, b.c))");
        package(&world, &[("a.c", "int a;"), ("b.c", b)], &body);
        world.tools_for("w").join(", ")
    };
    assert_eq!(tools_run("", "int b;"), "compile a.c, compile b.c");

    // With `C-Tools-As`, the upgraded tools take the old ones' result for `a.c`.
    assert_eq!(
        tools_run(
            &format!("C-Tools-As = C-Tools, C-Tools = {upgraded}"),
            "int c;"
        ),
        "compile b.c"
    );
    assert_eq!(
        tools_run("", "int c;"),
        "compile b.c",
        "the old tools must not take the new ones' results"
    );

    // Without it, they have only the result that they made themselves.
    assert_eq!(
        tools_run(&format!("C-Tools = {upgraded}"), "int c;"),
        "compile a.c"
    );
}

#[test]
fn a_system_library_is_captured_by_its_pkg_config_name() {
    let world = World::new();
    let source = "#include <stdio.h>\n#include <zlib.h>\n#include <own/own.h>\n\
                  int main(void) { printf(\"%lx %d\", crc32(0, (const Bytef *)\"a\", 1), \
                  own() + OWN); }";
    package(
        &world,
        &[("m.c", source)],
        "LET { z$build(); o$build() } IN { p = C$Prog((C$Compile(m.c), zlib, own-libs)), \
         libown.so.2 = libown.so.2 }",
    );
    import(&world, "z = \"system/zlib/1\", o = \"own/1\"");

    // `own` is a shared library outside the system's directories, with flags of its own.
    let description = "Name: own\nDescription: own\nVersion: 2\n\
                       Cflags: -I${pcfiledir}/inc -DOWN=40\nLibs: -L${pcfiledir} -lown -lm\n";
    world.write_all(
        "opt",
        &[
            ("own.pc", description),
            ("inc/own/own.h", "int own(void);"),
            ("own.c", "int own(void) { return 2; }"),
        ],
    );
    let script = "cd opt && cc -shared -fPIC own.c -Wl,-soname=libown.so.2 -o libown.so && \
                  PKG_CONFIG_PATH=$PWD vesta capture own --pkg-config own";
    world.sh(script).ok();

    // The build needs only what was captured.
    assert_eq!(
        world
            .sh(
                "rm -r opt && vesta capture system/zlib --pkg-config zlib >&2 && cd w && \
                 vesta run p"
            )
            .ok(),
        "e8b7be43 42"
    );

    // Of all that is in the system's directories, only zlib's files were taken.
    assert_eq!(
        world
            .sh("vesta checkout system/zlib/1 z && ls z/include z/lib | xargs")
            .ok(),
        "z/include: zconf.h zlib.h z/lib: libz.a"
    );
    world
        .vesta("capture n --pkg-config no-such")
        .fails(&["no-such", "install the library's -dev package"]);
}

#[test]
fn make_configure_and_cmake_each_run_as_one_cached_step() {
    let world = World::new();

    // One program has three ways to build, each of which makes it print another word.
    let configure = "echo \"#define WORD \\\"$2\\\"\" >config.h; \
                     sed \"s|@prefix@|${1#*=}|\" Makefile.in >Makefile\n";
    let files = [
        (
            "src/m.c",
            "#include <stdio.h>\n#if __has_include(\"config.h\")\n#include \"config.h\"\n#endif\n\
             int main(void) { puts(WORD); }",
        ),
        ("src/m.o", "left by an earlier build"),
        ("src/plain.mk", "m: m.o\n"),
        ("src/configure", configure),
        (
            "src/Makefile.in",
            "m: m.o\ninstall:\n\tinstall -D m $(DESTDIR)@prefix@/bin/m\n",
        ),
        (
            "src/CMakeLists.txt",
            "cmake_minimum_required(VERSION 3.16)\nproject(m C)\nadd_executable(m m.c)\n\
             add_definitions(-DWORD=\"${W}\")\ninstall(TARGETS m)\n",
        ),
    ];
    let body = "LET make$default() IN \
                { a = Make$Make(src, (\"-f\", \"plain.mk\", \
                \"CPPFLAGS=-DWORD='\\\"make\\\"'\"))$built$m, \
                b = Make$Configure(src, \"configure\")$installed$bin$m, \
                c = Make$CMake(src, \"-DW=cmake\")$installed$bin$m }";
    package(&world, &files, body);
    import(&world, "make = \"std/make/1\"");
    assert_eq!(
        world.tools_for("w"),
        ["run cmake", "run configure", "run make"]
    );
    assert_eq!(
        world.sh("cd w/vesta-out && ./a && ./b && ./c").ok(),
        "make\nconfigure\ncmake"
    );

    // Only the step that read the file runs again.
    world.edit("w/src/CMakeLists.txt", "3.16", "3.17");
    assert_eq!(world.tools_for("w"), ["run cmake"]);

    // A compiler's message names the file in the working directory.
    world.edit("w/src/m.c", "puts(WORD)", "puts(WORD");
    world
        .vesta("build w -t a")
        .fails(&["`run make` failed", "w/src/m.c:5:"]);
}

#[test]
fn modules_import_modules() {
    let world = World::new();
    let files = [
        (
            "low.cppm",
            "export module low;\nexport inline int one() { return 1; }",
        ),
        (
            "high.cppm",
            "export module high;\nimport low;\nexport int two() { return one() + 1; }",
        ),
        ("m.cpp", "import high;\nint main() { return two(); }"),
    ];
    let body = "LET { low = C$Module(\"low\", low.cppm); high = C$Module(\"high\", high.cppm, low) } IN \
                { p = C$Prog((C$Compile{ C-Source = m.cpp, C-Modules = high }, high, low)) }";
    package(&world, &files, body);
    assert_eq!(world.vesta("run --in w p").status, Some(2));
    world.edit("w/low.cppm", "return 1", "return 5");
    assert_eq!(world.vesta("run --in w p").status, Some(6));
}
