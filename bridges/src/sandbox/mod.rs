//! Runs a tool where it can see nothing but its `tools` and its `files`.
//!
//! The tool cache reuses a result whenever the inputs that a tool looked at are unchanged. That is
//! only right if the sandbox keeps the three invariants below.
//!
//! # Which process does what
//!
//! - The *server* owns the repository and serves the FUSE filesystem from which every sandbox takes
//!   its files. Its side is this file, `helper_handle.rs`, `requests.rs` and `supervise.rs`.
//! - The *helper* (`helper.rs`) is the server's own program, started with [`HELPER_FLAG`] for the
//!   first run, and again if it dies. It exists because a process with several threads can neither
//!   enter a new user namespace nor safely fork. It mounts the FUSE filesystem, leaves the host's
//!   files behind, and gives up the privileges that no tool may have.
//! - An *init* (`init.rs`) is forked from the helper for each run, as the first process of a new
//!   PID namespace. It makes the remaining namespaces, assembles the root directory (`mounts.rs`),
//!   starts the tool (`launch.rs`) and reports how the tool ended. No init is used twice, but
//!   its network namespace is, if the tool has left no trace there (`network.rs`).
//!
//! They talk over Unix sockets (`messages.rs`). All unsafe code is in `syscalls.rs`.
//!
//! # A tool reaches only what its call declares
//!
//! Its `/` is the call's `tools`, read-only, and its `/build` is the call's `files`. Beside those
//! it has an empty `/tmp` and `/dev/shm`, five harmless devices, and a `/proc` that shows only its
//! own processes. Its user, host name, umask and variables are fixed. Its network is a loopback
//! interface of its own, and `seccomp.rs` denies the sockets that a namespace does not confine.
//!
//! The tool cannot undo any of this. It is not root in its user namespace and the capability
//! bounding set is empty, so it has no capability after `exec`. It runs under `chroot`, where the
//! kernel refuses a new user namespace, so it cannot gain one that way either. It can still learn
//! some things that no key covers, such as the clock, random bytes, the kernel's version, the
//! processor's features and number of cores, inode numbers and its own mount table.
//!
//! # Every use of an input is observed
//!
//! The digest of `tools` is part of the cache's key, so only `/build` needs watching. To open a
//! file there, or to find that it is missing, the kernel must look up each name on the way. Every
//! run gets directory inodes of its own, about which the kernel has nothing cached, so each lookup
//! and each listing reaches the server as a [`ViewRequest`] at least once. The answer to a lookup
//! includes the file's digest, which is why the reads themselves need not be recorded.
//!
//! Writes never reach an input. An overlay above `/build` catches them, and its upper layer is the
//! run's result. If the repository fails to give a file that the tool may have read, the run fails,
//! whatever the tool's status.
//!
//! # How a call may ask for more
//!
//! A tool that delegates can reach the server through one socket, and have commands run. Those get
//! a sandbox with the same `tools` and `/build`, so they reach nothing more than the tool does. The
//! trial build of `vesta adopt` also sees parts of the machine, read-only; see [`crate::adoption`].
//! A jobserver is a pipe that only the server shares, and tells no more than how busy the build is.
//!
//! # Nothing outlives a run
//!
//! Once the tool has ended, init kills and reaps every other process of its PID namespace, and only
//! then hands the outputs over. So nothing can change them while the server reads them. To end a
//! run early, the server shuts its end of init's socket, which has the same effect.
//!
//! A crash cleans up too. If the server dies, its sockets close, and both init and the helper exit.
//! If the helper dies, the kernel kills each init; and when an init dies, it kills the rest of that
//! namespace. All mounts are in private mount namespaces, which vanish with their last process.

