//! A running tool's way back into the evaluator: its lazy inputs, and its turn to run.
//!
//! # Inputs
//!
//! The files under `/build` are a binding whose values are evaluated only when the tool looks them
//! up. That happens on the thread that called `Run`, so a lookup may run another tool, as for a
//! generated header, while the first one is blocked in a system call.
//!
//! # Slots
//!
//! At most `-j` tools do work on this machine at once, and each of them holds a slot. A job takes
//! one with [`Job::acquire_slot`], and keeps it until [`Job::release_slot`] or until it is dropped,
//! so no way out of [`crate::Tools::run`] can leak one.
//!
//! The slot really belongs to the thread, which gives it up whenever it waits. If a lookup has to
//! wait for another thread, or runs another tool, the blocked tool's slot is therefore free for
//! whatever makes its input. Without that, `-j` tools that each wait for an input would hold every
//! slot, and the build would deadlock. The job remembers that it should have a slot, and waits for
//! one again before it returns the input, so the blocked tool never goes on without one.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use vesta_store::{Blob, Digest, FileKind, Node, check_file_name, split_path};

use crate::diagnostics::failure::{Eval, Failure, FailureKind, Halt};
use crate::eval::context::Cx;
use crate::graph::Rounding;
use crate::tools::delegation::Delegate;
use crate::tools::known_inputs::KnownInputs;
use crate::tools::{Interrupted, input_guess};
use crate::values::{Binding, Lazy, Thunk};

/// What a tool finds at a path under `/build`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Input {
    Directory,
    File(FileKind, Blob),
}

impl Input {
    /// Returns the contents of a file, or `None` for a directory.
    pub fn contents(self) -> Option<Blob> {
        match self {
            Input::File(_, blob) => Some(blob),
            Input::Directory => None,
        }
    }
}

/// A name in a directory, with its kind of file, or `None` if it is a directory itself.
type ListedName = (Vec<u8>, Option<FileKind>);

/// How a value appears in the listing of a directory.
#[derive(Clone, Copy)]
enum ListedAs {
    Directory,
    File(FileKind),
    /// It is neither, as a number or a function is, and so the tool does not see it.
    Absent,
}

/// The moment at which a tool really started.
#[derive(Clone, Copy)]
pub(super) struct ToolStart {
    /// How many tools started before it in this session.
    number: u64,
    /// How long the session had lasted.
    pub time: Duration,
}

/// Whether a tool may start. In an ordinary build each may.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Permission {
    Given,
    /// The session's inspector must be asked first.
    Lacking,
    /// The job has given up for want of it.
    Missed,
}

/// What a tool has looked for under `/build`.
#[derive(Default)]
pub(crate) struct Findings {
    /// The binding of each directory that has been looked up, by its path.
    pub directories: HashMap<Vec<u8>, Binding>,
    /// The files that have been looked up, and with `None`, the paths where nothing was bound.
    pub looked_up: BTreeMap<Vec<u8>, Option<Node>>,
    /// The paths at which a value was bound that tools do not see, such as `FALSE`.
    pub hidden: HashSet<Vec<u8>>,
    /// The paths of whose files the tool has learnt only what `rounding` tells.
    pub seen_roughly: HashSet<Vec<u8>>,
    pub rounding: Option<Rounding>,
    pub has_listed: bool,
}

/// One call of `Run`, as an implementation of [`crate::Tools`] sees it.
///
/// Paths are relative to `/build`, which itself has the empty path.
pub struct Job<'a> {
    cx: &'a Cx,
    label: &'a str,
    pub(super) findings: Findings,
    /// Why the job last returned [`Interrupted`].
    pub(super) halt: Option<Halt>,
    /// Whether the job has acquired a slot and not released it. The thread may have given the slot
    /// up for the length of a lookup.
    has_slot: bool,
    /// How many further slots the tool has, for work that it does side by side.
    borrowed_slots: usize,
    chain: Duration,
    ignores_input_failures: bool,
    /// This stays `None` if the result comes from a cache.
    pub(super) started: Option<ToolStart>,
    /// How long the session had lasted when the job last released its slot.
    pub(super) released: Option<Duration>,
    /// How long the running tool has stood still while its inputs were made.
    pub(super) waited: Duration,
    pub(super) delegate: Option<Arc<Delegate>>,
    pub(super) depends_on_processor: bool,
    pub(super) is_repeat: bool,
    pub(super) is_delegated: bool,
    pub(super) permission: Permission,
}

