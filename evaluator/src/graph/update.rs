//! Runs again the steps that changed sources affect, and works out every file's current contents.
//!
//! It starts from the changed files, and follows their readers to the *suspect* steps. Each of
//! those becomes a lazy value, which waits for the suspects before it, and runs only if one of its
//! inputs has really changed. The graph itself is changed only at the end, once all has gone well.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use parking_lot::Mutex;
use vesta_store::{Blob, Digest, Node};

use super::recording::inputs_of;
use super::steps::{Action, FileId, Origin, Outputs, Reading, StepId, Steps};
use super::view::{self, StepView};
use super::{ChangedSources, give_up};
use crate::diagnostics::failure::{Eval, Halt};
use crate::eval::context::Cx;
use crate::eval::env::Caller;
use crate::tools::ToolOutput;
use crate::tools::arguments::RunArguments;
use crate::tools::run::get_result;
use crate::values::data::Data;
use crate::values::{Binding, Lazy};

/// What a step did when it ran again.
struct Rerun {
    outputs: Vec<Blob>,
    inputs: Vec<(FileId, Reading)>,
    warning: Option<ToolOutput>,
    depends_on_processor: bool,
}

/// A step's run in this update. It has none if its inputs turn out to be as they were.
type LazyRerun = Lazy<Option<Arc<Rerun>>>;

/// One attempt to bring the graph up to date.
pub(super) struct Update {
    pub steps: Arc<Mutex<Steps>>,
    sources: ChangedSources,
    suspects: BTreeMap<StepId, LazyRerun>,
    weedings: u64,
    /// The steps have no caller of their own any more. One serves only to report a failure.
    caller: Caller,
}

/// Where a file's current contents come from.
enum Currently<'a> {
    Known(Blob),
    /// The output at this position if the step runs, and else these contents.
    Suspect(&'a LazyRerun, u32, Blob),
}

impl Update {
    pub(super) fn plan(
        steps: Arc<Mutex<Steps>>,
        sources: ChangedSources,
        weedings: u64,
    ) -> Arc<Update> {
        let suspects = find_suspects(&steps.lock(), &sources);
        Arc::new_cyclic(|update| {
            let rerun = |step| {
                // The update holds its lazy values, so they may hold it only weakly.
                let update = update.clone();
                let recipe = move |cx: &Cx| {
                    let update: Arc<Update> = update.upgrade().ok_or(Halt::Stopped)?;
                    update.run_if_needed(cx, step)
                };
                (step, Lazy::new(recipe))
            };
            Update {
                steps,
                sources,
                suspects: suspects.into_iter().map(rerun).collect(),
                weedings,
                caller: Caller::of_nothing(),
            }
        })
    }

    /// Runs the steps, and returns the `recorded` result with its current contents.
    pub(super) fn finish(&self, cx: &Cx, recorded: &Data) -> Eval<Data> {
        // If the output of a step such as CMake's has changed, all commands may have. So such steps
        // go first, or the others might run in vain.
        let steps = self.steps.lock();
        let is_deciding = |(id, _): &(&StepId, _)| {
            let mut outputs = steps.step(**id).outputs.iter();
            outputs.any(|(_, file)| steps.file(*file).is_pinned)
        };
        let deciding = self.suspects.iter().filter(is_deciding);
        let deciding: Vec<_> = deciding.map(|(_, rerun)| rerun.clone()).collect();
        drop(steps);
        cx.force_all(&deciding)?;
        let reruns = cx.force_all(&self.suspects.values().cloned().collect::<Vec<_>>())?;
        let reruns = self.suspects.keys().zip(reruns);
        let reruns: Vec<_> = reruns.filter_map(|(id, ran)| Some((*id, ran?))).collect();

        #[cfg(test)]
        if cx.forgets(super::Forgotten::SecondOrigins) {
            for file in &mut self.steps.lock().files {
                file.origins = 1;
            }
        }
        let changed = self.all_changes(&reruns);
        let changed = changed.map_err(|reason| give_up(cx, reason))?;
        let result = view::current_result(cx, self, recorded)?;

        let mut steps = self.steps.lock();
        steps.changed = changed;
        for (id, rerun) in reruns {
            #[cfg(test)]
            if cx.forgets(super::Forgotten::NewInputs) && steps.step(id).inputs != rerun.inputs {
                continue;
            }
            steps.set_last_run(id, rerun.inputs.clone(), rerun.warning.clone());
            steps.has_circumstances |= rerun.depends_on_processor;
        }
        Ok(result)
    }

    /// Returns the next value of [`Steps::changed`], or the reason why there is none.
    fn all_changes(
        &self,
        reruns: &[(StepId, Arc<Rerun>)],
    ) -> Result<HashMap<FileId, Blob>, &'static str> {
        let steps = self.steps.lock();
        let mut from_origins = changed_sources(&steps, &self.sources);
        for (id, rerun) in reruns {
            for &(position, file) in &steps.step(*id).outputs {
                let contents = rerun.outputs[position as usize];
                if contents != steps.previous_contents(file) {
                    from_origins.push((file, contents));
                }
            }
        }

