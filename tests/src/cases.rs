//! Expressions with their right values, from the files in `cases/`.

use serde_json::Value as Json;

const FILES: [&str; 4] = [
    include_str!("../cases/language.txt"),
    include_str!("../cases/builtins.txt"),
    include_str!("../cases/interfaces.txt"),
    include_str!("../cases/types.txt"),
];

pub struct Case {
    pub expression: &'static str,
    /// The value, or words that the failure's report contains.
    pub expected: Result<Json, &'static str>,
}

pub fn all() -> Vec<Case> {
    let lines = FILES
        .iter()
        .flat_map(|file| file.lines())
        .filter(|line| !line.is_empty() && !line.starts_with('#'));
    let case = |pair: &[&'static str]| Case {
        expression: pair[0],
        expected: match pair[1].split_at(3) {
            ("=> ", json) => Ok(serde_json::from_str(json).expect(json)),
            ("!! ", words) => Err(words),
            _ => panic!("no verdict follows {}", pair[0]),
        },
    };
    lines.collect::<Vec<_>>().chunks(2).map(case).collect()
}

impl Case {
    /// Panics unless `found`, a value or a failure's report, is what the case expects.
    pub fn check(&self, found: Result<Json, String>) {
        match (&self.expected, &found) {
            (Ok(expected), Ok(value)) if expected == value => {}
            // The report quotes the expression, where the words must not count.
            (Err(words), Err(report))
                if report
                    .lines()
                    .any(|line| !line.contains(" | ") && line.contains(words)) => {}
            (expected, Ok(value)) => {
                panic!("{}\nexpected {expected:?}\nfound {value}", self.expression)
            }
            (expected, Err(report)) => panic!(
                "{}\nexpected {expected:?}\nfound\n{report}",
                self.expression
            ),
        }
    }
}
