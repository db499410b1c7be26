//! The build graph, which lets a rebuild go from the changed files to the tools that read them.
//!
//! The function cache works from the top down, so it must evaluate again each call that holds a
//! changed file, with all else that the call holds. But a model hardly ever looks inside a source
//! or an object. It only hands them from tool to tool. After an edit to such a file, an evaluation
//! would make the very same calls of `Run`, with other contents in some of their inputs.
//!
//! So one evaluation is *recorded*. Each call of `Run` becomes a *step*, with the files that it
//! read and wrote. A later build *updates* the graph: it finds the sources that differ, runs their
//! readers again, then the readers of whatever those changed, and puts the new contents into the
//! recorded result. It evaluates no model. Where that could be wrong, it *gives up*, and an
//! ordinary evaluation takes over, which finds the tools that have run in the tool cache.
//!
//! The graph lives only in the server's memory, and nothing is lost with it.
//!
//! # Why an update is never wrong
//!
//! A file is known by its *recorded* contents, and all values in the graph keep those for ever. An
//! update works out a substitution, from recorded contents to *current* ones. Its result is right
//! if an evaluation of the new model would differ from the recorded one by just that substitution.
//! These invariants make sure of it:
//!
//! 1. **The new model is the recorded one under the substitution.** No model's text, no name and no
//!    kind of file differs, and each occurrence of a changed file has changed alike (`sources.rs`).
//! 2. **A file that a value depends on is *pinned*, and a change to one gives up.** Whatever makes
//!    a value from a file's contents, size or digest calls [`Cx::pin`] or [`Cx::pin_directory`]. So
//!    does whatever stores contents of its own making, since those stay as they are.
//! 3. **A step is run again if anything that it read has changed.** It goes through the tool cache
//!    like any call. It must succeed and write the same paths, since a model may depend on both.
//! 4. **Equal contents change together.** If several steps wrote the same bytes, or a step wrote
//!    those of a source, nothing tells whose copy a reader got. So all must agree again.
//! 5. **The graph has seen every call.** Neither a recording nor an update looks a call up in the
//!    function cache, whose hits would hide some.
//!
//! A step that runs again may look up a path that it never asked for, such as a new header. It
//! keeps its lazy `/build` for that, which is evaluated further just as the recording would have
//! done, pins included. If that takes a tool, the update gives up. A large graph keeps only the
//! answers that each step got (`lookups.rs`).
//!
//! # The files
//!
//! - `steps.rs` has the steps and the files between them, which `recording.rs` fills in.
//! - `sources.rs` finds what differs between the recorded model and a new one.
//! - `update.rs` runs the steps that this affects, on the inputs that `view.rs` shows them.
//! - `results.rs` stores what an update gave, for a server that has no graph.

mod lookups;
mod recording;
pub(crate) mod results;
mod sources;
mod steps;
mod update;
mod view;

use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use vesta_store::{Blob, Store, Uid};

pub use self::recording::GraphBudget;
pub(crate) use self::recording::{GraphLink, RecordedStep};
use self::sources::SourceIndex;
pub(crate) use self::steps::Rounding;
use self::steps::Steps;
use self::update::Update;
use crate::diagnostics::failure::{Eval, Failure, Halt};
use crate::eval::context::Cx;
use crate::eval::cycles::RecursiveBindings;
use crate::eval::goal::{self, Goal};
use crate::eval::project::ProjectTarget;
use crate::eval::session::Session;
use crate::syntax::Place;
use crate::values::data::Data;

/// The most applications that a recording may take. Without the function cache, a model can take
/// exponentially longer than with it. The round figure is several times what 100,000 files need.
const MAX_RECORDING_STEPS: usize = 100_000_000;

/// One recorded evaluation, and what has changed since.
pub struct BuildGraph {
    steps: Arc<Mutex<Steps>>,
    sources: SourceIndex,
    result: Data,
    project_target: Option<ProjectTarget>,
    /// What the checker found in the model at this place. It reads no file but the models.
    findings: (Place, Vec<Failure>),
    /// The model that was last compared with the recorded one, and how its sources differed.
    last_compared: (Uid, ChangedSources),
    /// The store's count of weedings when the recording began. The next may delete any of the
    /// graph's files.
    weedings: u64,
    bytes: u64,
    has_served: bool,
    /// The steps' inputs may be evaluated further, and so need these.
    recursive_bindings: RecursiveBindings,
}

/// The current contents of each source that differs from the recorded one.
type ChangedSources = Arc<HashMap<Blob, Blob>>;

