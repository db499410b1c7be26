//! Tests that `status`, `diff` and `merge` follow renames, mostly against git.

use std::collections::BTreeSet;
use std::fs;
use std::time::{Duration, Instant};

use serde_json::{Value as Json, json};
use vesta_tests::{Outcome, World};

use super::beside_git::{Editor, files, seeds, sh};

/// The renames in a `status --json`, as `git diff --name-status` prints them.
fn renames_in(status: &Json) -> Vec<String> {
    let mut renames = Vec::new();
    for change in status["changes"].as_array().unwrap() {
        if let Some(from) = change["renamed_from"].as_str() {
            let similarity = change["similarity"].as_u64().unwrap();
            let to = change["path"].as_str().unwrap();
            renames.push(format!("R{similarity:03}\t{from}\t{to}"));
        }
    }
    renames
}

#[test]
fn renames_and_their_similarity_are_gits() {
    let world = World::empty();
    // The file `N` gets N of its 20 lines changed, so some stay over half alike and some do not.
    let script = "start && mkdir d e && for n in 0 1 5 9 10 11 15; do seq -f \"$n line %02g\" 20 >$n; \
                  done && seq 100 | tee d/same >e/same && seq 500 600 >crlf && ln -s 0 link && save && \
                  for n in 0 1 5 9 10 11 15; do awk \"NR <= $n { sub(/line/, \\\"LINE\\\") } 1\" $n \
                  >new$n && rm $n; done && mv d x && mv e y && mv link moved && \
                  sed 's/$/\\r/' crlf >dos && rm crlf && git add -A";
    sh(&world, "p", script).ok();
    let gits = sh(
        &world,
        "p",
        "git diff --cached --name-status --diff-filter=R",
    );
    let ours = renames_in(&world.vesta("status p --json").json());
    assert_eq!(ours, Vec::from_iter(gits.ok().lines()));
    assert_eq!(ours.len(), 9);

    let stat = world.vesta("diff p --stat").stdout;
    let gits = sh(&world, "p", "git diff --cached --shortstat").stdout;
    assert!(stat.ends_with(&gits), "{stat}{gits}");
    let unpaired = world.vesta("status p --json --no-renames").json();
    assert_eq!(renames_in(&unpaired), [""; 0]);
}

#[test]
fn patch_and_git_apply_take_a_diff_with_renames() {
    let world = World::empty();
    let script = "mkdir d gone && seq 100 >edited && seq 200 300 >'a space' && seq 400 500 >mode && \
                  seq 600 700 >gone/é && printf '\\0binary' >binary && ln -s edited link && \
                  printf 'x\\r\\ny\\r\\nz' >crlf && seq 800 900 >run && chmod +x run && vesta advance && \
                  mv edited d/edited && echo more >>d/edited && mv 'a space' 'd/two  \"words\"' && \
                  mv mode moded && chmod +x moded && mv gone here && echo 1 >>here/é && \
                  mv binary d && mv link d && mv crlf dos && printf z >>dos && mv run ran";
    sh(&world, "p", script).ok();
    let diff = world.vesta("diff p").stdout;
    assert_eq!(diff.matches("\nrename from ").count(), 7, "{diff}");
    world.write("renames", diff);

    // In JSON, a rename is still a removal and an addition, each with a patch of its own.
    let json = world.vesta("diff p --json --text").json();
    let changes = json["changes"].as_array().unwrap();
    let removed = changes
        .iter()
        .find(|change| change["path"] == "edited")
        .unwrap();
    assert_eq!(
        [&removed["change"], &removed["renamed_to"]],
        ["removed", "d/edited"]
    );
    let patches = changes
        .iter()
        .map(|change| change["patch"].as_str().unwrap());
    let halves: String = patches.collect();
    assert_eq!(halves, world.vesta("diff p --no-renames --text").stdout);
    world.write("halves", halves);

    for tool in ["patch -p1 --binary", "git apply"] {
        for patch in ["renames", "halves"] {
            let script = format!("rm -rf q && vesta checkout p/1 q && cd q && {tool} <../{patch}");
            world.sh(&script).ok();
            assert_eq!(world.vesta("diff p q").ok(), "", "{tool} {patch}");
        }
    }
}

