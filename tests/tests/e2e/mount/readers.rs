//! Tests programs that wait in the mount for a build.

use std::os::unix::process::ExitStatusExt;
use std::process::Child;

use nix::sys::signal::Signal;
use vesta_tests::{World, wait_until};

use super::mounted;
use crate::support::{Gate, finish, interruptible, signal, start, tools_so_far};

/// Makes a world in whose `w/1` the file `slow` waits at `gate`, and `quick` does not.
fn with_slow_file(gate: &Gate) -> World {
    let slow = format!(
        "sh(concat(first, \"; {}; echo slow\"), NIL)$stdout",
        gate.command()
    );
    let body = format!(
        "LET {{ first = sh(\"printf true\", NIL)$stdout }} IN \
         {{ slow = {slow}, quick = sh(\"echo quick\", NIL)$stdout }}"
    );
    mounted(&[], &body)
}

/// Starts `program` on a path in `w/1`, and waits until it is asleep in the kernel.
fn reader(world: &World, program: &[&str], name: &str) -> Child {
    let mut command = interruptible(world, program[0]);
    command
        .args(&program[1..])
        .arg(format!("mnt/build/w/1/{name}"));
    let child = command.spawn().unwrap();
    let waits_in = || std::fs::read_to_string(format!("/proc/{}/stat", child.id())).unwrap();
    let mut looks = 0;
    wait_until("the reader waits", || {
        let is_asleep = waits_in().contains(") S") || waits_in().contains(") D");
        looks = if is_asleep { looks + 1 } else { 0 };
        looks > 10
    });
    child
}

/// Ends `reader` with `sent`, which must take effect though its build has not ended.
fn interrupt(mut reader: Child, sent: Signal) {
    signal(reader.id(), sent);
    wait_until("the reader is let go", || {
        reader.try_wait().unwrap().is_some()
    });
    assert_eq!(reader.wait().unwrap().signal(), Some(sent as i32));
}

#[test]
fn readers_share_one_build_and_each_can_leave_at_any_time() {
    let gate = Gate::new();
    let world = with_slow_file(&gate);
    let cat = || reader(&world, &["cat"], "slow");
    let first = cat();
    gate.wait_for(1);
    let tool = gate.waiting();

    // The kernel holds back those who come later, and only passes the first one's request on.
    let [second, third] = [cat(), cat()];
    let stat = reader(&world, &["stat", "-c", "%F %s"], "slow");
    interrupt(first, Signal::SIGTERM);
    interrupt(third, Signal::SIGKILL);
    interrupt(cat(), Signal::SIGINT);
    interrupt(cat(), Signal::SIGKILL);

    // Nothing else is held up, even in the same directory.
    let others = "ls mnt/build/w/1 mnt/src/w/1 >&2 && vesta weed >&2 && cat mnt/build/w/1/quick";
    assert_eq!(world.sh(others).ok(), "quick");
    assert_eq!(gate.waiting(), tool);
    gate.open();
    assert_eq!(finish(second).ok(), "slow");
    assert_eq!(finish(stat).ok(), "regular file 5");
    assert_eq!(tools_so_far(&world), 3);
}

#[test]
fn the_first_reader_notices_nothing_when_those_behind_it_are_freed() {
    let without_following = ["sh", "-c", "exec dd status=none iflag=nofollow if=$0"];
    for (program, kills, printed) in [
        (&["cat"][..], 3, "slow"),
        (&["stat", "-c", "%F"], 3, "regular file"),
        (&without_following, 1, "slow"),
    ] {
        let gate = Gate::new();
        let world = with_slow_file(&gate);
        let first = reader(&world, program, "slow");
        gate.wait_for(1);
        for _ in 0..kills {
            interrupt(reader(&world, &["cat"], "slow"), Signal::SIGKILL);
        }
        gate.open();
        assert_eq!(finish(first).ok(), printed);
    }
}

#[test]
fn an_attempt_to_write_beside_a_slow_file_holds_nobody_up() {
    for writer in [
        "mkdir new",
        "mkdir slow",
        "touch new",
        "mkfifo new",
        "ln -s quick new",
        "ln quick new",
        "mv quick new",
        "rm -f quick",
    ] {
        let gate = Gate::new();
        let world = with_slow_file(&gate);
        let first = reader(&world, &["cat"], "slow");
        gate.wait_for(1);
        let refused = world.sh(&format!("cd mnt/build/w/1 && {writer}"));
        refused.fails(&["Read-only file system"]);
        assert_eq!(gate.waiting().len(), 1, "`{writer}` waited for the build");
        gate.open();
        assert_eq!(finish(first).ok(), "slow");
    }
}

