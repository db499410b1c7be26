//! Checks that a system's parts fit their declared types. No tool runs.

use std::path::Path;

use vesta_evaluator::internal::{Review, review};
use vesta_evaluator::{Checked, Failure};
use vesta_store::Result;

use crate::input::BuildInput;
use crate::{EvaluationOptions, Invocation, Sources};

#[non_exhaustive]
pub struct CheckReport {
    pub sources: Sources,
    /// First the models that cannot be read, then the contradictions. It is empty if all is well.
    pub failures: Vec<Failure>,
    /// Probable misspellings, and errors in stored models that earlier releases let pass.
    pub warnings: Vec<Failure>,
    pub models_checked: u64,
    /// How many more were known from the cache to be sound.
    pub models_cached: u64,
    /// How much work the checker did, by its own count.
    pub steps: u64,
}

/// Checks the model that `input` names, and all that it imports. Of the options, only `no_cache`
/// matters.
pub fn check(
    invocation: &Invocation,
    input: &Path,
    options: &EvaluationOptions,
) -> Result<CheckReport> {
    let BuildInput { sources, goal } = BuildInput::named(invocation, input)?;
    let uses_cache = !options.no_cache;
    let wants_type = false;
    let Review {
        checked,
        new_errors,
        warnings,
    } = match goal {
        Ok(goal) => review(invocation.store, &goal, uses_cache, wants_type),
        Err(failure) => Review {
            checked: Checked {
                unreadable: vec![failure],
                ..Checked::default()
            },
            new_errors: Vec::new(),
            warnings: Vec::new(),
        },
    };
    Ok(CheckReport {
        sources,
        failures: [checked.unreadable, checked.contradictions, new_errors].concat(),
        warnings,
        models_checked: checked.models_checked,
        models_cached: checked.models_cached,
        steps: checked.steps,
    })
}
