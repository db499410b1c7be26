//! Tests the commits that `vesta export-git` makes of versions.

use serde_json::json;
use vesta_tests::World;

use super::{run, sh};

/// Makes `p/1` and `p/2`, with every kind of file and some awkward names.
const TWO_VERSIONS: &str = r#"
mkdir -p p/d/e; cd p; echo 1 >a; echo x >d/e/x; chmod +x d/e/x; ln -s ../a d/link; : >d.empty
for name in 'two words' '"quoted' 'back\slash' -dash "$(printf 'line\nend\377\r')"; do
    echo "$name" >"./$name"
done
seq 300000 >large; vesta advance -m 'First

Body'
rm -r a d/e; mkdir a; echo 2 >a/b; echo e >d/e; chmod +x large; vesta advance -m Second; cd ..
"#;

#[test]
fn each_version_becomes_a_commit_with_the_same_files() {
    let world = World::empty();
    run(&world, TWO_VERSIONS);
    let export = sh(&world, "vesta export-git p g --json").json();
    let expected = json!({
        "ok": true,
        "version": "p/2",
        "commit": run(&world, "git -C g rev-parse main"),
        "branch": "main",
        "exported": 2,
        "remade": 0,
        "branch_ahead": false,
        "omitted": [],
    });
    assert_eq!(export, expected);
    let checks = "same p/1 g HEAD~; same p/2 g; sound g; git -C g status --porcelain";
    assert_eq!(run(&world, checks), "");

    let time = world.vesta("show p/1 --json").json()["time"].clone();
    let log = "TZ=UTC git -C g log -1 --date=format-local:%FT%TZ --format='%an <%ae> %ad %B' HEAD~";
    assert_eq!(
        run(&world, log),
        format!(
            "Vera <v@example.org> {} First\n\nBody\n",
            time.as_str().unwrap()
        )
    );

    // Only what is new is added, and the IDs do not depend on where or in how many steps.
    sh(&world, "vesta export-git p g")
        .says(&["0 new commits"])
        .ok();
    let again = sh(
        &world,
        "echo 3 >p/c; vesta advance p >&2; vesta export-git p g",
    );
    let at_once = "vesta export-git p bare.git --branch trunk";
    assert_eq!(
        again.says(&["1 new commit to main"]).ok(),
        run(&world, at_once)
    );
    let bare = "sound bare.git; git -C bare.git rev-parse --is-bare-repository --abbrev-ref HEAD";
    assert_eq!(run(&world, bare), "true\ntrunk");

    let sha256 = "git init -q --object-format=sha256 new; vesta export-git p/2 new >&2; \
                  same p/2 new; sound new; vesta export-git p new
                  vesta import-git new --package p";
    let printed = sh(&world, sha256);
    assert_eq!(printed.says(&["imported 0"]).ok().find('\n'), Some(64));
}

#[test]
fn branches_and_merges_keep_their_shape() {
    let world = World::empty();
    run(
        &world,
        "mkdir p; echo 1 >p/a; vesta advance p -m One
        vesta checkout p/1 b; cd b; vesta branch b; echo b >b; vesta advance -m Side
        cd ../p; echo 2 >a; vesta advance -m Two; vesta merge b/2; vesta advance -m Merge",
    );
    let merged = "vesta export-git p g >&2; same p/3 g; same b/2 g HEAD^2; sound g; cd g
        for commit in HEAD HEAD~1 HEAD~2 HEAD^2 HEAD^2~1 HEAD^2~2; do
            git log -1 --format=%s $commit
        done";
    assert_eq!(
        run(&world, merged),
        "Merge\nTwo\nOne\nSide\nBranch from p/1\nOne"
    );
    let side = sh(&world, "vesta export-git b g --branch side");
    let second_parent = run(&world, "git -C g rev-parse HEAD^2");
    assert_eq!(side.says(&["0 new commits"]).ok(), second_parent);
    assert_eq!(run(&world, "vesta export-git b alone"), second_parent);
}

