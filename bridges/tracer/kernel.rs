//! The system calls that the standard library lacks. The tracer is compiled without any crate.
#![allow(unsafe_code)]

use std::ffi::{CString, c_char, c_int, c_long, c_ulong};
use std::fs::{self, File};
use std::io::{Error, ErrorKind, Result};
use std::os::fd::{AsRawFd, FromRawFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

unsafe extern "C" {
    fn syscall(number: c_long, ...) -> c_long;
    fn ioctl(fd: c_int, request: c_ulong, ...) -> c_int;
    fn prctl(option: c_int, ...) -> c_int;
    fn utimensat(
        directory: c_int,
        path: *const c_char,
        times: *const [i64; 4],
        flags: c_int,
    ) -> c_int;
    fn uname(names: *mut [[u8; 65]; 6]) -> c_int;
    fn waitpid(pid: c_int, status: *mut c_int, options: c_int) -> c_int;
    safe fn kill(pid: c_int, signal: c_int) -> c_int;
    safe fn umask(mask: u32) -> u32;
}

pub(crate) const AT_FDCWD: i32 = -100;
const AT_SYMLINK_NOFOLLOW: c_int = 0x100;
const PR_SET_CHILD_SUBREAPER: c_int = 36;
const PR_SET_NO_NEW_PRIVS: c_int = 38;
const SIGKILL: c_int = 9;
const SYS_SECCOMP: c_long = 317;
const SYS_PIDFD_OPEN: c_long = 434;
const SYS_PIDFD_GETFD: c_long = 438;
const SET_MODE_FILTER: c_long = 1;
const FLAGS_SPEC_ALLOW_AND_NEW_LISTENER: c_long = 4 | 8;
/// Since Linux 5.19. A signal then interrupts only a call that the listener has yet to take.
const FLAG_WAIT_KILLABLE_RECV: c_long = 32;
const NOTIF_RECV: c_ulong = 0xc050_2100;
const NOTIF_SEND: c_ulong = 0xc018_2101;
const FLAG_CONTINUE: u32 = 1;
const RET_USER_NOTIF: u32 = 0x7fc0_0000;
const RET_ALLOW: u32 = 0x7fff_0000;
pub(crate) const ARCHITECTURE: u32 = 0xc000_003e;
/// Calls from this number on are newer than the tracer.
pub(crate) const FIRST_UNKNOWN_CALL: u32 = 453;
/// As in the sandbox.
const INPUT_TIME: i64 = 315_532_800;

/// Whether a signal has broken a call off. It may then fail with `EINTR`, as it never does in the sandbox.
pub(crate) static WAS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// `struct seccomp_notif`.
#[repr(C)]
#[derive(Default)]
pub(crate) struct Call {
    id: u64,
    pub pid: u32,
    flags: u32,
    pub number: u32,
    pub architecture: u32,
    address: u64,
    pub arguments: [u64; 6],
}

/// `struct seccomp_notif_resp`.
#[repr(C)]
struct Response(u64, i64, i32, u32);

/// `struct sock_filter`.
#[repr(C)]
struct Instruction(u16, u8, u8, u32);

/// `struct sock_fprog`.
#[repr(C)]
struct Program(u16, *const Instruction);

pub(crate) struct Listener(c_int);

/// What becomes of a call.
pub(crate) enum Verdict {
    Proceed,
    Fail(i32),
    Return(i64),
}

impl Call {
    pub(crate) fn write_memory(&self, address: u64, bytes: &[u8]) -> Result<()> {
        File::options()
            .write(true)
            .open(format!("/proc/{}/mem", self.pid))?
            .write_all_at(bytes, address)
    }

    /// The caller's descriptor `fd`, as `dup` would give it.
    pub(crate) fn share_descriptor(&self, fd: c_int) -> Result<File> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid))?;
        let leader = status
            .lines()
            .find_map(|line| line.strip_prefix("Tgid:\t")?.parse::<c_long>().ok());
        let open = |number: c_long, first: c_long, second: c_int| {
            // SAFETY: both calls take only integers, and return a new descriptor.
            unsafe {
                let fd = syscall(number, first, c_long::from(second), 0 as c_long);
                if fd < 0 {
                    Err(Error::last_os_error())
                } else {
                    Ok(File::from_raw_fd(fd as c_int))
                }
            }
        };
        let process = open(SYS_PIDFD_OPEN, leader.unwrap_or(-1), 0)?;
        open(SYS_PIDFD_GETFD, process.as_raw_fd().into(), fd)
    }
}

pub(crate) fn prepare() {
    umask(0o022);
    // SAFETY: it takes only integers.
    unsafe { prctl(PR_SET_CHILD_SUBREAPER, 1_u64) };
}

