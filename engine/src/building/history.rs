//! The builds that are running, and the last few that have ended, for `vesta browse`.
//!
//! One record lists the ended ones. The details of each are a stored file that nothing else refers
//! to, so a weeding deletes them, and the build is then no longer shown. A build has succeeded
//! whether or not it can be recorded, so a failure to write is only logged.

use std::collections::BTreeMap;
use std::sync::{Arc, Weak};
use std::time::{Duration, SystemTime};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use vesta_evaluator::internal::{BuildTrace, SKIPPED_STATUS, TracedCall, TracedTools};
use vesta_evaluator::{Counts, Failure, Goal, Options, Session, TestOutcome, Wanted};
use vesta_store::internal::NamedRecord;
use vesta_store::text::show;
use vesta_store::{Blob, Error, Result, Store, codec};

use crate::input::BuildInput;
use crate::{Invocation, Sources};

/// The ended builds, oldest first, each with the file of its details.
const RECENT_BUILDS: NamedRecord<Vec<(BuildSummary, Blob)>> = NamedRecord::new("recent builds");

/// How many ended builds are kept. It is about a day's work, and a list that fits on a screen or two.
const BUILDS_KEPT: usize = 40;
/// How many failures of a build are put into words. A build that keeps going may have thousands.
const FAILURES_KEPT: usize = 20;

/// The order of the fields, here and in the next two types, is part of the repository's format.
#[derive(Clone, Serialize, Deserialize)]
pub struct BuildSummary {
    /// The microseconds from 1970 to its start, which no other build has.
    pub id: u64,
    /// The version, or else the package.
    pub name: String,
    /// The part of the result that was asked for. It is empty for the whole.
    pub target: String,
    pub is_test: bool,
    pub state: BuildState,
    pub duration: Duration,
    /// How many tools could run at once.
    pub jobs: usize,
    pub counts: Counts,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum BuildState {
    Running,
    Succeeded,
    Failed,
    Interrupted,
}

#[derive(Serialize, Deserialize)]
pub struct BuildDetails {
    pub sources: Sources,
    /// `None` if the model could not be resolved.
    pub(crate) goal: Option<Goal>,
    /// The tests' limit of time, which is part of their keys in the cache.
    pub(crate) test_timeout: Option<Duration>,
    /// The reports of its failures.
    pub failures: Vec<String>,
    pub calls: Vec<TracedCall>,
    pub(crate) tools: TracedTools,
}

#[derive(Default)]
pub(crate) struct BuildHistory {
    running: Mutex<BTreeMap<u64, Arc<RunningBuild>>>,
    /// The list of ended builds is read and written back, so builds that end together take turns.
    updating: Mutex<()>,
}

pub(crate) struct RunningBuild {
    summary: BuildSummary,
    input: BuildInput,
    test_timeout: Option<Duration>,
    trace: Arc<BuildTrace>,
    /// Its latest attempt, which has the counts so far.
    session: Mutex<Weak<Session>>,
}

/// A build's place among the running ones, which it keeps until this is dropped.
pub(crate) struct Listing<'a> {
    history: &'a BuildHistory,
    pub build: Arc<RunningBuild>,
}

