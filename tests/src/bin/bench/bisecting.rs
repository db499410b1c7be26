//! Measures `vesta bisect` against `git bisect run` with ninja and ccache, on one history.
//!
//! Each commit changes the code of a few files, and now and then a header. Only one changes what the
//! program prints, and both sides must name that one.

use fastrand::Rng;
use vesta_tests::World;
use vesta_tests::synthetic::Synthetic;

use crate::binutils::peer_command;
use crate::build_files::ninja_file;
use crate::measure::{jobs, measure, measure_peer, order_of_two, settle};
use crate::table::MarkdownTable;
use crate::workloads::Workload;

const SYSTEM: Synthetic = Synthetic {
    libraries: 10,
    files: 100,
};
const VERSIONS: usize = 500;
/// Any will do, since a search takes nine steps wherever the fault is.
const FIRST_BAD: usize = 337;
const MOST_FILES: usize = 3;
/// One commit in this many changes a header, which up to 400 files read.
const COMMITS_PER_HEADER: usize = 50;
/// How often a round searches again once both sides have seen the versions.
const WARM_REPEATS: usize = 3;

pub(crate) fn compare(rounds: usize) {
    let origin = World::empty();
    write_history(&origin);
    let [mut cold, mut warm] = [(); 2].map(|()| [Vec::new(), Vec::new()]);
    for round in 0..rounds {
        let world = World::new();
        let clone = format!("git clone -q '{}' app", origin.path("app").display());
        world.sh(&format!("{clone} && vesta import-git app")).ok();
        settle();
        for turn in 0..=WARM_REPEATS {
            let row = if turn == 0 { &mut cold } else { &mut warm };
            for side in order_of_two(round + turn) {
                row[side].push([with_vesta, with_git][side](&world));
            }
        }
    }
    let mut table = MarkdownTable::new(&["`vesta bisect`", "`git bisect run`, ninja and ccache"]);
    table.add_comparison("Both start cold", &cold[0], &cold[1]);
    table.add_comparison("Both have seen those versions", &warm[0], &warm[1]);
    table.print("Bisecting 500 versions of 1,000 files");
}

/// The shell command with which both sides judge a version.
fn check() -> String {
    format!("test $(./program) = {}", SYSTEM.sum())
}

fn with_vesta(world: &World) -> f64 {
    let words = ["bisect", "app/1", "app/latest"];
    let measured = measure(world.command("vesta").args(words));
    let found = measured.outcome.stdout.lines().next();
    assert_eq!(found, Some(&*format!("app/{FIRST_BAD}")));
    measured.seconds
}

fn with_git(world: &World) -> f64 {
    let script = format!(
        "git bisect start main main~{} && \
         git bisect run sh -c 'ninja -j {} >/dev/null || exit 125; {}'",
        VERSIONS - 1,
        jobs(),
        check()
    );
    let mut command = peer_command(world, "sh");
    command
        .args(["-c", &script])
        .current_dir(world.path("app"))
        .env("CCACHE_DIR", world.path("ccache"));
    let seconds = measure_peer(&mut command, world).seconds;
    let found = world.sh("cd app && git log -1 --format=%s bisect/bad && git bisect reset >&2");
    assert_eq!(found.ok(), format!("Version {FIRST_BAD}"));
    seconds
}

/// Makes the git repository `app`, whose commits have both Vesta's models and a `build.ninja`.
fn write_history(world: &World) {
    let workload = Workload::generated(SYSTEM);
    let pristine = workload.pristine.path();
    let start = format!(
        "cp -r '{}' app && git init -q -b main app",
        pristine.display()
    );
    world.sh(&start).ok();
    world.write("app/build.ninja", ninja_file(&workload, "ccache cc"));
    // The test fails by its status, as most do, and so is run again each time.
    let tests = format!(
        "build();\n  tests = FUNCTION IN LET {{ env$default(); program = program }} IN \
         {{ sum = C$Test(\"#!/bin/sh\\n{}\") }}\n",
        check()
    );
    world.edit("app/build.ves", "IN build()\n", &format!("IN {tests}"));

    let mut rng = Rng::with_seed(1);
    let append = |path: String, line: String| world.write(&path, world.read(&path) + &line);
    for version in 1..=VERSIONS {
        let library = Synthetic::library(rng.usize(..SYSTEM.libraries));
        for edit in 0..rng.usize(1..=MOST_FILES) {
            let path = format!("app/{library}/{library}_{}.c", rng.usize(1..SYSTEM.files));
            append(
                path,
                format!("int added_{version}_{edit}(void) {{ return {version}; }}\n"),
            );
        }
        if version.is_multiple_of(COMMITS_PER_HEADER) {
            let path = format!("app/{library}/{library}.h");
            append(path, format!("int declared_{version}(void);\n"));
        }
        if version == FIRST_BAD {
            workload.source.raise(pristine, &world.path("app"), 1);
        }
        let commit = format!(
            "cd app && git add -A && \
             git -c user.name=Author -c user.email=author@example.org commit -qm 'Version {version}'"
        );
        world.sh(&commit).ok();
    }
}
