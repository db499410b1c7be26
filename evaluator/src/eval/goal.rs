//! Says which part of a model an evaluation is for, and evaluates that part in full.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use vesta_store::Uid;
use vesta_store::text::show;

use crate::diagnostics::failure::{Eval, Failure};
use crate::diagnostics::hints;
use crate::eval::context::Cx;
use crate::eval::{probe, project, testing};
use crate::load::models;
use crate::syntax::Place;
use crate::tools::compiler_command::is_shared_library;
use crate::values::data::{Data, settle};
use crate::values::{Binding, Name, Thunk, Value};

/// What is wanted of a goal's target.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Wanted {
    /// The target's value.
    Value,
    /// A binding of the target and the shared libraries beside it, which it may need to run.
    Program,
    /// The outcomes of the tests in the target, which lies within the model's `tests`.
    /// [`Session::tests`](crate::Session::tests) returns them.
    Tests,
}

/// What to evaluate.
#[derive(Clone, Serialize, Deserialize)]
pub struct Goal {
    pub model: Uid,
    /// Where the model lies, for messages.
    pub place: Place,
    /// An expression to evaluate in the model's scope, in place of the model itself.
    pub expression: Option<Vec<u8>>,
    /// The names that lead to the one part that is wanted. If there are none, all of it is.
    pub target: Vec<Vec<u8>>,
    pub wanted: Wanted,
}

/// The part of a value that a goal's target names.
struct FoundTarget {
    value: Thunk,
    /// The target as the user writes it: `debug/hello`.
    path: String,
    /// If a program is wanted, the binding that holds it and its name there.
    program: Option<(Binding, Name)>,
}

/// Evaluates all of what `goal` asks for.
pub(crate) fn evaluate(cx: &Cx, goal: &Goal) -> Eval<Data> {
    let mut whole = match &goal.expression {
        Some(expression) => models::expression(cx, goal.model, &goal.place, expression)?,
        None => models::model(cx, goal.model, goal.place.clone(), None).force(cx)?,
    };
    if let Some(probe) = cx.session().probe.get() {
        return probe::answer(cx, whole, &goal.target, *probe);
    }
    if goal.wanted == Wanted::Tests {
        whole = testing::of_model(cx, whole)?;
    }
    let target = find_target(cx, goal, whole)?;
    if goal.wanted == Wanted::Tests {
        testing::run(cx, &target.value, target.path, 0)?;
        return settle(cx, Value::list([]));
    }
    let mut value = target.value.force(cx)?;
    if matches!(value, Value::Function(_)) && !goal.target.is_empty() {
        let failure = Failure::new(format!("the target {} is a function", target.path));
        return Err(failure.hint("name a component that applies it").into());
    }
    if let Some((directory, name)) = target.program {
        value = Value::Binding(program_with_libraries(cx, directory, name)?);
    }
    settle(cx, value)
}

/// Follows the names of the goal's target into `whole`, and forces only the bindings on the way.
fn find_target(cx: &Cx, goal: &Goal, whole: Value) -> Eval<FoundTarget> {
    let mut found = FoundTarget {
        value: Thunk::ready(whole),
        path: String::new(),
        program: None,
    };
    let mut depth = 0;
    while depth < goal.target.len() {
        let mut name = Name::from(&goal.target[depth][..]);
        found.path = show(&goal.target[..=depth].join(&b'/'));
        cx.target.replace(found.path.as_str().into());
        let needed_by = format!("the target {}", found.path);
        let binding = found.value.force(cx)?.to_binding(&needed_by)?;

        // The names of a project's targets and tests may have slashes in them.
        let rest = Name::from(&goal.target[depth..].join(&b'/')[..]);
        if goal.wanted != Wanted::Tests && project::has_target(cx, &binding, &name)? {
            cx.target.replace(show(&goal.target.join(&b'/')).into());
            let files = project::target(cx, &binding, &rest, depth, goal.wanted)?;
            found.value = Thunk::ready(files);
            found.program = None;
            break;
        }
        depth += 1;
        if goal.wanted == Wanted::Tests && binding.get(cx, &rest)?.is_some() {
            name = rest;
            depth = goal.target.len();
            found.path = show(&goal.target.join(&b'/'));
        }
        found.value = binding
            .get(cx, &name)?
            .ok_or_else(|| hints::no_such_name(cx, &name, &binding))?;
        if goal.wanted == Wanted::Program {
            found.program = Some((binding, name));
        }
    }
    Ok(found)
}

/// Narrows `directory` to the name `program` and the shared libraries.
fn program_with_libraries(cx: &Cx, directory: Binding, program: Name) -> Eval<Binding> {
    let names = directory.names(cx)?;
    let libraries = names.iter().filter(|name| is_shared_library(name));
    let wanted = libraries.cloned().chain([program]).collect();
    Ok(directory.only(Arc::new(wanted)))
}
