//! What an evaluation tells the build graph: its steps, and the files that its values depend on.
//!
//! In a session that has no graph, none of this does anything.

use std::sync::Arc;

use parking_lot::{Mutex, MutexGuard};
use vesta_store::{Blob, Digest, FileKind};

#[cfg(test)]
use super::Forgotten;
use super::give_up;
use super::lookups::{RecordedLookups, names_beside_outputs};
use super::steps::{
    Action, Derivation, FileId, Origin, Outputs, Reading, STDERR_POSITION, STDOUT_POSITION, StepId,
    Steps,
};
use crate::diagnostics::failure::Eval;
use crate::eval::context::Cx;
use crate::tools::arguments::RunArguments;
use crate::tools::run::Executed;
use crate::values::{Binding, Text, Thunk, Value};

/// Ties a session to the graph that it records or updates.
pub(crate) struct GraphLink {
    steps: Arc<Mutex<Steps>>,
    /// It is `None` in an update.
    budget: Option<GraphBudget>,
}

/// How many bytes of memory a graph may take.
#[derive(Clone, Copy)]
pub struct GraphBudget {
    pub total: u64,
    /// A larger graph has only the [recorded lookups](super::lookups) of its steps.
    pub with_views: u64,
}

impl GraphLink {
    pub(super) fn recording(steps: Arc<Mutex<Steps>>, budget: GraphBudget) -> GraphLink {
        steps.lock().views = Some(Default::default());
        let budget = Some(budget);
        GraphLink { steps, budget }
    }

    pub(super) fn updating(steps: Arc<Mutex<Steps>>) -> GraphLink {
        let budget = None;
        GraphLink { steps, budget }
    }

    pub(crate) fn is_update(&self) -> bool {
        self.budget.is_none()
    }
}

/// A tool's call that has been recorded, if the session records.
#[derive(Clone, Copy)]
pub(crate) struct RecordedStep(Option<StepId>);

