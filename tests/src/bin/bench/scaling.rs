//! Measures Vesta against itself, at 10,000 and at 100,000 files.
//!
//! Each library has one file of its own and 99 that all have in common, which keeps the first
//! build short.

use vesta_tests::World;
use vesta_tests::synthetic::Synthetic;

use crate::measure::{measure, order_of_two, peak_memory, settle};
use crate::table::{MarkdownTable, duration, mebibytes};

/// How often each build is timed. It is odd, so that the median is a measured value, and small,
/// since each repeat waits seconds for the files to settle.
const REPEATS: usize = 9;

/// A system of one size, and what was measured on it.
struct MeasuredSystem {
    world: World,
    /// The server's peak memory in the first build, in bytes.
    first_peak: u64,
    /// The seconds of each build after no change.
    unchanged: Vec<f64>,
    /// The seconds of each build after one file was changed, apart from the tools.
    changed: Vec<f64>,
}

impl MeasuredSystem {
    /// Generates and builds a system. The server is then restarted, so that its peak memory is
    /// that of the later builds alone.
    fn build(libraries: usize) -> MeasuredSystem {
        let world = World::new();
        let size = Synthetic {
            libraries,
            files: 1,
        };
        size.write_with_common_files(&world.path("w"), 99);
        let first = measure(world.command("vesta").args(["build", "w"]));
        eprintln!(
            "The first build of {libraries} libraries: {}",
            duration(first.seconds)
        );
        let first_peak = server_peak(&world);
        settle();
        world
            .sh("vesta stop && vesta build w && vesta build w")
            .ok();
        MeasuredSystem {
            world,
            first_peak,
            unchanged: Vec::new(),
            changed: Vec::new(),
        }
    }

    /// Times a build with no change, and then one after the edit numbered `step`.
    fn time_rebuilds(&mut self, step: usize) {
        settle();
        self.unchanged.push(own_time(&self.world, 0));
        self.world.edit(
            "w/lib50/lib50_0.c",
            &format!("step = {step};"),
            &format!("step = {};", step + 1),
        );
        // The compiler, the archiver and the linker run, one after another.
        self.changed.push(own_time(&self.world, 3));
    }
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
    let mut systems = [100, 1000].map(MeasuredSystem::build);
    for step in 1..=REPEATS {
        for side in order_of_two(step) {
            systems[side].time_rebuilds(step);
        }
    }

    let [small, large] = &systems;
    let mut table = MarkdownTable::new(&["100,000 files", "Against 10,000"]);
    table.add_comparison("No change", &large.unchanged, &small.unchanged);
    table.add_comparison(
        "One file changed, apart from the tools",
        &large.changed,
        &small.changed,
    );
    let peaks = [server_peak(&large.world), server_peak(&small.world)];
    table.add_row("The server's peak memory for those", peaks.map(mebibytes));
    let first_peaks = [large.first_peak, small.first_peak];
    table.add_row("Its peak in the first build", first_peaks.map(mebibytes));
    table.print("Ten times the size");
}
