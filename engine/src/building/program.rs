//! Builds one program of a result, so that the user can run it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use vesta_evaluator::Wanted;
use vesta_store::text::show;
use vesta_store::{Error, FileKind, Node, Result, join_path};

use super::DEFAULT_OUT;
use super::build::ResultPlace;
use super::records::BuildRecord;
use crate::evaluation::Supervisor;
use crate::input::BuildInput;
use crate::{EngineError, EvaluationOptions, Invocation};

/// Builds the executable file `target` of `input`, ships it, and returns its path.
pub fn build_program(
    invocation: &Invocation,
    input: &Path,
    target: &OsStr,
    options: &EvaluationOptions,
) -> Result<PathBuf, EngineError> {
    let store = invocation.store;
    store.keep_reserve()?;
    let input = BuildInput::named(invocation, input)?.with_target(Some(target), Wanted::Program);
    let reporter = input.sources.reporter(invocation);
    let evaluated = Supervisor::new(invocation, &input)
        .showing_tool_output(&reporter)
        .fetching_files()
        .using_graph()
        .keeping_trace()
        .evaluate(options.for_session())?;
    let record = BuildRecord::save(store, &input, &evaluated.session);
    let value = evaluated.value(&input.sources)?;

    // The value stands for the program's directory, or for its project's: it holds the program, and
    // the shared libraries that it may need.
    let place = ResultPlace::of(&input, &evaluated.session);
    let in_project = evaluated
        .session
        .project_target()
        .and_then(|target| target.program);
    let (directory, program) = match (&in_project, place.names) {
        (Some(program), directory) | (None, [directory @ .., program]) => (directory, &program[..]),
        (None, []) => (place.names, &b""[..]),
    };
    let tree = value.into_shipment(store, directory)?.tree;
    let path = join_path(&directory.join(&b'/'), program);
    match store.node_at(tree, &path)? {
        Some(Node::File(FileKind::Executable, _)) => {}
        // A project's program may be a link to the file that its linker wrote.
        Some(Node::File(FileKind::Link, _)) if in_project.is_some() => {}
        _ => {
            let message = format!("the target {} is not a program", show(target.as_bytes()));
            let hint = "name an executable file in the result, such as debug/hello";
            return Err(Error::new(message).hint(hint).into());
        }
    }
    record.note_result(store, tree);

    let out = match input.sources.directory() {
        Some(directory) => directory.join(DEFAULT_OUT),
        None => store.scratch().join("run").join(input.sources.name()),
    };
    store.ship(tree, &place.replaces, &out)?;
    Ok(out.join(OsStr::from_bytes(&path)))
}
