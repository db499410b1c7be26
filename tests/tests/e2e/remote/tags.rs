//! Tests tags: in commands, in imports, in the mount, and between repositories.

use serde_json::json;
use vesta_tests::World;

/// Makes `lib/1` to `lib/3`, and tags the second `v1.2`.
fn world_with_tag() -> World {
    let world = World::empty();
    for number in 1..=3 {
        world.write("lib/build.ves", format!("{{ n = {number} }}"));
        world.write("lib/2/text", format!("text {number}"));
        world.vesta("advance lib").ok();
    }
    assert_eq!(world.vesta("tag lib/2 v1.2").ok(), "lib/v1.2");
    world
}

#[test]
fn a_tag_stands_for_its_version_everywhere() {
    let world = world_with_tag();
    assert_eq!(world.vesta("tag").ok(), "lib/v1.2  lib/2");
    assert_eq!(world.vesta("tag lib/3").ok(), "");
    assert_eq!(world.vesta("eval --json lib/v1.2").json(), json!({"n": 2}));
    assert_eq!(
        world.vesta("show --json lib/v1.2").json()["version"],
        "lib/2"
    );
    world.vesta("diff lib/v1.2 lib/3").prints(&["-text 2"]).ok();
    let mounted = "vesta mount mnt && ls mnt/src/lib && cat mnt/src/lib/v1.2/2/text";
    assert_eq!(world.sh(mounted).ok(), "1\n2\n3\nlatest\nv1.2\ntext 2");

    // The `2` after the tag is a directory, and no version's number.
    let model = "IMPORT lib = \"lib/v1.2\", text = \"lib/v1.2/2/text\" IN (lib$n, text)";
    world.write("app/build.ves", model);
    assert_eq!(world.vesta("eval --json app").json(), json!([2, "text 2"]));
    world
        .vesta("imports app")
        .prints(&["lib/v1.2", "lib/3"])
        .ok();
    world.vesta("update app").ok();
    assert_eq!(world.read("app/build.ves"), model.replace("v1.2", "3"));

    // The journal has the tags too.
    let rebuilt = "vesta stop && rm -r repo/db && vesta tag lib";
    assert_eq!(world.sh(rebuilt).ok(), "lib/v1.2  lib/2");
}

#[test]
fn a_tag_never_moves_and_never_means_two_things() {
    let world = world_with_tag();
    world.vesta("branch lib/next/x lib/1").ok();
    world.write("app/build.ves", "IMPORT lib = \"lib/v9\" IN lib");
    assert_eq!(
        world.vesta("tag --json lib/2 lib/v1.2").json()["new"],
        false
    );
    for (command, words) in [
        ("tag lib/3 v1.2", "lib/v1.2 names lib/2 already"),
        ("tag lib/3 17", "all digits"),
        ("tag lib/3 latest", "the newest version"),
        ("tag lib/3 a/b", "only ASCII letters"),
        ("tag lib/3 .x", "does not start with a letter"),
        ("tag lib/9 v9", "there is no version lib/9"),
        ("tag lib/3 next", "would hide the package lib/next/x"),
        ("branch lib/v1.2/x lib/1", "lib/v1.2 is a tag of lib/2"),
        ("checkout lib/v9 out", "lib has no tag `v9`"),
        ("build lib/v9", "lib has no tag `v9`"),
        ("build app", "lib has no tag `v9`"),
    ] {
        world.vesta(command).fails(&[words]);
    }
    assert_eq!(world.vesta("tag").ok(), "lib/v1.2  lib/2");
}

#[test]
fn push_and_pull_carry_tags() {
    let ours = world_with_tag();
    let theirs = World::empty();
    let there = theirs.repository.display();
    ours.write("app/build.ves", "IMPORT lib = \"lib/v1.2\" IN lib$n");
    ours.sh("vesta advance app && vesta tag lib/3 v1.3").ok();

    // An import by tag brings that version, and no tag of a later one.
    let pushed = ours.vesta(&format!("push --json {there} app")).json();
    assert_eq!(pushed["new"], json!(["app/1", "lib/1", "lib/2"]));
    assert_eq!(pushed["tags"], json!(["lib/v1.2"]));
    assert_eq!(theirs.vesta("eval app/1").ok(), "2");

    // A tag travels when no version does, and under the package's new name.
    theirs
        .sh("vesta tag lib/1 v1.3 && vesta tag lib/2 stable")
        .ok();
    let pulled = ours.vesta(&format!("pull --json {there} lib/stable"));
    pulled.says(&["the tag lib/v1.3 is left out: lib/v1.3 names lib/3 already"]);
    assert_eq!(pulled.json()["tags"], json!(["lib/stable"]));
    assert_eq!(pulled.json()["refused_tags"], json!(["lib/v1.3"]));
    let renamed = ours.vesta(&format!("push --json {there} lib/v1.2 --as mine"));
    assert_eq!(renamed.json()["tags"], json!(["mine/stable", "mine/v1.2"]));
}
