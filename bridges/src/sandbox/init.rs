//! The first process of one sandbox. It isolates itself, runs one tool, and reports to the server.
//!
//! It is process 1 of its PID namespace. So it inherits every orphan, and when it ends the kernel
//! kills all other processes of the sandbox.

use std::fs::File;
use std::io::{self, IsTerminal};
use std::os::fd::{AsFd, OwnedFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixListener, UnixStream};

use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sched::{CloneFlags, unshare};
use nix::sys::prctl;
use nix::sys::resource::{UsageWho, getrusage};
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{Pid, sethostname, setsid};
use vesta_store::{Context, Error, Result};

use super::helper::with_namespace_hint;
use super::messages::{self, Report, RunSpec, Termination};
use super::network::{CleanNetwork, Network};
use super::{HOST, JOBSERVER_FDS, launch, mounts, syscalls};
use crate::run::delegation::wire;

/// Serves one run for the server at the other end of `control`. Returns init's exit status.
pub(super) fn main(control: &UnixStream, used_network: Option<CleanNetwork>) -> isize {
    // This needs nothing from the server, so a spare init does it before its tool is known.
    let outcome = isolate(used_network)
        .doing("make the sandbox's namespaces")
        .map_err(with_namespace_hint)
        .and_then(|network| Ok((run(control)?, network)));
    // Nothing may write to the outputs while the server reads them.
    kill_remaining_processes();
    let sent = match outcome {
        Ok(((termination, written), network)) => {
            let network = network.and_then(Network::if_clean);
            let mut fds = vec![written.as_fd()];
            fds.extend(network.as_ref().map(|network| network.namespace.as_fd()));
            let traces = network.as_ref().map(|network| network.traces);
            messages::send(
                control,
                &Report {
                    termination,
                    traces,
                },
                &fds,
            )
        }
        Err(error) => messages::send(control, &Report::of_failure(error), &[]),
    };
    if sent.is_ok() { 0 } else { 1 }
}

/// Returns how the tool ended, and the directory of what it wrote.
fn run(control: &UnixStream) -> Result<(Termination, File)> {
    let (spec, mut streams) =
        messages::receive::<RunSpec>(control).doing("hear from the server")?;
    let mut further = streams.split_off(streams.len().min(3));
    if spec.has_jobserver {
        for (end, number) in further.drain(..).zip(JOBSERVER_FDS) {
            // The copy is not closed by `exec`. No descriptor has so high a number yet.
            fcntl(end, FcntlArg::F_DUPFD(number)).doing("pass the jobserver on")?;
        }
    }
    let delegation = further.pop();
    let streams = <[OwnedFd; 3]>::try_from(streams)
        .map_err(|_| Error::new("the sandbox got no streams; are too many files open?"))?;
    let written = mounts::enter_tool_root(&spec).map_err(with_namespace_hint)?;
    if spec.command.is_empty() {
        return Ok((Termination::Exited(0, 0), written));
    }

    if let Some(server) = delegation {
        listen_for_stubs(&server.into(), &written).doing("listen in the sandbox")?;
    }

    let [stdin, _, _] = &streams;
    if stdin.is_terminal() {
        syscalls::set_controlling_terminal(stdin.as_fd()).doing("take the terminal")?;
    }
    let tool = launch::start_tool(&spec, streams)?;
    let termination = wait_for_tool(control, tool).doing("wait for the tool")?;
    Ok((termination, written))
}

/// Gives the server a socket on which the tool's stubs reach it, and the tool's outputs so far.
///
/// An abstract address belongs to its network namespace, so only this sandbox can connect.
fn listen_for_stubs(server: &UnixStream, written: &File) -> io::Result<()> {
    let listener = UnixListener::bind_addr(&SocketAddr::from_abstract_name(wire::ADDRESS)?)?;
    messages::send(server, &(), &[listener.as_fd(), written.as_fd()])
}

/// Enters the namespaces that each run has to itself. The fork has made the PID namespace already.
fn isolate(used_network: Option<CleanNetwork>) -> nix::Result<Option<Network>> {
    prctl::set_pdeathsig(Signal::SIGKILL)?;
    // The tool runs as the same user, and must not reach init's memory or descriptors.
    prctl::set_dumpable(false)?;
    syscalls::keep_children_waitable()?;
    // A new session has no controlling terminal, so the tool cannot reach the server's.
    setsid()?;
    unshare(CloneFlags::CLONE_NEWNS | CloneFlags::CLONE_NEWIPC | CloneFlags::CLONE_NEWUTS)?;
    sethostname(HOST)?;
    Network::enter(used_network)
}

/// Reaps orphans until the tool ends, or until the server shuts its end of `control`.
fn wait_for_tool(control: &UnixStream, tool: Pid) -> nix::Result<Termination> {
    let child_signal = SigSet::from(Signal::SIGCHLD);
    child_signal.thread_block()?;
    let flags = SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK;
    let signals = SignalFd::with_flags(&child_signal, flags)?;
    loop {
        // This comes before any wait, in case the tool ended before the signal was blocked.
        match waitpid(None, Some(WaitPidFlag::WNOHANG))? {
            WaitStatus::Exited(pid, status) if pid == tool => {
                let kibibytes = getrusage(UsageWho::RUSAGE_CHILDREN)?.max_rss();
                return Ok(Termination::Exited(status, (kibibytes as u64) << 10));
            }
            WaitStatus::Signaled(pid, signal, _) if pid == tool => {
                return Ok(Termination::Signalled(signal as i32));
            }
            WaitStatus::StillAlive => {}
            _ => continue,
        }

        let mut fds = [
            PollFd::new(control.as_fd(), PollFlags::POLLIN),
            PollFd::new(signals.as_fd(), PollFlags::POLLIN),
        ];
        match poll(&mut fds, PollTimeout::NONE) {
            Ok(_) | Err(Errno::EINTR) => {}
            Err(cause) => return Err(cause),
        }
        let server_has_hung_up = fds[0].any() == Some(true);
        if server_has_hung_up {
            // `main` kills the tool along with all other processes.
            return Ok(Termination::Signalled(Signal::SIGKILL as i32));
        }
        signals.read_signal()?;
    }
}

/// Kills all other processes of the PID namespace, and waits until they are gone.
fn kill_remaining_processes() {
    let everyone = Pid::from_raw(-1);
    let _ = kill(everyone, Signal::SIGKILL);
    while waitpid(None, Some(WaitPidFlag::__WALL)) != Err(Errno::ECHILD) {}
}
