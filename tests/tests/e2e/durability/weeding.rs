//! `weed`, and the size limit.

use serde_json::json;
use vesta_tests::{World, wait_until};

use crate::support::{Gate, finish, package, start};

const MEBIBYTE: u64 = 1 << 20;

/// Builds two mebibytes that depend on `number`, and returns how many tools that ran.
fn build_large(world: &World, number: u64) -> u64 {
    package(
        world,
        &[],
        &format!("sh(\"yes {number} | head -c 2097152\", NIL)$stdout"),
    );
    world.build("w")["tools_run"].as_u64().unwrap()
}

#[test]
fn it_keeps_sources_and_what_it_deletes_builds_again() {
    let world = World::new();
    world.copy_example("hello");
    let written = world
        .sh("uid=$(vesta uid name-source) && echo kept | vesta uid write $uid && echo $uid")
        .ok()
        .to_owned();
    world.sh("vesta advance hello && vesta build hello && mv hello/vesta-out before && vesta mount mnt").ok();
    let model = world.vesta("show hello/1 --json").json()["model"]["uid"].clone();
    // A file that only an unnumbered snapshot had, and that a version names by its UID.
    let loose = world.sh("mkdir l && echo loose >l/f && vesta advance l --package scratch >&2 --repo other && \
         echo 'DIRECTORY f IN f' >l/build.ves && vesta advance l --repo other >&2 && vesta show scratch/2 --json --repo other && \
         vesta stop --repo other && vesta build l").json()["model"]["entries"][0]["uid"].clone();
    world.write(
        "user/build.ves",
        format!("IMPORT f = {} IN f", loose.as_str().unwrap()),
    );
    world
        .sh("vesta advance user && echo unsaved >l/f && vesta build l && rm -r l")
        .ok();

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

    assert_eq!(world.vesta("weed --json").json()["cache_entries"], 0);
    let planned = world.vesta("weed --json --older-than 0s --dry-run").json();
    assert_eq!(world.build("hello/1")["tools_run"], 0);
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
    let (world, gate) = (World::new(), Gate::new());
    let made = "sh(\"echo cached >f\", NIL)$files";
    package(&world, &[], made);
    world.build("w");
    package(
        &world,
        &[("a", "unsaved\n")],
        &format!(
            "LET {{ m = {made} }} IN IF eq(names(m), (\"f\")) THEN sh(\"{}; cat a f\", {{ SOURCES, m }})$stdout ELSE NIL",
            gate.command()
        ),
    );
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
    for size in 2000..2012 {
        let run = format!(
            "bridge(\"tool\")$Run{{ command = (\"head\", \"-c\", \"{size}K\", \"/dev/zero\"), tools = t, files = NIL }}"
        );
        world
            .eval(&format!("IMPORT t = \"t/1\" IN length({run}$stdout)"))
            .ok();
    }
    let usage = || {
        world
            .sh("du -sb --exclude reserve repo | cut -f1")
            .stdout
            .trim()
            .parse()
            .unwrap_or(u64::MAX)
    };
    wait_until("the repository is small enough", || usage() < 12 * MEBIBYTE);
    world.vesta("config max-size big").fails(&["is not a size"]);
    assert_eq!(world.vesta("config max-size --unset").ok(), "");
}
