//! Tests that importing and exporting in turn doubles nothing.

use vesta_tests::World;

use super::{run, sh};

/// A shell command that makes a random change in the current directory. Few names are used, so that
/// files, links and directories replace one another.
fn random_edit(random: &mut fastrand::Rng, step: usize) -> String {
    let mut name = || ["a", "a.b", "c d", "é"][random.usize(..4)];
    let top = name();
    let below = name();
    let edit = match random.usize(..5) {
        0 => format!("echo {step} >'{top}'"),
        1 => format!("echo {step} >'{top}'; chmod +x '{top}'"),
        2 => format!("ln -s {step} '{top}'"),
        3 => format!("mkdir '{top}'; echo {step} >'{top}/{below}'"),
        _ => "true".into(),
    };
    format!("rm -rf '{top}'; {edit}; echo {step} >step")
}

/// Each step makes a change on a random side, in a fresh clone or checkout, and brings it across.
fn alternate(seed: u64, steps: usize) {
    let world = World::empty();
    let mut random = fastrand::Rng::with_seed(seed);
    run(
        &world,
        "mkdir p; echo 0 >p/step; vesta advance p; vesta export-git p hub.git",
    );
    for step in 1..=steps {
        let edit = random_edit(&mut random, step);
        let script = if random.bool() {
            format!(
                "rm -rf w; vesta checkout p/latest w; (cd w; {edit}); vesta advance w
                rm -rf g; git clone -q hub.git g; vesta export-git p g; git -C g push -q"
            )
        } else {
            format!(
                "rm -rf g; git clone -q hub.git g; (cd g; {edit}); commit g {step}; git -C g push -q
                vesta import-git file://$PWD/hub.git --package p"
            )
        };
        run(&world, &script);
        let idle = "vesta export-git p hub.git >&2; vesta import-git hub.git --package p
            git -C hub.git rev-list --count --all; same p/latest hub.git";
        let count = step + 1;
        assert_eq!(
            sh(&world, idle).says(&["exported 0", "imported 0"]).ok(),
            format!("p/{count}\n{count}"),
            "seed {seed}, step {step}"
        );
    }
    run(&world, "sound hub.git");
}

#[test]
fn random_turns_double_nothing() {
    alternate(1, 8);
}

#[test]
#[ignore = "slow: it takes some hundred turns"]
fn many_random_turns_double_nothing() {
    for seed in 2..6 {
        alternate(seed, 40);
    }
}

#[test]
fn another_vesta_repository_knows_the_same_commits() {
    let world = World::empty();
    let other = World::empty();
    let there = format!("export VESTA_REPO='{}'", other.repository.display());
    let push = format!("vesta push '{}' p", other.repository.display());
    let script = format!(
        "mkdir p; for n in 1 2 1 2; do echo $n >p/a; vesta advance p >&2; done
        {push} >&2; {push} --as copy >&2; vesta export-git p g"
    );
    let commit = run(&world, &script);
    for package in ["p", "copy"] {
        let script = format!(
            "{there}; vesta export-git {package} new-{package}
            vesta import-git g --package {package}"
        );
        assert_eq!(run(&world, &script), format!("{commit}\n{package}/4"));
    }
    let script = format!(
        "{there}; echo 3 >g/a; commit g Git; vesta import-git g --package copy
        vesta export-git copy g >&2; git -C g rev-list --count --all"
    );
    assert_eq!(run(&world, &script), "copy/5\n5");
}
