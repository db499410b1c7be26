//! Tests what an export does to a branch that has moved, and to a checkout that is on the branch.

use vesta_tests::World;

use super::{run, sh};

/// Exports `p/1` to `g`, and then makes `p/2`, which changes `a` and adds `new`.
const ONE_TO_EXPORT: &str = "mkdir p; echo 1 | tee p/a >p/b; vesta advance p -m One
    vesta export-git p g; echo 2 | tee p/a >p/new; vesta advance p -m Two";

/// A world in which `p` and the branch of `g` each have a change that the other lacks.
fn parted() -> World {
    let world = World::empty();
    run(&world, ONE_TO_EXPORT);
    let tip = run(
        &world,
        "echo git >g/b; commit g Git; git -C g rev-parse HEAD",
    );
    let way_out = "`vesta branch NAME p/1`";
    sh(&world, "vesta export-git p g").fails(&["main has commits that p/2 lacks", way_out]);
    sh(&world, "vesta import-git g --package p").fails(&["p/2 does not come from git", way_out]);
    assert_eq!(run(&world, "sound g; git -C g rev-parse HEAD"), tip);
    world
}

/// Checks that both sides have both changes, and that neither has more for the other.
fn assert_joined(world: &World) {
    sh(
        world,
        "vesta export-git p g; vesta import-git g --package p",
    )
    .says(&["exported 0", "imported 0"])
    .ok();
    let script = "same p/3 g; sound g; cat g/a g/b; git -C g rev-list --count HEAD";
    assert_eq!(run(world, script), "2\ngit\n4");
}

#[test]
fn a_moved_branch_can_be_merged_in_git() {
    let world = parted();
    let script = "vesta export-git p g --branch other >&2; git -C g merge -q --no-edit other
        vesta import-git g --package p";
    assert_eq!(run(&world, script), "p/3");
    assert_joined(&world);
}

#[test]
fn a_moved_branch_can_be_merged_in_vesta() {
    let world = parted();
    run(
        &world,
        "vesta branch theirs p/1; vesta import-git g --package theirs
        cd p; vesta merge theirs/latest; vesta advance; vesta export-git p ../g",
    );
    assert_joined(&world);
}

#[test]
fn a_rebased_or_amended_commit_is_imported_as_a_change() {
    let world = parted();
    let script = "vesta export-git p g --branch other >&2; cd g; git rebase -q main other
        git checkout -q main; git merge -q other; vesta import-git . --package p
        cd ../p; vesta merge >&2; echo 4 >a; vesta advance -m Four; vesta export-git p ../g >&2";
    assert_eq!(run(&world, script), "p/3\np/4");

    let script =
        "cd g; echo amended >a; git commit -qa --amend -m Amended; git cat-file commit HEAD";
    assert!(run(&world, script).contains("\nvesta-version "));
    sh(&world, "vesta export-git p g").fails(&["main has commits that p/4 lacks"]);
    let script = "vesta import-git g --package p; same p/5 g; vesta export-git p g >&2
        git -C g log --format=%s";
    assert_eq!(run(&world, script), "p/5\nAmended\nTwo\nGit\nOne");
}

#[test]
fn a_branch_that_is_ahead_or_moves_meanwhile_stays() {
    let world = World::empty();
    run(&world, ONE_TO_EXPORT);
    sh(&world, "vesta import-git g --package p")
        .says(&["imported 0"])
        .ok();

    // This git makes a commit on the branch just before the export would move it.
    world.write(
        "bin/git",
        "#!/bin/sh\nPATH=${PATH#*:}\ncase \"$*\" in *update-ref*)\n\
         git -C \"$4\" commit -q --allow-empty -m Meanwhile </dev/null;; esac\nexec git \"$@\"",
    );
    world.set_mode("bin/git", 0o755);
    sh(&world, "PATH=$PWD/bin:$PATH vesta export-git p g").fails(&["but expected"]);
    let state = "git -C g log --format=%s; git -C g status --porcelain";
    assert_eq!(run(&world, state), "Meanwhile\nOne");

    let export = sh(&world, "vesta export-git p/1 g --json");
    assert_eq!(export.says(&["later commits"]).json()["branch_ahead"], true);
    assert_eq!(run(&world, state), "Meanwhile\nOne");
}

#[test]
fn a_checkout_follows_and_loses_no_work() {
    let world = World::empty();
    run(&world, ONE_TO_EXPORT);
    for (work, file) in [
        ("echo mine >a", "a"),
        ("echo mine >new", "new"),
        ("echo mine >new; echo new >.git/info/exclude", "new"),
    ] {
        let script = format!("cd g; mkdir -p .git/info; {work}; vesta export-git p .");
        sh(&world, &script).fails(&["update the checkout", file, "git stash --all"]);
        let script = format!("cd g; cat {file}; git log --format=%s; git stash -q --all");
        assert_eq!(run(&world, &script), "mine\nOne");
    }
    let script = "cd g; touch -d 2001-01-01 a; echo mine >b; echo staged >c; git add c
        vesta export-git p . >&2; cat a b new; git status --porcelain";
    assert_eq!(run(&world, script), "2\nmine\n2\n M b\nA  c");

    // The branch may be checked out in another work tree than the one that is named.
    let script = "git -C g worktree add -q -b side ../linked
        echo 3 >p/a; vesta advance p >&2; vesta export-git p g --branch side >&2; cat g/a linked/a
        echo 4 >p/a; vesta advance p >&2; vesta export-git p linked >&2; cat g/a linked/a
        git -C linked status --porcelain";
    assert_eq!(run(&world, script), "2\n3\n2\n4");
}

#[test]
fn a_checkout_may_be_the_working_directory() {
    let world = World::empty();
    let script = "mkdir p; cd p; echo 1 | tee a >b; vesta advance >&2; vesta export-git p . >&2
        git status --porcelain
        echo 2 | tee a >c; rm b; vesta advance >&2; echo later >a; vesta export-git p . >&2
        git status --porcelain; cat a; git show HEAD:a; sound .";
    assert_eq!(run(&world, script), " M a\nlater\n2");

    let script = "cd p; commit . Git; vesta import-git . >&2; vesta merge >&2
        echo 4 >c; vesta advance; vesta export-git p . >&2
        git status --porcelain; git rev-list --count HEAD";
    assert_eq!(run(&world, script), "p/4\n4");
}
