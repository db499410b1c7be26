//! Tests the language through `vesta eval`: the shared cases, scopes, imports, and random models.

use serde_json::json;
use vesta_tests::random_models::System;
use vesta_tests::{World, cases};

use crate::support::printed_json;

#[test]
fn every_case_holds() {
    let world = World::empty();
    let cases = cases::all();
    assert!(!cases.is_empty());
    for case in cases {
        let outcome = world.eval(case.expression);
        let found = match outcome.status {
            Some(0) => Ok(outcome.json()),
            _ => Err(outcome.fails(&[]).stderr.clone()),
        };
        case.check(found);
    }
}

#[test]
fn an_expression_is_evaluated_in_a_models_scope() {
    let world = World::empty();
    world.write_all(
        "w",
        &[
            (
                "build.ves",
                "DIRECTORY a IN { twice = FUNCTION t IN concat(t, t), n = 1 }",
            ),
            ("a", "A"),
        ],
    );
    assert_eq!(
        world
            .vesta_with(&["eval", "w", "-e", "(twice(a), n)"], b"")
            .ok(),
        "(\"AA\", 1)"
    );
    assert_eq!(
        world.vesta("eval --json w/build.ves").json(),
        json!({"n": 1, "twice": "<function>"})
    );
    world.vesta("advance w").ok();
    assert_eq!(world.vesta("eval w/latest -e n").ok(), "1");
    world
        .vesta("eval nothing")
        .fails(&["`nothing` is neither a directory, a model nor a version"]);
}

#[test]
fn an_import_is_an_exact_version() {
    let world = World::empty();
    world.write_all("lib", &[("build.ves", "{ n = 1 }"), ("include/a.h", "A")]);
    world.write("data/d", "D");
    world.sh("vesta advance lib && vesta advance data").ok();
    let uid = world.vesta("show lib/1 --json").json()["model"]["uid"]
        .as_str()
        .unwrap()
        .to_owned();

    // An import may name a model, a directory in a version, a version without a model, or a UID.
    let model = format!(
        "IMPORT l = \"lib/1\", i = \"lib/1/include\", d = \"data/1\", u = {uid} IN (l, i, d, u)"
    );
    assert_eq!(
        world.eval(&model).json(),
        json!([{"n": 1}, {"a.h": "A"}, {"d": "D"}, {"n": 1}])
    );

    // Anything that is not an exact, existing version is refused with advice.
    world.eval("IMPORT l = \"lib/latest\" IN l").fails(&[
        "never `latest`",
        "\"lib/1\"",
        "vesta update",
    ]);
    world
        .eval("IMPORT l = \"lib/2\" IN l")
        .fails(&["there is no version lib/2", "the newest is lib/1"]);
    world
        .eval("IMPORT env = \"std/c/1\" IN env")
        .fails(&["vesta init"]);
}

#[test]
fn random_models_with_real_tools_give_what_they_give_without_the_caches() {
    let world = World::new();
    let mut tools_run = 0;
    let mut values = 0;
    for seed in 1000..1007 {
        // Each state is the one before it after a random edit.
        let history = System::new(seed, ("t-dir", "IMPORT t-dir = \"std/c-tools/1\"")).history(6);
        for (number, state) in history.iter().enumerate() {
            state.write(&world.path("w"));
            let evaluate = |options: &str| {
                let outcome = world.vesta(&format!(
                    "eval --json w -e {} {options}",
                    state.target.unwrap_or("r1")
                ));
                (outcome.status, outcome.stdout)
            };
            let expected = evaluate("--no-cache");
            if expected.0 == Some(0) {
                values += 1;
            }
            assert_eq!(
                evaluate(""),
                expected,
                "seed {seed}, state {number}:\n{}",
                state.models()
            );

            // The second time, the answer is in the caches. Once it must be read back from the
            // disk.
            if number == 3 {
                world.vesta("stop").ok();
            }
            assert_eq!(
                evaluate(""),
                expected,
                "seed {seed}, state {number}, again:\n{}",
                state.models()
            );
            let report = printed_json(&world.vesta("build --json w"));
            tools_run += report["tools_run"].as_u64().unwrap();
        }
    }
    assert!(tools_run > 5, "the models are too dull: {tools_run} tools");
    // Two failures agree too, so the comparison means something only if models have values.
    assert!(values > 5, "only {values} models had a value");
}
