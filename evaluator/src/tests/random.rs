//! Random models under random edits give the same with the function cache as without.

use vesta_tests::random_models::System;

use super::Repository;
use crate::Caching;
use crate::cache::Step;

const SYSTEMS: u64 = 50;
const EDITS: usize = 12;

/// Compares every state of one system. `is_dropped` picks observations for the cache to forget.
/// Returns how many states had a value, and how many calls were hits.
fn compare(
    mut repository: Repository,
    seed: u64,
    is_dropped: fn(&Step) -> bool,
) -> (Repository, Result<(u64, u64), String>) {
    let (mut values, mut hits) = (0, 0);
    for (number, state) in System::new(seed, ("NIL", ""))
        .history(EDITS)
        .iter()
        .enumerate()
    {
        state.write(&repository.work());
        let expected = repository.build(Caching::None, state.target);
        for pass in ["first", "again"] {
            let built = repository.build_with(Caching::All, state.target, |session| {
                session.calls.drop_observations(is_dropped)
            });
            let is_lazy = built.runs.is_subset(&expected.runs);
            if built.result.as_ref().ok() != expected.result.as_ref().ok() || !is_lazy {
                let (found, wanted) =
                    ((built.result, built.runs), (expected.result, expected.runs));
                let report = format!(
                    "seed {seed}, state {number}, {pass}:\n{}\n{found:?}\nis not\n{wanted:?}",
                    state.models()
                );
                return (repository, Err(report));
            }
            hits += if pass == "first" {
                built.counts.calls_cached
            } else {
                0
            };
            if pass == "first" && number == EDITS / 2 {
                repository = repository.reopened();
            }
        }
        values += u64::from(expected.result.is_ok());
    }
    (repository, Ok((values, hits)))
}

#[test]
fn the_cache_changes_no_result_and_runs_no_further_tool() {
    let systems =
        std::env::var("VESTA_RANDOM_SYSTEMS").map_or(SYSTEMS, |count| count.parse().unwrap());
    let (mut repository, mut values, mut hits) = (Repository::new(), 0, 0);
    for seed in 0..systems {
        let (kept, outcome) = compare(repository, seed, |_| false);
        let (more_values, more_hits) = outcome.unwrap_or_else(|report| panic!("{report}"));
        // Half of the systems start cold, and half meet another's entries.
        repository = if seed % 2 == 0 {
            kept
        } else {
            Repository::new()
        };
        (values, hits) = (values + more_values, hits + more_hits);
    }
    let states = systems * (EDITS as u64 + 1);
    assert!(
        values * 10 > states * 8 && hits > states,
        "the models are too dull: {values} values, {hits} hits in {states}"
    );
}

#[test]
fn that_test_catches_each_kind_of_dropped_dependency() {
    /// With the seed at which the search starts.
    type Sabotage = (&'static str, u64, fn(&Step) -> bool);
    let sabotages: [Sabotage; 7] = [
        ("a value", 0, |step| matches!(step, Step::Head)),
        ("a name's presence", 27, |step| matches!(step, Step::Has(_))),
        ("a list of names", 4, |step| matches!(step, Step::Names)),
        ("emptiness", 49, |step| matches!(step, Step::IsEmpty)),
        ("a whole directory", 1, |step| matches!(step, Step::Tree)),
        ("a file's contents", 3, |step| matches!(step, Step::Content)),
        ("a function's origin", 18, |step| {
            matches!(step, Step::Identity)
        }),
    ];
    for (what, start, is_dropped) in sabotages {
        let caught = (start..SYSTEMS)
            .chain(0..start)
            .find(|&seed| compare(Repository::new(), seed, is_dropped).1.is_err());
        assert!(caught.is_some(), "forgetting {what} went unnoticed");
        eprintln!("forgetting {what} is caught by seed {caught:?}");
    }
}
