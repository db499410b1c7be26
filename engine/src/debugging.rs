//! Evaluates a model under the debugger.
//!
//! The evaluator's [`Debugger`] does the stopping and answers the questions. This module starts it
//! on what the user named, finds the models that breakpoints name, and keeps the observer informed
//! while the evaluation moves. It uses no remote server, and ships nothing.

use std::ffi::OsString;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use vesta_evaluator::internal::{BuildOrigin, DebugEvent, Debugger, Resume, Site, ToolPermission};
use vesta_evaluator::{MAIN_MODEL, Place, Root, Session, Wanted};
use vesta_store::text::show_path;
use vesta_store::{Blob, Context, Error, Node, Result, join_path};

use crate::evaluation::threads::start_thread;
use crate::evaluation::{SUPERVISION_INTERVAL, options_to_visit_every_call};
use crate::input::BuildInput;
use crate::{EngineError, Invocation, Sources};

pub struct DebugRequest {
    /// A directory, a model's file or a version.
    pub input: PathBuf,
    /// The only part of the result to evaluate.
    pub target: Option<OsString>,
    /// Whether to evaluate the model's tests, in place of its result.
    pub tests: bool,
    /// Each is `FILE:LINE`, or a line of the model that is being debugged.
    pub breakpoints: Vec<String>,
    pub stops_at_start: bool,
    pub runs_tools: bool,
}

pub struct DebugSession<'a> {
    invocation: &'a Invocation<'a>,
    pub sources: Sources,
    /// The model that is being debugged, and its text. If it names no file, it is in no snapshot.
    main_model: (Place, Blob),
    session: Arc<Session>,
    pub debugger: Debugger,
    breakpoints: Vec<Site>,
}

impl<'a> DebugSession<'a> {
    /// Starts the evaluation. Call [`DebugSession::next_event`] to learn where it stops.
    pub fn start(
        invocation: &'a Invocation<'a>,
        request: &DebugRequest,
    ) -> Result<Self, EngineError> {
        invocation.store.keep_reserve()?;
        let wanted = match request.tests {
            true => Wanted::Tests,
            false => Wanted::Value,
        };
        let BuildInput { sources, goal } = BuildInput::named(invocation, &request.input)?
            .with_target(request.target.as_deref(), wanted);
        let goal = goal.map_err(|failure| EngineError::unresolved(sources.clone(), failure))?;

        let engine = invocation.engine;
        let tools = engine.tool_runner.for_build(sources.package.clone(), None);
        let session = Session::new(engine.store.clone(), tools, options_to_visit_every_call());
        session.share_slots(&engine.slots, BuildOrigin::Command);
        invocation.limit_memory(&session);

        let place = goal.place.clone();
        let main_model = (place.clone(), invocation.store.model(goal.model)?.text);
        let first = match request.stops_at_start {
            true => Resume::Step,
            false => Resume::Continue,
        };
        let (debugger, evaluate) = Debugger::attach(session.clone(), goal, first);
        if request.runs_tools {
            debugger.permit_tools(ToolPermission::All);
        }
        let mut started = DebugSession {
            invocation,
            sources,
            main_model,
            session,
            debugger,
            breakpoints: Vec::new(),
        };
        for position in &request.breakpoints {
            started.add_breakpoint(position, &place)?;
        }
        start_thread(evaluate).doing("start a thread")?;
        Ok(started)
    }

    /// Waits until the evaluation stops or ends. It is cancelled if the user gives up meanwhile.
    pub fn next_event(&self) -> DebugEvent {
        let Invocation {
            engine, observer, ..
        } = self.invocation;
        loop {
            if let Some(event) = self.debugger.wait(SUPERVISION_INTERVAL) {
                return event;
            }
            if observer.is_cancelled() || engine.is_stopping() {
                self.session.cancel();
            }
            let progress = self.session.progress();
            if let Some(label) = progress.running.first() {
                observer.progress(progress.done, progress.done + 1, label);
            }
        }
    }

    pub fn was_cancelled(&self) -> bool {
        self.session.is_cancelled()
    }

    pub fn breakpoints(&self) -> &[Site] {
        &self.breakpoints
    }

    /// Adds a breakpoint at `FILE:LINE`, or at a `LINE` of the model `current`, and returns where it
    /// is. That is a later line if nothing on this one is evaluated.
    pub fn add_breakpoint(&mut self, position: &str, current: &Place) -> Result<Site, EngineError> {
        let site = self.find_stop(position, current)?;
        if !self.breakpoints.contains(&site) {
            self.breakpoints.push(site.clone());
            self.debugger.set_breakpoints(&self.breakpoints);
        }
        Ok(site)
    }

