//! A build in which one tool, when it fails again, is followed by a shell in the same sandbox.

use std::collections::BTreeMap;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use parking_lot::Mutex;
use vesta_evaluator::{Interrupted, Job, ToolCall, ToolError, ToolResult, Tools, shell_words};
use vesta_store::text::show;
use vesta_store::{Digest, Fingerprint, Node, Result, Store};
use vesta_vfs::Request;

use crate::run::ToolRunner;
use crate::run::observations;
use crate::sandbox::InputProvider;

/// The kernel takes no longer variable.
const MAX_COMMAND_BYTES: usize = 120_000;
const START: &str = "command -v bash >/dev/null && exec bash --norc; exec sh";

pub struct ShellRequest {
    /// The failed tool's, as a [`vesta_evaluator::ToolRecord`] has it.
    pub command: Vec<String>,
    /// The shell's standard input, output and error.
    pub console: OwnedFd,
    pub terminal_type: Vec<u8>,
    /// Supplies the shell, and the utilities that the tool's own `tools` lack.
    pub spare_tools: Option<Digest>,
    /// Told the command as a shell takes it, just before the shell starts.
    pub on_start: Box<dyn FnOnce(Vec<u8>) + Send>,
}

pub struct Shell {
    toolbox: Arc<ToolRunner>,
    tools: Arc<dyn Tools>,
    request: Mutex<Option<ShellRequest>>,
    status: Mutex<Option<Result<i64>>>,
}

impl Shell {
    pub fn new(toolbox: &Arc<ToolRunner>, package: String, request: ShellRequest) -> Arc<Shell> {
        let (tools, request) = (toolbox.for_build(package, None), Mutex::new(Some(request)));
        Arc::new(Shell {
            toolbox: toolbox.clone(),
            tools,
            request,
            status: Mutex::new(None),
        })
    }

    /// Closes the console, and returns the shell's status if it ran.
    pub fn finish(&self) -> Option<Result<i64>> {
        self.request.lock().take();
        self.status.lock().take()
    }

    fn open(
        &self,
        request: ShellRequest,
        failed: &ToolCall,
        job: &mut Job,
    ) -> Result<i64, ToolError> {
        let store = &self.toolbox.store;
        let (mut call, command) = (failed.clone(), shell_words(&failed.command));
        call.tools = request
            .spare_tools
            .map_or(Ok(call.tools), |spare| underlay(store, call.tools, spare))?;
        (call.command, call.timeout) = (["sh", "-c", START].map(Vec::from).into(), None);
        call.env.extend([
            (b"TERM".into(), request.terminal_type),
            (b"PS1".into(), b"sandbox$ ".into()),
        ]);
        call.env.extend(
            (command.len() <= MAX_COMMAND_BYTES).then(|| (b"COMMAND".into(), command.clone())),
        );
        job.forgive_failures();
        (request.on_start)(command);
        Ok(self
            .toolbox
            .sandbox
            .run(&call, &mut Browsing(job), Some(request.console))?
            .status)
    }
}

impl Tools for Shell {
    fn run(&self, call: &ToolCall, job: &mut Job) -> Result<ToolResult, ToolError> {
        let outcome = self.tools.run(call, job);
        let has_failed = outcome.as_ref().map_or_else(
            |error| matches!(error, ToolError::Failed(_)),
            |result| result.status != 0,
        );
        let is_wanted = |request: &mut ShellRequest| {
            has_failed
                && call
                    .command
                    .iter()
                    .map(|word| show(word))
                    .eq(request.command.iter().cloned())
        };
        let Some(request) = self.request.lock().take_if(is_wanted) else {
            return outcome;
        };
        *self.status.lock() = match self.open(request, call, job) {
            Ok(status) => Some(Ok(status)),
            Err(ToolError::Failed(error)) => Some(Err(error)),
            Err(ToolError::Interrupted) => None,
        };
        Err(job.end_build().into())
    }

    fn fingerprint(&self) -> Digest {
        Fingerprint::new("shell").finish()
    }
}

/// `top`, with whatever only `under` has.
fn underlay(store: &Store, top: Digest, under: Digest) -> Result<Digest> {
    let mut entries: BTreeMap<_, _> = store.tree(under)?.entries().iter().cloned().collect();
    for (name, node) in store.tree(top)?.entries() {
        let merged = match (*node, entries.get(name)) {
            (Node::Directory(top), Some(&Node::Directory(under))) if top != under => {
                Node::Directory(underlay(store, top, under)?)
            }
            _ => *node,
        };
        entries.insert(name.clone(), merged);
    }
    store.put_tree(&entries)
}

struct Browsing<'a, 'job>(&'a mut Job<'job>);

impl InputProvider for Browsing<'_, '_> {
    fn answer(&mut self, request: Request) -> Result<(), Interrupted> {
        match request {
            Request::LookUp(path, reply) => reply(observations::look_up(self.0, &path)?.0),
            Request::List(path, reply) => reply(observations::list(self.0, &path)?.0),
        }
        Ok(())
    }

    fn check_cancelled(&mut self) -> Result<(), Interrupted> {
        self.0.check_cancelled()
    }
}
