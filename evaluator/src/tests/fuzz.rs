//! No model makes the parser, the evaluator or the reports panic.

use vesta_tests::mutation::fuzz;

use super::Repository;
use crate::syntax::{Source, parse_body};
use crate::{Caching, Locations, Place, Reporter};

fn samples() -> Vec<Vec<u8>> {
    let cases = vesta_tests::cases::all()
        .into_iter()
        .filter(|case| !case.expression.contains("range("));
    let header = "DIRECTORY a, `b c` = \"a\" /* c */\r\nIMPORT z = \"z/1\" IN // d\n\"\"\"raw\"\"\", \"\\x41\\n\"";
    cases
        .filter(|case| case.expected.is_ok())
        .map(|case| case.expression)
        .chain([header])
        .map(Vec::from)
        .collect()
}

#[test]
fn the_parser_takes_any_bytes() {
    let repository = Repository::new();
    let reporter = Reporter {
        locations: Locations::new(&repository.store, "/vesta".into()),
        colour: false,
    };
    fuzz(&samples(), 20_000, |bytes| {
        if let Err(failure) = parse_body(&Source::new(Place::of_expression(), bytes)) {
            let report = reporter.failure(&failure);
            assert!(
                report.contains("<expression>:")
                    && !report.contains(|c: char| c.is_control() && c != '\n'),
                "{report}"
            );
        }
    });
}

#[test]
fn whatever_parses_evaluates_or_fails_with_a_report() {
    let (repository, mut evaluated) = (Repository::new(), 0);
    fuzz(&samples(), 4000, |bytes| {
        if parse_body(&Source::new(Place::of_expression(), bytes)).is_ok() {
            repository.write("build.ves", bytes);
            assert!(
                !repository
                    .build(Caching::All, None)
                    .result
                    .is_err_and(|report| report.contains("a bug in itself"))
            );
            evaluated += 1;
        }
    });
    assert!(evaluated > 200, "{evaluated}");
}
