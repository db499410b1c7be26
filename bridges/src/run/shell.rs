//! `vesta shell`: an interactive shell in the sandbox of a tool that failed.
//!
//! A tool's inputs are lazy values, which exist only while a build is evaluating. So the build is
//! run again with [`Shell`] as its implementation of [`Tools`]. When the same command fails again,
//! a shell starts with that tool's root directory, variables and `/build`, and when the shell exits
//! the build is ended.

use std::collections::BTreeMap;
use std::os::fd::OwnedFd;
use std::sync::Arc;

use parking_lot::Mutex;
use vesta_evaluator::{Interrupted, Job, ToolCall, ToolError, ToolResult, Tools, shell_words};
use vesta_store::text::show;
use vesta_store::{Digest, Fingerprint, Node, Result, Store};
use vesta_vfs::ViewRequest;

use super::{ToolRunner, observations};
use crate::sandbox::{Extras, InputProvider};

/// The longest command that is passed in `$COMMAND`. Linux starts no program with a variable of
/// more than 128 KiB, and this round figure leaves a margin.
const MAX_COMMAND_BYTES: usize = 120_000;

/// Starts bash if the sandbox has it, and otherwise sh.
const START_SCRIPT: &str = "command -v bash >/dev/null && exec bash --norc; exec sh";

/// Which tool's sandbox to open, and how to reach the user.
pub struct ShellRequest {
    /// The failed tool's command, as a [`vesta_evaluator::ToolRecord`] has it.
    pub command: Vec<String>,
    /// The shell's standard input, output and error.
    pub console: OwnedFd,
    /// The value for `$TERM`.
    pub terminal_type: Vec<u8>,
    /// A directory that supplies the shell, and the utilities that the tool's own `tools` lack.
    pub spare_tools: Option<Digest>,
    /// Called just before the shell starts, with the failed command quoted for a shell.
    pub on_start: Box<dyn FnOnce(Vec<u8>) + Send>,
}

/// Runs the tools of a build whose purpose is to open a shell.
pub struct Shell {
    runner: Arc<ToolRunner>,
    /// The ordinary implementation, to which every call goes first.
    tools: Arc<dyn Tools>,
    /// Taken when the shell starts, so that only one ever does.
    request: Mutex<Option<ShellRequest>>,
    status: Mutex<Option<Result<i64>>>,
}

impl Shell {
    /// The build uses no remote server. `package` is as for [`ToolRunner::for_build`].
    pub fn new(runner: &Arc<ToolRunner>, package: String, request: ShellRequest) -> Arc<Shell> {
        Arc::new(Shell {
            runner: runner.clone(),
            tools: runner.for_build(package, None),
            request: Mutex::new(Some(request)),
            status: Mutex::new(None),
        })
    }

    /// Closes the console, and returns the shell's exit status if it ran.
    pub fn finish(&self) -> Option<Result<i64>> {
        *self.request.lock() = None;
        self.status.lock().take()
    }

    /// Takes the request, if `call` has the command that it is for.
    fn take_request_for(&self, call: &ToolCall) -> Option<ShellRequest> {
        self.request.lock().take_if(|request| {
            let words = call.command.iter().map(|word| show(word));
            words.eq(request.command.iter().cloned())
        })
    }

    /// Runs a shell in place of the tool of `failed`, and returns its exit status.
    fn open(
        &self,
        request: ShellRequest,
        failed: &ToolCall,
        job: &mut Job,
    ) -> Result<i64, ToolError> {
        let mut call = failed.clone();
        if let Some(spare) = request.spare_tools {
            call.tools = merge_directories(&self.runner.store, call.tools, spare)?;
        }
        call.command = vec!["sh".into(), "-c".into(), START_SCRIPT.into()];
        call.timeout = None;
        call.env.insert(b"TERM".into(), request.terminal_type);
        call.env.insert(b"PS1".into(), b"sandbox$ ".into());
        let command = shell_words(&failed.command);
        if command.len() <= MAX_COMMAND_BYTES {
            call.env.insert(b"COMMAND".into(), command.clone());
        }

        // A mere `ls` evaluates inputs that the tool never wanted, and those may fail.
        job.ignore_input_failures();
        (request.on_start)(command);
        let sandbox = &self.runner.sandbox;
        let extras = Extras {
            console: Some(request.console),
            ..Extras::default()
        };
        let finished = sandbox.run(&call, &mut UnobservedInputs(job), extras)?;
        Ok(finished.status)
    }
}

impl Tools for Shell {
    fn run(&self, call: &ToolCall, job: &mut Job) -> Result<ToolResult, ToolError> {
        let outcome = self.tools.run(call, job);
        let has_failed = match &outcome {
            Ok(result) => result.status != 0,
            Err(ToolError::Failed(_)) => true,
            Err(ToolError::Interrupted) => false,
        };
        if !has_failed {
            return outcome;
        }
        let Some(request) = self.take_request_for(call) else {
            return outcome;
        };
        let status = match self.open(request, call, job) {
            Ok(status) => Some(Ok(status)),
            Err(ToolError::Failed(error)) => Some(Err(error)),
            Err(ToolError::Interrupted) => None,
        };
        *self.status.lock() = status;
        Err(job.end_build().into())
    }

    /// It differs from that of ordinary builds, so no entry of the function cache can skip the
    /// tool.
    fn fingerprint(&self) -> Digest {
        Fingerprint::new("shell").finish()
    }
}

/// The directory `top`, with whatever only `fallback` has added at every depth.
fn merge_directories(store: &Store, top: Digest, fallback: Digest) -> Result<Digest> {
    let mut entries: BTreeMap<_, _> = store.tree(fallback)?.entries().iter().cloned().collect();
    for (name, node) in store.tree(top)?.entries() {
        let merged = match (*node, entries.get(name)) {
            (Node::Directory(top), Some(&Node::Directory(fallback))) if top != fallback => {
                Node::Directory(merge_directories(store, top, fallback)?)
            }
            _ => *node,
        };
        entries.insert(name.clone(), merged);
    }
    store.put_tree(&entries)
}

/// Answers the shell from a job's inputs. Nothing is recorded, since a shell is never cached.
struct UnobservedInputs<'a, 'job>(&'a mut Job<'job>);

impl InputProvider for UnobservedInputs<'_, '_> {
    fn answer(&mut self, request: ViewRequest) -> Result<(), Interrupted> {
        match request {
            ViewRequest::LookUp(path, reply) => reply(observations::look_up(self.0, &path)?.reply),
            ViewRequest::List(path, reply) => reply(observations::list(self.0, &path)?.reply),
        }
        Ok(())
    }

    fn check_cancelled(&mut self) -> Result<(), Interrupted> {
        self.0.check_cancelled()
    }
}
