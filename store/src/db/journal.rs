//! The journal: a second copy, outside the database, of the records that nothing can make again.
//!
//! Those are the versions, their tags, and the UIDs that users have written. An object can be
//! restored from any good copy, and a cache entry can be built again. But nothing else tells which
//! directory was `hello/3`.
//!
//! The journal is one file, a series of frames, each with one [`JournalRecord`].
//! Packing joins old frames into larger, compressed ones.
//!
//! # Invariants
//!
//! **A record is committed once its frame is on disk, and all that it names is on disk before.**
//! [`Store::commit`] syncs the database, then writes and syncs the frame, and only then adds the
//! record to the database. A crash before the frame is whole leaves objects that nothing names,
//! which is harmless. After that moment, the next opening finds the frame. So a version is whole or
//! absent, and one that was acknowledged is never absent.
//!
//! **The database has at least the frames before its *applied length*.** That length is written in
//! the same batch as the rows of a frame, so the two are kept or lost together. Opening the
//! repository replays the frames after it. Applying a frame twice changes nothing, so a salvage
//! simply drops the length, and the whole journal is replayed.
//!
//! **A new frame goes at the applied length, and not at the end of the file.** So it overwrites
//! what a failed commit left. It cannot overwrite a frame that was acknowledged, because those are
//! all applied: at opening, or by their own commit. Commits do not overlap, since each caller holds
//! the lock `Store::naming`.
//!
//! **Damage costs only the frames that it touches.** A frame counts only if its checksum matches,
//! and each starts with a mark by which the next one is found. `vesta verify` appends again any
//! record that the database has and the journal has lost. So each copy repairs the other.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use super::database::Batch;
use super::schema::{JOURNAL_APPLIED, PACKAGES, TAGS, UIDS, VERSIONS};
use crate::digest::{CHECKSUM_BYTES, checksum};
use crate::format::JOURNAL_FILE;
use crate::objects::compression::{compress_counted, decompress_counted};
use crate::{Blob, Bound, Context, Result, Store, Tag, Uid, Version, codec};

/// Starts each frame. UTF-8 never has its first byte, so a version's message cannot contain it.
const FRAME_MARK: &[u8] = b"\xffVJ1";
/// Starts a frame whose body is a length, and then that many bytes of records, compressed.
const PACKED_FRAME_MARK: &[u8] = b"\xffVJ2";

/// What one frame commits.
#[derive(Serialize, Deserialize)]
pub(crate) enum JournalRecord {
    Version(Box<Version>),
    /// A user has bound this UID to these contents.
    Written(Uid, Blob),
    Tag(Tag),
}

impl JournalRecord {
    /// The UID or the tag that the record binds, which no other record does.
    pub(crate) fn name(&self) -> String {
        match self {
            JournalRecord::Version(version) => version.uid.to_string(),
            JournalRecord::Written(uid, _) => uid.to_string(),
            JournalRecord::Tag(tag) => tag.to_string(),
        }
    }

    pub(crate) fn to_frame(&self) -> Vec<u8> {
        frame(FRAME_MARK, &codec::encode(self))
    }
}

/// A frame is the mark, the body's length, the body's checksum, and the body.
fn frame(mark: &[u8], body: &[u8]) -> Vec<u8> {
    let length = (body.len() as u32).to_le_bytes();
    [mark, &length, &checksum(body), body].concat()
}

/// One frame for `records`, which are encoded one after another.
pub(crate) fn packed_frame(records: &[u8]) -> Vec<u8> {
    frame(PACKED_FRAME_MARK, &compress_counted(records))
}

/// A record from an undamaged frame that was found in some bytes of the journal.
pub(crate) struct JournalFrame {
    pub record: JournalRecord,
    /// How many of those bytes have been applied once this record has. That is the frame's end, or
    /// its start if it has more records.
    pub(super) end: usize,
    pub(super) is_packed: bool,
}

/// Finds the undamaged frames in `bytes`, and skips whatever lies between them.
pub(crate) fn parse(bytes: &[u8]) -> Vec<JournalFrame> {
    let mut frames = Vec::new();
    let mut offset = 0;
    while offset < bytes.len() {
        match frame_at(bytes, offset) {
            Some((records, end)) => {
                frames.extend(records);
                offset = end;
            }
            None => offset += 1,
        }
    }
    frames
}

