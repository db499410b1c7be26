//! One command's exchange with the server.

use std::ffi::{OsStr, OsString};
use std::io::{self, BufReader, Read, Write};
use std::net::Shutdown;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::time::{Duration, Instant};

use nix::sys::signal::{SigSet, Signal};
use vesta::protocol::{self, FAILURE, INTERRUPTED, Tag};

use crate::Problem;
use crate::peer::Peer;
use crate::terminal::Terminal;

/// How long the server gets to end its tools after Ctrl-C.
const INTERRUPT_PATIENCE: Duration = Duration::from_secs(3);
const EXIT_PATIENCE: Duration = Duration::from_secs(5);
const BROKEN_PIPE: u8 = 141;

/// The outer error is the server's, and the inner one this process's.
pub(crate) fn converse(
    mut server: &UnixStream,
    directory: &Path,
    terminal: &mut Terminal,
    mut peer: Option<&mut Peer>,
) -> io::Result<Result<u8, Problem>> {
    let mut request = Vec::new();
    for argument in std::env::args_os() {
        protocol::send(&mut request, Tag::Argument, argument.as_bytes())?;
    }
    for (name, value) in protocol::VARIABLES
        .iter()
        .filter_map(|name| Some((name, std::env::var_os(name)?)))
    {
        protocol::send(
            &mut request,
            Tag::Variable,
            OsString::from_iter([name.as_ref(), "=".as_ref(), &*value]).as_bytes(),
        )?;
    }
    protocol::send(
        &mut request,
        Tag::Directory,
        directory.as_os_str().as_bytes(),
    )?;
    protocol::send(&mut request, Tag::Run, &terminal.abilities())?;
    pass_on_interrupts(server.try_clone()?)?;
    server.write_all(&request)?;
    let mut replies = BufReader::new(server);
    loop {
        match protocol::receive(&mut replies)? {
            (Tag::Stdout, bytes) => match terminal.stdout(&bytes) {
                Ok(()) => {}
                Err(cause) if cause.kind() == io::ErrorKind::BrokenPipe => {
                    return Ok(Ok(BROKEN_PIPE));
                }
                Err(cause) => {
                    return Ok(Err(Problem::cannot("write the output", cause)));
                }
            },
            (Tag::Stderr, bytes) => terminal.stderr(&bytes),
            (Tag::Progress, report) => terminal.progress(&String::from_utf8_lossy(&report)),
            (Tag::Input, _) => {
                if let Err(cause) = send_input(server, io::stdin()) {
                    return Ok(Err(Problem::cannot("read the input", cause)));
                }
            }
            (Tag::Again, more) => {
                let mut again = std::process::Command::new(std::env::current_exe()?);
                return Err(again
                    .args(std::env::args_os().skip(1))
                    .args(String::from_utf8_lossy(&more).split_whitespace())
                    .exec());
            }
            (Tag::Become, command) => {
                terminal.stderr(b"");
                let mut words = command.split(|&b| b == 0).map(OsStr::from_bytes);
                SigSet::from(Signal::SIGINT).thread_unblock()?;
                let cause = std::process::Command::new(words.next().unwrap_or_default())
                    .args(words)
                    .exec();
                return Ok(Err(Problem::cannot("run the program", cause)));
            }
            (Tag::Converse, _) => {
                terminal.go_raw();
                let server = server.try_clone()?;
                std::thread::Builder::new().spawn(move || send_input(&server, io::stdin()))?;
            }
            (Tag::Relay, bytes) if let Some(peer) = &mut peer => peer.relay(server, &bytes)?,
            (Tag::Exit, status) => return Ok(Ok(status.first().copied().unwrap_or(FAILURE))),
            _ => return Err(io::ErrorKind::InvalidData.into()),
        }
    }
}

/// On Ctrl-C, hangs up, which cancels the command, and leaves the server a moment to answer.
fn pass_on_interrupts(server: UnixStream) -> io::Result<()> {
    let interrupt = SigSet::from(Signal::SIGINT);
    interrupt.thread_block()?;
    std::thread::Builder::new().spawn(move || {
        let _ = interrupt.wait();
        let _ = server.shutdown(Shutdown::Write);
        // A second Ctrl-C ends the process at once.
        let _ = interrupt.thread_unblock();
        std::thread::sleep(INTERRUPT_PATIENCE);
        std::process::exit(INTERRUPTED.into());
    })?;
    Ok(())
}

pub(crate) fn send_input(mut server: &UnixStream, mut input: impl Read) -> io::Result<()> {
    let mut chunk = vec![0; 128 << 10];
    loop {
        let length = input.read(&mut chunk)?;
        // If the server has stopped listening, it is about to say why.
        if protocol::send(&mut server, Tag::Input, &chunk[..length]).is_err() || length == 0 {
            return Ok(());
        }
    }
}

pub(crate) fn await_exit(mut server: &UnixStream, pid: &str) {
    let _ = server.read(&mut [0]);
    let deadline = Instant::now() + EXIT_PATIENCE;
    while Path::new("/proc").join(pid).exists() && Instant::now() < deadline {
        // If this process started the server, only it can reap it.
        let _ = nix::sys::wait::waitpid(None, Some(nix::sys::wait::WaitPidFlag::WNOHANG));
        std::thread::sleep(Duration::from_millis(2));
    }
}
