//! What each system call of x86-64 does with paths.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::kernel::{ARCHITECTURE, AT_FDCWD, Call, FIRST_UNKNOWN_CALL, Verdict, system_names};
use crate::trace::Trace;

/// As in the sandbox.
const USER_ID: i64 = 1000;
const HOST: &[u8] = b"vesta\0";
const EPERM: i32 = 1;
const ENOSYS: i32 = 38;
const AF_UNIX: u8 = 1;
const WRITING_FLAGS: u64 = 0o1003;
/// `O_CREAT | O_EXCL`, which leaves any file that is there alone.
const ONLY_NEW_FLAGS: u64 = 0o300;
/// `AT_SYMLINK_NOFOLLOW | AT_SYMLINK_FOLLOW`. A call takes the one that it does not do anyway.
const LINK_FLAGS: u64 = 0x500;
const MAX_PATH_BYTES: usize = 4096;
/// As in the kernel.
const MAX_INTERPRETERS: usize = 5;
/// These can open a file in ways that the tracer does not follow.
const OPENAT2: u32 = 437;
const IO_URING_SETUP: u32 = 425;

/// Where a path is among a call's arguments.
#[derive(Clone, Copy)]
enum Place {
    Plain(usize),
    /// A directory's descriptor, and then the path.
    At(usize),
}

#[derive(Clone, Copy)]
enum Use {
    Look,
    Change,
    /// It changes a link itself, and not what that leads to.
    ChangeLink,
    /// One or the other, by the flags at that position; and whether it follows links without any.
    ChangeEither(usize, bool),
    /// With the position of its flags.
    Open(usize),
    /// It fails unless a directory is empty.
    Remove,
    Move,
    Execute,
}

