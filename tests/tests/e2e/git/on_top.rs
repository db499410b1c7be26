//! Tests exports of packages that were imported, whose new commits go on top of git's own.

use vesta_tests::World;

use super::{run, sh};

/// Commits files that an import converts, a name that it omits, and a submodule that it cannot get.
const UNSEEN: &str = r"
mkdir -p g/d/vesta-out g/d/sub; cd g; git init -q
printf '*.bat eol=crlf filter=own\n*.rc working-tree-encoding=UTF-16LE\nid ident\n' >.gitattributes
printf 'a\r\n' | tee d/run.bat >d/same.bat; printf 'a\0\n\0' >d/x.rc; echo '$Id$' >d/id
echo kept >d/vesta-out/f; echo 1 >d/plain; git config -f .gitmodules submodule.s.path d/sub
git add -A; git update-index --add --cacheinfo 160000,$(printf %040d 1),d/sub; git commit -qm One
git clone -q --bare . ../g.git; cd ..; git -C g.git config filter.own.clean 'echo ran'
vesta import-git g.git --package p; vesta checkout p/1 w
";

#[test]
fn a_new_version_changes_only_its_own_paths() {
    let world = World::empty();
    run(&world, UNSEEN);
    let script = r"cd w; printf 'b\r\n' >>d/run.bat; printf 'b\0\n\0' >>d/x.rc; echo b >>d/id
        vesta advance >&2; cd ..; vesta export-git p g.git >&2; sound g.git; cd g.git
        git diff --name-only HEAD~ HEAD; git show HEAD:d/run.bat HEAD:d/x.rc HEAD:d/id
        test $(git rev-parse HEAD~) = $(git -C ../g rev-parse HEAD)";
    assert_eq!(
        run(&world, script),
        "d/id\nd/run.bat\nd/x.rc\na\nb\na\nb\n$Id$\nb"
    );

    let script = "printf odd >w/d/x.rc; printf 'c\\0' >w/d/y.rc; echo new >w/d/sub/f
        vesta advance w >&2; vesta export-git p g.git >&2; cd g.git
        git diff --name-only HEAD~ HEAD; git show HEAD:d/x.rc HEAD:d/y.rc";
    let export = sh(&world, script);
    export.says(&["d/x.rc is stored unconverted", "d/sub is a submodule"]);
    assert_eq!(export.ok(), "d/x.rc\nd/y.rc\noddc");

    // Once the submodule is no longer declared, its files are the package's own.
    let script = "rm w/.gitmodules; echo newer >w/d/sub/f; vesta advance w >&2
        vesta export-git p g.git >&2; sound g.git; git -C g.git show HEAD:d/sub/f";
    assert_eq!(run(&world, script), "newer");
}

#[test]
fn a_merge_keeps_what_git_changed_out_of_vestas_sight() {
    let world = World::empty();
    run(&world, UNSEEN);
    let script = "cd g; echo changed >d/vesta-out/f; git add d/vesta-out
        git update-index --cacheinfo 160000,$(printf %040d 2),d/sub; git commit -qm Two
        git push -q ../g.git main; cd ../w; echo 2 >d/plain
        { vesta advance; vesta branch theirs p/1; vesta import-git ../g --package theirs
          vesta merge theirs/2; vesta advance; vesta export-git p ../g.git; } >&2
        cd ../g.git; git diff --name-only HEAD^2 HEAD; git diff --name-only HEAD^1 HEAD";
    assert_eq!(run(&world, script), "d/plain\nd/sub\nd/vesta-out/f");
}

#[test]
fn a_subdirectory_goes_back_to_its_place() {
    let world = World::empty();
    run(
        &world,
        "mkdir -p g/l/y g/l/z; echo y >g/l/y/a; echo z >g/l/z/a
        echo '* eol=crlf' >g/l/.gitattributes
        commit g One; vesta import-git g/l/z; vesta checkout z/1 w
        echo top >g/top; commit g Unrelated; git clone -q --bare g g.git
        printf 'new\\r\\n' >w/b; vesta advance w -m New",
    );
    sh(&world, "vesta export-git z g/l/y").fails(&["was not imported from it"]);
    let commit = run(&world, "vesta export-git z g/l/z");
    assert_eq!(run(&world, "vesta export-git z g.git"), commit);
    let script = "sound g; cd g; git log --format=%s; git diff --name-only HEAD~; git show :l/z/b";
    assert_eq!(run(&world, script), "New\nUnrelated\nOne\nl/z/b\nnew");

    sh(&world, "vesta import-git g/l/z")
        .says(&["imported 0"])
        .ok();
    sh(&world, "vesta import-git g --package z").fails(&["z/2 holds only l/z/"]);
    let script = "echo 2 >g/top; commit g Later; rm w/a; vesta advance w -m Gone >&2
        vesta export-git z g >&2; git -C g log -2 --format=%s; git -C g diff --name-status HEAD~";
    assert_eq!(run(&world, script), "Gone\nLater\nD\tl/z/a");
}

#[test]
fn a_repository_without_the_commits_gets_new_ones_unless_it_is_behind() {
    let world = World::empty();
    run(
        &world,
        r"mkdir g; echo 1 >g/a; commit g One; git clone -q g behind; cd g; echo 2 >a; git add a
        old=$(printf 'tree %s\nparent %s\nauthor A <a> 5 +0000\ncommitter A <a> 5 +0000\n\nTwo\n' \
            $(git write-tree) $(git rev-parse HEAD) | git hash-object -w -t commit --stdin)
        git reset -q $old; cd ..
        vesta import-git g --package p; vesta checkout p/2 w
        echo 3 >w/a; vesta advance w -m Three",
    );
    let export = sh(&world, "vesta export-git p new --json");
    assert_eq!(export.says(&["2 imported versions"]).json()["remade"], 2);
    let script = "sound new; same p/1 new HEAD~2; same p/3 new
        git -C new log -1 --format='%an %at %s' HEAD~
        echo 4 >new/a; commit new Four; vesta branch q p/3; vesta import-git new --package q";
    assert_eq!(run(&world, script), "A 5 Two\nq/1\nq/2");

    sh(&world, "vesta export-git p behind").fails(&["p/2 comes from commit", "git fetch"]);
    let script = "git -C behind fetch -q; vesta export-git p behind";
    assert_eq!(run(&world, script), run(&world, "vesta export-git p g"));
}

#[test]
fn a_shallow_clone_and_a_single_revision_can_be_built_on() {
    let world = World::empty();
    run(
        &world,
        "mkdir g; for n in 1 2 3; do echo $n >g/a; commit g $n; done
        git clone -q --depth 1 file://$PWD/g shallow; vesta import-git shallow --package s
        vesta import-git file://$PWD/g --rev main~ --package r
        for p in s r; do vesta checkout $p/1 $p; echo $p >$p/b; vesta advance $p -m $p; done",
    );
    let script = "vesta export-git s shallow >&2; sound shallow
        git -C shallow push -q origin main:s
        vesta export-git r g --branch r >&2; sound g
        git -C g log --format=%s s; git -C g log --format=%s r";
    assert_eq!(run(&world, script), "s\n3\n2\n1\nr\n2\n1");
}