        // How many of a file's origins give it each of its new contents.
        let mut votes: HashMap<(FileId, Blob), u32> = HashMap::default();
        for change in from_origins {
            *votes.entry(change).or_default() += 1;
        }
        let mut changed = steps.changed.clone();
        for ((file, contents), origins) in votes {
            if origins != steps.file(file).origins {
                return Err("files that were equal now differ");
            }
            if contents == steps.file(file).recorded {
                changed.remove(&file);
            } else {
                changed.insert(file, contents);
            }
        }

        // A lookup of a new path may have pinned a file that had changed before.
        if changed.keys().any(|file| steps.file(*file).is_pinned) {
            return Err("a value depends on a changed file");
        }
        if have_become_equal(&steps, &changed) {
            return Err("files that differed are now equal");
        }
        Ok(changed)
    }

    fn currently(&self, steps: &Steps, id: FileId) -> Currently<'_> {
        let file = steps.file(id);
        let previous = steps.previous_contents(id);
        match file.first_origin {
            Some(Origin::Source) => {
                Currently::Known(*self.sources.get(&file.recorded).unwrap_or(&file.recorded))
            }
            Some(Origin::Output(step, position)) => match self.suspects.get(&step) {
                Some(rerun) => Currently::Suspect(rerun, position, previous),
                None => Currently::Known(previous),
            },
            None => Currently::Known(previous),
        }
    }

    /// Returns the current contents of a file, after running the step that gives it if need be.
    pub(super) fn contents(&self, cx: &Cx, file: FileId) -> Eval<Blob> {
        let currently = self.currently(&self.steps.lock(), file);
        Ok(match currently {
            Currently::Known(contents) => contents,
            Currently::Suspect(rerun, position, previous) => {
                output_of(&rerun.force(cx)?, position, previous)
            }
        })
    }

    /// Like [`Update::contents`], but it returns `None` where that would have to wait.
    pub(super) fn peek_contents(&self, recorded: Blob) -> Option<Blob> {
        let steps = self.steps.lock();
        match self.currently(&steps, steps.find(recorded)?) {
            Currently::Known(contents) => Some(contents),
            Currently::Suspect(rerun, position, previous) => {
                Some(output_of(rerun.peek()?, position, previous))
            }
        }
    }

    /// Keeps `node` from being weeded while this build lasts. No record in the store names the
    /// graph's files, so they are sure to be there only if there has been no weeding.
    pub(super) fn hold(&self, cx: &Cx, node: Node) -> Eval<()> {
        if cx.store().hold_unless_weeded_since(self.weedings, node) {
            return Ok(());
        }
        Err(give_up(cx, "the repository has been weeded"))
    }

    fn run_if_needed(self: &Arc<Self>, cx: &Cx, id: StepId) -> Eval<Option<Arc<Rerun>>> {
        if !self.has_changed_input(cx, id)? {
            return Ok(None);
        }
        let (action, old_inputs) = {
            let steps = self.steps.lock();
            (steps.step(id).action.clone(), steps.step(id).inputs.clone())
        };
        let (shape, rerun) = match &*action {
            Action::Run {
                arguments,
                lookups,
                target,
            } => {
                let files = self.view_of(id);
                let files =
                    files.unwrap_or_else(|| lookups.clone().into_binding(self.steps.clone()));
                let outer_target = cx.target.replace(target.clone());
                let ran = self.run_tool(cx, arguments, files);
                cx.target.replace(outer_target);
                ran?
            }
            Action::Derive(derive) => {
                let contents = self.contents(cx, old_inputs[0].0)?;
                self.hold(cx, contents.into())?;
                let outputs = Outputs::of_derivation(derive(cx.store(), contents)?);
                let rerun = Rerun {
                    outputs: outputs.contents,
                    inputs: old_inputs,
                    warning: None,
                    depends_on_processor: false,
                };
                (outputs.shape, rerun)
            }
        };

        let steps = self.steps.lock();
        if shape != steps.step(id).shape {
            return Err(give_up(cx, "a step wrote other paths"));
        }
        match objection_to(&steps, id, &rerun) {
            Some(reason) => Err(give_up(cx, reason)),
            None => Ok(Some(Arc::new(rerun))),
        }
    }

    /// Runs the suspects whose outputs the step read, side by side, and compares those.
    fn has_changed_input(&self, cx: &Cx, id: StepId) -> Eval<bool> {
        let steps = self.steps.lock();
        let mut has_changed = false;
        let mut awaited = Vec::new();
        let mut reruns = Vec::new();
        for &(file, reading) in &steps.step(id).inputs {
            match self.currently(&steps, file) {
                Currently::Known(contents) => {
                    let previous = steps.previous_contents(file);
                    has_changed |= steps.tells_apart(reading, previous, contents);
                }
                Currently::Suspect(rerun, position, previous) => {
                    awaited.push((reading, position, previous));
                    reruns.push(rerun.clone());
                }
            }
        }
        drop(steps);

        let reruns = cx.force_all(&reruns)?;
        let steps = self.steps.lock();
        for ((reading, position, previous), rerun) in awaited.into_iter().zip(reruns) {
            let contents = output_of(&rerun, position, previous);
            has_changed |= steps.tells_apart(reading, previous, contents);
        }
        Ok(has_changed)
    }

    fn view_of(&self, id: StepId) -> Option<Binding> {
        let steps = self.steps.lock();
        let mut views = steps.views.iter().chain([&steps.needed_views]);
        views.find_map(|views| views.get(&id)).cloned()
    }

    /// Makes the `recorded` call again, with the current contents of its `files`.
    fn run_tool(
        self: &Arc<Self>,
        cx: &Cx,
        recorded: &RunArguments,
        files: Binding,
    ) -> Eval<(Digest, Rerun)> {
        self.hold(cx, Node::Directory(recorded.call.tools))?;
        self.hold(cx, recorded.call.stdin.into())?;
        let view = StepView::new(self.clone());
        let arguments = RunArguments {
            files: view.show(files),
            ..recorded.clone()
        };
        let executed = get_result(cx, &arguments, &self.caller)?;
        if executed.result.status != 0 {
            return Err(give_up(cx, "a tool failed"));
        }
        let written = cx.store().walk(executed.result.files)?;
        let outputs = Outputs::of_tool(&executed.result, &written);
        let rerun = Rerun {
            outputs: outputs.contents,
            inputs: inputs_of(&executed, |path, contents| view.file_at(path, contents)),
            depends_on_processor: executed.depends_on_processor,
            warning: executed.warning,
        };
        Ok((outputs.shape, rerun))
    }
}

