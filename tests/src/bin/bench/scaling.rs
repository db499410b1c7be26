//! Measures Vesta against itself, at 10,000 and at 100,000 distinct files.
//!
//! The program in `cheap_tool.c` stands in for the compiler, which keeps the first builds short.

use std::time::Instant;

use vesta_tests::World;
use vesta_tests::synthetic::Synthetic;

use crate::measure::{measure, order_of_two, peak_memory, settle};
use crate::table::{MarkdownTable, duration, mebibytes};

/// How often each build is timed. It is odd, so that the median is a measured value, and small,
/// since each repeat waits seconds for the files to settle.
const REPEATS: usize = 15;

/// A system of one size, and what was measured on it.
struct MeasuredSystem {
    world: World,
    libraries: usize,
    /// The server's peak memory in the first build, in bytes.
    first_peak: u64,
    /// How many seconds it then took to record the build's graph.
    recording: f64,
    /// The seconds of each build after no change.
    unchanged: Vec<f64>,
    /// The seconds of each build after one file was changed, apart from the tools.
    changed: Vec<f64>,
}

impl MeasuredSystem {
    /// Generates and builds a system.
    fn build(libraries: usize) -> MeasuredSystem {
        let world = World::new();
        write_system(&world, libraries);
        let first = measure(world.command("vesta").args(["build", "w"]));
        let first_peak = server_peak(&world);
        let built = Instant::now();
        assert_eq!(world.wait_for_graphs(), 1);
        let recording = built.elapsed().as_secs_f64();
        eprintln!(
            "The first build of {libraries} libraries: {}",
            duration(first.seconds)
        );
        settle();
        world.vesta("build w").ok();
        MeasuredSystem {
            world,
            libraries,
            first_peak,
            recording,
            unchanged: Vec::new(),
            changed: Vec::new(),
        }
    }

    /// Times a build with no change, and then one after the edit numbered `edit`.
    fn time_rebuilds(&mut self, edit: usize) {
        self.unchanged.push(own_time(&self.world, 0));
        let seconds = self.time_edit(edit);
        self.changed.push(seconds);
    }

    /// Each edit is to another library.
    fn time_edit(&self, edit: usize) -> f64 {
        let source = format!("w/lib{edit}/lib{edit}_0.c");
        self.world.edit(&source, "step = 1;", "step = 2;");
        // The compiler, the archiver and the linker run, one after another.
        let seconds = own_time(&self.world, 3);
        let sum = self.libraries + edit;
        assert_eq!(self.world.read("w/vesta-out/program"), sum.to_string());
        seconds
    }

    /// Returns the seconds of one more edit, apart from the tools, on a server that has no graph.
    fn time_edit_without_graph(&self) -> f64 {
        let script = "vesta config max-graph-memory 0 && vesta build w";
        self.world.sh(script).ok();
        self.time_edit(REPEATS + 1)
    }

    fn graph_bytes(&self) -> u64 {
        let server = self.world.vesta("server --json").json();
        server["build_graphs"]["bytes"].as_u64().unwrap()
    }
}

fn write_system(world: &World, libraries: usize) {
    let files = 100;
    let system = Synthetic { libraries, files };
    system.write_sources(&world.path("w"));
    system.write_models(&world.path("w"));
    world.write("tool.c", include_str!("cheap_tool.c"));
    let script = "mkdir -p w/tools/usr/bin && cd w/tools/usr/bin && \
                  cc -O2 -Wall -Wextra -Werror -static ../../../../tool.c -o cc && cp cc ar";
    world.sh(script).ok();
    world.edit("w/build.ves", "DIRECTORY ", "DIRECTORY tools, ");
    world.edit("w/build.ves", "C-Options", "C-Tools = tools, C-Options");
}

/// Builds, which must run `tools` tools, and returns the seconds during which none of them ran.
fn own_time(world: &World, tools: u64) -> f64 {
    let measured = measure(world.command("vesta").args(["build", "w", "--json"]));
    assert_eq!(measured.outcome.json()["tools_run"], tools);
    let why = world.vesta("why --json").json();
    let runs = why["tools"].as_array().unwrap();
    let in_tools: f64 = runs
        .iter()
        .map(|run| run["seconds"].as_f64().unwrap())
        .sum();
    measured.seconds - in_tools
}

fn server_peak(world: &World) -> u64 {
    peak_memory(world.server_pid() as u32)
}

/// Times rebuilds of both sizes, in turns, and prints the table.
pub(crate) fn compare() {
    let mut systems = [1000, 100].map(MeasuredSystem::build);
    for edit in 1..=REPEATS {
        settle();
        for side in order_of_two(edit) {
            systems[side].time_rebuilds(edit);
        }
    }

    let [large, small] = &systems;
    let both = systems.each_ref();
    let mut table = MarkdownTable::new(&["100,000 files", "Against 10,000"]);
    table.add_comparison("No change", &large.unchanged, &small.unchanged);
    table.add_comparison(
        "One file changed, apart from the tools",
        &large.changed,
        &small.changed,
    );
    let first_peaks = both.map(|system| mebibytes(system.first_peak));
    table.add_row("The server's peak memory in the first build", first_peaks);
    let peaks = both.map(|system| mebibytes(server_peak(&system.world)));
    table.add_row("Its peak with the graph and the rebuilds", peaks);
    let graphs = both.map(|system| mebibytes(system.graph_bytes()));
    table.add_row("The graph's memory", graphs);
    let recordings = both.map(|system| duration(system.recording));
    table.add_row("Recording it, in the background", recordings);
    let without = both.map(|system| duration(system.time_edit_without_graph()));
    table.add_row("One more edit without it, apart from the tools", without);
    table.print("Ten times the size");
}
