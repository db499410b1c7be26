//! Intercepts a tool's system calls by seccomp's user notifications.
//!
//! A filter stops the calling thread, and the kernel describes the call to whoever holds the
//! filter's *listener*. That one may then let the call go on, or answer it in the kernel's place.
//! It needs no privilege, and costs nothing for the calls that the filter lets through.

#![allow(unsafe_code)]

use std::ffi::{c_int, c_long, c_ulong};
use std::fs::{self, File};
use std::io::{Error, ErrorKind, Result};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::Duration;

use crate::kernel::{self, AT_FDCWD, prctl, syscall};
use crate::numbers::FIRST_UNKNOWN;

unsafe extern "C" {
    fn ioctl(fd: c_int, request: c_ulong, ...) -> c_int;
}

/// `AUDIT_ARCH_X86_64`: the architecture of every call that the tracer understands.
pub(crate) const X86_64: u32 = 0xc000_003e;

const PR_SET_NO_NEW_PRIVS: c_int = 38;
const SYS_SECCOMP: c_long = 317;

// The kernel's headers have these names with `SECCOMP_` before them.
const SET_MODE_FILTER: c_long = 1;
const FILTER_FLAG_SPEC_ALLOW: c_long = 4;
const FILTER_FLAG_NEW_LISTENER: c_long = 8;
/// Since Linux 5.19. With it, a signal interrupts only a call that the listener has yet to take.
const FILTER_FLAG_WAIT_KILLABLE_RECV: c_long = 32;
const IOCTL_NOTIF_RECV: c_ulong = 0xc050_2100;
const IOCTL_NOTIF_SEND: c_ulong = 0xc018_2101;
const USER_NOTIF_FLAG_CONTINUE: u32 = 1;
const RET_USER_NOTIF: u32 = 0x7fc0_0000;
const RET_ALLOW: u32 = 0x7fff_0000;

/// The pause after a failure to receive a call. Once the tool has ended, every attempt may fail at
/// once, and this keeps the listener from spinning. It is short, as another call may be waiting.
const RECEIVE_RETRY_DELAY: Duration = Duration::from_millis(1);

static ANY_CALL_INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// Whether a signal has broken off a stopped call. That call may then have failed with `EINTR`, as
/// it never does in the sandbox.
pub(crate) fn was_any_call_interrupted() -> bool {
    ANY_CALL_INTERRUPTED.load(SeqCst)
}

/// A system call whose thread waits for the tracer. This is `struct seccomp_notif`.
#[repr(C)]
#[derive(Default)]
pub(crate) struct StoppedCall {
    id: u64,
    /// The calling thread.
    pub pid: u32,
    flags: u32,
    pub number: u32,
    pub architecture: u32,
    instruction_pointer: u64,
    pub arguments: [u64; 6],
}

/// What becomes of a stopped call.
pub(crate) enum SyscallReply {
    /// The kernel carries it out.
    Proceed,
    /// It fails with this `errno`, without being carried out.
    Fail(i32),
    /// It returns this value, without being carried out.
    Return(i64),
}

/// `struct seccomp_notif_resp`.
#[repr(C)]
#[derive(Default)]
struct RawReply {
    id: u64,
    value: i64,
    negated_errno: i32,
    flags: u32,
}

impl StoppedCall {
    /// Reads the caller's memory from `address` on. Returns how many bytes could be read.
    pub(crate) fn read_memory(&self, address: u64, buffer: &mut [u8]) -> Result<usize> {
        File::open(format!("/proc/{}/mem", self.pid))?.read_at(buffer, address)
    }

    pub(crate) fn write_memory(&self, address: u64, bytes: &[u8]) -> Result<()> {
        let path = format!("/proc/{}/mem", self.pid);
        let memory = File::options().write(true).open(path)?;
        memory.write_all_at(bytes, address)
    }

    /// The path of the caller's descriptor `fd`, or for `AT_FDCWD` of its working directory.
    pub(crate) fn path_of(&self, fd: c_int) -> Result<PathBuf> {
        if fd == AT_FDCWD {
            fs::read_link(format!("/proc/{}/cwd", self.pid))
        } else {
            fs::read_link(format!("/proc/{}/fd/{fd}", self.pid))
        }
    }

    /// The caller's descriptor `fd`, as `dup` would give it.
    pub(crate) fn duplicate_descriptor(&self, fd: c_int) -> Result<File> {
        // The kernel wants the number of the process here, and not that of one of its threads.
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid))?;
        let process = status
            .lines()
            .find_map(|line| line.strip_prefix("Tgid:\t")?.parse().ok());
        kernel::duplicate_descriptor(process.unwrap_or(-1), fd)
    }
}

/// One instruction of a filter. This is `struct sock_filter`.
#[repr(C)]
struct BpfInstruction {
    code: u16,
    /// How many instructions a jump skips if its condition holds.
    skip_if_true: u8,
    skip_if_false: u8,
    operand: u32,
}