mod helper;
mod helper_handle;
mod init;
mod launch;
mod messages;
mod mounts;
mod network;
mod requests;
mod seccomp;
mod supervise;
mod syscalls;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{Seek, Write};
use std::os::fd::{AsFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;
use std::sync::Arc;
use std::time::Duration;

use nix::fcntl::OFlag;
use nix::sys::memfd::{MFdFlags, memfd_create};
use parking_lot::Mutex;
use tempfile::TempDir;
use vesta_evaluator::internal::{KnownInputs, RunSetting, working_directory};
use vesta_evaluator::{Interrupted, ToolCall, ToolError};
use vesta_store::{Blob, Context, Digest, Error, Result, Store};
use vesta_vfs::internal::{MachineView, WatchedFiles};
use vesta_vfs::{INPUT_TIME, LookupResult, ToolViews, ViewRequest};

pub use self::helper::{ALLOW_FUSE, helper_main};
use self::helper_handle::{CleanNetworks, HelperHandle};
use self::messages::RunSpec;
use self::requests::RequestQueue;
pub(crate) use self::supervise::InputProvider;
use self::supervise::OutputStream;
pub(crate) use self::syscalls::is_opaque;
use crate::run::outputs;

/// The first argument with which the server's own program must call [`helper_main`].
pub const HELPER_FLAG: &str = "--sandbox-helper";

/// Part of every cache key. Raise it whenever the sandbox changes in a way that could change a
/// tool's result.
pub(crate) const SANDBOX_VERSION: u64 = 1;

/// The name of the user that every tool runs as, and of that user's group.
pub(crate) const USER: &str = "builder";
/// The number of that user and of that group. It is the usual one for a first ordinary user, and
/// must not be 0, since root would keep its capabilities across `exec`. `bridges/tracer/` has a
/// copy, which must stay equal. A change also needs a new `SANDBOX_VERSION`.
pub(crate) const USER_ID: u32 = 1000;
/// The host name that every tool sees. `bridges/tracer/` has a copy, which must stay equal. A
/// change also needs a new `SANDBOX_VERSION`.
pub(crate) const HOST: &str = "vesta";

/// The time slice of a thread that answers a tool's lookups. The tool stands still while that
/// thread waits for a core, so this is the shortest slice that the kernel grants.
const ANSWERING_SLICE_NANOSECONDS: u64 = 100_000;

/// How long a command that is only tried may run, and how much of what it prints is read.
const TRIAL_TIMEOUT: Duration = Duration::from_secs(30);
const MAX_TRIAL_OUTPUT_BYTES: usize = 4096;

/// Where a tool's outputs and its `/tmp` lie while it runs.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scratch {
    /// In a tmpfs of the run's own.
    Memory,
    /// In a temporary directory inside the repository.
    Disk,
}

/// The server's side of all sandboxes of one repository.
pub(crate) struct Sandbox {
    store: Arc<Store>,
    views: Arc<ToolViews>,
    /// What the user asked for. The kernel may force [`Scratch::Disk`] all the same.
    scratch: Scratch,
    /// Started for the first run, and again whenever it has died.
    helper: Mutex<Option<HelperHandle>>,
}

/// What only some runs need.
#[derive(Default)]
pub(crate) struct Extras {
    /// The tool reads and writes this, and what it prints is not kept.
    pub console: Option<OwnedFd>,
    pub watched: Arc<WatchedFiles>,
    pub known_inputs: Option<KnownInputs>,
    /// A run that checks another works on disk if that one worked in memory, and the other way
    /// round. The two list a directory in different orders, as two machines may.
    pub is_repeat: bool,
    /// For a tool that delegates. [`receive_delegation`] takes the other end.
    pub delegation: Option<UnixStream>,
    pub jobserver_pipe: Option<JobserverPipe>,
}

/// The numbers under which a tool has the two ends of its jobserver's pipe. They are above those
/// that shell scripts use.
pub(crate) const JOBSERVER_FDS: [RawFd; 2] = [100, 101];

/// A tool's end of a jobserver.
pub(crate) struct JobserverPipe {
    /// For reading, and for writing.
    pub ends: [OwnedFd; 2],
    /// What tells the tool of it, after any `MAKEFLAGS` of the call's own.
    pub make_flags: String,
}

/// Waits until a delegating tool's sandbox is ready, and returns the socket at which its stubs call
/// and the directory of what it writes. There are none if the sandbox could not be set up.
pub(crate) fn receive_delegation(socket: &UnixStream) -> Option<[OwnedFd; 2]> {
    let ((), fds) = messages::receive(socket).ok()?;
    fds.try_into().ok()
}

/// A run whose processes have all ended.
pub(crate) struct SandboxResult {
    pub status: i64,
    pub timed_out: bool,
    /// How long it ran, without the time that it waited for its inputs.
    pub took: Duration,
    /// The most bytes of memory that one of its processes took.
    pub peak_memory: u64,
    pub stdout: Blob,
    pub stderr: Blob,
    /// The directory that holds what the tool wrote under `/build`.
    pub written: OwnedFd,
    /// Keeps `written` from being deleted, if it lies on disk.
    _on_disk: Option<ScratchDirectory>,
}

/// A run's directory in the repository's scratch space. It is deleted when this is dropped.
struct ScratchDirectory(TempDir);

