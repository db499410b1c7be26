//! Tests what looking at `build` in the mount builds, and what it shows when that fails.

use std::fs::File;
use std::io::Read;

use super::mounted;
use crate::support::{printed_json, tools_so_far};

const PROGRAMS: &str = "{
    bin = { one = C$Prog(C$Compile(one.c)), two = C$Prog(C$Compile(two.c)) },
    made = sh(\"mkdir d; echo x >d/x\", NIL)$files,
    note = \"text\", number = 3, function = FUNCTION IN 1, data = { a = 1, b = { c = TRUE } }, empty = NIL
  }";
const SOURCES: [(&str, &str); 2] = [
    (
        "one.c",
        "#include <stdio.h>\nint main(void) { puts(\"one\"); }",
    ),
    ("two.c", "int main(void) {}"),
];

#[test]
fn a_lookup_builds_only_its_file_and_the_tree_is_what_a_build_ships() {
    let world = mounted(&SOURCES, PROGRAMS);
    world.edit("w/one.c", "\"one\"", "\"first\"");
    world.sh("vesta advance w && vesta tag w/1 v1").ok();

    // Nothing that walks the mount gets as far as a version, and listings run no tool.
    let walked =
        world.sh("find mnt/build/w | xargs && du -s mnt/build >&2 && ! grep -r x mnt/build");
    assert_eq!(walked.ok(), "mnt/build/w mnt/build/w/latest mnt/build/w/v1");
    let listed =
        world.sh("cd mnt/build/w && ls 1 latest/bin | xargs && ! ls 3 1/bin/three 1/number");
    assert_eq!(listed.ok(), "1: bin empty made note latest/bin: one two");
    assert_eq!(tools_so_far(&world), 0);

    assert_eq!(
        world
            .sh("mnt/build/w/v1/bin/one && mnt/build/w/latest/bin/one")
            .ok(),
        "one\nfirst"
    );
    assert_eq!(tools_so_far(&world), 4);
    let why = world.vesta("why mnt/build/w/latest/bin/one");
    why.prints(&[
        "2 tools ran for bin/one of w/2 in the mount",
        "one.c changed",
    ])
    .ok();
    let provenance = world.vesta("why --provenance mnt/build/w/1/bin/one");
    provenance.prints(&["w/1/one.c"]).ok();

    // `find` must go into `made`, though the listing could not say that it is a directory.
    assert_eq!(
        world.sh("cd mnt/build/w/2 && find . -name x").ok(),
        "./made/d/x"
    );
    world
        .sh("test ! -e mnt/out/w/2 && vesta build w/2 -o out && diff -r out mnt/build/w/2")
        .ok();
}

#[test]
fn a_failure_is_an_input_output_error_that_is_explained_and_not_repeated() {
    let world = mounted(
        &[SOURCES[0], ("two.c", "int main(void) { oops }")],
        PROGRAMS,
    );
    world.sh("ln -s mnt/build/w/latest/bin link").ok();
    for reader in ["cat", "stat", "ls -l"] {
        let outcome = world.sh(&format!("{reader} link/two"));
        assert_ne!(outcome.says(&["Input/output error"]).status, Some(0));
    }
    let why = world.vesta("why link/two");
    why.fails(&["mnt/src/w/1/two.c:1:", "oops"])
        .prints(&["could not build bin/two of w/1"]);
    let json = printed_json(&world.sh("cd link && vesta why --json ."));
    assert!(json["ok"] == false && json["path"] == "bin/two", "{json}");
    assert_eq!(tools_so_far(&world), 1);
    assert_eq!(world.sh("link/one").ok(), "one");
    let shell = world.vesta_with(&["shell"], b"cat two.c");
    shell.prints(&["oops"]);

    // A new server has forgotten, and finds the failure again in order to show it.
    world.sh("vesta stop && vesta mount mnt").ok();
    world.vesta("why link/two").fails(&["oops"]);
    world
        .vesta("why link/three")
        .fails(&["the result of w/1 has no file bin/three"]);
    world
        .vesta("why mnt/build/w")
        .fails(&["is not in a version's result"]);
    world
        .vesta("why mnt/build/w/9/a")
        .fails(&["there is no version w/9"]);
}

