//! Tests that no model, however damaged, makes the parser, the evaluator or the reports panic.
//! `VESTA_FUZZ_FACTOR` multiplies the number of inputs.

use vesta_tests::mutation::fuzz;

use super::repository::TestRepository;
use crate::syntax::ast::Lambda;
use crate::syntax::{Source, parse_model, parse_with_recovery};
use crate::{Caching, Locations, Place, Reporter};

/// How many inputs each test tries. They are round figures that keep each test to a few seconds.
const PARSER_ROUNDS: u64 = 20_000;
const EVALUATOR_ROUNDS: u64 = 4000;

/// A sample with the syntax that the cases lack: sections, comments, and the forms of text.
const WHOLE_MODEL: &str = "DIRECTORY a, `b c` = \"a\" /* c */\r\n\
    IMPORT z = \"z/1\" IN // d\n\"\"\"raw\"\"\", \"\\x41\\n\"";

/// The texts that are damaged.
fn samples() -> Vec<Vec<u8>> {
    let mut samples = Vec::new();
    for case in vesta_tests::cases::all() {
        // Repeating a digit in a `range` would make a huge list.
        if case.expected.is_ok() && !case.expression.contains("range(") {
            samples.push(case.expression.into());
        }
    }
    samples.push(WHOLE_MODEL.into());
    samples
}

#[test]
fn the_parser_takes_any_bytes() {
    let repository = TestRepository::new();
    let reporter = Reporter {
        locations: Locations::new(&repository.store, "/vesta".into()),
        colour: false,
    };
    fuzz(&samples(), PARSER_ROUNDS, |bytes| {
        if let Err(failure) = parse_model(&Source::new(Place::of_expression(), bytes)) {
            let report = reporter.failure(&failure);
            assert!(report.contains("<expression>:"), "{report}");
            // A model must not be able to send control codes to the terminal.
            let is_control = |c: char| c.is_control() && c != '\n';
            assert!(!report.contains(is_control), "{report}");
        }
    });
}

#[test]
fn recovery_finds_an_error_exactly_where_the_parser_does() {
    fuzz(&samples(), PARSER_ROUNDS, |bytes| {
        let source = Source::new(Place::of_expression(), bytes);
        let recovered = parse_with_recovery(&source);
        let code = |body| Lambda::of_declaration(body).signature.code;
        match parse_model(&source) {
            Ok(model) => {
                assert!(recovered.errors.is_empty(), "{}", source.text);
                assert_eq!(code(recovered.model.body), code(model.body));
            }
            Err(_) => assert!(!recovered.errors.is_empty(), "{}", source.text),
        }
    });
}

#[test]
fn whatever_parses_evaluates_or_fails_with_a_report() {
    let repository = TestRepository::new();
    let mut evaluated = 0;
    fuzz(&samples(), EVALUATOR_ROUNDS, |bytes| {
        if parse_model(&Source::new(Place::of_expression(), bytes)).is_err() {
            return;
        }
        repository.write("build.ves", bytes);
        // The evaluator catches its own panics, and reports them in these words.
        if let Err(report) = repository.build(Caching::All, None).result {
            assert!(!report.contains("a bug in itself"), "{report}");
        }
        evaluated += 1;
    });
    assert!(evaluated > 200, "only {evaluated} inputs parsed");
}
