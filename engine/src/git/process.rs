//! Runs git: once to its end, or as a process that answers one question after another.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek, Write};
use std::process::{Child, ChildStdout, Command, Output, Stdio};

use vesta_store::text::show_lines;
use vesta_store::{Context, Error, Result};

/// Runs `git` to its end. It fails only if git cannot be started.
pub(crate) fn output_of(git: &mut Command) -> Result<Output> {
    explain_start(git.output())
}

/// Runs `git`, and returns what it prints. If git fails, the error is "git cannot ACTION: WHY".
pub(crate) fn run(git: &mut Command, action: &str) -> Result<Vec<u8>> {
    let output = output_of(git)?;
    if !output.status.success() {
        return Err(failure(action, &output.stderr));
    }
    Ok(output.stdout)
}

/// Like [`run`], with `input` on git's standard input.
pub(crate) fn run_with_input(git: &mut Command, input: &[u8], action: &str) -> Result<Vec<u8>> {
    // With a pipe, git and this thread could each be waiting for the other to read.
    let mut file = tempfile::tempfile().doing("make a temporary file")?;
    file.write_all(input)
        .and_then(|()| file.rewind())
        .doing("write a temporary file")?;
    run(git.stdin(file), action)
}

/// Runs a `git` that says no by failing. Returns its one line of output otherwise.
pub(crate) fn answer_of(git: &mut Command) -> Result<Option<String>> {
    let output = output_of(git)?;
    let line = String::from_utf8_lossy(&output.stdout);
    let line = line.trim_end_matches('\n');
    Ok(output.status.success().then(|| line.to_owned()))
}

/// The error for a git that could not do `action`, and printed `complaint`.
pub(crate) fn failure(action: &str, complaint: &[u8]) -> Error {
    let complaint = show_lines(complaint.trim_ascii());
    Error::new(format!("git cannot {action}: {complaint}"))
}

fn explain_start<T>(started: io::Result<T>) -> Result<T> {
    started
        .doing("run git")
        .map_err(|error| error.hint("install git"))
}

/// A running git, which reads questions and prints an answer to each. Dropping it ends it.
pub(crate) struct GitProcess {
    process: Child,
    pub answers: BufReader<ChildStdout>,
    /// Its standard error. It is a file, since nobody would empty a pipe.
    complaints: File,
}

impl GitProcess {
    pub(crate) fn start(git: &mut Command) -> Result<GitProcess> {
        let complaints = tempfile::tempfile().doing("make a temporary file")?;
        git.stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(complaints.try_clone().doing("run git")?);
        let mut process = explain_start(git.spawn())?;
        Ok(GitProcess {
            answers: BufReader::new(process.stdout.take().expect("it is piped")),
            process,
            complaints,
        })
    }

    pub(crate) fn send(&mut self, question: &[u8]) -> io::Result<()> {
        match &mut self.process.stdin {
            Some(questions) => questions.write_all(question),
            None => Err(io::ErrorKind::BrokenPipe.into()),
        }
    }

    /// Sends `question` with a line end, and returns the line that answers it. If there is none,
    /// git has ended, and the error says why it could not do `action`.
    pub(crate) fn ask(&mut self, question: &str, action: &str) -> Result<String> {
        let mut answer = String::new();
        let asked = self
            .send(format!("{question}\n").as_bytes())
            .and_then(|()| self.answers.read_line(&mut answer));
        if asked.is_ok() && answer.pop() == Some('\n') {
            return Ok(answer);
        }
        self.finish(action)?;
        Err(failure(action, b"it ended without an answer"))
    }

    /// Tells git that there are no more questions, and fails unless it then ends well.
    pub(crate) fn finish(&mut self, action: &str) -> Result<()> {
        self.process.stdin = None;
        io::copy(&mut self.answers, &mut io::sink()).doing("read git's output")?;
        if self.process.wait().doing("wait for git")?.success() {
            return Ok(());
        }
        let mut complaint = Vec::new();
        self.complaints
            .rewind()
            .and_then(|()| self.complaints.read_to_end(&mut complaint))
            .doing("read git's output")?;
        Err(failure(action, &complaint))
    }
}

impl Drop for GitProcess {
    fn drop(&mut self) {
        if self.process.kill().is_ok() {
            let _ = self.process.wait();
        }
    }
}
