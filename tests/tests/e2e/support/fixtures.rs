//! Unpacks and checks the stored repositories in `tests/fixtures`.

use vesta_tests::{World, workspace};

/// Unpacks `tests/fixtures/NAME.tar.gz`, which has the world's `repo`.
pub(crate) fn unpack_fixture(world: &World, name: &str) {
    let archive = workspace().join(format!("tests/fixtures/{name}.tar.gz"));
    let unpack = format!("tar -xzf '{}' --no-same-owner", archive.display());
    world.sh(&unpack).ok();
}

/// Runs the unpacked script `check`, which must print what it printed when the fixture was made.
#[track_caller]
pub(crate) fn assert_fixture_reads_whole(world: &World) {
    assert_eq!(
        world.sh("sh -e check").ok(),
        world.read("expected").trim_end()
    );
}