impl BuildHistory {
    pub(crate) fn begin(&self, input: &BuildInput, options: &Options) -> Listing<'_> {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        let mut running = self.running.lock();
        let after_others = running.last_key_value().map_or(0, |(id, _)| id + 1);
        let build = Arc::new(RunningBuild {
            summary: BuildSummary {
                id: after_others.max(now.as_micros() as u64),
                name: input.sources.name(),
                target: show(&input.target().join(&b'/')),
                is_test: input
                    .goal
                    .as_ref()
                    .is_ok_and(|goal| goal.wanted == Wanted::Tests),
                state: BuildState::Running,
                duration: Duration::ZERO,
                jobs: options.jobs,
                counts: Counts::default(),
            },
            input: input.clone(),
            test_timeout: options.test_timeout,
            trace: Arc::default(),
            session: Mutex::default(),
        });
        running.insert(build.summary.id, build.clone());
        Listing {
            history: self,
            build,
        }
    }

    /// The running builds and the kept ones, newest first.
    pub(crate) fn list(&self, store: &Store) -> Result<Vec<BuildSummary>> {
        // A build is stored before it stops being listed as running, so in this order none is missed.
        let running = self.running.lock().clone();
        let mut builds: BTreeMap<_, _> = (running.iter())
            .map(|(id, build)| (*id, build.summary()))
            .collect();
        for (summary, details) in RECENT_BUILDS.get(store)?.unwrap_or_default() {
            if store.has(details.into())? {
                builds.insert(summary.id, summary);
            }
        }
        Ok(builds.into_values().rev().collect())
    }

    pub(crate) fn find(&self, store: &Store, id: u64) -> Result<FoundBuild> {
        let running = self.running.lock().get(&id).cloned();
        let kept = RECENT_BUILDS.get(store)?.unwrap_or_default();
        match (
            kept.into_iter().find(|(summary, _)| summary.id == id),
            running,
        ) {
            (Some((summary, details)), _) if store.has(details.into())? => Ok(FoundBuild {
                summary,
                details: codec::decode(&store.read(details)?)?,
                running: Vec::new(),
            }),
            (_, Some(build)) => Ok(FoundBuild {
                running: build.trace.running(),
                details: build.details(Vec::new()),
                summary: build.summary(),
            }),
            _ => Err(Error::new("this build is no longer kept").hint(format!(
                "the last {BUILDS_KEPT} are, until the repository is weeded"
            ))),
        }
    }

    fn keep(&self, store: &Store, summary: BuildSummary, details: &BuildDetails) -> Result<()> {
        let details = store.put_bytes(&codec::encode(details))?;
        let _turn = self.updating.lock();
        // A list that cannot be read is only a list of old builds, and is started anew.
        let mut kept = RECENT_BUILDS.get(store).unwrap_or(None).unwrap_or_default();
        // Builds that find nothing to do would soon push out all the others.
        let is_idle = |build: &BuildSummary| {
            build.counts.tools_run == 0 && build.state == BuildState::Succeeded
        };
        if is_idle(&summary) {
            kept.retain(|(other, _)| {
                !is_idle(other) || (&other.name, &other.target) != (&summary.name, &summary.target)
            });
        }
        kept.push((summary, details));
        kept.drain(..kept.len().saturating_sub(BUILDS_KEPT));
        RECENT_BUILDS.put(store, &kept)
    }
}

pub struct FoundBuild {
    pub summary: BuildSummary,
    pub details: BuildDetails,
    /// The label and the start of each tool that is running.
    pub running: Vec<(String, Duration)>,
}

impl RunningBuild {
    /// Makes `session` the build's latest attempt.
    pub(crate) fn follow(&self, session: &Arc<Session>) {
        session.set_trace(self.trace.clone());
        *self.session.lock() = Arc::downgrade(session);
    }

    fn summary(&self) -> BuildSummary {
        let session = self.session.lock().upgrade();
        BuildSummary {
            duration: self.trace.elapsed(),
            counts: session.map(|session| session.counts()).unwrap_or_default(),
            ..self.summary.clone()
        }
    }

    fn details(&self, failures: Vec<String>) -> BuildDetails {
        // The tools are taken first, so that the call of each is among the calls.
        let tools = self.trace.tools();
        BuildDetails {
            sources: self.input.sources.clone(),
            goal: self.input.goal.clone().ok(),
            test_timeout: self.test_timeout,
            failures,
            calls: self.trace.calls(),
            tools,
        }
    }
}

impl Listing<'_> {
    /// Keeps the build among the ended ones. It has no `failures` if it gave a result.
    pub(crate) fn end(
        self,
        invocation: &Invocation,
        session: &Session,
        failures: Option<&Vec<Failure>>,
    ) {
        let mut has_failed = failures.is_some();
        let mut failures = failures.cloned().unwrap_or_default();
        for test in session.tests() {
            has_failed |= !matches!(test.verdict, TestOutcome::Ran(0 | SKIPPED_STATUS, _));
            if let TestOutcome::Broken(failure) = test.verdict {
                failures.push(failure);
            }
        }
        let summary = BuildSummary {
            state: match has_failed {
                _ if session.is_cancelled() => BuildState::Interrupted,
                true => BuildState::Failed,
                false => BuildState::Succeeded,
            },
            ..self.build.summary()
        };
        let mut reports = Vec::new();
        if !failures.is_empty() {
            let reporter = self.build.input.sources.plain_reporter(invocation);
            reports.extend(
                failures
                    .iter()
                    .take(FAILURES_KEPT)
                    .map(|failure| reporter.failure(failure)),
            );
            reports.dedup();
        }
        let details = self.build.details(reports);
        if let Err(error) = self.history.keep(invocation.store, summary, &details) {
            tracing::warn!(%error, "cannot keep the build's trace");
        }
    }
}

impl Drop for Listing<'_> {
    fn drop(&mut self) {
        self.history.running.lock().remove(&self.build.summary.id);
    }
}
