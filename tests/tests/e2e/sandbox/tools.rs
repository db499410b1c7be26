//! Tests `Run`, the built-in that runs a tool: what it takes and returns, and what a tool may do in
//! its sandbox.

use nix::sys::signal::Signal;
use serde_json::json;
use vesta_tests::{Outcome, World, wait_until};

use crate::support::{Gate, finish, model, package, sandboxed, signal, start};

/// Evaluates a `Run` that has the C tools, no files, and these further `arguments`.
fn run(world: &World, arguments: &str) -> Outcome {
    world.eval(&model(
        "",
        &format!("bridge(\"tool\")$Run{{ tools = C-Tools, files = NIL, {arguments} }}"),
    ))
}

#[test]
fn run_takes_and_returns_what_it_promises() {
    let world = World::new();
    let script = "cat; echo $V >&2; mkdir -p d/e; echo made >d/f; ln -s f d/l; exit 3";
    let arguments =
        format!("command = (\"sh\", \"-c\", \"{script}\"), stdin = \"in\", env = {{ V = \"v\" }}");
    let expected = json!({
        "status": 3,
        "stdout": "in",
        "stderr": "v\n",
        "files": {"d": {"e": [], "f": "made\n", "l": "f"}}
    });
    assert_eq!(
        run(&world, &format!("{arguments}, check = FALSE")).json(),
        expected
    );

    // Without `check = FALSE`, a status other than 0 is an error. So are mistakes in the call.
    run(&world, &arguments).fails(&["failed with status 3", "\nin\nv\n"]);
    run(&world, "command = (\"python3\")").fails(&["cannot run `python3`", "vesta capture"]);
    run(&world, "command = (\"true\"), evn = NIL")
        .fails(&["Run does not know `evn`", "did you mean `env`?"]);

    // Only texts and bindings appear as files, and an input is evaluated only if the tool looks at
    // it. If that evaluation fails, so does the run, whatever the tool does next.
    let files = "{ t = \"T\", d = NIL, n = 1, f = FUNCTION IN 1, x = executable(\"\") }";
    assert_eq!(sandboxed(&world, "ls -F", files), "d/\nt\nx*");
    assert_eq!(
        sandboxed(&world, "cat t", "{ t = \"T\", unread = error(\"forced\") }"),
        "T"
    );
    world
        .eval(&model(
            "",
            "sh(\"cat bad; true\", { bad = error(\"broken input\") })",
        ))
        .fails(&["broken input"]);
}

#[test]
fn a_failure_is_never_cached() {
    let world = World::new();
    let probe = "bridge(\"tool\")$Run{ command = (\"false\"), tools = C-Tools, files = NIL, \
                 check = FALSE }$status";
    package(&world, &[], &format!("{{FUNCTION IN {probe}}}()"));
    for _ in 0..2 {
        assert_eq!(world.build("w")["tools_run"], 1);
    }
}

#[test]
fn a_tool_has_the_usual_devices_and_scratch_space() {
    let script = "echo a >/dev/null && echo b >/dev/shm/f && echo c >/tmp/f && \
                  cat /dev/shm/f /tmp/f && head -c 1 /dev/urandom | wc -c && \
                  readlink /proc/self/exe && echo d >/dev/stdout && ! tty";
    let world = World::new();
    assert_eq!(
        sandboxed(&world, script, "NIL"),
        "b\nc\n1\n/usr/bin/readlink\nd\nnot a tty"
    );

    // The next tool finds none of those files.
    assert_eq!(
        sandboxed(&world, "ls -A /tmp /dev/shm | xargs", "NIL"),
        "/dev/shm: /tmp:"
    );
}

#[test]
fn a_tool_runs_a_program_that_it_wrote_while_others_start() {
    let world = World::new();

    // Running a program fails while any process has it open for writing. So no sandbox that starts
    // meanwhile may inherit the file. Each of the 40 tools prints three bytes.
    let each = "FUNCTION i IN sh(concat(\"cp /usr/bin/echo e && ./e \", to-text(i)), NIL)$stdout";
    let body = format!("length(join(map({each}, range(10, 50)), \"\"))");
    package(&world, &[], &body);
    assert_eq!(world.vesta("eval w -j 8").ok(), "120");
}

#[test]
fn a_process_that_a_tool_leaves_behind_ends_with_it() {
    let world = World::new();
    let left = Gate::new();
    let held = Gate::new();
    let body = format!(
        "sh(\"{} & {}\", NIL)$status",
        left.command(),
        held.command()
    );
    package(&world, &[], &body);
    let build = start(&world, "build w");
    left.wait_for(1);
    held.wait_for(1);
    held.open();
    finish(build).ok();
    assert!(left.waiting().is_empty());
}

