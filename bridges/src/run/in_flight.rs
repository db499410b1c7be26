//! Tracks the runs that are under way, so that an equal run can wait instead of starting too.
//!
//! Two runs with the same key are equal only if their inputs agree wherever the tool looks, and
//! that shows only as the first one, the *leader*, goes along. So a *follower* asks its own inputs
//! each question that the leader has asked, and stops following at the first different answer.
//!
//! # Why following is safe
//!
//! A follower takes nothing from its leader. When it stops following, for whatever reason, it looks
//! in the tool cache again, and on a miss it runs the tool itself. So a wrong decision here can
//! cost time, but never gives a wrong result. A leader that fails or is cancelled leaves no entry,
//! and its followers run the tool for themselves.
//!
//! # Why it cannot deadlock
//!
//! A follower holds no job slot while it waits. The other danger is a leader that waits for an
//! input which needs the follower's result. So a follower also asks the question that the leader is
//! stuck on, and gives up if it has an answer and the leader still has none after
//! [`BLOCKED_LEADER_TIMEOUT`].

use std::collections::{HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use vesta_evaluator::{Interrupted, Job};
use vesta_store::{Digest, Observation};

use super::observations::{ABSENT, Answered, DIRECTORY, PathQuestion};

/// How often a follower checks for cancellation, for a pending question and for the two time-outs
/// below. It is small beside those, and too short for a user to notice.
const POLL_INTERVAL: Duration = Duration::from_millis(25);

/// How long to follow a run of the same build that has not found a file yet.
///
/// Within one build, runs of one command mostly differ in their files, and following then only
/// delays a tool. This round figure gives a tool time to start and open its first input.
const OWN_BUILD_TIMEOUT: Duration = Duration::from_millis(150);

/// How long to follow a leader that still waits for an input which the follower has.
///
/// It is a round figure. A shorter one would run more tools twice, and a longer one would stall the
/// build for longer when the leader is really waiting for the follower.
const BLOCKED_LEADER_TIMEOUT: Duration = Duration::from_millis(500);

/// Tells the builds of one server apart.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct BuildId(pub u64);

/// The local runs that are under way in all builds, by key and oldest first.
#[derive(Default)]
pub(super) struct InFlightRuns(Mutex<RunsByKey>);

type RunsByKey = HashMap<Digest, Vec<Arc<InFlightRun>>>;

/// A run that is under way, as its followers see it.
pub(super) struct InFlightRun {
    build: BuildId,
    progress: Mutex<LeaderProgress>,
    /// Notified when the leader has made an observation, and when it has ended.
    changed: Condvar,
}

#[derive(Default)]
struct LeaderProgress {
    observations: Vec<Observation>,
    /// How many of those are from attempts that were thrown away.
    discarded: usize,
    /// The question whose answer is being evaluated.
    pending_question: Option<Vec<u8>>,
    has_ended: bool,
}

/// The handle of the thread that runs the tool. The run is in flight until this is dropped.
pub(super) struct Leader<'a> {
    all: &'a InFlightRuns,
    key: Digest,
    run: Arc<InFlightRun>,
}

pub(super) enum Role<'a> {
    Leader(Leader<'a>),
    /// This other run has the same key, and may turn out to be equal.
    Follower(Arc<InFlightRun>),
}

impl InFlightRuns {
    /// Registers a run, even if others have the same key.
    pub(super) fn lead(&self, key: Digest, build: BuildId) -> Leader<'_> {
        self.register(&mut self.0.lock(), key, build)
    }

    /// Returns the newest run with this key, or registers a run if there is none.
    pub(super) fn lead_or_follow(&self, key: Digest, build: BuildId) -> Role<'_> {
        let mut runs = self.0.lock();
        match runs.get(&key).and_then(|same_key| same_key.last()) {
            Some(other) => Role::Follower(other.clone()),
            None => Role::Leader(self.register(&mut runs, key, build)),
        }
    }

    fn register(&self, runs: &mut RunsByKey, key: Digest, build: BuildId) -> Leader<'_> {
        let run = Arc::new(InFlightRun {
            build,
            progress: Mutex::default(),
            changed: Condvar::new(),
        });
        runs.entry(key).or_default().push(run.clone());
        Leader {
            all: self,
            key,
            run,
        }
    }
}

