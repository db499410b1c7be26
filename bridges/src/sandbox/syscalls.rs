//! The system calls that have no safe wrapper.

#![allow(unsafe_code)]

use std::ffi::CStr;
use std::io::{IoSlice, IoSliceMut};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;

use nix::Result;
use nix::errno::Errno;
use nix::sched::CloneFlags;
use nix::sys::signal::{SigHandler, Signal, signal};
use nix::sys::socket::{
    self, AddressFamily, ControlMessage, ControlMessageOwned, MsgFlags, SockFlag, SockType,
};
use nix::unistd::Pid;

const MAX_FDS: usize = 4;
pub(super) const CHILD_STACK_BYTES: usize = 512 << 10;
pub(super) type ChildStack = [u8; CHILD_STACK_BYTES];

pub(super) fn send_with_fds(
    socket: &UnixStream,
    bytes: &[u8],
    fds: &[BorrowedFd],
) -> Result<usize> {
    let fds: Vec<RawFd> = fds.iter().map(AsRawFd::as_raw_fd).collect();
    let rights = Vec::from_iter((!fds.is_empty()).then_some(ControlMessage::ScmRights(&fds)));
    socket::sendmsg::<()>(
        socket.as_raw_fd(),
        &[IoSlice::new(bytes)],
        &rights,
        MsgFlags::MSG_NOSIGNAL,
        None,
    )
}

pub(super) fn receive_with_fds(
    socket: &UnixStream,
    bytes: &mut [u8],
) -> Result<(usize, Vec<OwnedFd>)> {
    let mut space = nix::cmsg_space!([RawFd; MAX_FDS]);
    let mut buffers = [IoSliceMut::new(bytes)];
    let message = socket::recvmsg::<()>(
        socket.as_raw_fd(),
        &mut buffers,
        Some(&mut space),
        MsgFlags::MSG_CMSG_CLOEXEC,
    )?;
    let mut fds = Vec::new();
    for control in message.cmsgs()? {
        if let ControlMessageOwned::ScmRights(received) = control {
            // SAFETY: the kernel has just opened these for this process, so nothing else owns them.
            fds.extend(
                received
                    .into_iter()
                    .map(|fd| unsafe { OwnedFd::from_raw_fd(fd) }),
            );
        }
    }
    Ok((message.bytes, fds))
}

/// Runs `child` as the first process of a new PID namespace. The caller must have one thread.
pub(super) fn fork_into_pid_namespace(
    stack: &mut ChildStack,
    child: impl FnMut() -> isize,
) -> Result<Pid> {
    // SAFETY: the child has its own copy of the memory, in which no other thread can have held a lock,
    // and it calls nothing deep enough to overflow this stack.
    unsafe {
        nix::sched::clone(
            Box::new(child),
            stack,
            CloneFlags::CLONE_NEWPID,
            Some(libc::SIGCHLD),
        )
    }
}

/// With `true`, children that end leave no zombies, and cannot be waited for.
pub(super) fn ignore_children(ignore: bool) -> Result<()> {
    let handler = if ignore {
        SigHandler::SigIgn
    } else {
        SigHandler::SigDfl
    };
    // SAFETY: neither disposition runs any code.
    unsafe { signal(Signal::SIGCHLD, handler) }.map(drop)
}

/// Undoes whatever signal settings, descriptors and keys the process inherited.
pub(super) fn shed_inheritance() -> Result<()> {
    for each in Signal::iterator()
        .filter(|each| ![Signal::SIGKILL, Signal::SIGSTOP, Signal::SIGPIPE].contains(each))
    {
        // SAFETY: the default disposition runs no code.
        unsafe { signal(each, SigHandler::SigDfl) }?;
    }
    // SAFETY: with this flag the descriptors stay open, and are only marked to close on exec.
    Errno::result(unsafe {
        libc::syscall(
            libc::SYS_close_range,
            3,
            u32::MAX,
            libc::CLOSE_RANGE_CLOEXEC,
        )
    })?;
    // It fails only where keyrings are absent or denied, and then they are so to the tool as well.
    // SAFETY: a null name asks for a new, anonymous keyring.
    unsafe {
        libc::syscall(
            libc::SYS_keyctl,
            libc::KEYCTL_JOIN_SESSION_KEYRING,
            std::ptr::null::<libc::c_char>(),
        )
    };
    Ok(())
}

