//! Tests limits of memory and of time, and the conditions under which a cached run holds.

use vesta_tests::World;

/// A model of `body`, which has `C`, `Run` and `tools` in scope.
fn shell_model(body: &str) -> String {
    format!(
        "IMPORT env = \"std/c/1\" IN LET {{ env$default(); tools = C-Tools; Run = bridge(\"tool\")$Run }} IN {body}"
    )
}

#[test]
fn an_evaluation_that_outgrows_its_limit_fails_and_the_server_goes_on() {
    let world = World::empty();
    let server = world.server_pid();
    let lists = |count: usize| {
        let model = format!(
            "LET {{ all = map(FUNCTION i IN range(0, 50000), range(0, {count})) }} \
             IN plus(fold(plus, 0, map(length, all)), length(all))"
        );
        world.eval(&model)
    };
    world.vesta("config max-evaluation-memory 100M").ok();
    lists(1_000_000).fails(&[
        "more than 100 MiB of memory",
        "vesta config max-evaluation-memory",
    ]);
    lists(30).fails(&["more than 100 MiB"]);
    assert_eq!(lists(1).json(), 50_001);
    world.vesta("config max-evaluation-memory 1G").ok();
    assert_eq!(lists(30).json(), 1_500_030);
    assert_eq!(world.server_pid(), server);
}

/// Takes 200 MB for a moment.
const GREEDY: &str = "#include <unistd.h>\nvolatile char p[200 << 20];\n\
    int main(void) { for (int i = 0; i < sizeof p; i += 4096) p[i] = 1; usleep(300000); }";

#[test]
fn tools_wait_for_memory_by_their_recorded_peaks() {
    let world = World::new();
    world.write("p/greedy.c", GREEDY);
    let overlap = |round: &str| {
        let run = |name| {
            format!(
                "{name} = Run{{ command = (\"./p\", \"{round}\", \"{name}\"), tools = tools, files = {{ p = p }}, needs = p }}$status"
            )
        };
        let body = format!(
            "LET {{ p = C$Prog(C$Compile(greedy.c)) }} IN {{ {}, {} }}",
            run("a"),
            run("b")
        );
        world.write(
            "p/build.ves",
            format!("DIRECTORY greedy.c {}", shell_model(&body)),
        );
        world.build("p -j 2 --trace trace.json");
        let trace: serde_json::Value = serde_json::from_str(&world.read("trace.json")).unwrap();
        let events = trace["traceEvents"].as_array().unwrap().iter();
        let runs = events.filter(|event| event["name"].as_str().unwrap().starts_with("./p"));
        let time = |event: &serde_json::Value, name: &str| event[name].as_f64().unwrap();
        let mut spans: Vec<_> = runs
            .map(|run| (time(run, "ts"), time(run, "dur")))
            .collect();
        spans.sort_by(|a, b| a.0.total_cmp(&b.0));
        // A run's record ends a moment after the next may start.
        spans[1].0 < spans[0].0 + spans[0].1 / 2.0
    };
    world.vesta("config max-tool-memory 300M").ok();
    overlap("first");
    assert!(!overlap("with known peaks"));
    // One that needs more than there is still runs, by itself.
    world.vesta("config max-tool-memory 1M").ok();
    assert!(!overlap("with too little"));
}

#[test]
fn a_pass_is_cached_only_for_limits_that_it_has_met() {
    let world = World::new();
    let test = |timeout: &str, options: &str| {
        let run = format!(
            "Run{{ command = (\"sleep\", \"1.2\"), tools = tools, files = NIL, check = FALSE{timeout} }}"
        );
        world.write(
            "p/build.ves",
            shell_model(&format!("{{ tests = FUNCTION IN {{ t = {run} }} }}")),
        );
        let report = world.vesta(&format!("test p --json {options}")).stdout;
        let case = &serde_json::from_str::<serde_json::Value>(&report).unwrap()["tests"][0];
        format!("{} {}", case["outcome"].as_str().unwrap(), case["cached"])
    };
    assert_eq!(test("", ""), "passed false");
    assert_eq!(test("", "--timeout 100s"), "passed true");
    assert_eq!(test("", "--timeout 200ms"), "timed-out false");
    assert_eq!(test(", timeout = 100", ""), "passed true");
    assert_eq!(test(", timeout = 1", ""), "timed-out false");
}

#[test]
fn code_for_this_processor_is_not_used_on_another() {
    let world = World::new();
    world.write_all("p", &[("a.c", "int a;"), ("flags", "-mtune=native")]);
    let body = "{ plain = C$Compile(a.c), flag = C$Compile(a.c, (), \"-mtune=native\"), \
                file = C$Compile(a.c, (), \"@flags\") }";
    world.write(
        "p/build.ves",
        format!("DIRECTORY a.c, flags {}", shell_model(body)),
    );
    assert_eq!(world.build("p")["tools_run"], 3);
    assert_eq!(world.build("p")["tools_run"], 0);

    let script = "vesta stop && sed -E 's/^(model|CPU part)\\s.*/\\1 : 0/' /proc/cpuinfo >cpuinfo && \
        unshare --map-root-user --mount sh -c 'mount --bind cpuinfo /proc/cpuinfo && vesta server >&2 && \
        vesta check p && vesta build p --json --no-remote; vesta stop'";
    assert_eq!(world.sh(script).json()["tools_run"], 2);
    assert_eq!(world.build("p")["tools_run"], 0);
}
