//! What the kept builds of a package say about its tools, and the tool cache does not: how long
//! each took, and which commands make delegated.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use vesta_evaluator::CallRecord;
use vesta_evaluator::internal::ToolRole;
use vesta_store::{Blob, Digest, Fingerprint, Result};

use super::timeline::files_in;
use crate::Invocation;

/// A path with its contents.
pub(super) type File = (Vec<u8>, Blob);

pub(super) struct DelegatedRun {
    pub label: String,
    pub time: Duration,
    pub inputs: Vec<File>,
    pub outputs: Vec<File>,
}

#[derive(Default)]
pub(super) struct PastRuns {
    /// The latest time of each run, by its label and what it wrote. Labels alone are not unique.
    times: HashMap<(String, Blob, Digest), Duration>,
    /// The latest time of each [`step_key`], for a tool whose very run is not kept.
    step_times: HashMap<Digest, Duration>,
    delegated: Vec<DelegatedRun>,
    /// The position of the latest of those that made each file.
    writers: HashMap<File, usize>,
}

impl PastRuns {
    pub(super) fn of(invocation: &Invocation, package: &str) -> Result<PastRuns> {
        let (store, builds) = (invocation.store, &invocation.engine.builds);
        let mut past = PastRuns::default();
        for summary in builds.list(store)? {
            // A build may be weeded or pushed out meanwhile.
            let build = builds.find(store, summary.id).ok();
            let own = build.filter(|build| build.details.sources.package == package);
            let tools = own.and_then(|build| build.details.tools.read(store, 0).ok());
            for tool in tools
                .into_iter()
                .flatten()
                .filter(|tool| tool.record.succeeded)
            {
                let time = tool.own_time();
                let label = tool.record.label;
                let step = step_key(&label, tool.inputs.iter().map(|(path, _)| path));
                past.step_times.entry(step).or_insert(time);
                if let Some(ending) = tool.ending {
                    let run = (label.clone(), ending.stdout, ending.files);
                    past.times.entry(run).or_insert(time);
                }
                if let (ToolRole::Delegated, Some(ending)) = (tool.role, tool.ending) {
                    past.add_delegated(DelegatedRun {
                        label,
                        time,
                        inputs: tool.inputs,
                        outputs: files_in(store, ending.files),
                    });
                }
            }
        }
        Ok(past)
    }

    fn add_delegated(&mut self, run: DelegatedRun) {
        // ranlib may write an archive back just as it was, and has then not made it.
        for file in run.outputs.iter().filter(|file| !run.inputs.contains(file)) {
            self.writers
                .entry(file.clone())
                .or_insert(self.delegated.len());
        }
        self.delegated.push(run);
    }

    pub(super) fn time_of(&self, call: &CallRecord) -> Option<Duration> {
        let (stdout, files) = call.outputs?;
        let of_step = || {
            let found = call.inputs.iter().filter(|(_, node)| node.is_some());
            self.step_times
                .get(&step_key(&call.label, found.map(|(path, _)| path)))
        };
        self.times
            .get(&(call.label.clone(), stdout, files))
            .or_else(of_step)
            .copied()
    }

    /// The delegated commands that led to `files`, each after those whose files it read.
    pub(super) fn commands_behind(&self, files: &[File]) -> Vec<&DelegatedRun> {
        let unvisited = |file: &File| Some((*self.writers.get(file)?, false));
        let mut ordered = Vec::new();
        let mut seen = HashSet::new();
        let mut pending: Vec<_> = files.iter().rev().filter_map(unvisited).collect();
        while let Some((position, has_its_inputs)) = pending.pop() {
            let run = &self.delegated[position];
            if has_its_inputs {
                ordered.push(run);
            } else if seen.insert(position) {
                pending.push((position, true));
                pending.extend(run.inputs.iter().filter_map(unvisited));
            }
        }
        ordered
    }
}

/// What stays the same when a tool runs again after an edit.
fn step_key<'a>(label: &str, paths_read: impl Iterator<Item = &'a Vec<u8>>) -> Digest {
    let mut key = Fingerprint::new("surveyed step");
    key.bytes(label);
    for path in paths_read {
        key.bytes(path);
    }
    key.finish()
}