/// Reads the frame at `offset`, and returns its records and its end.
fn frame_at(bytes: &[u8], offset: usize) -> Option<(Vec<JournalFrame>, usize)> {
    let (mark, rest) = bytes[offset..].split_at_checked(FRAME_MARK.len())?;
    let is_packed = mark == PACKED_FRAME_MARK;
    if mark != FRAME_MARK && !is_packed {
        return None;
    }
    let (length, rest) = rest.split_first_chunk()?;
    let (expected, rest) = rest.split_first_chunk::<CHECKSUM_BYTES>()?;
    let (body, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
    if checksum(body) != *expected {
        return None;
    }
    let records = if is_packed {
        unpack_records(body)?
    } else {
        vec![codec::decode(body).ok()?]
    };
    let end = bytes.len() - rest.len();
    let count = records.len();
    let found = records
        .into_iter()
        .zip(1..)
        .map(|(record, nth)| JournalFrame {
            record,
            end: if nth == count { end } else { offset },
            is_packed,
        });
    Some((found.collect(), end))
}

fn unpack_records(body: &[u8]) -> Option<Vec<JournalRecord>> {
    let bytes = decompress_counted(body)?;
    let mut unread = &bytes[..];
    let mut records = Vec::new();
    while !unread.is_empty() {
        records.push(codec::decode_next(&mut unread).ok()?);
    }
    Some(records)
}

/// For the fuzzer: reads `bytes` as a journal, and as the body of a frame with the right checksum.
/// It panics if a frame that was found is not found again after damage before it.
pub fn fuzz_journal(bytes: &[u8]) {
    let framed = [frame(FRAME_MARK, bytes), frame(PACKED_FRAME_MARK, bytes)].concat();
    for frame in parse(bytes).into_iter().chain(parse(&framed)) {
        let written = frame.record.to_frame();
        let after_damage = [&written[..written.len() - 1], &written].concat();
        let found = parse(&after_damage).pop().expect("a frame is found");
        assert!(found.record.to_frame() == written);
    }
}

/// Makes `frame` the last thing in `journal`, at `offset`, and returns once it is on disk.
fn write_last_frame(journal: &File, frame: &[u8], offset: u64) -> io::Result<()> {
    journal.write_all_at(frame, offset)?;
    journal.set_len(offset + frame.len() as u64)?;
    journal.sync_all()
}

impl Store {
    /// Returns once `record`, and all that was stored before it, is on disk. The caller must hold
    /// the lock `naming`.
    pub(crate) fn commit(&self, record: &JournalRecord) -> Result<()> {
        if let JournalRecord::Version(version) = record
            && version.name.number == 1
        {
            self.check_no_tag_hides(&version.name.package)?;
        }
        self.sync()?;
        let journal = self.open_journal()?;
        let start = self.applied_length()?;
        let frame = record.to_frame();
        write_last_frame(&journal, &frame, start).at("write", &self.journal_path())?;
        self.apply(record, start + frame.len() as u64)
    }

    /// Gives the database the records that it lost in a crash, or to damage.
    pub(crate) fn replay_journal(&self) -> Result<()> {
        let start = self.applied_length()?;
        let frames = self.read_journal(start)?;
        if frames.is_empty() {
            return Ok(());
        }
        // The server that wrote these frames may have been killed before it synced them.
        self.open_journal()?
            .sync_all()
            .at("write", &self.journal_path())?;
        for frame in &frames {
            self.apply(&frame.record, start + frame.end as u64)?;
        }
        // Or its sync may have failed. Linux then takes the pages for written, and a second sync
        // skips them. So the database's copy must be on disk before anyone relies on the records.
        self.sync()
    }

    /// Reads the frames from the offset `start` on.
    pub(crate) fn read_journal(&self, start: u64) -> Result<Vec<JournalFrame>> {
        let path = self.journal_path();
        let mut journal = self.open_journal()?;
        let mut bytes = Vec::new();
        journal.seek(SeekFrom::Start(start)).at("read", &path)?;
        journal.read_to_end(&mut bytes).at("read", &path)?;
        Ok(parse(&bytes))
    }

    /// Adds `record` to the database. Its frame ends at `applied_length`.
    fn apply(&self, record: &JournalRecord, applied_length: u64) -> Result<()> {
        let mut batch = Batch::default();
        match record {
            JournalRecord::Written(uid, contents) => {
                UIDS.put_in(&mut batch, uid, &Bound::Written(*contents));
            }
            JournalRecord::Tag(tag) => TAGS.put_in(&mut batch, tag.to_string().as_bytes(), tag),
            JournalRecord::Version(version) => {
                let name = &version.name;
                // A frame that was appended again may come after those of later versions.
                let count = self.version_count(&name.package)?.max(name.number);
                VERSIONS.put_in(&mut batch, name, version);
                PACKAGES.put_in(&mut batch, &name.package, &count);
                UIDS.put_in(&mut batch, &version.uid, &Bound::Version(name.clone()));
            }
        }
        JOURNAL_APPLIED.put_in(&mut batch, &applied_length);
        self.db.write(batch)?;
        self.note_unpacked(None);
        Ok(())
    }

    pub(super) fn applied_length(&self) -> Result<u64> {
        Ok(JOURNAL_APPLIED.get(self)?.unwrap_or(0))
    }

    fn open_journal(&self) -> Result<File> {
        let path = self.journal_path();
        File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(&path)
            .at("open", &path)
    }

    pub(super) fn journal_path(&self) -> PathBuf {
        self.root().join(JOURNAL_FILE)
    }
}
