//! Lets `proptest` shrink a history of a random system that makes a test fail.
//!
//! A smaller seed gives no simpler a system, so the history itself is reduced. States are dropped,
//! and expressions are replaced with constants, from the outside in. Each reduction is kept if the
//! test still fails. Every choice has its own generator, so a reduction disturbs nothing else.

use std::collections::{BTreeSet, VecDeque};

use proptest::strategy::ValueTree;

use super::files::render;
use super::{ChoiceId, System};

/// A history that `proptest::test_runner::TestRunner::run_one` can test and shrink.
pub struct HistoryShrinker {
    /// The smallest history that is known to fail, or the first one until it has been tested.
    smallest: Vec<System>,
    /// The reduction of `smallest` that is being tested, if any.
    candidate: Option<Vec<System>>,
    /// What is left to try in this round.
    untried: VecDeque<Reduction>,
    /// Whether this round has kept a reduction. That may have made others possible.
    has_progressed: bool,
}

enum Reduction {
    DropState(usize),
    /// Replaces an expression with a constant, in every state.
    Prune(ChoiceId),
}

impl HistoryShrinker {
    pub fn new(history: Vec<System>) -> HistoryShrinker {
        HistoryShrinker {
            smallest: history,
            candidate: None,
            untried: VecDeque::new(),
            has_progressed: true,
        }
    }

    /// Moves on to the next reduction that applies. Returns whether there is one.
    fn try_next(&mut self) -> bool {
        self.candidate = None;
        while self.candidate.is_none() {
            match self.untried.pop_front() {
                Some(reduction) => self.candidate = self.reduced(&reduction),
                None if self.has_progressed => self.start_round(),
                None => return false,
            }
        }
        true
    }

    fn start_round(&mut self) {
        self.has_progressed = false;
        // The last state goes first, so that dropping it moves none that is still to be tried.
        let states = (0..self.smallest.len()).rev();
        self.untried.extend(states.map(Reduction::DropState));
        let mut seen = BTreeSet::new();
        for state in &self.smallest {
            for id in render(state).expressions {
                if seen.insert(id) {
                    self.untried.push_back(Reduction::Prune(id));
                }
            }
        }
    }

    /// The smallest history with `reduction` made, or `None` if that no longer applies.
    fn reduced(&self, reduction: &Reduction) -> Option<Vec<System>> {
        let mut history = self.smallest.clone();
        match reduction {
            Reduction::DropState(_) if history.len() == 1 => return None,
            Reduction::DropState(index) => {
                history.remove(*index);
            }
            Reduction::Prune(id) => {
                let is_in = |state: &System| render(state).expressions.contains(id);
                if !history.iter().any(is_in) {
                    return None;
                }
                for state in &mut history {
                    state.pruned.insert(*id);
                }
            }
        }
        Some(history)
    }
}

impl ValueTree for HistoryShrinker {
    type Value = Vec<System>;

    fn current(&self) -> Vec<System> {
        self.candidate.as_ref().unwrap_or(&self.smallest).clone()
    }

    /// The current history failed the test, so keep it, and reduce it further.
    fn simplify(&mut self) -> bool {
        if let Some(candidate) = self.candidate.take() {
            self.smallest = candidate;
            self.has_progressed = true;
        }
        self.try_next()
    }

    /// The current history passed the test, so go back, and try another reduction.
    fn complicate(&mut self) -> bool {
        self.candidate.is_some() && self.try_next()
    }
}
