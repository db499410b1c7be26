//! That what worked with a released Vesta still works.
//!
//! Vesta promises that scripts and models written against a release keep working, and that
//! whatever a release stored stays readable. `tests/fixtures/releases` has a directory for each
//! release. Its README says what they hold, and where the other tests of those promises are.

mod json_fields;
mod models;
mod released_program;
mod stored_formats;

use std::fs;
use std::path::PathBuf;

use vesta_tests::workspace;

fn releases_directory() -> PathBuf {
    workspace().join("tests/fixtures/releases")
}

/// The directory of each release.
fn releases() -> Vec<PathBuf> {
    let entries = fs::read_dir(releases_directory()).unwrap();
    let paths = entries.map(|entry| entry.unwrap().path());
    let releases: Vec<_> = paths.filter(|path| path.is_dir()).collect();
    assert!(!releases.is_empty());
    releases
}
