//! The repository against git and the local disk.

use vesta_tests::World;

use crate::measure::{
    duration, measure, mebibytes, median, peak_memory, print_table, ratio, settle,
};

const DIRECTORIES: usize = 1000;
const FILES_EACH: usize = 100;
const COMMIT: &str =
    "git add -A && git -c user.name=bench -c user.email= -c gc.auto=0 commit -qm bench";

/// Runs Vesta's script and its peer's in turns. `prepare` gets the number of the turn.
fn race(
    world: &World,
    name: &str,
    scripts: [&str; 2],
    turns: usize,
    prepare: impl Fn(usize),
) -> Vec<String> {
    let mut times = [Vec::new(), Vec::new()];
    for turn in 0..turns {
        prepare(turn);
        for side in [turn % 2, 1 - turn % 2] {
            let mut command = world.command("sh");
            times[side].push(
                measure(
                    command
                        .args(["-c", scripts[side]])
                        .env("GIT_CONFIG_GLOBAL", "/dev/null"),
                )
                .seconds,
            );
        }
    }
    vec![
        name.into(),
        duration(median(&times[0])),
        ratio(&times[0], &times[1]),
    ]
}

pub(crate) fn compare(rounds: usize) {
    let world = World::empty();
    for (directory, file) in
        (0..DIRECTORIES).flat_map(|directory| (0..FILES_EACH).map(move |file| (directory, file)))
    {
        let text: String = (0..30)
            .map(|line| format!("int value_{directory}_{file}_{line} = {line};\n"))
            .collect();
        world.write(format!("w/{}/{directory}/{file}.c", directory % 10), text);
    }
    let advance = ["vesta advance w", &format!("cd w && {COMMIT}")];
    let mut rows = vec![["", "Vesta", "Against the peer"].map(String::from).into()];
    rows.push(race(
        &world,
        "Advancing 100,000 files, against git",
        advance,
        rounds,
        |_| {
            world
                .sh("vesta stop && rm -rf repo w/.git w/.vesta && git init -q w && vesta server")
                .ok();
            settle();
        },
    ));
    rows.push(race(
        &world,
        "The same after one change",
        advance,
        3 * rounds,
        |turn| world.write("w/0/0/0.c", turn.to_string()),
    ));

    world.sh("vesta mount mnt && rm -rf w/.git && head -c 1G /dev/urandom >large && mkdir big && ln large big && vesta advance big").ok();
    for (name, scripts) in [
        (
            "Warm `grep -r` of them in the mount, against the disk",
            ["! grep -r absent mnt/src/w/1/", "! grep -r absent w"],
        ),
        (
            "Warm reading of 1 GiB, likewise",
            ["cat mnt/src/big/1/large >/dev/null", "cat large >/dev/null"],
        ),
    ] {
        scripts.iter().for_each(|script| _ = world.sh(script).ok());
        rows.push(race(&world, name, scripts, 3 * rounds, |_| {}));
    }

    world.sh("vesta stop && rm -r repo w big && mkdir huge && cat large large large large >huge/file && rm large").ok();
    let there_and_back = [
        "vesta advance huge && vesta checkout huge/1 back",
        "cp huge/file a && sync a && cp a b && rm a b",
    ];
    rows.push(race(
        &world,
        "A 4 GiB file in and out, against `cp`",
        there_and_back,
        1,
        |_| settle(),
    ));
    world
        .sh("cmp huge/file back/file && vesta mount mnt && cmp huge/file mnt/src/huge/1/file")
        .ok();
    rows.push(vec![
        "The server's peak memory for that".into(),
        mebibytes(peak_memory(world.server_pid() as u32)),
        String::new(),
    ]);
    print_table("Storing sources", &rows);
}
