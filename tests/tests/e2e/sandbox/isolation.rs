//! Tests what a tool cannot do, whether root or an ordinary user started it.
//!
//! A test that something is impossible also passes if its attempt is broken. So where it can, each
//! test here shows that the same attempt works on something that is allowed.

use std::net::TcpListener;

use vesta_tests::World;

use crate::support::{Gate, finish, package, sandboxed, start};

fn check_isolation(world: &World) {
    host_files_cannot_be_read(world);
    the_environment_is_fixed(world);
    the_hosts_network_cannot_be_reached(world);
    no_tool_sees_what_another_did_on_its_network(world);
    there_are_no_privileges(world);
    inputs_cannot_be_changed(world);
    undeclared_files_are_absent(world);
}

fn host_files_cannot_be_read(world: &World) {
    world.write("secret", "host secret");
    let secret = world.path("secret").display().to_string();
    let attempts = format!(
        "for f in {secret} /etc/shadow /etc/debian_version /build/../{secret} \
         /proc/1/root{secret} link; \
         do cat $f 2>/dev/null && echo read $f; done; true"
    );
    assert_eq!(
        sandboxed(
            world,
            &attempts,
            &format!("{{ link = symlink(\"{secret}\") }}")
        ),
        ""
    );

    let inside = "{ link = symlink(\"input\"), input = \"\" }";
    assert_eq!(sandboxed(world, &attempts, inside), "read link");
}

fn the_environment_is_fixed(world: &World) {
    package(
        world,
        &[],
        "sh(\"env | sort; umask; hostname; id -un; ls /proc/self/fd\", NIL)$stdout",
    );

    // The server is started anew, so that it too inherits the variables, the umask and the open
    // file.
    let seen = world
        .sh("vesta stop; umask 077; SECRET=1 CFLAGS=-O0 TZ=Asia/Tokyo vesta eval w --json 7<secret")
        .json();
    let expected = "HOME=/tmp LANG=C LOGNAME=builder PATH=/usr/bin:/bin PWD=/build \
                    SOURCE_DATE_EPOCH=315532800 TMPDIR=/tmp TZ=UTC USER=builder \
                    0022 vesta builder 0 1 2 3 ";
    assert_eq!(seen.as_str().unwrap().replace('\n', " "), expected);
}

fn the_hosts_network_cannot_be_reached(world: &World) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let connect = format!(
        "bash -c 'exec 3<>/dev/tcp/127.0.0.1/{}' 2>&1",
        listener.local_addr().unwrap().port()
    );
    world.sh(&connect).ok();
    assert!(sandboxed(world, &format!("{connect}; true"), "NIL").contains("Connection refused"));
}

/// A network namespace is used again, but only if it is as it was made.
fn no_tool_sees_what_another_did_on_its_network(world: &World) {
    let mut number = 0;
    // Returns the namespace's name, and its counts of packets and errors.
    let mut run = |script: &str| {
        number += 1;
        let look = "readlink /proc/self/ns/net; cat /proc/self/net/dev /proc/self/net/snmp";
        let printed = sandboxed(world, &format!("{script}; {look} # {number}"), "NIL");
        let (name, counts) = printed.split_once('\n').unwrap();
        (name.to_owned(), counts.to_owned())
    };
    let quiet: Vec<_> = (0..4).map(|_| run("true")).collect();
    let (last, as_made) = &quiet[3];
    assert!(quiet[..3].iter().any(|(name, _)| name == last), "{quiet:?}");

    let connect = "bash -c 'exec 3<>/dev/tcp/127.0.0.1/9' 2>/dev/null";
    assert_ne!(&run(connect).1, as_made);
    for _ in 0..3 {
        assert_eq!(&run("true").1, as_made);
    }
}

fn there_are_no_privileges(world: &World) {
    let privileges = sandboxed(
        world,
        "grep -E '^(CapEff|CapBnd|NoNewPrivs)' /proc/self/status | cut -f2",
        "NIL",
    );
    assert_eq!(privileges, "0000000000000000\n0000000000000000\n1");
    let writes = "for f in /usr/bin/sh /usr/new /new /dev/new; \
                  do (echo x >$f) 2>/dev/null && echo wrote $f; done; true";
    assert_eq!(sandboxed(world, writes, "NIL"), "");
    let allowed = writes.replace("/dev/new", "/tmp/new");
    assert_eq!(sandboxed(world, &allowed, "NIL"), "wrote /tmp/new");
}

/// What a tool does to an input is its own output, and nobody else sees it.
fn inputs_cannot_be_changed(world: &World) {
    let body = "LET { changed = sh(\"echo more >>a; rm b\", SOURCES)$files } IN \
                (changed, \
                sh(\"cat a b\", { SOURCES, c = changed$a, d = length(changed) })$stdout, a)";
    package(world, &[("a", "A\n"), ("b", "B\n")], body);
    assert_eq!(
        world.vesta("eval w --json").json(),
        serde_json::json!([{"a": "A\nmore\n"}, "A\nB\n", "A\n"])
    );
    assert_eq!(world.read("w/a") + &world.read("w/b"), "A\nB\n");
}

