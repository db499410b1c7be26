//! Tests that damage to the repository's files is noticed, never served, and repaired by `vesta
//! verify`. It also tests `vesta doctor`, which finds faults in the machine.

use std::fs;
use std::path::PathBuf;

use serde_json::{Value as Json, json};
use vesta_tests::{Outcome, World};

use crate::support::printed_json;

/// Returns all files under one directory of the repository.
fn files_in(world: &World, directory: &str) -> Vec<PathBuf> {
    world
        .sh(&format!("find repo/{directory} -type f"))
        .ok()
        .lines()
        .map(|path| world.path(path))
        .collect()
}

/// Changes one bit of `text` in each file under `directory` that has it. There must be one.
fn flip(world: &World, directory: &str, text: &str) {
    let mut flips = 0;
    for path in files_in(world, directory) {
        let mut bytes = fs::read(&path).unwrap();
        if let Some(at) = bytes
            .windows(text.len())
            .position(|window| window == text.as_bytes())
        {
            bytes[at] ^= 1;
            fs::write(path, bytes).unwrap();
            flips += 1;
        }
    }
    assert!(flips > 0, "{text} is not in {directory}");
}

/// Returns a text that ends in `mark`, and that is large enough to be stored as a file of its own.
fn large(mark: &str) -> String {
    "-".repeat(400_000) + mark
}

/// Runs `verify`, which must fail, and returns the paths that it could not repair.
fn lost(world: &World) -> Json {
    printed_json(world.vesta("verify --json").fails(&["--from"]))["lost"].clone()
}

#[test]
fn a_damaged_source_is_never_served_and_is_repaired_from_any_copy() {
    let world = World::empty();
    world.write_all("p", &[("d/big", &large("MARK")), ("other", "")]);
    let script = "vesta advance p && echo 2 >p/other && vesta advance p && \
                  vesta advance p --repo second && vesta stop --repo second";
    world.sh(script).ok();

    // While the working directory has the file, `verify` repairs it unaided.
    flip(&world, "objects", "MARK");
    assert_eq!(
        world.vesta("verify --json").json()["repaired"],
        json!(["p/1/d/big", "p/2/d/big"])
    );

    // After that it must be told where a copy is: a file, a directory, or another repository.
    world.sh("mv p/d/big renamed && rm -r p").ok();
    for place in ["renamed", ".", "second"] {
        flip(&world, "objects", "MARK");
        world
            .sh("vesta stop && vesta mount mnt && cat mnt/src/p/1/d/big >read")
            .says(&["Input/output error"]);
        assert!(large("MARK").starts_with(&world.read("read")));
        world
            .sh("vesta unmount; vesta checkout p/1 c; status=$?; rm -rf c; exit $status")
            .fails(&["the repository is damaged", "vesta verify"]);
        assert_eq!(lost(&world), json!(["p/1/d/big", "p/2/d/big"]));
        assert!(
            world
                .vesta(&format!("verify --from {place}"))
                .ok()
                .ends_with("all whole again")
        );
    }
    world.sh("vesta checkout p/1 c && cmp c/d/big renamed").ok();
}

#[test]
fn damaged_derived_data_is_built_again_and_no_tool_works_on_it() {
    let world = World::empty();
    let run = |script: &str, files: &str| {
        format!(
            "bridge(\"tool\")$Run{{ command = (\"sh\", \"-c\", \"{script}\"), tools = t, \
             files = {files} }}$stdout"
        )
    };

    // The quotes keep the mark out of the command, so that only the tool's output has it.
    let made = run("head -c 400000 /dev/zero; echo MA''RK", "NIL");
    world.vesta("capture t sh head tail").ok();

    // Each reader succeeds even if it cannot read its input, so Vesta must notice the damage
    // itself. The second is a new command, and runs on the file that the first round damaged.
    for (reader, summary) in [
        ("tail -c 5 f; true", "2 tools run"),
        ("tail -c 5 ./f; true", "building again"),
    ] {
        world.write(
            "w/build.ves",
            format!(
                "IMPORT t = \"t/1\" IN {}",
                run(reader, &format!("{{ f = {made} }}"))
            ),
        );
        world.vesta("build w").says(&[summary]).ok();
        assert_eq!(world.read("w/vesta-out/result"), "MARK\n");
        world.vesta("stop").ok();
        flip(&world, "objects", "\0MARK");
    }

    // `verify` finds the last damage too, and forgets the results that name that file.
    let verdict = world.vesta("verify --json").json();
    assert!(
        verdict["damaged_objects"] == 1 && verdict["dropped_records"].as_u64().unwrap() > 0,
        "{verdict}"
    );
}

