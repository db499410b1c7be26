//! Tests mounting, and reading sources, results and UIDs as files.

use vesta_tests::World;

/// Makes a world that has `hello/1`, with its repository mounted at `mnt`.
fn mounted_hello() -> World {
    let world = World::new();
    world.copy_example("hello");
    world.sh("vesta mount mnt && vesta advance hello").ok();
    world
}

#[test]
fn ordinary_programs_work_on_it() {
    let world = mounted_hello();
    assert_eq!(
        world
            .sh("ls mnt mnt/src mnt/src/hello mnt/uid | xargs")
            .ok(),
        "mnt: build out src uid mnt/src: hello std mnt/src/hello: 1 latest mnt/uid:"
    );

    world
        .sh("cd mnt/src/hello/1 && test -r main.c && test ! -x main.c && test ! -w main.c")
        .ok();

    // A name that was looked for in vain must still appear once it exists.
    world
        .sh("! ls mnt/src/hello/2 && ! ls mnt/out/hello/1")
        .ok();
    let script = "cd hello && mkdir -p d/empty && ln -s ../main.c d/link && seq 300000 >d/large && \
                  chmod +x d/large";
    world.sh(script).ok();
    world.sh("vesta advance hello && vesta build hello/2").ok();

    // Links, copying, searching and running a program all work.
    assert_eq!(
        world
            .sh("readlink mnt/src/hello/latest mnt/out/hello/latest")
            .ok(),
        "2\n2"
    );
    let script = "cp -a mnt/src/hello/2 copy && diff -r --no-dereference -x .vesta copy hello && \
                  test -x copy/d/large";
    world.sh(script).ok();
    assert_eq!(
        world.sh("grep -rl printf mnt/src/hello").ok(),
        "mnt/src/hello/1/greet.c\nmnt/src/hello/2/greet.c"
    );
    assert_eq!(
        world.sh("mnt/out/hello/2/release/hello mount").ok(),
        "Hello, mount!"
    );

    // So does mapping a file into memory.
    let mapper = "#include <fcntl.h>\n#include <sys/mman.h>\n#include <unistd.h>\n\
                  int main(int n, char **v) {\n\
                  int f = open(v[1], O_RDONLY); long size = lseek(f, 0, SEEK_END);\n\
                  return write(1, mmap(0, size, PROT_READ, MAP_SHARED, f, 0), size) != size;\n}\n";
    world.write("map.c", mapper);
    world
        .sh("cc map.c -o map && ./map mnt/src/hello/2/d/large >mapped && cmp mapped hello/d/large")
        .ok();

    check_reading_by_uid(&world);

    assert_eq!(world.sh("vesta unmount mnt && ls mnt").ok(), "");
}

/// Checks that `hello/2`, its model, a source and a result can each be read under `mnt/uid`.
fn check_reading_by_uid(world: &World) {
    let record = world.vesta("show hello/2 --json").json();
    let under_uid = |uid: &serde_json::Value| format!("mnt/uid/{}", uid.as_str().unwrap());
    assert_eq!(
        world.read(under_uid(&record["uid"]) + "/main.c"),
        world.read("hello/main.c")
    );
    assert_eq!(
        world.read(under_uid(&record["model"]["uid"])),
        world.read("hello/build.ves")
    );
    assert_eq!(
        world.read(under_uid(&record["model"]["entries"][0]["uid"])),
        world.read("hello/main.c")
    );
    assert_eq!(
        world.sh(&under_uid(&record["results"]["debug/hello"])).ok(),
        "Hello, world!"
    );
}

#[test]
fn nothing_in_it_can_be_changed() {
    let world = mounted_hello();
    let changes = [
        "echo x >>main.c",
        "truncate -s 0 main.c",
        "touch main.c",
        "touch new",
        "rm main.c",
        "mv main.c other.c",
        "chmod 777 main.c",
        "ln -s a b",
        "mkdir ../2",
        "rm ../latest",
    ];
    let attempt_all = |refusal: &[&str]| {
        for change in changes {
            let outcome = world.sh(&format!("cd mnt/src/hello/1 && {change}"));
            assert_ne!(outcome.status, Some(0), "{change}");
            outcome.says(refusal);
        }
        world.sh("diff -r -x .vesta mnt/src/hello/1 hello").ok();
    };
    attempt_all(&["Read-only file system"]);

    // Root can lift the kernel's guard. The server still takes no write.
    let remount = world.sh("mount -i -o remount,rw mnt");
    if nix::unistd::geteuid().is_root() {
        remount.ok();
    }
    if remount.status == Some(0) {
        attempt_all(&[]);
    }
}

#[test]
fn the_next_command_recovers_it_after_a_kill() {
    let world = mounted_hello();
    world.write("hello/added", "acknowledged");
    assert_eq!(world.vesta("advance hello").ok(), "hello/2");
    world.kill_server();
    world.sh("ls mnt/src").says(&["cannot access"]);
    assert_eq!(world.build("hello/2")["ok"], true);
    world.sh("diff -r -x .vesta mnt/src/hello/2 hello").ok();
    world.kill_server();
    assert_eq!(world.sh("vesta stop && ls mnt").ok(), "");
}

#[test]
fn an_ordinary_user_mounts_with_a_stock_fuse_configuration() {
    let world = World::of_ordinary_user();
    world.copy_example("hello");

    // It is all one script, because each command of this user has mounts of its own.
    let script = "vesta mount mnt && vesta advance hello && vesta build hello && \
                  mnt/out/hello/1/debug/hello && \
                  kill -9 $(vesta server | sed -n 's/^pid *//p') && \
                  until ! stat -f mnt >/dev/null 2>&1; do :; done && \
                  vesta server >/dev/null && ls mnt/src/hello && vesta stop && ls mnt";
    assert_eq!(world.sh(script).ok(), "hello/1\nHello, world!\n1\nlatest");
}

#[test]
fn a_mount_that_cannot_be_removed_is_named_with_a_way_out() {
    let world = World::of_ordinary_user();

    // This stand-in refuses to unmount, as fusermount3 does on a system without /etc/mtab.
    let refusing = "#!/bin/sh\n[ $1 = -u ] && echo 'no mtab' >&2 && exit 1\n\
                    PATH=${PATH#*:} exec fusermount3 \"$@\"\n";
    world.write("refusing/fusermount3", refusing);
    world.set_mode("refusing/fusermount3", 0o755);
    let outcome = world
        .sh("(PATH=$PWD/refusing:$PATH; vesta mount mnt && vesta stop) && fusermount3 -uz mnt");
    let point = world.path("mnt");
    outcome
        .says(&[&format!(
            "cannot unmount {0}: no mtab; run: sudo umount --lazy {0}",
            point.display()
        )])
        .ok();
}

#[test]
fn it_hides_nobodys_files() {
    let world = World::empty();
    let other = World::empty();
    world.write("full/file", "");
    world.vesta("mount full").fails(&["is not empty"]);
    world.sh("vesta mount mnt && vesta mount mnt").ok();
    other
        .vesta(&format!("mount {}", world.path("mnt").display()))
        .fails(&["another repository is mounted"]);
    world.vesta("unmount full").fails(&["is not mounted at"]);
    world
        .vesta("advance mnt/src")
        .fails(&["part of the repository"]);
}
