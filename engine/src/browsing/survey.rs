//! The whole graph of a build: every tool that it needs, and the files between them.
//!
//! `surveyor.rs` makes it.

use std::collections::BTreeSet;
use std::time::Duration;

use vesta_store::{Blob, Digest};

/// How a tool's standard output is named, before its label, until some tool reads it as a file.
pub(super) const OUTPUT_OF: &str = "the output of ";

pub(super) type FileId = usize;
pub(super) type StepId = usize;

pub(super) struct SurveyedFile {
    /// For a source, its path in the project, or its version and its path. For any other, the path
    /// at which it was written or read, or the name that a model gave it.
    pub name: String,
    pub contents: Blob,
    pub origin: FileOrigin,
    pub readers: Vec<StepId>,
    /// The paths in the build's result that have it, or lead to it.
    pub result_paths: Vec<String>,
}

impl SurveyedFile {
    /// Whether it is more than what a tool printed, or its list of dependencies.
    pub(super) fn is_product(&self) -> bool {
        !self.name.ends_with(".d") && !self.name.starts_with(OUTPUT_OF)
    }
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
    /// Whether it decides which other tools run and how, as a configure step and make do.
    pub decides_commands: bool,
}

pub struct Survey {
    pub(super) files: Vec<SurveyedFile>,
    /// Each comes after those whose outputs it read.
    pub(super) steps: Vec<Step>,
    /// It is not if a tool other than a test has failed, or is no longer cached.
    pub(super) is_complete: bool,
}

impl Survey {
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
