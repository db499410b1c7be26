//! Runs a model's tests.
//!
//! The component `tests` is a tree. A test is a bool or the result of a tool, and any other binding
//! is a group of tests. To run a test is simply to force it.

use vesta_store::{Blob, join_path};

use crate::diagnostics::failure::{Eval, Failure, FailureKind, Halt};
use crate::eval::context::Cx;
use crate::eval::expressions::select;
use crate::load::models;
use crate::tools::run::RESULT_NAMES;
use crate::values::{Binding, Lazy, Thunk, Value, data};

/// The status by which a model says that a test chose not to run. No tool can give it.
pub const SKIPPED_STATUS: i64 = -1;

/// One test of a model, and how it ended.
#[derive(Clone)]
pub struct TestResult {
    /// The test's path within `tests`.
    pub name: String,
    pub verdict: TestOutcome,
}

/// How a test ended.
#[derive(Clone)]
pub enum TestOutcome {
    /// The test gave this status, which is 0 for a pass, and this standard output and standard
    /// error. A bool has no streams, and its status is 0 or 1.
    Ran(i64, Vec<Blob>),
    /// The test could not be built.
    Broken(Failure),
}

/// Returns the component `tests` of `model`.
///
/// If that is a function, it is applied. Models wrap their tests in one so that `vesta build`,
/// which evaluates every component, does not run them.
pub(super) fn of_model(cx: &Cx, model: Value) -> Eval<Value> {
    let tests = match model.as_binding() {
        Some(components) => components.value(cx, &"tests".into())?,
        None => None,
    };
    match tests {
        Some(function @ Value::Function(_)) => models::application(cx, "tests", function, &[]),
        Some(tests) => Ok(tests),
        None => Err(Failure::new("the model has no `tests`")
            .hint("add: tests = FUNCTION IN LET env$default() IN { name = C$Test(program) }")
            .into()),
    }
}

/// Runs the test or the group `tests`, whose path is `name`, and adds each outcome to the session's
/// log. A test that fails to build is an outcome too, and not a failure of this function.
pub(super) fn run(cx: &Cx, tests: &Thunk, name: String, depth: usize) -> Eval<()> {
    data::check_depth(depth)?;
    let outer_target = cx.target.replace(name.as_str().into());
    let outcome = run_test_or_group(cx, tests, &name, depth);
    cx.target.replace(outer_target);

    let verdict = match outcome {
        Ok(Some(outcome)) => outcome,
        Ok(None) => return Ok(()),
        Err(Halt::Failed(failure)) if failure.kind() != FailureKind::LimitExceeded => {
            TestOutcome::Broken(failure)
        }
        Err(halt) => return Err(halt),
    };
    let name = if name.is_empty() {
        "tests".into()
    } else {
        name
    };
    let result = TestResult { name, verdict };
    cx.session().log.lock().tests.push(result);
    Ok(())
}

/// Returns the outcome of a test, or `None` for a group, whose members log their own outcomes.
fn run_test_or_group(
    cx: &Cx,
    tests: &Thunk,
    name: &str,
    depth: usize,
) -> Eval<Option<TestOutcome>> {
    let value = tests.force(cx)?;
    if let Value::Bool(holds) = value {
        let status = if holds { 0 } else { 1 };
        return Ok(Some(TestOutcome::Ran(status, Vec::new())));
    }
    let Some(binding) = value.as_binding() else {
        let failure = Failure::new(format!(
            "a test is a tool's result or a bool, not {}",
            value.describe()
        ));
        return Err(failure.hint("C$Test(program) runs a program").into());
    };
    if is_tool_result(cx, &binding)? {
        return tool_outcome(cx, &binding).map(Some);
    }
    let mut members = Vec::new();
    for (member, value) in binding.entries(cx)? {
        let path = String::from_utf8_lossy(&join_path(name.as_bytes(), &member)).into_owned();
        members.push(Lazy::new(move |cx| {
            run(cx, &value, path.clone(), depth + 1)
        }));
    }
    cx.force_all(&members)?;
    Ok(None)
}

/// Whether `binding` has exactly the names of what `Run` returns.
fn is_tool_result(cx: &Cx, binding: &Binding) -> Eval<bool> {
    let names = binding.names(cx)?;
    let names = names.iter().map(|name| &name[..]);
    Ok(names.eq(RESULT_NAMES.map(str::as_bytes)))
}

fn tool_outcome(cx: &Cx, result: &Binding) -> Eval<TestOutcome> {
    let stream = |name: &str| -> Eval<Blob> {
        let text = select(cx, result, &name.into())?.to_text("a test")?;
        Ok(text.keep(cx.store())?)
    };
    let status = select(cx, result, &"status".into())?.to_int("a test")?;
    let streams = vec![stream("stdout")?, stream("stderr")?];
    Ok(TestOutcome::Ran(status, streams))
}
