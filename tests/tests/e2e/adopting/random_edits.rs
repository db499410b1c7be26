//! Makes random edits to an adopted project, and checks each build against one without the caches.

use super::sample::Sample;

/// A comment of this length takes a source past the smallest size of a stand-in.
const LONG_COMMENT_BYTES: usize = 300_000;

const KINDS_OF_EDIT: usize = 9;

fn edit(sample: &mut Sample, kind: usize, earlier: &[Sample], random: &mut fastrand::Rng) {
    // There are few numbers, so that an edit often leads back to something that is cached.
    let number = random.u32(..4) * 10;
    match kind {
        0 => sample.base = number,
        1 => sample.nearer_base = sample.nearer_base.xor(Some(number)),
        2 => sample.version = number,
        3 => sample.table = number,
        4 => sample.option = number,
        5 => _ = sample.parts.insert(0, number),
        6 => {
            let part = random.u32(1..4);
            if sample.parts.remove(&part).is_none() {
                sample.parts.insert(part, number);
            }
        }
        7 => sample.comment_bytes = LONG_COMMENT_BYTES - sample.comment_bytes,
        _ => *sample = earlier[random.usize(..earlier.len())].clone(),
    }
}

/// Each round makes every kind of edit once, in a random order, with `edits_per_build` at a time.
/// Now and then the server is restarted, or the repository is weeded.
fn check(system: &'static str, rounds: usize, edits_per_build: usize) {
    let mut random = fastrand::Rng::with_seed(1);
    let mut history = vec![Sample::new(system)];
    let world = history[0].adopted();
    world.build("w");
    let mut updates = 0;
    for round in 0..rounds {
        let mut kinds: Vec<_> = (0..KINDS_OF_EDIT).collect();
        random.shuffle(&mut kinds);
        for kinds in kinds.chunks(edits_per_build) {
            let mut sample = history[history.len() - 1].clone();
            for kind in kinds {
                edit(&mut sample, *kind, &history, &mut random);
            }
            sample.write(&world, "w");
            match history.len() % 8 {
                4 => _ = world.vesta("stop").ok(),
                7 => _ = world.vesta("weed --max-size 0").ok(),
                _ => {}
            }
            let report = world.build("w");
            updates += usize::from(report["calls_evaluated"] == 0 && report["tools_run"] != 0);
            let printed = world.sh("w/vesta-out/sum");
            assert_eq!(printed.ok(), sample.sum(), "round {round}, edits {kinds:?}");
            world.build("w --no-cache -o uncached");
            world
                .sh("diff -r --no-dereference w/vesta-out uncached")
                .ok();
            history.push(sample);
        }
    }
    assert!(updates > 0, "no build of {system} went by the build graph");
}

#[test]
fn a_cmake_project_is_never_stale() {
    check("cmake", 1, 1);
}

#[test]
fn a_make_project_is_never_stale() {
    check("make", 3, 1);
}

#[test]
#[ignore = "slow: it configures about a hundred times"]
fn no_kind_of_project_is_stale_after_many_edits() {
    check("cmake", 4, 2);
    check("meson", 3, 1);
    check("configure", 2, 1);
}
