//! A stand-in for the sandbox, which runs a few shell commands in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use parking_lot::Mutex;
use vesta_store::{Digest, FileKind, Fingerprint, Node, Store};

use crate::{Input, Interrupted, Job, ToolCall, ToolError, ToolResult, Tools};

/// Imitates `sh -c SCRIPT`, where `; ` separates the commands `cat PATH`, `test -x PATH && …`,
/// `ls`, `warn` and `exit 1`. `stdin` and `tools` print what the call has for those, and `expand`
/// is like a compiler. It ignores any other command, and has no cache of its own.
pub(super) struct FakeShell {
    store: Arc<Store>,
    runs: Mutex<BTreeSet<String>>,
    /// Whether it gives every result as if from a cache, without starting.
    pub is_all_cached: bool,
}

impl FakeShell {
    pub(super) fn new(store: Arc<Store>) -> FakeShell {
        FakeShell {
            store,
            runs: Mutex::default(),
            is_all_cached: false,
        }
    }

    /// Each script that has run, with what it printed.
    pub(super) fn runs(&self) -> BTreeSet<String> {
        self.runs.lock().clone()
    }

    /// Returns the words of the file at `path`. One that starts with `#` is left out, and `@NAME`
    /// stands for the words of that file, if there is one. `depth` counts those around this one.
    fn expand(&self, job: &mut Job, path: &str, depth: usize) -> Result<Vec<String>, ToolError> {
        const MAX_DEPTH: usize = 3;
        let early = job.known_inputs().at(path.as_bytes());
        let found = look_up(job, path)?;
        assert!(
            early.is_none_or(|early| early == found),
            "{early:?} is not {found:?}"
        );
        let Some(Input::File(_, contents)) = found.filter(|_| depth <= MAX_DEPTH) else {
            return Ok(Vec::new());
        };
        let mut words = Vec::new();
        for word in String::from_utf8_lossy(&self.store.read(contents)?).split_whitespace() {
            match word.strip_prefix('@') {
                Some(name) => words.extend(self.expand(job, name, depth + 1)?),
                None if word.starts_with('#') => {}
                None => words.push(word.into()),
            }
        }
        Ok(words)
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
        if !self.is_all_cached {
            job.acquire_slot()?;
            job.start();
        }
        let mut files = BTreeMap::new();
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
                ["stdin"] => stdout.extend(self.store.read(call.stdin)?),
                ["tools"] => stdout.extend(call.tools.to_string().bytes()),
                ["expand", path] => {
                    let words = self.expand(job, path, 0)?;
                    let has = |word: &str| words.iter().any(|other| other == word);
                    let text = format!("({}) ", words.join(","));
                    let out = Node::from(self.store.put_bytes(text.as_bytes())?);
                    files.insert(b"out".into(), out);
                    files.extend(has("!more").then(|| (b"more".into(), out)));
                    stdout.extend(format!("printed{text}").bytes());
                    if has("!warn") {
                        stderr.extend(text.bytes());
                    }
                    status = has("!fail").into();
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
            files: self.store.put_tree(&files)?,
            causes: Vec::new(),
            timed_out: false,
            tools: call.tools,
        })
    }

    fn fingerprint(&self) -> Digest {
        Fingerprint::new("imitated shell").finish()
    }
}
