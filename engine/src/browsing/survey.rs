//! The whole graph of a build: every tool that it needs, and the files between them.
//!
//! A build skips whatever is cached, so it never sees this. The model is therefore evaluated again
//! with only the tool cache, and with no tool allowed to start. `past_runs.rs` adds what that cannot
//! tell.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::time::Duration;

use vesta_evaluator::internal::{EndedCall, RunSetting, take_ended_calls};
use vesta_evaluator::{Locations, Place, Root};
use vesta_store::text::show;
use vesta_store::{Blob, Digest, Error, Result, Store, VersionName, split_path};

use super::past_runs::PastRuns;
use super::timeline::files_in;
use crate::Invocation;
use crate::building::ResultPlace;
use crate::building::records::input_if_kept;
use crate::evaluation::{Supervisor, options_to_record_calls};

pub(super) type FileId = usize;
pub(super) type StepId = usize;

pub(super) struct SurveyedFile {
    /// For a source, its path in the project, or its version and its path. For any other, the path
    /// at which it was written or read.
    pub name: String,
    pub contents: Blob,
    pub origin: FileOrigin,
    pub readers: Vec<StepId>,
    /// The paths in the build's result that have it.
    pub result_paths: Vec<String>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum FileOrigin {
    Source,
    Tool(StepId),
    /// A model made it with built-ins.
    Computed,
}

pub(super) struct Step {
    pub label: String,
    pub inputs: Vec<FileId>,
    pub outputs: Vec<FileId>,
    /// The directory that it had as its root.
    pub toolchain: Digest,
    /// `None` unless it ran in a build that is still kept.
    pub time: Option<Duration>,
}

pub struct Survey {
    pub(super) files: Vec<SurveyedFile>,
    /// Each comes after those whose outputs it read.
    pub(super) steps: Vec<Step>,
    /// Whether the evaluation gave a result. It does not if a tool fails, or is no longer cached.
    is_complete: bool,
}

impl Survey {
    pub(super) fn of(invocation: &Invocation, id: u64) -> Result<Survey> {
        let store = invocation.store;
        let details = invocation.engine.builds.find(store, id)?.details;
        let input = details
            .goal
            .and_then(|goal| input_if_kept(store, details.sources, goal));
        let Some(input) = input else {
            let error = Error::new("this build's model did not resolve, or has been weeded");
            return Err(error.hint("build again, and ask about that build"));
        };
        let supervisor = Supervisor::new(invocation, &input).without_starting_tools();
        let evaluated = supervisor.evaluate(options_to_record_calls())?;
        invocation.check_still_wanted()?;

        let locations = input.sources.reporter(invocation).locations;
        let mut surveyor = Surveyor {
            store,
            locations: &locations,
            own_version: input.sources.version(),
            past: &PastRuns::of(invocation, &input.sources.package)?,
            survey: Survey {
                files: Vec::new(),
                steps: Vec::new(),
                is_complete: evaluated.result.is_ok(),
            },
            written: HashMap::new(),
            by_name: HashMap::new(),
        };
        for call in take_ended_calls(&evaluated.session) {
            surveyor.add_call(call);
        }
        let mut results = Vec::new();
        if let Ok(value) = evaluated.result.clone() {
            let place = ResultPlace::of(&input, &evaluated.session);
            results = files_in(store, value.into_shipment(store, place.names)?.tree);
        }
        Ok(surveyor.finish(results))
    }

    pub fn is_complete(&self) -> bool {
        self.is_complete
    }

    /// The steps that would run again if `files` changed, in order.
    pub(super) fn steps_after(&self, files: &[FileId]) -> BTreeSet<StepId> {
        let mut steps = BTreeSet::new();
        let mut pending = files.to_vec();
        while let Some(file) = pending.pop() {
            for &reader in &self.files[file].readers {
                if steps.insert(reader) {
                    pending.extend(&self.steps[reader].outputs);
                }
            }
        }
        steps
    }

    /// The steps that `file` was made by, in order.
    pub(super) fn steps_before(&self, file: FileId) -> BTreeSet<StepId> {
        let mut steps = BTreeSet::new();
        let mut pending = vec![file];
        while let Some(file) = pending.pop() {
            if let FileOrigin::Tool(writer) = self.files[file].origin
                && steps.insert(writer)
            {
                pending.extend(&self.steps[writer].inputs);
            }
        }
        steps
    }
}

struct Surveyor<'a> {
    store: &'a Store,
    locations: &'a Locations<'a>,
    /// The version that was built. Its files are named without it, as a working directory's are.
    own_version: Option<&'a VersionName>,
    past: &'a PastRuns,
    survey: Survey,
    /// The files that tools have written so far, by their contents.
    written: HashMap<Blob, Vec<FileId>>,
    /// The other files.
    by_name: HashMap<(String, Blob), FileId>,
}

