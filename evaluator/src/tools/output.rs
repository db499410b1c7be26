//! Makes a warning or a failure of what a tool printed.

use std::collections::{BTreeMap, HashMap};

use serde::{Deserialize, Serialize};
use vesta_store::text::{show, show_lines};
use vesta_store::{Blob, Digest, FileKind, Fingerprint, Node, split_path};

use crate::diagnostics::failure::{Eval, Failure};
use crate::diagnostics::locations::{excerpt, mentioned_paths, without_steps_up};
use crate::eval::context::Cx;
use crate::tools::arguments::{FailedRun, RunArguments};
use crate::tools::job::Job;
use crate::tools::settings::{path_in_build, working_directory};
use crate::tools::{ToolCall, ToolResult};
use crate::values::print::shell_words;

/// The most paths that a failure names as missing. They serve only to find a hint, so a round
/// figure will do.
const MAX_MISSING_PATHS: usize = 32;

/// A line this long is taken for data, not for a complaint about a file. It is Linux's `PATH_MAX`.
const MAX_COMPLAINT_BYTES: usize = 4096;

/// The words with which compilers and shells say that a file is missing.
const COMPLAINTS: [&str; 2] = ["No such file", "not found"];

/// What a tool printed, which [`crate::Reporter`] shows to the user.
///
/// Warnings are stored in the function cache, so the order of the fields is part of that format.
#[derive(Clone, Serialize, Deserialize)]
pub struct ToolOutput {
    /// The tool's label in a warning, and its whole command in a failure.
    pub(crate) label: String,
    pub(crate) streams: Vec<Blob>,
    /// The inputs that the streams mention, by the paths that they give. A report finds the user's
    /// own files by these contents.
    pub(crate) files: BTreeMap<Vec<u8>, Blob>,
}

impl ToolOutput {
    /// Gathers `streams`, and those of the job's inputs that they mention.
    pub(super) fn new(
        cx: &Cx,
        label: String,
        call: &ToolCall,
        job: &Job,
        streams: Vec<Blob>,
    ) -> Eval<ToolOutput> {
        let inputs = MentionedInputs::new(call, job);
        let mut files = BTreeMap::new();
        for stream in &streams {
            let text = excerpt(cx.store(), *stream)?;
            for (_, path) in text.split(|&byte| byte == b'\n').flat_map(mentioned_paths) {
                if let Some(blob) = inputs.find(&path) {
                    files.insert(path, blob);
                }
            }
        }
        Ok(ToolOutput {
            label,
            streams,
            files,
        })
    }

    /// Returns a digest by which to tell that the same output has been shown already.
    pub(crate) fn id(&self) -> Digest {
        let mut id = Fingerprint::new("tool output text");
        id.bytes(&self.label);
        for blob in self.streams.iter().chain(self.files.values()) {
            id.digest(blob.digest);
        }
        id.finish()
    }
}

/// Finds the input that a tool means by a path in its output.
struct MentionedInputs<'a> {
    looked_up: &'a BTreeMap<Vec<u8>, Option<Node>>,
    directory: &'a [u8],
    /// For a tool that delegates, the files that it found, by their names. Its commands run in
    /// directories of their own, and print paths from there.
    by_name: HashMap<&'a [u8], Vec<(&'a [u8], Blob)>>,
}

impl<'a> MentionedInputs<'a> {
    fn new(call: &'a ToolCall, job: &'a Job) -> Self {
        let mut by_name: HashMap<_, Vec<_>> = HashMap::new();
        if job.delegate.is_some() {
            for (path, node) in &job.findings.looked_up {
                if let Some(blob) = node.and_then(Node::contents) {
                    let (_, name) = split_path(path);
                    by_name.entry(name).or_default().push((&path[..], blob));
                }
            }
        }
        MentionedInputs {
            looked_up: &job.findings.looked_up,
            directory: working_directory(&call.env),
            by_name,
        }
    }

