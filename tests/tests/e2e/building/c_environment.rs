//! Tests `std/c`, the standard model that compiles and links C, C++ and assembler.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use serde_json::json;
use vesta_tests::World;

use crate::support::package;

/// A program that prints what the function `f` returns. Each test defines its own `f`.
const MAIN: &str = "#include <stdio.h>\nint f(void);\nint main(void) { printf(\"%d\", f()); }";

/// Builds `w`, and returns what its program `p` prints.
#[track_caller]
fn output_of_p(world: &World) -> String {
    world.sh("vesta build w && w/vesta-out/p").ok().to_owned()
}

#[test]
fn objects_are_named_after_their_sources() {
    let world = World::new();
    let files = [
        ("src/a.c", ""),
        ("src/a.h", ""),
        ("src/sub/b.cc", ""),
        ("other/a.c", ""),
    ];
    package(&world, &files, "NIL");

    // Returns the names in the binding that `C$Compile` makes of `sources`.
    let names = |sources: &str| {
        let expression = format!(
            "LET {{ o = env$default()$C$Compile }} IN LET env$default() IN names(o({sources}))"
        );
        world.vesta_with(&["eval", "--json", "w", "-e", &expression], b"")
    };
    assert_eq!(names("src").json(), json!(["a.o", "sub"]));
    assert_eq!(names("src$sub$b.cc").json(), json!(["b.o"]));
    names("(src$a.c, other$a.c)").fails(&["`a.o` is bound twice"]);
    names("src$a.h").fails(&["src/a.h is not a source"]);
}

#[test]
fn misuse_is_explained() {
    let world = World::new();
    for (body, words) in [
        ("C$Compile(m.c, f.c)", "Are brackets missing?"),
        ("{ p = C$Prog(m.c) }", "a source goes through C$Compile"),
        (
            "{ p = C$Prog(values(SOURCES)) }",
            "A source goes through C$Compile",
        ),
        ("{ p = C$Prog((C$Compile(m.c), 3)) }", "is given 3, an INT"),
        ("{ p = C$Prog({ n = 3 }) }", "not a value of type int"),
        (
            "{ p = C$Prog(C$Compile(m.c)) }",
            "undefined reference to `f'",
        ),
        ("{ s = C$SharedLib(C$Compile(f.c), \"libf.so\") }", "-fPIC"),
    ] {
        package(
            &world,
            &[("m.c", MAIN), ("f.c", "int g; int f(void) { return g; }")],
            body,
        );
        world.vesta("build w").fails(&[words, "w/build.ves:"]);
    }
}

#[test]
fn libraries_of_every_kind_link() {
    let world = World::new();
    let files = [
        ("m.c", MAIN),
        (
            "f.c",
            "#include <math.h>\nvolatile double x = 49;\nint f(void) { return sqrt(x); }",
        ),
        ("v.map", "{ global: f; local: *; };"),
    ];

    // A static library brings the libraries that it needs to the link.
    package(
        &world,
        &files,
        "LET { l = C$Lib((C$Compile(f.c), libm.a)) } IN \
         { p = C$Prog((C$Compile(m.c), l, libc.a, C$SystemLib(\"dl\"))), libf.a = l }",
    );
    assert_eq!(output_of_p(&world), "7");

    // The same archive, as a source file that was built elsewhere.
    world.sh("cp w/vesta-out/libf.a w").ok();
    package(
        &world,
        &files,
        "{ p = C$Prog((C$Compile(m.c), C$Prebuilt(libf.a), libm.a)) }",
    );
    world.edit("w/build.ves", "DIRECTORY ", "DIRECTORY libf.a, ");
    assert_eq!(output_of_p(&world), "7");

    // A shared library, with a version script.
    let shared = "C$SharedLib((C$Compile(f.c, (), \"-fPIC\"), libm.a), \"libf.so.1\", \
                  \"-Wl,--version-script=v.map\")";
    let body = format!("{{ libf.so.1 = {shared}; p = C$Prog((C$Compile(m.c), libf.so.1)) }}");
    package(&world, &files, &body);
    assert_eq!(output_of_p(&world), "7");

    // A shared library that needs another, which the program does not name.
    let outer = "C$SharedLib((C$Compile(file(\"g.c\", \
                 \"int f(void); int g(void) { return f(); }\"), \
                 (), \"-fPIC\"), libf.so.1), \"libg.so\")";
    let main = "C$Compile(m.c, (), \"-Df=g\")";
    let body =
        format!("{{ libf.so.1 = {shared}; libg.so = {outer}; p = C$Prog(({main}, libg.so)) }}");
    package(&world, &files, &body);
    assert_eq!(output_of_p(&world), "7");

    // The version script has hidden every symbol but `f`.
    assert_eq!(
        world
            .sh("nm -D --defined-only w/vesta-out/libf.so.1 | cut -d' ' -f3")
            .ok(),
        "f"
    );
}

