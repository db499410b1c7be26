//! The engine used as a front end would use it: in one process, with no server and no terminal.

use std::cell::RefCell;
use std::fs;
use std::path::Path;
use std::sync::Arc;

use tempfile::TempDir;
use vesta_bridges::Scratch;
use vesta_engine::building::{BuildRequest, CaseOutcome, TestRequest, build, test};
use vesta_engine::versions::{AdvanceRequest, advance, status};
use vesta_engine::{Engine, EngineError, Notice, Observer, Silent, User};
use vesta_evaluator::FailureKind;
use vesta_store::Store;

/// An engine on a new repository, and a user who stands in the working directory `p`.
struct Setup {
    engine: Engine,
    user: User,
    top: TempDir,
}

impl Setup {
    fn with_model(model: &str) -> Setup {
        let top = tempfile::tempdir().unwrap();
        let directory = top.path().canonicalize().unwrap().join("p");
        fs::create_dir(&directory).unwrap();
        fs::write(directory.join("build.ves"), model).unwrap();
        let repository = top.path().join("repository");
        fs::create_dir(&repository).unwrap();
        let store = Store::open(&repository).unwrap();
        Setup {
            engine: Engine::new(Arc::new(store), Scratch::Memory),
            user: User::new(directory),
            top,
        }
    }
}

/// Keeps the message of each damage that a build set out to repair.
#[derive(Default)]
struct Repairs(RefCell<Vec<String>>);

impl Observer for Repairs {
    fn notice(&self, notice: Notice<'_>) {
        if let Notice::Repairing(damage) = notice {
            self.0.borrow_mut().push(damage.message.clone());
        }
    }
}

#[test]
fn a_build_ships_its_files_and_returns_its_other_values() {
    let setup = Setup::with_model(r#"{ greeting = file("greeting", "hello"), answer = 42 }"#);
    let invocation = setup.engine.invoke(&setup.user, &Silent);
    let built = build(&invocation, &BuildRequest::new(".")).unwrap();

    assert!(built.failure.is_none(), "{:?}", built.failure);
    let out = built.out.unwrap();
    assert_eq!(fs::read_to_string(out.join("greeting")).unwrap(), "hello");
    let [answer] = &built.values[..] else {
        panic!("there is not exactly one value");
    };
    assert_eq!((&answer.path[..], &*answer.text), (&b"answer"[..], "42"));
}

#[test]
fn a_model_that_speaks_of_damage_fails_without_a_repair() {
    let setup = Setup::with_model(r#"error("the repository is damaged")"#);
    let repairs = Repairs::default();
    let invocation = setup.engine.invoke(&setup.user, &repairs);
    let built = build(&invocation, &BuildRequest::new(".")).unwrap();

    let failure = &built.failure.unwrap().failures[0];
    assert_eq!(failure.message(), "the repository is damaged");
    assert_eq!(failure.kind(), FailureKind::Model);
    assert_eq!(*repairs.0.borrow(), [""; 0]);
}

#[test]
fn real_damage_is_announced_and_repaired() {
    let setup = Setup::with_model("DIRECTORY large IN { copy = large }");
    let contents = vec![b'x'; 1 << 20];
    fs::write(setup.user.directory.join("large"), &contents).unwrap();
    let repairs = Repairs::default();
    let invocation = setup.engine.invoke(&setup.user, &repairs);
    advance(&invocation, &AdvanceRequest::new(".", "First")).unwrap();

    // A file this large lies outside the database. The working directory has a good copy.
    for shard in fs::read_dir(setup.top.path().join("repository/objects")).unwrap() {
        fs::remove_dir_all(shard.unwrap().path()).unwrap();
    }
    let mut request = BuildRequest::new("p/1");
    request.out = Some("../out".into());
    let built = build(&invocation, &request).unwrap();

    assert!(built.failure.is_none(), "{:?}", built.failure);
    assert!(fs::read(built.out.unwrap().join("copy")).unwrap() == contents);
    let [message] = &repairs.0.take()[..] else {
        panic!("there was not exactly one repair");
    };
    assert!(
        message.starts_with("the repository is damaged"),
        "{message}"
    );
}

#[test]
fn failing_tests_are_cases_and_a_model_without_tests_is_an_error() {
    let request = TestRequest::new(".", std::time::Duration::from_secs(1));
    let setup = Setup::with_model("{ tests = { bad = FALSE, good = TRUE } }");
    let report = test(&setup.engine.invoke(&setup.user, &Silent), &request).unwrap();
    let cases: Vec<_> = report
        .cases
        .iter()
        .map(|case| (&*case.name, case.outcome))
        .collect();
    assert_eq!(
        cases,
        [
            ("bad", CaseOutcome::Failed(1)),
            ("good", CaseOutcome::Passed)
        ]
    );

    let setup = Setup::with_model("{ other = 1 }");
    match test(&setup.engine.invoke(&setup.user, &Silent), &request) {
        Err(error @ EngineError::Evaluation(_)) => {
            assert_eq!(error.to_string(), "the model has no `tests`");
        }
        _ => panic!("the evaluation should have failed"),
    }
}

#[test]
fn a_cancelled_advance_makes_no_version() {
    struct Cancelled;
    impl Observer for Cancelled {
        fn is_cancelled(&self) -> bool {
            true
        }
    }
    let setup = Setup::with_model("1");
    let request = AdvanceRequest::new(".", "First");
    let cancelled = advance(&setup.engine.invoke(&setup.user, &Cancelled), &request);
    assert_eq!(
        cancelled.err().unwrap().to_string(),
        "interrupted; nothing was changed"
    );

    let invocation = setup.engine.invoke(&setup.user, &Silent);
    let saved = advance(&invocation, &request).unwrap();
    assert_eq!(saved.version.name.to_string(), "p/1");
    assert!(
        status(&invocation, Path::new("."))
            .unwrap()
            .changes
            .is_empty()
    );
}
