//! Makes the [`Survey`] of a build.
//!
//! A build skips whatever is cached, so it never sees its whole graph. The model is therefore
//! evaluated again with only the tool cache, and with no tool allowed to start. Failures are not
//! cached, so those come from the build's trace. `past_runs.rs` adds what neither can tell.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use vesta_evaluator::internal::{
    EndedCall, RunSetting, ToolRole, TracedTool, is_shared_library, path_in_build, take_ended_calls,
};
use vesta_evaluator::{Locations, Options, Place, Root};
use vesta_store::text::show;
use vesta_store::{Blob, Digest, Error, FileKind, Node, Result, Store, VersionName, split_path};

use super::past_runs::{File, PastRuns};
use super::survey::{FileId, FileOrigin, OUTPUT_OF, Step, StepId, Survey, SurveyedFile};
use super::timeline::files_in;
use crate::Invocation;
use crate::building::ResultPlace;
use crate::building::records::input_if_kept;
use crate::evaluation::{Supervisor, options_to_record_calls};
use crate::mounts::MAX_LINKS;

/// What `std/c` calls every program and every archive while it makes them.
const FIXED_NAMES: [&str; 2] = ["a.out", "lib.a"];

pub(super) fn survey(invocation: &Invocation, id: u64) -> Result<Survey> {
    let store = invocation.store;
    let details = invocation.engine.builds.find(store, id)?.details;
    let input = details
        .goal
        .and_then(|goal| input_if_kept(store, details.sources, goal));
    let Some(input) = input else {
        let error = Error::new("this build's model did not resolve, or has been weeded");
        return Err(error.hint("build again, and ask about that build"));
    };
    let options = Options {
        test_timeout: details.test_timeout,
        ..options_to_record_calls()
    };
    let supervisor = Supervisor::new(invocation, &input).without_starting_tools();
    let evaluated = supervisor.evaluate(options)?;
    invocation.check_still_wanted()?;

    let locations = input.sources.reporter(invocation).locations;
    let tests = evaluated.session.tests().into_iter();
    let calls = take_ended_calls(&evaluated.session);
    // The trace is needed only for tools that the cache lacks.
    let mut traced = Vec::new();
    if calls.iter().any(|ended| ended.call.outputs.is_none()) {
        traced = details.tools.read(store, 0)?;
    }
    let mut surveyor = Surveyor {
        store,
        locations: &locations,
        own_version: input.sources.version(),
        past: &PastRuns::of(invocation, &input.sources.package)?,
        traced: &traced,
        failed: traced
            .iter()
            .filter(|tool| !tool.record.succeeded)
            .collect(),
        tests: tests.map(|test| test.name).collect(),
        survey: Survey {
            files: Vec::new(),
            steps: Vec::new(),
            is_complete: evaluated.result.is_ok(),
        },
        makers: Vec::new(),
        written: HashMap::new(),
        libraries: HashMap::new(),
        by_name: HashMap::new(),
    };
    for call in calls {
        surveyor.add_call(call);
    }
    match evaluated.result.clone() {
        _ if !surveyor.tests.is_empty() => {}
        Ok(value) => {
            let place = ResultPlace::of(&input, &evaluated.session);
            surveyor.mark_results(value.into_shipment(store, place.names)?.tree)?;
        }
        Err(_) => surveyor.mark_last_files(),
    }
    surveyor.tell_namesakes_apart();
    Ok(surveyor.survey)
}

struct Surveyor<'a> {
    store: &'a Store,
    locations: &'a Locations<'a>,
    /// The version that was built. Its files are named without it, as a working directory's are.
    own_version: Option<&'a VersionName>,
    past: &'a PastRuns,
    /// The tools that ran in the build itself, and those of them that failed.
    traced: &'a [TracedTool],
    failed: Vec<&'a TracedTool>,
    /// The names of the tests, if the build ran tests.
    tests: HashSet<String>,
    survey: Survey,
    /// For each step, the directory of the user's model that called it.
    makers: Vec<String>,
    /// The files that tools have written so far, by their contents.
    written: HashMap<Blob, Vec<FileId>>,
    /// The shared libraries among them, by their paths. A link may be given only the symbols of one,
    /// which are other contents than were written.
    libraries: HashMap<Vec<u8>, FileId>,
    /// The other files.
    by_name: HashMap<(String, Blob), FileId>,
}

