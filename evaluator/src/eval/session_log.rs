//! What a session gathers for its user while it evaluates: counts, failures, and what tools did.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use serde::{Deserialize, Serialize};
use vesta_store::Digest;

use crate::diagnostics::failure::{Failure, Site};
use crate::eval::project::ProjectTarget;
use crate::eval::testing::TestResult;
use crate::syntax::Place;
use crate::tools::{Difference, EndedCall, ToolOutput, ToolRecord};
use crate::values::BoundAt;

/// How much work an evaluation did, and how much the caches saved it.
#[derive(Debug, Default, Clone, Copy, Serialize, Deserialize)]
pub struct Counts<T = u64> {
    pub tools_run: T,
    pub tools_cached: T,
    /// How many times a function's body was evaluated.
    pub calls_evaluated: T,
    /// How many lookups in the function cache hit. The calls within a hit are not counted.
    pub calls_cached: T,
    pub models_parsed: T,
}

impl Counts<AtomicU64> {
    /// Reads counters that other threads may still be raising.
    pub(super) fn load(&self) -> Counts {
        Counts {
            tools_run: self.tools_run.load(Relaxed),
            tools_cached: self.tools_cached.load(Relaxed),
            calls_evaluated: self.calls_evaluated.load(Relaxed),
            calls_cached: self.calls_cached.load(Relaxed),
            models_parsed: self.models_parsed.load(Relaxed),
        }
    }
}

/// How far an evaluation has come.
pub struct Progress {
    /// The labels of the tools that are running, oldest first.
    pub running: Vec<String>,
    /// How many tools have run to their end.
    pub done: u64,
    /// A guess at how many tools will follow. Evaluation finds more as it goes.
    pub expected: u64,
}

/// A point in a model that took the traced name from its caller's scope or from a computed binding,
/// or whose tool read a file of that name.
pub struct NameUse {
    pub(crate) used: Site,
    pub(crate) bound: BoundAt,
}

/// The events of one evaluation. Any thread adds to them, under the session's lock.
#[derive(Default)]
pub(crate) struct SessionLog {
    failures: Vec<Failure>,
    pub(super) findings: Vec<Failure>,
    pub(super) has_shown_findings: bool,
    /// The labels of the running tools, by the order in which they started.
    pub running: BTreeMap<u64, String>,
    pub tools: Vec<ToolRecord>,
    pub calls: Vec<EndedCall>,
    pub differences: Vec<Difference>,
    pub tests: Vec<TestResult>,
    /// For each test whose tool gave a status other than 0, what that would have been as a failure.
    pub failed_tests: BTreeMap<String, Failure>,
    pub project_target: Option<ProjectTarget>,
    /// The warnings that the user has not been shown yet.
    pub(super) warnings: Vec<ToolOutput>,
    /// The [`ToolOutput::id`] of every warning so far, so that each is shown once.
    pub(super) warned: HashSet<Digest>,
    pub(super) name_uses: Vec<NameUse>,
}

impl SessionLog {
    /// Adds `failure`, unless it is the very one that was added last.
    pub(super) fn add_failure(&mut self, failure: Failure) {
        let last = self.failures.last();
        if last.is_none_or(|last| !Arc::ptr_eq(&last.0, &failure.0)) {
            self.failures.push(failure);
        }
    }

    pub(super) fn add_warning(&mut self, warning: ToolOutput) {
        if self.warned.insert(warning.id()) {
            self.warnings.push(warning);
        }
    }

    /// Removes the failures, and returns each distinct one once.
    ///
    /// One failure is noted at each level that it passes on its way out, and gains its site on the
    /// way. So a failure without a site is left out if another has the same message and a site.
    pub(super) fn take_failures(&mut self) -> Vec<Failure> {
        let mut failures = std::mem::take(&mut self.failures);
        let messages_with_site: HashSet<String> = failures
            .iter()
            .filter(|failure| failure.0.site.is_some())
            .map(|failure| failure.0.message.clone())
            .collect();
        let mut seen = HashSet::new();
        failures.retain(|failure| {
            let details = &failure.0;
            if details.site.is_none() && messages_with_site.contains(&details.message) {
                return false;
            }
            seen.insert(FailureKey::of(failure))
        });
        failures
    }
}

/// What two failures must share to be reported as one.
#[derive(PartialEq, Eq, Hash)]
struct FailureKey {
    message: String,
    /// The model, and the offset in its text.
    site: Option<(Place, u32)>,
    /// The [`ToolOutput::id`] of what a tool printed.
    output: Option<Digest>,
}

impl FailureKey {
    fn of(Failure(details): &Failure) -> FailureKey {
        let site = details.site.as_ref();
        FailureKey {
            message: details.message.clone(),
            site: site.map(|site| (site.source.place.clone(), site.span.start)),
            output: details.output.as_ref().map(ToolOutput::id),
        }
    }
}