impl Surveyor<'_> {
    fn add_call(
        &mut self,
        EndedCall {
            call, seen_roughly, ..
        }: EndedCall,
    ) {
        let Some((stdout, files)) = call.outputs else {
            return;
        };
        let mut outputs = files_in(self.store, files);
        let mut time = self.past.time_of(&call.label, &call.target);
        if RunSetting::Delegate.get(&call.env).is_some()
            && self.add_delegated(&mut outputs, call.tools)
        {
            // Its time was mostly that of its commands.
            time = Some(Duration::ZERO);
        }
        outputs.push((format!("the output of {}", call.label).into(), stdout));
        let models: Vec<_> = call.models.iter().collect();
        let mut inputs = Vec::new();
        for (path, node) in &call.inputs {
            if let Some(contents) = node.and_then(|node| node.contents()) {
                let file = self.file_read(path, contents, &models);
                // A configure step learns only that such a source is there.
                if !seen_roughly.contains(path)
                    || self.survey.files[file].origin != FileOrigin::Source
                {
                    inputs.push(file);
                }
            }
        }
        if call.stdin.size > 0 {
            inputs.push(self.file_read(b"a standard input", call.stdin, &models));
        }
        self.add_step(call.label, inputs, outputs, call.tools, time);
    }

    /// A cached run of make hides its commands. So each kept command that led to make's very `outputs`
    /// becomes a step, and takes its files from the list. Returns whether there was any.
    fn add_delegated(&mut self, outputs: &mut Vec<(Vec<u8>, Blob)>, toolchain: Digest) -> bool {
        let commands = self.past.commands_behind(outputs);
        let taken: HashSet<_> = commands
            .iter()
            .flat_map(|command| &command.outputs)
            .collect();
        outputs.retain(|file| !taken.contains(file));
        for command in &commands {
            let read = |(path, contents): &(Vec<u8>, Blob)| self.file_read(path, *contents, &[]);
            let inputs = command.inputs.iter().map(read).collect();
            let (label, written) = (command.label.clone(), command.outputs.clone());
            self.add_step(label, inputs, written, toolchain, Some(command.time));
        }
        !commands.is_empty()
    }

    fn add_step(
        &mut self,
        label: String,
        mut inputs: Vec<FileId>,
        outputs: Vec<(Vec<u8>, Blob)>,
        toolchain: Digest,
        time: Option<Duration>,
    ) {
        let step = self.survey.steps.len();
        inputs.sort();
        inputs.dedup();
        for input in &inputs {
            self.survey.files[*input].readers.push(step);
        }
        let mut written = Vec::new();
        // Almost every tool writes something empty, so that says nothing about an origin.
        for (path, contents) in outputs
            .into_iter()
            .filter(|(_, contents)| contents.size > 0)
        {
            let file = self.add_file(show(&path), contents, FileOrigin::Tool(step));
            self.written.entry(contents).or_default().push(file);
            written.push(file);
        }
        self.survey.steps.push(Step {
            label,
            inputs,
            outputs: written,
            toolchain,
            time,
        });
    }

    fn add_file(&mut self, name: String, contents: Blob, origin: FileOrigin) -> FileId {
        self.survey.files.push(SurveyedFile {
            name,
            contents,
            origin,
            readers: Vec::new(),
            result_paths: Vec::new(),
        });
        self.survey.files.len() - 1
    }

    /// The file that was seen at `path`. Files are known by their contents, since a model arranges
    /// them as it likes. Among equal ones, one of that very name is preferred, and then a source.
    fn file_read(&mut self, path: &[u8], contents: Blob, models: &[&Place]) -> FileId {
        let shown = show(path);
        let base_name = show(split_path(path).1);
        let written = self.written.get(&contents).map_or(&[][..], Vec::as_slice);
        let named = |is_it: &dyn Fn(&str) -> bool| {
            written
                .iter()
                .rev()
                .copied()
                .find(|file| is_it(&self.survey.files[*file].name))
        };
        if let Some(file) = named(&|name| name == shown) {
            return file;
        }
        let (name, origin) = match self.locations.source_of(path, contents, models) {
            Some(Place {
                root: Root::Version(version),
                path,
            }) if Some(version) != self.own_version => {
                (format!("{version}/{}", show(path)), FileOrigin::Source)
            }
            Some(place) => (show(&place.path), FileOrigin::Source),
            None if let Some(file) =
                named(&|name| name.ends_with(&base_name)).or(written.last().copied()) =>
            {
                return file;
            }
            None => (shown, FileOrigin::Computed),
        };
        if let Some(file) = self.by_name.get(&(name.clone(), contents)) {
            return *file;
        }
        let file = self.add_file(name.clone(), contents, origin);
        self.by_name.insert((name, contents), file);
        file
    }

    /// Without `results`, as after a failure, whatever no tool has read counts as one.
    fn finish(mut self, results: Vec<(Vec<u8>, Blob)>) -> Survey {
        if results.is_empty() {
            for file in self
                .survey
                .files
                .iter_mut()
                .filter(|file| file.readers.is_empty())
            {
                file.result_paths.push(file.name.clone());
            }
        }
        for (path, contents) in results
            .into_iter()
            .filter(|(_, contents)| contents.size > 0)
        {
            let file = self.file_read(&path, contents, &[]);
            self.survey.files[file].result_paths.push(show(&path));
        }
        self.survey
    }
}