#[test]
fn a_version_without_a_model_takes_the_next_that_there_is() {
    let world = mounted(&[("a", "")], "{ copy = a }");
    world
        .sh("mkdir old && echo old >old/a && vesta advance old")
        .ok();
    world.sh("ls mnt/build/old/1").says(&["Input/output error"]);
    world
        .vesta("why mnt/build/old/1")
        .fails(&["there is no build.ves in old/1", "takes a later version's"]);

    world
        .sh("cp w/build.ves old && echo new >old/a && vesta advance old")
        .ok();
    assert_eq!(
        world
            .sh("cat mnt/build/old/1/copy mnt/build/old/2/copy")
            .ok(),
        "old\nnew"
    );
    world.vesta("why mnt/build/old/1").ok();
    let build = world.vesta("build old/1 -o out");
    build
        .says(&["old/1 has no build.ves, so that of old/2 is used"])
        .ok();
}

#[test]
fn a_weeded_result_is_made_again_and_an_open_file_stays_whole() {
    // Each run gives other bytes, so a file that was made again cannot pass for the one that is open.
    let random =
        |name| format!("{name} = sh(\"head -c 2000000 /dev/urandom; : {name}\", NIL)$stdout");
    let world = mounted(
        &[],
        &format!("{{ {}, {} }}", random("open"), random("closed")),
    );
    let mut open = File::open(world.path("mnt/build/w/1/open")).unwrap();
    let uid = world.sh("getfattr --only-values -n user.vesta.uid mnt/build/w/1/open");
    world
        .sh(&format!(
            "vesta uid read {} >before && cp mnt/build/w/1/closed .",
            uid.ok()
        ))
        .ok();

    let freed = || {
        world.vesta("weed --max-size 0 --json").json()["freed_bytes"]
            .as_u64()
            .unwrap()
    };
    assert!((2_000_000..3_000_000).contains(&freed()));
    world
        .sh("! cmp -s closed mnt/build/w/1/closed && ! cmp -s before mnt/build/w/1/open")
        .ok();
    assert_eq!(tools_so_far(&world), 4);
    assert!((4_000_000..5_000_000).contains(&freed()));

    let mut contents = Vec::new();
    open.read_to_end(&mut contents).unwrap();
    assert!(contents == std::fs::read(world.path("before")).unwrap());
    drop(open);
    vesta_tests::wait_until("the closed file is weeded", || freed() >= 2_000_000);
    world.vesta("verify").ok();
}

#[test]
fn a_long_listing_of_many_files_takes_a_few_evaluations_and_keeps_the_users_graphs() {
    let body = "{ texts = override{map(FUNCTION i IN bind(to-text(i), to-text(i)), range(0, 3000))}, \
        made = override{map(FUNCTION i IN bind(to-text(i), sh(concat(\"echo \", to-text(i)), NIL)$stdout), range(0, 7))} }";
    let world = mounted(&[], body);
    assert_eq!(world.sh("ls -l mnt/build/w/1/texts | wc -l").ok(), "3001");
    let evaluations = world
        .read("repo/server.log")
        .matches("evaluating for the mount")
        .count();
    assert_eq!(evaluations, 2);

    world.build("w -t made/0");
    world.sh("cat mnt/build/w/1/made/*").ok();
    assert!(world.wait_for_graphs() <= 5);
}

#[test]
fn odd_results_are_shown_and_explained() {
    let body = "{ status = sh(\"true\", NIL)$status, made = sh(\"mkdir a; date +%N >a/x; ln -s a link\", NIL)$files }";
    let world = mounted(&[], body);
    let listings = world.sh("cd mnt/build/w/1 && ls | xargs && ! test -e status && ls");
    assert_eq!(listings.ok(), "made status\nmade");
    let provenance = world.vesta("why --provenance mnt/build/w/1/made/link/x");
    provenance.prints(&["date +%N"]).ok();

    world
        .sh("cd mnt/build/w/1/made && vesta build w/1 && vesta log w && vesta diff w/1 w/1")
        .ok();

    // The tool gives other contents each time, and its UID goes with them.
    let by_uid =
        "F=mnt/build/w/1/made/a/x; cmp $F mnt/uid/$(getfattr --only-values -n user.vesta.uid $F)";
    world
        .sh(&format!("{by_uid} && vesta weed --max-size 0 && {by_uid}"))
        .ok();

    for (whole, names) in [("(1, 2)", ""), ("\"text\"", "result")] {
        world.write("w/build.ves", whole);
        let script = "D=mnt/build/$(vesta advance w) && vesta why $D >&2 && getfattr -n user.vesta.uid $D >&2 && ls $D";
        assert_eq!(world.sh(script).ok(), names);
    }
}
