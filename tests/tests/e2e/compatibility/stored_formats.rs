//! That whatever a release stored stays readable, and that no UID changes.

use serde_json::json;
use vesta_tests::World;

use crate::support::{assert_fixture_reads_whole, unpack_fixture};

/// Never make the archive anew: it stands for repositories that users have. It holds a repository,
/// a working directory, and a file `expected` with what some commands printed when it was made.
#[test]
fn a_repository_of_format_1_opens_whole() {
    let world = World::empty();
    unpack_fixture(&world, "format-1");

    // Everything is there, and nothing needs repair.
    let report = world.vesta("verify --json").json();
    assert_eq!(report["versions"], 5);
    assert_eq!(report["dropped_records"], 0);
    assert_eq!(report["repaired"], json!([]));

    // Histories, settings, contents, modes and the working directory read as they were written.
    let records = world.sh("vesta log app; vesta log try; vesta list; vesta config");
    assert_eq!(records.stdout, world.read("expected"));
    assert_eq!(
        world.vesta("eval app/2 --json").json(),
        json!({"greeting": "Hello, two", "size": 300_000, "written": "by hand\n"})
    );
    world
        .sh("vesta checkout lib/1 lib && test -x lib/run && test -L lib/link && test -d lib/empty")
        .ok();
    assert_eq!(world.vesta("status app").ok(), "no changes since app/2");

    // Work can go on in it.
    let go_on = "touch app/new && vesta advance app && \
                 vesta weed --max-size 0 >&2 && vesta verify >&2";
    assert_eq!(world.sh(go_on).ok(), "app/3");
}

/// Never make these archives anew either. Each has a history of 260 versions, with files of every
/// size, and a script `check` that reads them.
#[test]
fn a_history_of_format_1_is_migrated_once_and_one_of_format_2_opens_as_it_is() {
    for (fixture, is_migrated) in [("format-1-history", true), ("format-2", false)] {
        let world = World::empty();
        unpack_fixture(&world, fixture);
        let listed = world.vesta("list");
        listed.prints(&["story/260"]).ok();
        assert_eq!(listed.stderr.contains("migrating"), is_migrated);
        assert_eq!(listed.stderr.contains("migrated: "), is_migrated);
        assert_eq!(world.read("repo/format"), "vesta repository format 2\n");
        assert_eq!(world.vesta("list").stderr, "");
        let stats = world.vesta("stats --json").json();
        assert!(stats["disk_bytes"].as_u64().unwrap() < 1 << 20, "{stats}");

        assert_fixture_reads_whole(&world);
        let verified = world.vesta("verify").ok().to_owned();
        assert!(verified.ends_with("263 versions: all whole"), "{verified}");
    }
}

/// Models and scripts quote UIDs, so the same contents must get the same UID in every release.
/// These are the ones that commit 139e54d gives.
#[test]
fn directories_models_and_derived_names_keep_their_uids() {
    let world = World::empty();
    world.write("lib/d/a", "text\n");
    world.write("lib/run", "#!/bin/sh\n");
    world.write("lib/build.ves", "DIRECTORY d, run IN { d = d }\n");
    world.write("app/build.ves", "IMPORT lib = \"lib/1\" IN lib\n");
    world
        .sh("chmod +x lib/run && ln -s d/a lib/link && vesta advance lib && vesta advance app")
        .ok();

    let lib = world.vesta("show lib/1 --json").json();
    assert_eq!(
        lib["directory"],
        "src-1cbf7483bfc7d4d90630beca2055ccd9c98a40559a5091be43d8d3362337797c"
    );
    assert_eq!(
        lib["model"]["uid"],
        "src-73a485c90593f2e01cccb5bfbd51e7bfabdaa02bc19a85f75249540ccc7f5d18"
    );
    let app = world.vesta("show app/1 --json").json();
    assert_eq!(
        app["model"]["uid"],
        "src-57a45dd3e57d4b248c3b41097bfd95d3fd459410a78d434ad63734bdf0e5cc95"
    );
    assert_eq!(
        world.vesta("uid name-derived input").ok(),
        "drv-77d10dfc26e6a72d4b5a4d9afc2c3370610770d3948b036a23cf759695d55fe6"
    );
}
