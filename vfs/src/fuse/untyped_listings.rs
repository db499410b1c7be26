//! Sends a listing in which the kind of some entry is not known.
//!
//! Programs believe the kind that a listing gives, and call `stat` only for `DT_UNKNOWN`. `fuser`
//! cannot say that, so such a reply is written to the device here, laid out as in `linux/fuse.h`.

use std::fs::File;
use std::io::Write;

use fuser::ReplyDirectory;
use nix::libc;
use vesta_store::FileKind;

use crate::volume::{NodeKind, NumberedEntry};

/// The size of `struct fuse_out_header`: a length, an error and the request's number.
const HEADER_BYTES: usize = 16;

/// Each `struct fuse_dirent` is padded to a multiple of this.
const ALIGNMENT: usize = 8;

/// Answers the request with the number `request` by as many of `entries` as fit, from `offset` on.
pub(super) fn send(
    mut device: &File,
    request: u64,
    reply: ReplyDirectory,
    entries: &[NumberedEntry],
    offset: u64,
) {
    let mut body = Vec::new();
    for (index, entry) in entries.iter().enumerate().skip(offset as usize) {
        let start = body.len();
        let next_offset = index as u64 + 1;
        body.extend(entry.number.to_ne_bytes());
        body.extend(next_offset.to_ne_bytes());
        body.extend((entry.name.len() as u32).to_ne_bytes());
        body.extend(u32::from(type_code(entry.kind)).to_ne_bytes());
        body.extend(&entry.name);
        body.resize(body.len().next_multiple_of(ALIGNMENT), 0);
        if body.len() > reply.remaining_capacity() {
            body.truncate(start);
            break;
        }
    }
    let length = ((HEADER_BYTES + body.len()) as u32).to_ne_bytes();
    let no_error = 0_i32.to_ne_bytes();
    let message = [&length[..], &no_error, &request.to_ne_bytes(), &body].concat();
    // Dropping `reply` sends an I/O error. That is right if this write fails, and otherwise the
    // kernel ignores it, since the request has ended and its number is not used again.
    let _ = device.write(&message);
    drop(reply);
}

fn type_code(kind: Option<NodeKind>) -> u8 {
    match kind {
        None => libc::DT_UNKNOWN,
        Some(NodeKind::Directory) => libc::DT_DIR,
        Some(NodeKind::File(FileKind::Link)) => libc::DT_LNK,
        Some(NodeKind::File(_)) => libc::DT_REG,
    }
}
