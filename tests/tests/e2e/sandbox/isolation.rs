//! What a tool cannot do, whether root or an ordinary user started it.

use std::net::TcpListener;

use vesta_tests::World;

use crate::support::{package, sandboxed};

fn check_isolation(world: &World) {
    world.write("secret", "host secret");
    let secret = world.path("secret").display().to_string();
    let attempts = format!(
        "for f in {secret} /etc/shadow /etc/debian_version /build/../{secret} /proc/1/root{secret} link; do \
         cat $f 2>/dev/null && echo read $f; done; true"
    );
    assert_eq!(
        sandboxed(
            world,
            &attempts,
            &format!("{{ link = symlink(\"{secret}\") }}")
        ),
        ""
    );

    // The server inherits the variable too.
    package(
        world,
        &[],
        "sh(\"env | sort; umask; hostname; id -un; ls /proc/self/fd\", NIL)$stdout",
    );
    let seen = world
        .sh("vesta stop; umask 077; SECRET=1 CFLAGS=-O0 TZ=Asia/Tokyo vesta eval w --json 7<secret")
        .json();
    let expected = "HOME=/tmp LANG=C LOGNAME=builder PATH=/usr/bin:/bin PWD=/build SOURCE_DATE_EPOCH=315532800 \
                    TMPDIR=/tmp TZ=UTC USER=builder 0022 vesta builder 0 1 2 3 ";
    assert_eq!(seen.as_str().unwrap().replace('\n', " "), expected);

    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let connect = format!(
        "bash -c 'exec 3<>/dev/tcp/127.0.0.1/{}' 2>&1",
        listener.local_addr().unwrap().port()
    );
    world.sh(&connect).ok();
    assert!(sandboxed(world, &format!("{connect}; true"), "NIL").contains("Connection refused"));

    let privileges = sandboxed(
        world,
        "grep -E '^(CapEff|CapBnd|NoNewPrivs)' /proc/self/status | cut -f2",
        "NIL",
    );
    assert_eq!(privileges, "0000000000000000\n0000000000000000\n1");
    let writes = "for f in /usr/bin/sh /usr/new /new /dev/new; do (echo x >$f) 2>/dev/null && echo wrote $f; done; true";
    assert_eq!(sandboxed(world, writes, "NIL"), "");

    // What a tool does to an input is its own output, and nobody else sees it.
    let body = "LET { changed = sh(\"echo more >>a; rm b\", SOURCES)$files } IN \
                (changed, sh(\"cat a b\", { SOURCES, c = changed$a, d = length(changed) })$stdout, a)";
    package(world, &[("a", "A\n"), ("b", "B\n")], body);
    assert_eq!(
        world.vesta("eval w --json").json(),
        serde_json::json!([{"a": "A\nmore\n"}, "A\nB\n", "A\n"])
    );
    assert_eq!(world.read("w/a") + &world.read("w/b"), "A\nB\n");

    package(
        world,
        &[("main.c", "#include \"left-out.h\"\nint main(void) {}\n")],
        "{ p = C$Prog(C$Compile(main.c)) }",
    );
    world.write("w/left-out.h", "");
    let hint = "left-out.h lies beside w/build.ves but is not in its DIRECTORY";
    world
        .vesta("build w")
        .fails(&["w/main.c:1:10: fatal error: left-out.h: No such file", hint]);
    world.edit("w/build.ves", "DIRECTORY ", "DIRECTORY left-out.h, ");
    world.sh("vesta build w && w/vesta-out/p").ok();
}

#[test]
fn holds_for_whoever_runs_the_tests() {
    check_isolation(&World::new());
}

#[test]
fn holds_for_an_ordinary_user() {
    let world = World::of_ordinary_user();
    assert_ne!(world.sh("id -u").ok(), "0");
    check_isolation(&world);
}

#[test]
fn holds_with_scratch_space_on_disk() {
    let world = World::of_ordinary_user();
    world.sh("VESTA_SCRATCH=disk vesta server").ok();
    assert_ne!(
        sandboxed(&world, "mkdir -m 0 /tmp/closed; stat -fc %T /tmp", "NIL"),
        ""
    );
    package(
        &world,
        &[],
        "sh(\"mkdir d; echo made >d/f; chmod 0 d/f d\", NIL)$files",
    );
    assert_eq!(
        world
            .sh("vesta build w && cat w/vesta-out/d/f && ls repo/tmp")
            .ok(),
        "made\nroot"
    );
}

#[test]
fn only_sockets_that_stay_in_the_sandbox_can_be_made() {
    let world = World::new();
    let source = "#include <stdio.h>\n#include <sys/socket.h>\nint main(void) {\n\
                  int families[] = {AF_UNIX, AF_INET, AF_VSOCK};\n\
                  for (int i = 0; i < 3; i++) printf(\"%d\", socket(families[i], SOCK_STREAM, 0) >= 0);\n}\n";
    package(
        &world,
        &[("s.c", source)],
        "sh(\"./s\", { s = C$Prog(C$Compile(s.c)) })$stdout",
    );
    assert_eq!(world.vesta("eval w --json").json(), "110");
}

#[test]
fn where_the_sandbox_is_denied_no_tool_runs_and_the_fix_is_named() {
    let world = World::new();
    package(&world, &[], "sh(\"true\", NIL)$status");
    let within = |denial: &str| {
        world.sh(&format!(
            "unshare -rm sh -c '{denial} && vesta build w; status=$?; vesta stop; exit $status'"
        ))
    };
    within("echo 0 >/proc/sys/user/max_user_namespaces").fails(&[
        "denies the user namespace",
        "apparmor_restrict_unprivileged_userns",
    ]);
    within("mount --bind /dev/null /dev/fuse && mount -o remount,bind,nodev /dev/fuse")
        .fails(&["cannot open /dev/fuse", "chmod 666 /dev/fuse"]);
}
