//! Tests of the store's internals. The end-to-end tests cover the rest through the real programs.

mod cache;
mod formats;
mod fuzz;
mod ignoring;
mod merge;
mod packing;
mod transfer;
mod watches;
mod weed;

use proptest::strategy::Strategy;
use proptest::test_runner::{Config, RngSeed, TestCaseResult, TestRunner};
use tempfile::TempDir;

use crate::{CacheEntry, Node, Observation, Store};

/// Opens a new repository, which lasts as long as the directory that is returned with it.
fn new_store() -> (TempDir, Store) {
    let directory = TempDir::new().unwrap();
    let store = Store::open(directory.path()).unwrap();
    (directory, store)
}

fn entry(observations: &[Observation], result: &[u8], holds: Vec<Node>) -> CacheEntry {
    CacheEntry {
        observations: observations.into(),
        result: result.into(),
        holds,
    }
}

/// Runs `test` on `cases` values of `strategy`, and panics with the smallest failing value that it
/// can find. The seed is fixed, so every run tries the same values, and no file need record them.
fn check_property<S: Strategy>(cases: u32, strategy: S, test: impl Fn(S::Value) -> TestCaseResult) {
    let mut runner = TestRunner::new(Config {
        cases,
        rng_seed: RngSeed::Fixed(0),
        failure_persistence: None,
        // The default is four for each case, too few to shrink a long list when the cases are few.
        max_shrink_iters: 2000,
        ..Config::default()
    });
    if let Err(failure) = runner.run(&strategy, test) {
        panic!("{failure}");
    }
}