fn output_of(rerun: &Option<Arc<Rerun>>, position: u32, previous: Blob) -> Blob {
    match rerun {
        Some(rerun) => rerun.outputs[position as usize],
        None => previous,
    }
}

/// Returns why an evaluation might not go on after `rerun` as the recorded one did, if it might not.
fn objection_to(steps: &Steps, id: StepId, rerun: &Rerun) -> Option<&'static str> {
    let step = steps.step(id);
    for &(position, file) in &step.outputs {
        let file = steps.file(file);
        if file.is_pinned && rerun.outputs[position as usize] != file.recorded {
            return Some("a value depends on a changed output");
        }
    }
    // The steps that made such a file may no longer be needed. That cannot change the result, but
    // later updates would still run them, and show their warnings.
    let still_read: HashSet<_> = rerun.inputs.iter().map(|(file, _)| *file).collect();
    let is_dropped = |(id, _): &(FileId, Reading)| {
        let file = steps.file(*id);
        let is_made = file.first_origin != Some(Origin::Source) || file.origins > 1;
        is_made && !still_read.contains(id)
    };
    let has_dropped = step.inputs.iter().any(is_dropped);
    has_dropped.then_some("a step no longer reads a file that was made for it")
}

/// Lists the sources whose contents are not those of the last update, with their new contents.
fn changed_sources(steps: &Steps, sources: &ChangedSources) -> Vec<(FileId, Blob)> {
    let mut changed = Vec::new();
    for (recorded, contents) in sources.iter() {
        if let Some(file) = steps.find(*recorded)
            && steps.previous_contents(file) != *contents
        {
            changed.push((file, *contents));
        }
    }
    // These had changed, and are now as they were recorded.
    for id in steps.changed.keys() {
        let file = steps.file(*id);
        if file.first_origin == Some(Origin::Source) && !sources.contains_key(&file.recorded) {
            changed.push((*id, file.recorded));
        }
    }
    changed
}

/// Finds the steps that read a changed source, and all that read what those write, and so on.
fn find_suspects(steps: &Steps, sources: &ChangedSources) -> BTreeSet<StepId> {
    let mut pending = Vec::new();
    for (file, contents) in changed_sources(steps, sources) {
        let previous = steps.previous_contents(file);
        for &(reader, reading) in &steps.file(file).readers {
            if steps.tells_apart(reading, previous, contents) {
                pending.push(reader);
            }
        }
    }
    let mut suspects = BTreeSet::new();
    while let Some(id) = pending.pop() {
        if !suspects.insert(id) {
            continue;
        }
        for &(position, file) in &steps.step(id).outputs {
            // Readers get a file from its first origin. Any other only has to agree with that.
            let file = steps.file(file);
            if file.first_origin == Some(Origin::Output(id, position)) {
                pending.extend(file.readers.iter().map(|(reader, _)| *reader));
            }
        }
    }
    suspects
}

/// Whether a compared file that has `changed` now equals another that it may be compared with.
fn have_become_equal(steps: &Steps, changed: &HashMap<FileId, Blob>) -> bool {
    let stays_comparable = |id: FileId| {
        let file = steps.file(id);
        (file.is_compared || file.is_pinned) && !changed.contains_key(&id)
    };
    let mut taken = HashSet::default();
    let mut compared = changed
        .iter()
        .filter(|(id, _)| steps.file(**id).is_compared);
    compared.any(|(_, contents)| {
        !taken.insert(*contents) || steps.find(*contents).is_some_and(stays_comparable)
    })
}
