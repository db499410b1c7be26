//! Expressions with their right values, read from the files in `tests/cases/`.
//!
//! A case takes two lines. The first is an expression. The second is either `=> ` and its value as
//! JSON, or `!! ` and words that the report of its failure must contain. Blank lines and those that
//! start with `#` are skipped. Both the evaluator's own tests and the end-to-end tests run them.

use serde_json::Value as Json;

const FILES: [&str; 4] = [
    include_str!("../cases/language.txt"),
    include_str!("../cases/builtins.txt"),
    include_str!("../cases/interfaces.txt"),
    include_str!("../cases/types.txt"),
];

/// An expression, and what evaluating it must give.
pub struct Case {
    pub expression: &'static str,
    /// The value, or words that the failure's report contains.
    pub expected: Result<Json, &'static str>,
}

/// Every case, in the order of the files.
pub fn all() -> Vec<Case> {
    parse(&FILES)
}

/// The cases of `exact.txt`, which says how they differ from the others.
pub fn for_the_exact_checker() -> Vec<Case> {
    parse(&[include_str!("../cases/exact.txt")])
}

fn parse(files: &[&'static str]) -> Vec<Case> {
    let mut lines = files
        .iter()
        .flat_map(|file| file.lines())
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    let mut cases = Vec::new();
    while let Some(expression) = lines.next() {
        let outcome = lines.next().unwrap_or_default();
        let expected = if let Some(json) = outcome.strip_prefix("=> ") {
            Ok(serde_json::from_str(json).expect(json))
        } else if let Some(words) = outcome.strip_prefix("!! ") {
            Err(words)
        } else {
            panic!("neither `=> ` nor `!! ` follows {expression}");
        };
        cases.push(Case {
            expression,
            expected,
        });
    }
    cases
}

impl Case {
    /// Panics unless `found`, a value or a failure's report, is what the case expects.
    pub fn check(&self, found: Result<Json, String>) {
        let expression = self.expression;
        match (&self.expected, &found) {
            (Ok(expected), Ok(value)) if expected == value => {}
            (Err(words), Err(report)) if says(report, words) => {}
            (expected, Ok(value)) => panic!("{expression}\nexpected {expected:?}\nfound {value}"),
            (expected, Err(report)) => {
                panic!("{expression}\nexpected {expected:?}\nfound\n{report}")
            }
        }
    }
}

/// Whether `report` contains `words`, other than where it quotes the expression after a ` | `.
fn says(report: &str, words: &str) -> bool {
    report
        .lines()
        .any(|line| !line.contains(" | ") && line.contains(words))
}
