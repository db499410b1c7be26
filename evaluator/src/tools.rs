//! How the evaluator reaches tools, and how a tool reaches its lazy inputs.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use serde::{Deserialize, Serialize};
use vesta_store::{Blob, Digest, FileKind, Fingerprint, Node, check_file_name, split_path};

use crate::context::Cx;
use crate::failure::{Eval, Halt};
use crate::syntax::Place;
use crate::values::{Binding, Lazy, Name, Thunk};

/// Runs tools, or recalls their runs.
pub trait Tools: Send + Sync {
    fn run(&self, call: &ToolCall, job: &mut Job) -> Result<ToolResult, ToolError>;

    /// Covers whatever decides a tool's result besides its call and its inputs.
    fn fingerprint(&self) -> Digest;
}

#[derive(Clone)]
pub struct ToolCall {
    pub command: Vec<Vec<u8>>,
    pub env: BTreeMap<Vec<u8>, Vec<u8>>,
    pub stdin: Blob,
    /// The directory that the tool sees as `/`.
    pub tools: Digest,
    /// Another such directory, whose cached runs count as this one's.
    pub tools_as: Option<Digest>,
    /// Whether to fill in the blank UID in its outputs.
    pub stamps: bool,
    pub timeout: Option<Duration>,
    pub use_cache: bool,
    /// The same for the same step of a model in successive builds, whatever its flags and inputs.
    pub step: Digest,
}

pub struct ToolResult {
    pub status: i64,
    pub stdout: Blob,
    pub stderr: Blob,
    /// What it created or changed under `/build`.
    pub files: Digest,
    /// The tools that really gave it.
    pub tools: Digest,
    pub timed_out: bool,
    /// Why it had to run, if it did.
    pub causes: Vec<String>,
}

pub enum ToolError {
    Interrupted,
    Failed(vesta_store::Error),
}

/// The job cannot go on, and knows why.
pub struct Interrupted;

impl From<Interrupted> for ToolError {
    fn from(_: Interrupted) -> ToolError {
        ToolError::Interrupted
    }
}

impl From<vesta_store::Error> for ToolError {
    fn from(error: vesta_store::Error) -> ToolError {
        ToolError::Failed(error)
    }
}

/// What a tool printed.
#[derive(Clone, Serialize, Deserialize)]
pub struct ToolOutput {
    pub(crate) label: String,
    pub(crate) streams: Vec<Blob>,
    /// The files that it mentions, by their paths under `/build`.
    pub(crate) files: BTreeMap<Vec<u8>, Blob>,
}

impl ToolOutput {
    pub(crate) fn id(&self) -> Digest {
        let mut id = Fingerprint::new("tool output text");
        id.bytes(&self.label);
        self.streams.iter().chain(self.files.values()).for_each(|blob| _ = id.digest(blob.digest));
        id.finish()
    }
}

/// One tool that ran in a build.
#[derive(Clone, Serialize, Deserialize)]
pub struct ToolRecord {
    pub label: String,
    pub command: Vec<String>,
    /// The part of the result that needed it first.
    pub target: String,
    /// The definitions that led to it, outermost first.
    pub trail: Vec<String>,
    pub causes: Vec<String>,
    pub succeeded: bool,
    pub timed_out: bool,
    /// Whether it had `check = FALSE`, as a test has.
    pub is_unchecked: bool,
    /// Both since the evaluation began.
    pub started: Duration,
    pub ended: Duration,
}

/// One call of `Run`, with all that it depended on.
pub struct CallRecord {
    pub label: String,
    pub target: String,
    /// The models that it was called from, innermost first.
    pub models: Vec<Place>,
    pub command: Vec<Vec<u8>>,
    pub env: BTreeMap<Vec<u8>, Vec<u8>>,
    pub stdin: Blob,
    pub tools: Digest,
    /// The files that it found under `/build`, and the paths where it found nothing.
    pub inputs: BTreeMap<Vec<u8>, Option<Node>>,
    /// Its standard output and its files.
    pub outputs: Option<(Blob, Digest)>,
}

/// A tool that gave two results.
#[derive(Clone)]
pub struct Difference {
    pub label: String,
    pub target: String,
    /// Paths, and the names of streams.
    pub outputs: Vec<String>,
}

/// Something under `/build`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Input {
    Directory,
    File(FileKind, Blob),
}

/// A name in a directory, with its kind of file, or `None` for a directory.
type Listed = (Vec<u8>, Option<FileKind>);

/// One call of `Run`, as [`Tools`] sees it.
pub struct Job<'a> {
    cx: &'a Cx,
    label: &'a str,
    directories: HashMap<Vec<u8>, Binding>,
    /// Each path that was looked up, and the file there.
    pub(crate) looked_up: BTreeMap<Vec<u8>, Option<Node>>,
    pub(crate) halt: Option<Halt>,
    holds_slot: bool,
    forgives: bool,
    /// The tool's number in the build, and when it started.
    pub(crate) started: Option<(u64, Duration)>,
    /// When it last gave its slot up.
    pub(crate) released: Option<Duration>,
}

