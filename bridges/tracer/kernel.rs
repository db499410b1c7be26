//! Safe wrappers for the system calls that the standard library lacks, other than those of seccomp.
//!
//! The tracer is compiled without any crate, so it declares the C library's functions itself.

#![allow(unsafe_code)]

use std::ffi::{CString, c_char, c_int, c_long};
use std::fs::{self, File};
use std::io::{Error, Result};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

/// `struct utsname`: six zero-terminated names, of which the second is the host's.
pub(crate) type SystemNames = [[u8; 65]; 6];

unsafe extern "C" {
    pub(crate) fn syscall(number: c_long, ...) -> c_long;
    pub(crate) fn prctl(option: c_int, ...) -> c_int;
    fn utimensat(
        directory: c_int,
        path: *const c_char,
        times: *const [i64; 4],
        flags: c_int,
    ) -> c_int;
    fn uname(names: *mut SystemNames) -> c_int;
    fn waitpid(pid: c_int, status: *mut c_int, options: c_int) -> c_int;
    safe fn kill(pid: c_int, signal: c_int) -> c_int;
    safe fn umask(mask: u32) -> u32;
}

/// Stands for the working directory where a call takes a directory's descriptor.
pub(crate) const AT_FDCWD: i32 = -100;
/// `PATH_MAX`. The kernel refuses a longer path.
pub(crate) const MAX_PATH_BYTES: usize = 4096;

const AT_SYMLINK_NOFOLLOW: c_int = 0x100;
const PR_SET_CHILD_SUBREAPER: c_int = 36;
const SIGKILL: c_int = 9;
const SYS_PIDFD_OPEN: c_long = 434;
const SYS_PIDFD_GETFD: c_long = 438;

/// The start of 1980. It must be the same as `vesta_vfs::INPUT_TIME`, which the sandbox shows.
const INPUT_TIME: i64 = 315_532_800;
/// It must be the same as in `src/sandbox/helper.rs`.
const UMASK: u32 = 0o022;

/// The C string at the start of `bytes`, without its terminating zero.
pub(crate) fn until_zero(bytes: &[u8]) -> &[u8] {
    bytes.split(|&byte| byte == 0).next().unwrap_or_default()
}

pub(crate) fn set_sandbox_umask() {
    umask(UMASK);
}

/// Makes this process the parent of each descendant whose own parent ends.
pub(crate) fn adopt_orphans() {
    // SAFETY: this request takes only integers.
    unsafe { prctl(PR_SET_CHILD_SUBREAPER, 1_u64) };
}

pub(crate) fn system_names() -> SystemNames {
    let mut names: SystemNames = [[0; _]; _];
    // SAFETY: the call fills in one `utsname`.
    unsafe { uname(&raw mut names) };
    names
}

/// Gives `path`, and not what it may link to, the times that every input has in the sandbox.
pub(crate) fn set_input_time(path: &Path) -> Result<()> {
    let path = CString::new(path.as_os_str().as_bytes())?;
    // These are the seconds and nanoseconds of the last access, and of the last modification.
    let times = [INPUT_TIME, 0, INPUT_TIME, 0];
    // SAFETY: the path is terminated, and `times` is two `timespec`s.
    if unsafe { utimensat(AT_FDCWD, path.as_ptr(), &times, AT_SYMLINK_NOFOLLOW) } != 0 {
        return Err(Error::last_os_error());
    }
    Ok(())
}

/// Duplicates the descriptor `fd` of another `process`. The two then share their file position.
pub(crate) fn duplicate_descriptor(process: c_long, fd: c_int) -> Result<File> {
    let call = |number: c_long, first: c_long, second: c_long| {
        // SAFETY: both of the calls below take only integers.
        let new_fd = unsafe { syscall(number, first, second, 0 as c_long) };
        if new_fd < 0 {
            return Err(Error::last_os_error());
        }
        // SAFETY: both return a new descriptor, which nothing else owns.
        Ok(unsafe { File::from_raw_fd(new_fd as c_int) })
    };
    let pidfd = call(SYS_PIDFD_OPEN, process, 0)?;
    call(SYS_PIDFD_GETFD, pidfd.as_raw_fd().into(), fd.into())
}

/// Kills whatever the tool left running, and waits until it is gone.
///
/// Only children are killed. But after [`adopt_orphans`], their children become this process's own,
/// and are found in the next round.
pub(crate) fn kill_descendants() -> Result<()> {
    let child_of_this = format!("PPid:\t{}\n", std::process::id());
    loop {
        for entry in fs::read_dir("/proc")?.flatten() {
            if let Some(name) = entry.file_name().to_str()
                && let Ok(pid) = name.parse()
                && let Ok(status) = fs::read_to_string(format!("/proc/{pid}/status"))
                && status.contains(&child_of_this)
            {
                kill(pid, SIGKILL);
            }
        }
        // SAFETY: a null status is not written.
        let no_child_is_left = unsafe { waitpid(-1, std::ptr::null_mut(), 0) } < 0;
        if no_child_is_left {
            return Ok(());
        }
    }
}
