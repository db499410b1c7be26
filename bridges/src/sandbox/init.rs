//! The first process of one sandbox. When it ends, the kernel ends every other.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{ErrorKind, IsTerminal};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use nix::errno::Errno;
use nix::mount::MsFlags;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sched::{CloneFlags, unshare};
use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal, kill};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::{Pid, chdir, chroot, sethostname, setsid};
use vesta_store::text::show;
use vesta_store::{Context, Error, Result};

use super::helper::{advise, bind, make_directories, mount};
use super::messages::{self, Ending, Spec};
use super::{HOST, syscalls};

pub(super) fn main(control: &UnixStream) -> isize {
    let outcome = run(control);
    // Nothing may write to the outputs while the server reads them.
    let _ = kill(Pid::from_raw(-1), Signal::SIGKILL);
    while waitpid(None, Some(WaitPidFlag::__WALL)) != Err(Errno::ECHILD) {}
    let sent = match outcome {
        Ok((ending, written)) => messages::send(control, &ending, &[written.as_fd()]),
        Err(error) => messages::send(control, &Ending::Refused(error.into()), &[]),
    };
    sent.is_err().into()
}

fn run(control: &UnixStream) -> Result<(Ending, File)> {
    isolate()
        .doing("make the sandbox's namespaces")
        .map_err(advise)?;
    let (spec, streams) = messages::receive::<Spec>(control).doing("hear from the server")?;
    let streams = <[OwnedFd; 3]>::try_from(streams)
        .map_err(|_| Error::new("the sandbox got no streams; are too many files open?"))?;
    let written = enter_root(&spec).map_err(advise)?;
    if spec.command.is_empty() {
        return Ok((Ending::Exited(0), written));
    }
    if streams[0].is_terminal() {
        syscalls::take_terminal(streams[0].as_fd()).doing("take the terminal")?;
    }
    let tool = start(&spec, streams)?;
    Ok((
        supervise(control, tool).doing("wait for the tool")?,
        written,
    ))
}

fn isolate() -> nix::Result<()> {
    prctl::set_pdeathsig(Signal::SIGKILL)?;
    prctl::set_dumpable(false)?;
    syscalls::ignore_children(false)?;
    setsid()?;
    unshare(
        CloneFlags::CLONE_NEWNS
            | CloneFlags::CLONE_NEWNET
            | CloneFlags::CLONE_NEWIPC
            | CloneFlags::CLONE_NEWUTS,
    )?;
    sethostname(HOST)?;
    syscalls::bring_loopback_up()
}

/// Assembles the tool's filesystem and moves into it. Returns the directory that catches writes to `/build`.
fn enter_root(spec: &Spec) -> Result<File> {
    match &spec.on_disk {
        Some(directory) => bind(&format!("/disk/{}", directory.display()), "/run")?,
        None => mount("tmpfs", "/run", MsFlags::empty(), "mode=755")?,
    }
    make_directories(&["/run/upper", "/run/work", "/run/tmp", "/run/shm"])?;
    bind(&format!("/views/{}", spec.tools), "/tool")?;
    let layers = format!(
        "lowerdir=/views/{},upperdir=/run/upper,workdir=/run/work,userxattr,volatile",
        spec.build
    );
    mount("overlay", "/tool/build", MsFlags::empty(), &layers)?;
    // Only processes: the rest of /proc describes the host, and lets its root change it.
    mount(
        "proc",
        "/tool/proc",
        MsFlags::MS_RDONLY | MsFlags::MS_NOEXEC,
        "subset=pid,hidepid=ptraceable",
    )?;
    for (source, target) in [
        ("/dev", "/tool/dev"),
        ("/run/shm", "/tool/dev/shm"),
        ("/run/tmp", "/tool/tmp"),
    ] {
        bind(source, target)?;
    }
    let written = File::open("/run/upper").doing("open the sandbox's outputs")?;
    // The kernel gives no user namespace, and so no capability, to a process under chroot.
    chroot("/tool")
        .and_then(|()| chdir("/build"))
        .doing("enter the sandbox")?;
    Ok(written)
}

