//! Tests the commands that show and combine versions: `list`, `log`, `status`, `diff`, `branch` and
//! `merge`.

use serde_json::json;
use vesta_tests::World;

use crate::support::printed_json;

/// Makes `p/1`, and `p/2`, which changes the first line of `a`. The working directory `p` is at
/// `p/2`, and `q` is still at `p/1`.
fn two_versions() -> World {
    let world = World::empty();
    world.write_all(
        "p",
        &[
            ("a", "1\n2\n3\n4\n5\n6\n7\n"),
            ("gone", "x\n"),
            ("binary", "\0"),
        ],
    );
    let script = "VESTA_AUTHOR=one vesta advance p -m First && vesta checkout p/1 q && \
                  sed -i s/1/one/ p/a";
    world.sh(script).ok();
    world
        .sh("VESTA_AUTHOR=two vesta advance p -m 'Second\n\nIn detail.'")
        .ok();
    world
}

/// Removes the timestamps from the output of `list` or `log`.
fn timeless(text: &str) -> String {
    text.split("  ")
        .filter(|field| !(field.starts_with("20") && field.ends_with('Z')))
        .collect::<Vec<_>>()
        .join("  ")
}

#[test]
fn list_and_log_show_who_made_what() {
    let world = two_versions();
    assert_eq!(timeless(world.vesta("list").ok()), "p/2  Second");
    assert_eq!(
        timeless(world.sh("cd q && vesta log").ok()),
        "p/2  two\n    Second\n\n    In detail.\np/1  one\n    First"
    );
    assert_eq!(
        world.vesta("log p -n 1 --json").json()["versions"][0]["author"],
        "two"
    );
    assert_eq!(world.vesta("list q --json").json()["packages"], json!([]));
    world.vesta("log q").fails(&["there is no package `q`"]);
}

#[test]
fn status_and_diff_show_unsaved_work() {
    let world = two_versions();
    assert_eq!(world.vesta("status p").ok(), "no changes since p/2");

    // `q` gets one change of each kind.
    let script = "cd q && rm gone && mkdir -p sub/empty && echo new >sub/n && chmod +x a && \
                  printf '\\0\\0' >binary";
    world.sh(script).ok();
    let expected = "changes since p/1\n  \
                    changed   a\n  \
                    changed   binary\n  \
                    removed   gone\n  \
                    added     sub/empty/\n  \
                    added     sub/n\n\
                    the newest is p/2; `vesta merge` brings its changes in";
    assert_eq!(world.sh("cd q/sub && vesta status").ok(), expected);
    let diff = world.sh("cd q && vesta diff");
    assert!(
        diff.says(&["lacks the contents of binary"])
            .ok()
            .contains("Binary files a/binary and b/binary differ")
    );

    // Two versions can be compared, or a version and the working directory.
    let expected = "diff --git a/a b/a\n--- a/a\n+++ b/a\n@@ -1,4 +1,4 @@\n-1\n+one\n 2\n 3\n 4";
    assert_eq!(
        [
            world.vesta("diff p/1 p/2").ok(),
            world.sh("cd p && vesta diff p/1").ok()
        ],
        [expected; 2]
    );
    world.vesta("status").fails(&["comes from no version"]);
}

#[test]
fn whoever_is_refused_merges_and_goes_on() {
    let world = two_versions();
    world.edit("q/a", "7", "seven");
    world.vesta("advance q").fails(&["`vesta merge`"]);
    assert_eq!(world.vesta("merge --into q").ok(), "  changed   a");
    assert_eq!(world.vesta("advance q").ok(), "p/3");
    assert_eq!(world.read("q/a"), "one\n2\n3\n4\n5\n6\nseven\n");
    world
        .vesta("merge p/2 --into q")
        .says(&["has all of p/2 already"])
        .ok();
}

