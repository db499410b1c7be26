//! Tests' outcomes in JUnit's XML format, which CI servers read.

use std::time::Duration;

use quick_junit::{NonSuccessKind, Report, TestCaseStatus, TestSuite};
use vesta_engine::building::{CaseOutcome, TestCase};
use vesta_store::text::{show, show_lines};

/// quick-junit drops tabs along with terminal escapes, which would spoil tables and makefiles in a
/// test's output. So each tab passes through it as this character, which XML forbids, and which
/// [`xml_text`] therefore never lets through otherwise.
const TAB_STAND_IN: &str = "\u{ffff}";

/// The XML for one suite called `name`.
pub(crate) fn junit(name: &str, cases: &[TestCase]) -> String {
    let name = xml_text(name);
    let total_time: Duration = cases.iter().filter_map(|case| case.time).sum();
    let mut suite = TestSuite::new(&name);
    suite.set_time(total_time);
    for case in cases {
        suite.add_test_case(junit_case(&name, case));
    }
    let mut report = Report::new(&name);
    report.set_time(total_time).add_test_suite(suite);
    let xml = report.to_string().expect("text can be written to memory");
    xml.replace(TAB_STAND_IN, "\t")
}

fn junit_case(suite: &str, case: &TestCase) -> quick_junit::TestCase {
    let output = xml_text(&case.output);
    let mut status = match case.outcome {
        CaseOutcome::Passed => TestCaseStatus::success(),
        CaseOutcome::Skipped => TestCaseStatus::skipped(),
        CaseOutcome::Broken => TestCaseStatus::non_success(NonSuccessKind::Error),
        _ => TestCaseStatus::non_success(NonSuccessKind::Failure),
    };
    let has_passed = case.outcome == CaseOutcome::Passed;
    if !has_passed {
        status
            .set_message(case.outcome.to_string())
            .set_description(&output);
    }
    let name = xml_text(&show(case.name.as_bytes()));
    let mut written = quick_junit::TestCase::new(name, status);
    written
        .set_classname(suite)
        .set_time(case.time.unwrap_or_default());
    if has_passed {
        written.set_system_out(output);
    }
    written
}

/// Escapes control characters, and replaces the two others that XML cannot hold.
fn xml_text(text: &str) -> String {
    show_lines(text.as_bytes())
        .replace(['\u{fffe}', '\u{ffff}'], "?")
        .replace('\t', TAB_STAND_IN)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tabs_survive_and_what_xml_forbids_does_not() {
        let xml = junit("a\tb<\u{1b}[1m\u{ffff}", &[]);
        assert!(xml.contains("name=\"a\tb&lt;\\x1b[1m?\""), "{xml}");
    }
}
