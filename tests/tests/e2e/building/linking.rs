//! Tests what `std/c` makes of libraries that name one another, and of unusual links.

use vesta_tests::World;

use crate::support::package;

#[test]
fn layered_libraries_cost_what_their_text_does() {
    let world = World::new();
    let calls_for = |layers: usize| {
        let mut body = String::from("LET { l0 = C$Lib(C$Compile(f.c))");
        for layer in 1..layers {
            let earlier: Vec<_> = (0..layer).map(|one| format!("l{one}")).collect();
            body += &format!("; l{layer} = C$Lib((libm.a, {}))", earlier.join(", "));
        }
        body += &format!(" }} IN {{ p = C$Prog((C$Compile(m.c), l{})) }}", layers - 1);
        let files = [
            ("f.c", "int f(void) { return 0; }"),
            ("m.c", "int f(void); int main(void) { return f(); }"),
        ];
        package(&world, &files, &body);
        let report = world.build("w");
        world.sh("w/vesta-out/p").ok();
        report["calls_evaluated"].as_u64().unwrap()
    };
    // Four times the layers make sixteen times the text.
    let (few, many) = (calls_for(16), calls_for(64));
    assert!(many < few * 20, "{few} calls, then {many}");
}

#[test]
fn shared_libraries_are_reached_through_static_ones_and_have_distinct_sonames() {
    let world = World::new();
    let files = [
        ("a.c", "int b(void); int a(void) { return b(); }"),
        ("b.c", "int c(void); int b(void) { return c(); }"),
        ("c.c", "int c(void) { return 0; }"),
        ("m.c", "int a(void); int main(void) { return a(); }"),
    ];
    let with = |more: &str| {
        let body = format!(
            "LET {{ C-Options = \"-fPIC\" }} IN {{ \
               libc1.so = C$SharedLib(C$Compile(c.c), \"libc1.so\"); \
               libb.so = C$SharedLib((C$Compile(b.c), libc1.so), \"libb.so\"); \
               p = C$Prog((C$Compile(m.c), C$Lib((C$Compile(a.c), libb.so)), {more})) }}"
        );
        package(&world, &files, &body);
        world.vesta("run --in w p")
    };
    with("libc1.so").ok();
    with("()").ok();
    with("C$SharedLib(C$Compile(a.c), \"libc1.so\")")
        .fails(&["two different shared libraries have the soname libc1.so"]);
}

#[test]
fn a_whole_archive_is_linked_once_and_a_link_can_give_its_map() {
    let world = World::new();
    let files = [
        (
            "case.c",
            "extern int cases; int one_case; \
             __attribute__((constructor)) static void add(void) { cases++; }",
        ),
        ("m.c", "int cases; int main(void) { return cases; }"),
    ];
    let body = "LET { cases = C$Lib(C$Compile(case.c)), m = C$Compile(m.c) } IN { \
        plain = C$Prog((m, cases)), \
        whole = C$Prog((m, C$Whole(cases), C$Lib((libm.a, C$Whole(cases))))), \
        C$Link((m, C$Whole(cases)), \"mapped\", \"-Wl,-Map=mapped.map\") }";
    package(&world, &files, body);
    world.build("w");
    let statuses = "cd w/vesta-out; for p in plain whole mapped; do ./$p; printf $?; done";
    assert_eq!(world.sh(statuses).ok(), "011");
    assert!(world.read("w/vesta-out/mapped.map").contains("one_case"));
}

#[test]
fn more_inputs_than_a_command_line_holds_are_archived_and_linked() {
    let world = World::new();
    let body = "LET { \
        bytes = sh(\"cc -c e.c\", { e.c = \"static int unused;\" })$files$e.o; \
        name = join(map(FUNCTION i IN \"a \\\"part\\\" \", range(0, 24)), \"\"); \
        many = map(FUNCTION i IN C$Prebuilt(file(concat(name, to-text(i), \".o\"), bytes)), range(0, 600)) \
      } IN { p = C$Prog((C$Compile(m.c), C$Lib(many), many)) }";
    package(&world, &[("m.c", "int main(void) {}")], body);
    world.vesta("run --in w p").ok();
    let made = world.vesta("why --provenance w/vesta-out/p");
    assert_eq!(made.ok().matches("@.words").count(), 2, "{}", made.stdout);
}

#[test]
fn sources_with_the_rarer_cxx_suffixes_are_compiled_and_linked_as_cxx() {
    let world = World::new();
    let names = ["a.C", "b.cp", "c.CPP", "d.c++", "e.CC", "f.CXX", "g.C++"];
    // Only the C++ library has `new`, and only the precompiled header has `cases`.
    let source = "static int counted = cases += *new int(1);";
    let mut files = names.map(|name| (name, source)).to_vec();
    files.push(("all.h", "extern int cases;"));
    files.push(("m.c", "int cases; int main(void) { return cases != 7; }"));
    let body = format!(
        "LET {{ C-Precompiled = all.h }} IN {{ p = C$Prog(C$Compile((m.c, {}))) }}",
        names.join(", ")
    );
    package(&world, &files, &body);
    world.vesta("run --in w p").ok();
}

#[test]
fn a_failed_link_names_its_program_and_its_objects() {
    let world = World::new();
    let files = [
        ("m.c", "int f(void); int main(void) { return f(); }"),
        ("f.c", "int g(void); int f(void) { return g(); }"),
    ];
    package(
        &world,
        &files,
        "{ app = C$Prog((C$Compile(m.c), C$Compile(f.c))) }",
    );
    let failed = world.vesta("build w");
    failed.fails(&["link app", "f.o: in function", "undefined reference to `g'"]);
    assert!(!failed.stderr.contains(": .in/"), "{}", failed.stderr);
}
