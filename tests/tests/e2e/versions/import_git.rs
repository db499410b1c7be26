//! Tests `vesta import-git`, which turns a git branch's commits into versions.

use serde_json::json;
use vesta_tests::World;

/// Runs `script` in the git repository `g`, which is made if need be, and returns what it prints.
/// The author and the date are fixed, and the user's own settings are ignored.
fn git(world: &World, script: &str) -> String {
    let identity = "export GIT_CONFIG_GLOBAL=/dev/null GIT_AUTHOR_NAME=Author \
                    GIT_AUTHOR_EMAIL=a@example.org GIT_COMMITTER_NAME=Committer \
                    GIT_COMMITTER_EMAIL=c@example.org GIT_AUTHOR_DATE='2001-02-03T04:05:06+0100'";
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

    // `main` gets three commits, of which the last merges the branch `side`.
    git(
        &world,
        "echo 1 >a && echo '*.log' >.gitignore && git add . && git commit -qm 'First\n\nBody' && \
         git checkout -qb side && echo s >s && git add . && git commit -qm Side && \
         git checkout -q main && \
         mkdir d && echo x >d/x && chmod +x d/x && ln -s ../a d/l && \
         echo forced >d/f.log && git add -f . && git commit -qm Modes && \
         git merge -q side -m Merge",
    );
    assert_eq!(
        world
            .vesta("import-git g --package p")
            .says(&["3 new commits"])
            .ok(),
        "p/3"
    );

    // A version has its commit's author, time, message and files.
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
    let script = "vesta checkout p/3 c && diff -r --no-dereference -x .git -x .vesta c g && \
                  test -x c/d/x && test -L c/d/l";
    world.sh(script).ok();
    world.write("c/d/mine.log", "");
    assert_eq!(
        world.vesta("status c").ok(),
        "no changes since p/3",
        "what git tracks against its rules must stay"
    );

    // Imported versions can be branched and merged like any others.
    assert_eq!(
        world
            .sh(
                "vesta checkout p/1 m && cd m && vesta branch m && vesta merge p/3 >&2 && \
                 vesta advance && vesta diff p/3"
            )
            .ok(),
        "m/1\nm/2"
    );

    // Importing again takes only the new commits, even one that changes nothing.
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

    // Another git branch needs a package of its own.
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

/// Commits a tree that git makes only through its low-level commands. It has the names `..` and
/// `.git`, an LFS pointer, a submodule, and one name for both a link and a directory.
const COMMIT_ODD_TREE: &str = r#"blob=$(echo evil | git hash-object -w --stdin) &&
inner=$(printf "100644 blob $blob\tescaped\n" | git mktree) &&
lfs=$(printf 'version https://git-lfs.github.com/spec/v1\noid sha256:0\nsize 9\n' |
    git hash-object -w --stdin) &&
link=$(printf .. | git hash-object -w --stdin) &&
tree=$(printf "040000 tree $inner\t..\n\
040000 tree $inner\t.git\n\
100644 blob $lfs\tbig\n\
160000 commit $blob\tsub\n\
120000 blob $link\ttwice\n\
040000 tree $inner\ttwice\n" |
    sed "s/commit $blob/commit 1111111111111111111111111111111111111111/" |
    git mktree --missing) &&
git update-ref refs/heads/main $(git commit-tree -m Odd $tree)"#;

#[test]
fn what_a_version_cannot_hold_is_reported_and_never_written() {
    let world = World::empty();

    git(&world, COMMIT_ODD_TREE);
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

#[test]
fn a_subdirectory_is_imported_alone() {
    let world = World::empty();
    let commit = |file: &str| {
        let script =
            format!("mkdir -p l/z && echo 1 >>{file} && git add . && git commit -qm {file}");
        git(&world, &script)
    };
    for file in ["top", "l/z/a", "top", "l/z/b", "l/other"] {
        commit(file);
    }
    assert_eq!(world.vesta("import-git g/l/z --package z").ok(), "z/2");
    assert_eq!(world.sh("vesta checkout z/2 c && ls c | xargs").ok(), "a b");
    commit("l/z/a");
    world
        .vesta("import-git g/l/z --package z")
        .says(&["1 new commit"])
        .ok();

    world.vesta("import-git g --package whole").ok();
    world
        .vesta("import-git g/l/z --package whole")
        .fails(&["holds the whole git repository"]);
    world
        .sh("mkdir g/new && vesta import-git g/new --package n")
        .fails(&["no commit of HEAD has new/"]);
}

#[test]
fn a_branch_wins_over_a_tag_and_a_shallow_clone_is_reported() {
    let world = World::empty();
    git(
        &world,
        "for n in 1 2 3; do git commit -q --allow-empty -m $n; done && git tag main HEAD~2 && \
         git clone -q --depth 1 file://$PWD ../shallow",
    );
    assert_eq!(
        world.vesta("import-git g --package p --branch main").ok(),
        "p/3"
    );

    let shallow = world.vesta("import-git shallow --package s --json");
    assert_eq!(
        shallow.says(&["shallow clone", "--unshallow"]).json()["whole_history"],
        false
    );
    world
        .sh("git -C shallow fetch -q --unshallow && vesta import-git shallow --package s")
        .says(&["begun from a shallow clone"])
        .ok();
}

#[test]
fn files_are_as_git_checks_them_out() {
    let world = World::empty();
    git(
        &world,
        r"mkdir d && echo '*.bat eol=crlf filter=own' >.gitattributes &&
        printf '*.rc working-tree-encoding=UTF-16LE\nid ident\n' >d/.gitattributes &&
        printf 'a\nb\n' | tee d/run.bat >d/plain && printf 'a\0\n\0' >d/x.rc && echo '$Id$' >d/id &&
        git add . && git commit -qm One && git clone -q . ../one &&
        echo 'plain eol=crlf' >.gitattributes && git commit -qam Two && git clone -q . ../two &&
        git config filter.own.smudge 'echo ran'",
    );
    let script = "vesta import-git g --package p && vesta import-git g/d --package d && \
        same() { vesta checkout $1 c/$1 && diff -r -x .git -x .vesta c/$1 $2; } && \
        same p/1 one && same p/2 two && same d/1 one/d && same d/2 two/d";
    world.sh(script).ok();
    assert_eq!(world.read("c/p/1/d/run.bat"), "a\r\nb\r\n");
}

#[test]
fn the_users_git_settings_are_read() {
    let world = World::empty();
    git(&world, "git commit -q --allow-empty -m One");
    // Only root could give the repository away, so git is told to act as if that had happened.
    world.write(
        "bin/git",
        "#!/bin/sh\nGIT_TEST_ASSUME_DIFFERENT_OWNER=1 exec /usr/bin/git \"$@\"",
    );
    world.set_mode("bin/git", 0o755);
    world.write("settings/git/config", "[safe]\ndirectory = *\n");
    let import = "HOME=$PWD PATH=$PWD/bin:$PATH vesta import-git g --package p";
    world
        .sh(import)
        .fails(&["safe.directory", "another user owns it"]);
    assert_eq!(
        world
            .sh(&format!("XDG_CONFIG_HOME=$PWD/settings {import}"))
            .ok(),
        "p/1"
    );
}