    /// `path` is as [`mentioned_paths`] gives it.
    fn find(&self, path: &[u8]) -> Option<Blob> {
        let at = |path: &[u8]| self.looked_up.get(path).copied().flatten()?.contents();
        let from_directory = path_in_build(self.directory, path).and_then(|path| at(&path));
        from_directory.or_else(|| at(path)).or_else(|| {
            let ending = [b"/", without_steps_up(path)].concat();
            let namesakes = self.by_name.get(split_path(path).1)?.iter();
            let mut fitting =
                namesakes.filter(|(path, _)| [b"/", *path].concat().ends_with(&ending));
            let (_, blob) = fitting.next()?;
            fitting.next().is_none().then_some(*blob)
        })
    }
}

/// Returns the failure of a tool that gave a status other than 0.
pub(super) fn failure(
    cx: &Cx,
    arguments: &RunArguments,
    job: &Job,
    result: &ToolResult,
) -> Eval<Failure> {
    let RunArguments { call, label, .. } = arguments;
    let stderr = excerpt(cx.store(), result.stderr)?;
    let mut hint = None;
    if let Some(hints) = &arguments.hints {
        let absent = job
            .findings
            .looked_up
            .iter()
            .filter(|(_, found)| found.is_none());
        let failed = FailedRun {
            printed: &[&excerpt(cx.store(), result.stdout)?[..], &stderr].concat(),
            absent: absent.map(|(path, _)| &path[..]).collect(),
        };
        hint = hints(cx, &failed)?;
    }
    let mut missing = suspect_paths(job, &stderr, arguments.must_succeed);
    let link_hint = link_hint(cx, job, &missing);
    // Of a link within the sources, it is the target that may be missing.
    for path in &mut missing {
        if let Some(target) = link_target(cx, job, path) {
            *path = path_in_build(split_path(path).0, &target).unwrap_or_default();
        }
    }
    missing.retain(|path| job.findings.looked_up.get(path) == Some(&None));
    let command = show_lines(&shell_words(&call.command));
    let output = ToolOutput::new(cx, command, call, job, vec![result.stdout, result.stderr])?;
    let message = if result.timed_out {
        format!("`{label}` timed out")
    } else {
        format!("`{label}` failed with status {}", result.status)
    };
    Ok(Failure::new(message).with(|details| {
        details.output = Some(output);
        if hint.is_none() {
            details.missing = missing;
        }
        details.hint = hint.or(link_hint);
    }))
}

/// The hint for one of `paths` that is a link to somewhere outside `/build`.
fn link_hint(cx: &Cx, job: &Job, paths: &[Vec<u8>]) -> Option<String> {
    paths.iter().find_map(|path| {
        let target = link_target(cx, job, path)?;
        path_in_build(split_path(path).0, &target).is_none().then(|| {
            format!(
                "{} is a symbolic link to {}, outside the sources, where no tool can follow it; \
                 copy that in, or make it a package with `vesta advance` and IMPORT that",
                show(path),
                show(&target)
            )
        })
    })
}

fn link_target(cx: &Cx, job: &Job, path: &[u8]) -> Option<Vec<u8>> {
    match job.findings.looked_up.get(path)? {
        Some(Node::File(FileKind::Link, target)) => cx.store().read(*target).ok(),
        _ => None,
    }
}

/// Returns the paths at which the tool found nothing, or a link.
///
/// A compiler tries many paths that it does not need, so with `needs_complaint` only those count
/// that `stderr` complains of. A test tries few, and often fails without a word.
fn suspect_paths(job: &Job, stderr: &[u8], needs_complaint: bool) -> Vec<Vec<u8>> {
    let complaints: Vec<String> = stderr
        .split(|&byte| byte == b'\n')
        .filter(|line| line.len() < MAX_COMPLAINT_BYTES)
        .map(show)
        .filter(|line| COMPLAINTS.iter().any(|words| line.contains(words)))
        .collect();
    let is_complained_of = |path: &[u8]| {
        let (_, name) = split_path(path);
        let name = show(name);
        complaints.iter().any(|line| line.contains(&name))
    };
    job.findings
        .looked_up
        .iter()
        .filter(|(_, found)| matches!(found, None | Some(Node::File(FileKind::Link, _))))
        .filter(|(path, _)| !needs_complaint || is_complained_of(path))
        .map(|(path, _)| path.clone())
        .take(MAX_MISSING_PATHS)
        .collect()
}