#[test]
fn a_tool_that_is_killed_from_outside_fails_whatever_check_says() {
    let world = World::new();
    let gate = Gate::new();
    let command = format!("\"sleep\", \"{}\"", gate.seconds());
    let body = format!(
        "bridge(\"tool\")$Run{{ command = ({command}), tools = C-Tools, files = NIL, \
         check = FALSE }}"
    );
    package(&world, &[], &body);
    let build = start(&world, "build w");
    gate.wait_for(1);
    gate.open();
    finish(build).fails(&["the tool was killed by SIGKILL"]);
}

#[test]
fn huge_output_takes_little_memory_and_shows_its_ends() {
    let world = World::new();
    package(
        &world,
        &[],
        "sh(\"echo first; yes 0123456789abcde | head -c 1000000000; echo last; exit 1\", NIL)",
    );
    let failed = world.vesta("build w");
    assert!(
        failed
            .fails(&["\nfirst\n", "bytes are left out here"])
            .stderr
            .ends_with("last\n")
    );

    // The output was a gigabyte, and the server must have stayed under 200 MiB.
    let peak = world.sh(&format!(
        "awk '/VmHWM/ {{ print $2 }}' /proc/{}/status",
        world.server_pid()
    ));
    assert!(
        peak.ok().parse::<u64>().unwrap() < 200 << 10,
        "{peak:?} KiB"
    );
}

#[test]
fn a_users_bridge_seals_its_values_and_ships_their_files() {
    let world = World::new();
    let bridge = "Up = bridge{ name = \"Up\", version = 1, define = FUNCTION seal, unseal IN {
        Make = FUNCTION text IN \
            seal(\"loud\", sh(\"tr a-z A-Z <in >out\", { in = text })$files$out),
        Read = FUNCTION loud IN unseal(\"loud\", loud) } }";
    let body = format!(
        "LET {{ {bridge}; x = Up$Make(\"a\") }} IN \
         {{ x = x, y = sh(\"cat x\", {{ x = x }})$stdout, z = Up$Read(x) }}"
    );
    package(&world, &[], &body);
    assert_eq!(world.sh("vesta build w && cat w/vesta-out/*").ok(), "AAA");

    // Another bridge refuses the sealed value.
    let body = format!("LET {{ {bridge} }} IN {{ p = C$Prog(Up$Make(\"a\")) }}");
    package(&world, &[], &body);
    world
        .vesta("build w")
        .fails(&["expected an opaque C object, not an opaque Up loud"]);
}

#[test]
fn a_program_is_found_on_its_path_as_a_shell_would_find_it() {
    let world = World::new();

    // Runs `t`, which is looked for in the directories `a` and `b` of `files`.
    let found = |files: &str| {
        let arguments = format!(
            "command = (\"t\"), env = {{ PATH = \"a:b\" }}, tools = C-Tools, files = {files}"
        );
        world
            .eval(&model(
                "",
                &format!("bridge(\"tool\")$Run{{ {arguments} }}$stdout"),
            ))
            .json()
    };

    // The first match wins, unless it is not executable or is a directory.
    let script = "executable(\"#!/bin/sh\\necho $0\")";
    assert_eq!(
        found(&format!(
            "{{ a = {{ t = {script} }}, b = {{ t = {script} }} }}"
        )),
        "a/t\n"
    );
    assert_eq!(
        found(&format!(
            "{{ a = {{ t = \"plain\" }}, b = {{ t = {script} }} }}"
        )),
        "b/t\n"
    );
    assert_eq!(
        found(&format!("{{ a = {{ t = NIL }}, b = {{ t = {script} }} }}")),
        "b/t\n"
    );

    // A script without `#!` is given to the shell.
    assert_eq!(
        found("{ b = { t = executable(\"echo no interpreter\") } }"),
        "no interpreter\n"
    );
}

#[test]
fn a_sandbox_that_is_killed_while_it_stands_ready_fails_no_tool() {
    let world = World::new();
    let children = |pid: u32| -> Vec<u32> {
        let listed = world.sh(&format!(
            "grep -ls '^PPid:\\s{pid}$' /proc/[0-9]*/status | cut -d/ -f3; true"
        ));
        listed
            .ok()
            .lines()
            .map(|pid| pid.parse().unwrap())
            .collect()
    };
    assert_eq!(sandboxed(&world, "echo first", "NIL"), "first");

    // The server's helper keeps one sandbox ready for the next tool.
    let [helper] = children(world.server_pid() as u32)[..] else {
        panic!("the server has one helper")
    };
    wait_until("only the spare is left", || children(helper).len() == 1);
    signal(children(helper)[0], Signal::SIGKILL);
    wait_until("it is gone", || children(helper).is_empty());
    assert_eq!(sandboxed(&world, "echo second", "NIL"), "second");
}

#[test]
fn only_what_can_be_run_is_executable_and_inputs_can_be_moved() {
    let world = World::new();
    let script = "for f in /etc/passwd /usr/bin/cc plain run; do test -x $f; printf $?; done; \
                  mv d e && cat e/f && test ! -e d";
    let files = "{ plain = \"\", run = executable(\"\"), d = { f = \" moved\" } }";
    assert_eq!(sandboxed(&world, script, files), "1010 moved");
}
