//! Packing: giving objects a compact form, some time after they were stored.
//!
//! Whatever a command stores is first written plainly, since the user is waiting. Packing then
//! replaces each record with a smaller one for the same digest.
//!
//! - [`history`] goes through new versions, and has [`deltas`] store each file and directory that
//!   changed as a difference from the one that its path had before.
//! - [`large`] compresses the contents that lie in files.
//! - All other objects, such as tools' outputs, are compressed one by one. [`queue`] knows which
//!   are waiting.
//! - [`bookkeeping`] shrinks the rows and the journal, which in a long history would otherwise take
//!   more than the packed objects do.
//!
//! A repository of format 1 is one in which nothing has been packed yet. So to migrate it is to
//! pack it.
//!
//! # Invariants
//!
//! **Packing can stop at any moment.** Each step replaces one record with another that gives the
//! same bytes, in one write. A base is in the database before any record that needs it, and the
//! database keeps a prefix of its writes. So after a kill, a power cut or a full disk, every object
//! is whole in either its old form or its new one, and the next packing goes on from there.
//!
//! **Packing never spreads damage.** It reads through the checks that all reads have. An object
//! that fails them is left as it is, for `vesta verify`, and is never used as a base.

mod bookkeeping;
mod deltas;
mod history;
mod large;
pub(crate) mod queue;

use std::cell::Cell;

use nix::sys::statvfs::statvfs;

use super::disk_space::RESERVE_BYTES;
use crate::db::schema::MIGRATING;
use crate::objects::encoding::ObjectRecord;
use crate::text::show_path;
use crate::{Digest, Error, PackageName, Result, Store};

/// A smaller record gains next to nothing, since a zstd frame has a dozen bytes of its own.
const MIN_COMPRESSED_BYTES: usize = 128;
/// Asking for the disk's free space costs about as much as packing a small object does.
const OBJECTS_PER_SPACE_CHECK: usize = 64;
/// A compaction rewrites the whole database. So it waits until this much can be freed, and until
/// that is at least one part in [`COMPACTION_RATIO`] of the database.
const MIN_COMPACTED_BYTES: u64 = 4 << 20;
const COMPACTION_RATIO: u64 = 4;

/// Is told how many of how many steps are done. Packing stops if it returns `false`.
pub(crate) type PackProgress<'a> = &'a dyn Fn(u64, u64) -> bool;

/// One run of packing.
struct Packer<'a> {
    store: &'a Store,
    progress: PackProgress<'a>,
    done: Cell<u64>,
    total: Cell<u64>,
}

impl Store {
    /// Whether anything has been stored since the last packing. It is cheap to ask.
    #[doc(hidden)]
    pub fn has_unpacked(&self) -> bool {
        self.pack_queue.has_work()
    }

    /// Packs what has been stored since the last packing. It fails if `progress` stops it.
    #[doc(hidden)]
    pub fn pack_recent(&self, progress: PackProgress) -> Result<()> {
        Packer::new(self, progress).pack_objects()?;
        let replaced = self.pack_queue.replaced_bytes();
        if replaced >= MIN_COMPACTED_BYTES.max(self.database_size() / COMPACTION_RATIO) {
            self.give_space_back()?;
        }
        Ok(())
    }

    /// Makes the repository as small as it can be, without deleting anything.
    #[doc(hidden)]
    pub fn pack_all(&self, progress: PackProgress) -> Result<()> {
        self.pack_queue.request_scan();
        let packer = Packer::new(self, progress);
        packer.pack_objects()?;
        packer.pack_bookkeeping()?;
        if self.pack_queue.replaced_bytes() > 0 {
            self.give_space_back()?;
        }
        if self.is_migrating()? {
            MIGRATING.put(self, &false)?;
        }
        Ok(())
    }

    /// Packs the new versions of one package. A long import calls this as it goes, so that the
    /// history never lies on disk unpacked. A full disk is left for the caller's next write to meet.
    #[doc(hidden)]
    pub fn pack_package(&self, package: &PackageName) {
        let _ = Packer::new(self, &|_, _| true).pack_versions(package);
    }