#[test]
fn a_shared_library_follows_once_however_many_paths_lead_to_it() {
    let world = World::new();
    // Each library is linked with all before it, which makes 2^23 paths to the first.
    let library = |index: usize| {
        let source = match index.checked_sub(1) {
            None => "int f0(void) { return 1; }".into(),
            Some(before) => {
                format!("int f{before}(void); int f{index}(void) {{ return f{before}() + 1; }}")
            }
        };
        let earlier: String = (0..index).map(|before| format!(", l{before}.so")).collect();
        let object = format!("C$Compile(file(\"f.c\", \"{source}\"), (), \"-fPIC\")");
        format!("l{index}.so = C$SharedLib(({object}{earlier}), \"l{index}.so\");\n")
    };
    let libraries: String = (0..25).map(library).collect();
    let body = format!("{{ {libraries} p = C$Prog((C$Compile(m.c, (), \"-Df=f24\"), l24.so)) }}");
    package(&world, &[("m.c", MAIN)], &body);
    assert_eq!(output_of_p(&world), "25");
}

#[test]
fn c_plus_plus_and_assembler_link_with_c() {
    let world = World::new();
    let files = [
        ("m.c", MAIN),
        (
            "f.cpp",
            "#include <string>\nextern \"C\" int n, m;\n\
             extern \"C\" int f() { return std::string(n + m, 'x').size(); }",
        ),
        (
            "n.S",
            "#include \"n.h\"\n.data\n.globl n\nn: .long N\n\
             .section .note.GNU-stack,\"\",%progbits\n",
        ),
        (
            "k.s",
            ".data\n.globl m\nm: .long 2\n.section .note.GNU-stack,\"\",%progbits\n",
        ),
        ("n.h", "#define N 40"),
    ];
    package(
        &world,
        &files,
        "{ p = C$Prog((C$Compile(m.c), C$Lib(C$Compile((f.cpp, n.S, k.s))))) }",
    );
    assert_eq!(output_of_p(&world), "42");
}

#[test]
fn a_librarys_own_headers_win_over_its_callers() {
    let world = World::new();

    // The library and its caller both have an `n.h`. Only the caller has an `m.h`.
    let library = "DIRECTORY f.c, n.h IN { build = FUNCTION ... IN C$Compile(f.c) }";
    world.write_all(
        "w/lib",
        &[
            ("build.ves", library),
            ("n.h", "#define N 1"),
            (
                "f.c",
                "#include \"n.h\"\n#include \"m.h\"\nint f(void) { return N * 10 + M; }",
            ),
        ],
    );
    package(
        &world,
        &[
            ("m.c", MAIN),
            ("n.h", "#define N 2"),
            ("m.h", "#define M 3"),
        ],
        "{ p = C$Prog((C$Compile(m.c), lib$build())) }",
    );
    world.edit(
        "w/build.ves",
        "DIRECTORY ",
        "DIRECTORY lib = \"lib/build.ves\", ",
    );

    // `N` is the library's 1, and `M` is the caller's 3.
    assert_eq!(output_of_p(&world), "13");

    // A header that is passed to `C$Compile` wins too.
    world.edit(
        "w/lib/build.ves",
        "C$Compile(f.c)",
        "C$Compile(f.c, { m.h = \"#define M 4\" })",
    );
    assert_eq!(output_of_p(&world), "14");
}