#[test]
fn a_damaged_database_is_made_anew_with_every_version() {
    fn run_script(world: &World, script: &str) {
        world.sh(script).ok();
    }
    type Harm = fn(&World);
    let harms: [Harm; 6] = [
        |world| flip(world, "db", "small contents"),
        |world| flip(world, "db", "the second message"),
        |world| run_script(world, "rm repo/db/CURRENT"),
        |world| run_script(world, "rm repo/db/MANIFEST-*"),
        |world| run_script(world, "for f in repo/db/*.sst; do truncate -s 100 $f; done"),
        |world| flip(world, "journal", "the first message"),
    ];
    for (number, harm) in harms.iter().enumerate() {
        let world = World::empty();
        world.write_all(
            "lib",
            &[("build.ves", "DIRECTORY a IN a"), ("a", "small contents")],
        );
        world.write("app/build.ves", "IMPORT lib = \"lib/1\" IN lib");
        let script = "vesta advance lib -m 'the first message' && \
                      vesta advance app -m 'the second message'";
        world.sh(script).ok();
        let listed = world.sh("vesta list && vesta stop").stdout;
        assert!(
            listed.contains("app/1") && listed.contains("lib/1"),
            "{listed}"
        );

        harm(&world);
        world.vesta("verify --from lib --from app").ok();
        assert_eq!(world.vesta("list").stdout, listed, "harm {number}");
        assert_eq!(
            world.vesta("eval app/1").ok(),
            "\"small contents\"",
            "harm {number}"
        );

        // The list of versions can be rebuilt from the journal alone.
        assert_eq!(
            world.sh("vesta stop && rm -r repo/db && vesta list").stdout,
            listed,
            "the journal must be whole after harm {number}"
        );
    }
}

#[test]
fn doctor_names_each_fault_with_its_fix() {
    // Returns the first word of each line. That is empty for a line that gives a fix.
    let verdicts = |outcome: &Outcome| {
        outcome
            .stdout
            .lines()
            .filter_map(|line| line.split(' ').next())
            .collect::<Vec<_>>()
            .join(" ")
    };
    let world = World::new();
    assert!(verdicts(&world.vesta("doctor")).starts_with("ok ok ok"));

    // In a namespace, FUSE is made unusable and the disk small.
    let without_fuse = world.sh(
        "vesta stop; unshare -rm sh -c 'mount --bind /dev/null /dev/fuse && \
         mount -o remount,bind,nodev /dev/fuse && mount -t tmpfs -o size=60m none repo && \
         vesta doctor; status=$?; vesta stop; exit $status'",
    );
    assert_eq!(
        verdicts(without_fuse.fails(&[])),
        "FAULT  FAULT  FAULT  FAULT "
    );
    assert!(
        without_fuse.stdout.contains("chmod 666 /dev/fuse")
            && without_fuse.stdout.contains("vesta weed --max-size")
    );

    // A repository without a compiler is a fault too.
    assert!(
        World::empty()
            .vesta("doctor")
            .fails(&[])
            .stdout
            .contains("`vesta init` installs")
    );
}

#[test]
fn words_about_damage_in_a_model_or_a_name_start_no_repair() {
    let world = World::empty();
    let words = "the repository is damaged";
    let hint = "`vesta verify` finds all damage, and repairs what it can";
    for model in [
        format!("error(\"{words}\")"),
        format!("error(\"{hint}\")"),
        format!("DIRECTORY x = \"{words}\" IN x"),
    ] {
        world.write("w/build.ves", &model);
        let built = world.vesta("build w");
        built.fails(&["could not build"]);
        assert!(!built.stderr.contains("building again"), "{built:?}");
    }
    let built = world.vesta_with(&["build", words], b"");
    built.fails(&["neither a directory, a model nor a version"]);
    assert!(!built.stderr.contains("building again"), "{built:?}");
}
