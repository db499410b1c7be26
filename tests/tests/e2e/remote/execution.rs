//! Tools on a real server's workers.

use nix::sys::signal::Signal;
use vesta_tests::World;
use vesta_tests::casd::Casd;

use crate::support::{Gate, finish, package, start};

const MAIN: &str = r#"#include <stdio.h>
#include "made.h"
#if __has_include("optional.h")
#include "optional.h"
#else
#define OPTIONAL "absent"
#endif
int main(void) { puts(MADE " " OPTIONAL " " __TIMESTAMP__); }
"#;

/// Each must give the same on a worker as here. `d` is a directory of inputs, and `late` is made by a tool.
const SCRIPTS: [&str; 11] = [
    "ls . d; cat late",
    "test -e late && echo there; test -e never || echo not there",
    "cd d && cat ../d/./a link; stat -c %Y a .",
    "echo more >> d/a; mkdir -p new/empty; mv new renamed; ln -s nowhere dangling; touch d/b; rm late",
    "./script",
    "id -un; uname -n; echo $HOME $PWD; umask; echo warned >&2",
    "cp -r d copy; mv d/b moved",
    "sleep 1000 >/dev/null 2>&1 & echo left behind",
    "ls -f order; rm -r order",
    "ln -s late soft; touch -h soft; ln d/link hard; set -C; echo 2>/dev/null >late; true",
    "mv d elsewhere",
];

#[test]
fn tools_behave_on_workers_as_they_do_here_and_outlive_the_server() {
    let (casd, world, gate) = (Casd::start(), World::new(), Gate::new());
    let remotely = format!("--remote-exec {}", casd.url());
    let body = r##"LET {
        header = FUNCTION text ... IN sh(concat("echo '#define ", text, "' > h"), NIL)$files$h;
        made.h = header("MADE \"made\""), unused.h = sh("false", NIL)$files$h
      } IN {
        without = C$Prog(C$Compile(main.c)),
        with = LET { optional.h = header("OPTIONAL \"present\"") } IN C$Prog(C$Compile(main.c))
      }"##;
    package(&world, &[("main.c", MAIN)], body);
    let report = world.build(&format!("w {remotely}"));
    assert_eq!(
        [&report["tools_run"], &report["remote"]["tools_run"]],
        [6, 6],
        "nothing ran here, and `unused.h` was not made"
    );
    let printed = world.sh("w/vesta-out/without && w/vesta-out/with");
    assert_eq!(
        printed.ok(),
        "made absent Tue Jan  1 00:00:00 1980\nmade present Tue Jan  1 00:00:00 1980"
    );
    world.write("w/unrelated.h", "");
    world.edit("w/build.ves", "DIRECTORY ", "DIRECTORY unrelated.h, ");
    assert_eq!(
        world.build(&format!("w {remotely}"))["tools_run"],
        0,
        "a run depends only on what it looked at"
    );

    let runs = SCRIPTS.iter().zip(0..).map(|(script, number)| {
        format!("r{number} = without(sh(\"{script}\", files), \"status\")")
    });
    let files = r##"{ d = { a = "A", b = "B", link = symlink("b") }, order = { q = "", a = "", Z = "", m = "", b = "", x = "" }, late = sh("echo L", NIL)$stdout, inner = executable("#!/bin/sh\necho in"), script = executable("#!./inner\n") }"##;
    package(
        &world,
        &[],
        &format!(
            "LET {{ files = {files} }} IN {{ {} }}",
            runs.collect::<Vec<_>>().join(", ")
        ),
    );
    let report = world.build(&format!("w -o there {remotely}"));
    assert_eq!(
        [&report["tools_run"], &report["remote"]["tools_run"]],
        [12, 11],
        "only the last must run here"
    );
    world.build("w -o here");
    world.sh("diff -r --no-dereference here there").ok();

    package(&world, &[("bad.c", "oops")], "C$Compile(bad.c)");
    assert!(
        !world
            .vesta(&format!("build w {remotely}"))
            .fails(&["w/bad.c:1:1: error"])
            .stderr
            .contains("warning:")
    );

    package(
        &world,
        &[],
        "sh(\"echo evicted\", { input = \"what the server loses\" })$stdout",
    );
    world.build(&format!("w {remotely}"));
    casd.blobs(|bytes| bytes == b"what the server loses")
        .iter()
        .for_each(|path| std::fs::remove_file(path).unwrap());
    assert_eq!(
        world.build(&format!("w --no-cache {remotely}"))["remote"]["tools_run"],
        1
    );

    package(&world, &[], "sh(\"echo $((6 * 7))genuine\", NIL)$stdout");
    world
        .vesta(&format!(
            "build w --remote-exec {}",
            casd.corrupting(b"42genuine")
        ))
        .says(&["returns wrong bytes"])
        .ok();
    assert_eq!(world.read("w/vesta-out/result"), "42genuine\n");

    let waits = (0..5).map(|number| {
        format!(
            "r{number} = sh(\"{}; echo {number}\", NIL)$stdout",
            gate.command()
        )
    });
    package(
        &world,
        &[],
        &format!("{{ {} }}", waits.collect::<Vec<_>>().join(", ")),
    );
    let build = start(&world, &format!("build w --json -j 1 {remotely}"));
    gate.wait_for(2);
    let on_workers = gate.waiting();
    casd.signal(Signal::SIGKILL);
    on_workers.iter().for_each(|pid| {
        _ = nix::sys::signal::kill(nix::unistd::Pid::from_raw(*pid as i32), Signal::SIGKILL)
    });
    for _ in 0..5 {
        vesta_tests::wait_until("a tool runs here", || {
            gate.waiting().iter().any(|pid| !on_workers.contains(pid))
        });
        gate.open();
    }
    let outcome = finish(build);
    assert_eq!(
        (
            outcome.json()["remote"]["actions"].as_u64(),
            outcome.stderr.matches("warning:").count()
        ),
        (Some(5), 1),
        "{}",
        outcome.stderr
    );
    assert_eq!(world.sh("cat w/vesta-out/r?").ok(), "0\n1\n2\n3\n4");
}
