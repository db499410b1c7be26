//! Packs the contents that lie in files.

use super::Packer;
use crate::objects::chunk_table::ChunkTable;
use crate::objects::compression::{Effort, compress, is_worthwhile};
use crate::objects::cutting::SourceCutter;
use crate::objects::encoding::{MAX_DELTA_BYTES, encode_chunked};
use crate::objects::large_files::Replacing;
use crate::{Blob, Digest, Result};

/// How many chunks, spread evenly, decide whether a file is worth compressing. Archives and media
/// are not, and are so spared being copied.
const SAMPLED_CHUNKS: usize = 16;

impl Packer<'_> {
    /// Compresses the chunks in an object's own file. `table` is that of its `record`.
    pub(super) fn compress_file(
        &self,
        digest: Digest,
        record: &[u8],
        mut table: ChunkTable,
    ) -> Result<()> {
        let store = self.store;
        let was_packed = std::mem::replace(&mut table.is_packed, true);
        if was_packed || !self.is_compressible(digest, &table)? {
            store.replace_record(
                digest,
                &encode_chunked(&table),
                None,
                Replacing::Only(record),
            )?;
            return Ok(());
        }
        if !self.has_space_for(&table) {
            return Ok(());
        }
        store.rewrite_chunks(digest, record, &table, |chunk| {
            self.check_still_wanted()?;
            if !chunk.is_own() {
                return Ok(None);
            }
            store.reader().chunk(digest, &table, chunk).map(Some)
        })
    }

    /// Cuts and compresses a file that was not stored as a source, and turns out to be in a version.
    pub(super) fn cut_source(
        &self,
        digest: Digest,
        record: &[u8],
        table: &ChunkTable,
    ) -> Result<()> {
        if !self.has_space_for(table) {
            return Ok(());
        }
        let size = table.size();
        let mut cutter = SourceCutter::new(self.store)?;
        cutter.file.table.is_packed = true;
        let mut buffer = Vec::new();
        let reader = self.store.reader();
        reader.for_each_piece(Blob { digest, size }, |piece| {
            buffer.extend_from_slice(piece);
            if buffer.len() as u64 > MAX_DELTA_BYTES {
                self.check_still_wanted()?;
                let taken = cutter.take(&buffer, false)?;
                buffer.drain(..taken);
            }
            Ok(())
        })?;
        cutter.take(&buffer, true)?;
        cutter.file.install(digest, Replacing::Only(record))
    }

    /// A file that is too large for the free space stays as it is, and holds no other up.
    fn has_space_for(&self, table: &ChunkTable) -> bool {
        self.check_space(table.file_size()).is_ok()
    }

    fn is_compressible(&self, digest: Digest, table: &ChunkTable) -> Result<bool> {
        let own: Vec<_> = table.chunks.iter().filter(|chunk| chunk.is_own()).collect();
        let step = own.len().div_ceil(SAMPLED_CHUNKS).max(1);
        let plain = own.iter().step_by(step).map(|chunk| chunk.length as usize);
        let plain: usize = plain.sum();
        // The samples that have not been compressed yet count as plain, so one good one may decide.
        let mut compressed = plain;
        for chunk in own.into_iter().step_by(step) {
            let bytes = self.store.reader().chunk(digest, table, chunk)?;
            let frame = compress(&bytes, b"", Effort::Quick);
            compressed -= bytes.len().saturating_sub(frame.len());
            if is_worthwhile(compressed, plain) {
                return Ok(true);
            }
        }
        Ok(false)
    }
}
