//! Tests that no kill, power cut or full disk harms a repository while it is migrated.

use fastrand::Rng;
use serde_json::json;
use vesta_tests::disk::{Disk, Fault};
use vesta_tests::{World, wait_until};

use crate::support::{assert_fixture_reads_whole, unpack_fixture};

/// Migrates a fresh copy of the fixture, with `fault` at the change that follows `changes` others.
/// Returns the number of changes that a migration makes, if the fault came too late.
fn migrate_with(fault: Fault, changes: u64) -> Option<u64> {
    let disk = Disk::mount();
    let mut world = World::empty();
    unpack_fixture(&world, "format-1-history");
    world.repository = disk.path().join("repo");
    let copy = "cp -r repo \"$VESTA_REPO\" && find \"$(dirname \"$VESTA_REPO\")\" -exec sync {} +";
    world.sh(copy).ok();

    disk.plan(fault, changes);
    let outcome = world.vesta("list");
    let length = disk.finish();
    if length.is_none() && fault == Fault::Kill {
        let repository = std::fs::File::open(&world.repository).unwrap();
        wait_until("the server is dead", || repository.try_lock().is_ok());
        // Two kills in three are power cuts as well.
        if !changes.is_multiple_of(3) {
            disk.write_some_back(&mut Rng::with_seed(changes));
            disk.cut_power();
        }
    } else if outcome.status != Some(0) {
        outcome.fails(&["No space left on device"]);
    }
    disk.recover();

    // `verify` does not migrate, so it sees the repository as the fault left it.
    let verdict = world.vesta("verify --json").json();
    let found = [&verdict["damaged_objects"], &verdict["repaired"]];
    assert_eq!(found, [&json!(0), &json!([])], "{fault:?} after {changes}");
    assert_fixture_reads_whole(&world);
    assert_eq!(world.vesta("list").stderr, "", "{fault:?} after {changes}");
    length
}

/// Tries about `points` changes. Most of a migration's are alike, one for each object, while its
/// first and its last all differ. So the points lie closer together towards both ends.
fn migrate_with_faults(points: u64) {
    let length = migrate_with(Fault::Kill, u64::MAX).unwrap();
    assert!(length > 600, "a migration made only {length} changes");
    let half = points / 2;
    for point in 0..half {
        let from_end = point * 30 / half + point.pow(4) * (length / 2 - 30) / half.pow(4);
        for changes in [from_end, length - 1 - from_end] {
            migrate_with(Fault::Kill, changes);
            if point.is_multiple_of(2) {
                migrate_with(Fault::Full, changes);
            }
        }
    }
}

#[test]
fn a_migration_survives_faults_at_a_few_points() {
    migrate_with_faults(4);
}

#[test]
#[ignore = "slow: migrates 180 times"]
fn a_migration_survives_faults_at_any_point() {
    migrate_with_faults(120);
}

#[test]
fn a_disk_too_full_to_migrate_on_still_serves_and_migrates_later() {
    let world = World::empty();
    unpack_fixture(&world, "format-1-history");
    let script = "mv repo old && mkdir repo && mount -t tmpfs -o size=30m none repo && \
                  trap 'vesta stop' EXIT && cp -a old/. repo && vesta checkout story/1 out && \
                  mount -o remount,size=100m repo && vesta list && vesta verify";
    let mut in_namespace = world.command("unshare");
    let output = in_namespace.args(["-rm", "sh", "-c", script]).output();
    vesta_tests::Outcome::from(output.unwrap())
        .says(&["too little free space", "nothing is lost", "migrated: "])
        .prints(&["all whole"])
        .ok();
}
