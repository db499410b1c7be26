//! A second copy, outside the database, of the records that nothing can make again.
//!
//! Appending to it is what commits a version or a written UID. The database notes how much of it it has applied.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;

use rocksdb::WriteBatch;
use serde::{Deserialize, Serialize};

use crate::digest::{CHECKSUM_BYTES, checksum};
use crate::{Blob, Bound, Context, Result, Store, Table, Uid, Version, codec};

pub(crate) const JOURNAL: &str = "journal";
pub(crate) const APPLIED: &[u8] = b"journal";
/// Starts each frame, so that the next one can be found after damage.
const MARK: &[u8] = b"\xffVJ1";

#[derive(Serialize, Deserialize)]
pub(crate) enum Commit {
    Version(Box<Version>),
    Written(Uid, Blob),
}

impl Commit {
    pub(crate) fn uid(&self) -> Uid {
        match self {
            Commit::Version(version) => version.uid,
            Commit::Written(uid, _) => *uid,
        }
    }

    pub(crate) fn frame(&self) -> Vec<u8> {
        let body = codec::encode(self);
        [
            MARK,
            &(body.len() as u32).to_le_bytes(),
            &checksum(&body),
            &body,
        ]
        .concat()
    }
}

/// The whole frames in `bytes`, each with the offset of its end.
pub(crate) fn parse(bytes: &[u8]) -> Vec<(Commit, usize)> {
    let frame_at = |start: usize| {
        let (length, rest) = bytes[start..].strip_prefix(MARK)?.split_first_chunk()?;
        let (sum, rest) = rest.split_first_chunk::<CHECKSUM_BYTES>()?;
        let (body, rest) = rest.split_at_checked(u32::from_le_bytes(*length) as usize)?;
        Some((
            codec::decode(body)
                .ok()
                .filter(|_| checksum(body) == *sum)?,
            bytes.len() - rest.len(),
        ))
    };
    let mut found: Vec<(Commit, usize)> = Vec::new();
    while let Some(frame) = (found.last().map_or(0, |last| last.1)..bytes.len()).find_map(frame_at)
    {
        found.push(frame);
    }
    found
}

impl Store {
    fn open_journal(&self) -> Result<File> {
        let path = self.root().join(JOURNAL);
        File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(&path)
            .at("open", &path)
    }

    fn applied(&self) -> Result<u64> {
        Ok(self.get_record(Table::Server, APPLIED)?.unwrap_or(0))
    }

    /// Returns once `commit`, and all that was stored before it, is on disk. The caller holds `naming`.
    pub(crate) fn commit(&self, commit: &Commit) -> Result<()> {
        self.sync()?;
        // This overwrites any frame whose commit failed.
        let (journal, start, frame) = (self.open_journal()?, self.applied()?, commit.frame());
        let end = start + frame.len() as u64;
        let written = journal
            .write_all_at(&frame, start)
            .and_then(|()| journal.set_len(end));
        written
            .and_then(|()| journal.sync_all())
            .at("write", &self.root().join(JOURNAL))?;
        self.apply(commit, end)
    }

    fn apply(&self, commit: &Commit, applied: u64) -> Result<()> {
        let mut batch = WriteBatch::default();
        let bound = match commit {
            Commit::Written(_, contents) => Bound::Written(*contents),
            Commit::Version(version) => {
                let name = &version.name;
                let count = self.version_count(&name.package)?.max(name.number);
                batch.put(Table::Versions.key(&name.key()), codec::encode(version));
                batch.put(
                    Table::Packages.key(name.package.as_str().as_bytes()),
                    codec::encode(&count),
                );
                Bound::Version(name.clone())
            }
        };
        batch.put(Table::Uids.key(&commit.uid().key()), codec::encode(&bound));
        batch.put(Table::Server.key(APPLIED), codec::encode(&applied));
        self.change(|db| db.write(batch))
    }

    pub(crate) fn read_journal(&self, start: u64) -> Result<Vec<(Commit, usize)>> {
        let (mut journal, mut bytes) = (self.open_journal()?, Vec::new());
        let read = journal
            .seek(SeekFrom::Start(start))
            .and_then(|_| journal.read_to_end(&mut bytes));
        read.at("read", &self.root().join(JOURNAL))
            .map(|_| parse(&bytes))
    }

    /// Gives the database what it lost in a crash, or to damage.
    pub(crate) fn replay_journal(&self) -> Result<()> {
        let start = self.applied()?;
        let frames = self.read_journal(start)?;
        if frames.is_empty() {
            return Ok(());
        }
        // Their writer may have been killed before it synced them.
        self.open_journal()?
            .sync_all()
            .at("write", &self.root().join(JOURNAL))?;
        frames
            .iter()
            .try_for_each(|(commit, end)| self.apply(commit, start + *end as u64))?;
        // Or its sync failed. Linux then takes the pages for written, and a second sync skips them.
        self.sync()
    }
}