    /// Removes the breakpoint that was set with this `position`, or all of them.
    pub fn remove_breakpoints(
        &mut self,
        position: Option<&str>,
        current: &Place,
    ) -> Result<(), EngineError> {
        if let Some(position) = position {
            let site = self.find_stop(position, current)?;
            let Some(index) = self.breakpoints.iter().position(|known| *known == site) else {
                let error = Error::new(format!("there is no breakpoint at {}", shown(position)));
                return Err(error.hint("`break` lists them").into());
            };
            self.breakpoints.remove(index);
        } else {
            self.breakpoints.clear();
        }
        self.debugger.set_breakpoints(&self.breakpoints);
        Ok(())
    }

    fn find_stop(&self, position: &str, current: &Place) -> Result<Site, EngineError> {
        let (file, line) = split_position(position)?;
        if line == 0 {
            return Err(Error::new("there is no line 0")
                .hint("lines count from 1")
                .into());
        }
        let place = match file {
            Some(file) => self.find_model(Path::new(file))?,
            None => current.clone(),
        };
        let store = self.invocation.store;
        let text = self.node_at(&place)?.and_then(|node| node.contents());
        let Some(text) = text.filter(|_| place.path.ends_with(b".ves")) else {
            let error = Error::new(format!("{} names no model of this build", shown(position)));
            let hint = "write a model's path and a line, as in lib/build.ves:12 or std/c/1:300";
            return Err(error.hint(hint).into());
        };
        let found = Debugger::find_stop(store, place, text, line)
            .map_err(|failure| EngineError::unresolved(self.sources.clone(), failure))?;
        found.ok_or_else(|| {
            let error = Error::new(format!(
                "nothing is evaluated at {} or after it",
                shown(position)
            ));
            error
                .hint("choose a line with a call or a name on it")
                .into()
        })
    }

    /// Takes `file` as messages print it, or as a path from the top of the sources, or as a version
    /// and a path in that.
    fn find_model(&self, file: &Path) -> Result<Place> {
        let Invocation {
            engine,
            store,
            user,
            ..
        } = self.invocation;
        let path = user.path(file);
        let real = match engine.mounts.inside(&path) {
            Some(_) => path.clone(),
            None => path.canonicalize().unwrap_or(path.clone()),
        };
        let in_sources = |below: &Path| Place {
            root: self.own_root(),
            path: below.as_os_str().as_bytes().into(),
        };
        let mut places = Vec::new();
        let directory = self.sources.directory();
        places.extend(
            directory
                .and_then(|top| real.strip_prefix(top).ok())
                .map(in_sources),
        );
        places.push(in_sources(file));
        let in_mount = path.strip_prefix(engine.mounts.usual_point().join("src"));
        let name = in_mount.unwrap_or(file).to_string_lossy();
        if let Ok((version, below)) = store.version_named(&name) {
            let root = Root::Version(version.name);
            let path = below.into();
            places.push(Place { root, path });
        }
        for mut place in places {
            match self.node_at(&place)? {
                Some(Node::Directory(_)) => {
                    place.path = join_path(&place.path, MAIN_MODEL.as_ref())
                }
                Some(Node::File(..)) => {}
                None => continue,
            }
            return Ok(place);
        }
        Ok(in_sources(file))
    }

    fn own_root(&self) -> Root {
        match (&self.sources.directory, &self.sources.version) {
            (None, Some(version)) => Root::Version(version.clone()),
            _ => Root::WorkingDirectory,
        }
    }

    fn node_at(&self, place: &Place) -> Result<Option<Node>> {
        let store = self.invocation.store;
        if *place == self.main_model.0 {
            return Ok(Some(self.main_model.1.into()));
        }
        let tree = match (&place.root, &self.sources.directory) {
            (Root::Version(name), _) => store.version(name)?.tree,
            (Root::WorkingDirectory, Some((_, snapshot))) => *snapshot,
            _ => return Ok(None),
        };
        store.node_at(tree, &place.path)
    }
}

fn shown(position: &str) -> String {
    show_path(Path::new(position))
}

/// Splits `FILE:LINE`. A column after the line is ignored, so that a message's position will do.
fn split_position(position: &str) -> Result<(Option<&str>, usize)> {
    fn split_number(text: &str) -> Option<(Option<&str>, usize)> {
        match text.rsplit_once(':') {
            Some((file, number)) => Some((Some(file), number.parse().ok()?)),
            None => Some((None, text.parse().ok()?)),
        }
    }
    match split_number(position) {
        Some((Some(rest), line)) => Ok(split_number(rest).unwrap_or((Some(rest), line))),
        Some(only_line) => Ok(only_line),
        None => Err(Error::new(format!("`{}` has no line", shown(position)))
            .hint("write FILE:LINE, as in build.ves:12, or just the line")),
    }
}
