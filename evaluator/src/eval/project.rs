//! A *project* in a result: the value of an adopted build, whose targets have names of their own.
//!
//! An ordinary result is a tree, in which a target is a path and everything is built. A project is
//! not like that. Its default targets are only some of all, a target such as `docs` is no file, and
//! a directory of its files may be called `tests`. So it is a binding with these parts:
//!
//! | Name | Value |
//! |---|---|
//! | `/project` | Marks the binding. No file can have this name |
//! | `built` | The directory of the default targets, which stands for the project in a result |
//! | `target` | A function from a target's name to its `files`, and the path of its `program` |
//! | `installed` | The installed tree |

use serde::{Deserialize, Serialize};

use crate::diagnostics::failure::{Eval, Failure};
use crate::eval::context::Cx;
use crate::eval::expressions::select;
use crate::eval::goal::Wanted;
use crate::load::models;
use crate::values::{Binding, Name, Value};

const MARK: &str = "/project";

/// The one part of a project that a goal's target reaches by its name in the binding.
const INSTALLED: &str = "installed";

/// Where the files of a project's target belong. The function cache stores it, so the order of the
/// fields is part of that format.
#[derive(Clone, Serialize, Deserialize)]
pub struct ProjectTarget {
    /// How many of the goal's names lead to the project. The files lie where the project does.
    pub depth: usize,
    /// The path of the target's program among those files, if it has one.
    pub program: Option<Vec<u8>>,
}

pub(crate) fn is_mark(name: &Name) -> bool {
    **name == *MARK.as_bytes()
}

pub(crate) fn default_files(cx: &Cx, project: &Binding) -> Eval<Value> {
    select(cx, project, &"built".into())
}

/// Whether `binding` is a project, and a goal that goes on with `name` means one of its targets.
pub(super) fn has_target(cx: &Cx, binding: &Binding, name: &Name) -> Eval<bool> {
    Ok(**name != *INSTALLED.as_bytes() && binding.get(cx, &MARK.into())?.is_some())
}

/// Returns the files of the target `name`, and tells the session where they belong.
pub(super) fn target(
    cx: &Cx,
    project: &Binding,
    name: &Name,
    depth: usize,
    wanted: Wanted,
) -> Eval<Value> {
    let function = select(cx, project, &"target".into())?;
    let actuals = [("name", Value::text(name))];
    let made = models::application(cx, "target", function, &actuals)?.to_binding("a target")?;
    let mut program = None;
    if wanted == Wanted::Program {
        let Value::Text(path) = select(cx, &made, &"program".into())? else {
            let failure = Failure::new(format!("the target {name} is not a program"));
            return Err(failure
                .hint("name an executable target, or its path in vesta-out")
                .into());
        };
        program = Some(path.bytes(cx)?.to_vec());
    }
    cx.session().log.lock().project_target = Some(ProjectTarget { depth, program });
    select(cx, &made, &"files".into())
}
