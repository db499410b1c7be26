//! The steps of a recorded evaluation, and the files that pass between them.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use vesta_store::{Blob, Digest, Fingerprint, Node, Result, Store};

use super::lookups::RecordedLookups;
use crate::tools::arguments::RunArguments;
use crate::tools::{ToolOutput, ToolResult};
use crate::values::{Binding, Name};

/// An index into [`Steps::files`].
pub(super) type FileId = u32;

/// An index into [`Steps::steps`]. A step comes after those whose outputs it read when recorded.
pub(super) type StepId = u32;

/// Makes one file from another, or finds that there is none to make. It must be a pure function.
pub(crate) type Derivation = fn(&Store, Blob) -> Result<Option<Blob>>;

/// Tells all that a tool learnt of a file that it did not read, such as its rough size.
pub(crate) type Rounding = fn(Blob) -> u64;

/// Where a tool's two streams are among its [`Outputs::contents`].
pub(super) const STDOUT_POSITION: u32 = 0;
pub(super) const STDERR_POSITION: u32 = 1;

/// All files of the evaluation that had the same contents.
pub(super) struct TrackedFile {
    pub recorded: Blob,
    /// What gave the file first. No step before that one can have read it.
    pub first_origin: Option<Origin>,
    /// How many outputs have these contents, and one more if any source has.
    pub origins: u32,
    pub is_pinned: bool,
    /// Whether a value depends on which other such files this one equals.
    pub is_compared: bool,
    pub readers: Vec<(StepId, Reading)>,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    Source,
    /// The step, and the position among its [`Outputs::contents`].
    Output(StepId, u32),
}

/// How much of a file a step depends on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reading {
    Whole,
    /// Only what [`Steps::rounding`] tells.
    Rough,
}

pub(super) enum Action {
    Run {
        /// Their `files` are empty.
        arguments: Box<RunArguments>,
        lookups: Arc<RecordedLookups>,
        /// The part of the result that needed the tool first.
        target: Arc<str>,
    },
    /// The function is applied to the step's one input.
    Derive(Derivation),
}

pub(super) struct Step {
    pub action: Arc<Action>,
    /// What it read when it last ran, in order and without repeats.
    pub inputs: Vec<(FileId, Reading)>,
    /// The files that it gives, each with its position among its [`Outputs::contents`]. A stream is
    /// among them only if the model has used it.
    pub outputs: Vec<(u32, FileId)>,
    /// See [`Outputs::shape`].
    pub shape: Digest,
}

/// What one run of a step gave.
pub(super) struct Outputs {
    /// A tool's two streams and then its files in a fixed order, or the file that was derived.
    pub contents: Vec<Blob>,
    /// A hash of all but the contents: the paths, and their kinds.
    pub shape: Digest,
}

impl Outputs {
    /// `written` is all that is in the result's `files`.
    pub(super) fn of_tool(result: &ToolResult, written: &[(Vec<u8>, Node)]) -> Outputs {
        let mut contents = vec![result.stdout, result.stderr];
        let mut shape = Fingerprint::new("shape of outputs");
        for (path, node) in written {
            // A node starts with the letter of its kind.
            shape.bytes(path).bytes(&node.to_bytes()[..1]);
            contents.extend(node.contents());
        }
        let shape = shape.finish();
        Outputs { contents, shape }
    }

    pub(super) fn of_derivation(derived: Option<Blob>) -> Outputs {
        let mut shape = Fingerprint::new("shape of a derivation");
        Outputs {
            contents: Vec::from_iter(derived),
            shape: shape.number(derived.is_some().into()).finish(),
        }
    }
}

/// The graph proper. Nothing is evaluated, and no tool runs, while its lock is held.
#[derive(Default)]
pub(super) struct Steps {
    pub steps: Vec<Step>,
    pub files: Vec<TrackedFile>,
    /// The files, by their recorded contents.
    ids: HashMap<Digest, FileId>,
    /// The contents after the last update, of the files for which they are not the recorded ones.
    pub changed: HashMap<FileId, Blob>,
    /// What steps printed when they last ran. Each build shows it again.
    pub warnings: BTreeMap<StepId, ToolOutput>,
    /// Whether any step's result holds only for this processor or time limit.
    pub has_circumstances: bool,
    pub rounding: Option<Rounding>,
    /// The lazy `/build` of each tool, until the graph grows too large for that.
    pub views: Option<HashMap<StepId, Binding>>,
    /// The same for the tools that have listed a directory. They cannot do without, and are few.
    pub needed_views: HashMap<StepId, Binding>,
    pinned_directories: HashSet<Digest>,
    /// Most steps have these in common with others.
    paths: HashSet<Name>,
    trails: HashSet<Arc<[String]>>,
}

