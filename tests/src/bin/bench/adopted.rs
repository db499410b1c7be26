//! Measures adopted projects against their own builds, which run outside Vesta.

use std::process::Command;

use vesta_tests::World;
use vesta_tests::synthetic::Synthetic;
use vesta_tests::upstream::Upstream;

use crate::binutils::{CMAKE_OPTIONS, peer_command, search_first};
use crate::measure::{jobs, measure, measure_peer, order_of_two, settle};
use crate::table::{MarkdownTable, short_comparison};

/// How often a build with no change, and one with an edit, is measured.
const QUICK_TURNS: usize = 9;

/// A project whose own full build takes more seconds than this is measured in one round.
const LONG_BUILD: f64 = 10.0;

/// Where Debian's ccache has links that pose as the compilers.
const CCACHE_LINKS: &str = "/usr/lib/ccache";

/// Times, in the order of the turns: Vesta's, and then the project's own build's.
type Times = [Vec<f64>; 2];

/// Two copies of one project in one world. `ours` is adopted, and `theirs` is built as usual.
struct Pair {
    world: World,
    system: &'static str,
}

/// Prints one row for each project.
pub(crate) fn compare(projects: &[Upstream], rounds: usize) {
    let mut table = MarkdownTable::new(&[
        "Full build",
        "One source edited",
        "Tools run, Vesta / ninja",
        "No change",
        "Back to a branch, against ccache",
        "A fresh clone, against ccache",
    ]);
    for project in projects {
        eprintln!("measuring {}", project.name);
        let pair = Pair {
            world: World::empty(),
            system: project.system,
        };
        let full = pair.full_builds(rounds, |name| project.unpack(&pair.world, name));
        let unchanged = pair.turns(QUICK_TURNS, |_, _| {});
        let (edited, tools) = pair.edits(project.source);
        let [back, cloned] = pair.against_ccache(project, full[0].len());
        let cell = |[ours, theirs]: &Times| short_comparison(ours, theirs);
        let cells = [
            cell(&full),
            cell(&edited),
            tools,
            cell(&unchanged),
            cell(&back),
            cell(&cloned),
        ];
        eprintln!("  {}", cells.join(" | "));
        table.add_row(&format!("{} ({})", project.name, project.system), cells);
    }
    table.print("Adopted projects: Vesta's time / theirs, and the paired ratio");
}

/// Prints the same for a generated CMake project, in one round and without ccache.
pub(crate) fn compare_generated(project: Synthetic) {
    let pair = Pair {
        world: World::empty(),
        system: "cmake",
    };
    let write = |name: &str| {
        project.write_sources(&pair.world.path(name));
        project.write_cmake_lists(&pair.world.path(name));
    };
    let full = pair.full_builds(1, write);
    let unchanged = pair.turns(QUICK_TURNS, |_, _| {});
    let (edited, tools) = pair.edits("lib5/lib5_0.c");

    let mut table = MarkdownTable::new(&[
        "Full build",
        "One source edited",
        "Tools run, Vesta / ninja",
        "No change",
    ]);
    let cell = |[ours, theirs]: &Times| short_comparison(ours, theirs);
    let name = format!("{} files", project.libraries * project.files);
    table.add_row(&name, [cell(&full), cell(&edited), tools, cell(&unchanged)]);
    table.print("A generated CMake project: Vesta's time / theirs, and the paired ratio");
}

impl Pair {
    fn has_graph(&self) -> bool {
        matches!(self.system, "cmake" | "meson")
    }

    /// Returns the seconds that one of `builds` takes: Vesta's if `side` is 0, and else the other.
    fn time(&self, builds: &mut [Command; 2], side: usize) -> f64 {
        if side == 1 {
            return measure_peer(&mut builds[side], &self.world).seconds;
        }
        let seconds = measure(&mut builds[side]).seconds;
        // A person's next edit would come after the graph has been recorded.
        self.world.wait_for_graphs();
        seconds
    }

    fn vesta_build(&self, directory: &str) -> Command {
        let mut command = self.world.command("vesta");
        command.args(["build", "--json", directory, "-j", &jobs().to_string()]);
        command
    }

    /// The project's own build, once it has been configured.
    fn own_build(&self, directory: &str) -> Command {
        let mut command =
            peer_command(&self.world, if self.has_graph() { "ninja" } else { "make" });
        let build_directory = if self.has_graph() { "own-build" } else { "." };
        command.args(["-C", build_directory, "-j", &jobs().to_string()]);
        command.current_dir(self.world.path(directory));
        command
    }

    /// The project's own build from its sources alone.
    fn own_full_build(&self, directory: &str) -> Command {
        let script = match self.system {
            "cmake" => {
                &format!("cmake -G Ninja -B own-build {CMAKE_OPTIONS} && ninja -C own-build")
            }
            // Unless it is told the compilers, Meson puts ccache before them.
            "meson" => "CC=cc CXX=c++ meson setup own-build && ninja -C own-build",
            "configure" => "./configure && make",
            _ => "make",
        };
        let mut command = peer_command(&self.world, "sh");
        command.args(["-c", &format!("{script} -j {}", jobs())]);
        command.current_dir(self.world.path(directory));
        command
    }