impl<'a> Job<'a> {
    /// Returns the job for a tool that sees `files` as `/build`.
    pub(super) fn new(cx: &'a Cx, label: &'a str, files: Binding) -> Job<'a> {
        Job {
            cx,
            label,
            findings: Findings {
                directories: HashMap::from([(Vec::new(), files)]),
                ..Findings::default()
            },
            halt: None,
            has_slot: false,
            borrowed_slots: 0,
            chain: Duration::ZERO,
            ignores_input_failures: false,
            started: None,
            released: None,
            waited: Duration::ZERO,
            delegate: None,
            is_repeat: false,
            is_delegated: false,
            permission: match cx.session().inspector.get() {
                Some(_) => Permission::Lacking,
                None => Permission::Given,
            },
            depends_on_processor: false,
        }
    }

    /// Returns what the user knows the tool by.
    #[doc(hidden)]
    pub fn label(&self) -> &str {
        self.label
    }

    /// Returns what runs the commands that the tool delegates, if its call says that it does.
    #[doc(hidden)]
    pub fn delegate(&self) -> Option<Arc<Delegate>> {
        self.delegate.clone()
    }

    /// Returns a quick way to those of the tool's inputs that have been evaluated.
    #[doc(hidden)]
    pub fn known_inputs(&self) -> KnownInputs {
        KnownInputs::new(self.cx.session().store.clone(), self.directory(b""))
    }

    /// Whether the tool is run only to see if it gives the same result again.
    #[doc(hidden)]
    pub fn is_repeat(&self) -> bool {
        self.is_repeat
    }

    /// Whether an evaluation will take over if the tool fails, and ask for the same run again.
    #[doc(hidden)]
    pub fn is_ahead_of_evaluation(&self) -> bool {
        self.cx.session().is_updating_graph()
    }

    /// Says that the tool may give another result on another kind of processor.
    #[doc(hidden)]
    pub fn depend_on_processor(&mut self) {
        self.depends_on_processor = true;
    }

    /// Evaluates what lies at `path`, which may run other tools. The directory that `path` is in
    /// must have been looked up before, as the kernel does, or nothing is found.
    pub fn look_up(&mut self, path: &[u8]) -> Result<Option<Input>, Interrupted> {
        self.findings.seen_roughly.remove(path);
        let asked = Instant::now();
        let found = self.evaluate_input(path);
        self.return_to_tool(found, asked)
    }

    /// Like [`Job::look_up`], for a tool that learns no more of a file's contents than `rounding`
    /// gives for them. That must always be the same function.
    #[doc(hidden)]
    pub fn look_up_roughly(
        &mut self,
        path: &[u8],
        rounding: Rounding,
    ) -> Result<Option<Input>, Interrupted> {
        if !self.findings.looked_up.contains_key(path) {
            self.findings.seen_roughly.insert(path.to_vec());
        }
        self.findings.rounding = Some(rounding);
        let asked = Instant::now();
        let found = self.evaluate_input(path);
        // The kernel reads a link's target for the tool.
        if let Ok(Some(Input::File(FileKind::Link, _))) = found {
            self.findings.seen_roughly.remove(path);
        }
        self.return_to_tool(found, asked)
    }

    /// Like [`Job::look_up`], but it returns `None` where that would fail or start a tool. It is
    /// for guessing what the tool will want, so the path is not recorded as one of its inputs.
    pub fn look_up_speculatively(&mut self, path: &[u8]) -> Option<Option<Input>> {
        let earlier_halt = self.halt.take();
        let was_looked_up = self.findings.looked_up.contains_key(path);
        let cx = self.cx;
        let found = cx.speculate(|| self.look_up(path)).ok();
        if !was_looked_up {
            self.findings.looked_up.remove(path);
        }
        self.halt = earlier_halt;
        found
    }

    /// Lists a directory that has been looked up before, in byte order of name. Each name comes
    /// with its kind of file, or with `None` for a directory. This evaluates every value in it.
    pub fn list(&mut self, path: &[u8]) -> Result<Vec<ListedName>, Interrupted> {
        self.findings.has_listed = true;
        let asked = Instant::now();
        let listing = self.evaluate_listing(path);
        self.return_to_tool(listing, asked)
    }

    /// Stores a guess at `/build`, made from what has been evaluated so far, and returns its
    /// digest. The guess may be wrong in any way, and no cached call comes to depend on it.
    pub fn guess_inputs(&self) -> vesta_store::Result<Digest> {
        input_guess::directory(self.cx.store(), self.directory(b""))
    }

    /// Makes an input that fails merely absent from here on. That suits an interactive shell, whose
    /// user may look at anything.
    pub fn ignore_input_failures(&mut self) {
        self.ignores_input_failures = true;
    }

    /// Waits until one more tool may run on this machine. It fails if the tool is not wanted,
    /// before the wait or after it.
    pub fn acquire_slot(&mut self) -> Result<(), Interrupted> {
        self.check_wanted()?;
        if !self.has_slot {
            self.has_slot = true;
            self.cx
                .session()
                .scheduler
                .acquire_slot(self.cx, self.chain);
        }
        self.check_wanted()
    }

    /// Says how long the tool, and the longest series of tools that need it, are likely to take.
    /// Of the tools that wait for a slot, that with the longest such chain gets it.
    #[doc(hidden)]
    pub fn set_chain(&mut self, chain: Duration) {
        self.chain = chain;
    }

    /// Takes a further slot, if one is free, and returns whether it did.
    #[doc(hidden)]
    pub fn borrow_slot(&mut self) -> bool {
        let is_free = self.cx.session().scheduler.borrow_slot();
        self.borrowed_slots += usize::from(is_free);
        is_free
    }

    /// Gives back as many as `count` of the slots that the job has borrowed.
    #[doc(hidden)]
    pub fn return_slots(&mut self, count: usize) {
        for _ in 0..count.min(self.borrowed_slots) {
            self.borrowed_slots -= 1;
            self.cx.session().scheduler.return_slot();
        }
    }

    /// Whether another tool is waiting for a slot.
    #[doc(hidden)]
    pub fn is_slot_wanted(&self) -> bool {
        self.cx.session().scheduler.is_slot_wanted()
    }

    /// Lets another tool run, if this job has a slot.
    pub fn release_slot(&mut self) {
        if !self.has_slot {
            return;
        }
        let session = self.cx.session();
        self.has_slot = false;
        self.released = Some(session.began.elapsed());
        session.scheduler.release_slot(self.cx);
        session.scheduler.resume(self.cx);
    }

    /// Says that the tool is really starting, so that it is counted and shown as running. Further
    /// attempts by the same job count as the same run.
    pub fn start(&mut self) {
        if self.started.is_some() {
            return;
        }
        let session = self.cx.session();
        let number = session.count(|counts| &counts.tools_run);
        let label = self.label.to_owned();
        session.log.lock().running.insert(number, label);
        if let Some(trace) = session.trace.get() {
            trace.note_start(number, self.label);
        }
        self.started = Some(ToolStart {
            number,
            time: session.began.elapsed(),
        });
    }

    /// Like [`Job::start`], for a tool that has run already and `took` this long.
    #[doc(hidden)]
    pub fn count_earlier_run(&mut self, took: Duration) {
        self.start();
        if let Some(start) = &mut self.started {
            start.time = start.time.saturating_sub(took);
        }
    }

    /// Runs `blocked`, which waits for something such as a server, and lets other threads go on
    /// with the build meanwhile. The job must not have a slot.
    pub fn wait<T>(&mut self, blocked: impl FnOnce(&mut Self) -> T) -> T {
        self.cx.wait(|| blocked(self))
    }

    /// Fails if the tool must not be started: because the build is stopping, because the call is
    /// part of a speculation, whose result the build may not need, or because nobody has allowed it.
    pub fn check_wanted(&mut self) -> Result<(), Interrupted> {
        if self.cx.is_speculating() {
            self.halt = Some(Halt::NotNeededYet);
            return Err(Interrupted);
        }
        if self.cx.session().is_stopping() {
            // If an input has failed, that says more than the stop which followed from it.
            self.halt.get_or_insert(Halt::Stopped);
            return Err(Interrupted);
        }
        if self.permission != Permission::Given {
            self.permission = Permission::Missed;
            let failure = Failure::new(format!("{} has not run", self.label))
                .with(|details| details.kind = FailureKind::ToolNotRun);
            self.halt = Some(failure.into());
            return Err(Interrupted);
        }
        Ok(())
    }

    /// Fails once the build is cancelled. A tool that is running must then be ended.
    pub fn check_cancelled(&mut self) -> Result<(), Interrupted> {
        if self.cx.session().is_cancelled() {
            self.halt = Some(Halt::Stopped);
            return Err(Interrupted);
        }
        Ok(())
    }

    /// Cancels the whole build, and returns the error for [`crate::Tools::run`] to pass on.
    pub fn end_build(&mut self) -> Interrupted {
        self.cx.session().cancel();
        self.halt = Some(Halt::Stopped);
        Interrupted
    }

    /// Returns the binding of a directory, or an empty one if it has not been looked up.
    fn directory(&self, path: &[u8]) -> Binding {
        match self.findings.directories.get(path) {
            Some(directory) => directory.clone(),
            None => Binding::empty(),
        }
    }

    fn evaluate_input(&mut self, path: &[u8]) -> Eval<Option<Input>> {
        let (directory, name) = split_path(path);
        let Some(value) = self.directory(directory).value(self.cx, &name.into())? else {
            self.findings.looked_up.insert(path.to_vec(), None);
            return Ok(None);
        };
        if let Some(binding) = value.as_binding() {
            self.findings.directories.insert(path.to_vec(), binding);
            return Ok(Some(Input::Directory));
        }
        let Some(file) = value.as_file(self.cx)? else {
            self.findings.hidden.insert(path.to_vec());
            return Ok(None);
        };
        let blob = file.keep_as_input(self.cx)?;
        let node = Node::File(file.kind(), blob);
        self.findings.looked_up.insert(path.to_vec(), Some(node));
        Ok(Some(Input::File(file.kind(), blob)))
    }

    fn evaluate_listing(&self, path: &[u8]) -> Eval<Vec<ListedName>> {
        let entries = self.directory(path).entries(self.cx)?;
        let tasks = entries.iter().map(|(_, value)| self.listed_as(value));
        let kinds = self.cx.force_all(&tasks.collect::<Vec<_>>())?;
        let mut listing = Vec::new();
        for ((name, _), listed_as) in entries.iter().zip(kinds) {
            let kind = match listed_as {
                ListedAs::Directory => None,
                ListedAs::File(kind) => Some(kind),
                ListedAs::Absent => continue,
            };
            check_file_name(name)?;
            listing.push((name.to_vec(), kind));
        }
        Ok(listing)
    }

    /// Returns the task of finding out how `value` appears in a listing. It reads no contents.
    fn listed_as(&self, value: &Thunk) -> Lazy<ListedAs> {
        let task = value.then(|cx, value| {
            if value.as_binding().is_some() {
                return Ok(ListedAs::Directory);
            }
            Ok(match value.as_file(cx)? {
                Some(file) => ListedAs::File(file.kind()),
                None => ListedAs::Absent,
            })
        });
        if !self.ignores_input_failures {
            return task;
        }
        Lazy::new(move |cx| Ok(task.force(cx).unwrap_or(ListedAs::Absent)))
    }

    /// Ends a lookup or a listing. It keeps the reason for a halt, or else takes back the slot that
    /// the thread may have given up while it evaluated.
    fn return_to_tool<T: Default>(
        &mut self,
        evaluated: Eval<T>,
        asked: Instant,
    ) -> Result<T, Interrupted> {
        let answer = match evaluated {
            Ok(answer) => answer,
            Err(Halt::Failed(_)) if self.ignores_input_failures => T::default(),
            Err(halt) => {
                self.halt = Some(halt);
                return Err(Interrupted);
            }
        };
        if self.has_slot {
            self.cx.session().scheduler.reclaim_slot(self.cx);
        }
        if self.started.is_some() && self.released.is_none_or(|_| self.has_slot) {
            self.waited += asked.elapsed();
        }
        Ok(answer)
    }
}

impl Drop for Job<'_> {
    fn drop(&mut self) {
        self.return_slots(usize::MAX);
        self.release_slot();
        if let Some(start) = self.started {
            let session = self.cx.session();
            session.log.lock().running.remove(&start.number);
            if let Some(trace) = session.trace.get() {
                trace.note_end(start.number);
            }
        }
    }
}
