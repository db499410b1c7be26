//! Tools in flight, so that an equal run waits for the result and does not start as well.
//!
//! Whether two runs are equal shows only as the first one looks at its inputs. So a follower asks
//! its own inputs each question that the leader asks, and leaves at the first difference.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use vesta_evaluator::{Interrupted, Job};
use vesta_store::{Digest, Observation};

use crate::run::observations::{ABSENT, DIRECTORY, Question};

const POLL: Duration = Duration::from_millis(25);
/// How long to follow a run of the same build that has read no file yet. Such runs mostly differ.
const PATIENCE_IN_OWN_BUILD: Duration = Duration::from_millis(150);
/// How long to follow a run that still waits for an input which the follower has. It may be waiting for the follower.
const PATIENCE_WHEN_BLOCKED: Duration = Duration::from_millis(500);

#[derive(Default)]
pub(crate) struct Flights(Mutex<HashMap<Digest, Vec<Arc<Flight>>>>);

pub(crate) struct Flight {
    build: u64,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    observations: Vec<Observation>,
    /// The question whose answer is being evaluated.
    pending: Option<Vec<u8>>,
    landed: bool,
}

/// A run's own flight, which ends when this is dropped.
pub(crate) struct Leader<'a> {
    flights: &'a Flights,
    key: Digest,
    flight: Arc<Flight>,
}

impl Flights {
    /// Starts a flight, unless the run `may_follow` and another has the same key.
    pub(crate) fn lead(
        &self,
        key: Digest,
        build: u64,
        may_follow: bool,
    ) -> Result<Leader<'_>, Arc<Flight>> {
        let mut all = self.0.lock();
        let alike = all.entry(key).or_default();
        if let Some(other) = alike.last().filter(|_| may_follow) {
            return Err(other.clone());
        }
        let flight = Arc::new(Flight {
            build,
            state: Mutex::default(),
            changed: Condvar::new(),
        });
        alike.push(flight.clone());
        Ok(Leader {
            flights: self,
            key,
            flight,
        })
    }
}

impl Leader<'_> {
    /// Gets an answer from `ask`, and lets followers see both the question and the answer.
    pub(crate) fn observe<T>(
        &self,
        question: Question,
        ask: impl FnOnce() -> Result<(T, Vec<u8>), Interrupted>,
    ) -> Result<T, Interrupted> {
        self.flight.state.lock().pending = Some(question.encode());
        let (reply, answer) = ask()?;
        let mut state = self.flight.state.lock();
        state.pending = None;
        state.observations.push(Observation {
            question: question.encode(),
            answer,
        });
        self.flight.changed.notify_all();
        Ok(reply)
    }

    /// Each question once, in the order they came.
    pub(crate) fn observations(&self) -> Vec<Observation> {
        let mut asked = std::collections::HashSet::new();
        self.flight
            .state
            .lock()
            .observations
            .iter()
            .filter(|o| asked.insert(&o.question))
            .cloned()
            .collect()
    }
}

impl Drop for Leader<'_> {
    fn drop(&mut self) {
        let mut all = self.flights.0.lock();
        let alike = all.entry(self.key).or_default();
        alike.retain(|other| !Arc::ptr_eq(other, &self.flight));
        if alike.is_empty() {
            all.remove(&self.key);
        }
        self.flight.state.lock().landed = true;
        self.flight.changed.notify_all();
    }
}

impl Flight {
    /// Returns when the flight has landed, or has turned out to be another run.
    pub(crate) fn follow(&self, job: &mut Job, build: u64) -> Result<(), Interrupted> {
        let mut matched = 0;
        let mut doubt_ends = (self.build == build).then(|| Instant::now() + PATIENCE_IN_OWN_BUILD);
        let mut block_ends = None;
        loop {
            let (news, pending, landed) = {
                let state = self.state.lock();
                (
                    state.observations[matched..].to_vec(),
                    state.pending.clone(),
                    state.landed,
                )
            };
            for Observation { question, answer } in &news {
                if Question::decode(question).ask(job)? != *answer {
                    return Ok(());
                }
                doubt_ends = doubt_ends.filter(|_| answer == ABSENT || answer == DIRECTORY);
                (matched, block_ends) = (matched + 1, None);
            }
            if let (Some(question), None) = (pending, block_ends) {
                Question::decode(&question).ask(job)?;
                block_ends = Some(Instant::now() + PATIENCE_WHEN_BLOCKED);
            }
            if landed
                || [doubt_ends, block_ends]
                    .into_iter()
                    .flatten()
                    .any(|end| Instant::now() > end)
            {
                return Ok(());
            }
            job.wait(|_| {
                let is_quiet =
                    |state: &mut State| state.observations.len() == matched && !state.landed;
                self.changed
                    .wait_while_for(&mut self.state.lock(), is_quiet, POLL);
            });
            job.check_cancelled()?;
        }
    }
}