impl Steps {
    pub(super) fn find(&self, recorded: Blob) -> Option<FileId> {
        self.ids.get(&recorded.digest).copied()
    }

    /// Returns the file with these recorded contents, and adds one without an origin if need be.
    pub(super) fn find_or_add(&mut self, recorded: Blob) -> FileId {
        *self.ids.entry(recorded.digest).or_insert_with(|| {
            self.files.push(TrackedFile {
                recorded,
                first_origin: None,
                origins: 0,
                is_pinned: false,
                is_compared: false,
                readers: Vec::new(),
            });
            (self.files.len() - 1) as FileId
        })
    }

    pub(super) fn file(&self, id: FileId) -> &TrackedFile {
        &self.files[id as usize]
    }

    pub(super) fn file_mut(&mut self, recorded: Blob) -> &mut TrackedFile {
        let id = self.find_or_add(recorded);
        &mut self.files[id as usize]
    }

    pub(super) fn step(&self, id: StepId) -> &Step {
        &self.steps[id as usize]
    }

    pub(super) fn shared_path(&mut self, path: &[u8]) -> Name {
        if let Some(shared) = self.paths.get(path) {
            return shared.clone();
        }
        let path = Name::from(path);
        self.paths.insert(path.clone());
        path
    }

    pub(super) fn shared_trail(&mut self, trail: &Arc<[String]>) -> Arc<[String]> {
        self.trails.insert(trail.clone());
        self.trails.get(trail).unwrap_or(trail).clone()
    }

    /// Returns what the file held after the last update.
    pub(super) fn previous_contents(&self, id: FileId) -> Blob {
        let changed = self.changed.get(&id).copied();
        changed.unwrap_or(self.file(id).recorded)
    }

    pub(super) fn is_pinned(&self, recorded: Blob) -> bool {
        self.find(recorded)
            .is_some_and(|id| self.file(id).is_pinned)
    }

    /// Pins every file in the stored `directory`, at any depth.
    pub(super) fn pin_directory(&mut self, store: &Store, directory: Digest) -> Result<()> {
        if self.pinned_directories.contains(&directory) {
            return Ok(());
        }
        for (_, node) in store.walk(directory)? {
            if let Node::File(_, contents) = node {
                self.file_mut(contents).is_pinned = true;
            }
        }
        self.pinned_directories.insert(directory);
        Ok(())
    }

    pub(super) fn add_origin(&mut self, recorded: Blob, origin: Origin) {
        let id = self.find_or_add(recorded);
        let file = &mut self.files[id as usize];
        file.origins += 1;
        file.first_origin.get_or_insert(origin);
        if let Origin::Output(step, position) = origin {
            self.steps[step as usize].outputs.push((position, id));
        }
    }

    /// Adds a step that has no inputs yet. A tool's streams are left out of its outputs.
    pub(super) fn add_step(&mut self, action: Action, outputs: &Outputs) -> StepId {
        let id = self.steps.len() as StepId;
        let first = match action {
            Action::Run { .. } => STDERR_POSITION as usize + 1,
            Action::Derive(_) => 0,
        };
        self.steps.push(Step {
            action: Arc::new(action),
            inputs: Vec::new(),
            outputs: Vec::with_capacity(outputs.contents.len() - first),
            shape: outputs.shape,
        });
        for (position, contents) in outputs.contents.iter().enumerate().skip(first) {
            self.add_origin(*contents, Origin::Output(id, position as u32));
        }
        id
    }

    /// Says what the step read and printed when it last ran.
    pub(super) fn set_last_run(
        &mut self,
        id: StepId,
        mut inputs: Vec<(FileId, Reading)>,
        warning: Option<ToolOutput>,
    ) {
        inputs.sort_unstable();
        inputs.dedup();
        inputs.shrink_to_fit();
        let old = &self.steps[id as usize].inputs;
        for input @ (file, reading) in old {
            if inputs.binary_search(input).is_err() {
                let readers = &mut self.files[*file as usize].readers;
                readers.retain(|reader| *reader != (id, *reading));
            }
        }
        for input @ (file, reading) in &inputs {
            if old.binary_search(input).is_err() {
                self.files[*file as usize].readers.push((id, *reading));
            }
        }
        self.steps[id as usize].inputs = inputs;
        match warning {
            Some(warning) => self.warnings.insert(id, warning),
            None => self.warnings.remove(&id),
        };
    }

    /// Whether a step that has done this `reading` of `old` would have learnt something else of
    /// `new`.
    pub(super) fn tells_apart(&self, reading: Reading, old: Blob, new: Blob) -> bool {
        match (reading, self.rounding) {
            (Reading::Rough, Some(round)) => round(old) != round(new),
            _ => old != new,
        }
    }
}
