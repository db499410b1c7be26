//! Tests `vesta weed`, which deletes what can be built again, and the size limit that makes the
//! server weed by itself.

use serde_json::{Value as Json, json};
use vesta_tests::{World, wait_until};

use crate::support::{Gate, finish, package, start};

const MEBIBYTE: u64 = 1 << 20;

/// Builds two mebibytes that depend on `number`, and returns how many tools that ran.
fn build_large(world: &World, number: u64) -> u64 {
    let body = format!("sh(\"yes {number} | head -c 2097152\", NIL)$stdout");
    package(world, &[], &body);
    world.build("w")["tools_run"].as_u64().unwrap()
}

/// Makes the version `user/1`, which imports by its UID a file that no version holds. Only a
/// snapshot of a working directory ever had that file. Returns the UID.
fn import_a_loose_file(world: &World) -> Json {
    // A second repository tells the UID, since advancing here would put the file in a version.
    let loose = world
        .sh(
            "mkdir l && echo loose >l/f && vesta advance l --package scratch >&2 --repo other && \
             echo 'DIRECTORY f IN f' >l/build.ves && vesta advance l --repo other >&2 && \
             vesta show scratch/2 --json --repo other && vesta stop --repo other && vesta build l",
        )
        .json()["model"]["entries"][0]["uid"]
        .clone();
    world.write(
        "user/build.ves",
        format!("IMPORT f = {} IN f", loose.as_str().unwrap()),
    );
    world
        .sh("vesta advance user && echo unsaved >l/f && vesta build l && rm -r l")
        .ok();
    loose
}

#[test]
fn it_keeps_sources_and_what_it_deletes_builds_again() {
    let world = World::new();
    world.copy_example("hello");

    // Three things must be kept: a UID written by hand, a version, and a file that a version names.
    let written = world
        .sh("uid=$(vesta uid name-source) && echo kept | vesta uid write $uid && echo $uid")
        .ok()
        .to_owned();
    let script = "vesta advance hello && vesta build hello && mv hello/vesta-out before && \
                  vesta mount mnt";
    world.sh(script).ok();
    let model = world.vesta("show hello/1 --json").json()["model"]["uid"].clone();
    let loose = import_a_loose_file(&world);

    // A UID that names nothing is only warned of, and that of a file cannot be written by hand.
    world.write(
        "user/other.ves",
        format!("IMPORT x = \"src-{}\" IN x", "0".repeat(64)),
    );
    world
        .vesta("advance user")
        .says(&["warning: nothing in this repository has the UID"])
        .ok();
    world
        .vesta_with(&["uid", "write", loose.as_str().unwrap()], b"loose\n")
        .fails(&["was not handed out"]);

    // By default nothing recent goes, and a dry run deletes nothing at all.
    assert_eq!(world.vesta("weed --json").json()["cache_entries"], 0);
    let plan = || world.vesta("weed --json --older-than 0s --dry-run").json();
    plan();
    assert_eq!(world.build("hello/1")["tools_run"], 0);
    let planned = plan();
    let weeded = world.vesta("weed --json --older-than 0s").json();
    assert_eq!(
        [
            &weeded["objects"],
            &weeded["results"],
            &weeded["kept_bytes"]
        ],
        [&planned["objects"], &json!(1), &weeded["permanent_bytes"]]
    );
    assert!(
        weeded["objects"].as_u64().unwrap() > 10 && weeded["snapshots"].as_u64().unwrap() > 2,
        "{weeded}"
    );

    // The built result has left the mount, and all three things are still there.
    assert_eq!(
        world
            .sh(&format!(
                "ls mnt/out/hello && vesta uid read {written} && vesta eval user/1"
            ))
            .ok(),
        "kept\n\"loose\\n\""
    );
    assert_eq!(
        world.read(format!("mnt/uid/{}", model.as_str().unwrap())),
        world.read("hello/build.ves")
    );

    // What was deleted builds again, to the same bytes.
    assert_eq!(world.build("hello")["tools_run"], 6);
    assert!(
        world
            .sh("diff -r before hello/vesta-out && vesta verify")
            .ok()
            .ends_with("all whole")
    );
}