impl Cx {
    fn graph(&self) -> Option<MutexGuard<'_, Steps>> {
        Some(self.session().graph.get()?.steps.lock())
    }

    /// Says that a value depends on `contents`, or that the evaluator itself has stored them.
    pub(crate) fn pin(&self, contents: Blob) {
        #[cfg(test)]
        if self.forgets(Forgotten::Pins) {
            return;
        }
        if let Some(mut steps) = self.graph() {
            steps.file_mut(contents).is_pinned = true;
        }
    }

    /// Like [`Cx::pin`], for every file in a stored directory.
    pub(crate) fn pin_directory(&self, directory: Digest) -> Eval<()> {
        if let Some(mut steps) = self.graph() {
            steps.pin_directory(self.store(), directory)?;
        }
        Ok(())
    }

    /// Says that a value may depend on any file, as the hash of a type does through a model's UID.
    /// A graph is then of no use.
    pub(crate) fn pin_everything(&self) -> Eval<()> {
        match self.session().graph.get() {
            Some(_) => Err(give_up(self, "a value may depend on any file")),
            None => Ok(()),
        }
    }

    /// Says that a value depends on which other such files `contents` equal, and on no more.
    pub(crate) fn note_compared(&self, contents: Blob) {
        #[cfg(test)]
        if self.forgets(Forgotten::Comparisons) {
            return;
        }
        if let Some(mut steps) = self.graph() {
            steps.file_mut(contents).is_compared = true;
        }
    }

    /// Halts an update. While that evaluates a step's input, values have their recorded contents,
    /// so nothing may be made from them that is stored.
    pub(crate) fn refuse_in_update(&self) -> Eval<()> {
        if self.session().is_updating_graph() {
            return Err(give_up(self, "a new input has yet to be made"));
        }
        Ok(())
    }

    /// Applies `derive` to `contents`, as a step of its own.
    pub(crate) fn derive(&self, derive: Derivation, contents: Blob) -> Eval<Option<Blob>> {
        self.refuse_in_update()?;
        let derived = derive(self.store(), contents)?;
        if let Some(mut steps) = self.graph() {
            let input = (steps.find_or_add(contents), Reading::Whole);
            let step = steps.add_step(Action::Derive(derive), &Outputs::of_derivation(derived));
            steps.set_last_run(step, vec![input], None);
        }
        Ok(derived)
    }

    /// Makes a step of a tool's call.
    pub(crate) fn record_step(
        &self,
        arguments: &RunArguments,
        executed: &Executed,
    ) -> Eval<RecordedStep> {
        let Some(GraphLink {
            steps,
            budget: Some(budget),
        }) = self.session().graph.get()
        else {
            return Ok(RecordedStep(None));
        };
        let held = self.session().memory.held();
        if held > budget.total {
            return Err(give_up(self, "it takes too much memory"));
        }
        if held >= budget.with_views {
            steps.lock().views = None;
        }
        // These are part of the call, which an update makes again as it is.
        self.pin_directory(arguments.call.tools)?;
        if let Some(tools_as) = arguments.call.tools_as {
            self.pin_directory(tools_as)?;
        }
        self.pin(arguments.call.stdin);

        let findings = &executed.findings;
        let written = self.store().walk(executed.result.files)?;
        let names = names_beside_outputs(self, steps, findings, &written)?;
        let mut steps = steps.lock();
        let action = Action::Run {
            arguments: Box::new(RunArguments {
                files: Binding::empty(),
                trail: steps.shared_trail(&arguments.trail),
                // An update that meets a failure gives up, and so needs no hints.
                hints: None,
                ..arguments.clone()
            }),
            lookups: Arc::new(RecordedLookups::new(&mut steps, findings, names)),
            target: self.target.borrow().clone(),
        };
        let inputs = inputs_of(executed, |_, contents| steps.find_or_add(contents));
        let step = steps.add_step(action, &Outputs::of_tool(&executed.result, &written));
        if findings.has_listed {
            steps.needed_views.insert(step, arguments.files.clone());
        } else if let Some(views) = &mut steps.views {
            views.insert(step, arguments.files.clone());
        }
        steps.set_last_run(step, inputs, executed.warning.clone());
        steps.rounding = steps.rounding.or(executed.findings.rounding);
        steps.has_circumstances |= executed.depends_on_processor || arguments.takes_test_timeout;
        Ok(RecordedStep(Some(step)))
    }
}

/// Lists the files that a tool found. `identify` is given the path and the contents of each.
pub(super) fn inputs_of(
    executed: &Executed,
    mut identify: impl FnMut(&[u8], Blob) -> FileId,
) -> Vec<(FileId, Reading)> {
    // A warning names the contents of the files that it mentions.
    let is_mentioned = |contents: Blob| {
        let warning = executed.warning.as_ref();
        warning.is_some_and(|warning| warning.files.values().any(|file| *file == contents))
    };
    let mut inputs = Vec::new();
    for (path, node) in &executed.findings.looked_up {
        let Some(contents) = node.and_then(|node| node.contents()) else {
            continue;
        };
        let reading = if executed.findings.seen_roughly.contains(path) && !is_mentioned(contents) {
            Reading::Rough
        } else {
            Reading::Whole
        };
        inputs.push((identify(path, contents), reading));
    }
    inputs
}

impl RecordedStep {
    pub(crate) fn stdout(self, contents: Blob) -> Thunk {
        self.stream(STDOUT_POSITION, contents)
    }

    pub(crate) fn stderr(self, contents: Blob) -> Thunk {
        self.stream(STDERR_POSITION, contents)
    }

    /// Returns a stream as a text. It becomes an output only if the model uses it, since most are
    /// empty, and so equal, and one compiler's new warning would otherwise make an update give up.
    fn stream(self, position: u32, contents: Blob) -> Thunk {
        let text = move || Value::Text(Text::stored(contents, None, FileKind::Plain));
        let Some(step) = self.0 else {
            return Thunk::ready(text());
        };
        Thunk::new(move |cx| {
            cx.refuse_in_update()?;
            if let Some(mut steps) = cx.graph() {
                steps.add_origin(contents, Origin::Output(step, position));
            }
            Ok(text())
        })
    }
}