#[test]
fn odd_names_work_and_are_never_options() {
    let world = World::new();
    let names: [&[u8]; 6] = [
        b"with space",
        b"quo\"te'",
        b"new\nline",
        b"-v",
        b"@file",
        b"caf\xe9",
    ];
    for (number, name) in names.iter().enumerate() {
        world.write(
            OsStr::from_bytes(&[b"w/", *name, b".c"].concat()),
            format!("int n{number} = 1;"),
        );
    }
    world.write(
        "w/f.c",
        "extern int n0, n1, n2, n3, n4, n5;\nint f(void) { return n0 + n1 + n2 + n3 + n4 + n5; }",
    );

    // Each file is given its bare name, so that `-v.c` has no directory before it.
    let bare = "map-binding(FUNCTION name, text IN file(name, text), glob(here, \"*.c\"))";
    let body = format!("{{ objects = C$Compile({bare}); p = C$Prog(C$Lib(objects)) }}");
    package(&world, &[("m.c", MAIN)], &body);
    world.edit("w/build.ves", "DIRECTORY ", "DIRECTORY here = \".\", ");
    assert_eq!(output_of_p(&world), "6");
    assert!(
        world
            .path(OsStr::from_bytes(b"w/vesta-out/objects/caf\xe9.o"))
            .exists()
    );
}

#[test]
fn side_files_are_kept_and_each_object_names_its_own() {
    let world = World::new();
    let body = "LET { C-Options = (\"--coverage\", \"-g\", \"-gsplit-dwarf\"), \
                C-LinkOptions = (\"--coverage\") } IN \
                { o = C$Compile(src); p = C$Prog(o) }";
    package(
        &world,
        &[
            ("src/m.c", MAIN),
            ("src/sub/f.c", "int f(void) { return 1; }"),
        ],
        body,
    );
    let listing = world.sh("vesta build w && cd w/vesta-out/o && find * -type f | sort | xargs");
    assert_eq!(
        listing.ok(),
        "m.dwo m.gcno m.o sub/f.dwo sub/f.gcno sub/f.o"
    );

    // The paths that the compiler wrote into its outputs match those that were shipped.
    let script = "cd w/vesta-out && grep -q sub/f.dwo o/sub/f.o && grep -q sub/f.gcda p && \
                  grep -q /m.gcda p";
    world.sh(script).ok();
}

#[test]
fn a_warning_is_still_shown_when_its_compile_is_cached() {
    let world = World::new();
    package(&world, &[("a.c", "#warning beware\n")], "C$Compile(a.c)");
    for summary in ["1 tool run", "0 tools run"] {
        world
            .vesta("build w")
            .says(&["w/a.c:1:2: warning: #warning beware", summary])
            .ok();
    }
}

#[test]
fn a_name_that_is_no_header_hides_none_of_the_systems() {
    let world = World::new();
    let source = "#include <version>\n#include <ratio>\n#ifndef __cpp_lib_byte\n#error\n#endif\n\
                  int main() { return\n#include \"version\"\n- OWN; }";
    let body =
        "LET { version = \"14\", ratio = \"#define OWN 14\" } IN { p = C$Prog(C$Compile(m.cpp)) }";
    package(&world, &[("m.cpp", source)], body);
    assert_eq!(output_of_p(&world), "");
}

#[test]
fn character_sets_and_the_utf8_locale_work_in_the_sandbox() {
    let world = World::new();
    let source = b"#include <iconv.h>\n#include <locale.h>\nint main(void) { return \
        sizeof(\"\xe9\") != 3 || iconv_open(\"UTF-16LE\", \"SHIFT_JIS\") == (iconv_t)-1 \
        || !setlocale(LC_ALL, \"C.UTF-8\"); }";
    let body = "{ tests = FUNCTION IN LET env$default() IN \
                { t = C$Test(C$Prog(C$Compile(t.c, (), \"-finput-charset=ISO-8859-1\"))) } }";
    package(&world, &[("t.c", "")], body);
    world.write("w/t.c", source);
    world.vesta("test w").prints(&["1 passed"]).ok();
}

/// The manual describes this, since the sandbox cannot give the two different timestamps.
#[test]
fn gcc_takes_identical_headers_with_pragma_once_for_one_until_they_differ() {
    let world = World::new();
    let header = "#pragma once\n#include \"own.h\"\n";
    let files = [
        ("a/all.h", header),
        ("a/own.h", "int a;"),
        ("b/all.h", header),
        ("b/own.h", "int b;"),
        (
            "m.c",
            "#include \"a/all.h\"\n#include \"b/all.h\"\nint main(void) { return a + b; }",
        ),
    ];
    package(&world, &files, "{ p = C$Prog(C$Compile(m.c)) }");
    world.vesta("build w").fails(&["'b' undeclared"]);
    world.edit("w/b/all.h", "once", "once // b");
    assert_eq!(output_of_p(&world), "");
}