    /// Makes the compilers of `command` go through ccache, which may share between directories.
    fn with_ccache(&self, mut command: Command) -> Command {
        search_first(&mut command, CCACHE_LINKS);
        command
            .env("CCACHE_DIR", self.world.path("ccache"))
            .env("CCACHE_BASEDIR", self.world.path(""))
            .env("CCACHE_NOHASHDIR", "1");
        command
    }

    /// Each round adopts the project into a new repository, and then builds it for the first time.
    fn full_builds(&self, rounds: usize, unpack: impl Fn(&str)) -> Times {
        let mut times = Times::default();
        for round in 0..rounds {
            self.world.sh("vesta stop; rm -rf repo ours theirs").ok();
            ["ours", "theirs"].into_iter().for_each(&unpack);
            self.world
                .vesta(&format!("adopt ours --using {}", self.system))
                .ok();
            let mut commands = [self.vesta_build("ours"), self.own_full_build("theirs")];
            for side in order_of_two(round) {
                settle();
                times[side].push(self.time(&mut commands, side));
            }
            if times[1][0] > LONG_BUILD {
                break;
            }
        }
        // This lets Vesta see the shipped files once they are old enough to be trusted.
        settle();
        measure(&mut self.vesta_build("ours"));
        times
    }

    /// Builds both copies `count` times. `prepare` gets the turn and the directory before each.
    fn turns(&self, count: usize, prepare: impl Fn(usize, &str)) -> Times {
        let mut times = Times::default();
        for turn in 0..count {
            let mut commands = [self.vesta_build("ours"), self.own_build("theirs")];
            for side in order_of_two(turn) {
                prepare(turn, ["ours", "theirs"][side]);
                times[side].push(self.time(&mut commands, side));
            }
        }
        times
    }

    fn append(&self, directory: &str, file: &str, line: &str) {
        let path = format!("{directory}/{file}");
        let mut contents = std::fs::read(self.world.path(&path)).unwrap();
        contents.extend(format!("\n{line}\n").as_bytes());
        self.world.write(path, contents);
    }

    /// Adds a function to `source` each time. Also says how many tools each side runs for that.
    fn edits(&self, source: &str) -> (Times, String) {
        let edit = |turn: usize, directory: &str| {
            let function = format!("int added_{turn}(void)");
            self.append(
                directory,
                source,
                &format!("{function};\n{function} {{ return {turn}; }}"),
            );
        };
        let times = self.turns(QUICK_TURNS, edit);

        edit(QUICK_TURNS, "ours");
        edit(QUICK_TURNS, "theirs");
        let ours = self.world.tools_for("ours");
        assert!(
            !ours.iter().any(|label| label.starts_with("configure")),
            "{ours:?}"
        );
        let printed = measure(&mut self.own_build("theirs")).outcome.stdout;
        let tools = if self.has_graph() {
            let theirs = printed.lines().filter(|line| line.starts_with('['));
            format!("{} / {}", ours.len(), theirs.count())
        } else {
            ours.len().to_string()
        };
        (times, tools)
    }

    /// Returns the times for going back to sources that were built before, and for a new copy.
    fn against_ccache(&self, project: &Upstream, rounds: usize) -> [Times; 2] {
        let world = &self.world;
        let clone = |name: &str| {
            project.unpack(world, name);
            world
                .sh(&format!("cp ours/build.ves ours/vesta.lock {name}"))
                .ok();
        };
        let directories = ["branch-ours", "branch-theirs"];
        directories.into_iter().for_each(clone);
        measure(&mut self.vesta_build(directories[0]));
        measure(&mut self.with_ccache(self.own_full_build(directories[1])));
        let header = std::fs::read(world.path(directories[0]).join(project.header)).unwrap();

        let [mut back, mut cloned] = [Times::default(), Times::default()];
        for round in 0..rounds {
            let mut builds = [
                self.vesta_build(directories[0]),
                self.with_ccache(self.own_build(directories[1])),
            ];
            let names = [
                format!("clone-ours-{round}"),
                format!("clone-theirs-{round}"),
            ];
            let mut clones = [
                self.vesta_build(&names[0]),
                self.with_ccache(self.own_full_build(&names[1])),
            ];
            for side in order_of_two(round) {
                self.append(directories[side], project.header, "#define ON_A_BRANCH 1");
                self.time(&mut builds, side);
                world.write(format!("{}/{}", directories[side], project.header), &header);
                back[side].push(self.time(&mut builds, side));

                clone(&names[side]);
                cloned[side].push(self.time(&mut clones, side));
            }
        }
        [back, cloned]
    }
}