impl Drop for ScratchDirectory {
    fn drop(&mut self) {
        // A tool may leave directories that even their owner cannot enter.
        outputs::make_deletable(self.0.path());
    }
}

/// All the variables that the tool gets: fixed ones, and the call's own on top of them.
pub(crate) fn environment(call: &ToolCall) -> BTreeMap<Vec<u8>, Vec<u8>> {
    let time = INPUT_TIME.to_string();
    let mut directory = b"/build".to_vec();
    if let below @ [_, ..] = working_directory(&call.env) {
        directory = [&directory, below].join(&b'/');
    }
    let own = call.env.clone().into_iter();
    let fixed = [
        ("HOME", "/tmp"),
        ("LANG", "C"),
        ("LOGNAME", USER),
        ("PATH", "/usr/bin:/bin"),
        ("SOURCE_DATE_EPOCH", &time),
        ("TMPDIR", "/tmp"),
        ("TZ", "UTC"),
        ("USER", USER),
    ];
    fixed
        .iter()
        .map(|(name, value)| (name.as_bytes().to_vec(), value.as_bytes().to_vec()))
        .chain([(b"PWD".into(), directory)])
        .chain(own.filter(|(name, _)| !RunSetting::is_named(name)))
        .collect()
}

impl Sandbox {
    /// Starts no process. The first run does that.
    pub(crate) fn new(store: Arc<Store>, scratch: Scratch) -> Sandbox {
        Sandbox {
            views: Arc::new(ToolViews::new(store.clone())),
            store,
            scratch,
            helper: Mutex::new(None),
        }
    }

    /// Sets a sandbox up and runs nothing in it, to find out whether this machine allows that.
    pub(crate) fn check(&self) -> Result<()> {
        let tools = self.store.put_tree(&BTreeMap::new())?;
        self.try_command(tools, &[], b"").map(drop)
    }

    /// Runs `command` for a short while at most, with an empty `/build`. Returns its status and its
    /// standard error.
    pub(crate) fn try_command(
        &self,
        tools: Digest,
        command: &[&[u8]],
        stdin: &[u8],
    ) -> Result<(i64, Vec<u8>)> {
        let call = ToolCall {
            command: command.iter().map(|word| word.to_vec()).collect(),
            env: BTreeMap::new(),
            stdin: self.store.put_bytes(stdin)?,
            tools,
            tools_as: None,
            stamps: false,
            timeout: Some(TRIAL_TIMEOUT),
            use_cache: false,
            step: tools,
        };
        match self.run(&call, &mut NoInputs, Extras::default()) {
            Ok(ran) => Ok((
                ran.status,
                self.store
                    .read_range(ran.stderr, 0, MAX_TRIAL_OUTPUT_BYTES)?,
            )),
            Err(ToolError::Failed(error)) => Err(error),
            Err(ToolError::Interrupted) => Err(Error::new("interrupted")),
        }
    }

    /// Shows `machine` to the tools whose `tools` have `mark`, for as long as it lives.
    pub(crate) fn show_machine(&self, mark: Blob, machine: &Arc<MachineView>) {
        self.views.show_machine(mark, machine);
    }

