//! Tests which files a version holds, in and beside git checkouts.

use serde_json::json;
use vesta_tests::World;

/// Runs `script` with a home directory of its own, and stops at its first failure.
fn run(world: &World, script: &str) -> vesta_tests::Outcome {
    world.sh(&format!(
        "set -e; export HOME=$PWD/home; unset XDG_CONFIG_HOME; mkdir -p home; \
         commit() {{ git -c user.name=A -c user.email=a@example.org commit -qm M \"$@\"; }}; \
         {script}"
    ))
}

/// The files of the version that advancing `directory` makes, apart from ignore files.
fn advanced(world: &World, variables: &str, directory: &str) -> String {
    let script = format!(
        "rm -rf copy; vesta checkout $({variables} vesta advance {directory}) copy; cd copy; \
         find . -path ./.vesta -prune -o -type f ! -name '.*ignore' -printf '%P\\n' | sort | xargs"
    );
    run(world, &script).ok().into()
}

#[test]
fn rules_from_above_and_from_the_user_keep_private_files_out() {
    let world = World::empty();
    for name in ["main.c", ".env", "local", "notes", "swap", "sub/.env"] {
        world.write(format!("g/libs/p/{name}"), "");
    }
    world.write("g/.gitignore", ".env\r\n*.{o,c}\r\n");
    world.write("g/libs/.gitignore", "/p/local");
    world.write("elsewhere/git/ignore", "swap");
    run(&world, "git init -q g; echo notes >g/.git/info/exclude").ok();
    assert_eq!(
        advanced(&world, "XDG_CONFIG_HOME=$PWD/elsewhere", "g/libs/p"),
        "main.c"
    );

    // A worktree has its own index, and shares the exclude file.
    run(
        &world,
        "cd g; git add -f libs/p/main.c .gitignore; commit; git worktree add -q ../w",
    )
    .ok();
    world.write_all("w", &[("notes", ""), ("other", "")]);
    assert_eq!(advanced(&world, "", "w"), "libs/p/main.c other");
}

#[test]
fn what_git_or_the_base_has_stays_in() {
    let world = World::empty();
    world.write_all(
        "p",
        &[
            (".gitignore", "*.h\ngen/"),
            ("a.h", "A"),
            ("gen/b", ""),
            ("gen/c", ""),
        ],
    );
    world.write("p/build.ves", "DIRECTORY a.h IN a.h");
    run(&world, "git init -q p; vesta eval p || vesta eval p").fails(&[
        "there is no a.h",
        "line 1 of p/.gitignore",
        "`!/a.h`",
    ]);
    assert_eq!(
        run(&world, "git -C p add -f a.h gen/b; vesta eval p").ok(),
        "\"A\""
    );
    assert_eq!(advanced(&world, "", "p"), "a.h build.ves gen/b");

    // Without git, and under a new rule, the base still holds them. `.vestaignore` takes one out.
    run(&world, "rm -rf p/.git; echo '\n*.ves' >>p/.gitignore").ok();
    assert_eq!(advanced(&world, "", "p"), "a.h build.ves gen/b");
    world.write("p/.vestaignore", "gen");
    assert_eq!(advanced(&world, "", "p"), "a.h build.ves");
}

#[test]
fn a_submodule_is_read_with_its_own_index() {
    let world = World::empty();
    world.write_all(
        "p/third/lib",
        &[("made.h", ""), ("junk.h", ""), ("new.c", "")],
    );
    world.write_all("p", &[(".gitignore", "third/\n*.h"), ("third/other/x", "")]);
    world.write("p/build.ves", "DIRECTORY third IN names(third$lib)");
    let script = "cd p/third/lib; git init -q; git add made.h; commit; cd ../..; git init -q; \
                  git add -f third/lib 2>/dev/null; vesta eval; vesta eval";
    run(&world, script).ok();
    let script = "git -C p/third/lib add junk.h; vesta eval p --json";
    assert_eq!(
        run(&world, script).json(),
        json!(["junk.h", "made.h", "new.c"])
    );
    assert!(!advanced(&world, "", "p").contains("other"));
}

#[test]
fn a_directory_that_the_checkout_ignores_is_still_a_package() {
    let world = World::empty();
    world.write_all(
        "g",
        &[(".gitignore", "*\n.env"), ("p/a.c", ""), ("p/.env", "")],
    );
    run(&world, "git init -q g").ok();
    assert_eq!(advanced(&world, "", "g/p"), "a.c");
}

#[test]
fn vestaignore_wins_at_any_depth() {
    let world = World::empty();
    for name in [
        "sub/configure",
        "sub/other",
        "out/gen/config.h",
        "out/gen/a.o",
        "out/configure",
    ] {
        world.write(format!("p/{name}"), "");
    }
    world.write("p/.gitignore", "out/");
    world.write("p/sub/.gitignore", "configure\n!other");
    world.write("p/.vestaignore", "!configure\nother\n!out/*/config.h");
    assert_eq!(advanced(&world, "", "p"), "out/gen/config.h sub/configure");
}

#[test]
fn a_git_that_cannot_answer_is_reported() {
    let world = World::empty();
    world.write_all("p", &[(".gitignore", "b"), ("a", ""), ("b", "")]);
    let outcome = run(
        &world,
        "git init -q p; echo junk >p/.git/index; vesta advance p",
    );
    assert_eq!(
        outcome
            .says(&["warning: cannot ask git about", "index"])
            .ok(),
        "p/1"
    );
}

#[test]
fn ignored_files_survive_checking_out_older_versions() {
    let world = World::empty();
    let script = "mkdir p; cd p; echo 0 >a; vesta advance; echo '*.o' >.gitignore; vesta advance; \
        echo local.cfg >>.gitignore; mkdir d; echo mine | tee local.cfg d/x.o >d/x; vesta advance; \
        for number in 2 3 1 2 1 3; do vesta checkout p/$number .; done; cat local.cfg d/x.o";
    assert_eq!(run(&world, script).ok(), "p/1\np/2\np/3\nmine\nmine");
    run(
        &world,
        "cd p; vesta checkout p/1 .; touch new.c; vesta checkout p/3 .",
    )
    .fails(&["has unsaved changes since p/1"]);
}

/// Reads through a mapping, writes twice with a build after each, and closes it. The pauses let the
/// file's times become old enough to be trusted.
const MAPPED_WRITES: &str = r#"
import mmap, os, subprocess, sys, time
def vesta(*words):
    print(subprocess.run(("vesta",) + words, check=True, stdout=subprocess.PIPE).stdout.decode(), end="")
os.chdir(sys.argv[1])
open("build.ves", "w").write("DIRECTORY f IN f$x")
os.mkdir("f")
open("f/x", "w").write("0")
with open("f/x", "r+b") as file, mmap.mmap(file.fileno(), 0) as mapped:
    mapped[0] += 1
    time.sleep(2.1)
    for _ in range(2):
        vesta("eval", "--json")
        mapped[0] += 1
vesta("eval", "--json")
vesta("advance", "--package", sys.argv[2])
vesta("eval", "--json", sys.argv[2] + "/1")
"#;

#[test]
fn writes_through_a_memory_mapping_are_seen() {
    let world = World::empty();
    world.write("mapped.py", MAPPED_WRITES);
    let in_memory = tempfile::tempdir_in("/dev/shm").unwrap();
    let script = format!(
        "mkdir d; vesta server >&2; python3 mapped.py d p >p & python3 mapped.py {} q >q; wait; \
         cat p q | xargs",
        in_memory.path().display()
    );
    assert_eq!(run(&world, &script).ok(), "1 2 3 p/1 3 1 2 3 q/1 3");
}
