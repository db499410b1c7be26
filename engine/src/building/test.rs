//! Runs the tests that a model has under its name `tests`.

use std::ffi::OsString;
use std::fmt;
use std::path::PathBuf;
use std::time::Duration;

use vesta_evaluator::internal::SKIPPED_STATUS;
use vesta_evaluator::{
    Counts, Options, Reporter, Session, TestOutcome, TestResult, ToolRecord, Wanted,
};
use vesta_store::Result;

use super::records::BuildRecord;
use crate::evaluation::Supervisor;
use crate::input::{BuildInput, Sources};
use crate::{EngineError, EvaluationOptions, FailedEvaluation, Invocation};

/// What the reports of sanitizers and of Valgrind have in them. Several go on after a report, and
/// leave the program's status as it is.
const SANITIZER_SIGNS: [&str; 4] = [
    ": runtime error: ",
    "Sanitizer: ",
    "== Invalid ",
    "depends on uninitialised value",
];

/// Which tests to run.
#[non_exhaustive]
pub struct TestRequest {
    /// A directory, a model's file or a version.
    pub input: PathBuf,
    /// The only test, or group of tests, to run.
    pub target: Option<OsString>,
    /// The time-out for each test that has none of its own.
    pub timeout: Duration,
    /// Tests always go on after a failure, whatever this says.
    pub options: EvaluationOptions,
}

impl TestRequest {
    /// A request for all tests of `input`, with the usual options.
    pub fn new(input: impl Into<PathBuf>, timeout: Duration) -> TestRequest {
        TestRequest {
            input: input.into(),
            target: None,
            timeout,
            options: EvaluationOptions::default(),
        }
    }
}

#[non_exhaustive]
pub struct TestReport {
    pub sources: Sources,
    pub cases: Vec<TestCase>,
    /// How many tools really ran, those that built the tests included.
    pub tools_run: u64,
}

/// One test, and how it went.
#[non_exhaustive]
pub struct TestCase {
    /// Its path within the model's `tests`.
    pub name: String,
    pub outcome: CaseOutcome,
    /// How long its tool took. `None` if no tool ran for it.
    pub time: Option<Duration>,
    /// Whether it passed earlier with the same inputs, and so did not run.
    pub is_cached: bool,
    /// What it printed, or why it could not be built. It is safe to show, and has no colours.
    pub output: String,
    /// The likely cause of its failure, if that is a file which the model does not give it.
    pub hint: Option<String>,
    /// Whether it passed although a sanitizer reported something in its output.
    pub has_sanitizer_report: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum CaseOutcome {
    Passed,
    /// With this exit status.
    Failed(i64),
    TimedOut,
    /// It could not be built.
    Broken,
    /// It is disabled, or it found that it cannot run here.
    Skipped,
}

impl CaseOutcome {
    /// A word for programs to read.
    pub fn name(self) -> &'static str {
        match self {
            CaseOutcome::Passed => "passed",
            CaseOutcome::Failed(_) => "failed",
            CaseOutcome::TimedOut => "timed-out",
            CaseOutcome::Broken => "broken",
            CaseOutcome::Skipped => "skipped",
        }
    }

    /// Whether it makes the whole run fail.
    pub fn is_failure(self) -> bool {
        !matches!(self, CaseOutcome::Passed | CaseOutcome::Skipped)
    }

    /// `None` if the test did not end by itself.
    pub fn exit_status(self) -> Option<i64> {
        match self {
            CaseOutcome::Passed => Some(0),
            CaseOutcome::Failed(status) => Some(status),
            CaseOutcome::TimedOut | CaseOutcome::Broken | CaseOutcome::Skipped => None,
        }
    }
}

/// For people: the rest of a sentence that starts with the test's name.
impl fmt::Display for CaseOutcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            CaseOutcome::Passed => f.write_str("passed"),
            CaseOutcome::Failed(status) => write!(f, "failed with status {status}"),
            CaseOutcome::TimedOut => f.write_str("timed out"),
            CaseOutcome::Broken => f.write_str("could not be built"),
            CaseOutcome::Skipped => f.write_str("was skipped"),
        }
    }
}

/// Runs the tests. One that fails or cannot be built is a case in the report. An `Err` means that
/// the model's tests could not even be listed, or that the run was cancelled.
pub fn test(invocation: &Invocation, request: &TestRequest) -> Result<TestReport, EngineError> {
    invocation.store.keep_reserve()?;
    let input = BuildInput::named(invocation, &request.input)?
        .with_target(request.target.as_deref(), Wanted::Tests);
    let reporter = input.sources.plain_reporter(invocation);
    let supervisor = Supervisor::new(invocation, &input)
        .showing_tool_output(&reporter)
        .keeping_trace();
    let (_, report) = run_tests(invocation, &input, supervisor, request)?;
    Ok(report?)
}

/// Has `supervisor` run the tests of `input`, with the options of `request`. It returns how much work
/// that took, whether or not there is a report.
pub(crate) fn run_tests(
    invocation: &Invocation,
    input: &BuildInput,
    supervisor: Supervisor,
    request: &TestRequest,
) -> Result<(Counts, Result<TestReport, Box<FailedEvaluation>>)> {
    let options = Options {
        keep_going: true,
        test_timeout: Some(request.timeout),
        ..request.options.for_session()
    };
    let evaluated = supervisor.fetching_files().evaluate(options)?;
    let record = BuildRecord::save(invocation.store, input, &evaluated.session);
    if evaluated.result.is_err() {
        return Ok((record.counts, Err(evaluated.failure(&input.sources))));
    }

    let reporter = input.sources.plain_reporter(invocation);
    let results = evaluated.session.tests().into_iter();
    let cases = results.map(|result| case_of(result, &evaluated.session, &record.tools, &reporter));
    let report = TestReport {
        cases: cases.collect(),
        sources: record.sources,
        tools_run: record.counts.tools_run,
    };
    Ok((record.counts, Ok(report)))
}

/// Joins a test's result with the record of its tool, if that ran in this build.
fn case_of(
    result: TestResult,
    session: &Session,
    tools: &[ToolRecord],
    reporter: &Reporter,
) -> TestCase {
    // The tools that built the test have the same target, but only the test's own tool is
    // unchecked.
    let run = tools
        .iter()
        .rfind(|tool| tool.is_unchecked && tool.target == result.name);
    let (outcome, output) = match &result.verdict {
        TestOutcome::Broken(failure) => (CaseOutcome::Broken, reporter.failure(failure)),
        TestOutcome::Ran(status, streams) => {
            let outcome = if *status == 0 {
                CaseOutcome::Passed
            } else if *status == SKIPPED_STATUS {
                CaseOutcome::Skipped
            } else if run.is_some_and(|run| run.timed_out) {
                CaseOutcome::TimedOut
            } else {
                CaseOutcome::Failed(*status)
            };
            (outcome, reporter.streams(streams))
        }
    };
    // A test that is just a boolean has no streams. It never runs a tool, and so is not "cached".
    let is_passed_tool =
        matches!(&result.verdict, TestOutcome::Ran(0, streams) if !streams.is_empty());
    let failure = session
        .failure_of_test(&result.name)
        .filter(|_| outcome.is_failure());
    TestCase {
        hint: failure.and_then(|failure| reporter.hint_for_test(&failure)),
        has_sanitizer_report: outcome == CaseOutcome::Passed
            && SANITIZER_SIGNS.iter().any(|sign| output.contains(sign)),
        name: result.name,
        outcome,
        time: run.map(|run| run.ended - run.started),
        is_cached: is_passed_tool && run.is_none(),
        output,
    }
}
