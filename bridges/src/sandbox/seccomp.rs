//! The seccomp filter, which closes the one way out that namespaces leave open.
//!
//! A network namespace does not confine `AF_VSOCK`, which reaches a virtual machine's host. So the
//! filter denies such sockets, and every means of making a socket that it could not inspect.
//!
//! It is written by hand because the rules concern three system call ABIs at once. `seccompiler`
//! compiles a filter for a single 64-bit architecture, and kills a process that makes a call of any
//! other. A 32-bit tool could then not run at all, whereas here it only goes without sockets.

use libc::{
    BPF_ABS, BPF_ALU, BPF_AND, BPF_JEQ, BPF_JMP, BPF_JSET, BPF_LD, BPF_RET, BPF_W, sock_filter,
};

// Offsets in the kernel's `struct seccomp_data`, from which a filter loads 32 bits at a time.
const CALL_NUMBER: u32 = 0;
const ARCHITECTURE: u32 = 4;
/// The low half of the call's first argument.
const FIRST_ARGUMENT: u32 = if cfg!(target_endian = "little") {
    16
} else {
    20
};

/// `__AUDIT_ARCH_64BIT`: set in the architecture of a call by the 64-bit or the x32 ABI.
const IS_64_BIT: u32 = 0x8000_0000;
/// `__X32_SYSCALL_BIT`: all that tells x32's `socket` and `io_uring_setup` from the 64-bit ones.
const X32_BIT: u32 = 0x4000_0000;

const SOCKET: u32 = libc::SYS_socket as u32;
/// This call has the same number in the 32-bit ABI.
const IO_URING_SETUP: u32 = libc::SYS_io_uring_setup as u32;
/// `socket` for the 32-bit programs that the kernel also runs: those of x86, or else of ARM.
const SOCKET_32: u32 = if cfg!(target_arch = "x86_64") {
    359
} else {
    281
};
/// x86's `socketcall`. ARM has none, so there the filter tests for `socket` a second time.
const SOCKETCALL_32: u32 = if cfg!(target_arch = "x86_64") {
    102
} else {
    SOCKET_32
};

/// The filter. [`program`] turns its labels into the distances that the kernel wants.
const LISTING: &[Line] = {
    use JumpTarget::*;
    use Line::*;
    &[
        Load(ARCHITECTURE),
        IfBitSet(IS_64_BIT, Next, Is32Bit),
        Load(CALL_NUMBER),
        And(!X32_BIT),
        // A ring can make sockets that no filter sees.
        IfEqual(IO_URING_SETUP, DenyCall, Next),
        IfEqual(SOCKET, Next, Allow),
        Load(FIRST_ARGUMENT),
        IfEqual(libc::AF_VSOCK as u32, DenySocket, Allow),
        // A 32-bit program may pass the socket's family in memory, which a filter cannot read. So
        // it gets no socket at all.
        Label(Is32Bit),
        Load(CALL_NUMBER),
        IfEqual(IO_URING_SETUP, DenyCall, Next),
        IfEqual(SOCKET_32, DenySocket, Next),
        IfEqual(SOCKETCALL_32, DenySocket, Next),
        Label(Allow),
        Return(libc::SECCOMP_RET_ALLOW),
        // Both errors are those of a kernel without the feature, which programs expect.
        Label(DenySocket),
        Return(libc::SECCOMP_RET_ERRNO | libc::EAFNOSUPPORT as u32),
        Label(DenyCall),
        Return(libc::SECCOMP_RET_ERRNO | libc::ENOSYS as u32),
    ]
};

/// Where a conditional jump leads. Classic BPF can only jump forwards.
#[derive(Clone, Copy, PartialEq)]
enum JumpTarget {
    /// The following instruction.
    Next,
    Is32Bit,
    Allow,
    DenySocket,
    DenyCall,
}

/// A line of [`LISTING`]. The instructions work on a single register.
#[derive(Clone, Copy, PartialEq)]
enum Line {
    /// Names the next instruction, and is none itself.
    Label(JumpTarget),
    /// Loads the register from this offset in `seccomp_data`.
    Load(u32),
    And(u32),
    /// Jumps to the first target if the register has this value, and otherwise to the second.
    IfEqual(u32, JumpTarget, JumpTarget),
    /// Jumps to the first target if the register has this bit, and otherwise to the second.
    IfBitSet(u32, JumpTarget, JumpTarget),
    Return(u32),
}

/// Assembles the filter.
pub(super) fn program() -> Vec<sock_filter> {
    let mut program = Vec::new();
    for (index, line) in LISTING.iter().enumerate() {
        let instruction = |code: u32, operand, then, otherwise| sock_filter {
            code: code as u16,
            jt: distance(&LISTING[index + 1..], then),
            jf: distance(&LISTING[index + 1..], otherwise),
            k: operand,
        };
        let statement =
            |code, operand| instruction(code, operand, JumpTarget::Next, JumpTarget::Next);
        program.push(match *line {
            Line::Label(_) => continue,
            Line::Load(offset) => statement(BPF_LD | BPF_W | BPF_ABS, offset),
            Line::And(mask) => statement(BPF_ALU | BPF_AND, mask),
            Line::Return(action) => statement(BPF_RET, action),
            Line::IfEqual(value, then, otherwise) => {
                instruction(BPF_JMP | BPF_JEQ, value, then, otherwise)
            }
            Line::IfBitSet(bit, then, otherwise) => {
                instruction(BPF_JMP | BPF_JSET, bit, then, otherwise)
            }
        });
    }
    program
}

/// How many instructions of `following` a jump must skip in order to reach `target`.
fn distance(following: &[Line], target: JumpTarget) -> u8 {
    if target == JumpTarget::Next {
        return 0;
    }
    let mut skipped = 0;
    for line in following {
        match line {
            Line::Label(label) if *label == target => return skipped,
            Line::Label(_) => {}
            _ => skipped += 1,
        }
    }
    unreachable!("each jump of the listing leads to a later label")
}

#[cfg(all(test, target_arch = "x86_64"))]
mod tests {
    /// The filter decides what a tool can do, so a change here may need a new `SANDBOX_VERSION`.
    #[test]
    fn the_listing_assembles_to_these_instructions() {
        let assembled: Vec<_> = super::program()
            .iter()
            .map(|each| [each.code.into(), each.jt.into(), each.jf.into(), each.k])
            .collect();
        let expected: [[u32; 4]; 15] = [
            [0x20, 0, 0, 4],
            [0x45, 0, 6, 0x8000_0000],
            [0x20, 0, 0, 0],
            [0x54, 0, 0, 0xbfff_ffff],
            [0x15, 9, 0, 425],
            [0x15, 0, 6, 41],
            [0x20, 0, 0, 16],
            [0x15, 5, 4, 40],
            [0x20, 0, 0, 0],
            [0x15, 4, 0, 425],
            [0x15, 2, 0, 359],
            [0x15, 1, 0, 102],
            [0x06, 0, 0, 0x7fff_0000],
            [0x06, 0, 0, 0x0005_0000 | 97],
            [0x06, 0, 0, 0x0005_0000 | 38],
        ];
        assert_eq!(assembled, expected);
    }
}
