//! Gives a model to the parser, the formatter and the checker.

use vesta_evaluator::internal::review;
use vesta_evaluator::{Failure, Goal, Locations, Place, Reporter, Resolver, Wanted, lay_out};

use crate::Repository;

thread_local! {
    static REPOSITORY: Repository = Repository::new();
}

const WITH_SECTIONS: &str = "DIRECTORY a, `b c` = \"a\" /* c */\r\n\
    IMPORT z = \"z/1\" USING (f) IN // d\n\"\"\"raw\"\"\", \"\\x41\\n\"";

pub(crate) fn samples() -> Vec<Vec<u8>> {
    let cases = vesta_tests::cases::all().into_iter();
    let cases = cases.chain(vesta_tests::cases::for_the_exact_checker());
    let texts = cases.map(|case| case.expression).chain([WITH_SECTIONS]);
    texts.map(Vec::from).collect()
}

pub(crate) fn read(text: &[u8]) {
    REPOSITORY.with(|repository| {
        let store = &repository.store;
        let reporter = Reporter {
            locations: Locations::new(store, "/vesta".into()),
            colour: false,
        };
        // A model must not be able to send control codes to the terminal.
        let report = |failure: &Failure| {
            let report = reporter.failure(failure);
            let is_control = |c: char| c.is_control() && c != '\n';
            assert!(!report.contains(is_control), "{report}");
        };
        let once = match lay_out(Place::of_expression(), text) {
            Ok(once) => once,
            Err(failure) => return report(&failure),
        };
        let twice = lay_out(Place::of_expression(), once.as_bytes()).ok();
        assert_eq!(twice.as_ref(), Some(&once));

        let empty = store.put_tree(&Default::default()).unwrap();
        let mut resolver = Resolver::of_snapshot(store, empty, None);
        let goal = Goal {
            model: match resolver.loose_model(Place::of_expression(), text) {
                Ok(model) => model,
                Err(failure) => return report(&failure),
            },
            place: Place::of_expression(),
            expression: None,
            target: Vec::new(),
            wanted: Wanted::Value,
        };
        let (uses_cache, describes) = (false, true);
        let found = review(store, &goal, uses_cache, describes);
        let errors = found.checked.contradictions.iter().chain(&found.new_errors);
        errors.chain(&found.warnings).for_each(report);
    });
}