impl<'a> Job<'a> {
    pub(crate) fn new(cx: &'a Cx, label: &'a str, files: Binding) -> Job<'a> {
        let directories = HashMap::from([(Vec::new(), files)]);
        let (looked_up, halt, holds_slot, forgives, started, released) = Default::default();
        Job { cx, label, directories, looked_up, halt, holds_slot, forgives, started, released }
    }

    /// Evaluates what lies at `path`, whose directory was looked up before. That may run other tools.
    pub fn look_up(&mut self, path: &[u8]) -> Result<Option<Input>, Interrupted> {
        self.evaluating(|job| {
            let (directory, name) = split_path(path);
            let Some(value) = job.directory(directory).value(job.cx, &name.into())? else {
                job.looked_up.insert(path.to_vec(), None);
                return Ok(None);
            };
            if let Some(binding) = value.as_binding() {
                job.directories.insert(path.to_vec(), binding);
                return Ok(Some(Input::Directory));
            }
            let Some(file) = value.as_file(job.cx)? else { return Ok(None) };
            let blob = file.keep(job.cx.store())?;
            job.looked_up.insert(path.to_vec(), Some(Node::File(file.kind(), blob)));
            Ok(Some(Input::File(file.kind(), blob)))
        })
    }

    /// The names in a directory that was looked up before.
    pub fn list(&mut self, path: &[u8]) -> Result<Vec<Listed>, Interrupted> {
        self.evaluating(|job| {
            let (names, values): (Vec<Name>, Vec<Thunk>) = job.directory(path).entries(job.cx)?.into_iter().unzip();
            let kind = |value: &Thunk| {
                let kind = value.then(|cx, value| match value.as_binding() {
                    Some(_) => Ok(Some(None)),
                    None => Ok(value.as_file(cx)?.map(|file| Some(file.kind()))),
                });
                if job.forgives { Lazy::new(move |cx| Ok(kind.force(cx).unwrap_or_default())) } else { kind }
            };
            let kinds = job.cx.force_all(&values.iter().map(kind).collect::<Vec<_>>())?;
            let shown = names.into_iter().zip(kinds).filter_map(|(name, kind)| Some((name.to_vec(), kind?)));
            shown.map(|(name, kind)| Ok(check_file_name(&name).map(|()| (name, kind))?)).collect()
        })
    }

    fn directory(&self, path: &[u8]) -> Binding {
        self.directories.get(path).cloned().unwrap_or_else(Binding::empty)
    }

    /// From now on, an input that fails is merely absent.
    pub fn forgive_failures(&mut self) {
        self.forgives = true;
    }

    /// Cancels the whole build.
    pub fn end_build(&mut self) -> Interrupted {
        self.cx.session().cancel();
        self.halt = Some(Halt::Stopped);
        Interrupted
    }

    fn evaluating<T: Default>(&mut self, work: impl FnOnce(&mut Self) -> Eval<T>) -> Result<T, Interrupted> {
        let result = match work(self) {
            Err(Halt::Failed(_)) if self.forgives => Ok(T::default()),
            other => other.map_err(|halt| self.halt = Some(halt)),
        };
        if self.holds_slot && result.is_ok() {
            self.cx.session().scheduler.reclaim_slot(self.cx);
        }
        result.map_err(|()| Interrupted)
    }

    /// Waits until one more tool may run. It fails if the build no longer wants, or may not need, this one.
    pub fn acquire_slot(&mut self) -> Result<(), Interrupted> {
        if self.cx.is_speculating() {
            self.halt = Some(Halt::NeedsTool);
            return Err(Interrupted);
        }
        let session = self.cx.session();
        if !session.is_stopping() && !std::mem::replace(&mut self.holds_slot, true) {
            session.scheduler.acquire_slot(self.cx);
        }
        if session.is_stopping() {
            self.halt.get_or_insert(Halt::Stopped);
            return Err(Interrupted);
        }
        Ok(())
    }

    pub fn release_slot(&mut self) {
        if std::mem::take(&mut self.holds_slot) {
            self.released = Some(self.cx.session().began.elapsed());
            self.cx.session().scheduler.release_slot(self.cx);
            self.cx.session().scheduler.resume(self.cx);
        }
    }

    /// Says that the tool is really starting.
    pub fn start(&mut self) {
        let session = self.cx.session();
        let number = session.count(|counts| &counts.tools_run);
        session.journal.lock().running.insert(number, self.label.to_owned());
        self.started = Some((number, session.began.elapsed()));
    }

    /// Runs `blocked`, which waits for something else, and lets other work go on meanwhile. Hold no slot.
    pub fn wait<T>(&self, blocked: impl FnOnce() -> T) -> T {
        self.cx.wait(blocked)
    }

    /// Fails once the build is cancelled. A running tool must then be ended.
    pub fn check_cancelled(&mut self) -> Result<(), Interrupted> {
        if self.cx.session().is_cancelled() {
            self.halt = Some(Halt::Stopped);
            return Err(Interrupted);
        }
        Ok(())
    }
}

impl Drop for Job<'_> {
    fn drop(&mut self) {
        self.release_slot();
        if let Some((number, _)) = self.started {
            self.cx.session().journal.lock().running.remove(&number);
        }
    }
}