    /// Whether the repository had format 1, and [`Store::pack_all`] has yet to finish.
    #[doc(hidden)]
    pub fn is_migrating(&self) -> Result<bool> {
        Ok(MIGRATING.get(self)?.unwrap_or(false))
    }

    /// The database keeps a replaced record on disk until it rewrites the file that has it.
    pub(super) fn give_space_back(&self) -> Result<()> {
        self.pack_queue.forget_replaced_bytes();
        self.checkpoint()?;
        self.db.compact();
        Ok(())
    }
}

impl<'a> Packer<'a> {
    fn new(store: &'a Store, progress: PackProgress<'a>) -> Self {
        Packer {
            store,
            progress,
            done: Cell::new(0),
            total: Cell::new(0),
        }
    }

    fn pack_objects(&self) -> Result<()> {
        let queue = &self.store.pack_queue;
        let mut work = queue.take();
        let packed = self.pack_work(&mut work);
        queue.finish(self.store, work, packed.is_ok());
        packed
    }

    /// Versions come first, since most waiting objects are in one and are then not waiting any more.
    fn pack_work(&self, work: &mut queue::PackWork) -> Result<()> {
        self.check_space(0)?;
        self.pack_all_versions()?;
        if work.needs_scan {
            work.objects.clear();
            self.store.db.for_each_object(|digest, record| {
                if is_worth_packing(record) {
                    work.objects.push(digest);
                }
            })?;
            work.needs_scan = false;
        }
        self.add_steps(work.objects.len() as u64);
        while let Some(digest) = work.objects.last() {
            if work.objects.len().is_multiple_of(OBJECTS_PER_SPACE_CHECK) {
                self.check_space(0)?;
            }
            unless_damaged(self.pack_alone(*digest))?;
            work.objects.pop();
            self.finish_step()?;
        }
        Ok(())
    }

    /// Compresses an object by itself, if it is still stored and still plain.
    fn pack_alone(&self, digest: Digest) -> Result<()> {
        let record = self.store.reader().record(digest)?;
        match ObjectRecord::decode(&record) {
            _ if !is_worth_packing(&record) => Ok(()),
            Some(ObjectRecord::Large(table)) => self.compress_file(digest, &record, table),
            Some(other) => self.compress_in_record(digest, &record, other.kind()),
            None => Ok(()),
        }
    }

    fn add_steps(&self, steps: u64) {
        self.total.set(self.total.get() + steps);
    }

    fn finish_step(&self) -> Result<()> {
        self.done.set(self.done.get() + 1);
        self.check_still_wanted()
    }

    fn check_still_wanted(&self) -> Result<()> {
        if (self.progress)(self.done.get(), self.total.get()) {
            return Ok(());
        }
        Err(Error::new("interrupted").hint("nothing is lost, and packing goes on later"))
    }

    /// Packing takes space before it frees any. It must not be what fills the disk, so it leaves as
    /// much free as the database needs in order to work, besides the `bytes` that it wants itself.
    fn check_space(&self, bytes: u64) -> Result<()> {
        let root = self.store.root();
        // A filesystem that does not tell its size says that it has no blocks.
        if let Ok(disk) = statvfs(root)
            && disk.blocks() > 0
            && disk.blocks_available() * disk.fragment_size() < RESERVE_BYTES + bytes
        {
            let root = show_path(root);
            let message = format!("the disk of {root} has too little free space for packing");
            return Err(Error::disk_full(message));
        }
        Ok(())
    }
}

fn is_worth_packing(record: &[u8]) -> bool {
    match ObjectRecord::decode(record) {
        Some(ObjectRecord::Plain(_, bytes)) => bytes.len() >= MIN_COMPRESSED_BYTES,
        Some(ObjectRecord::Large(table)) => !table.is_packed,
        Some(ObjectRecord::Packed(_)) | None => false,
    }
}

/// Passes over an object that is damaged, or that has been weeded.
fn unless_damaged(packed: Result<()>) -> Result<()> {
    match packed {
        Err(error) if error.is_damage() => Ok(()),
        other => other,
    }
}
