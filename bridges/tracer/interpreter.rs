//! Finds the file that the kernel opens in order to run a script or an ELF program.
//!
//! The kernel does that inside `execve`, where no filter sees it. Yet the file may lie under
//! `/build`, and then the run depends on it.

use std::ffi::OsStr;
use std::fs::File;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use crate::kernel::{MAX_PATH_BYTES, until_zero};

// The layout of a little-endian, 64-bit ELF file.
/// Where the file header has `e_phoff`, the position of the program headers.
const HEADERS_POSITION_AT: usize = 32;
/// Where the file header has `e_phnum`, their number.
const HEADER_COUNT_AT: usize = 56;
const PROGRAM_HEADER_BYTES: usize = 56;
/// The start of the program header whose segment holds the interpreter's path.
const PT_INTERP: [u8; 4] = [3, 0, 0, 0];
/// Where a program header has `p_offset`, the position of its segment.
const SEGMENT_POSITION_AT: usize = 8;

/// The path after a script's `#!`, or an ELF program's dynamic linker. `None` if there is neither.
pub(crate) fn interpreter_of(program: &Path) -> Option<PathBuf> {
    // Opening a named pipe would block.
    if !program.is_file() {
        return None;
    }
    let file = File::open(program).ok()?;
    let start = read_block(&file, 0)?;
    let path = if let Some(line) = start.strip_prefix(b"#!") {
        let mut words = line.trim_ascii_start().split(u8::is_ascii_whitespace);
        words.next()?.to_vec()
    } else if start.starts_with(b"\x7fELF") {
        read_block(&file, elf_interpreter_position(&file, &start)?)?
    } else {
        return None;
    };
    Some(OsStr::from_bytes(until_zero(&path)).into())
}

/// Where the ELF `file`, which begins with `start`, has its interpreter's path.
fn elf_interpreter_position(file: &File, start: &[u8]) -> Option<u64> {
    let headers = read_block(file, u64_at(start, HEADERS_POSITION_AT)?)?;
    let header = headers
        .chunks_exact(PROGRAM_HEADER_BYTES)
        .take(start[HEADER_COUNT_AT].into())
        .find(|header| header.starts_with(&PT_INTERP))?;
    u64_at(header, SEGMENT_POSITION_AT)
}

/// Reads as many bytes as the longest path has. Past the end of the file, they are zeros.
fn read_block(file: &File, position: u64) -> Option<Vec<u8>> {
    let mut block = vec![0; MAX_PATH_BYTES];
    file.read_at(&mut block, position).ok()?;
    Some(block)
}

fn u64_at(bytes: &[u8], offset: usize) -> Option<u64> {
    Some(u64::from_le_bytes(*bytes[offset..].first_chunk()?))
}
