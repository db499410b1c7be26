//! Safe wrappers for the system calls that `nix` lacks, or offers only as unsafe functions.
//!
//! This is the only unsafe code of the sandbox.

#![allow(unsafe_code)]

use std::ffi::CStr;
use std::io::{IoSlice, IoSliceMut};
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd, RawFd};
use std::os::unix::net::UnixStream;

use nix::Result;
use nix::errno::Errno;
use nix::sched::CloneFlags;
use nix::sys::signal::{SigHandler, Signal, signal};
use nix::sys::socket::{
    self, AddressFamily, ControlMessage, ControlMessageOwned, MsgFlags, SockFlag, SockType,
};
use nix::unistd::Pid;

/// How many descriptors a message can carry. The most that any has are a tool's three streams,
/// and the two ends of its jobserver's pipe.
const MAX_FDS: usize = 5;

/// The size of an init's stack. Init does not recurse, so this is a generous round figure. It must
/// fit on the helper's own stack.
pub(super) const CHILD_STACK_BYTES: usize = 512 << 10;

/// Makes [`ask_for_time_slices`] restore the kernel's own choice.
pub(super) const DEFAULT_TIME_SLICE: u64 = 0;

/// Sends `fds` with the start of `bytes`. Returns how many bytes were sent.
pub(super) fn send_with_fds(
    socket: &UnixStream,
    bytes: &[u8],
    fds: &[BorrowedFd],
) -> Result<usize> {
    let fds: Vec<RawFd> = fds.iter().map(AsRawFd::as_raw_fd).collect();
    let rights = [ControlMessage::ScmRights(&fds)];
    let control: &[ControlMessage] = if fds.is_empty() { &[] } else { &rights };
    socket::sendmsg::<()>(
        socket.as_raw_fd(),
        &[IoSlice::new(bytes)],
        control,
        MsgFlags::MSG_NOSIGNAL,
        None,
    )
}

/// Reads into `bytes` once. Returns how many came, and the descriptors that came with them.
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
            for fd in received {
                // SAFETY: the kernel has just opened it for this process, so nothing else owns it.
                fds.push(unsafe { OwnedFd::from_raw_fd(fd) });
            }
        }
    }
    Ok((message.bytes, fds))
}

/// Runs `child` as the first process of a new PID namespace. The caller must have one thread.
pub(super) fn fork_into_pid_namespace(
    stack: &mut [u8; CHILD_STACK_BYTES],
    child: impl FnMut() -> isize,
) -> Result<Pid> {
    // SAFETY: the child has its own copy of the memory, in which no other thread can have held a
    // lock, and it calls nothing deep enough to overflow this stack.
    unsafe {
        nix::sched::clone(
            Box::new(child),
            stack,
            CloneFlags::CLONE_NEWPID,
            Some(libc::SIGCHLD),
        )
    }
}

/// From here on, children that end leave no zombies, and cannot be waited for.
pub(super) fn reap_children_automatically() -> Result<()> {
    // SAFETY: ignoring a signal runs no code.
    unsafe { signal(Signal::SIGCHLD, SigHandler::SigIgn) }?;
    Ok(())
}

/// Undoes [`reap_children_automatically`].
pub(super) fn keep_children_waitable() -> Result<()> {
    restore_default_action(Signal::SIGCHLD)
}

fn restore_default_action(of: Signal) -> Result<()> {
    // SAFETY: the default action runs no code of this process.
    unsafe { signal(of, SigHandler::SigDfl) }?;
    Ok(())
}

