//! The table of the system calls that the tracer intercepts, and of what each does with paths.
//!
//! A call that is not in the table reaches the kernel unseen. So every call by which a build tool
//! can learn about a path must be here. A few that take paths, such as `sendto` and
//! `fanotify_mark`, are left out.

use crate::numbers::*;

/// How the tracer treats a system call.
pub(crate) enum SyscallKind {
    /// It takes these paths, and does this to each.
    Paths(&'static [(PathArgument, PathEffect)]),
    /// It lists a directory. The tracer answers it, in order to sort the entries.
    List,
    /// It lists a directory in an old format, which the tracer does not produce.
    ObsoleteList,
    /// It returns the user's or the group's number, which must be the sandbox's.
    UserId,
    /// It returns the host's name, which must be the sandbox's.
    Uname,
    /// It makes a socket. Unlike the sandbox, a worker may have a network.
    Socket,
    /// It takes a socket's address, which may be a path.
    SocketAddress,
    /// The sandbox refuses it, and a worker may not.
    Privileged,
    /// It can open a file in ways that the tracer does not follow. It fails as on an old kernel, so
    /// that the tool falls back on an older call.
    Unsupported,
}

/// Where a path is among a call's arguments, which are counted from 0.
#[derive(Clone, Copy)]
pub(crate) enum PathArgument {
    /// This argument is a path, relative to the working directory.
    Plain(usize),
    /// This argument is a directory's descriptor, and the next is a path relative to that.
    At(usize),
}

/// What a call does to a path, besides looking it up. `flags` is the position of an argument.
#[derive(Clone, Copy)]
pub(crate) enum PathEffect {
    /// Nothing more needs noting. That includes making and deleting a file, which show afterwards.
    LookUp,
    /// It changes the file that the path leads to.
    ChangeTarget,
    /// If the path names a link, it changes the link itself.
    ChangeLink,
    /// It is like `ChangeTarget`, unless it is given `AT_SYMLINK_NOFOLLOW`.
    ChangeTargetByDefault { flags: usize },
    /// It is like `ChangeLink`, unless it is given `AT_SYMLINK_FOLLOW`.
    ChangeLinkByDefault { flags: usize },
    /// It opens the file, perhaps for writing.
    Open { flags: usize },
    /// It may remove a directory. That fails unless the directory is empty, and so is a listing.
    RemoveDirectory,
    /// The path is the old or the new name of a rename.
    Rename,
    /// It runs the file, for which the kernel may open an interpreter.
    Execute,
}

/// Returns `None` for a call that the tracer lets through unseen.
pub(crate) fn kind_of(number: u32) -> Option<SyscallKind> {
    use PathArgument::*;
    use PathEffect::*;
    use SyscallKind::*;
    Some(match number {
        OPEN => Paths(&[(Plain(0), Open { flags: 1 })]),
        OPENAT => Paths(&[(At(0), Open { flags: 2 })]),
        STAT | LSTAT | ACCESS | CHDIR | MKDIR | UNLINK | READLINK | MKNOD | STATFS | GETXATTR
        | LGETXATTR | LISTXATTR | LLISTXATTR => Paths(&[(Plain(0), LookUp)]),
        MKDIRAT | MKNODAT | NEWFSTATAT | READLINKAT | FACCESSAT | NAME_TO_HANDLE_AT | STATX
        | FACCESSAT2 => Paths(&[(At(0), LookUp)]),
        SYMLINK | INOTIFY_ADD_WATCH => Paths(&[(Plain(1), LookUp)]),
        SYMLINKAT => Paths(&[(At(1), LookUp)]),
        TRUNCATE | CREAT | CHMOD | CHOWN | UTIME | SETXATTR | REMOVEXATTR | UTIMES => {
            Paths(&[(Plain(0), ChangeTarget)])
        }
        FUTIMESAT | FCHMODAT => Paths(&[(At(0), ChangeTarget)]),
        LCHOWN | LSETXATTR | LREMOVEXATTR => Paths(&[(Plain(0), ChangeLink)]),
        UTIMENSAT | FCHMODAT2 => Paths(&[(At(0), ChangeTargetByDefault { flags: 3 })]),
        FCHOWNAT => Paths(&[(At(0), ChangeTargetByDefault { flags: 4 })]),
        RMDIR => Paths(&[(Plain(0), RemoveDirectory)]),
        UNLINKAT => Paths(&[(At(0), RemoveDirectory)]),
        LINK => Paths(&[(Plain(0), ChangeLink), (Plain(1), LookUp)]),
        LINKAT => Paths(&[(At(0), ChangeLinkByDefault { flags: 4 }), (At(2), LookUp)]),
        RENAME => Paths(&[(Plain(0), Rename), (Plain(1), Rename)]),
        RENAMEAT | RENAMEAT2 => Paths(&[(At(0), Rename), (At(2), Rename)]),
        EXECVE => Paths(&[(Plain(0), Execute)]),
        EXECVEAT => Paths(&[(At(0), Execute)]),
        GETDENTS64 => List,
        GETDENTS => ObsoleteList,
        GETUID | GETGID | GETEUID | GETEGID => UserId,
        UNAME => Uname,
        SOCKET => Socket,
        CONNECT | BIND => SocketAddress,
        PIVOT_ROOT | CHROOT | MOUNT | UNSHARE | OPEN_BY_HANDLE_AT | SETNS | OPEN_TREE | FSOPEN => {
            Privileged
        }
        IO_URING_SETUP | OPENAT2 | FIRST_UNKNOWN.. => Unsupported,
        _ => return None,
    })
}

/// The numbers of the known calls that are to be intercepted.
pub(crate) fn intercepted() -> Vec<u32> {
    (0..FIRST_UNKNOWN)
        .filter(|number| kind_of(*number).is_some())
        .collect()
}
