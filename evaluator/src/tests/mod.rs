//! Tests of the language, the checker and the function cache. They use a real repository in a
//! temporary directory ([`repository`]), and a tool that is imitated in memory ([`shell`]).
//!
//! - [`language`], [`cache`] and [`resolution`] have fixed examples.
//! - [`random`] tests the function cache against no cache, on random systems under random edits.
//!   [`graph`] does the same for the build graph.
//! - [`typing`] tests the checker, and [`layout`] the formatter, on the random [`typed_models`].
//! - [`builtin_types`] compares what the checker and the evaluator make of each built-in.
//! - [`recovery`] tests the parser that goes on after errors.
//! - [`fuzz`] gives damaged models to the parser and the evaluator.

mod builtin_types;
mod cache;
mod fuzz;
mod graph;
mod growth;
mod language;
mod layout;
mod random;
mod recovery;
mod repository;
mod resolution;
mod shell;
mod typed_models;
mod typed_templates;
mod typing;

use proptest::test_runner::{Config, RngAlgorithm, RngSeed, TestRunner};

/// How long a failure is shrunk before it is shown as it is. It is a round figure for how long
/// someone will wait, and costs nothing while the tests pass.
const MAX_SHRINK_MILLISECONDS: u32 = 120_000;

/// A runner of `cases` random cases. They are the same each time, so a failure needs no file to
/// record it.
pub(crate) fn seeded_runner(cases: u32) -> TestRunner {
    TestRunner::new(Config {
        cases,
        rng_seed: RngSeed::Fixed(1),
        // The default is slow without optimisation.
        rng_algorithm: RngAlgorithm::XorShift,
        failure_persistence: None,
        max_shrink_time: MAX_SHRINK_MILLISECONDS,
        // Only time limits shrinking. The very largest value would mean four tries for each case.
        max_shrink_iters: u32::MAX - 1,
        ..Config::default()
    })
}