/// Keeps the signal actions, descriptors and keys that this process inherited from reaching a tool.
pub(super) fn reset_inherited_state() -> Result<()> {
    // The first two cannot be changed. Rust ignores the third, and restores it for each child.
    let left_alone = [Signal::SIGKILL, Signal::SIGSTOP, Signal::SIGPIPE];
    for each in Signal::iterator() {
        if !left_alone.contains(&each) {
            restore_default_action(each)?;
        }
    }

    // SAFETY: with this flag the descriptors stay open, and are only marked to close on exec.
    let marked = unsafe {
        libc::syscall(
            libc::SYS_close_range,
            libc::STDERR_FILENO + 1,
            u32::MAX,
            libc::CLOSE_RANGE_CLOEXEC,
        )
    };
    Errno::result(marked)?;

    // This fails only where keyrings are absent or denied, and then a tool has none either.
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

/// Makes sure that no program started from here on can have a capability. This process and its
/// forks keep theirs until they call `exec`.
pub(super) fn forbid_new_capabilities() -> Result<()> {
    for capability in 0.. {
        let capability: libc::c_ulong = capability;
        // SAFETY: this request takes only integers.
        let dropped = unsafe { libc::prctl(libc::PR_CAPBSET_DROP, capability, 0, 0, 0) };
        match Errno::result(dropped) {
            Ok(_) => {}
            // The number is past the last capability that this kernel has.
            Err(Errno::EINVAL) => break,
            Err(cause) => return Err(cause),
        }
    }
    nix::sys::prctl::set_no_new_privs()
}

/// Installs a seccomp filter, which every process started from here on inherits.
pub(super) fn install_seccomp_filter(instructions: &mut [libc::sock_filter]) -> Result<()> {
    let program = libc::sock_fprog {
        len: instructions.len() as u16,
        filter: instructions.as_mut_ptr(),
    };
    // Without this flag, older kernels slow every tool down with a guard against speculation.
    let flags = libc::SECCOMP_FILTER_FLAG_SPEC_ALLOW;
    let mode = libc::SECCOMP_SET_MODE_FILTER;
    // SAFETY: the kernel copies the program, which is as long as it says.
    Errno::result(unsafe { libc::syscall(libc::SYS_seccomp, mode, flags, &program) })?;
    Ok(())
}

/// Makes the mount at `path`, and all mounts below it, read-only. Unlike a remount, this leaves
/// their other flags alone, which a user namespace may not be allowed to change.
pub(super) fn make_read_only(path: &CStr) -> Result<()> {
    let change = libc::mount_attr {
        attr_set: libc::MOUNT_ATTR_RDONLY,
        attr_clr: 0,
        propagation: 0,
        userns_fd: 0,
    };
    // SAFETY: both pointers are valid for the call, and the size is that of `change`.
    let result = unsafe {
        libc::syscall(
            libc::SYS_mount_setattr,
            libc::AT_FDCWD,
            path.as_ptr(),
            libc::AT_RECURSIVE,
            &change,
            size_of_val(&change),
        )
    };
    Errno::result(result)?;
    Ok(())
}

/// Whether the filesystem at `path` takes the extended attributes that an unprivileged overlay
/// needs. It finds out by setting one.
pub(super) fn supports_user_xattrs(path: &CStr) -> bool {
    let name = c"user.probe";
    // SAFETY: the strings are terminated, and the value is empty.
    let result = unsafe { libc::setxattr(path.as_ptr(), name.as_ptr(), c"".as_ptr().cast(), 0, 0) };
    result == 0
}

/// Whether `directory`, in an overlay's upper layer, hides the lower layer's of the same path.
pub(crate) fn is_opaque(directory: BorrowedFd) -> bool {
    let name = c"user.overlay.opaque";
    let mut value = 0_u8;
    let buffer = (&raw mut value).cast();
    // SAFETY: the name is terminated, and the buffer is as long as it is said to be.
    let length = unsafe { libc::fgetxattr(directory.as_raw_fd(), name.as_ptr(), buffer, 1) };
    length == 1 && value == b'y'
}

/// Makes `terminal` the session's controlling terminal, so that Ctrl-C reaches what a shell runs.
pub(super) fn set_controlling_terminal(terminal: BorrowedFd) -> Result<()> {
    // SAFETY: this request takes an integer.
    Errno::result(unsafe { libc::ioctl(terminal.as_raw_fd(), libc::TIOCSCTTY, 0) })?;
    Ok(())
}

/// Switches on the interface `lo`, which is down in a new network namespace.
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
    Errno::result(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCSIFFLAGS as _, &request) })?;
    Ok(())
}

/// Asks for time slices of `nanoseconds` for this thread, and for those that it starts.
///
/// From Linux 6.12 on, a thread with short slices runs sooner after it wakes. Earlier kernels
/// ignore the request. A thread that has been given a special scheduling policy is left alone.
pub(super) fn ask_for_time_slices(nanoseconds: u64) {
    const THIS_THREAD: libc::pid_t = 0;
    let size = size_of::<libc::sched_attr>();
    // SAFETY: the struct holds only integers, for which zero is a valid value.
    let mut attributes: libc::sched_attr = unsafe { std::mem::zeroed() };
    let pointer = &raw mut attributes;
    // SAFETY: the kernel writes at most `size` bytes.
    let result = unsafe { libc::syscall(libc::SYS_sched_getattr, THIS_THREAD, pointer, size, 0) };
    if result != 0 || attributes.sched_policy != libc::SCHED_OTHER as u32 {
        return;
    }
    attributes.sched_runtime = nanoseconds;
    // SAFETY: the kernel reads as much of the struct as the size that it has just put there.
    unsafe { libc::syscall(libc::SYS_sched_setattr, THIS_THREAD, &attributes, 0) };
}
