//! Runs a tool where it can see nothing but its `tools` and its `files`.
//!
//! The server starts one small `helper`, which lives in a user namespace with the tools' filesystem
//! and no host files. Ahead of each run the helper forks an `init`, which makes the other namespaces,
//! starts the tool and outlives it. This module is the server's side.

mod helper;
mod init;
mod messages;
mod seccomp;
mod supervise;
mod syscalls;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Seek, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, mpsc};
use std::time::Duration;

pub use helper::{ALLOW_FUSE, helper_main};
use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, poll};
use nix::sys::eventfd::{EfdFlags, EventFd};
use nix::sys::memfd::{MFdFlags, memfd_create};
use parking_lot::Mutex;
use tempfile::TempDir;
use vesta_evaluator::{Interrupted, ToolCall, ToolError};
use vesta_store::{Blob, Context, Error, Result, Store};
use vesta_vfs::{INPUT_TIME, Request, ToolViews};

use self::messages::{Ending, Refusal, Spec};
pub(crate) use self::supervise::Attendant;
use self::supervise::{attend, conclude};

/// The first argument with which the server's own program must call [`helper_main`].
pub const HELPER_FLAG: &str = "--sandbox-helper";
/// Changes whenever the sandbox changes in a way that could change a tool's result.
pub(crate) const SANDBOX_VERSION: u64 = 1;
pub(crate) const USER: &str = "builder";
/// The number of that user and of its group.
pub(crate) const USER_ID: u32 = 1000;
pub(crate) const HOST: &str = "vesta";
const KILL_PATIENCE: Duration = Duration::from_secs(2);
/// The shortest there is. A tool stands still while its lookup waits for a core.
const ANSWERING_SLICE_NANOSECONDS: u64 = 100_000;

/// Where a tool's outputs and its `/tmp` lie while it runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scratch {
    Memory,
    Disk,
}

pub(crate) struct Sandbox {
    store: Arc<Store>,
    views: Arc<ToolViews>,
    scratch: Scratch,
    helper: Mutex<Option<Helper>>,
}

struct Helper {
    process: Child,
    socket: UnixStream,
    /// Older kernels cannot put an overlay's upper layer in memory.
    scratch: Scratch,
    /// The socket of an `init` that has been forked ahead, and makes its namespaces while other tools run.
    spare: Option<UnixStream>,
}

impl Helper {
    fn fork_init(&self) -> Result<UnixStream> {
        let (control, theirs) = UnixStream::pair().doing("make a socket")?;
        messages::send(&self.socket, &(), &[theirs.as_fd()]).doing("reach the sandbox's helper")?;
        Ok(control)
    }

    fn take_init(&mut self) -> Result<UnixStream> {
        // A spare that has something to say has given up, or was killed.
        let is_silent = |spare: &UnixStream| {
            poll(&mut [PollFd::new(spare.as_fd(), PollFlags::POLLIN)], 0u8) == Ok(0)
        };
        let init = self
            .spare
            .take()
            .filter(is_silent)
            .map_or_else(|| self.fork_init(), Ok)?;
        self.spare = self.fork_init().ok();
        Ok(init)
    }
}

pub(crate) struct Finished {
    pub status: i64,
    pub timed_out: bool,
    pub stdout: Blob,
    pub stderr: Blob,
    /// The directory of what it wrote under `/build`.
    pub written: OwnedFd,
    _on_disk: Option<ScratchDirectory>,
}

/// A tool may leave directories that even their owner cannot enter.
struct ScratchDirectory(TempDir);

impl Drop for ScratchDirectory {
    fn drop(&mut self) {
        crate::run::outputs::open_up(self.0.path());
    }
}

/// All the variables that the tool gets.
pub(crate) fn environment(call: &ToolCall) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let time = INPUT_TIME.to_string();
    let variables = [
        ("HOME", "/tmp"),
        ("LANG", "C"),
        ("LOGNAME", USER),
        ("PATH", "/usr/bin:/bin"),
        ("PWD", "/build"),
        ("SOURCE_DATE_EPOCH", &time),
        ("TMPDIR", "/tmp"),
        ("TZ", "UTC"),
        ("USER", USER),
    ];
    variables
        .iter()
        .map(|(name, value)| (name.as_bytes().to_vec(), value.as_bytes().to_vec()))
        .chain(call.env.clone())
        .collect()
}

impl Sandbox {
    pub(crate) fn new(store: Arc<Store>, scratch: Scratch) -> Sandbox {
        Sandbox {
            views: Arc::new(ToolViews::new(store.clone())),
            store,
            scratch,
            helper: Mutex::new(None),
        }
    }

    fn start_helper(&self) -> Result<Helper> {
        let (socket, theirs) = UnixStream::pair().doing("make a socket")?;
        let mut process = Command::new("/proc/self/exe")
            .arg(HELPER_FLAG)
            .current_dir(self.store.scratch())
            .env_clear()
            // Each fork would otherwise clear or copy a huge page.
            .env("MIMALLOC_ALLOW_THP", "0")
            .stdin(OwnedFd::from(theirs))
            .stdout(Stdio::null())
            .spawn()
            .doing("start the sandbox's helper")?;
        let greeted = || {
            let (greeting, mut fds) = messages::receive::<Result<bool, Refusal>>(&socket)
                .doing("hear from the sandbox")?;
            let scratch = if greeting? {
                self.scratch
            } else {
                Scratch::Disk
            };
            let device = fds
                .pop()
                .ok_or_else(|| Error::new("the sandbox sent no filesystem"))?;
            self.views
                .serve(device, (USER_ID, USER_ID))
                .doing("serve the sandbox's filesystem")?;
            Ok(scratch)
        };
        match greeted() {
            Ok(scratch) => Ok(Helper {
                process,
                socket,
                scratch,
                spare: None,
            }),
            Err(error) => {
                let _ = process.kill().and_then(|()| process.wait());
                Err(error)
            }
        }
    }

