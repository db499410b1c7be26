//! Vesta against itself, at 10,000 and at 100,000 files.

use serde_json::Value as Json;
use vesta_tests::World;
use vesta_tests::synthetic::Synthetic;

use crate::measure::{
    duration, measure, mebibytes, median, peak_memory, print_table, ratio, settle,
};

const REPEATS: usize = 9;

/// The seconds of a build during which no tool ran.
fn own_time(world: &World, tools: u64) -> f64 {
    let measured = measure(world.command("vesta").args(["build", "w", "--json"]));
    assert_eq!(measured.outcome.json()["tools_run"], tools);
    let seconds = |tool: &Json| tool["seconds"].as_f64().unwrap();
    measured.seconds
        - world.vesta("why --json").json()["tools"]
            .as_array()
            .unwrap()
            .iter()
            .map(seconds)
            .sum::<f64>()
}

pub(crate) fn compare() {
    let worlds = [100, 1000].map(|libraries| {
        let (world, system) = (
            World::new(),
            Synthetic {
                libraries,
                files: 1,
            },
        );
        system.write_with_common_files(&world.path("w"), 99);
        eprintln!(
            "The first build of {libraries} libraries: {}",
            duration(measure(world.command("vesta").args(["build", "w"])).seconds)
        );
        let first_peak = peak_memory(world.server_pid() as u32);
        settle();
        world
            .sh("vesta stop && vesta build w && vesta build w")
            .ok();
        (world, first_peak)
    });
    let (mut unchanged, mut changed) = ([Vec::new(), Vec::new()], [Vec::new(), Vec::new()]);
    for step in 1..=REPEATS {
        for index in [step % 2, 1 - step % 2] {
            let world = &worlds[index].0;
            settle();
            unchanged[index].push(own_time(world, 0));
            world.edit(
                "w/lib50/lib50_0.c",
                &format!("step = {step};"),
                &format!("step = {};", step + 1),
            );
            changed[index].push(own_time(world, 3));
        }
    }
    let timed = |name: &str, times: &[Vec<f64>; 2]| {
        vec![
            name.into(),
            duration(median(&times[1])),
            ratio(&times[1], &times[0]),
        ]
    };
    let memory = |name: &str, [small, large]: [u64; 2]| {
        vec![name.into(), mebibytes(large), mebibytes(small)]
    };
    let rows = [
        ["", "100,000 files", "Against 10,000"]
            .map(String::from)
            .into(),
        timed("No change", &unchanged),
        timed("One file changed, apart from the tools", &changed),
        memory(
            "The server's peak memory for those",
            worlds
                .each_ref()
                .map(|(world, _)| peak_memory(world.server_pid() as u32)),
        ),
        memory(
            "Its peak in the first build",
            worlds.each_ref().map(|(_, peak)| *peak),
        ),
    ];
    print_table("Ten times the size", &rows);
}
