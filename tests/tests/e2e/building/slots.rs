//! Tests who gets the `-j` slots: the longest chain first, and a tool's own jobs by a jobserver.

use vesta_tests::World;

use crate::support::{Gate, finish, model, package, start};

/// The labels of the last build's tools, in the order in which they started.
fn order_of_starts(world: &World) -> Vec<String> {
    let trace: serde_json::Value = serde_json::from_str(&world.read("trace.json")).unwrap();
    let events = trace["traceEvents"].as_array().unwrap().iter();
    let mut tools: Vec<_> = events
        .filter(|event| event["args"]["command"].is_string())
        .collect();
    tools.sort_by_key(|tool| tool["ts"].as_f64().unwrap() as u64);
    let label = |tool: &&serde_json::Value| tool["name"].as_str().unwrap().to_owned();
    tools.iter().map(label).collect()
}

#[test]
fn a_quick_tool_that_a_slow_one_needs_goes_first_once_their_times_are_known() {
    let world = World::new();
    // By name, `z` comes last. It is the quickest too, but the slowest tool needs it.
    let body = r#"LET {
        step = FUNCTION label, seconds, input IN bridge("tool")$Run{
          label = label, tools = C-Tools, files = { input = input }, needs = input,
          command = ("sh", "-c", concat("sleep ", seconds, "; cat input; echo ", label))
        }$stdout
      } IN {
        map-binding(FUNCTION name, seconds IN step(name, seconds, n), { a = "0.5", b = "0.9", c = "0.3", d = "0.3" }),
        slow = step("slow", "1.5", step("z", "0", n))
      }"#;
    package(&world, &[("n", "1")], body);
    world.build("w -j 2 --trace trace.json");
    assert_eq!(order_of_starts(&world)[2], "c");

    // The first edit is evaluated, and the second goes by the graph.
    world.vesta("stop").ok();
    for contents in ["2", "3"] {
        world.write("w/n", contents);
        world.build("w -j 2 --trace trace.json");
        let order = order_of_starts(&world);
        assert!(order[..3].contains(&"z".into()), "{order:?}");
    }
}

#[test]
fn make_runs_as_many_jobs_as_the_build_has_slots_to_spare() {
    let world = World::new();
    let (jobs, other) = (Gate::new(), Gate::new());
    let makefile = format!(
        "all: 1 2 3 4 5\n1 2 3 4 5:\n\t{}\n",
        jobs.command().replace('$', "$$")
    );
    world.write("w/src/Makefile", makefile);
    let body = format!(
        "LET make$default() IN {{ a = sh(\"{}\", NIL)$stdout, b = Make$Make(src)$log }}",
        other.command()
    );
    let text = model("src", &body).replace("IMPORT ", "IMPORT make = \"std/make/1\", ");
    world.write("w/build.ves", text);

    // make has its own slot and the spare one. It gets the third when the other tool ends.
    let build = start(&world, "build w -j 3");
    other.wait_for(1);
    jobs.wait_for(2);
    jobs.open();
    jobs.wait_for(2);
    other.open();
    jobs.wait_for(3);
    jobs.open();
    finish(build).says(&["2 tools run"]).ok();
}

#[test]
fn only_a_tool_that_asks_for_a_jobserver_gets_one() {
    let world = World::new();
    let printed = |script: &str, more: &str| {
        let run = format!("command = (\"sh\", \"-c\", \"{script}\"), tools = C-Tools, files = NIL");
        world.eval(&model(
            "",
            &format!("bridge(\"tool\")$Run{{ {run}, {more} }}$stdout"),
        ))
    };
    let flags = "echo $MAKEFLAGS";
    assert_eq!(printed(flags, "NIL").json(), "\n");
    let own_flags = "jobserver = \"pipe\", env = { MAKEFLAGS = \"-k\" }";
    assert_eq!(
        printed(flags, own_flags).json(),
        "-k -j --jobserver-auth=100,101\n"
    );
    let is_fifo = "test -p ${MAKEFLAGS##*fifo:} && echo yes";
    assert_eq!(printed(is_fifo, "jobserver = \"fifo\"").json(), "yes\n");
    printed(flags, "jobserver = \"yes\"").fails(&["Run's `jobserver` is \"pipe\", as for make"]);
}

#[test]
fn a_link_with_flto_auto_gets_a_jobserver() {
    let world = World::new();
    // gcc runs this wrapper in place of its linker's front end.
    let wrapper = "#!/bin/sh\necho \"$MAKEFLAGS\" >&2\nexec \"$@\"\n";
    let body = "LET { w = executable(wrapper) } IN LET { C-LinkOptions = (\"-flto=auto\", \"-wrapper\", \"./w\") } \
                IN { p = C$Prog(C$Compile(m.c)) }";
    package(
        &world,
        &[("m.c", "int main(void) {}"), ("wrapper", wrapper)],
        body,
    );
    world
        .vesta("build w")
        .says(&["--jobserver-auth=100,101"])
        .ok();
}