#[test]
fn conflicts_keep_both_sides_and_hold_advance_back() {
    let world = two_versions();

    // The two sides conflict in a line of text, in a binary file, and over a file that one removed.
    world
        .sh("cd p && rm gone && printf '\\0theirs' >binary && vesta advance")
        .ok();
    let script = "cd q && sed -i s/1/uno/ a && echo mine >gone && printf '\\0mine' >binary && \
                  vesta mount ../mnt";
    world.sh(script).ok();
    let merged = world.vesta("merge --into q --json");
    let report = printed_json(merged.fails(&["3 conflicts"]));
    assert!(world.read("q/a").starts_with(
        "<<<<<<< working directory\nuno\n||||||| p/1\n1\n=======\none\n>>>>>>> p/3\n2\n"
    ));
    assert_eq!(
        ["q/gone", "q/binary", "q/binary.theirs"].map(|path| world.read(path)),
        ["mine\n", "\0mine", "\0theirs"]
    );

    // The directory as it was before the merge can still be read.
    assert!(
        world
            .read(format!("mnt/uid/{}/a", report["before"].as_str().unwrap()))
            .starts_with("uno\n2")
    );

    world
        .vesta("advance q")
        .fails(&["conflicts are not mended: a, binary.theirs"]);
    assert_eq!(
        world
            .sh("cd q && echo both >a && mv binary.theirs binary && vesta advance")
            .ok(),
        "p/4"
    );
}

#[test]
fn a_branch_is_merged_again_and_again_without_repeating_itself() {
    let world = two_versions();
    world.edit("q/a", "7", "seven");
    assert_eq!(
        world.sh("cd q && vesta branch p/try && vesta advance").ok(),
        "p/try/1\np/try/2"
    );
    world
        .vesta("branch p/try p/2")
        .fails(&["there is a package p/try already"]);
    assert_eq!(
        world
            .sh("cd p && vesta merge p/try/2 >&2 && vesta advance")
            .ok(),
        "p/3"
    );

    // The branch changes the same line again. That would conflict if the first merge were
    // forgotten.
    world.edit("q/a", "seven", "SEVEN");
    assert_eq!(
        world
            .sh("vesta advance q && cd p && vesta merge p/try/latest >&2 && vesta advance")
            .ok(),
        "p/try/3\np/4"
    );
    assert_eq!(world.read("p/a"), "one\n2\n3\n4\n5\n6\nSEVEN\n");
    let logs = world.sh("vesta log p && vesta log p/try").stdout;
    assert!(
        logs.contains("(merges p/try/3)") && logs.contains("(branched from p/1)"),
        "{logs}"
    );
}

#[test]
fn a_merge_is_remembered_however_it_ends() {
    let world = two_versions();
    let script = "cd q && vesta branch try && sed -i s/7/rejected/ a && vesta merge p/2 && \
                  vesta advance";
    world.sh(script).ok();

    // The merge is undone by hand before the advance, and still counts as made.
    assert_eq!(
        world
            .sh("cd p && vesta merge try/2 >&2 && sed -i s/rejected/7/ a && vesta advance")
            .ok(),
        "p/3"
    );
    world.vesta("merge try/2 --into p").says(&["already"]).ok();

    // Here p/2 arrives through the branch.
    world
        .sh("vesta checkout p/1 r && cd r && vesta merge try/2 && vesta merge p/2")
        .ok();
    assert_eq!(world.vesta("status r --json").json()["base"], "p/2");
}

#[test]
fn a_checkout_that_cannot_finish_changes_nothing() {
    let world = World::empty();

    // `p/2` makes `x` a file, while in `q` it is a directory that holds an ignored file.
    world.write_all("p", &[("a", "1"), ("x/kept", ""), (".gitignore", "*.o")]);
    let script = "vesta mount p/mnt && vesta advance p && vesta checkout p/1 q && ! ls q/mnt && \
                  touch q/x/mine.o";
    world.sh(script).ok();
    world
        .sh("cd p && rm -r x && touch x && echo 2 >a && vesta advance")
        .ok();
    world
        .vesta("checkout p/2 q")
        .fails(&["q/x/mine.o is in the way"]);
    assert_eq!(world.vesta("status q --json").json()["changes"], json!([]));
}

#[test]
fn conflict_markers_end_as_the_lines_do() {
    for end in ["\n", "\r\n", "\r"] {
        let world = World::empty();
        // The last line has no end, so the marker after it must bring one.
        let write = |path: &str, last: &str| world.write(path, format!("a{end}{last}"));
        write("p/f", "old");
        world.sh("vesta advance p && vesta checkout p/1 q").ok();
        write("p/f", "theirs");
        write("q/f", "ours");
        world
            .sh("vesta advance p && cd q && vesta merge")
            .fails(&["conflict"]);
        let expected = "a\n<<<<<<< working directory\nours\n||||||| p/1\nold\n=======\ntheirs\n\
                        >>>>>>> p/2\n";
        assert_eq!(world.read("q/f"), expected.replace('\n', end));
    }
}
