//! Tests, through the commands, that history and build results come to take little space.

use serde_json::json;
use vesta_tests::{World, wait_until};

use crate::support::printed_json;

fn disk_bytes(world: &World) -> u64 {
    let stats = world.vesta("stats --json").json();
    stats["disk_bytes"].as_u64().unwrap()
}

#[test]
fn an_idle_server_compresses_what_a_build_made() {
    let world = World::empty();
    let model = "IMPORT t = \"t/1\" IN bridge(\"tool\")$Run{ \
                 command = (\"seq\", \"3000000\"), tools = t, files = NIL }$stdout";
    world.write("w/build.ves", model);
    world.sh("vesta capture t seq && vesta build w").ok();
    let plain = disk_bytes(&world);
    assert!(plain > 22_000_000);

    wait_until("the server has packed", || {
        world.read("repo/server.log").contains(" packed")
    });
    assert!(disk_bytes(&world) < plain / 4);
    let rebuilt = "rm -r w/vesta-out && vesta build w && seq 3000000 | cmp - w/vesta-out/result";
    world.sh(rebuilt).says(&["0 tools run"]).ok();
}

#[test]
fn an_insertion_in_a_large_file_costs_little_at_once_and_reads_back_anywhere() {
    let world = World::empty();
    let first = "mkdir p && head -c 20M /dev/urandom >first && cp first p/f && vesta advance p";
    world.sh(first).ok();
    let before = disk_bytes(&world);
    let second =
        "(head -c 7M first; echo inserted; tail -c +7340033 first) >p/f && vesta advance p";
    world.sh(second).ok();
    assert!(disk_bytes(&world) - before < 2 << 20);

    let compare = "vesta weed && vesta mount mnt && cmp first mnt/src/p/1/f && \
                   cmp -i 7000001 p/f mnt/src/p/2/f && cmp p/f mnt/src/p/2/f";
    world.sh(compare).ok();
}

#[test]
fn verify_names_every_version_that_needs_a_lost_base_and_any_copy_mends_them() {
    let world = World::empty();
    let history = "mkdir p && seq 100000 >p/f && cp p/f first && \
                   for n in 1 2 3; do vesta advance p && echo $n >>p/f; done && \
                   rm -r p && vesta weed && vesta stop";
    world.sh(history).ok();

    // The first state is the only one with a file. The others are differences from it.
    let lose = "find repo/objects -type f -delete -print | wc -l";
    assert_eq!(world.sh(lose).ok(), "1");
    world
        .vesta("checkout p/3 out")
        .fails(&["the repository is damaged", "vesta verify"]);
    let verdict = printed_json(world.vesta("verify --json").fails(&["--from"]));
    assert_eq!(verdict["lost"], json!(["p/1/f", "p/2/f", "p/3/f"]));
    assert_eq!(verdict["damaged_objects"], 1);

    world
        .sh("vesta weed --max-size 0 && vesta verify --from first")
        .prints(&["repaired  p/3/f", "all whole again"])
        .ok();
    let last = world.sh("vesta checkout p/3 out && tail -n 3 out/f");
    assert_eq!(last.ok(), "100000\n1\n2");
}