impl BuildGraph {
    /// Evaluates `goal` in `session`, which must have [`Caching::ToolsOnly`](crate::Caching).
    ///
    /// It runs no tool, so there is no graph unless the tool cache has them all. Nor is there one
    /// that would take more memory than its `budget`.
    pub fn record(session: &Arc<Session>, goal: &Goal, budget: GraphBudget) -> Option<BuildGraph> {
        let weedings = session.store.weeding_count();
        session.check(goal).ok()?;
        let steps = Arc::<Mutex<Steps>>::default();
        session.link_to_graph(GraphLink::recording(steps.clone(), budget));
        let recorded = session.run(|cx| {
            let sources = SourceIndex::of(cx.store(), goal.model, &mut steps.lock())?;
            let evaluate = || goal::evaluate(cx, goal);
            let (result, _) = cx.speculate_within(MAX_RECORDING_STEPS, evaluate);
            Ok((sources, result?))
        });
        let recursive_bindings = session.cycles.take_bindings();
        let (sources, result) = recorded.ok()?;
        let bytes = session.memory.held();
        (bytes <= budget.total).then(|| BuildGraph {
            steps,
            sources,
            result,
            project_target: session.project_target(),
            findings: (goal.place.clone(), session.take_findings()),
            last_compared: (goal.model, Arc::default()),
            weedings,
            bytes,
            has_served: false,
            recursive_bindings,
        })
    }

    /// Returns roughly how much memory the graph takes.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// Whether an update has succeeded after a change.
    pub fn has_served(&self) -> bool {
        self.has_served
    }

    /// Whether `model` differs from the recorded one only in the contents of files that no value
    /// depends on. If so, an update is worth trying.
    pub fn fits(&mut self, store: &Store, model: Uid) -> bool {
        if store.weeding_count() != self.weedings {
            return false;
        }
        if self.last_compared.0 != model {
            let Ok(Some(changed)) = self.sources.changes(store, model) else {
                return false;
            };
            self.last_compared = (model, Arc::new(changed));
        }
        let steps = self.steps.lock();
        !self.last_compared.1.keys().any(|old| steps.is_pinned(*old))
    }

    /// Builds `goal` in `session`, which must have [`Caching::All`](crate::Caching) and no shared
    /// cache. The goal must want what the recorded one did.
    ///
    /// If it gives up, as it does when a tool fails, the graph stays as it was.
    pub fn update(&mut self, session: &Arc<Session>, goal: &Goal) -> Option<Data> {
        if !self.fits(&session.store, goal.model) {
            return None;
        }
        match &self.findings {
            (place, findings) if *place == goal.place => session.set_findings(findings.clone()),
            _ => session.check(goal).ok()?,
        }
        session.link_to_graph(GraphLink::updating(self.steps.clone()));
        let result = session.run(|cx| match results::find(cx, goal)? {
            Some(result) => Ok(result),
            None => self.bring_up_to_date(cx, goal),
        });
        self.recursive_bindings
            .append(session.cycles.take_bindings());
        self.has_served |= result.is_ok() && !self.last_compared.1.is_empty();
        result.ok()
    }

    fn bring_up_to_date(&self, cx: &Cx, goal: &Goal) -> Eval<Data> {
        let changed_sources = self.last_compared.1.clone();
        let update = Update::plan(self.steps.clone(), changed_sources, self.weedings);
        let result = update.finish(cx, &self.result)?;

        let session = cx.session();
        session.count(|counts| &counts.calls_cached);
        session.log.lock().project_target = self.project_target.clone();
        let steps = self.steps.lock();
        let warnings: Vec<_> = steps.warnings.values().cloned().collect();
        for warning in &warnings {
            session.warn(warning.clone());
        }
        if !steps.has_circumstances {
            results::save(cx, goal, &result, warnings);
        }
        Ok(result)
    }
}

/// Stops a recording or an update. Tools that are running may finish, and are cached.
fn give_up(cx: &Cx, reason: &str) -> Halt {
    tracing::debug!(reason, "the build graph gives up");
    cx.session().stop();
    Halt::Stopped
}

/// What a test can make the graph forget, to show that it would notice.
#[cfg(test)]
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Forgotten {
    Pins,
    Comparisons,
    /// What a step has come to read since it was recorded.
    NewInputs,
    /// That more than one step or source gave some contents.
    SecondOrigins,
}

#[cfg(test)]
impl Cx {
    fn forgets(&self, what: Forgotten) -> bool {
        self.session().forgets.get() == Some(&what)
    }
}
