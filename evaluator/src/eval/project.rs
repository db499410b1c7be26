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
//! | `outline` | What is known of `built` beforehand: the files that are `ready`, and an empty file for each that is `planned` as a target. Older projects lack it |

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::diagnostics::failure::{Eval, Failure};
use crate::eval::context::Cx;
use crate::eval::expressions::select;
use crate::eval::goal::Wanted;
use crate::load::models;
use crate::values::{Binding, Name, Value};

const MARK: &str = "/project";

/// The one part of a project that a goal's target reaches by its name in the binding.
pub const INSTALLED: &str = "installed";

/// What the dynamic loader tries in each directory of a program's run path, before it goes on to the
/// machine's: its subdirectories for kinds of processor, and the C and C++ run-time libraries.
const LOADER_DIRECTORIES: [&str; 8] = [
    "glibc-hwcaps",
    "tls",
    "x86_64",
    "haswell",
    "xeon_phi",
    "avx512_1",
    "aarch64",
    "atomics",
];
const RUNTIME_LIBRARIES: [&str; 9] = [
    "libc.so.6",
    "libm.so.6",
    "libdl.so.2",
    "libpthread.so.0",
    "librt.so.1",
    "libgcc_s.so.1",
    "libstdc++.so.6",
    "libatomic.so.1",
    "libgomp.so.1",
];

/// Where the files of a project's target belong. The function cache stores it, so the order of the
/// fields is part of that format.
#[derive(Clone, Serialize, Deserialize)]
pub struct ProjectTarget {
    /// How many of the goal's names lead to the project. The files lie where the project does.
    pub depth: usize,
    /// The path of the target's program among those files, if it has one.
    pub program: Option<Vec<u8>>,
}

/// What a [probe](super::probe) finds on its way into a project.
pub(super) enum ProjectPart {
    /// The path is a directory, and nothing has been built to find that out.
    Directory,
    /// The path is to be sought in this value, which stands where the project does.
    Within(Value),
}

pub(crate) fn is_mark(name: &Name) -> bool {
    **name == *MARK.as_bytes()
}

pub(crate) fn default_files(cx: &Cx, project: &Binding) -> Eval<Value> {
    select(cx, project, &"built".into())
}

pub(super) fn is_project(cx: &Cx, binding: &Binding) -> Eval<bool> {
    Ok(binding.get(cx, &MARK.into())?.is_some())
}

/// Whether `binding` is a project, and a goal that goes on with `name` means one of its targets.
pub(super) fn has_target(cx: &Cx, binding: &Binding, name: &Name) -> Eval<bool> {
    Ok(**name != *INSTALLED.as_bytes() && is_project(cx, binding)?)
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

/// Finds where `path` lies in a project, which `depth` names lead to. If only its entry is wanted,
/// that may take one target or none. Anything else takes the default targets, since any step may
/// write files that it has not declared.
///
/// The names that the loader tries are the exception, and count as absent unless they are declared.
/// Otherwise running any program that uses a shared library would build the whole project.
pub(super) fn part(
    cx: &Cx,
    project: &Binding,
    path: &[Vec<u8>],
    depth: usize,
    wants_entry: bool,
) -> Eval<ProjectPart> {
    if path
        .first()
        .is_some_and(|name| name == INSTALLED.as_bytes())
    {
        let only_installed = project
            .clone()
            .only(Arc::new([INSTALLED.into()].into_iter().collect()));
        return Ok(ProjectPart::Within(Value::Binding(only_installed)));
    }
    let program = None;
    cx.session().log.lock().project_target = Some(ProjectTarget { depth, program });
    if wants_entry && let Some(outline) = project.value(cx, &"outline".into())? {
        let outline = outline.to_binding("an outline")?;
        let mut files = select(cx, &outline, &"planned".into())?;
        let has_plan = !files.to_binding("an outline")?.is_empty(cx)?;
        match value_at(cx, &files, path)? {
            Some(Value::Text(_)) => {
                let name = Name::from(&path.join(&b'/')[..]);
                files = target(cx, project, &name, depth, Wanted::Value)?;
            }
            Some(_) => {}
            None => files = select(cx, &outline, &"ready".into())?,
        }
        match value_at(cx, &files, path)? {
            Some(Value::Text(_)) => return Ok(ProjectPart::Within(files)),
            Some(_) => return Ok(ProjectPart::Directory),
            None if has_plan && path.last().is_some_and(|name| is_tried_by_loader(name)) => {
                return Ok(ProjectPart::Within(files));
            }
            None => {}
        }
    }
    default_files(cx, project).map(ProjectPart::Within)
}

fn is_tried_by_loader(name: &[u8]) -> bool {
    let mut tried = LOADER_DIRECTORIES.iter().chain(&RUNTIME_LIBRARIES);
    tried.any(|tried| tried.as_bytes() == name)
}

fn value_at(cx: &Cx, directory: &Value, path: &[Vec<u8>]) -> Eval<Option<Value>> {
    let mut found = Some(directory.clone());
    for name in path {
        let Some(binding) = found.as_ref().and_then(Value::as_binding) else {
            return Ok(None);
        };
        found = binding.value(cx, &name[..].into())?;
    }
    Ok(found)
}
