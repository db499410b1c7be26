//! Tests `vesta debug`, with its commands on standard input.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use insta::assert_snapshot;
use serde_json::{Value as Json, json};
use vesta_tests::{Outcome, World};

use crate::adopting::sample::Sample;

const CARDS: &str = r#"DIRECTORY lib = "lib.ves"
IN LET lib$build() IN {
  card = FUNCTION name, mark: TEXT = "!" ... IN
    concat(greeting, ", ", name, mark);
  first = "Ana";
  english = LET { greeting = "Hello" } IN
    card(first),
  french = LET { greeting = polite } IN
    card{ name = "Léa" },
  size = plus(length(first), 1);
  twice = times(size, 2)
}
"#;

fn cards() -> World {
    let world = World::empty();
    world.write("w/build.ves", CARDS);
    world.write(
        "w/lib.ves",
        r#"{ build = FUNCTION IN { polite = "Bonjour" } }"#,
    );
    world
}

/// All that the debugger prints for `commands`, which `;` parts, and its status unless that is 0.
fn debug(world: &World, arguments: &str, commands: &str) -> String {
    world.write("commands", commands.replace("; ", "\n"));
    let script =
        format!("cd w && vesta debug {arguments} <../commands 2>&1 || echo \"[status $?]\"");
    world.sh(&script).stdout
}