#[test]
fn any_author_and_message_pass_fsck() {
    let world = World::empty();
    run(
        &world,
        r#"mkdir p
        for author in root '' '<a> b> <' "$(printf 'new\nline <é@x>')"; do
            echo "$author" >p/a; VESTA_AUTHOR=$author vesta advance p
        done
        rm p/a; vesta advance p -m '

vesta-version in a message'"#,
    );
    let log = "vesta export-git p g >&2; sound g; git -C g log --reverse --format='%an|%ae|%s'";
    assert_eq!(
        run(&world, log),
        "root||\nunknown||\na b||\nnew line|é@x|\nVera|v@example.org|vesta-version in a message"
    );
    run(&world, "vesta import-git g --package back");
    assert_eq!(world.vesta("show back/1 --json").json()["author"], "root");
}

#[test]
fn what_git_refuses_is_left_out_with_a_warning() {
    let world = World::empty();
    let refused = [".GIT", ".g\u{200c}it", ".git .", "a\\.git", "git~1"];
    for name in refused {
        world.write(format!("p/{name}/config"), "");
    }
    for name in ["git~2", ".gitx", ".gitattributes/x", "GITMOD~1/x"] {
        world.write(format!("p/kept/{name}"), "");
    }
    let script = "mkdir -p p/only/empty; ln -s x p/.gitmodules; vesta advance p >&2
        vesta export-git p g --json; sound g";
    let export = sh(&world, script);
    export.says(&["git~1 is left out", "only/empty is left out"]);
    let mut expected = refused.to_vec();
    expected.extend([".gitmodules", "kept/.gitattributes", "kept/GITMOD~1"]);
    expected.sort();
    let mut omitted: Vec<_> = expected
        .iter()
        .map(|path| json!({"path": path, "kind": "refused-name"}))
        .collect();
    omitted.push(json!({"path": "only/empty", "kind": "empty-directory"}));
    assert_eq!(export.json()["omitted"], json!(omitted));
    assert_eq!(run(&world, "git -C g ls-files"), "kept/.gitx\nkept/git~2");

    // git checks the contents of this file too.
    world.write("q/.gitmodules", "[submodule \"s\"]\npath = s\nurl = -x\n");
    sh(&world, "vesta advance q; vesta export-git q h")
        .says(&["gitmodulesUrl", "may refuse a push"])
        .ok();
}

#[test]
fn a_wrong_destination_is_refused_and_left_alone() {
    let world = World::empty();
    run(
        &world,
        "mkdir -p p other g/inner; echo 1 | tee p/a other/a >g/inner/a
        vesta advance p; commit g One",
    );
    for (arguments, words) in [
        ("none new", "there is no package `none`"),
        ("p new --branch a..b", "`a..b` cannot name a git branch"),
        ("p new --branch=-x", "`-x` cannot name a git branch"),
        ("p other", "is not a git repository, and is not empty"),
        ("p other/a", "Not a directory"),
        ("p g/inner --branch b", "inner/ is a directory of the git"),
        ("p g", "the two share no history"),
        ("p g --branch main/below", "'refs/heads/main' exists"),
    ] {
        sh(&world, &format!("vesta export-git {arguments}")).fails(&[words]);
    }
    sh(
        &world,
        "git -C g checkout -q --detach; vesta export-git p g",
    )
    .fails(&["is on no branch"]);
    let left = "test ! -e new; ls -A other; git -C g for-each-ref --format='%(refname)'
        find g/.git -name 'tmp_*' -o -name '*.lock'";
    assert_eq!(run(&world, left), "a\nrefs/heads/main");
}

/// Commits in other people's repositories rely on this ID, so it may never change.
#[test]
fn a_versions_commit_has_the_same_id_in_every_release() {
    let world = World::empty();
    let script = "mkdir g; echo 1 >g/a; export GIT_AUTHOR_DATE='@5 +0100'; commit g One
        vesta import-git g >&2; vesta export-git g new";
    assert_eq!(
        run(&world, script),
        "73da114cd362ca306d0f22a29029bf3a53024008"
    );
}
