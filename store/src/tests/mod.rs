//! Tests of the store.

mod cache;
mod formats;
mod fuzz;
mod merge;
mod watches;
mod weed;

use tempfile::TempDir;

use crate::{CacheEntry, Node, Observation, Store};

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
