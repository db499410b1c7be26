//! Runs a tool on a remote worker, and reports what it looked at under `/build`.
//!
//! It finds `id`, `command`, `env` and `stdin` in `/.vesta`, and leaves `report`, `stdout`, `stderr` and `files` in
//! `/.vesta/out`. Words and records end in zero bytes. The report has the `id`, and then records that start with:
//!
//! - `?` or `*`: a path that was looked up, or listed;
//! - `!`: why this run may differ from a local one;
//! - `#`: why this worker can run nothing;
//! - `=`: the tool's status.

mod calls;
mod kernel;
mod listings;
mod trace;

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Error};
use std::os::unix::ffi::OsStrExt;
use std::process::{Command, ExitCode, Stdio};
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Mutex, mpsc};

use crate::trace::Trace;

const OUT: &str = ".vesta/out";

fn main() -> io::Result<ExitCode> {
    fs::create_dir_all(format!("{OUT}/files"))?;
    let (records, succeeded) = run().unwrap_or_else(|cause| (format!("#{cause}\0").into(), false));
    fs::write(
        format!("{OUT}/report"),
        [fs::read(".vesta/id")?, vec![0], records].concat(),
    )?;
    // So that the server caches nothing else.
    Ok(if succeeded {
        ExitCode::SUCCESS
    } else {
        ExitCode::FAILURE
    })
}

fn words(bytes: &[u8]) -> impl Iterator<Item = &OsStr> {
    bytes
        .split_inclusive(|&byte| byte == 0)
        .map(|word| OsStr::from_bytes(&word[..word.len() - 1]))
}

fn command() -> io::Result<Command> {
    let (arguments, env) = (fs::read(".vesta/command")?, fs::read(".vesta/env")?);
    let (mut arguments, env) = (words(&arguments), Vec::from_iter(words(&env)));
    let mut command = Command::new(arguments.next().unwrap_or_default());
    command
        .args(arguments)
        .current_dir("/build")
        .env_clear()
        .envs(env.chunks_exact(2).map(|pair| (pair[0], pair[1])));
    command.stdin(File::open(".vesta/stdin")?);
    Ok(command)
}

fn run() -> io::Result<(Vec<u8>, bool)> {
    if std::env::current_dir()?.as_os_str() != "/" || !fs::exists("/proc/self/cwd")? {
        return Err(Error::other(
            "its workers do not make an action's inputs the root directory, with a /proc",
        ));
    }
    kernel::prepare();
    let (trace, mut command) = (Arc::new(Mutex::new(Trace::new()?)), command()?);
    let copy = |name: &str| {
        let ((mut reader, writer), mut file) =
            (io::pipe()?, File::create(format!("{OUT}/{name}"))?);
        io::Result::Ok((
            Stdio::from(writer),
            std::thread::spawn(move || io::copy(&mut reader, &mut file)),
        ))
    };
    let ((stdout, copying_stdout), (stderr, copying_stderr)) = (copy("stdout")?, copy("stderr")?);
    command.stdout(stdout).stderr(stderr);
    // A filter holds for the thread that installs it, and for all that this starts.
    let (sender, receiver) = mpsc::channel();
    let tool = std::thread::spawn(move || {
        let listener = kernel::filter_this_thread(&calls::numbers());
        let is_traced = listener.is_ok();
        let status = sender
            .send(listener)
            .ok()
            .filter(|()| is_traced)
            .and_then(|()| command.status().ok()?.code());
        (status, kernel::WAS_INTERRUPTED.load(SeqCst))
    });
    let listener = receiver.recv().map_err(Error::other)?.map_err(|cause| {
        Error::other(format!("its workers cannot trace system calls ({cause})"))
    })?;
    let tracing = trace.clone();
    std::thread::spawn(move || {
        listener.serve(|call| calls::note(&mut tracing.lock().expect("a panic aborts"), call))
    });
    let (status, was_interrupted) = tool.join().expect("a panic aborts");
    kernel::end_descendants()?;
    [copying_stdout, copying_stderr]
        .into_iter()
        .try_for_each(|copying| copying.join().expect("a panic aborts").map(drop))?;
    let mut trace = trace.lock().expect("a panic aborts");
    if was_interrupted {
        trace.doubt("a signal interrupted one of its calls");
    }
    if status == Some(0) {
        trace.move_outputs(format!("{OUT}/files").as_ref());
    }
    trace.record(b'=', status.unwrap_or(-1).to_string().as_bytes());
    Ok((
        std::mem::take(&mut trace.records),
        status == Some(0) && trace.is_sure,
    ))
}