/// `struct sock_fprog`.
#[repr(C)]
struct BpfProgram {
    length: u16,
    instructions: *const BpfInstruction,
}

/// A filter that stops the calls with these `numbers`, calls that are too new, and calls of any
/// other architecture. There must be fewer than 250 numbers, since a jump's distance is one byte.
fn compile_filter(numbers: &[u32]) -> Vec<BpfInstruction> {
    const LOAD: u16 = 0x20;
    const IF_EQUAL: u16 = 0x15;
    const IF_AT_LEAST: u16 = 0x35;
    const RETURN: u16 = 0x06;
    // Offsets in `struct seccomp_data`.
    const CALL_NUMBER: u32 = 0;
    const ARCHITECTURE: u32 = 4;

    let jump = |code, operand, skip_if_true, skip_if_false| BpfInstruction {
        code,
        skip_if_true,
        skip_if_false,
        operand,
    };
    let statement = |code, operand| jump(code, operand, 0, 0);
    // Every jump that is taken leads to the last instruction, which stops the call. Before that
    // come four instructions, one for each number, and the one that allows the call.
    let last = 4 + numbers.len() + 1;
    let to_last_from = |index: usize| (last - index - 1) as u8;

    let mut filter = vec![
        statement(LOAD, ARCHITECTURE),
        jump(IF_EQUAL, X86_64, 0, to_last_from(1)),
        statement(LOAD, CALL_NUMBER),
        jump(IF_AT_LEAST, FIRST_UNKNOWN, to_last_from(3), 0),
    ];
    for number in numbers {
        filter.push(jump(IF_EQUAL, *number, to_last_from(filter.len()), 0));
    }
    filter.push(statement(RETURN, RET_ALLOW));
    filter.push(statement(RETURN, RET_USER_NOTIF));
    filter
}

/// From here on, this thread and all that it starts stop at the calls with these `numbers`, and at
/// those that the tracer does not know, until the listener has replied.
pub(crate) fn filter_this_thread(numbers: &[u32]) -> Result<Listener> {
    if !cfg!(target_arch = "x86_64") {
        return Err(Error::other("it knows only x86-64"));
    }
    let filter = compile_filter(numbers);
    let program = BpfProgram {
        length: filter.len() as u16,
        instructions: filter.as_ptr(),
    };
    // The kernel takes a filter from an unprivileged thread only after this.
    // SAFETY: this request takes only integers.
    unsafe { prctl(PR_SET_NO_NEW_PRIVS, 1_u64, 0_u64, 0_u64, 0_u64) };
    let install = |flags: c_long| {
        // SAFETY: the kernel copies the program, which is as long as it says.
        unsafe { syscall(SYS_SECCOMP, SET_MODE_FILTER, flags, &raw const program) }
    };

    let flags = FILTER_FLAG_SPEC_ALLOW | FILTER_FLAG_NEW_LISTENER;
    let mut fd = install(flags | FILTER_FLAG_WAIT_KILLABLE_RECV);
    if fd < 0 {
        fd = install(flags);
    }
    if fd < 0 {
        return Err(Error::last_os_error());
    }
    Ok(Listener(fd as c_int))
}

/// The descriptor on which stopped calls arrive.
pub(crate) struct Listener(c_int);

impl Listener {
    /// Passes each stopped call to `handle`, one at a time and for ever.
    pub(crate) fn serve(self, mut handle: impl FnMut(&StoppedCall) -> SyscallReply) {
        loop {
            match self.receive() {
                Ok(call) => self.reply(&call, handle(&call)),
                // The caller was interrupted or killed; or the tool has ended, and none is left.
                Err(cause) => {
                    if cause.kind() == ErrorKind::NotFound {
                        ANY_CALL_INTERRUPTED.store(true, SeqCst);
                    }
                    std::thread::sleep(RECEIVE_RETRY_DELAY);
                }
            }
        }
    }

    fn receive(&self) -> Result<StoppedCall> {
        let mut call = StoppedCall::default();
        // SAFETY: the kernel fills in one `seccomp_notif`.
        if unsafe { ioctl(self.0, IOCTL_NOTIF_RECV, &raw mut call) } != 0 {
            return Err(Error::last_os_error());
        }
        Ok(call)
    }

    fn reply(&self, call: &StoppedCall, reply: SyscallReply) {
        let mut encoded = RawReply {
            id: call.id,
            ..RawReply::default()
        };
        match reply {
            SyscallReply::Proceed => encoded.flags = USER_NOTIF_FLAG_CONTINUE,
            SyscallReply::Fail(errno) => encoded.negated_errno = -errno,
            SyscallReply::Return(value) => encoded.value = value,
        }
        // SAFETY: the kernel reads one `seccomp_notif_resp`.
        let caller_has_left = unsafe { ioctl(self.0, IOCTL_NOTIF_SEND, &raw const encoded) } != 0;
        if caller_has_left {
            ANY_CALL_INTERRUPTED.store(true, SeqCst);
        }
    }
}
