//! Tests `log` and `diff` of some paths, and that their older forms mean what they did.

use serde_json::json;
use vesta_tests::World;

use super::beside_git::sh;

/// | Version | What it does |
/// |---|---|
/// | `p/1` | Adds `top`, `gone`, `src/a.c` and `src/b.c` |
/// | `p/2` | Edits `src/a.c` |
/// | `p/3` | Renames that to `src/z.c`, and deletes `gone` |
/// | `p/4` | Edits `top` and `src/b.c` |
/// | `p/5` | Edits `src/z.c` |
fn five_versions() -> World {
    let world = World::empty();
    let script = "start && mkdir src && seq 50 >src/a.c && echo b >src/b.c && echo t >top && \
                  echo g >gone && save && echo 2 >>src/a.c && save && \
                  mv src/a.c src/z.c && rm gone && save && echo 4 | tee -a top >>src/b.c && save && \
                  echo 5 >>src/z.c && save";
    sh(&world, "p", script).ok();
    world
}

/// Runs `vesta COMMAND --json` in `directory`, and joins one `field` of each object in its `list`.
fn listed(world: &World, directory: &str, command: &str, [list, field]: [&str; 2]) -> String {
    let json = sh(world, directory, &format!("vesta --json {command}")).json();
    let objects = json[list].as_array().unwrap().iter();
    let fields: Vec<_> = objects.map(|one| one[field].as_str().unwrap()).collect();
    fields.join(" ")
}

fn log(world: &World, directory: &str, arguments: &str) -> String {
    let command = format!("log {arguments}");
    listed(world, directory, &command, ["versions", "version"])
}

fn diff(world: &World, directory: &str, arguments: &str) -> String {
    let command = format!("diff {arguments}");
    listed(world, directory, &command, ["changes", "path"])
}

#[test]
fn the_log_of_a_path_is_gits() {
    let world = five_versions();
    for (directory, arguments) in [
        ("p", "--follow src/z.c"),
        ("p", "-- gone"),
        ("p", "-- src/a.c"),
        ("p", "src"),
        ("p", "-- top gone"),
        ("p", "-n 1 src/b.c"),
        ("p/src", "--follow z.c"),
        ("p/src", "../top"),
        ("p/src", "."),
    ] {
        let gits = sh(
            &world,
            directory,
            &format!("git log --format=%s {arguments}"),
        );
        let expected = gits.ok().replace('\n', " ");
        assert_eq!(log(&world, directory, arguments), expected, "{arguments}");
    }
}

#[test]
fn a_path_is_found_from_anywhere_and_followed_into_the_origin_of_a_branch() {
    let world = five_versions();
    for arguments in ["p -- src/z.c", "p/src/z.c", "p/5/src/z.c", "p p/src/z.c"] {
        assert_eq!(
            log(&world, ".", arguments),
            "p/5 p/3 p/2 p/1",
            "{arguments}"
        );
    }
    assert_eq!(log(&world, "p/src", "p/4 -- z.c"), "p/3 p/2 p/1");
    assert_eq!(log(&world, "p", "--no-renames src/z.c"), "p/5 p/3");

    // A whole directory is followed too, both before its rename is saved and after.
    sh(&world, "p", "vesta branch try && mv src lib").ok();
    assert_eq!(log(&world, "p", "lib/b.c"), "p/4 p/1");
    assert_eq!(log(&world, "p", "lib"), "p/5 p/4 p/3 p/2 p/1");
    sh(&world, "p", "save && vesta tag p/4 v1").ok();
    assert_eq!(log(&world, "p", "lib"), "try/2 p/5 p/4 p/3 p/2 p/1");

    let versions = &world.vesta("log --json p/lib/b.c").json()["versions"];
    assert_eq!(
        versions[0]["renames"],
        json!([{"from": "src/b.c", "to": "lib/b.c"}])
    );
    assert_eq!(versions[1]["paths"], json!(["src/b.c"]));
    assert_eq!(versions[1]["tags"], json!(["p/v1"]));
}