#[test]
fn a_refused_writer_can_still_list_a_directory_that_it_has_open() {
    let gate = Gate::new();
    let world = with_slow_file(&gate);
    let first = reader(&world, &["cat"], "slow");
    gate.wait_for(1);
    world.write(
        "write-and-list.py",
        "import os
os.chdir('mnt/build/w/1')
entries = os.scandir('.')
try:
    os.mkdir('new')
except OSError as error:
    print(error.strerror)
print(*[entry.name for entry in entries])
",
    );
    let printed = world.sh("python3 write-and-list.py");
    assert_eq!(printed.ok(), "Read-only file system\nquick slow");
    gate.open();
    assert_eq!(finish(first).ok(), "slow");
}

#[test]
fn a_build_stops_with_its_last_reader_or_its_server_and_can_be_taken_up_again() {
    let gate = Gate::new();
    let world = with_slow_file(&gate);
    let read = || {
        let child = reader(&world, &["cat"], "slow");
        gate.wait_for(1);
        child
    };
    interrupt(read(), Signal::SIGINT);
    gate.wait_for(0);

    // The server must not come to wait behind those readers, or it could never end.
    let waiting = [read(), read()];
    let path = world.path("mnt/build/w/1/slow");
    let capture = world.vesta(&format!("capture tools --path {}", path.display()));
    capture.fails(&["cannot read the mount's `build`"]);
    world
        .vesta("build mnt/build/w/1/slow")
        .fails(&["is a part of a result"]);
    world.kill_server();
    for reader in waiting {
        finish(reader).fails(&["mnt/build/w/1/slow"]);
    }
    gate.wait_for(0);
    world.vesta("verify").ok();

    let waiting = read();
    world.vesta("stop").ok();
    finish(waiting).fails(&["mnt/build/w/1/slow"]);
    gate.wait_for(0);

    // None of that counts as a failure, and the tool that had finished has stayed cached.
    world.vesta("mount mnt").ok();
    let last = read();
    gate.open();
    assert_eq!(finish(last).ok(), "slow");
    world
        .vesta("why mnt/build/w/1/slow")
        .prints(&["1 tool ran"])
        .ok();
}

#[test]
fn readers_and_a_command_together_run_one_tool_for_each_core() {
    let cores = std::thread::available_parallelism().unwrap().get();
    let gate = Gate::new();
    let file = |number| {
        format!(
            "f{number} = sh(\"{}; echo {number}\", NIL)$stdout",
            gate.command()
        )
    };
    let files: Vec<_> = (0..cores + 2).map(file).collect();
    let world = mounted(&[], &format!("{{ {} }}", files.join(", ")));

    let read = |number| reader(&world, &["cat"], &format!("f{number}"));
    let readers: Vec<_> = (1..cores + 2).map(read).collect();
    gate.wait_for(cores);
    let command = start(&world, "build w/1 -t f0");
    std::thread::sleep(std::time::Duration::from_millis(500));
    assert_eq!(gate.waiting().len(), cores);

    gate.open();
    if cores == 1 {
        gate.wait_for(1);
        gate.open();
    }
    gate.wait_for(cores.min(2));
    gate.open();
    finish(command).ok();
    for (reader, number) in readers.into_iter().zip(1..) {
        assert_eq!(finish(reader).ok(), number.to_string());
    }
}

#[test]
#[ignore = "slow: it kills the server at many moments"]
fn a_kill_at_any_moment_leaves_no_reader_stuck_and_no_wrong_bytes() {
    let world = World::new();
    world.copy_example("hello");
    world.vesta("mount mnt").ok();
    let mut rng = fastrand::Rng::with_seed(1);
    for version in 1..=40 {
        world.write(
            "hello/greet.h",
            world.read("hello/greet.h") + &format!("extern int v{version};\n"),
        );
        world.vesta("advance hello").ok();
        let program = format!("mnt/build/hello/{version}/debug/hello");
        let readers = [(); 2].map(|()| world.command("cat").arg(&program).spawn().unwrap());
        std::thread::sleep(std::time::Duration::from_millis(rng.u64(..250)));
        world.kill_server();
        let outputs = readers.map(|reader| reader.wait_with_output().unwrap());

        let compare = format!(
            "vesta server >&2 && cp {program} read && vesta build hello/{version} -t debug --no-cache -o out && cmp read out/debug/hello"
        );
        world.sh(&compare).ok();
        let whole = std::fs::read(world.path("read")).unwrap();
        for output in outputs {
            assert!(whole.starts_with(&output.stdout));
            assert!(!output.status.success() || output.stdout == whole);
        }
    }
    world.vesta("verify").ok();
}
