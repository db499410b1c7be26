//! Tests the function cache against no cache, on random systems of models under random edits.
//!
//! For every state of a system, a build with the cache must give the same value as one without,
//! and must run no tool that the other did not. A second test plants faults in the cache, to show
//! that this comparison would notice them. `VESTA_RANDOM_SYSTEMS` sets the number of systems.

use std::cell::{Cell, RefCell};

use proptest::prop_assert;
use proptest::test_runner::{TestCaseError, TestError};
use vesta_tests::random_models::{HistoryShrinker, System};

use super::repository::TestRepository;
use super::seeded_runner;
use crate::Caching;
use crate::cache::Step;

/// How many systems are tested by default. They must be enough to catch every planted fault.
const SYSTEMS: u64 = 50;
/// How many edits each system goes through. It is a round figure: more edits give the cache more
/// old entries to confuse, and take longer.
const EDITS: usize = 12;

/// Picks the observations that the cache is made to forget.
type Forgets = fn(&Step) -> bool;

/// What comparing all the states of one system came to, if no difference was found.
struct Agreement {
    /// The repository, with all that the builds left in its cache.
    repository: TestRepository,
    /// How many states had a value, as opposed to a failure.
    values: u64,
    /// How many calls were hits in the first cached build of a state.
    hits: u64,
}

/// The states of the system `seed`. The imitated tool needs no `tools`, and so no import.
fn history(seed: u64) -> Vec<System> {
    System::new(seed, ("NIL", "")).history(EDITS)
}

/// Builds each state without the cache, and then twice with it. The error describes the first
/// difference. Half way through, the store is reopened, so that entries also come from the disk.
fn compare(
    mut repository: TestRepository,
    history: &[System],
    forgets: Forgets,
) -> Result<Agreement, String> {
    let mut values = 0;
    let mut hits = 0;
    for (number, state) in history.iter().enumerate() {
        state.write(&repository.working_directory());
        let expected = repository.build(Caching::None, state.target);
        let build_with_cache = |repository: &TestRepository, pass: &str| {
            let built = repository.build_with(Caching::All, state.target, |session| {
                session.calls.drop_observations(forgets);
            });
            // Two failures count as equal, whatever their reports say.
            let is_same = built.result.as_ref().ok() == expected.result.as_ref().ok();
            if is_same && built.runs.is_subset(&expected.runs) {
                return Ok(built);
            }
            Err(format!(
                "state {number}, {pass} build:\n{:?} after {:?}\nis not\n{:?} after {:?}",
                built.result, built.runs, expected.result, expected.runs
            ))
        };
        hits += build_with_cache(&repository, "first")?.counts.calls_cached;
        if number == history.len() / 2 {
            repository = repository.reopened();
        }
        build_with_cache(&repository, "second")?;
        if expected.result.is_ok() {
            values += 1;
        }
    }
    Ok(Agreement {
        repository,
        values,
        hits,
    })
}

/// Compares the states of the system `seed` in `repository`. If there is a difference, this
/// shrinks the history, and panics with what is left.
fn compare_and_shrink(repository: TestRepository, seed: u64, forgets: Forgets) -> Agreement {
    let unused = RefCell::new(Some(repository));
    let agreement = Cell::new(None);
    let outcome = seeded_runner(1).run_one(HistoryShrinker::new(history(seed)), |history| {
        // Each try at shrinking starts cold, so that the tries do not affect one another.
        let repository = unused.take().unwrap_or_else(TestRepository::new);
        let agreed = compare(repository, &history, forgets).map_err(TestCaseError::fail)?;
        agreement.set(Some(agreed));
        Ok(())
    });
    if let Err(error) = outcome {
        panic!("seed {seed}: {error}");
    }
    agreement.take().expect("the comparison passed")
}

#[test]
fn the_cache_changes_no_result_and_runs_no_further_tool() {
    let systems = match std::env::var("VESTA_RANDOM_SYSTEMS") {
        Ok(count) => count.parse().unwrap(),
        Err(_) => SYSTEMS,
    };
    let mut repository = TestRepository::new();
    let mut values = 0;
    let mut hits = 0;
    for seed in 0..systems {
        let agreement = compare_and_shrink(repository, seed, |_| false);
        values += agreement.values;
        hits += agreement.hits;
        // Half of the systems start cold, and half meet another's entries.
        repository = if seed % 2 == 0 {
            agreement.repository
        } else {
            TestRepository::new()
        };
    }
    // The comparison proves little unless most states have a value, and calls are often hits.
    let states = systems * (EDITS as u64 + 1);
    assert!(
        values * 10 > states * 8 && hits > states,
        "the models are too dull: {values} values, {hits} hits in {states}"
    );
}

/// Asserts that some system shows a difference if the cache forgets the observations of `what`.
///
/// The search starts at `likely_seed` only to save time. If a change to the generator makes it
/// slow, put in the seed that it prints.
fn assert_caught(what: &str, likely_seed: u64, forgets: Forgets) {
    let caught = (likely_seed..SYSTEMS)
        .chain(0..likely_seed)
        .find(|&seed| compare(TestRepository::new(), &history(seed), forgets).is_err());
    match caught {
        Some(seed) => eprintln!("forgetting {what} is caught by seed {seed}"),
        None => panic!("forgetting {what} went unnoticed"),
    }
}

#[test]
fn the_comparison_catches_each_kind_of_dropped_observation() {
    assert_caught("a value", 0, |step| matches!(step, Step::Head));
    assert_caught("a name's presence", 27, |step| matches!(step, Step::Has(_)));
    assert_caught("a list of names", 4, |step| matches!(step, Step::Names));
    assert_caught("emptiness", 49, |step| matches!(step, Step::IsEmpty));
    assert_caught("a whole directory", 1, |step| matches!(step, Step::Tree));
    assert_caught("a file's contents", 3, |step| matches!(step, Step::Content));
    assert_caught("a function's origin", 18, |step| {
        matches!(step, Step::Identity)
    });
}

#[test]
fn a_failing_history_shrinks_to_what_makes_it_fail() {
    let runs_a_tool = |state: &System| state.models().contains("$Run");
    let failing = (0..SYSTEMS)
        .map(history)
        .find(|history| history.iter().all(runs_a_tool));
    let shrinker = HistoryShrinker::new(failing.expect("some system runs a tool"));
    let outcome = seeded_runner(1).run_one(shrinker, |history| {
        prop_assert!(!history.iter().any(runs_a_tool));
        Ok(())
    });
    let Err(TestError::Fail(_, shrunk)) = outcome else {
        panic!("the history did not fail");
    };
    assert_eq!(shrunk.len(), 1);
    assert_eq!(shrunk[0].models().matches("$Run").count(), 1, "{shrunk:?}");
}