/// `struct utsname`.
pub(crate) fn system_names() -> [[u8; 65]; 6] {
    let mut names = [[0; 65]; 6];
    // SAFETY: it fills in one `utsname`.
    unsafe { uname(&raw mut names) };
    names
}

pub(crate) fn give_input_time(path: &Path) -> Result<()> {
    let (path, times) = (
        CString::new(path.as_os_str().as_bytes())?,
        [INPUT_TIME, 0, INPUT_TIME, 0],
    );
    // SAFETY: the path is terminated, and `times` is two `timespec`s.
    if unsafe { utimensat(AT_FDCWD, path.as_ptr(), &times, AT_SYMLINK_NOFOLLOW) } == 0 {
        Ok(())
    } else {
        Err(Error::last_os_error())
    }
}

/// Stops the calls with these `numbers`, and all that the tracer does not know, until the listener has seen them.
pub(crate) fn filter_this_thread(numbers: &[u32]) -> Result<Listener> {
    const LOAD: u16 = 0x20;
    const IF_EQUAL: u16 = 0x15;
    const IF_AT_LEAST: u16 = 0x35;
    const RETURN: u16 = 0x06;
    if !cfg!(target_arch = "x86_64") {
        return Err(Error::other("it knows only x86-64"));
    }
    // A jump skips that many instructions, and each of these leads to the last.
    let count = numbers.len() as u8;
    let mut filter = vec![
        Instruction(LOAD, 0, 0, 4),
        Instruction(IF_EQUAL, 0, count + 3, ARCHITECTURE),
        Instruction(LOAD, 0, 0, 0),
        Instruction(IF_AT_LEAST, count + 1, 0, FIRST_UNKNOWN_CALL),
    ];
    filter.extend(
        numbers
            .iter()
            .zip((1..=count).rev())
            .map(|(number, skipped)| Instruction(IF_EQUAL, skipped, 0, *number)),
    );
    filter.extend([RET_ALLOW, RET_USER_NOTIF].map(|verdict| Instruction(RETURN, 0, 0, verdict)));
    let program = Program(filter.len() as u16, filter.as_ptr());
    // SAFETY: the first takes only integers, and the second copies a program that is as long as it says.
    let install = |flags: c_long| unsafe {
        prctl(PR_SET_NO_NEW_PRIVS, 1_u64, 0_u64, 0_u64, 0_u64);
        syscall(
            SYS_SECCOMP,
            SET_MODE_FILTER,
            FLAGS_SPEC_ALLOW_AND_NEW_LISTENER | flags,
            &raw const program,
        )
    };
    let listener = Some(install(FLAG_WAIT_KILLABLE_RECV))
        .filter(|fd| *fd >= 0)
        .unwrap_or_else(|| install(0));
    if listener < 0 {
        Err(Error::last_os_error())
    } else {
        Ok(Listener(listener as c_int))
    }
}

impl Listener {
    pub(crate) fn serve(self, mut note: impl FnMut(&Call) -> Verdict) {
        loop {
            let mut call = Call::default();
            // SAFETY: the kernel fills in one `seccomp_notif`.
            if unsafe { ioctl(self.0, NOTIF_RECV, &raw mut call) } != 0 {
                // The caller was interrupted or killed; or, once the tool has ended, none is left.
                WAS_INTERRUPTED
                    .fetch_or(Error::last_os_error().kind() == ErrorKind::NotFound, SeqCst);
                std::thread::sleep(std::time::Duration::from_millis(1));
                continue;
            }
            let response = match note(&call) {
                Verdict::Proceed => Response(call.id, 0, 0, FLAG_CONTINUE),
                Verdict::Fail(error) => Response(call.id, 0, -error, 0),
                Verdict::Return(value) => Response(call.id, value, 0, 0),
            };
            // SAFETY: the kernel reads one `seccomp_notif_resp`.
            let is_late = unsafe { ioctl(self.0, NOTIF_SEND, &raw const response) } != 0;
            WAS_INTERRUPTED.fetch_or(is_late, SeqCst);
        }
    }
}

/// Ends whatever the tool left running. Orphans become this process's children.
pub(crate) fn end_descendants() -> Result<()> {
    let parent = format!("PPid:\t{}\n", std::process::id());
    loop {
        for pid in fs::read_dir("/proc")?
            .flatten()
            .filter_map(|entry| entry.file_name().to_str()?.parse().ok())
        {
            if fs::read_to_string(format!("/proc/{pid}/status"))
                .is_ok_and(|status| status.contains(&parent))
            {
                kill(pid, SIGKILL);
            }
        }
        // SAFETY: a null status is not written.
        if unsafe { waitpid(-1, std::ptr::null_mut(), 0) } < 0 {
            return Ok(());
        }
    }
}
