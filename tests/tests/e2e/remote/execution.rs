//! Tests running tools on a real server's workers.
//!
//! A worker cannot ask for an input while a tool runs, so Vesta sends a guess at the inputs and
//! checks afterwards what the tool looked at. None of that may show in a result.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use vesta_tests::casd::Casd;
use vesta_tests::{World, wait_until};

use crate::support::{Gate, finish, package, start};

/// A program that needs one generated header, and that uses another if it exists.
const MAIN: &str = r#"#include <stdio.h>
#include "made.h"
#if __has_include("optional.h")
#include "optional.h"
#else
#define OPTIONAL "absent"
#endif
int main(void) { puts(MADE " " OPTIONAL " " __TIMESTAMP__); }
"#;

/// Scripts that must each give the same on a worker as here, with [`INPUTS`] as their files.
const SCRIPTS: [&str; 11] = [
    "ls . d; cat late",
    "test -e late && echo there; test -e never || echo not there",
    "cd d && cat ../d/./a link; stat -c %Y a .",
    "echo more >> d/a; mkdir -p new/empty; mv new renamed; ln -s nowhere dangling; touch d/b; \
     rm late",
    "./script",
    "id -un; uname -n; echo $HOME $PWD; umask; echo warned >&2",
    "cp -r d copy; mv d/b moved",
    "sleep 1000 >/dev/null 2>&1 & echo left behind",
    "ls -f order; rm -r order",
    "ln -s late soft; touch -h soft; ln d/link hard; set -C; echo 2>/dev/null >late; true",
    "mv d elsewhere",
];

/// `d` and `order` are directories, `late` is made by a tool, and `script` has `inner` as its
/// interpreter.
const INPUTS: &str = r##"{
    d = { a = "A", b = "B", link = symlink("b") },
    order = { q = "", a = "", Z = "", m = "", b = "", x = "" },
    late = sh("echo L", NIL)$stdout,
    inner = executable("#!/bin/sh\necho in"),
    script = executable("#!./inner\n")
}"##;

/// The steps share one server, so that the compiler is sent to it only once.
#[test]
fn tools_behave_on_workers_as_they_do_here_and_outlive_the_server() {
    let casd = Casd::start();
    let world = World::new();
    let remotely = format!("--remote-exec {}", casd.url());
    generated_headers_are_made_only_on_demand(&world, &remotely);
    scripts_give_the_same_files(&world, &remotely);
    a_failing_tool_is_no_fault_of_the_server(&world, &remotely);
    an_evicted_input_is_sent_again(&world, &casd, &remotely);
    a_corrupted_output_is_not_used(&world, &casd);
    tools_run_here_once_the_server_dies(&world, &casd, &remotely);
}

fn generated_headers_are_made_only_on_demand(world: &World, remotely: &str) {
    let body = r##"LET {
        header = FUNCTION text ... IN sh(concat("echo '#define ", text, "' > h"), NIL)$files$h;
        made.h = header("MADE \"made\""), unused.h = sh("false", NIL)$files$h
      } IN {
        without = C$Prog(C$Compile(main.c)),
        with = LET { optional.h = header("OPTIONAL \"present\"") } IN C$Prog(C$Compile(main.c))
      }"##;
    package(world, &[("main.c", MAIN)], body);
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
}

fn scripts_give_the_same_files(world: &World, remotely: &str) {
    let runs = SCRIPTS.iter().enumerate().map(|(number, script)| {
        format!("r{number} = without(sh(\"{script}\", files), \"status\")")
    });
    let body = format!(
        "LET {{ files = {INPUTS} }} IN {{ {} }}",
        runs.collect::<Vec<_>>().join(", ")
    );
    package(world, &[], &body);
    let report = world.build(&format!("w -o there {remotely}"));
    assert_eq!(
        [&report["tools_run"], &report["remote"]["tools_run"]],
        [12, 11],
        "only the last must run here"
    );
    world.build("w -o here");
    world.sh("diff -r --no-dereference here there").ok();
}

fn a_failing_tool_is_no_fault_of_the_server(world: &World, remotely: &str) {
    package(world, &[("bad.c", "oops")], "C$Compile(bad.c)");
    let failed = world.vesta(&format!("build w {remotely}"));
    failed.fails(&["w/bad.c:1:1: error"]);
    assert!(!failed.stderr.contains("warning:"));
}

fn an_evicted_input_is_sent_again(world: &World, casd: &Casd, remotely: &str) {
    package(
        world,
        &[],
        "sh(\"echo evicted\", { input = \"what the server loses\" })$stdout",
    );
    world.build(&format!("w {remotely}"));
    let stored = casd.blobs(|bytes| bytes == b"what the server loses");
    assert!(!stored.is_empty(), "the server never had the input");
    for path in stored {
        std::fs::remove_file(path).unwrap();
    }
    assert_eq!(
        world.build(&format!("w --no-cache {remotely}"))["remote"]["tools_run"],
        1
    );
}

fn a_corrupted_output_is_not_used(world: &World, casd: &Casd) {
    // The shell computes the 42, so that the pattern is in the output and not in the command.
    package(world, &[], "sh(\"echo $((6 * 7))genuine\", NIL)$stdout");
    world
        .vesta(&format!(
            "build w --remote-exec {}",
            casd.corrupting(b"42genuine")
        ))
        .says(&["returns wrong bytes"])
        .ok();
    assert_eq!(world.read("w/vesta-out/result"), "42genuine\n");
}

fn tools_run_here_once_the_server_dies(world: &World, casd: &Casd, remotely: &str) {
    let gate = Gate::new();
    let waits = (0..5).map(|number| {
        format!(
            "r{number} = sh(\"{}; echo {number}\", NIL)$stdout",
            gate.command()
        )
    });
    let body = format!("{{ {} }}", waits.collect::<Vec<_>>().join(", "));
    package(world, &[], &body);

    // Five tools are sent, and two of them are running on the two workers when the server dies.
    let build = start(world, &format!("build w --json -j 1 {remotely}"));
    gate.wait_for(2);
    let on_workers = gate.waiting();
    casd.signal(Signal::SIGKILL);
    for pid in &on_workers {
        // The tool may have ended with its server.
        let _ = kill(Pid::from_raw(*pid as i32), Signal::SIGKILL);
    }

    // All five then run here, one at a time, for one warning.
    for _ in 0..5 {
        wait_until("a tool runs here", || {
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
