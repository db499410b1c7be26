//! Handles one intercepted system call: notes what it looks at, and decides how it is answered.
//!
//! The tool's thread stands still meanwhile, so its paths are seen before the call changes them.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use crate::interpreter::interpreter_of;
use crate::kernel::{self, AT_FDCWD, MAX_PATH_BYTES};
use crate::seccomp::{StoppedCall, SyscallReply, X86_64};
use crate::syscalls::{self, PathArgument, PathEffect, SyscallKind};
use crate::trace::{ResolvedPath, Trace};

// These two must be the same as in `src/sandbox/mod.rs`.
const USER_ID: i64 = 1000;
const HOST: &[u8] = b"vesta\0";

const EPERM: i32 = 1;
const ENOSYS: i32 = 38;
const AF_UNIX: u32 = 1;
/// The offset of the path in a `sockaddr_un`.
const SUN_PATH_OFFSET: u64 = 2;

/// `O_WRONLY | O_RDWR | O_TRUNC`.
const WRITING_FLAGS: u64 = 0o1003;
/// `O_CREAT | O_EXCL`, which leaves any file that is there alone.
const ONLY_NEW_FLAGS: u64 = 0o300;
/// `AT_SYMLINK_NOFOLLOW | AT_SYMLINK_FOLLOW`. A call takes only the one that is not its default.
const LINK_FLAGS: u64 = 0x500;

/// How long a chain of interpreters is followed. The kernel refuses a longer one.
const MAX_INTERPRETERS: usize = 5;

/// A call's arguments could not be read, so what it looks at is unknown.
struct Unreadable;

impl From<io::Error> for Unreadable {
    fn from(_: io::Error) -> Unreadable {
        Unreadable
    }
}

pub(crate) fn handle(trace: &mut Trace, call: &StoppedCall) -> SyscallReply {
    try_handle(trace, call).unwrap_or_else(|Unreadable| {
        trace.mark_unreliable("one of its calls could not be read");
        SyscallReply::Proceed
    })
}

fn try_handle(trace: &mut Trace, call: &StoppedCall) -> Result<SyscallReply, Unreadable> {
    if call.architecture != X86_64 {
        return Ok(refuse(trace, "it runs a 32-bit program"));
    }
    let Some(kind) = syscalls::kind_of(call.number) else {
        return Ok(SyscallReply::Proceed);
    };
    Ok(match kind {
        SyscallKind::Paths(paths) => {
            for (argument, effect) in paths {
                if let Some(path) = resolve_argument(trace, call, *argument)? {
                    note_effect(trace, call, path, *effect)?;
                }
            }
            SyscallReply::Proceed
        }
        SyscallKind::List => list(trace, call)?,
        SyscallKind::ObsoleteList => refuse(trace, "it lists a directory by an obsolete call"),
        SyscallKind::UserId => SyscallReply::Return(USER_ID),
        SyscallKind::Uname => answer_uname(call)?,
        SyscallKind::Socket if call.arguments[0] as u32 == AF_UNIX => SyscallReply::Proceed,
        SyscallKind::Socket => refuse(trace, "it uses the network"),
        SyscallKind::SocketAddress => {
            let path = read_path(call, call.arguments[1] + SUN_PATH_OFFSET)?;
            trace.resolve(call.pid, &call.path_of(AT_FDCWD)?, &path);
            SyscallReply::Proceed
        }
        SyscallKind::Privileged => refuse(trace, "it changes its namespaces"),
        SyscallKind::Unsupported => SyscallReply::Fail(ENOSYS),
    })
}

/// Fails a call that the tracer cannot follow. The tool will be run again in the local sandbox.
fn refuse(trace: &mut Trace, why: &str) -> SyscallReply {
    trace.mark_unreliable(why);
    SyscallReply::Fail(EPERM)
}

fn list(trace: &mut Trace, call: &StoppedCall) -> Result<SyscallReply, Unreadable> {
    let directory = call.path_of(call.arguments[0] as i32)?;
    // The sandbox does not sort this either.
    if directory.starts_with("/proc") {
        return Ok(SyscallReply::Proceed);
    }
    trace.note_listing(&directory);
    match trace.listings.answer(call) {
        Ok(reply) => Ok(reply),
        Err(_) => Ok(refuse(trace, "a listing could not be sorted")),
    }
}

