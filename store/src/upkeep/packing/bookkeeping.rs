//! Shrinks the records of versions, and the rows that give their files and directories UIDs.
//!
//! Each of those is often longer than the difference that it names. [`crate::db::version_groups`]
//! and [`crate::db::short_uids`] say what takes their place.

use super::Packer;
use crate::db::database::Batch;
use crate::db::schema::{SHORT_UIDS, UIDS};
use crate::db::short_uids::short_key;
use crate::objects::encoding::ObjectRecord;
use crate::{Bound, Result};

/// About 1 MB of writes, far less than the free space that packing insists on.
const ROWS_PER_BATCH: usize = 10_000;

impl Packer<'_> {
    pub(super) fn pack_bookkeeping(&self) -> Result<()> {
        let store = self.store;
        self.shorten_uid_rows()?;
        for group in store.loose_version_groups()? {
            self.check_still_wanted()?;
            self.check_space(0)?;
            let replaced = store.join_version_group(&group)?;
            store.pack_queue.add_replaced_bytes(replaced);
        }
        self.check_space(0)?;
        store.pack_journal()
    }

    fn shorten_uid_rows(&self) -> Result<()> {
        let store = self.store;
        let mut nodes = Vec::new();
        UIDS.for_each(store, |row| {
            // Only a version gives an object a position, so weeding will never delete this one.
            if let Ok(Bound::Node(node)) = row.value()
                && row.key() == Some(node.uid())
                && let Some(record) = store.db.object(node.digest())?
                && ObjectRecord::decode(&record).is_some_and(|record| record.position().is_some())
            {
                nodes.push(node);
                let bytes = row.key_bytes().len() + row.value_bytes().len();
                store.pack_queue.add_replaced_bytes(bytes);
            }
            Ok(())
        })?;
        for nodes in nodes.chunks(ROWS_PER_BATCH) {
            self.check_still_wanted()?;
            self.check_space(0)?;
            let mut batch = Batch::default();
            for node in nodes {
                SHORT_UIDS.put_in(&mut batch, &short_key(*node), &());
                batch.delete(&UIDS.row_key(&node.uid()));
            }
            store.db.write(batch)?;
        }
        Ok(())
    }
}
