//! Evaluates a model's `tests`: a binding, nested or not, of tools' results and booleans.

use vesta_store::{Blob, join_path};

use crate::diagnostics::failure::{Eval, Failure, FailureKind, Halt};
use crate::eval::context::Cx;
use crate::load::models;
use crate::values::data;
use crate::values::{Lazy, Thunk, Value};

#[derive(Clone)]
pub struct TestResult {
    /// Its path within `tests`.
    pub name: String,
    pub verdict: TestOutcome,
}

#[derive(Clone)]
pub enum TestOutcome {
    /// A status, which is 0 for a pass; and the standard output and error.
    Ran(i64, Vec<Blob>),
    /// It could not be built.
    Broken(Failure),
}

/// The component `tests`. A function is applied, so that `vesta build` need not run what it holds.
pub(crate) fn of_model(cx: &Cx, model: Value) -> Eval<Value> {
    let missing = || {
        Failure::new("the model has no `tests`")
            .hint("add: tests = FUNCTION IN LET env$default() IN { name = C$Test(program) }")
    };
    match model
        .as_binding()
        .map_or(Ok(None), |model| model.value(cx, &"tests".into()))?
        .ok_or_else(missing)?
    {
        function @ Value::Function(_) => models::application(cx, "tests", function),
        other => Ok(other),
    }
}

/// Runs all that `tests` holds, in parallel, and puts each outcome in the log.
pub(crate) fn run(cx: &Cx, tests: &Thunk, name: String, depth: usize) -> Eval<()> {
    data::check_depth(depth)?;
    let outer = cx.target.replace(name.as_str().into());
    let verdict = match tests
        .force(cx)
        .and_then(|value| judge(cx, value, &name, depth))
    {
        Err(Halt::Failed(failure)) if failure.kind() != FailureKind::LimitExceeded => {
            Ok(Some(TestOutcome::Broken(failure)))
        }
        other => other,
    };
    cx.target.replace(outer);
    let name = if name.is_empty() {
        "tests".into()
    } else {
        name
    };
    verdict.map(|verdict| {
        cx.session()
            .log
            .lock()
            .tests
            .extend(verdict.map(|verdict| TestResult { name, verdict }))
    })
}

/// `None` for a group of tests.
fn judge(cx: &Cx, value: Value, name: &str, depth: usize) -> Eval<Option<TestOutcome>> {
    if let Value::Bool(holds) = value {
        return Ok(Some(TestOutcome::Ran((!holds).into(), Vec::new())));
    }
    let Some(binding) = value.as_binding() else {
        let failure = Failure::new(format!(
            "a test is a tool's result or a bool, not {}",
            value.describe()
        ));
        return Err(failure.hint("C$Test(program) runs a program").into());
    };
    if binding
        .names(cx)?
        .iter()
        .map(|name| &name[..])
        .eq(crate::tools::run::RESULT_NAMES.map(str::as_bytes))
    {
        let part = |name: &str| crate::eval::expressions::select(cx, &binding, &name.into());
        let stream = |name| Eval::Ok(part(name)?.to_text("a test")?.keep(cx.store())?);
        return Ok(Some(TestOutcome::Ran(
            part("status")?.to_int("a test")?,
            vec![stream("stdout")?, stream("stderr")?],
        )));
    }
    let members = binding.entries(cx)?.into_iter().map(|(member, value)| {
        let path = String::from_utf8_lossy(&join_path(name.as_bytes(), &member)).into_owned();
        Lazy::new(move |cx| run(cx, &value, path.clone(), depth + 1))
    });
    cx.force_all(&members.collect::<Vec<_>>()).map(|_| None)
}