#[test]
fn a_diff_is_limited_to_the_paths_that_are_named() {
    let world = five_versions();
    sh(
        &world,
        "p",
        "echo 6 >>top && echo 6 >>src/z.c && rm src/b.c",
    )
    .ok();
    for (directory, arguments, expected) in [
        ("p", "src/z.c", "src/z.c"),
        ("p", "src/b.c", "src/b.c"),
        ("p", "-- src top", "src/b.c src/z.c top"),
        ("p", "--path src", "src/b.c src/z.c"),
        ("p", "p/4 -- top", "top"),
        ("p/src", "z.c ../top", "src/z.c top"),
        ("p/src", "p/3 p/4 -- .", "src/b.c"),
        (".", "p/top", "top"),
        (".", "--path p/src", "src/b.c src/z.c"),
        (".", "p top", "top"),
        (".", "p/1 p/4 -- src", "src/a.c src/b.c src/z.c"),
        (".", "p/1 p/4 gone", "gone"),
        (".", "p/1 p/2 top", ""),
        // Both halves of a rename are shown if either is named.
        (".", "p/1 p/5 -- src/z.c", "src/a.c src/z.c"),
        (".", "--no-renames p/1 p/5 -- src/z.c", "src/z.c"),
    ] {
        assert_eq!(diff(&world, directory, arguments), expected, "{arguments}");
    }
}

#[test]
fn a_directory_or_a_package_alone_is_never_taken_for_a_path() {
    let world = five_versions();
    sh(
        &world,
        "p",
        "echo 6 >>top && echo 6 >>src/z.c && echo file >p",
    )
    .ok();
    for arguments in ["src", "-- src"] {
        assert_eq!(diff(&world, "p", arguments), "p src/z.c top");
    }
    sh(&world, "p", "vesta diff src")
        .says(&["`--path src` shows only"])
        .ok();
    assert_eq!(diff(&world, "p", "p/5/src src"), "z.c");
    assert_eq!(diff(&world, ".", "-- p/1 p/2"), "src/a.c");

    sh(&world, "p", "save").ok();
    assert_eq!(log(&world, "p", "-n 2 -- p"), "p/6 p/5");
    assert_eq!(log(&world, "p", "./p"), "p/6");
}

#[test]
fn a_wrong_path_or_version_is_named() {
    let world = five_versions();
    for (directory, command, message) in [
        (
            "p",
            "log typo",
            "no package `typo` in this repository, and no version of p has `typo`",
        ),
        ("p", "log top typo", "no version of p has `typo`"),
        (".", "log p -- typo", "no version of p has `typo`"),
        (".", "log p/9", "there is no version p/9"),
        (".", "log ./typo", "is in no working directory"),
        (
            "p",
            "diff typo",
            "`typo` is neither a directory, a version nor a path",
        ),
        ("p", "diff HEAD~1", "`vesta diff` alone compares"),
        ("p", "log p/v9", "p has no tag `v9`"),
        (".", "diff p/1 typo", "`typo` is neither a directory"),
        ("p", "diff p/9", "there is no version p/9"),
        (".", "diff p/1 p/9", "there is no version p/9"),
        (".", "diff p/1 q/9", "there is no package `q`"),
        (".", "diff p/1 p/2 -- ../top", "lies outside the version"),
    ] {
        sh(&world, directory, &format!("vesta {command}")).fails(&[message]);
    }
}

#[test]
fn stat_counts_lines_as_git_does() {
    let world = five_versions();
    let script = "seq 20 300 >src/z.c && printf 't\\n4' >top && printf '\\0' >image && \
                  mkdir empty && git add -A";
    sh(&world, "p", script).ok();
    let stat = &world.vesta("diff p --stat --json").json()["stat"];
    let mut ours = String::new();
    for file in stat["files"].as_array().unwrap() {
        let path = file["path"].as_str().unwrap();
        ours += &format!("{}\t{}\t{path}\n", file["insertions"], file["deletions"]);
    }
    let gits = sh(&world, "p", "git diff --cached --numstat").stdout;
    assert_eq!(ours.replace("null", "-"), gits);
    let lines = world.vesta("diff p --stat").stdout;
    assert!(lines.lines().all(|line| line.len() < 80), "{lines}");
    assert!(lines.contains(" image   | Bin 0 -> 1 bytes"), "{lines}");
}
