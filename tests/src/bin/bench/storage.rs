//! Measures the repository against git and against the local disk.

use vesta_tests::World;

use crate::measure::{measure, order_of_two, peak_memory, settle};
use crate::table::{MarkdownTable, mebibytes};

/// The tree has 100,000 files, as many as the largest system that the benchmark builds.
const DIRECTORIES: usize = 1000;
const FILES_EACH: usize = 100;
/// This makes each file about a kilobyte, like a short source.
const LINES_EACH: usize = 30;
/// How many times a round runs the quicker scripts, whose times are the noisier.
const QUICK_REPEATS: usize = 3;
/// What git does for `vesta advance`. It must not go on to collect garbage in the background.
const COMMIT: &str =
    "git add -A && git -c user.name=bench -c user.email= -c gc.auto=0 commit -qm bench";

/// Two shell scripts that do the same work, and make one row of the table.
pub(crate) struct ScriptPair<'a> {
    pub name: &'a str,
    pub vesta: &'a str,
    pub peer: &'a str,
}

impl ScriptPair<'_> {
    /// Times both scripts in each of `turns`, and adds the row. `prepare` runs before each turn,
    /// and is given its number.
    pub(crate) fn race(
        &self,
        world: &World,
        table: &mut MarkdownTable,
        turns: usize,
        prepare: impl Fn(usize),
    ) {
        let scripts = [self.vesta, self.peer];
        let mut times = [Vec::new(), Vec::new()];
        for turn in 0..turns {
            prepare(turn);
            for side in order_of_two(turn) {
                let mut command = world.command("sh");
                command.args(["-c", scripts[side]]);
                command.env("GIT_CONFIG_GLOBAL", "/dev/null");
                times[side].push(measure(&mut command).seconds);
            }
        }
        let [vesta, peer] = &times;
        table.add_comparison(self.name, vesta, peer);
    }
}

/// Measures every row, and prints the table. Each step uses the files of the one before it.
pub(crate) fn compare(rounds: usize) {
    let world = World::empty();
    let mut table = MarkdownTable::new(&["Vesta", "Against the peer"]);
    write_many_files(&world);
    compare_advancing(&world, &mut table, rounds);
    compare_reading(&world, &mut table, rounds);
    compare_huge_file(&world, &mut table);
    table.print("Storing sources");
}

pub(crate) fn write_many_files(world: &World) {
    for directory in 0..DIRECTORIES {
        for file in 0..FILES_EACH {
            let text: String = (0..LINES_EACH)
                .map(|line| format!("int value_{directory}_{file}_{line} = {line};\n"))
                .collect();
            world.write(format!("w/{}/{directory}/{file}.c", directory % 10), text);
        }
    }
}

fn compare_advancing(world: &World, table: &mut MarkdownTable, rounds: usize) {
    let from_nothing = ScriptPair {
        name: "Advancing 100,000 files, against git",
        vesta: "vesta advance w",
        peer: &format!("cd w && {COMMIT}"),
    };
    from_nothing.race(world, table, rounds, |_| {
        let start_afresh =
            "vesta stop && rm -rf repo w/.git w/.vesta && git init -q w && vesta server";
        world.sh(start_afresh).ok();
        settle();
    });

    let after_a_change = ScriptPair {
        name: "The same after one change",
        ..from_nothing
    };
    after_a_change.race(world, table, QUICK_REPEATS * rounds, |turn| {
        world.write("w/0/0/0.c", turn.to_string());
    });
}

fn compare_reading(world: &World, table: &mut MarkdownTable, rounds: usize) {
    let set_up = "vesta mount mnt && rm -rf w/.git && head -c 1G /dev/urandom >large && \
                  mkdir big && ln large big && vesta advance big";
    world.sh(set_up).ok();
    let many_files = ScriptPair {
        name: "Warm `grep -r` of them in the mount, against the disk",
        vesta: "! grep -r absent mnt/src/w/1/",
        peer: "! grep -r absent w",
    };
    let one_file = ScriptPair {
        name: "Warm reading of 1 GiB, likewise",
        vesta: "cat mnt/src/big/1/large >/dev/null",
        peer: "cat large >/dev/null",
    };
    for pair in [many_files, one_file] {
        // An untimed run fills the page cache.
        world.sh(pair.vesta).ok();
        world.sh(pair.peer).ok();
        pair.race(world, table, QUICK_REPEATS * rounds, |_| {});
    }
}

fn compare_huge_file(world: &World, table: &mut MarkdownTable) {
    // A new server and repository keep the earlier rows out of the peak memory.
    let set_up = "vesta stop && rm -r repo w big && mkdir huge && \
                  cat large large large large >huge/file && rm large";
    world.sh(set_up).ok();
    let there_and_back = ScriptPair {
        name: "A 4 GiB file in and out, against `cp`",
        vesta: "vesta advance huge && vesta checkout huge/1 back",
        peer: "cp huge/file a && sync a && cp a b && rm a b",
    };
    there_and_back.race(world, table, 1, |_| settle());

    let check = "cmp huge/file back/file && vesta mount mnt && cmp huge/file mnt/src/huge/1/file";
    world.sh(check).ok();
    let peak = mebibytes(peak_memory(world.server_pid() as u32));
    table.add_row("The server's peak memory for that", [peak, String::new()]);
}
