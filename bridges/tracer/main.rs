//! The tracer: runs a tool on a remote worker, and reports what it looked at under `/build`.
//!
//! It is the command of every action that Vesta sends, and its working directory is the action's
//! root. It also makes the worker look like the local sandbox, as far as it can: the same user,
//! host name, times of inputs and order of listings. It serves correctness, and confines nothing.
//!
//! # What it reads and writes
//!
//! In `/.vesta` it finds `id`, `command`, `directory`, `env` and `stdin`. `command` has the tool's
//! words, and `env` has names and values in turn, each ending in a zero byte.
//!
//! In `/.vesta/out` it leaves `stdout`, `stderr`, the directory `files` and `report`. The report is
//! a series of records that each end in a zero byte. The first is the `id`. The others start with:
//!
//! | Tag | Followed by |
//! |---|---|
//! | `?` | A path under `/build` that was looked up |
//! | `*` | A directory under `/build` that was listed |
//! | `!` | Why this run may differ from a local one |
//! | `#` | Why this worker can run no tool at all |
//! | `=` | The tool's status |
//!
//! # How it works
//!
//! `seccomp.rs` stops the tool at each system call that is in the table of `syscalls.rs`, and
//! passes the call to `handler.rs`. That reads the call's paths, and has `trace.rs` follow and
//! record them, before it lets the call go on. `listings.rs` answers listings, and `interpreter.rs`
//! finds the files that `execve` opens by itself.

mod handler;
mod interpreter;
mod kernel;
mod listings;
mod numbers;
mod seccomp;
mod syscalls;
mod trace;

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Error, PipeWriter};
use std::os::unix::ffi::OsStrExt;
use std::process::{Command, ExitCode};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{self, JoinHandle};

use crate::trace::Trace;

const OUTPUT_DIRECTORY: &str = ".vesta/out";

/// Why no lock is ever poisoned, and no thread fails to join: `build.rs` sets `panic=abort`.
const NO_UNWINDING: &str = "a panic aborts";

/// What goes into the report after the `id`.
struct Findings {
    records: Vec<u8>,
    /// Whether the tool succeeded, and did nothing that might go otherwise in the sandbox.
    is_usable: bool,
}

/// How the tool's first process ended.
struct ToolExit {
    /// `None` if it could not start, or a signal ended it.
    status: Option<i32>,
    had_interrupted_call: bool,
}

fn main() -> io::Result<ExitCode> {
    fs::create_dir_all(format!("{OUTPUT_DIRECTORY}/files"))?;
    let findings = run().unwrap_or_else(|cause| Findings {
        records: format!("#{cause}\0").into(),
        is_usable: false,
    });
    let mut report = fs::read(".vesta/id")?;
    report.push(0);
    report.extend(findings.records);
    fs::write(format!("{OUTPUT_DIRECTORY}/report"), report)?;

    // A server caches only actions that succeed, and should keep none that Vesta cannot use.
    if findings.is_usable {
        Ok(ExitCode::SUCCESS)
    } else {
        Ok(ExitCode::FAILURE)
    }
}

/// Runs and traces the tool. An error means that this worker can run no tool.
fn run() -> io::Result<Findings> {
    if std::env::current_dir()?.as_os_str() != "/" || !fs::exists("/proc/self/cwd")? {
        return Err(Error::other(
            "its workers do not make an action's inputs the root directory, with a /proc",
        ));
    }
    kernel::set_sandbox_umask();
    kernel::adopt_orphans();
    let trace = Arc::new(Mutex::new(Trace::new()?));
    let mut command = read_command()?;
    let (stdout, copying_stdout) = pipe_to_output_file("stdout")?;
    let (stderr, copying_stderr) = pipe_to_output_file("stderr")?;
    command.stdout(stdout).stderr(stderr);

    let exit = run_traced(command, trace.clone())?;
    // The pipes end, and the outputs stop changing, only when every process is gone.
    kernel::kill_descendants()?;
    copying_stdout.join().expect(NO_UNWINDING)?;
    copying_stderr.join().expect(NO_UNWINDING)?;

    let mut trace = trace.lock().expect(NO_UNWINDING);
    if exit.had_interrupted_call {
        trace.mark_unreliable("a signal interrupted one of its calls");
    }
    let succeeded = exit.status == Some(0);
    if succeeded {
        trace.move_outputs(format!("{OUTPUT_DIRECTORY}/files").as_ref());
    }
    trace.record_status(exit.status.unwrap_or(-1));
    Ok(Findings {
        records: trace.take_records(),
        is_usable: succeeded && trace.is_reliable(),
    })
}

fn read_command() -> io::Result<Command> {
    let command_file = fs::read(".vesta/command")?;
    let env_file = fs::read(".vesta/env")?;
    let mut words = split_words(&command_file);
    let mut command = Command::new(words.next().unwrap_or_default());
    command.args(words).env_clear();
    command.current_dir(OsStr::from_bytes(&fs::read(".vesta/directory")?));

    let mut env = split_words(&env_file);
    while let Some(name) = env.next()
        && let Some(value) = env.next()
    {
        command.env(name, value);
    }
    command.stdin(File::open(".vesta/stdin")?);
    Ok(command)
}

/// The words of a file in which each ends in a zero byte.
fn split_words(bytes: &[u8]) -> impl Iterator<Item = &OsStr> {
    bytes
        .split_inclusive(|&byte| byte == 0)
        .map(|word| OsStr::from_bytes(&word[..word.len() - 1]))
}

/// Returns a pipe, and the thread that copies it to the output `name`. The tool is not given the
/// file itself, because in the sandbox its streams are pipes.
fn pipe_to_output_file(name: &str) -> io::Result<(PipeWriter, JoinHandle<io::Result<u64>>)> {
    let (mut reader, writer) = io::pipe()?;
    let mut file = File::create(format!("{OUTPUT_DIRECTORY}/{name}"))?;
    let copying = thread::spawn(move || io::copy(&mut reader, &mut file));
    Ok((writer, copying))
}

/// Runs `command` until its first process ends, with its system calls noted in `trace`.
fn run_traced(mut command: Command, trace: Arc<Mutex<Trace>>) -> io::Result<ToolExit> {
    // A filter holds for the thread that installs it, and for all that this thread starts. So the
    // tool is started from a thread of its own, and the other threads stay free to handle its
    // calls.
    let (sender, receiver) = mpsc::channel();
    let tool = thread::spawn(move || {
        let listener = seccomp::filter_this_thread(&syscalls::intercepted());
        let is_filtered = listener.is_ok();
        let is_heard = sender.send(listener).is_ok();
        let mut status = None;
        if is_filtered && is_heard {
            status = command.status().ok().and_then(|status| status.code());
        }
        ToolExit {
            status,
            had_interrupted_call: seccomp::was_any_call_interrupted(),
        }
    });

    let listener = receiver.recv().map_err(Error::other)?;
    let listener = listener.map_err(|cause| {
        Error::other(format!("its workers cannot trace system calls ({cause})"))
    })?;
    // This thread is never joined. It ends with the process.
    thread::spawn(move || {
        listener.serve(|call| handler::handle(&mut trace.lock().expect(NO_UNWINDING), call))
    });
    Ok(tool.join().expect(NO_UNWINDING))
}