    /// Runs the tool, and answers its requests from `inputs` on this thread until it has ended.
    pub(crate) fn run(
        &self,
        call: &ToolCall,
        inputs: &mut dyn InputProvider,
        extras: Extras,
    ) -> Result<SandboxResult, ToolError> {
        syscalls::ask_for_time_slices(ANSWERING_SLICE_NANOSECONDS);
        let (output_pipes, tool_streams) = self.make_streams(call.stdin, extras.console)?;
        let (control, scratch, clean_networks) = self.take_init(extras.is_repeat)?;
        let on_disk = self.make_scratch_directory(scratch)?;
        let (queue, enqueue) = RequestQueue::new(extras.known_inputs)?;
        let view = self.views.trace_watching(enqueue, extras.watched);

        let disk_name = on_disk.as_ref().and_then(|made| made.0.path().file_name());
        let mut spec = RunSpec {
            command: call.command.clone(),
            env: environment(call),
            directory: working_directory(&call.env).into(),
            tools_view: ToolViews::tools_name(call.tools),
            build_view: view.name(),
            on_disk: disk_name.map(Into::into),
            has_jobserver: extras.jobserver_pipe.is_some(),
        };
        let mut fds = Vec::from(tool_streams);
        if let Some(JobserverPipe { ends, make_flags }) = extras.jobserver_pipe {
            fds.extend(ends);
            let flags = spec.env.entry(b"MAKEFLAGS".into()).or_default();
            flags.extend(format!(" {make_flags}").as_bytes());
        }
        fds.extend(extras.delegation.map(OwnedFd::from));
        // If this fails, init has given up already, and `receive_outcome` learns why.
        let _ = messages::send(
            &control,
            &spec,
            &fds.iter().map(AsFd::as_fd).collect::<Vec<_>>(),
        );
        // The pipes end only once nobody has them open for writing, and that includes the server.
        drop(fds);

        let mut streams = output_pipes.map(|pipe| OutputStream::new(pipe, &self.store));
        let supervised = supervise::supervise(&control, &queue, &mut streams, call.timeout, inputs);
        let (took, timed_out) = match supervised {
            Ok(ended) => ended,
            Err(error) => {
                // A tool that waits for an answer cannot even be killed. Dropping these fails its
                // requests, both those that are queued and those to come.
                drop(view);
                drop(queue);
                supervise::abort(&control);
                return Err(error);
            }
        };
        // A tool that could not read an input may have carried on, and given a wrong result.
        if let Some(error) = view.fault() {
            return Err(error.into());
        }
        let (status, peak_memory, written) =
            supervise::receive_outcome(&control, timed_out, &clean_networks)?;
        let [stdout, stderr] = streams.map(OutputStream::finish);
        Ok(SandboxResult {
            status,
            timed_out,
            took,
            peak_memory,
            stdout: stdout?,
            stderr: stderr?,
            written,
            _on_disk: on_disk,
        })
    }

    /// Returns the server's ends of the output and error pipes, and the tool's three streams.
    fn make_streams(
        &self,
        stdin: Blob,
        console: Option<OwnedFd>,
    ) -> Result<([OwnedFd; 2], [OwnedFd; 3])> {
        let pipe = || nix::unistd::pipe2(OFlag::O_CLOEXEC).doing("make a pipe");
        let (stdout, tool_stdout) = pipe()?;
        let (stderr, tool_stderr) = pipe()?;
        let mut tool_streams = [self.make_stdin(stdin)?, tool_stdout, tool_stderr];
        if let Some(console) = console {
            for stream in &mut tool_streams {
                *stream = console.try_clone().doing("pass the console on")?;
            }
        }
        Ok(([stdout, stderr], tool_streams))
    }

    /// Copies `contents` into a file in memory, so that nobody has to feed a pipe.
    fn make_stdin(&self, contents: Blob) -> Result<OwnedFd> {
        let fd = memfd_create("stdin", MFdFlags::MFD_CLOEXEC).doing("make a tool's input")?;
        let mut file = File::from(fd);
        self.store.read_chunks(contents, |chunk| {
            file.write_all(chunk).doing("write a tool's input")
        })?;
        file.rewind().doing("write a tool's input")?;
        Ok(file.into())
    }

    /// Returns the socket of an init that no tool has used, where its tool has to work, and where
    /// its network namespace is to go if that stays clean.
    fn take_init(&self, is_repeat: bool) -> Result<(UnixStream, Scratch, CleanNetworks)> {
        let mut slot = self.helper.lock();
        if let Some(helper) = &mut *slot
            && !helper.is_alive()
        {
            *slot = None;
        }
        let helper = match &mut *slot {
            Some(helper) => helper,
            empty => empty.insert(HelperHandle::start(&self.store, &self.views, self.scratch)?),
        };
        let init = helper.take_init()?;
        Ok((init, helper.scratch(is_repeat), helper.clean_networks()))
    }

    fn make_scratch_directory(&self, scratch: Scratch) -> Result<Option<ScratchDirectory>> {
        if scratch == Scratch::Memory {
            return Ok(None);
        }
        let parent = self.store.scratch();
        let directory = TempDir::new_in(&parent).at("write in", &parent)?;
        Ok(Some(ScratchDirectory(directory)))
    }
}

/// The inputs of a sandbox whose `/build` is empty.
struct NoInputs;

impl InputProvider for NoInputs {
    fn answer(&mut self, request: ViewRequest) -> Result<(), Interrupted> {
        match request {
            ViewRequest::LookUp(_, reply) => reply(LookupResult::Absent),
            ViewRequest::List(_, reply) => reply(Arc::default()),
        }
        Ok(())
    }

    fn check_cancelled(&mut self) -> Result<(), Interrupted> {
        Ok(())
    }
}
