//! What weeding does about bases: the objects that others are stored in terms of.
//!
//! No directory or record names a base, so marking does not reach it. It must stay all the same. A
//! large source may share a few chunks with a file that was snapshotted once and never saved, and
//! would then keep all of that for ever. So such a source is given its own copy of those chunks.

use std::collections::{HashMap, HashSet};

use super::marking::Marks;
use crate::objects::encoding::ObjectRecord;
use crate::{Digest, Result, Store};

/// The objects that stay only because they are bases, and the marked objects that need them.
#[derive(Default)]
pub(super) struct PinnedBases {
    bases: HashSet<Digest>,
    dependants: HashSet<Digest>,
}

impl Store {
    /// Marks the bases of all that is marked, and their bases in turn.
    pub(super) fn mark_bases(&self, marks: &mut Marks) -> Result<PinnedBases> {
        let mut pending = Vec::new();
        let mut pinned = PinnedBases::default();
        self.db.for_each_object(|digest, record| {
            if marks.contains(digest) {
                let unmarked = bases_in(record).filter(|base| !marks.contains(*base));
                pending.extend(unmarked.map(|base| (digest, base)));
            }
        })?;
        while let Some((dependant, base)) = pending.pop() {
            pinned.dependants.insert(dependant);
            if !marks.contains(base) {
                marks.mark_base(base);
                pinned.bases.insert(base);
                if let Some(record) = self.db.object(base)? {
                    pending.extend(bases_in(&record).map(|further| (base, further)));
                }
            }
        }
        Ok(pinned)
    }

    /// Copies chunks out of each pinned base of which less than half is used. Returns whether there
    /// was such a base, which another weeding can then delete.
    pub(super) fn detach_from_sparse_bases(&self, pinned: &PinnedBases) -> Result<bool> {
        let reader = self.reader();
        let mut used: HashMap<_, u64> = HashMap::new();
        let mut dependants = Vec::new();
        for &digest in &pinned.dependants {
            let record = reader.record(digest)?;
            if let Some(ObjectRecord::Large(table)) = ObjectRecord::decode(&record) {
                for chunk in &table.chunks {
                    if let Some(base) = table.base_of(chunk) {
                        *used.entry(base).or_default() += u64::from(chunk.length);
                    }
                }
                dependants.push((digest, record, table));
            }
        }
        used.retain(|base, used| pinned.bases.contains(&base.digest) && *used < base.size / 2);
        for (digest, record, table) in dependants {
            if !table.bases.iter().any(|base| used.contains_key(base)) {
                continue;
            }
            self.rewrite_chunks(digest, &record, &table, |chunk| {
                match table.base_of(chunk) {
                    Some(base) if !used.contains_key(&base) => Ok(None),
                    _ => reader.chunk(digest, &table, chunk).map(Some),
                }
            })?;
        }
        Ok(!used.is_empty())
    }
}

pub(super) fn bases_in(record: &[u8]) -> impl Iterator<Item = Digest> + use<> {
    let bases = ObjectRecord::decode(record).map(|record| record.bases());
    bases.into_iter().flatten()
}
