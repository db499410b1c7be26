//! A stand-in for the sandbox, which runs a few shell commands in memory.

use std::collections::BTreeSet;
use std::sync::Arc;

use parking_lot::Mutex;
use vesta_store::{Digest, FileKind, Fingerprint, Store};

use crate::{Input, Interrupted, Job, ToolCall, ToolError, ToolResult, Tools};

/// Imitates `sh -c SCRIPT`, where `; ` separates the commands `cat PATH`, `test -x PATH && …`,
/// `ls`, `warn` and `exit 1`. It ignores any other command, and has no cache of its own.
pub(super) struct FakeShell {
    store: Arc<Store>,
    runs: Mutex<BTreeSet<String>>,
}

impl FakeShell {
    pub(super) fn new(store: Arc<Store>) -> FakeShell {
        FakeShell {
            store,
            runs: Mutex::default(),
        }
    }

    /// Each script that has run, with what it printed.
    pub(super) fn runs(&self) -> BTreeSet<String> {
        self.runs.lock().clone()
    }
}

/// Looks `path` up as the kernel would, one directory at a time.
fn look_up(job: &mut Job, path: &str) -> Result<Option<Input>, Interrupted> {
    for (end, _) in path.match_indices('/') {
        let parent = job.look_up(&path.as_bytes()[..end])?;
        if !matches!(parent, Some(Input::Directory)) {
            return Ok(None);
        }
    }
    job.look_up(path.as_bytes())
}

impl Tools for FakeShell {
    fn run(&self, call: &ToolCall, job: &mut Job) -> Result<ToolResult, ToolError> {
        job.acquire_slot()?;
        job.start();
        let script = String::from_utf8_lossy(&call.command[2]);
        let mut stdout = Vec::new();
        let mut stderr = Vec::new();
        let mut status = 0;
        for command in script.split("; ") {
            let words: Vec<_> = command.split(' ').collect();
            match words[..] {
                ["cat", path] => {
                    if let Some(Input::File(_, blob)) = look_up(job, path)? {
                        stdout.extend(self.store.read(blob)?);
                    }
                }
                ["test", "-x", path, ..] => {
                    if let Some(Input::File(FileKind::Executable, _)) = look_up(job, path)? {
                        stdout.push(b'x');
                    }
                }
                ["ls"] => {
                    for (name, _) in job.list(b"")? {
                        stdout.extend(name);
                    }
                }
                ["warn"] => stderr.extend(b"beware"),
                ["exit", "1"] => status = 1,
                _ => {}
            }
        }
        let printed = String::from_utf8_lossy(&stdout);
        self.runs.lock().insert(format!("{script} => {printed}"));
        Ok(ToolResult {
            status,
            stdout: self.store.put_bytes(&stdout).unwrap(),
            stderr: self.store.put_bytes(&stderr).unwrap(),
            files: self.store.put_tree(&Default::default())?,
            causes: Vec::new(),
            timed_out: false,
            tools: call.tools,
        })
    }

    fn fingerprint(&self) -> Digest {
        Fingerprint::new("imitated shell").finish()
    }
}
