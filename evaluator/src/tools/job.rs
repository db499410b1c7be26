//! How a tool reaches its lazy inputs, and its turn to run.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use vesta_store::{Blob, Digest, FileKind, Node, check_file_name, split_path};

use crate::diagnostics::failure::{Eval, Halt};
use crate::eval::context::Cx;
use crate::tools::Interrupted;
use crate::values::{Binding, Lazy, Name, Thunk};

/// Something under `/build`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Input {
    Directory,
    File(FileKind, Blob),
}

impl Input {
    pub fn contents(self) -> Option<Blob> {
        if let Input::File(_, blob) = self {
            Some(blob)
        } else {
            None
        }
    }
}

/// A name in a directory, with its kind of file, or `None` for a directory.
type Listed = (Vec<u8>, Option<FileKind>);

/// One call of `Run`, as [`crate::Tools`] sees it.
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
        Job {
            cx,
            label,
            directories,
            looked_up,
            halt,
            holds_slot,
            forgives,
            started,
            released,
        }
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
            let Some(file) = value.as_file(job.cx)? else {
                return Ok(None);
            };
            let blob = file.keep(job.cx.store())?;
            job.looked_up
                .insert(path.to_vec(), Some(Node::File(file.kind(), blob)));
            Ok(Some(Input::File(file.kind(), blob)))
        })
    }

    /// Likewise, but `None` if that fails or would start a tool. It is for guessing what the tool will want.
    pub fn look_up_speculatively(&mut self, path: &[u8]) -> Option<Option<Input>> {
        let (cx, halt, was_wanted) = (self.cx, self.halt.take(), self.looked_up.contains_key(path));
        let found = cx.speculate(|| self.look_up(path)).ok();
        self.looked_up
            .extract_if(path.to_vec()..=path.to_vec(), |_, _| !was_wanted)
            .for_each(drop);
        self.halt = halt;
        found
    }

    /// A guess at `/build`, from what has been evaluated by now. No call comes to depend on it.
    pub fn guess_inputs(&self) -> vesta_store::Result<Digest> {
        crate::tools::input_guess::directory(self.cx.store(), self.directory(b""))
    }

    /// The names in a directory that was looked up before.
    pub fn list(&mut self, path: &[u8]) -> Result<Vec<Listed>, Interrupted> {
        self.evaluating(|job| {
            let (names, values): (Vec<Name>, Vec<Thunk>) =
                job.directory(path).entries(job.cx)?.into_iter().unzip();
            let kind = |value: &Thunk| {
                let kind = value.then(|cx, value| match value.as_binding() {
                    Some(_) => Ok(Some(None)),
                    None => Ok(value.as_file(cx)?.map(|file| Some(file.kind()))),
                });
                if job.forgives {
                    Lazy::new(move |cx| Ok(kind.force(cx).unwrap_or_default()))
                } else {
                    kind
                }
            };
            let kinds = job
                .cx
                .force_all(&values.iter().map(kind).collect::<Vec<_>>())?;
            let shown = names
                .into_iter()
                .zip(kinds)
                .filter_map(|(name, kind)| Some((name.to_vec(), kind?)));
            shown
                .map(|(name, kind)| Ok(check_file_name(&name).map(|()| (name, kind))?))
                .collect()
        })
    }

    fn directory(&self, path: &[u8]) -> Binding {
        self.directories
            .get(path)
            .cloned()
            .unwrap_or_else(Binding::empty)
    }

    /// From now on, an input that fails is merely absent.
    pub fn ignore_input_failures(&mut self) {
        self.forgives = true;
    }

    /// Cancels the whole build.
    pub fn end_build(&mut self) -> Interrupted {
        self.cx.session().cancel();
        self.halt = Some(Halt::Stopped);
        Interrupted
    }

    fn evaluating<T: Default>(
        &mut self,
        work: impl FnOnce(&mut Self) -> Eval<T>,
    ) -> Result<T, Interrupted> {
        let result = match work(self) {
            Err(Halt::Failed(_)) if self.forgives => Ok(T::default()),
            other => other.map_err(|halt| self.halt = Some(halt)),
        };
        if self.holds_slot && result.is_ok() {
            self.cx.session().scheduler.reclaim_slot(self.cx);
        }
        result.map_err(|()| Interrupted)
    }

    /// Fails if the build no longer wants, or may not need, this tool.
    pub fn check_wanted(&mut self) -> Result<(), Interrupted> {
        if self.cx.is_speculating() {
            self.halt = Some(Halt::NeedsTool);
        } else if self.cx.session().is_stopping() {
            self.halt.get_or_insert(Halt::Stopped);
        } else {
            return Ok(());
        }
        Err(Interrupted)
    }

    /// Waits until one more tool may run here, and is still wanted.
    pub fn acquire_slot(&mut self) -> Result<(), Interrupted> {
        self.check_wanted()?;
        if !std::mem::replace(&mut self.holds_slot, true) {
            self.cx.session().scheduler.acquire_slot(self.cx);
        }
        self.check_wanted()
    }

    pub fn release_slot(&mut self) {
        if std::mem::take(&mut self.holds_slot) {
            self.released = Some(self.cx.session().began.elapsed());
            self.cx.session().scheduler.release_slot(self.cx);
            self.cx.session().scheduler.resume(self.cx);
        }
    }

    /// Says that the tool is really starting. Further attempts at it count as the same run.
    pub fn start(&mut self) {
        if self.started.is_some() {
            return;
        }
        let session = self.cx.session();
        let number = session.count(|counts| &counts.tools_run);
        session
            .log
            .lock()
            .running
            .insert(number, self.label.to_owned());
        self.started = Some((number, session.began.elapsed()));
    }

    /// Runs `blocked`, which waits for something else, and lets other work go on meanwhile. Hold no slot.
    pub fn wait<T>(&mut self, blocked: impl FnOnce(&mut Self) -> T) -> T {
        self.cx.wait(|| blocked(self))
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
            self.cx.session().log.lock().running.remove(&number);
        }
    }
}
