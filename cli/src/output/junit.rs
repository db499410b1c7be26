//! Tests' outcomes in JUnit's XML format, which CI servers read.

use std::fmt::Write;

use vesta_store::text::show_lines;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Outcome {
    Passed,
    Failed(i64),
    TimedOut,
    Broken,
}

pub(crate) struct Case {
    pub name: String,
    pub outcome: Outcome,
    /// `None` if no tool ran for it.
    pub seconds: Option<f64>,
    pub is_cached: bool,
    pub output: String,
}

impl Outcome {
    pub(crate) fn describe(self) -> String {
        match self {
            Outcome::Passed => "passed".into(),
            Outcome::Failed(status) => format!("failed with status {status}"),
            Outcome::TimedOut => "timed out".into(),
            Outcome::Broken => "could not be built".into(),
        }
    }
}

fn escaped(text: &str) -> String {
    let entities = [
        ('&', "&amp;"),
        ('<', "&lt;"),
        ('>', "&gt;"),
        ('"', "&quot;"),
        ('\u{fffe}', "?"),
        ('\u{ffff}', "?"),
    ];
    entities
        .iter()
        .fold(show_lines(text.as_bytes()), |text, (character, entity)| {
            text.replace(*character, entity)
        })
}

pub(crate) fn junit(suite: &str, cases: &[Case]) -> String {
    let count =
        |counts: fn(Outcome) -> bool| cases.iter().filter(|case| counts(case.outcome)).count();
    let totals = format!(
        r#"name="{}" tests="{}" failures="{}" errors="{}" time="{:.3}""#,
        escaped(suite),
        cases.len(),
        count(|outcome| matches!(outcome, Outcome::Failed(_) | Outcome::TimedOut)),
        count(|outcome| outcome == Outcome::Broken),
        cases
            .iter()
            .filter_map(|case| case.seconds)
            .fold(0.0, |sum, seconds| sum + seconds),
    );
    let mut xml = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<testsuites {totals}>\n  <testsuite {totals}>\n"
    );
    for case in cases {
        let (name, seconds, output) = (
            escaped(&case.name),
            case.seconds.unwrap_or(0.0),
            escaped(&case.output),
        );
        let (element, message) = match case.outcome {
            Outcome::Passed => ("system-out", String::new()),
            other => (
                if other == Outcome::Broken {
                    "error"
                } else {
                    "failure"
                },
                format!(r#" message="{}""#, other.describe()),
            ),
        };
        let _ = writeln!(
            xml,
            r#"    <testcase classname="{}" name="{name}" time="{seconds:.3}">"#,
            escaped(suite)
        );
        let _ = writeln!(
            xml,
            "      <{element}{message}>{output}</{element}>\n    </testcase>"
        );
    }
    xml + "  </testsuite>\n</testsuites>\n"
}