impl Surveyor<'_> {
    fn add_call(&mut self, ended: EndedCall) {
        let call = &ended.call;
        let is_make = RunSetting::Delegate.get(&call.env).is_some();
        let is_test = ended.is_unchecked && self.tests.contains(&call.target);
        let step = match call.outputs {
            Some((stdout, files)) => Some(self.add_cached(&ended, is_make, stdout, files)),
            None => self.add_failed(&ended, is_make),
        };
        self.survey.is_complete &= call.outputs.is_some() || (is_test && step.is_some());
        if let Some(step) = step.filter(|_| is_test) {
            // A test's result is its verdict, which is no file. This stands in for one.
            let name = format!("the test {}", call.target);
            let verdict = self.add_file(name.clone(), call.stdin, FileOrigin::Tool(step));
            self.survey.files[verdict].result_paths.push(name);
            self.survey.steps[step].outputs.push(verdict);
        }
        let maker = self.name_of(&ended.own_model);
        let directory = maker.rsplit_once('/').unwrap_or_default().0;
        self.makers
            .resize(self.survey.steps.len(), directory.into());
    }

    fn add_cached(
        &mut self,
        ended: &EndedCall,
        is_make: bool,
        stdout: Blob,
        files: Digest,
    ) -> StepId {
        let call = &ended.call;
        let mut outputs = files_in(self.store, files);
        let mut time = self.past.time_of(call);
        if is_make && self.add_delegated(&mut outputs, call.tools) {
            // Its time was mostly that of its commands.
            time = Some(Duration::ZERO);
        }
        let is_configure = outputs
            .iter()
            .any(|(path, _)| split_path(path).1 == b"build.ninja");
        if let [(path, _)] = &mut outputs[..]
            && FIXED_NAMES.iter().any(|name| name.as_bytes() == path)
            && call.models.first() != Some(&ended.own_model)
        {
            *path = ended.definition.clone().into();
        }
        outputs.push((format!("{OUTPUT_OF}{}", call.label).into(), stdout));

        let models: Vec<_> = call.models.iter().collect();
        let mut inputs = Vec::new();
        for (path, node) in &call.inputs {
            if let Some(contents) = node.and_then(|node| node.contents()) {
                let file = self.file_read(path, contents, &models);
                // A configure step learns only that such a source is there.
                if !ended.seen_roughly.contains(path)
                    || self.survey.files[file].origin != FileOrigin::Source
                {
                    inputs.push(file);
                }
            }
        }
        if call.stdin.size > 0 {
            inputs.push(self.file_read(b"a standard input", call.stdin, &models));
        }
        let step = self.add_step(&call.label, inputs, outputs, call.tools, time);
        self.survey.steps[step].decides_commands = is_make || is_configure;
        step
    }

    /// A cached run of make hides its commands. So each kept command that led to make's very `outputs`
    /// becomes a step, and takes its files from the list. Returns whether there was any.
    fn add_delegated(&mut self, outputs: &mut Vec<File>, toolchain: Digest) -> bool {
        let commands = self.past.commands_behind(outputs);
        let taken: HashSet<_> = commands
            .iter()
            .flat_map(|command| &command.outputs)
            .collect();
        outputs.retain(|file| !taken.contains(file));
        for command in &commands {
            let inputs = self.files_read(&command.inputs);
            let written = command.outputs.clone();
            self.add_step(
                &command.label,
                inputs,
                written,
                toolchain,
                Some(command.time),
            );
        }
        !commands.is_empty()
    }

    /// Adds the run of a tool that failed in the build, if there was one.
    fn add_failed(&mut self, EndedCall { call, .. }: &EndedCall, is_make: bool) -> Option<StepId> {
        let command: Vec<_> = call.command.iter().map(|word| show(word)).collect();
        let failed = self.failed.iter().copied();
        let runs =
            failed.filter(|tool| tool.record.label == call.label && tool.record.command == command);
        // Tests may differ in nothing but their targets.
        let failed = runs.max_by_key(|tool| tool.record.target == call.target)?;
        if is_make {
            let is_its_command =
                |tool: &&TracedTool| tool.role == ToolRole::Delegated && tool.call == failed.call;
            for tool in self.traced.iter().filter(is_its_command) {
                self.add_traced(tool, call.tools);
            }
        }
        let step = self.add_traced(failed, call.tools);
        self.survey.steps[step].decides_commands = is_make;
        Some(step)
    }

    fn add_traced(&mut self, tool: &TracedTool, toolchain: Digest) -> StepId {
        let inputs = self.files_read(&tool.inputs);
        let ending = tool.ending.filter(|_| tool.record.succeeded);
        let outputs = ending.map(|ending| files_in(self.store, ending.files));
        let time = (tool.role != ToolRole::Delegating).then(|| tool.own_time());
        self.add_step(
            &tool.record.label,
            inputs,
            outputs.unwrap_or_default(),
            toolchain,
            time,
        )
    }

    fn add_step(
        &mut self,
        label: &str,
        mut inputs: Vec<FileId>,
        outputs: Vec<File>,
        toolchain: Digest,
        time: Option<Duration>,
    ) -> StepId {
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
            if is_shared_library(split_path(&path).1) {
                self.libraries.insert(path, file);
            }
            written.push(file);
        }
        self.survey.steps.push(Step {
            label: label.into(),
            inputs,
            outputs: written,
            toolchain,
            time,
            decides_commands: false,
        });
        step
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

    fn name_of(&self, source: &Place) -> String {
        match &source.root {
            Root::Version(version) if Some(version) != self.own_version => {
                format!("{version}/{}", show(&source.path))
            }
            _ => show(&source.path),
        }
    }

    fn files_read(&mut self, files: &[File]) -> Vec<FileId> {
        let read = |(path, contents): &File| self.file_read(path, *contents, &[]);
        files.iter().map(read).collect()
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
        let made = named(&|name| name.ends_with(&base_name))
            .or(written.last().copied())
            .or(self.libraries.get(path).copied());
        let (name, origin) = match (self.locations.source_of(path, contents, models), made) {
            (Some(place), _) => (self.name_of(place), FileOrigin::Source),
            (None, Some(file)) => {
                let name = &mut self.survey.files[file].name;
                if name.starts_with(OUTPUT_OF) {
                    *name = base_name;
                }
                return file;
            }
            (None, None) => (shown, FileOrigin::Computed),
        };
        if let Some(file) = self.by_name.get(&(name.clone(), contents)) {
            return *file;
        }
        let file = self.add_file(name.clone(), contents, origin);
        self.by_name.insert((name, contents), file);
        file
    }

    /// A symbolic link in the result stands for the file that it leads to, as `libz.so` does.
    fn mark_results(&mut self, result: Digest) -> Result<()> {
        let entries = self.store.walk(result)?;
        let nodes: HashMap<_, _> = entries
            .iter()
            .map(|(path, node)| (&path[..], *node))
            .collect();
        for (path, _) in &entries {
            let mut reached = path.clone();
            for _ in 0..MAX_LINKS {
                let Some(Node::File(FileKind::Link, target)) = nodes.get(&reached[..]) else {
                    break;
                };
                let next = path_in_build(split_path(&reached).0, &self.store.read(*target)?);
                match next.filter(|next| nodes.contains_key(&next[..])) {
                    Some(next) => reached = next,
                    None => break,
                }
            }
            if let Some(contents) = nodes[&reached[..]].contents().filter(|file| file.size > 0) {
                let file = self.file_read(&reached, contents, &[]);
                self.survey.files[file].result_paths.push(show(path));
            }
        }
        Ok(())
    }

    /// After a failure there is no result, so whatever no tool has read counts as one.
    fn mark_last_files(&mut self) {
        for file in &mut self.survey.files {
            if file.readers.is_empty() && file.is_product() {
                file.result_paths.push(file.name.clone());
            }
        }
    }

    /// Where the tools of several models have made files of one name, puts each model's directory first.
    fn tell_namesakes_apart(&mut self) {
        let maker = |file: &SurveyedFile| match file.origin {
            FileOrigin::Tool(step) => Some(&self.makers[step]),
            FileOrigin::Source | FileOrigin::Computed => None,
        };
        let mut makers_of: HashMap<String, HashSet<_>> = HashMap::new();
        for file in &self.survey.files {
            makers_of
                .entry(file.name.clone())
                .or_default()
                .extend(maker(file));
        }
        for file in self
            .survey
            .files
            .iter_mut()
            .filter(|file| file.is_product())
        {
            if let Some(directory) = maker(file).filter(|directory| !directory.is_empty())
                && makers_of[&file.name].len() > 1
            {
                file.name = format!("{directory}/{}", file.name);
            }
        }
    }
}