    /// The socket of an `init` that no tool has used.
    fn take_init(&self) -> Result<(UnixStream, Scratch)> {
        let mut helper = self.helper.lock();
        helper.take_if(|helper| !matches!(helper.process.try_wait(), Ok(None)));
        let helper = match &mut *helper {
            Some(helper) => helper,
            absent => absent.insert(self.start_helper()?),
        };
        Ok((helper.take_init()?, helper.scratch))
    }

    fn stdin_file(&self, contents: Blob) -> Result<OwnedFd> {
        let mut file =
            File::from(memfd_create("stdin", MFdFlags::MFD_CLOEXEC).doing("make a tool's input")?);
        self.store.read_chunks(contents, |chunk| {
            file.write_all(chunk).doing("write a tool's input")
        })?;
        file.rewind().doing("write a tool's input")?;
        Ok(file.into())
    }

    pub(crate) fn check(&self) -> Result<()> {
        struct Empty;
        impl Attendant for Empty {
            fn answer(&mut self, _: Request) -> Result<(), Interrupted> {
                Ok(())
            }

            fn check_cancelled(&mut self) -> Result<(), Interrupted> {
                Ok(())
            }
        }
        let (stdin, tools) = (
            self.store.put_bytes(b"")?,
            self.store.put_tree(&BTreeMap::new())?,
        );
        let (command, env, tools_as, stamps, timeout, use_cache) = Default::default();
        let call = ToolCall {
            command,
            env,
            stdin,
            tools,
            tools_as,
            stamps,
            timeout,
            use_cache,
            step: tools,
        };
        match self.run(&call, &mut Empty, None) {
            Err(ToolError::Failed(error)) => Err(error),
            _ => Ok(()),
        }
    }

    /// With a `console`, the tool reads and writes that, and its output is not kept.
    pub(crate) fn run(
        &self,
        call: &ToolCall,
        attendant: &mut dyn Attendant,
        console: Option<OwnedFd>,
    ) -> Result<Finished, ToolError> {
        syscalls::ask_for_time_slices(ANSWERING_SLICE_NANOSECONDS);
        let pipe = || nix::unistd::pipe2(OFlag::O_CLOEXEC).doing("make a pipe");
        let ((stdout, their_stdout), (stderr, their_stderr)) = (pipe()?, pipe()?);
        let mut theirs = [self.stdin_file(call.stdin)?, their_stdout, their_stderr];
        if let Some(console) = console {
            theirs
                .iter_mut()
                .try_for_each(|stream| console.try_clone().map(|copy| *stream = copy))
                .doing("pass the console on")?;
        }
        let (control, scratch) = self.take_init()?;
        let on_disk = (scratch == Scratch::Disk)
            .then(|| TempDir::new_in(self.store.scratch()).map(ScratchDirectory));
        let on_disk = on_disk.transpose().at("write in", &self.store.scratch())?;

        let bell = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC).doing("make an eventfd")?);
        let (sender, requests) = mpsc::channel();
        let ring = bell.clone();
        let view = self
            .views
            .trace(move |request| _ = sender.send(request).map(|()| ring.write(1)));

        let spec = Spec {
            command: call.command.clone(),
            env: environment(call),
            tools: ToolViews::tools_name(call.tools),
            build: view.name(),
            on_disk: on_disk
                .as_ref()
                .and_then(|directory| directory.0.path().file_name())
                .map(Into::into),
        };
        // If this fails, `init` has given up already, and says why below.
        let _ = messages::send(&control, &spec, &theirs.each_ref().map(AsFd::as_fd));
        drop(theirs);

        let mut streams =
            [stdout, stderr].map(|pipe| (Some(File::from(pipe)), self.store.blob_writer()));
        let timed_out = match attend(
            &control,
            &bell,
            &requests,
            &mut streams,
            call.timeout,
            attendant,
        ) {
            Ok(timed_out) => timed_out,
            Err(error) => {
                // A tool that waits for an answer cannot even be killed.
                drop((view, requests));
                let _ = control
                    .shutdown(std::net::Shutdown::Write)
                    .and(control.set_read_timeout(Some(KILL_PATIENCE)));
                let _ = messages::receive::<Ending>(&control);
                return Err(error);
            }
        };
        // A tool that could not read an input may carry on, and give a wrong result.
        if let Some(error) = view.fault() {
            return Err(error.into());
        }
        let (status, written) = conclude(&control, timed_out)?;
        let [stdout, stderr] = streams.map(|(_, writer)| writer.finish());
        Ok(Finished {
            status,
            timed_out,
            stdout: stdout?,
            stderr: stderr?,
            written,
            _on_disk: on_disk,
        })
    }
}
