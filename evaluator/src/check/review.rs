//! Checks a goal, and sorts what is found by what it may stop.
//!
//! The checker has become more exact since its first release, and a model that built then must
//! still build. So a build is refused only if the first release's rules refuse it too. What the
//! exact rules alone find is a warning in a build, and an error for `vesta check`.

use vesta_store::Store;

use super::{Checked, Checker, Rules};
use crate::diagnostics::failure::Failure;
use crate::eval::session::Goal;
use crate::syntax::Root;

/// All that a check found.
pub struct Review {
    /// Its contradictions are those that stop a build.
    pub checked: Checked,
    /// Type errors that stop no build, in models that the user can change.
    pub new_errors: Vec<Failure>,
    /// Such errors in stored models, and probable misspellings in the goal's own.
    pub warnings: Vec<Failure>,
}

/// Checks the goal's model, all that it imports, and the goal's expression if there is one.
///
/// With `uses_cache`, models that have passed before are skipped, and those that pass are
/// recorded. With `describes`, the result has a [`Checked::type_name`].
pub fn check(store: &Store, goal: &Goal, uses_cache: bool, describes: bool) -> Checked {
    review(store, goal, uses_cache, describes).checked
}

/// Like [`check`], and also returns what stops no build.
pub fn review(store: &Store, goal: &Goal, uses_cache: bool, describes: bool) -> Review {
    let check_by = |rules| {
        let checker = Checker::new(store, uses_cache, rules);
        checker.model_status(goal.model, &goal.place);
        if describes {
            let name = checker
                .check_goal(goal)
                .map(|ty| checker.describe_type(&ty));
            checker.outcome.borrow_mut().type_name = name;
        } else if goal.expression.is_some() {
            checker.check_goal(goal);
        }
        (checker.warnings.take(), checker.finish())
    };
    let root_of = |failure: &Failure| Some(failure.0.site.as_ref()?.source.place.root.clone());
    let is_stored = |failure: &Failure| matches!(root_of(failure), Some(Root::Version(_)));

    let (mut warnings, mut checked) = check_by(Rules::Exact);
    warnings.retain(|warning| {
        !is_stored(warning) || root_of(warning).as_ref() == Some(&goal.place.root)
    });
    let mut new_errors = Vec::new();
    if !checked.contradictions.is_empty() && check_by(Rules::Released).1.contradictions.is_empty() {
        new_errors = std::mem::take(&mut checked.contradictions);
        warnings.extend(new_errors.extract_if(.., |error| is_stored(error)));
    }
    Review {
        checked,
        new_errors,
        warnings,
    }
}