/// Makes the branches `ours` and `theirs` in the directory `case`, has `change` change each, and
/// merges with both git and Vesta. They must agree on whether it is clean, and on every file. In a
/// file with conflicts, they must only have the same lines, since each places its own markers.
fn merge_as_git_does(world: &World, case: &str, mut change: impl FnMut(&str)) -> Outcome {
    let ours = format!("{case}-ours");
    let theirs = format!("{case}-theirs");
    sh(world, &ours, &format!("start && save && fork {theirs}")).ok();
    for side in [&ours, &theirs] {
        change(side);
        sh(world, side, "save").ok();
    }
    let script = format!(
        "git worktree add -q --detach ../{case}-git && cd ../{case}-git && \
         git -c merge.conflictStyle=diff3 merge -q --no-edit {theirs}"
    );
    let gits = sh(world, &ours, &script);
    let merged = world.vesta(&format!("merge {theirs}/latest --into {ours}"));
    let context = format!("{case}:\n{}{}\n{}", gits.stdout, gits.stderr, merged.stdout);
    assert_eq!(merged.status, gits.status, "{context}");

    let [our_files, gits_files] = [ours, format!("{case}-git")].map(|directory| {
        let mut files = files(world, &directory);
        for text in files.values_mut().filter(|text| text.contains("<<<<<<<")) {
            let is_marker = |line: &&str| line.starts_with(['<', '|', '=', '>']);
            let lines: BTreeSet<_> = text.lines().filter(|line| !is_marker(line)).collect();
            *text = format!("a conflict among {lines:?}");
        }
        files
    });
    assert_eq!(our_files, gits_files, "{context}");
    merged
}

#[test]
fn each_kind_of_renaming_merge_comes_out_as_in_git() {
    let world = World::empty();
    let first = "sed -i 1s/$/-first/";
    let last = "sed -i '$s/$/-last/'";
    // What we do, what they do, and the conflict that Vesta reports, if any.
    #[rustfmt::skip]
    let cases = [
        (format!("mv a z && {first} z"), format!("{last} a"), ""),
        (format!("{first} a"), format!("mv a d/z && {last} d/z"), ""),
        (format!("mv a z && {first} z"), format!("mv a z && {last} z"), ""),
        (format!("mv d e && {first} e/b"), format!("{last} d/b d/sub/c"), ""),
        ("mv a z && mkdir a && mv z a/a".into(), format!("{last} a"), ""),
        (format!("mv a z && {first} z"), "sed -i 1s/$/-other/ a".into(), "z: both changed it"),
        (format!("mv a y && {first} y"), format!("mv a z && {last} z"), "y: you renamed a to this and they to z"),
        ("mv a z".into(), "rm a".into(), "z: they deleted a and you renamed it"),
        ("rm a".into(), format!("mv a z && {last} z"), "z: you deleted a and they renamed it"),
        ("mv a z".into(), "echo other >z".into(), "z: both changed it"),
        ("mv d e".into(), "echo new >d/new".into(), "e/new: one side added d/new"),
        ("echo new >d/sub/new".into(), "mv d e".into(), "e/sub/new: one side added d/sub/new"),
        (format!("mv d e && {first} a"), "mv a d/a".into(), "e/a: one side added d/a"),
    ];
    for (number, (ours, theirs, conflict)) in cases.iter().enumerate() {
        let case = format!("case{number}");
        let script = "mkdir -p d/sub && seq 100 150 >a && seq 200 250 >d/b && seq 300 350 >d/sub/c";
        sh(&world, &format!("{case}-ours"), script).ok();
        let merged = merge_as_git_does(&world, &case, |side| {
            let script = if side.ends_with("ours") { ours } else { theirs };
            sh(&world, side, script).ok();
        });
        if conflict.is_empty() {
            merged.ok();
        } else {
            merged.prints(&[conflict]).fails(&["1 conflict to mend"]);
        }
    }
}

