//! The helper: a process with one thread, from which every sandbox is forked.
//!
//! It mounts the tools' filesystem in a namespace of its own, so a crash leaves no mount behind.

use std::fs::{self, File};
use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::os::unix::fs::symlink;
use std::os::unix::net::UnixStream;
use std::path::Path;
use std::process::ExitCode;

use nix::mount::{MntFlags, MsFlags, umount2};
use nix::sched::{CloneFlags, unshare};
use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::sys::signal::SigSet;
use nix::sys::stat::{Mode, umask};
use nix::unistd::{chdir, getegid, geteuid, pivot_root};
use vesta_store::{Context, Error, Result};

use super::messages::{self, Ending, Refusal};
use super::{USER_ID, init, seccomp, syscalls};

const DEVICES: [&str; 5] = ["full", "null", "random", "urandom", "zero"];
const DEVICE_LINKS: [(&str, &str); 4] = [
    ("fd", "/proc/self/fd"),
    ("stdin", "/proc/self/fd/0"),
    ("stdout", "/proc/self/fd/1"),
    ("stderr", "/proc/self/fd/2"),
];
const LIMITS: [(Resource, u64); 3] = [
    (Resource::RLIMIT_CORE, 0),
    (Resource::RLIMIT_STACK, 8 << 20),
    (Resource::RLIMIT_NOFILE, 4096),
];

const ALLOW_NAMESPACES: &str = "Vesta runs no tool without its sandbox, which needs unprivileged user namespaces and \
    Linux 5.12 or later. On Ubuntu 24.04: sudo sysctl kernel.apparmor_restrict_unprivileged_userns=0. Elsewhere: sudo \
    sysctl user.max_user_namespaces=15000. In Docker: run with --privileged";
/// What to do if `/dev/fuse` cannot be opened.
pub const ALLOW_FUSE: &str = "Vesta runs no tool without its sandbox, which needs FUSE: sudo modprobe fuse; sudo chmod 666 \
    /dev/fuse. In a container, pass the device in: --device /dev/fuse";

/// Serves the server on standard input, until that closes. The working directory is the repository's scratch space.
pub fn helper_main() -> ExitCode {
    let Ok(server) = std::io::stdin()
        .as_fd()
        .try_clone_to_owned()
        .map(UnixStream::from)
    else {
        return ExitCode::FAILURE;
    };
    let greeted = match prepare() {
        Ok((device, works_in_memory)) => messages::send(
            &server,
            &Ok::<_, Refusal>(works_in_memory),
            &[device.as_fd()],
        ),
        Err(error) => messages::send(&server, &Err::<bool, _>(Refusal::from(error)), &[])
            .and(Err(std::io::Error::other(""))),
    };
    if greeted.is_err() {
        return ExitCode::FAILURE;
    }
    let mut stack = [0; syscalls::CHILD_STACK_BYTES];
    while let Ok(((), fds)) = messages::receive(&server) {
        let Ok([control]) = <[OwnedFd; 1]>::try_from(fds) else {
            continue;
        };
        let control = UnixStream::from(control);
        let forked = syscalls::fork_into_pid_namespace(&mut stack, || init::main(&control));
        if let Err(error) = forked.doing("start a sandbox") {
            let _ = messages::send(&control, &Ending::Refused(error.into()), &[]);
        }
    }
    ExitCode::SUCCESS
}

pub(super) fn mount(kind: &str, target: &str, flags: MsFlags, options: &str) -> Result<()> {
    let flags = flags | MsFlags::MS_NOSUID | MsFlags::MS_NODEV;
    nix::mount::mount(Some(kind), target, Some(kind), flags, Some(options))
        .doing(format_args!("mount {kind} in the sandbox"))
}

pub(super) fn bind(source: &str, target: &str) -> Result<()> {
    nix::mount::mount(
        Some(source),
        target,
        None::<&str>,
        MsFlags::MS_BIND | MsFlags::MS_REC,
        None::<&str>,
    )
    .doing(format_args!("bind {source} in the sandbox"))
}

pub(super) fn make_directories(paths: &[&str]) -> Result<()> {
    paths
        .iter()
        .try_for_each(|path| fs::create_dir_all(path).at("create", Path::new(path)))
}

