//! `import-git`.

use serde_json::json;
use vesta_tests::World;

fn git(world: &World, script: &str) -> String {
    let identity = "export GIT_CONFIG_GLOBAL=/dev/null GIT_AUTHOR_NAME=Author GIT_AUTHOR_EMAIL=a@example.org \
                    GIT_COMMITTER_NAME=Committer GIT_COMMITTER_EMAIL=c@example.org GIT_AUTHOR_DATE='2001-02-03T04:05:06+0100'";
    world
        .sh(&format!(
            "{identity}; git init -qb main g 2>/dev/null; cd g && {script}"
        ))
        .ok()
        .into()
}

#[test]
fn the_first_parent_history_becomes_versions() {
    let world = World::empty();
    git(
        &world,
        "echo 1 >a && echo '*.log' >.gitignore && git add . && git commit -qm 'First\n\nBody' && \
         git checkout -qb side && echo s >s && git add . && git commit -qm Side && git checkout -q main && \
         mkdir d && echo x >d/x && chmod +x d/x && ln -s ../a d/l && echo forced >d/f.log && git add -f . && git commit -qm Modes && \
         git merge -q side -m Merge",
    );
    assert_eq!(
        world
            .vesta("import-git g --package p")
            .says(&["3 new commits"])
            .ok(),
        "p/3"
    );
    let first = world.vesta("show p/1 --json").json();
    let expected = json!([
        "Author <a@example.org>",
        "2001-02-03T03:05:06Z",
        "First\n\nBody",
        git(&world, "git rev-parse main~2")
    ]);
    assert_eq!(
        json!([
            first["author"],
            first["time"],
            first["message"],
            first["commit"]
        ]),
        expected
    );
    world
        .sh("vesta checkout p/3 c && diff -r --no-dereference -x .git -x .vesta c g && test -x c/d/x && test -L c/d/l")
        .ok();
    world.write("c/d/mine.log", "");
    assert_eq!(
        world.vesta("status c").ok(),
        "no changes since p/3",
        "what git tracks against its rules must stay"
    );

    assert_eq!(world.sh("vesta checkout p/1 m && cd m && vesta branch m && vesta merge p/3 >&2 && vesta advance && vesta diff p/3").ok(), "m/1\nm/2");

    assert_eq!(
        world
            .vesta("import-git g --package p")
            .says(&["0 new commits"])
            .ok(),
        "p/3"
    );
    git(&world, "git commit -q --allow-empty -m Empty");
    assert_eq!(
        world
            .vesta("import-git g --package p")
            .says(&["1 new commit"])
            .ok(),
        "p/4"
    );
    world
        .vesta("import-git g --package p --branch side")
        .fails(&["not in this branch's first-parent history"]);
    assert_eq!(
        world
            .sh("vesta branch s p/1 && vesta import-git g --package s --branch side")
            .ok(),
        "s/1\ns/2"
    );
    world
        .vesta("import-git g --package q --branch none")
        .fails(&["git cannot read none"]);
}

#[test]
fn what_a_version_cannot_hold_is_reported_and_never_written() {
    let world = World::empty();
    git(
        &world,
        r#"blob=$(echo evil | git hash-object -w --stdin) && inner=$(printf "100644 blob $blob\tescaped\n" | git mktree) &&
        lfs=$(printf 'version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n' | git hash-object -w --stdin) &&
        link=$(printf .. | git hash-object -w --stdin) &&
        tree=$(printf "040000 tree $inner\t..\n040000 tree $inner\t.git\n100644 blob $lfs\tbig\n160000 commit $blob\tsub\n120000 blob $link\ttwice\n040000 tree $inner\ttwice\n" |
            sed "s/commit $blob/commit 1111111111111111111111111111111111111111/" | git mktree --missing) &&
        git update-ref refs/heads/main $(git commit-tree -m Odd $tree)"#,
    );
    let imported = world.vesta("import-git g --package p --json");
    let omitted = [
        ("..", "impossible-name"),
        (".git", "reserved-name"),
        ("big", "lfs-pointer"),
        ("sub", "submodule"),
        ("twice", "impossible-name"),
    ];
    assert_eq!(
        imported.json()["omitted"],
        json!(omitted.map(|(path, kind)| json!({"path": path, "kind": kind})))
    );
    imported.says(&["sub is a submodule", "big is an LFS pointer"]);
    assert_eq!(
        world
            .sh("vesta checkout p/1 out/c && find out -name escaped && ls out/c | xargs")
            .ok(),
        "big sub twice"
    );
}
