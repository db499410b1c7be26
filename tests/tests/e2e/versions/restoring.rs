//! Tests `vesta restore`, and that the command which it prints brings back what it overwrote.

use serde_json::json;
use vesta_tests::disk::Disk;
use vesta_tests::{Outcome, World};

use super::beside_git::sh;

/// Makes `p/1` and `p/2`. The second edits `d/a`, adds `d/later`, and drops `old.log` for a rule
/// that ignores it.
fn two_versions() -> World {
    let world = World::empty();
    let script = "start && mkdir -p d/sub && echo one >d/a && echo b >d/sub/b && echo top >top && \
                  echo run >run && chmod +x run && ln -s top link && echo saved >old.log && save && \
                  echo two >d/a && echo later >d/later && rm old.log && echo '*.log' >.gitignore && save";
    sh(&world, "p", script).ok();
    world
}

/// The kind, the mode, the target and the contents of everything in `directory`.
fn describe(world: &World, directory: &str) -> String {
    let find = "find . -name .git -prune -o -name .vesta -prune -o";
    let script =
        format!("{{ {find} -printf '%p %y %m %l\\n'; {find} -type f -exec md5sum {{}} +; }}");
    sh(world, directory, &format!("{script} | sort"))
        .ok()
        .into()
}

/// Runs the command that `restored` printed, in `directory`.
fn undo(world: &World, directory: &str, restored: &Outcome) {
    let (_, command) = restored.stderr.split_once("what was there: ").unwrap();
    world.write("undo", command);
    let script = format!("bash {}", world.path("undo").display());
    sh(world, directory, &script).ok();
}

#[test]
fn paths_are_restored_as_git_restores_them_and_can_be_got_back() {
    // Where the command runs, what has happened before it, and its arguments.
    let cases = [
        (".", "echo edit | tee top >d/a", "top"),
        (
            ".",
            "rm -r d && chmod -x run && ln -sf run link",
            "d run link",
        ),
        ("d/sub", "echo edit | tee top d/a >d/sub/b", "b ../../top"),
        ("d", "echo edit | tee top d/a >d/new && rm d/sub/b", "."),
        (".", "rm top && mkdir top && echo in >top/in", "top"),
        (".", "rm -r d && echo file >d", "d/sub/b"),
        (".", "rm -r d/sub && ln -s .. d/sub", "d/sub/b"),
        (
            ".",
            "echo edit >d/later && echo new >d/new",
            "--source p/1 d",
        ),
        (".", "echo precious >old.log", "--source p/1 old.log"),
    ];
    let world = two_versions();
    world.sh("cp -a p clean").ok();
    for (directory, edit, arguments) in cases {
        let script = format!("rm -rf p g && cp -a clean p && (cd p && {edit}) && cp -a p g");
        world.sh(&script).ok();
        let before = describe(&world, "p");
        let gits = format!("git restore {}", arguments.replace("p/1", "HEAD~"));
        sh(&world, &format!("g/{directory}"), &gits).ok();
        let here = format!("p/{directory}");
        let restored = sh(&world, &here, &format!("vesta restore {arguments}"));
        restored.ok();
        assert_eq!(describe(&world, "p"), describe(&world, "g"), "{edit}");

        undo(&world, &here, &restored);
        let after = describe(&world, "p");
        let lost: Vec<_> = before
            .lines()
            .filter(|line| !after.contains(line))
            .collect();
        assert_eq!(lost, [""; 0], "{edit}");
    }
}

#[test]
fn an_ignored_file_can_be_got_back_after_a_power_cut_and_a_weeding() {
    let disk = Disk::mount();
    let mut world = World::empty();
    world.repository = disk.path().join("repo");
    let script = "echo saved >old.log && vesta advance && rm old.log && \
                  echo '*.log' >.gitignore && vesta advance && printf precious >old.log";
    sh(&world, "p", script).ok();
    let restored = world.vesta("restore p/old.log --from p/1");
    assert_eq!(world.read("p/old.log"), "saved\n");

    world.kill_server();
    disk.cut_power();
    world.vesta("weed").ok();
    undo(&world, ".", &restored);
    assert_eq!(world.read("p/old.log"), "precious");
    world.vesta("verify").ok();
}