pub(super) fn advise(error: Error) -> Error {
    if error.hint.is_some() {
        error
    } else {
        error.hint(ALLOW_NAMESPACES)
    }
}

/// Returns the FUSE device, and whether tools can work in memory.
fn prepare() -> Result<(File, bool)> {
    umask(Mode::from_bits_truncate(0o022));
    enter_namespaces().map_err(advise)?;
    let device = File::options().read(true).write(true).open("/dev/fuse");
    let device = device
        .doing("open /dev/fuse")
        .map_err(|error| error.hint(ALLOW_FUSE))?;
    leave_the_host(&device)
        .and_then(|()| settle_what_tools_inherit())
        .map_err(advise)?;
    Ok((device, syscalls::takes_user_attributes(c"/run")))
}

fn enter_namespaces() -> Result<()> {
    let maps = [
        ("setgroups", "deny".to_owned()),
        ("uid_map", format!("{USER_ID} {} 1", geteuid())),
        ("gid_map", format!("{USER_ID} {} 1", getegid())),
    ];
    unshare(CloneFlags::CLONE_NEWUSER | CloneFlags::CLONE_NEWNS).map_err(|cause| {
        // The cause is ENOSPC where they are switched off, which has nothing to do with a disk.
        Error::new(format!(
            "this machine denies the user namespace that the sandbox needs ({cause})"
        ))
    })?;
    for (file, contents) in maps {
        fs::write(format!("/proc/self/{file}"), contents)
            .doing("set up the sandbox's user namespace")?;
    }
    nix::mount::mount(
        None::<&str>,
        "/",
        None::<&str>,
        MsFlags::MS_PRIVATE | MsFlags::MS_REC,
        None::<&str>,
    )
    .doing("set up the sandbox's mount namespace")
}

/// Moves to a root that holds only what `init` builds a sandbox from.
fn leave_the_host(device: &File) -> Result<()> {
    make_directories(&["root"])?;
    mount("tmpfs", "root", MsFlags::empty(), "mode=755")?;
    make_directories(&[
        "root/views",
        "root/dev",
        "root/proc",
        "root/disk",
        "root/run",
        "root/tool",
        "root/host",
    ])?;
    nix::mount::mount(
        Some("."),
        "root/disk",
        None::<&str>,
        MsFlags::MS_BIND,
        None::<&str>,
    )
    .doing("bind the scratch space in the sandbox")?;
    // The kernel mounts a new /proc only where an old one is in sight.
    bind("/proc", "root/proc")?;
    let options = format!(
        "fd={},rootmode=40000,user_id={USER_ID},group_id={USER_ID}",
        device.as_raw_fd()
    );
    mount("fuse", "root/views", MsFlags::MS_RDONLY, &options)?;

    mount("tmpfs", "root/dev", MsFlags::empty(), "mode=755")?;
    make_directories(&["root/dev/shm"])?;
    for name in DEVICES {
        File::create(format!("root/dev/{name}")).doing("make the sandbox's /dev")?;
        bind(&format!("/dev/{name}"), &format!("root/dev/{name}"))?;
    }
    for (name, target) in DEVICE_LINKS {
        symlink(target, format!("root/dev/{name}")).doing("make the sandbox's /dev")?;
    }
    // A tool that root started owns the host's device nodes, and could otherwise change their modes.
    syscalls::make_read_only(c"root/dev").doing("make the sandbox's /dev read-only")?;

    pivot_root("root", "root/host")
        .and_then(|()| chdir("/"))
        .and_then(|()| umount2("/host", MntFlags::MNT_DETACH))
        .doing("leave the host's files behind")
}

fn settle_what_tools_inherit() -> Result<()> {
    syscalls::ask_for_time_slices(0);
    for (resource, wanted) in LIMITS {
        let (_, hard) = getrlimit(resource).doing("read a resource limit")?;
        setrlimit(resource, wanted.min(hard), hard).doing("set a resource limit")?;
    }
    syscalls::shed_inheritance()
        .and_then(|()| nix::sys::prctl::set_thp_disable(false))
        .and_then(|()| SigSet::empty().thread_set_mask())
        .and_then(|()| syscalls::ignore_children(true))
        .and_then(|()| syscalls::empty_capability_bound())
        .and_then(|()| syscalls::filter_calls(&mut seccomp::program()))
        .doing("drop the sandbox's privileges")
}