fn debug_json(world: &World, arguments: &str, commands: &str) -> Vec<Json> {
    let printed = debug(world, &format!("{arguments} --json 2>/dev/null"), commands);
    let lines = printed.lines().filter(|line| line.starts_with("{\""));
    lines
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

#[test]
fn a_breakpoint_stops_each_call_and_names_lead_back_to_their_values() {
    let commands = "bt; names; p (greeting, name); where greeting; where name; where mark; up; \
                    p first; p name; c; where greeting; up; where polite; where lib$build; down; \
                    where name; list; c";
    assert_snapshot!(debug(&cards(), "-b 4", commands), @r#"
    breakpoint at build.ves:4:5, in `card`
        4 |     concat(greeting, ", ", name, mark);
    > #0 build.ves:4:5, in `card`
      #1 build.ves:7:5
    SOURCES, mark, name
    from the caller: card, first, greeting, lib, polite
    ("Hello", "Ana")
    `greeting` is from the scope of `card(first)` at build.ves:7:5
    `greeting` is bound at build.ves:6:19
    `name` is a formal at build.ves:3:19
    `name` is given by `first` at build.ves:7:10
    `first` is bound at build.ves:5:3
    `mark` is a formal at build.ves:3:25
    `mark` has its default, `"!"`, at build.ves:3:38
    #1 build.ves:7:5
        7 |     card(first),
    "Ana"
    error: `name` is not bound
     --> <expression>:1:1
      |
    1 | name
      | ^^^^
      |
      = hint: did you mean `names`?
    breakpoint at build.ves:4:5, in `card`
        4 |     concat(greeting, ", ", name, mark);
    `greeting` is from the scope of `card{ name = "Léa" }` at build.ves:9:5
    `greeting` is bound at build.ves:8:18
    #1 build.ves:9:5
        9 |     card{ name = "Léa" },
    `polite` is brought in by `lib$build()` at build.ves:2:8
    `polite` is bound at lib.ves:1:25
    `build` is bound at lib.ves:1:3
    #0 build.ves:4:5, in `card`
        4 |     concat(greeting, ", ", name, mark);
    `name` is a formal at build.ves:3:19
    `name` is bound at build.ves:9:11
        1 | DIRECTORY lib = "lib.ves"
        2 | IN LET lib$build() IN {
        3 |   card = FUNCTION name, mark: TEXT = "!" ... IN
    >   4 |     concat(greeting, ", ", name, mark);
        5 |   first = "Ana";
        6 |   english = LET { greeting = "Hello" } IN
        7 |     card(first),
        8 |   french = LET { greeting = polite } IN
        9 |     card{ name = "Léa" },
    the evaluation has ended without a failure
    "#);
}

#[test]
fn stepping_follows_the_order_in_which_values_are_needed() {
    let commands = "s; s; s; s; finish; n; n; break 11; break; c; delete; finish; c";
    assert_snapshot!(debug(&cards(), "--step", commands), @r#"
    at build.ves:2:4
        2 | IN LET lib$build() IN {
    at lib.ves:1:1
        1 | { build = FUNCTION IN { polite = "Bonjour" } }
    at lib.ves:1:23, in `lib$build`
        1 | { build = FUNCTION IN { polite = "Bonjour" } }
    at build.ves:6:13
        6 |   english = LET { greeting = "Hello" } IN
    at build.ves:7:5
        7 |     card(first),
    finished build.ves:7:5
        7 |     card(first),
    = "Hello, Ana!"
    at build.ves:8:12
        8 |   french = LET { greeting = polite } IN
    at build.ves:9:5
        9 |     card{ name = "Léa" },
    will stop at build.ves:11:11
    will stop at build.ves:11:11
    breakpoint at build.ves:11:11
       11 |   twice = times(size, 2)
    there are no breakpoints
    finished build.ves:11:11
       11 |   twice = times(size, 2)
    = 8
    the evaluation has ended without a failure
    "#);
}

#[test]
fn it_stops_where_evaluation_fails_and_a_question_changes_no_result() {
    let world = World::empty();
    let model = r#"REC {
  caught = error("no") BUT "fine",
  half = FUNCTION n IN div(10, minus(n, 2)),
  result = half(plus(1, 1)),
  uses = plus(result, 1),
  endless = FUNCTION n IN endless(n)
}"#;
    world.write("w/build.ves", model);
    let commands = "p n; bt; where n; up; p uses; p half(7); p endless(1); p (; frame 9; jump; c";
    assert_snapshot!(debug(&world, "", commands), @r"
    error: div(10, 0) is a division by zero
     --> build.ves:3:24
      |
    3 |   half = FUNCTION n IN div(10, minus(n, 2)),
      |                        ^^^^^^^^^^^^^^^^^^^^
      |
      = note: in `half`, called at build.ves:4:12
    failed at build.ves:3:24, in `half`
        3 |   half = FUNCTION n IN div(10, minus(n, 2)),
    2
    > #0 build.ves:3:24, in `half`
      #1 build.ves:4:12
    `n` is a formal at build.ves:3:19
    `n` is given by `plus(1, 1)` at build.ves:4:17
    #1 build.ves:4:12
        4 |   result = half(plus(1, 1)),
    error: this needs a value that is still being computed
     --> build.ves:5:15
      |
    5 |   uses = plus(result, 1),
      |               ^^^^^^
    2
    error: the recursion is too deep: more than 50000 calls and values
     --> build.ves:6:27
      |
    6 |   endless = FUNCTION n IN endless(n)
      |                           ^^^^^^^^^^
      |
      = hint: does it ever end? For a long list, use map, filter or fold
    error: expected an expression, found the end of the model
     --> <expression>:1:1
      |
    1 | (
      | ^
    error: there is no such frame
      = hint: the frames go from 0 to 1; `backtrace` lists them
    error: `jump` is not a command
      = hint: `help` lists them, and `print EXPR` evaluates an expression
    the evaluation has ended with 1 failure
    [status 1]
    ");

    // A question that fails only because its value is being computed is forgotten.
    world.write("w/build.ves", "REC {\n a = plus(1, 2),\n b = plus(a, 1) }");
    let printed = debug(&world, "-b 2", "p b; c");
    assert!(printed.contains("still being computed"), "{printed}");
    assert!(printed.ends_with("without a failure\n"), "{printed}");
}

#[test]
fn an_endless_recursion_can_be_looked_at_where_it_is_cut_off() {
    let world = World::empty();
    let model =
        "REC { down = FUNCTION n IN IF eq(n, 1) THEN 0 ELSE down(minus(n, 1)), x = down(0) }";
    world.write("w/build.ves", model);
    let events = debug_json(&world, "", "up; p lt(n, -1000); bt; c");
    assert_eq!(events[2]["value"], "TRUE", "{events:?}");
    let frames = events[3]["frames"].as_array().unwrap();
    assert!(frames.len() < 50 && frames.last().unwrap()["number"].as_u64() > Some(10_000));
}

#[test]
fn a_wrong_breakpoint_is_refused_before_anything_is_evaluated() {
    let world = cards();
    let refused = |position: &str| world.vesta(&format!("debug w -b {position}"));
    refused("nowhere.ves:3").fails(&["nowhere.ves:3 names no model of this build"]);
    refused("lib.ves").fails(&["`lib.ves` has no line", "FILE:LINE"]);
    refused("w/lib.ves:40").fails(&["nothing is evaluated at w/lib.ves:40 or after it"]);
    refused("w/lib.ves:1:25").prints(&["breakpoint at w/lib.ves:1:1"]);
    let unneeded = world.vesta("debug w -t size -b 9");
    unneeded.says(&["no breakpoint was reached"]).ok();
}

#[test]
fn no_tool_starts_unless_the_user_says_so() {
    let world = World::new();
    world.copy_example("hello");
    world.sh("mv hello w").ok();
    let stops = |commands: &str| -> Vec<Json> {
        let events = debug_json(&world, "-t release", commands).into_iter();
        events.map(|event| event["detail"].clone()).collect()
    };
    let needed = [json!("compile greet.c"), json!("compile main.c")];
    assert_eq!(stops("continue"), [needed[0].clone(), Json::Null]);
    assert_eq!(stops("run"), needed);
    assert_eq!(world.tools_for("w -t release").len(), 2, "one has run");
    assert_eq!(stops(""), [Json::Null], "all are cached");

    // A compile error stops it in the user's own call, with the scope that the compiler had.
    world.write("w/greet.c", "int broken(void) { return missing; }");
    let commands = "p C-Options; where C-Options; c";
    let printed = debug(&world, "-t debug --run-tools", commands);
    let expected = "\
failed at build.ves:5:44, in `build`
    5 |   build = FUNCTION ... IN { hello = C$Prog(C$Compile((main.c, greet.c))) };
(\"-O0\", \"-g\")
`C-Options` is from the scope of `build()` at build.ves:7:63
`C-Options` is bound at build.ves:7:32
the evaluation has ended with 1 failure
[status 1]
";
    assert!(printed.contains("greet.c:1:27: error"), "{printed}");
    assert!(printed.ends_with(expected), "{printed}");
}

#[test]
fn an_adopted_cmake_project_stops_in_its_models_and_at_a_failed_edge() {
    let world = Sample::new("cmake").adopted();
    let printed = debug(
        &world,
        "--step",
        "names; step into; step; bt; continue; continue",
    );
    assert!(printed.contains("/src/adopted/"), "{printed}");
    assert!(printed.contains("left out what needs a tool"), "{printed}");

    world.edit("w/src/part1.c", "return", "retrun");
    let events = debug_json(&world, "--run-tools", "bt; p names(SOURCES); c");
    assert_eq!(events[0]["stopped"], "failure");
    let output = events[0]["detail"]["output"].as_str().unwrap();
    assert!(output.contains("src/part1.c:1:"), "{output}");
    let frames = events[1]["frames"].as_array().unwrap();
    let outermost = frames.last().unwrap()["position"].as_str().unwrap();
    assert!(outermost.starts_with("build.ves:"), "{outermost}");
    assert!(events[2]["value"].is_string(), "{events:?}");
    assert_eq!(events[3]["ok"], false);
}

#[test]
fn a_stopped_debugger_holds_up_neither_builds_nor_the_end_of_the_server() {
    let world = cards();
    let mut command = world.command("vesta");
    command.args(["debug", "w", "--step"]).stdin(Stdio::piped());
    let mut debugger = command.spawn().unwrap();
    let mut output = BufReader::new(debugger.stdout.take().unwrap());
    output.read_line(&mut String::new()).unwrap();

    world.build("w");
    assert_eq!(world.read("w/vesta-out/french"), "Bonjour, Léa!");
    world.vesta("stop").ok();
    debugger.stdin.take().unwrap().write_all(b"c\n").unwrap();
    Outcome::from(debugger.wait_with_output().unwrap()).fails(&["the server was stopped"]);
}

#[test]
fn a_step_from_a_tool_stays_in_the_users_models() {
    let world = World::new();
    world.write("w/a.c", "int a;");
    world.write(
        "w/build.ves",
        "DIRECTORY a.c IMPORT env = \"std/c/1\"\nIN LET env$default() IN {\n  \
         a = C$Compile(a.c),\n  b = plus(1, 2)\n}",
    );
    let printed = debug(&world, "", "step");
    assert_snapshot!(printed, @r"
    a tool at build.ves:3:7
        3 |   a = C$Compile(a.c),
    not in the cache: compile a.c
    `run` runs it, and `run all` every tool; `continue` goes on without tools
    at build.ves:4:7
        4 |   b = plus(1, 2)
    ");
    assert_eq!(debug(&world, "", "next"), printed);
}

#[test]
fn a_bad_line_is_refused_and_quitting_at_a_failure_is_one() {
    let world = World::empty();
    world.write("w/build.ves", "{ tests = FUNCTION IN { t = div(1, 0) } }");
    let script = r#"printf 'p "\377"\nbreak 0\nbt\nquit\n' | vesta debug w --tests 2>&1; echo "[status $?]""#;
    let printed = world.sh(script).stdout;
    assert_snapshot!(printed.split_once("failed at").unwrap().1, @r#"
     w/build.ves:1:29, in `tests`
        1 | { tests = FUNCTION IN { t = div(1, 0) } }
    error: this line is not UTF-8
      = hint: write other bytes as in "\xe9"
    error: there is no line 0
      = hint: lines count from 1
    > #0 w/build.ves:1:29, in `tests`
    [status 1]
    "#);
}
