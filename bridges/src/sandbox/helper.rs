//! The helper: a process with one thread, from which every sandbox is forked.
//!
//! It does once all that sandboxes have in common. It enters a user namespace, mounts the tools'
//! filesystem in a mount namespace of its own, so that a crash leaves no mount behind, and
//! restricts what its descendants may do. Then it forks an init whenever the server asks.

use std::fs::{self, File};
use std::os::fd::AsFd;
use std::os::unix::net::UnixStream;
use std::process::ExitCode;

use nix::sched::{CloneFlags, unshare};
use nix::sys::prctl;
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::SigSet;
use nix::sys::stat::{Mode, umask};
use nix::unistd::{getegid, geteuid};
use vesta_store::{Context, Error, Result};

use super::messages::{self, Greeting, Report, SetupError};
use super::network::CleanNetwork;
use super::{USER_ID, init, mounts, seccomp, syscalls};

/// The soft limits of every tool, so that it does not depend on the shell that started the server.
/// A lower hard limit wins.
const RESOURCE_LIMITS: [(Resource, u64); 3] = [
    // A core file would turn up among the outputs.
    (Resource::RLIMIT_CORE, 0),
    // Linux's default.
    (Resource::RLIMIT_STACK, 8 << 20),
    // Linux's default hard limit, and so the most that can be counted on.
    (Resource::RLIMIT_NOFILE, 4096),
];

/// The usual umask, which gives outputs the modes 644 and 755. `bridges/tracer/` has a copy, which
/// must stay equal. A change also needs a new `SANDBOX_VERSION`.
const UMASK: libc::mode_t = 0o022;

/// When memory runs out, the kernel counts each tool as larger by this many thousandths of the
/// machine's. So it kills a tool, which can run again, before the server with all its builds.
const OOM_SCORE_ADJUSTMENT: &str = "300";

/// The hint for a sandbox that cannot be set up.
const ALLOW_NAMESPACES: &str = "Vesta runs no tool without its sandbox, which needs unprivileged \
    user namespaces and Linux 5.12 or later. On Ubuntu 24.04: sudo sysctl \
    kernel.apparmor_restrict_unprivileged_userns=0. Elsewhere: sudo sysctl \
    user.max_user_namespaces=15000. In a container: run with --privileged, or with the flags \
    under \"Containers\" in the manual's bridges.md";

/// The hint for a machine on which `/dev/fuse` cannot be opened.
pub const ALLOW_FUSE: &str = "Vesta runs no tool without its sandbox, which needs FUSE: sudo \
    modprobe fuse; sudo chmod 666 /dev/fuse. In a container, pass the device in: --device \
    /dev/fuse";

/// The helper's `main`. It returns when the server closes its socket.
///
/// Standard input must be that socket, and the working directory the repository's scratch space.
pub fn helper_main() -> ExitCode {
    let Ok(server) = std::io::stdin().as_fd().try_clone_to_owned() else {
        return ExitCode::FAILURE;
    };
    let server = UnixStream::from(server);

    let (greeting, fuse_device) = match set_up() {
        Ok(ready) => ready,
        Err(error) => {
            let _ = messages::send(&server, &Err::<Greeting, SetupError>(error.into()), &[]);
            return ExitCode::FAILURE;
        }
    };
    let greeting = Ok::<Greeting, SetupError>(greeting);
    if messages::send(&server, &greeting, &[fuse_device.as_fd()]).is_err() {
        return ExitCode::FAILURE;
    }
    // With the server as its only holder, the filesystem fails rather than hangs if the server
    // dies.
    drop(fuse_device);

    fork_inits(&server);
    ExitCode::SUCCESS
}

/// Forks an init for each socket that the server sends.
fn fork_inits(server: &UnixStream) {
    let mut stack = [0; syscalls::CHILD_STACK_BYTES];
    while let Ok((traces, fds)) = messages::receive(server) {
        let mut fds = fds.into_iter();
        let Some(control) = fds.next().map(UnixStream::from) else {
            continue;
        };
        let mut network = CleanNetwork::received(fds.next(), traces);
        let init = || init::main(&control, network.take());
        let forked = syscalls::fork_into_pid_namespace(&mut stack, init);
        if let Err(error) = forked.doing("start a sandbox") {
            let _ = messages::send(&control, &Report::of_failure(error), &[]);
        }
    }
}

/// Tells the user how to allow namespaces, unless `error` has a better hint already.
pub(super) fn with_namespace_hint(error: Error) -> Error {
    if error.hint.is_some() {
        error
    } else {
        error.hint(ALLOW_NAMESPACES)
    }
}

/// Returns the greeting for the server, and the FUSE device that the server is to serve.
fn set_up() -> Result<(Greeting, File)> {
    umask(Mode::from_bits_truncate(UMASK));
    // This fails if the user has chosen a higher value, which does as well.
    let _ = fs::write("/proc/self/oom_score_adj", OOM_SCORE_ADJUSTMENT);
    enter_namespaces().map_err(with_namespace_hint)?;
    let fuse_device = File::options()
        .read(true)
        .write(true)
        .open("/dev/fuse")
        .doing("open /dev/fuse")
        .map_err(|error| error.hint(ALLOW_FUSE))?;
    mounts::enter_helper_root(&fuse_device).map_err(with_namespace_hint)?;
    fix_what_tools_inherit().map_err(with_namespace_hint)?;

    // `/run` is on a tmpfs, as the scratch space of a tool that works in memory is.
    let can_work_in_memory = syscalls::supports_user_xattrs(c"/run");
    Ok((Greeting { can_work_in_memory }, fuse_device))
}

/// Enters a new user namespace, in which the server's user is [`USER_ID`], and a mount namespace.
fn enter_namespaces() -> Result<()> {
    // The ids must be read first: in the new namespace they have no number until they are mapped.
    let id_maps = [
        ("setgroups", "deny".to_owned()),
        ("uid_map", format!("{USER_ID} {} 1", geteuid())),
        ("gid_map", format!("{USER_ID} {} 1", getegid())),
    ];
    // Where user namespaces are switched off the cause is ENOSPC, which `doing` would take for a
    // full disk.
    unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNS).map_err(|cause| {
        Error::new(format!(
            "this machine denies the user namespace that the sandbox needs ({cause})"
        ))
    })?;
    for (file, contents) in id_maps {
        fs::write(format!("/proc/self/{file}"), contents)
            .doing("set up the sandbox's user namespace")?;
    }
    mounts::make_all_private()
}

/// Gives a fixed value to each setting that a tool would otherwise inherit from the server.
fn fix_what_tools_inherit() -> Result<()> {
    syscalls::ask_for_time_slices(syscalls::DEFAULT_TIME_SLICE);
    for (resource, wanted) in RESOURCE_LIMITS {
        let (_, hard) = getrlimit(resource).doing("read a resource limit")?;
        setrlimit(resource, wanted.min(hard), hard).doing("set a resource limit")?;
    }
    drop_privileges().doing("drop the sandbox's privileges")
}

fn drop_privileges() -> nix::Result<()> {
    syscalls::reset_inherited_state()?;
    // The server and the helper do without huge pages, but a tool may use them.
    prctl::set_thp_disable(false)?;
    SigSet::empty().thread_set_mask()?;
    // An init reports to the server, so the helper never waits for one.
    syscalls::reap_children_automatically()?;
    syscalls::forbid_new_capabilities()?;
    syscalls::install_seccomp_filter(&mut seccomp::program())
}
