//! Builds one program of a result, so that the user can run it.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use vesta_evaluator::Wanted;
use vesta_store::text::show;
use vesta_store::{Error, FileKind, Node, Result};

use super::DEFAULT_OUT;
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
        .evaluate(options.for_session())?;
    let record = BuildRecord::save(store, &input, &evaluated.session);
    let value = evaluated.value(&input.sources)?;

    // The value stands for the program's directory: it holds the program, and the shared libraries
    // beside it.
    let names = input.target();
    let directory = &names[..names.len().saturating_sub(1)];
    let tree = value.into_shipment(store, directory)?.tree;
    let path = names.join(&b'/');
    let Some(Node::File(FileKind::Executable, _)) = store.node_at(tree, &path)? else {
        let message = format!("the target {} is not a program", show(target.as_bytes()));
        let hint = "name an executable file in the result, such as debug/hello";
        return Err(Error::new(message).hint(hint).into());
    };
    record.note_result(store, tree);

    let out = match input.sources.directory() {
        Some(directory) => directory.join(DEFAULT_OUT),
        None => store.scratch().join("run").join(input.sources.name()),
    };
    store.ship(tree, &path, &out)?;
    Ok(out.join(OsStr::from_bytes(&path)))
}
