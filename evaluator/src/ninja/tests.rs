//! Tests the reading of manifests, against the real ninja where it can tell.

use std::process::Command;

use proptest::prelude::*;
use vesta_tests::mutation::fuzz;

use super::manifest::{Graph, parse};
use super::plan::Plan;

/// Uses every kind of statement, escape and scope.
const FILES: [(&str, &str); 3] = [
    (
        "build.ninja",
        "ninja_required_version = 1.10\n\
         # A comment.\n\
         flags = -O$\n    2\n\
         flags = $flags -g\n\
         pool one\n  depth = 1\n\
         rule cc\n  command = cc ${flags} $extra $in -o $out $$HOME\n  pool = one\n\
         rule link\n  command = ld @$rspfile $in_newline\n  rspfile = $out.rsp\n  rspfile_content \
         = $in\n\
         build a$ b.o | a.map: cc ./x/../a$:.c | a.h || stamp |@ lint\n  extra = -D$flags\n\
         build lint: cc it's.c\n\
         build stamp: phony\n\
         include same.ninja\n\
         subninja own.ninja\n\
         build $late.o: cc d.c\n\
         build all: link a$ b.o c.o d.o\n\
         default all lint\n",
    ),
    ("same.ninja", "late = d\r\n"),
    (
        "own.ninja",
        "flags = -O0\nlate = never\nrule cc\n  command = own $flags $in\nbuild c.o: cc c.c\n",
    ),
];

fn parse_files(files: &[(&str, &[u8])]) -> Result<Graph, String> {
    let mut read = |path: &[u8]| {
        let found = files.iter().find(|(name, _)| name.as_bytes() == path);
        found.map(|(_, text)| text.to_vec())
    };
    parse(b"build.ninja", &mut read).map_err(|error| error.0)
}

/// The sorted lines of the commands for the default targets, or `None` if the files are refused.
fn our_commands(files: &[(&str, &[u8])]) -> Option<Vec<String>> {
    let graph = parse_files(files).ok()?;
    let plan = Plan::new(&graph, &[], &graph.default_targets()).ok()?;
    let planned = graph.edge_ids().filter(|edge| plan.steps[*edge].is_some());
    let actions = planned.filter_map(|edge| graph.edges[edge].action.as_ref());
    let commands = actions.flat_map(|action| [&action.command[..], b"\n"].concat());
    Some(sorted_lines(&commands.collect::<Vec<_>>()))
}

fn ninjas_commands(files: &[(&str, &[u8])]) -> Option<Vec<String>> {
    let directory = tempfile::tempdir().unwrap();
    for (name, text) in files {
        std::fs::write(directory.path().join(name), text).unwrap();
    }
    let mut ninja = Command::new("ninja");
    let output = ninja
        .args(["-t", "commands"])
        .current_dir(&directory)
        .output()
        .unwrap();
    output
        .status
        .success()
        .then(|| sorted_lines(&output.stdout))
}

fn sorted_lines(text: &[u8]) -> Vec<String> {
    let mut lines: Vec<_> = String::from_utf8_lossy(text)
        .lines()
        .map(String::from)
        .collect();
    lines.sort();
    lines
}

#[test]
fn every_form_of_the_syntax_gives_the_commands_that_ninja_gives() {
    let files = FILES.map(|(name, text)| (name, text.as_bytes()));
    let ours = our_commands(&files).unwrap();
    assert_eq!(ours.len(), 7, "{ours:?}");
    assert_eq!(Some(ours), ninjas_commands(&files));
}

#[test]
fn random_values_and_paths_expand_as_they_do_in_ninja() {
    let piece = proptest::sample::select(
        &[
            "a", "b", " ", "$a", "${b}", "$$", "$ ", "$:", "$\n  ", "/x", "./", "'", "$in", "#",
            "=",
        ][..],
    );
    let text = proptest::collection::vec(piece, 0..5).prop_map(|pieces| pieces.concat());
    let accepted = std::cell::Cell::new(0);
    let texts = proptest::array::uniform6(text);
    let outcome = crate::tests::seeded_runner(300).run(&texts, |[a, b, c, d, e, f]| {
        let manifest = format!(
            "a = {a}\nb = {b}\nrule r\n  command = <$in|$out|{c}>\nbuild o{d}: r i{e}\n  a = {f}\n\
             b = later\n"
        );
        let files = [("build.ninja", manifest.as_bytes())];
        if let Some(expected) = ninjas_commands(&files) {
            prop_assert_eq!(our_commands(&files), Some(expected), "{}", manifest);
            accepted.set(accepted.get() + 1);
        }
        Ok(())
    });
    outcome.unwrap();
    assert!(accepted.get() > 200, "{}", accepted.get());
}

#[test]
fn a_fault_is_named_with_its_line() {
    let doubling = format!("a = 0123456789\n{}", "a = $a$a\n".repeat(40));
    for (text, message) in [
        ("\nbuild a: cc b\n", "build.ninja:2: there is no rule cc"),
        (
            "build a: phony\nbuild a: phony\n",
            "build.ninja:2: a is named as an output twice",
        ),
        (
            "a = $%\n",
            "build.ninja:1: this `$` names no variable; write a plain `$` as `$$`",
        ),
        ("include gone\n", "build.ninja:1: there is no gone"),
        (
            "include build.ninja\n",
            "build.ninja:1: files include each other more than 64 deep",
        ),
        (
            &doubling,
            "build.ninja:24: a variable holds more than 64 MiB",
        ),
    ] {
        let outcome = parse_files(&[("build.ninja", text.as_bytes())]);
        assert_eq!(outcome.err().as_deref(), Some(message));
    }
}

#[test]
fn a_cycle_is_shown_and_a_long_chain_is_planned() {
    let plan = |text: &str| {
        let graph = parse_files(&[("build.ninja", text.as_bytes())]).unwrap();
        Plan::new(&graph, &[], &graph.default_targets()).map(|plan| plan.need_lists.len())
    };
    let Err(crate::diagnostics::failure::Halt::Failed(cycle)) =
        plan("build a: phony b\nbuild b: phony a\n")
    else {
        panic!("the cycle was not found");
    };
    assert_eq!(
        cycle.message(),
        "targets need each other in a cycle: a -> b -> a"
    );

    let links = (0..50_000).map(|link| format!("build {link}: r {}\n", link + 1));
    let chain = format!("rule r\n  command = true\n{}", links.collect::<String>());
    assert_eq!(plan(&chain).ok(), Some(50_000));
}

#[test]
fn a_damaged_manifest_causes_no_panic() {
    fuzz(&[FILES[0].1.into()], 3000, |damaged| {
        let [_, same, own] = FILES.map(|(name, text)| (name, text.as_bytes()));
        our_commands(&[("build.ninja", damaged), same, own]);
    });
}
