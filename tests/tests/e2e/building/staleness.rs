//! Tests that a build notices changes that other build systems miss, and ignores those that must
//! not matter.

use vesta_tests::{Outcome, World};

use crate::support::{Gate, finish, package, start};

const PRINT_VALUE: &str = "#include <stdio.h>\n#include <h.h>\nint main(void) { puts(VALUE); }\n";

/// Builds, and returns the number of tools that ran and what the program `p` prints.
#[track_caller]
fn build_and_run(world: &World) -> (u64, String) {
    (
        world.build("w")["tools_run"].as_u64().unwrap(),
        world.sh("w/vesta-out/p").ok().to_owned(),
    )
}

/// Builds, and returns the number of tools that ran and the text that the model gave.
#[track_caller]
fn build_and_read(world: &World) -> (u64, String) {
    (
        world.build("w")["tools_run"].as_u64().unwrap(),
        world.read("w/vesta-out/result"),
    )
}

#[test]
fn a_header_that_appears_earlier_on_the_path_is_seen() {
    let world = World::new();
    let files = [
        ("m.c", PRINT_VALUE),
        ("a/other.h", ""),
        ("b/h.h", "#define VALUE \"b\""),
    ];
    package(
        &world,
        &files,
        "LET { C-Includes = (\"a\", \"b\") } IN { p = C$Prog(C$Compile(m.c)) }",
    );
    assert_eq!(build_and_run(&world), (2, "b".into()));

    // The compiler never looked for this name.
    world.write("w/a/unread.h", "");
    assert_eq!(build_and_run(&world), (0, "b".into()));

    // It did look for this one, and had found nothing.
    world.write("w/a/h.h", "#define VALUE \"a\"");
    assert_eq!(build_and_run(&world), (2, "a".into()));
    world.vesta("why").ok().find("a/h.h appeared").unwrap();
}

#[test]
fn a_listing_and_a_mode_are_dependencies() {
    let world = World::new();
    package(&world, &[("d/a", "")], "sh(\"ls -F d\", SOURCES)$stdout");
    assert_eq!(build_and_read(&world), (1, "a\n".into()));
    world.write("w/d/b", "");
    assert_eq!(build_and_read(&world), (1, "a\nb\n".into()));
    world.set_mode("w/d/a", 0o755);
    assert_eq!(build_and_read(&world), (1, "a*\nb\n".into()));
}

#[test]
fn contents_decide_and_timestamps_do_not() {
    let world = World::new();
    package(&world, &[("a", "old")], "sh(\"cat a\", SOURCES)$stdout");
    world.sh("touch -d 2001-01-01 w/a && cp -p w/a saved").ok();
    assert_eq!(build_and_read(&world), (1, "old".into()));
    // Each text leaves the file's size, inode and timestamp as they were.
    for text in ["new", "two", "six"] {
        world
            .sh(&format!("printf {text} >w/a && touch -r saved w/a"))
            .ok();
        assert_eq!(build_and_read(&world), (1, text.into()));
    }

    // The old contents find the old result.
    world.sh("cp -p saved w/a").ok();
    assert_eq!(build_and_read(&world), (0, "old".into()));
}

#[test]
fn a_build_keeps_to_its_snapshot() {
    let world = World::new();
    let gate = Gate::new();
    let body = format!(
        "sh(\"cat a\", {{ a = concat(sh(\"{}\", NIL)$stdout, a) }})$stdout",
        gate.command()
    );
    package(&world, &[("a", "before")], &body);

    // The file is edited after the build has begun, and before any tool has read it.
    let build = start(&world, "build w");
    gate.wait_for(1);
    world.write("w/a", "during");
    gate.open();
    finish(build).ok();
    assert_eq!(world.read("w/vesta-out/result"), "before");
    assert_eq!(build_and_read(&world), (1, "during".into()));
}

#[test]
fn identical_headers_each_find_their_own_neighbour() {
    let world = World::new();
    let main = "#include <stdio.h>\n#include \"a/base.h\"\n#include \"b/base.h\"\n\
                int main(void) { puts(A B); }";
    let base = "#include \"near.h\"\n";
    let files = [
        ("m.c", main),
        ("a/base.h", base),
        ("b/base.h", base),
        ("a/near.h", "#define A \"a\""),
        ("b/near.h", "#define B \"b\""),
    ];
    package(&world, &files, "{ p = C$Prog(C$Compile(m.c)) }");
    assert_eq!(build_and_run(&world).1, "ab");
}

#[test]
fn neither_the_callers_settings_nor_the_day_or_place_matter() {
    let source =
        "#include <stdio.h>\nint main(void) { puts(__DATE__ \" \" __TIME__ \" \" __FILE__); }";
    let worlds = [World::new(), World::new()];
    for world in &worlds {
        package(
            world,
            &[("src/m.c", source)],
            "LET { C-Options = (\"-g\") } IN { p = C$Prog(C$Compile(src)) }",
        );
    }
    assert_eq!(
        build_and_run(&worlds[0]),
        (2, "Jan  1 1980 00:00:00 src/m.c".into())
    );

    // In a very different environment, the first repository finds its cached result, and the second
    // builds the same bytes.
    let differently = "vesta stop; V=$(command -v vesta); umask 077; \
                       LC_ALL=C.UTF-8 TZ=Asia/Tokyo CFLAGS=-O0 PATH=/nowhere $V build --json w";
    assert_eq!(
        worlds
            .each_ref()
            .map(|world| world.sh(differently).json()["tools_run"].clone()),
        [0, 2]
    );
    worlds[0]
        .sh(&format!(
            "cmp w/vesta-out/p {}",
            worlds[1].path("w/vesta-out/p").display()
        ))
        .ok();
}

#[test]
fn an_old_version_builds_without_the_machines_compiler() {
    let world = World::new();
    world.copy_example("hello");
    world
        .sh("vesta advance hello && vesta build hello && vesta stop")
        .ok();

    // The host's compiler and headers are hidden, in a mount namespace of the test's own.
    let without = "mount -t tmpfs none /usr/lib/gcc && mount -t tmpfs none /usr/include && \
                   mount --bind /dev/null $(realpath /usr/bin/cc) && \
                   vesta build hello/1 --no-cache -o again; vesta stop";
    let output = world
        .command("unshare")
        .args(["-rm", "sh", "-c", without])
        .output();
    // The script's status is that of `vesta stop`, so it says nothing of the build.
    Outcome::from(output.unwrap()).says(&["built hello/1", "6 tools run"]);
    world.sh("diff -r again hello/vesta-out").ok();
}