#[test]
fn the_printed_command_takes_any_name_as_text_and_finds_the_repository() {
    let world = World::empty();
    let names = r#"'-n' 'a b' "it's" '$(touch x)' "$(printf 'e\033[2J\nf')" "$(printf '\351')""#;
    let write = |text| format!("for name in {names}; do echo {text} >\"./$name\"; done");
    let script = format!("{} && vesta advance && {}", write("old"), write("new"));
    sh(&world, "p", &script).ok();
    let before = describe(&world, "p");
    let restored = sh(
        &world,
        "p",
        &format!("vesta --repo ../repo restore -- {names}"),
    );
    restored.says(&["restored 6 paths", "--repo ../repo"]).ok();
    assert!(!restored.stderr.contains('\x1b') && !restored.stdout.contains('\x1b'));
    undo(&world, "p", &restored);
    assert_eq!(describe(&world, "p"), before);
}

#[test]
fn files_that_were_never_saved_are_deleted_only_on_request() {
    let world = two_versions();
    world.write_all(
        "p",
        &[("d/new", "new"), ("d/kept.log", "ignored"), ("e/f", "")],
    );
    world.vesta("restore p").says(&["nothing to restore"]).ok();
    world
        .vesta("restore p/d/new")
        .fails(&["no `d/new` in p/2", "--delete-added"]);

    let restored = world.vesta("restore --delete-added p");
    assert_eq!(restored.ok(), "  removed   d/new\n  removed   e/f");
    assert!(world.path("p/d/kept.log").exists() && !world.path("p/e").exists());
    undo(&world, ".", &restored);
    assert_eq!(world.read("p/d/new"), "new");
}

#[test]
fn a_restore_that_cannot_be_done_changes_nothing() {
    let world = two_versions();
    let script =
        "vesta checkout p/1 ../q && echo edit >d/a && rm top && mkdir top && touch top/x.log";
    sh(&world, "p", script).ok();
    let before = describe(&world, "p");
    let never_bound = format!("d/a --from src-{}", "0".repeat(64));
    for (arguments, message) in [
        (
            "d/a typo",
            "there is no `typo` in p/2; nothing was restored",
        ),
        ("d/a .vesta", "there is no `.vesta` in p/2"),
        ("d/a top", "top/x.log is in the way"),
        ("d/a ../q/top", "in different working directories"),
        ("d/a ../outside", "is in no working directory"),
        ("d/a --from p/9", "there is no version p/9"),
        ("d/a --from p/1/d", "is a path inside a version"),
        ("d/a --from src-0000000000", "only until it is weeded"),
        (&never_bound, "not the UID of a version or a snapshot"),
    ] {
        sh(&world, "p", &format!("vesta restore {arguments}")).fails(&[message]);
    }
    assert_eq!(describe(&world, "p"), before);
}

#[test]
fn restoring_either_side_settles_a_conflict() {
    let world = World::empty();
    let script = "seq 50 | tee text >old && echo 51 >>old && printf '\\0' >binary && vesta advance && \
                  vesta checkout p/1 ../q && mv old new && sed -i 1s/$/theirs/ text new binary && \
                  vesta advance && cd ../q && sed -i 1s/$/ours/ text old binary";
    sh(&world, "p", script).ok();
    let merged = world.vesta("merge --into q");
    let advice = merged
        .fails(&["3 conflicts"])
        .stderr
        .split_once("restore PATH ");
    let (from_ours, _) = advice.unwrap().1.split_once('`').unwrap();

    let ours = sh(&world, "q", &format!("vesta restore new {from_ours}"));
    ours.says(&["new is called old in src-"]).ok();
    let theirs = sh(&world, "q", "vesta restore text binary --from p/2 --json").json();
    let removed_copy = json!({"path": "binary.theirs", "change": "removed"});
    assert_eq!(theirs["changes"][1], removed_copy);
    assert_eq!(world.vesta("advance q").ok(), "p/3");
    let first_lines = sh(&world, "q", "head -qn1 new text binary");
    assert_eq!(first_lines.ok(), "1ours\n1theirs\n\0theirs");
}