#[test]
fn random_renaming_merges_come_out_as_in_git() {
    let world = World::empty();
    let mut clean = 0;
    let seeds = seeds(10);
    for seed in seeds.clone() {
        let case = format!("seed{seed}");
        let mut editor = Editor::new(&world, seed);
        for directory in ["", "", "/lib", "/lib", "/lib/sub"] {
            editor.add(&format!("{case}-ours{directory}"));
        }
        let merged = merge_as_git_does(&world, &case, |side| {
            for _ in 0..3 {
                match editor.random.u8(..16) {
                    0 => editor.delete(side),
                    1 | 2 => editor.add_beside(side),
                    3..=6 => editor.rename(side),
                    _ => editor.edit(side),
                }
            }
            if side.ends_with("theirs") && editor.random.u8(..3) == 0 {
                let top = world.path(side);
                fs::rename(top.join("lib"), top.join("src")).unwrap();
            }
        });
        clean += u64::from(merged.status == Some(0));
    }
    assert!(clean >= seeds.end / 4 && clean < seeds.end, "{clean}");
}

#[test]
fn an_edit_survives_when_its_file_is_renamed_onto_an_added_name() {
    let world = World::empty();
    let script = "seq 50 >a && vesta advance && vesta checkout p/1 ../q && mv a z && vesta advance && \
                  cd ../q && echo edit >>a && echo mine >z && vesta merge";
    sh(&world, "p", script).fails(&["2 conflicts"]);
    assert!(world.read("q/a").ends_with("50\nedit\n"));
    assert!(world.read("q/z").contains("mine\n") && world.read("q/z").contains("49\n50\n"));
}

#[test]
fn a_merge_without_renames_sees_a_deletion() {
    let world = World::empty();
    let script = "seq 50 >a && vesta advance && vesta checkout p/1 ../q && mv a z && vesta advance && \
                  cd ../q && echo edit >>a && vesta merge --no-renames";
    let merged = sh(&world, "p", script);
    merged
        .prints(&["a: they deleted it and you changed it"])
        .fails(&["1 conflict"]);
}

#[test]
#[ignore = "writes 30,000 files"]
fn ten_thousand_renamed_and_edited_files_are_paired_quickly() {
    let world = World::empty();
    // All files have the same licence and are of one size, and none keeps its name.
    let text = |file: usize, edit: &str| {
        let licence = (0..5).map(|line| format!("// line {line} of the licence\n"));
        let own = (0..20).map(|line| format!("int file_{file:05}_line_{line};\n"));
        licence.chain(own).collect::<String>() + edit
    };
    let new_path = |file: usize| format!("new/{}/n{}", file % 97, file * 7919 % 10_000);
    for file in 0..10_000 {
        world.write(format!("p/old/{}/o{file}", file % 100), text(file, ""));
    }
    world.sh("vesta advance p && rm -r p/old").ok();
    for edit in ["", "edited\n"] {
        for file in 0..10_000 {
            world.write(format!("p/{}", new_path(file)), text(file, edit));
        }
        let start = Instant::now();
        let status = world.vesta("status p --json").json();
        assert!(start.elapsed() < Duration::from_secs(20));
        let renames = renames_in(&status);
        assert_eq!(renames.len(), 10_000);
        for rename in renames {
            let (from, to) = rename.rsplit_once('\t').unwrap();
            assert_eq!(
                to,
                new_path(from.rsplit_once('o').unwrap().1.parse().unwrap())
            );
        }
    }
}

#[test]
#[ignore = "stores 300 MiB"]
fn past_the_limit_only_unchanged_files_count_as_renamed() {
    let world = World::empty();
    let script = "for n in $(seq 10); do yes $n | head -c 15M >big$n; done && seq 9 >small && \
                  vesta advance >&2 && mv small moved && \
                  for n in $(seq 10); do mv big$n large$n && echo >>large$n; done && \
                  vesta status --json";
    let status = sh(&world, "p", script);
    let renames = renames_in(&status.says(&["are over 256 MiB"]).json());
    assert_eq!(json!(renames), json!(["R100\tsmall\tmoved"]));
}
