//! The seccomp filter. A network namespace does not confine `AF_VSOCK`, which reaches a virtual machine's host.

use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, BPF_W, sock_filter,
};

/// Offsets in `seccomp_data`.
const NUMBER: u32 = 0;
const ARCHITECTURE: u32 = 4;
const FIRST_ARGUMENT: u32 = if cfg!(target_endian = "little") {
    16
} else {
    20
};
const IS_64_BIT: u32 = 0x8000_0000;
const X32_MARK: u32 = 0x4000_0000;
/// `socket` and `socketcall` of the 32-bit programs that the kernel also runs. ARM has only the first.
const SOCKET_CALLS_32: [u32; 2] = if cfg!(target_arch = "x86_64") {
    [359, 102]
} else {
    [281, 281]
};

pub(super) fn program() -> [sock_filter; 15] {
    let step = |code: u32, k: u32, jt: u8, jf: u8| sock_filter {
        code: code as u16,
        jt,
        jf,
        k,
    };
    let load = |offset| step(BPF_LD | BPF_W | BPF_ABS, offset, 0, 0);
    // A jump skips that many instructions.
    let if_equal = |value, then, otherwise| step(BPF_JMP | BPF_JEQ, value, then, otherwise);
    [
        load(ARCHITECTURE),
        step(BPF_JMP | BPF_JSET, IS_64_BIT, 0, 6),
        load(NUMBER),
        step(BPF_ALU | BPF_AND, !X32_MARK, 0, 0),
        // A ring can make sockets that no filter sees.
        if_equal(libc::SYS_io_uring_setup as u32, 9, 0),
        if_equal(libc::SYS_socket as u32, 0, 6),
        load(FIRST_ARGUMENT),
        if_equal(libc::AF_VSOCK as u32, 5, 4),
        // A 32-bit program may pass the family in memory, so it gets no socket at all.
        load(NUMBER),
        if_equal(libc::SYS_io_uring_setup as u32, 4, 0),
        if_equal(SOCKET_CALLS_32[0], 2, 0),
        if_equal(SOCKET_CALLS_32[1], 1, 0),
        step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0, 0),
        step(
            BPF_RET,
            libc::SECCOMP_RET_ERRNO | libc::EAFNOSUPPORT as u32,
            0,
            0,
        ),
        step(BPF_RET, libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32, 0, 0),
    ]
}