fn undeclared_files_are_absent(world: &World) {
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

/// Holds a tool that has written a file in `/build` and one in `/tmp`, and returns the names of
/// those that are in the repository's scratch directory meanwhile.
///
/// The type of the filesystem would not tell memory from disk, since the repository may itself
/// be on a tmpfs.
fn scratch_files_in_repository(world: &World) -> String {
    let gate = Gate::new();
    let script = format!("touch mark-in-build /tmp/mark-in-tmp && {}", gate.command());
    package(world, &[], &format!("sh(\"{script}\", NIL)$status"));
    let build = start(world, "eval w");
    gate.wait_for(1);
    let found = world.sh("find repo/tmp -name 'mark-in-*' -printf '%f\\n' | sort | xargs");
    gate.open();
    finish(build).ok();
    found.ok().to_owned()
}

/// Before Linux 6.6, tmpfs lacks the extended attributes that the sandbox's overlay needs.
fn kernel_allows_scratch_in_memory() -> bool {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap();
    let mut numbers = release.split(|character: char| !character.is_ascii_digit());
    let major: u32 = numbers.next().unwrap().parse().unwrap();
    let minor: u32 = numbers.next().unwrap().parse().unwrap();
    (major, minor) >= (6, 6)
}

#[test]
fn scratch_space_is_in_memory_where_the_kernel_allows() {
    let world = World::new();
    world.sh("env -u VESTA_SCRATCH vesta server").ok();
    let expected = if kernel_allows_scratch_in_memory() {
        ""
    } else {
        "mark-in-build mark-in-tmp"
    };
    assert_eq!(scratch_files_in_repository(&world), expected);
}

#[test]
fn a_tool_that_depends_on_the_order_of_a_directory_is_not_reproducible() {
    let world = World::new();
    let script = "mkdir /tmp/d; cd /tmp/d; touch $(seq 20); ls -U >/build/list";
    package(&world, &[], &format!("sh(\"{script}\", NIL)$files"));
    let checked = world.vesta("build w --check-reproducible");
    if kernel_allows_scratch_in_memory() {
        checked.fails(&["two runs differ in list"]);
    } else {
        checked.says(&["the same result twice"]).ok();
    }
}

#[test]
fn holds_with_scratch_space_on_disk() {
    let world = World::of_ordinary_user();
    world.sh("VESTA_SCRATCH=disk vesta server").ok();
    assert_eq!(
        scratch_files_in_repository(&world),
        "mark-in-build mark-in-tmp"
    );

    // Files that a tool has closed to its owner are still collected, and then cleared away.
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

/// A program that makes three system calls with bad arguments, and prints each error.
///
/// That a vsock cannot be made proves nothing on a machine that has none. But a kernel checks a
/// socket's type before its family, so it answers `EINVAL` to both of these sockets, with or
/// without vsock. The sandbox's filter runs before the kernel, and looks only at the family. So
/// `EAFNOSUPPORT` can come only from the filter. The filter also hides io_uring, through which a
/// tool could make sockets unseen; a kernel that has it would answer `EFAULT`.
const FILTER_PROBE: &str = r#"#define _GNU_SOURCE
#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>
static void report(const char *call, long result) {
    printf("%s: %s\n", call, result < 0 ? strerrorname_np(errno) : "allowed");
}
int main(void) {
    report("unix", socket(AF_UNIX, -1, 0));
    report("vsock", socket(AF_VSOCK, -1, 0));
    report("io_uring", syscall(SYS_io_uring_setup, 1, NULL));
}
"#;

#[test]
fn only_sockets_that_stay_in_the_sandbox_can_be_made() {
    let world = World::new();
    let source = "#include <stdio.h>\n#include <sys/socket.h>\nint main(void) {\n\
                  int families[] = {AF_UNIX, AF_INET, AF_VSOCK};\n\
                  for (int i = 0; i < 3; i++) \
                  printf(\"%d\", socket(families[i], SOCK_STREAM, 0) >= 0);\n}\n";
    package(
        &world,
        &[("s.c", source)],
        "sh(\"./s\", { s = C$Prog(C$Compile(s.c)) })$stdout",
    );
    assert_eq!(world.vesta("eval w --json").json(), "110");

    let body = "sh(\"./probe\", { probe = C$Prog(C$Compile(probe.c)) })$stdout";
    package(&world, &[("probe.c", FILTER_PROBE)], body);
    assert_eq!(
        world.vesta("eval w --json").json(),
        "unix: EINVAL\nvsock: EAFNOSUPPORT\nio_uring: ENOSYS\n"
    );
}

#[test]
fn where_the_sandbox_is_denied_no_tool_runs_and_the_fix_is_named() {
    let world = World::new();
    package(&world, &[], "sh(\"true\", NIL)$status");

    // Builds in namespaces of the test's own, where `denial` has taken something away.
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

/// A container's own files are on overlayfs, and a volume is a directory of the host.
#[test]
fn a_repository_on_overlayfs_works_or_is_named_as_the_cause() {
    let world = World::empty();
    let doctor = |repository: &str| {
        world.sh(&format!(
            "mkdir -p lower upper work root/volume lower/volume volume && unshare -rm sh -c '\
             mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work,userxattr none root && \
             mount --bind volume root/volume && export VESTA_REPO=$PWD/root/{repository} && \
             VESTA_SCRATCH=disk vesta doctor; vesta stop'; chmod -R u+rwx work"
        ))
    };
    let refused = doctor("repo");
    refused.prints(&["since it is on overlayfs", "in a container is a volume"]);
    assert!(!refused.stdout.contains("namespaces"), "{}", refused.stdout);
    doctor("volume/repo").prints(&["namespaces and the tools' filesystem work"]);
}