impl Leader<'_> {
    /// Answers `question` with `ask`, records the observation, and returns the reply for the tool.
    pub(super) fn observe<T>(
        &self,
        question: PathQuestion,
        ask: impl FnOnce() -> Result<Answered<T>, Interrupted>,
    ) -> Result<T, Interrupted> {
        self.run.progress.lock().pending_question = Some(question.encode());
        // No lock is held here, since this may run other tools.
        let Answered { reply, answer } = ask()?;

        let mut progress = self.run.progress.lock();
        progress.pending_question = None;
        progress.observations.push(Observation {
            question: question.encode(),
            answer,
        });
        self.run.changed.notify_all();
        Ok(reply)
    }

    /// Leaves the observations so far out of [`Leader::observations`], for a tool that starts
    /// again.
    pub(super) fn start_again(&self) {
        let mut progress = self.run.progress.lock();
        progress.discarded = progress.observations.len();
    }

    /// The observations so far: each question once, in the order in which they first came.
    pub(super) fn observations(&self) -> Vec<Observation> {
        let progress = self.run.progress.lock();
        let mut asked = HashSet::new();
        let mut distinct = Vec::new();
        for observation in &progress.observations[progress.discarded..] {
            if asked.insert(&observation.question) {
                distinct.push(observation.clone());
            }
        }
        distinct
    }
}

impl Drop for Leader<'_> {
    fn drop(&mut self) {
        let mut runs = self.all.0.lock();
        let same_key = runs.entry(self.key).or_default();
        same_key.retain(|other| !Arc::ptr_eq(other, &self.run));
        if same_key.is_empty() {
            runs.remove(&self.key);
        }
        self.run.progress.lock().has_ended = true;
        self.run.changed.notify_all();
    }
}

impl InFlightRun {
    /// Waits until this run has ended, has turned out to differ from that of `job`, or is not worth
    /// waiting for. `build` is the follower's.
    pub(super) fn follow(&self, job: &mut Job, build: BuildId) -> Result<(), Interrupted> {
        let mut matched = 0;
        let mut first_file_deadline = None;
        if self.build == build {
            first_file_deadline = Some(Instant::now() + OWN_BUILD_TIMEOUT);
        }
        let mut blocked_deadline = None;
        loop {
            let news = self.progress_since(matched);
            for Observation { question, answer } in &news.observations {
                if PathQuestion::decode(question).ask(job)? != *answer {
                    return Ok(());
                }
                matched += 1;
                blocked_deadline = None;
                if answer != ABSENT && answer != DIRECTORY {
                    first_file_deadline = None;
                }
            }
            if let Some(question) = &news.pending_question
                && blocked_deadline.is_none()
            {
                PathQuestion::decode(question).ask(job)?;
                blocked_deadline = Some(Instant::now() + BLOCKED_LEADER_TIMEOUT);
            }
            if news.has_ended || has_passed(first_file_deadline) || has_passed(blocked_deadline) {
                return Ok(());
            }
            job.wait(|_| self.wait_for_progress(matched));
            job.check_cancelled()?;
        }
    }

    /// The leader's progress without its first `known` observations. It is a copy, because the
    /// follower must not hold the lock while it evaluates its own answers.
    fn progress_since(&self, known: usize) -> LeaderProgress {
        let progress = self.progress.lock();
        LeaderProgress {
            observations: progress.observations[known..].to_vec(),
            discarded: 0,
            pending_question: progress.pending_question.clone(),
            has_ended: progress.has_ended,
        }
    }

    /// Waits briefly for the leader to end, or to have more than `known` observations.
    fn wait_for_progress(&self, known: usize) {
        let is_unchanged = |progress: &mut LeaderProgress| {
            progress.observations.len() == known && !progress.has_ended
        };
        self.changed
            .wait_while_for(&mut self.progress.lock(), is_unchanged, POLL_INTERVAL);
    }
}

fn has_passed(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() > deadline)
}
