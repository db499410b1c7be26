//! Answers `getdents64` in byte order, as the sandbox does, whatever order the worker's disk has.
//!
//! A tool reads a listing in several calls, and may duplicate, inherit or rewind the descriptor in
//! between. So the tracer keeps no state for a descriptor. It keeps it in the descriptor's own file
//! position instead, whose high bits say which listing is being read, and whose low bits say how
//! far. A position of 0 starts a new listing.

use std::fs::{self, FileType};
use std::io::{Error, Result, Seek, SeekFrom};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{DirEntryExt, MetadataExt};

use crate::seccomp::{StoppedCall, SyscallReply};

/// How many low bits of a position count entries. That allows for 16 million in a directory, far
/// more than a worker is ever sent, and leaves the other bits for the number of the listing.
const INDEX_BITS: u32 = 24;

const EINVAL: i32 = 22;

/// The bytes of a `linux_dirent64` before its name: inode, next position, length and type.
const DIRENT_HEADER_BYTES: usize = 8 + 8 + 2 + 1;
const DIRENT_ALIGNMENT: usize = 8;

// The values of `d_type`.
const DT_UNKNOWN: u8 = 0;
const DT_DIR: u8 = 4;
const DT_REG: u8 = 8;
const DT_LNK: u8 = 10;

/// One entry of a directory.
struct Dirent {
    name: Vec<u8>,
    inode: u64,
    file_type: FileType,
}

/// Each listing that the tool has started, as the directory was at that moment. The first has the
/// number 1.
#[derive(Default)]
pub(crate) struct Listings(Vec<Vec<Dirent>>);

impl Listings {
    /// Carries out a call of `getdents64` in the kernel's place.
    pub(crate) fn answer(&mut self, call: &StoppedCall) -> Result<SyscallReply> {
        let [fd, buffer, capacity, ..] = call.arguments;
        let capacity = capacity as u32 as usize;
        let mut directory = call.duplicate_descriptor(fd as i32)?;
        let mut position = directory.stream_position()?;
        if position == 0 {
            let path = format!("/proc/self/fd/{}", directory.as_raw_fd());
            self.0.push(read_sorted(&path)?);
            position = (self.0.len() as u64) << INDEX_BITS;
        }
        let Some(unread) = self.entries_from(position) else {
            return Err(Error::other("an unknown position"));
        };

        let mut records = Vec::new();
        for entry in unread {
            if records.len() + entry.record_length() > capacity {
                break;
            }
            position += 1;
            entry.append_record(position, &mut records);
        }
        if records.is_empty() && !unread.is_empty() {
            // This is the kernel's answer if not even one entry fits.
            return Ok(SyscallReply::Fail(EINVAL));
        }
        call.write_memory(buffer, &records)?;
        directory.seek(SeekFrom::Start(position))?;
        Ok(SyscallReply::Return(records.len() as i64))
    }

    /// Returns `None` for a position that the tracer did not set, or a listing that is too long.
    fn entries_from(&self, position: u64) -> Option<&[Dirent]> {
        let number = (position >> INDEX_BITS) as usize;
        let index = position as usize % (1 << INDEX_BITS);
        let listing = self.0.get(number.checked_sub(1)?)?;
        if listing.len() >= 1 << INDEX_BITS {
            return None;
        }
        listing.get(index..)
    }
}

impl Dirent {
    fn record_length(&self) -> usize {
        (DIRENT_HEADER_BYTES + self.name.len() + 1).next_multiple_of(DIRENT_ALIGNMENT)
    }

    /// Appends the entry as a `linux_dirent64`. `next_position` is where reading goes on after it.
    fn append_record(&self, next_position: u64, records: &mut Vec<u8>) {
        let length = self.record_length();
        let end = records.len() + length;
        records.extend(self.inode.to_le_bytes());
        records.extend(next_position.to_le_bytes());
        records.extend((length as u16).to_le_bytes());
        records.push(type_code(self.file_type));
        records.extend(&self.name);
        // The padding also ends the name.
        records.resize(end, 0);
    }
}

fn type_code(file_type: FileType) -> u8 {
    if file_type.is_dir() {
        DT_DIR
    } else if file_type.is_file() {
        DT_REG
    } else if file_type.is_symlink() {
        DT_LNK
    } else {
        DT_UNKNOWN
    }
}

/// The entries of `directory`: `.` and `..`, and then the others in the order of their names.
fn read_sorted(directory: &str) -> Result<Vec<Dirent>> {
    let mut entries = Vec::new();
    for name in [".", ".."] {
        let found = fs::metadata(format!("{directory}/{name}"))?;
        entries.push(Dirent {
            name: name.into(),
            inode: found.ino(),
            file_type: found.file_type(),
        });
    }
    let dots = entries.len();
    for entry in fs::read_dir(directory)? {
        let entry = entry?;
        entries.push(Dirent {
            name: entry.file_name().into_vec(),
            inode: entry.ino(),
            file_type: entry.file_type()?,
        });
    }
    entries[dots..].sort_by(|a, b| a.name.cmp(&b.name));
    Ok(entries)
}
