//! Tests that the function cache costs no more than a small multiple of evaluating without it.
//!
//! Work is counted, and not timed: the calls and lazy values that are started, and the bytes of the
//! entries that are written.

use serde_json::json;
use vesta_tests::random_models::System;

use super::repository::{TestBuild, TestRepository};
use crate::Caching;

/// How many times the work without the cache a build may take. Each value that crosses a recorded
/// call is forced once more, in and out, and calls lie several deep.
const MAX_FACTOR: u64 = 8;
/// What it may take besides. That is the first allowance of some keys.
const FREE_WORK: u64 = 20_000;
/// Writing this much of an entry takes about as long as one step.
const BYTES_PER_STEP: u64 = 50;

/// How many large systems are tested, unless `VESTA_RANDOM_SYSTEMS` says otherwise.
const SYSTEMS: u64 = 10;
const SCALE: usize = 10;

fn work_of(build: &TestBuild) -> u64 {
    build.session_steps + build.written_bytes / BYTES_PER_STEP
}

/// Builds without the cache, and then cold and warm. Returns the first of those.
#[track_caller]
fn assert_cache_is_cheap(
    repository: &TestRepository,
    target: Option<&str>,
    what: &str,
) -> TestBuild {
    let plain = repository.build(Caching::None, target);
    for pass in ["first", "second"] {
        let cached = repository.build(Caching::All, target);
        assert_eq!(
            cached.result.as_ref().ok(),
            plain.result.as_ref().ok(),
            "{what}"
        );
        let [with, without] = [&cached, &plain].map(work_of);
        assert!(
            with <= MAX_FACTOR * without + FREE_WORK,
            "the {pass} build with the cache took {with} steps, and {without} without: {what}"
        );
    }
    plain
}

/// Models whose work grows with `N`, each in a way that has made the cache's grow faster.
const GROWING_MODELS: [&str; 9] = [
    "LET REC { f = FUNCTION n IN IF eq(n, 0) THEN 0 ELSE plus(1, f(minus(n, 1))) } IN f(N)",
    "{FUNCTION IN LET REC { even = FUNCTION n IN IF eq(n, 0) THEN 0 ELSE odd(minus(n, 1)), \
     odd = FUNCTION n IN plus(1, even(n)) } IN even(N)}()",
    "LET { f = FUNCTION n ... IN IF eq(n, 0) THEN 0 ELSE plus(1, f(minus(n, 1))) } IN f(N)",
    "LET REC { f = FUNCTION l IN IF eq(l, NIL) THEN 0 ELSE plus(1, f(tail(l))) } IN f(range(0, N))",
    "length(filter(FUNCTION n IN ge(n, 0), fold(FUNCTION l, i IN l, range(0, N), range(0, 99))))",
    "LET REC { from = FUNCTION n IN { n = n, next = from(plus(n, 1)) } } \
     IN fold(FUNCTION s, i IN s$next, from(0), range(0, N))$n",
    "fold(FUNCTION g, i IN FUNCTION n IN plus(1, g(n)), FUNCTION n IN n, range(0, N))(0)",
    "LET { all = range(0, N); same = FUNCTION l IN l } \
     IN IF lt(fold(plus, 0, same(all)), 0) THEN 0 \
     ELSE fold(FUNCTION n, i IN plus(n, plus(1, head(same(all)))), 0, all)",
    "LET REC { f = FUNCTION n, b IN IF eq(n, 0) THEN b$x ELSE f(minus(n, 1), { x = plus(1, b$x) }) } \
     IN f(N, { x = 0 })",
];

#[test]
fn recursions_and_folds_cost_about_the_same_with_the_cache() {
    for model in GROWING_MODELS {
        for size in [150, 1500] {
            let repository = TestRepository::new();
            let model = model
                .replace("N,", &format!("{size},"))
                .replace("N)", &format!("{size})"));
            repository.write("build.ves", &model);
            assert_eq!(
                assert_cache_is_cheap(&repository, None, &model).result,
                Ok(json!(size))
            );
        }
    }
}

#[test]
fn an_endless_recursion_is_refused_as_soon_with_the_cache() {
    let repository = TestRepository::new();
    repository.write("build.ves", GROWING_MODELS[0].replace("(N)", "(-1)"));
    let refusal = assert_cache_is_cheap(&repository, None, "f(-1)")
        .result
        .unwrap_err();
    assert!(refusal.contains("the recursion is too deep"), "{refusal}");
}

#[test]
fn a_lookup_does_no_large_work_that_the_result_does_not_need() {
    let repository = TestRepository::new();
    let model = |call: &str| format!("LET {{ f = FUNCTION x IN {{ a = 1, b = x }} }} IN {call}");
    repository.write("build.ves", model("f(5)$b"));
    assert_eq!(repository.build(Caching::All, None).result, Ok(json!(5)));
    let slow_loop = "fold(FUNCTION n, i IN fold(plus, n, range(0, 9000)), 0, range(0, 9000))";
    for slow in [slow_loop, "length(range(0, 4000000))"] {
        // It is looked up a thousand times, and may be tried only a few.
        let calls = format!("fold(FUNCTION n, i IN plus(n, f({slow})$a), 0, range(0, 1000))");
        repository.write("build.ves", model(&calls));
        let built = repository.build(Caching::All, None);
        assert_eq!(built.result, Ok(json!(1000)));
        assert!(work_of(&built) < 200_000, "{}", work_of(&built));
    }
}

#[test]
fn large_random_systems_cost_about_the_same_with_the_cache() {
    let systems = std::env::var("VESTA_RANDOM_SYSTEMS").map_or(SYSTEMS, |n| n.parse().unwrap());
    let mut values = 0;
    let mut work = 0;
    for seed in 0..systems {
        let repository = TestRepository::new();
        for state in System::new(seed, ("NIL", "")).scaled(SCALE).history(2) {
            state.write(&repository.working_directory());
            let plain = assert_cache_is_cheap(&repository, state.target, &format!("seed {seed}"));
            values += u64::from(plain.result.is_ok());
            work += work_of(&plain);
        }
    }
    assert!(
        values * 2 > systems * 3 && work > systems * FREE_WORK,
        "the models are too dull: {values} values, {work} steps"
    );
}
