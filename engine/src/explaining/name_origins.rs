//! Where a name was bound that came from a caller's scope, or from a computed binding.
//!
//! The text of a model does not say. So the model is evaluated, and the evaluator notes each time
//! that the name is taken.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use vesta_evaluator::Options;
use vesta_store::text::show;
use vesta_store::{Error, Result};

use crate::building::records::BuildRecord;
use crate::evaluation::{Supervisor, options_to_visit_every_call};
use crate::input::BuildInput;
use crate::{EngineError, Invocation};

/// One binding of the name, and the calls that took it. Positions are as the user reads them: a
/// path, a line and a column.
#[non_exhaustive]
pub struct NameOrigin {
    /// `None` if the name came from a computed binding or a directory, which has no position.
    pub bound_at: Option<String>,
    /// The expressions, such as `lib$build()`, whose values brought the name into scope.
    pub through: BTreeSet<String>,
    pub taken_at: BTreeSet<String>,
}

/// Traces `name` through an evaluation of `input`. Without an input, that is what was built last,
/// or else the user's directory.
pub fn name_origins(
    invocation: &Invocation,
    name: &[u8],
    input: Option<&Path>,
) -> Result<Vec<NameOrigin>, EngineError> {
    let input = match input {
        Some(input) => BuildInput::named(invocation, input)?,
        None => default_input(invocation)?,
    };
    let options = Options {
        traced_name: Some(name.to_vec()),
        ..options_to_visit_every_call()
    };
    let evaluated = Supervisor::new(invocation, &input).evaluate(options)?;

    let reporter = input.sources.reporter(invocation);
    let mut uses: BTreeMap<_, NameOrigin> = BTreeMap::new();
    for name_use in evaluated.session.name_uses() {
        let (taken_at, bound_at) = reporter.name_use(&name_use);
        let origin = uses.entry(bound_at.clone()).or_insert(NameOrigin {
            bound_at,
            through: BTreeSet::new(),
            taken_at: BTreeSet::new(),
        });
        origin.through.extend(reporter.way_of_name(&name_use));
        origin.taken_at.insert(taken_at);
    }
    // What was found before a failure is still an answer, and may well explain the failure.
    if evaluated.session.is_cancelled() || (uses.is_empty() && evaluated.result.is_err()) {
        return Err(evaluated.failure(&input.sources).into());
    }
    if uses.is_empty() {
        let sources = input.sources.name();
        let message = format!("no call in {sources} took `{}` from its scope", show(name));
        let hint = "this finds the names that come from a caller, or from a computed binding as in \
                    `LET lib$build()`; for any other, see `where` in `vesta debug`";
        return Err(Error::new(message).hint(hint).into());
    }
    Ok(uses.into_values().collect())
}

fn default_input(invocation: &Invocation) -> Result<BuildInput> {
    if let Ok(record) = BuildRecord::last(invocation.store)
        && let Some(input) = record.input(invocation.store)
    {
        return Ok(input);
    }
    BuildInput::named(invocation, Path::new("."))
}