/// The tool is not root in its namespace, so it loses every capability on exec.
fn start(spec: &Spec, [stdin, stdout, stderr]: [OwnedFd; 3]) -> Result<Pid> {
    let words = spec.command.iter().map(|word| OsStr::from_bytes(word));
    let program = words.clone().next().unwrap_or_default();
    let spawn = |path: &OsStr| {
        let mut command = Command::new(path);
        command
            .arg0(program)
            .args(words.clone().skip(1))
            .env_clear();
        command.envs(
            spec.env
                .iter()
                .map(|(name, value)| (OsStr::from_bytes(name), OsStr::from_bytes(value))),
        );
        command
            .stdin(stdin.try_clone()?)
            .stdout(stdout.try_clone()?)
            .stderr(stderr.try_clone()?)
            .spawn()
    };
    // Given a bare name, the standard library copies this whole process in order to search for it.
    let quickly = locate(program, spec).and_then(|path| spawn(path.as_os_str()).ok());
    let spawned = quickly.map_or_else(|| spawn(program), Ok);
    let name = show(program.as_bytes());
    let hint = match spawned.as_ref().map_err(std::io::Error::kind) {
        Err(ErrorKind::NotFound) if !name.contains('/') && Path::new(program).exists() => {
            format!("a program in `files` is run as \"./{name}\"")
        }
        Err(ErrorKind::NotFound) => format!(
            "a tool sees only `tools` and `files`, and `{name}` or its interpreter is in neither; \
             `vesta capture` makes a `tools` directory from this machine's programs"
        ),
        Err(ErrorKind::PermissionDenied) => {
            "is it executable? In a model, executable(text) makes it so".into()
        }
        Err(ErrorKind::ArgumentListTooLong) => "pass the words in a file".into(),
        _ => "a script must start with #! and the path of its interpreter".into(),
    };
    let tool = spawned
        .doing(format_args!("run `{name}`"))
        .map_err(|error: Error| error.hint(hint))?;
    Ok(Pid::from_raw(tool.id() as i32))
}

/// The first file on the tool's `PATH` that has the bare name `program`.
fn locate(program: &OsStr, spec: &Spec) -> Option<PathBuf> {
    let search = spec
        .env
        .get(&b"PATH"[..])
        .filter(|_| !program.as_bytes().contains(&b'/'))?;
    std::env::split_paths(OsStr::from_bytes(search))
        .map(|place| place.join(program))
        .find(|path| path.exists())
}

/// Reaps orphans until the tool ends, or the server hangs up.
fn supervise(control: &UnixStream, tool: Pid) -> nix::Result<Ending> {
    let children = SigSet::from(Signal::SIGCHLD);
    children.thread_block()?;
    let signals = SignalFd::with_flags(&children, SfdFlags::SFD_CLOEXEC | SfdFlags::SFD_NONBLOCK)?;
    loop {
        match waitpid(None, Some(WaitPidFlag::WNOHANG))? {
            WaitStatus::Exited(pid, status) if pid == tool => return Ok(Ending::Exited(status)),
            WaitStatus::Signaled(pid, signal, _) if pid == tool => {
                return Ok(Ending::Signalled(signal as i32));
            }
            WaitStatus::StillAlive => {}
            _ => continue,
        }
        let mut fds =
            [control.as_fd(), signals.as_fd()].map(|fd| PollFd::new(fd, PollFlags::POLLIN));
        poll(&mut fds, PollTimeout::NONE).or_else(|cause| {
            if cause == Errno::EINTR {
                Ok(0)
            } else {
                Err(cause)
            }
        })?;
        if fds[0].any() == Some(true) {
            return Ok(Ending::Signalled(Signal::SIGKILL as i32));
        }
        signals.read_signal()?;
    }
}
