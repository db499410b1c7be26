//! Rewrites the journal with many records in each frame, compressed together.
//!
//! The versions of a package have much in common, so this makes a long journal three times smaller.

use std::io::Write;

use tempfile::NamedTempFile;

use super::journal::{JournalRecord, packed_frame};
use super::schema::JOURNAL_APPLIED;
use crate::files::sync_directory;
use crate::{Context, Result, Store};

/// More would compress little better, and damage to a frame would cost more records.
const RECORDS_PER_FRAME: usize = 256;
/// A frame takes no further record once it has this much. It bounds the memory for reading one.
const FRAME_BYTES: usize = 1 << 20;

impl Store {
    /// Packs the journal, if enough records have been added since that was last done.
    pub(crate) fn pack_journal(&self) -> Result<()> {
        let _naming = self.naming.lock();
        let applied = self.applied_length()?;
        let mut frames = self.read_journal(0)?;
        // Anything later is what a failed commit left.
        frames.retain(|frame| frame.end as u64 <= applied);
        if frames.iter().filter(|frame| !frame.is_packed).count() < RECORDS_PER_FRAME {
            return Ok(());
        }
        let packed = pack(frames.into_iter().map(|frame| frame.record));
        let path = self.journal_path();
        let mut draft = NamedTempFile::new_in(self.scratch()).at("write", &path)?;
        draft.write_all(&packed).at("write", &path)?;
        draft.as_file().sync_all().at("write", &path)?;

        // Either journal is whole, but the applied length is right for only one of them. So it is
        // zero while it is uncertain which a crash would leave, and then all is replayed.
        JOURNAL_APPLIED.put(self, &0)?;
        self.sync()?;
        let replaced = draft.persist(&path).at("write", &path);
        if let Err(error) = replaced.and_then(|_| sync_directory(self.root())) {
            // A commit would now write over the journal's start. Opening it again sets that right.
            self.db.refuse_writes(&error);
            return Err(error);
        }
        JOURNAL_APPLIED.put(self, &(packed.len() as u64))
    }
}

fn pack(records: impl Iterator<Item = JournalRecord>) -> Vec<u8> {
    let mut journal = Vec::new();
    let mut bodies = Vec::new();
    let mut count = 0;
    for record in records {
        bodies.extend(crate::codec::encode(&record));
        count += 1;
        if count == RECORDS_PER_FRAME || bodies.len() >= FRAME_BYTES {
            journal.extend(packed_frame(&std::mem::take(&mut bodies)));
            count = 0;
        }
    }
    if count > 0 {
        journal.extend(packed_frame(&bodies));
    }
    journal
}
