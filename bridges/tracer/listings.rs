//! Answers `getdents64` in byte order, as the sandbox does, whatever order the worker's filesystem has.
//!
//! The position of the tool's descriptor says which listing it is reading, and how far it has got.

use std::fs::{self, FileType};
use std::io::{Error, Result, Seek, SeekFrom};
use std::os::fd::AsRawFd;
use std::os::unix::ffi::OsStringExt;
use std::os::unix::fs::{DirEntryExt, MetadataExt};

use crate::kernel::{Call, Verdict};

const INDEX_BITS: u32 = 24;
const EINVAL: i32 = 22;
/// Of a `linux_dirent64`, before its name.
const HEADER_BYTES: usize = 19;

/// A name, its inode, and its type as `d_type`.
type Entry = (Vec<u8>, u64, u8);

#[derive(Default)]
pub(crate) struct Listings(Vec<Vec<Entry>>);

fn type_code(kind: FileType) -> u8 {
    let codes = [
        (kind.is_dir(), 4),
        (kind.is_file(), 8),
        (kind.is_symlink(), 10),
    ];
    codes
        .iter()
        .find(|(is_it, _)| *is_it)
        .map_or(0, |(_, code)| *code)
}

fn read(directory: &str) -> Result<Vec<Entry>> {
    let dots = [".", ".."].map(|name| {
        fs::metadata(format!("{directory}/{name}"))
            .map(|found| (name.into(), found.ino(), type_code(found.file_type())))
    });
    let others = fs::read_dir(directory)?.map(|entry| {
        entry.and_then(|entry| {
            Ok((
                entry.file_name().into_vec(),
                entry.ino(),
                type_code(entry.file_type()?),
            ))
        })
    });
    let mut entries: Vec<Entry> = dots.into_iter().chain(others).collect::<Result<_>>()?;
    entries[2..].sort();
    Ok(entries)
}

impl Listings {
    pub(crate) fn answer(&mut self, call: &Call) -> Result<Verdict> {
        let mut directory = call.share_descriptor(call.arguments[0] as i32)?;
        let mut position = directory.stream_position()?;
        if position == 0 {
            self.0
                .push(read(&format!("/proc/self/fd/{}", directory.as_raw_fd()))?);
            position = (self.0.len() as u64) << INDEX_BITS;
        }
        let listing = self
            .0
            .get(((position >> INDEX_BITS) as usize).wrapping_sub(1));
        let rest = listing
            .filter(|entries| entries.len() < 1 << INDEX_BITS)
            .and_then(|entries| entries.get(position as usize % (1 << INDEX_BITS)..))
            .ok_or_else(|| Error::other("an unknown position"))?;
        let mut records = Vec::new();
        for (name, inode, kind) in rest {
            let length = (HEADER_BYTES + name.len() + 1).next_multiple_of(8);
            let end = records.len() + length;
            if end > call.arguments[2] as u32 as usize {
                break;
            }
            position += 1;
            let numbers = [inode.to_le_bytes(), position.to_le_bytes()];
            records.extend(
                [
                    numbers.as_flattened(),
                    &(length as u16).to_le_bytes(),
                    &[*kind],
                    name,
                ]
                .concat(),
            );
            records.resize(end, 0);
        }
        if records.is_empty() && !rest.is_empty() {
            return Ok(Verdict::Fail(EINVAL));
        }
        call.write_memory(call.arguments[1], &records)?;
        directory.seek(SeekFrom::Start(position))?;
        Ok(Verdict::Return(records.len() as i64))
    }
}