#[test]
fn the_least_recently_used_goes_first() {
    let world = World::new();
    assert_eq!(
        [1, 2, 3, 1].map(|number| build_large(&world, number)),
        [1, 1, 1, 0]
    );

    // There is space for two of the three results. Number 2 was used longest ago.
    let permanent = world.vesta("weed --json -n").json()["permanent_bytes"]
        .as_u64()
        .unwrap();
    let weeded = world
        .vesta(&format!(
            "weed --json --max-size {}",
            permanent + 5 * MEBIBYTE
        ))
        .json();
    assert_eq!(weeded["freed_bytes"].as_u64().unwrap() / MEBIBYTE, 2);
    assert_eq!(
        [1, 3, 2].map(|number| build_large(&world, number)),
        [0, 0, 1]
    );

    // A limit that cannot be met is explained, and one that is no size is refused.
    world
        .vesta("weed --max-size 1K")
        .says(&["versions and what running commands use are never weeded"])
        .ok();
    assert_eq!(
        world
            .vesta("weed --max-size lots")
            .says(&["is not a size"])
            .status,
        Some(2)
    );
}

#[test]
fn a_running_build_loses_nothing() {
    let world = World::new();
    let gate = Gate::new();
    let made = "sh(\"echo cached >f\", NIL)$files";
    package(&world, &[], made);
    world.build("w");
    let body = format!(
        "LET {{ m = {made} }} IN IF eq(names(m), (\"f\")) \
         THEN sh(\"{}; cat a f\", {{ SOURCES, m }})$stdout ELSE NIL",
        gate.command()
    );
    package(&world, &[("a", "unsaved\n")], &body);

    // The build holds a cached result and an unsaved source, and has read neither when the weeding
    // comes.
    let build = start(&world, "build w");
    gate.wait_for(1);
    world.sh("rm w/a && vesta weed --max-size 0").ok();
    gate.open();
    assert!(
        !finish(build)
            .says(&["1 tool run"])
            .stderr
            .contains("damaged")
    );
    assert_eq!(world.read("w/vesta-out/result"), "unsaved\ncached\n");
    assert!(world.vesta("verify").ok().ends_with("all whole"));
}

#[test]
fn the_server_keeps_to_its_limit() {
    let world = World::empty();
    assert_eq!(
        world
            .sh("vesta capture t head && vesta config max-size 12M && vesta stop && vesta config")
            .ok(),
        "t/1\nmax-size = 12M\nmax-size = 12M"
    );

    // Twelve results of about 2 MiB each are twice the limit.
    let zeros = |size: u32| {
        let run = format!(
            "bridge(\"tool\")$Run{{ command = (\"head\", \"-c\", \"{size}K\", \"/dev/zero\"), \
             tools = t, files = NIL }}"
        );
        format!("IMPORT t = \"t/1\" IN length({run}$stdout)")
    };
    for size in 2000..2012 {
        world.eval(&zeros(size)).ok();
    }

    // `du` may fail on a file that the server deletes under it, so its status is not checked.
    let usage = || {
        world
            .sh("du -sb --exclude reserve repo | cut -f1")
            .stdout
            .trim()
            .parse()
            .unwrap_or(u64::MAX)
    };
    wait_until("the repository is small enough", || usage() < 12 * MEBIBYTE);

    // The oldest result is really gone, so the repository was not simply small all along.
    world.write("w/build.ves", zeros(2000));
    assert_eq!(world.build("w")["tools_run"], 1);

    world.vesta("config max-size big").fails(&["is not a size"]);
    assert_eq!(world.vesta("config max-size --unset").ok(), "");
}