/// Gives the worker's own answer, but with the sandbox's host name.
fn answer_uname(call: &StoppedCall) -> io::Result<SyscallReply> {
    let mut names = kernel::system_names();
    let [_, host_name, ..] = &mut names;
    host_name[..HOST.len()].copy_from_slice(HOST);
    call.write_memory(call.arguments[0], names.as_flattened())?;
    Ok(SyscallReply::Return(0))
}

/// The zero-terminated path at `address` in the caller's memory. A null pointer is the empty path.
fn read_path(call: &StoppedCall, address: u64) -> io::Result<PathBuf> {
    if address == 0 {
        return Ok(PathBuf::new());
    }
    let mut bytes = [0; MAX_PATH_BYTES];
    let length = call.read_memory(address, &mut bytes)?;
    Ok(OsStr::from_bytes(kernel::until_zero(&bytes[..length])).into())
}

/// Follows one of the call's paths, which records its lookups. Returns `None` if it leads nowhere.
fn resolve_argument(
    trace: &mut Trace,
    call: &StoppedCall,
    argument: PathArgument,
) -> Result<Option<ResolvedPath>, Unreadable> {
    let (directory, address) = match argument {
        PathArgument::Plain(index) => (AT_FDCWD, call.arguments[index]),
        PathArgument::At(index) => (call.arguments[index] as i32, call.arguments[index + 1]),
    };
    let path = read_path(call, address)?;
    if path.is_absolute() {
        return Ok(trace.resolve(call.pid, "/".as_ref(), &path));
    }
    match call.path_of(directory) {
        Ok(start) => Ok(trace.resolve(call.pid, &start, &path)),
        // The descriptor is not open, and the call is about to fail for that.
        Err(_) if directory != AT_FDCWD => Ok(None),
        Err(_) => Err(Unreadable),
    }
}

fn note_effect(
    trace: &mut Trace,
    call: &StoppedCall,
    path: ResolvedPath,
    effect: PathEffect,
) -> Result<(), Unreadable> {
    let ResolvedPath { named, target } = path;
    let has_link_flag = |position: usize| call.arguments[position] & LINK_FLAGS != 0;
    match effect {
        PathEffect::LookUp => {}
        PathEffect::ChangeTarget => trace.note_write(&target),
        PathEffect::ChangeLink => trace.note_write(&named),
        PathEffect::ChangeTargetByDefault { flags } => {
            trace.note_write(if has_link_flag(flags) {
                &named
            } else {
                &target
            });
        }
        PathEffect::ChangeLinkByDefault { flags } => {
            trace.note_write(if has_link_flag(flags) {
                &target
            } else {
                &named
            });
        }
        PathEffect::Open { flags } => {
            let flags = call.arguments[flags];
            let only_creates = flags & ONLY_NEW_FLAGS == ONLY_NEW_FLAGS;
            if flags & WRITING_FLAGS != 0 && !only_creates {
                trace.note_write(&target);
            }
        }
        PathEffect::RemoveDirectory => trace.note_listing(&named),
        // The inputs in it would get new paths, under which the tracer does not know them.
        PathEffect::Rename if trace.is_input_directory(&named) => {
            trace.mark_unreliable("it renames a directory that it was given");
        }
        PathEffect::Rename => trace.note_write(&named),
        PathEffect::Execute => note_interpreters(trace, call, target)?,
    }
    Ok(())
}

/// Records the lookups of the interpreter of `program`, of that one's interpreter, and so on.
fn note_interpreters(
    trace: &mut Trace,
    call: &StoppedCall,
    mut program: PathBuf,
) -> io::Result<()> {
    let working_directory = call.path_of(AT_FDCWD)?;
    for _ in 0..MAX_INTERPRETERS {
        if let Some(interpreter) = interpreter_of(&program)
            && let Some(resolved) = trace.resolve(call.pid, &working_directory, &interpreter)
        {
            program = resolved.target;
        } else {
            break;
        }
    }
    Ok(())
}