enum Meaning {
    Paths(&'static [(Place, Use)]),
    List,
    OldList,
    Identity,
    SystemNames,
    Socket,
    SocketAddress,
    /// The sandbox refuses it, and a worker may not.
    Privileged,
    Absent,
}

fn meaning(number: u32) -> Option<Meaning> {
    use {Place::*, Use::*};
    Some(Meaning::Paths(match number {
        2 => &[(Plain(0), Open(1))],
        257 => &[(At(0), Open(2))],
        // stat, lstat, access, chdir, mkdir, unlink, readlink, mknod, statfs, and reading attributes
        4 | 6 | 21 | 80 | 83 | 87 | 89 | 133 | 137 | 191 | 192 | 194 | 195 => &[(Plain(0), Look)],
        // mkdirat, mknodat, newfstatat, readlinkat, faccessat, name_to_handle_at, statx, faccessat2
        258 | 259 | 262 | 267 | 269 | 303 | 332 | 439 => &[(At(0), Look)],
        // truncate, creat, chmod, chown, utime, changing attributes, utimes
        76 | 85 | 90 | 92 | 132 | 188 | 197 | 235 => &[(Plain(0), Change)],
        // lchown, changing a link's attributes
        94 | 189 | 198 => &[(Plain(0), ChangeLink)],
        // futimesat, fchmodat; utimensat, fchmodat2; fchownat
        261 | 268 => &[(At(0), Change)],
        280 | 452 => &[(At(0), ChangeEither(3, true))],
        260 => &[(At(0), ChangeEither(4, true))],
        // symlink, inotify_add_watch; symlinkat
        88 | 254 => &[(Plain(1), Look)],
        266 => &[(At(1), Look)],
        // rmdir; unlinkat
        84 => &[(Plain(0), Remove)],
        263 => &[(At(0), Remove)],
        // link; linkat
        86 => &[(Plain(0), ChangeLink), (Plain(1), Look)],
        265 => &[(At(0), ChangeEither(4, false)), (At(2), Look)],
        // rename; renameat, renameat2
        82 => &[(Plain(0), Move), (Plain(1), Move)],
        264 | 316 => &[(At(0), Move), (At(2), Move)],
        59 => &[(Plain(0), Execute)],
        322 => &[(At(0), Execute)],
        217 => return Some(Meaning::List),
        78 => return Some(Meaning::OldList),
        // getuid, getgid, geteuid, getegid
        102 | 104 | 107 | 108 => return Some(Meaning::Identity),
        63 => return Some(Meaning::SystemNames),
        41 => return Some(Meaning::Socket),
        42 | 49 => return Some(Meaning::SocketAddress),
        // pivot_root, chroot, mount, unshare, open_by_handle_at, setns, open_tree, fsopen
        155 | 161 | 165 | 272 | 304 | 308 | 428 | 430 => return Some(Meaning::Privileged),
        IO_URING_SETUP | OPENAT2 | FIRST_UNKNOWN_CALL.. => return Some(Meaning::Absent),
        _ => return None,
    }))
}

pub(crate) fn numbers() -> Vec<u32> {
    (0..FIRST_UNKNOWN_CALL)
        .filter(|number| meaning(*number).is_some())
        .collect()
}

pub(crate) fn note(trace: &mut Trace, call: &Call) -> Verdict {
    let doubt = |trace: &mut Trace, why: &str| {
        trace.doubt(why);
        Verdict::Fail(EPERM)
    };
    let seen = match meaning(call.number) {
        _ if call.architecture != ARCHITECTURE => return doubt(trace, "it runs a 32-bit program"),
        Some(Meaning::Socket) if call.arguments[0] as u32 != u32::from(AF_UNIX) => {
            return doubt(trace, "it uses the network");
        }
        Some(Meaning::Privileged) => return doubt(trace, "it changes its namespaces"),
        Some(Meaning::OldList) => return doubt(trace, "it lists a directory by an obsolete call"),
        Some(Meaning::Absent) => return Verdict::Fail(ENOSYS),
        Some(Meaning::Identity) => return Verdict::Return(USER_ID),
        Some(Meaning::SystemNames) if tell_system_names(call).is_ok() => return Verdict::Return(0),
        Some(Meaning::SystemNames) => None,
        Some(Meaning::Paths(paths)) => paths
            .iter()
            .try_for_each(|(place, used)| note_path(trace, call, *place, *used)),
        Some(Meaning::List) => match descriptor(call, call.arguments[0] as i32) {
            Some(directory) if directory.starts_with("/proc") => Some(()),
            Some(directory) => {
                trace.list(&directory);
                let Ok(verdict) = trace.listings.answer(call) else {
                    return doubt(trace, "a listing could not be sorted");
                };
                return verdict;
            }
            None => None,
        },
        Some(Meaning::SocketAddress) => text(call, call.arguments[1] + 2).and_then(|path| {
            descriptor(call, AT_FDCWD).map(|here| _ = trace.walk(call.pid, &here, &path))
        }),
        Some(Meaning::Socket) | None => Some(()),
    };
    if seen.is_none() {
        trace.doubt("one of its calls could not be read");
    }
    Verdict::Proceed
}

fn tell_system_names(call: &Call) -> std::io::Result<()> {
    let mut names = system_names();
    names[1][..HOST.len()].copy_from_slice(HOST);
    call.write_memory(call.arguments[0], names.as_flattened())
}

/// The text at `address` in the caller's memory.
fn text(call: &Call, address: u64) -> Option<PathBuf> {
    let mut bytes = [0; MAX_PATH_BYTES];
    let length = if address == 0 {
        0
    } else {
        File::open(format!("/proc/{}/mem", call.pid))
            .ok()?
            .read_at(&mut bytes, address)
            .ok()?
    };
    Some(OsStr::from_bytes(bytes[..length].split(|&byte| byte == 0).next()?).into())
}

fn descriptor(call: &Call, fd: i32) -> Option<PathBuf> {
    let name = if fd == AT_FDCWD {
        "cwd".into()
    } else {
        format!("fd/{fd}")
    };
    fs::read_link(format!("/proc/{}/{name}", call.pid)).ok()
}

fn note_path(trace: &mut Trace, call: &Call, place: Place, used: Use) -> Option<()> {
    let (directory, path) = match place {
        Place::Plain(index) => (AT_FDCWD, text(call, call.arguments[index])?),
        Place::At(index) => (
            call.arguments[index] as i32,
            text(call, call.arguments[index + 1])?,
        ),
    };
    let start = match descriptor(call, directory) {
        _ if path.is_absolute() => PathBuf::new(),
        // The call is about to fail for the same reason.
        None if directory != AT_FDCWD => return Some(()),
        start => start?,
    };
    let Some((named, reached)) = trace.walk(call.pid, &start, &path) else {
        return Some(());
    };
    match used {
        Use::Change => trace.change(&reached),
        Use::ChangeEither(flags, follows)
            if follows == (call.arguments[flags] & LINK_FLAGS == 0) =>
        {
            trace.change(&reached)
        }
        Use::ChangeLink | Use::ChangeEither(..) => trace.change(&named),
        Use::Open(flags) if call.arguments[flags] & ONLY_NEW_FLAGS == ONLY_NEW_FLAGS => {}
        Use::Open(flags) if call.arguments[flags] & WRITING_FLAGS != 0 => trace.change(&reached),
        Use::Look | Use::Open(_) => {}
        Use::Remove => trace.list(&named),
        Use::Move if trace.was_directory(&named) => {
            trace.doubt("it renames a directory that it was given")
        }
        Use::Move => trace.change(&named),
        Use::Execute => {
            let here = descriptor(call, AT_FDCWD)?;
            (0..MAX_INTERPRETERS).try_fold(reached, |program, _| {
                Some(trace.walk(call.pid, &here, &interpreter(&program)?)?.1)
            });
        }
    }
    Some(())
}

/// What the kernel opens, without any call, in order to run a script or an ELF program.
fn interpreter(program: &Path) -> Option<PathBuf> {
    const PT_INTERP: [u8; 4] = [3, 0, 0, 0];
    const HEADER_BYTES: usize = 56;
    let file = program.is_file().then(|| File::open(program).ok())??;
    let read = |offset: u64| {
        let mut bytes = vec![0; MAX_PATH_BYTES];
        file.read_at(&mut bytes, offset).ok().map(|_| bytes)
    };
    let number = |bytes: &[u8], at: usize| Some(u64::from_le_bytes(*bytes[at..].first_chunk()?));
    let start = read(0)?;
    let text = match &start[..] {
        [b'#', b'!', line @ ..] => line
            .trim_ascii_start()
            .split(u8::is_ascii_whitespace)
            .next()?
            .to_vec(),
        [0x7f, b'E', b'L', b'F', ..] => {
            let headers = read(number(&start, 32)?)?;
            read(number(
                headers
                    .chunks_exact(HEADER_BYTES)
                    .take(start[56].into())
                    .find(|header| header.starts_with(&PT_INTERP))?,
                8,
            )?)?
        }
        _ => return None,
    };
    Some(OsStr::from_bytes(text.split(|&byte| byte == 0).next()?).into())
}
