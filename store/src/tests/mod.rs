//! Tests of the store through its public face.

mod cache;
mod formats;
mod fuzz;
mod merge;
mod weed;

use tempfile::TempDir;

use crate::{CacheEntry, Node, Observation, Store};

fn new_store() -> (TempDir, Store) {
    let directory = TempDir::new().unwrap();
    let store = Store::open(directory.path()).unwrap();
    (directory, store)
}

fn entry(observations: &[Observation], result: &[u8], holds: Vec<Node>) -> CacheEntry {
    CacheEntry { observations: observations.into(), result: result.into(), holds }
}