/// Makes sure that no program started from here on can have a capability.
pub(super) fn empty_capability_bound() -> Result<()> {
    for capability in 0.. {
        // SAFETY: it takes only integers.
        match Errno::result(unsafe {
            libc::prctl(libc::PR_CAPBSET_DROP, capability as libc::c_ulong, 0, 0, 0)
        }) {
            Err(Errno::EINVAL) => break,
            other => other?,
        };
    }
    nix::sys::prctl::set_no_new_privs()
}

/// Installs a seccomp filter, which every process started from here on inherits.
pub(super) fn filter_calls(program: &mut [libc::sock_filter]) -> Result<()> {
    let program = libc::sock_fprog {
        len: program.len() as u16,
        filter: program.as_mut_ptr(),
    };
    // Without the flag, older kernels slow every tool down with a guard against speculation.
    let (mode, flags) = (
        libc::SECCOMP_SET_MODE_FILTER,
        libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW,
    );
    // SAFETY: the kernel copies the program, which is as long as it says.
    Errno::result(unsafe { libc::syscall(libc::SYS_seccomp, mode, flags, &program) }).map(drop)
}

/// Makes the mount at `path`, and all below it, read-only. Their other flags may be locked, and stay.
pub(super) fn make_read_only(path: &CStr) -> Result<()> {
    let change = libc::mount_attr {
        attr_set: libc::MOUNT_ATTR_RDONLY,
        attr_clr: 0,
        propagation: 0,
        userns_fd: 0,
    };
    let (at, flags) = (libc::AT_FDCWD, libc::AT_RECURSIVE);
    // SAFETY: both pointers are valid for the call, and the size is that of `change`.
    let result = unsafe {
        libc::syscall(
            libc::SYS_mount_setattr,
            at,
            path.as_ptr(),
            flags,
            &change,
            size_of_val(&change),
        )
    };
    Errno::result(result).map(drop)
}

/// Whether the filesystem at `path` takes the extended attributes that an unprivileged overlay needs.
pub(super) fn takes_user_attributes(path: &CStr) -> bool {
    // SAFETY: the strings are terminated, and the value is empty.
    unsafe {
        libc::setxattr(
            path.as_ptr(),
            c"user.probe".as_ptr(),
            c"".as_ptr().cast(),
            0,
            0,
        ) == 0
    }
}

/// Makes `terminal` the session's, so that Ctrl-C reaches what a shell runs.
pub(super) fn take_terminal(terminal: BorrowedFd) -> Result<()> {
    // SAFETY: this request takes an integer.
    Errno::result(unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCSCTTY, 0) }).map(drop)
}

pub(super) fn bring_loopback_up() -> Result<()> {
    let socket = socket::socket(
        AddressFamily::Inet,
        SockType::Datagram,
        SockFlag::SOCK_CLOEXEC,
        None,
    )?;
    let mut ifr_name = [0; libc::IFNAMSIZ];
    ifr_name[..2].copy_from_slice(&[b'l' as _, b'o' as _]);
    let request = libc::ifreq {
        ifr_name,
        ifr_ifru: libc::__c_anonymous_ifr_ifru {
            ifru_flags: libc::IFF_UP as _,
        },
    };
    // SAFETY: this request reads one `ifreq`.
    Errno::result(unsafe {
        libc::ioctl(
            socket.as_fd().as_raw_fd(),
            libc::SIOCSIFFLAGS as _,
            &request,
        )
    })
    .map(drop)
}

/// Asks for time slices of `nanoseconds` for this thread and those that it starts, or with 0 for the usual ones.
/// From Linux 6.12 on, a thread with short ones runs sooner after it wakes. Earlier kernels ignore them.
pub(super) fn ask_for_time_slices(nanoseconds: u64) {
    // SAFETY: it has only integers. Both calls use as much of it as its size says.
    unsafe {
        let mut attributes: libc::sched_attr = std::mem::zeroed();
        let is_known = libc::syscall(
            libc::SYS_sched_getattr,
            0,
            &mut attributes,
            size_of::<libc::sched_attr>(),
            0,
        ) == 0;
        if is_known && attributes.sched_policy == libc::SCHED_OTHER as u32 {
            libc::syscall(
                libc::SYS_sched_setattr,
                0,
                &libc::sched_attr {
                    sched_runtime: nanoseconds,
                    ..attributes
                },
                0,
            );
        }
    }
}
