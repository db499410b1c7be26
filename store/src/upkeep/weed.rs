//! Weeding: deleting old disposable records, and every object that nothing needs any more.
//!
//! It is a mark and sweep. [`super::marking`] marks from four kinds of root, in this order:
//!
//! 1. What is permanent: the versions with all that they import, and the UIDs that users wrote.
//! 2. What running commands hold (see [`super::leases`]).
//! 3. What the disposable records name, the most recently used first, until a limit is reached.
//! 4. What is pinned (see [`super::pins`]). It comes last, to show what stays for no other reason.
//!
//! [`super::bases`] adds the objects without which the marked ones cannot be read. Then
//! [`super::sweeping`] deletes the other disposable records, and all that is not marked.
//!
//! # Invariants
//!
//! **A marked directory has all below it marked.** Marks are added for a whole record or not at
//! all, so a record that does not fit leaves no half-marked directory that a later one would skip.
//! The one exception is something held that cannot be read yet, and only it is then marked.
//!
//! **No base goes while something needs it.** Bases are marked behind the gate, from the records as
//! they are then, and a record that has bases is only ever written inside the gate.
//!
//! **No command loses anything.** From the moment that weeding lists what is held until it has
//! finished deleting, the leases' gate is closed, so no command can come to know another object.
//! Most of the marking is done before that, while commands go on. That is safe because what is
//! permanent only grows, and it is marked again behind the gate. A version that is committed later
//! still is made of objects that its command holds.
//!
//! **A crash leaves no row of a table that names a missing object.** Rows are deleted before
//! objects, and the database keeps a prefix of its writes. Large files are deleted only once the
//! deletion of their records is on disk. What a crash leaves over is mere garbage, for the next
//! weeding. Objects go in no useful order, so that garbage may be a directory whose entries are
//! gone: that a directory is stored does not prove that all below it is.
//!
//! **Damage never costs anything permanent.** What lies below a damaged directory is unknown. So if
//! something permanent leads to one, or to a damaged record of a UID, weeding fails before it has
//! deleted anything. A disposable record that leads to damage is simply not kept. Below a held
//! directory that cannot be read in full, only what is marked for another reason stays.

use std::collections::HashSet;
use std::time::Duration;

use super::bases::{PinnedBases, bases_in};
use super::disk_space::release_reserve;
use super::disposable::{DisposableRecord, microseconds_now};
use super::leases::Held;
use super::marking::{Marks, OBJECT_OVERHEAD_BYTES};
use super::sweeping::DeadObjects;
use crate::db::keys::RowKey;
use crate::db::table::TableId;
use crate::objects::encoding::stored_size;
use crate::{Node, Result, Store};

/// Says what to delete. With neither limit, only the objects that nothing refers to go.
#[derive(Default, Clone, Copy)]
pub struct Weeding {
    /// Disposable records go if they have not been used for this long.
    pub older_than: Option<Duration>,
    /// A size in bytes for the whole repository. The least recently used records go until the rest
    /// fits, or until none is left.
    pub max_size: Option<u64>,
    /// Whether only to count, and delete nothing.
    pub dry_run: bool,
}

/// What was deleted, or would be. The sizes are estimates.
#[derive(Default)]
pub struct Weeded {
    pub objects: u64,
    pub cache_entries: u64,
    pub snapshots: u64,
    pub results: u64,
    pub freed_bytes: u64,
    pub kept_bytes: u64,
    /// The part of `kept_bytes` that versions and written UIDs take.
    pub permanent_bytes: u64,
}

/// What no record needs, and a sweep had to leave all the same.
struct Spared {
    pinned: HashSet<Node>,
    bases: PinnedBases,
}

impl Weeding {
    /// The earliest last use at which a record may stay, in microseconds since 1970.
    fn earliest_use(&self) -> u64 {
        let Some(age) = self.older_than else {
            return 0;
        };
        let age = u64::try_from(age.as_micros()).unwrap_or(u64::MAX);
        microseconds_now().saturating_sub(age)
    }
}

impl Weeded {
    fn count_record(&mut self, record: &DisposableRecord) {
        match record.table {
            TableId::ToolCache | TableId::FunctionCache => self.cache_entries += 1,
            TableId::Snapshots => self.snapshots += 1,
            TableId::Results => self.results += 1,
            _ => {}
        }
        self.freed_bytes += record.bytes;
    }
}

impl Store {
    /// Deletes what `weeding` asks for. Commands may run meanwhile. They pause while it deletes,
    /// and lose nothing that they are using.
    pub fn weed(&self, weeding: Weeding) -> Result<Weeded> {
        self.weed_and_unpin(weeding, &|_| {})
    }

    /// Like [`Store::weed`]. If some nodes stay only because they are pinned, `unpin` is asked to
    /// drop what pins of theirs it can, and those nodes then go too.
    #[doc(hidden)]
    pub fn weed_and_unpin(
        &self,
        weeding: Weeding,
        unpin: &dyn Fn(&HashSet<Node>),
    ) -> Result<Weeded> {
        let (mut weeded, spared) = self.mark_and_sweep(weeding)?;
        if weeding.dry_run {
            return Ok(weeded);
        }
        let mut has_unpinned = false;
        if !spared.pinned.is_empty() {
            unpin(&spared.pinned);
            has_unpinned = !spared
                .pinned
                .is_subset(&HashSet::from_iter(self.pins.nodes()));
        }
        // Detaching needs space and good copies. Without those, the bases simply stay.
        let has_detached = self.detach_from_sparse_bases(&spared.bases);
        if has_unpinned || has_detached.unwrap_or(false) {
            let (again, _) = self.mark_and_sweep(Weeding::default())?;
            weeded.objects += again.objects;
            weeded.freed_bytes += again.freed_bytes;
            weeded.kept_bytes = again.kept_bytes;
            weeded.permanent_bytes = again.permanent_bytes;
        }
        Ok(weeded)
    }

    fn mark_and_sweep(&self, weeding: Weeding) -> Result<(Weeded, Spared)> {
        let mut marks = Marks::new(self);
        marks.mark_permanent()?;
        // These paths may lead into the mount, which cannot answer while the gate is closed.
        let vanished = self.vanished_directories()?;

        let (closed_gate, held) = self.leases.close();
        marks.mark_permanent()?;
        let mut weeded = Weeded {
            permanent_bytes: marks.bytes(),
            ..Weeded::default()
        };
        for thing in held {
            marks.mark_held(thing);
        }
        let dead_rows = self.choose_records(weeding, &mut marks, &mut weeded)?;
        let mut pinned = HashSet::from_iter(self.pins.nodes());
        pinned.retain(|node| !marks.contains(node.digest()));
        for node in &pinned {
            marks.mark_held(Held::Node(*node));
        }
        let bases = self.mark_bases(&mut marks)?;
        let spared = Spared { pinned, bases };
        let dead_objects = self.unmarked_objects(&marks, &mut weeded)?;
        weeded.kept_bytes = marks.bytes();
        if weeding.dry_run {
            return Ok((weeded, spared));
        }

        let frees_space = weeded.objects > 0 || !dead_rows.is_empty();
        release_reserve(self.root());
        self.sweep_records(&marks, dead_rows, &vanished)?;
        self.sweep_objects(&dead_objects)?;
        drop(closed_gate);

        if frees_space {
            self.give_space_back()?;
        }
        // If there is still no space for the reserve, the next command that adds anything says so.
        let _ = self.keep_reserve();
        Ok((weeded, spared))
    }

    /// Marks what the disposable records that may stay hold, and returns the rows of the others.
    fn choose_records(
        &self,
        weeding: Weeding,
        marks: &mut Marks,
        weeded: &mut Weeded,
    ) -> Result<Vec<RowKey>> {
        let earliest_use = weeding.earliest_use();
        let max_size = weeding.max_size.unwrap_or(u64::MAX);
        let mut dead_rows = Vec::new();
        let mut is_full = false;
        let mut keeps_any = false;
        for record in self.disposable_records()? {
            let may_stay = !is_full && record.last_use >= earliest_use;
            if may_stay && let Some(holds) = &record.holds {
                match marks.mark_within(holds, record.bytes, max_size) {
                    Ok(true) => {
                        keeps_any = true;
                        continue;
                    }
                    // All older records go too, even those that are small enough to fit.
                    Ok(false) => is_full = true,
                    // The record leads to damage, so it is of no use.
                    Err(_) => {}
                }
            }
            weeded.count_record(&record);
            dead_rows.extend(record.into_rows());
        }
        if keeps_any {
            marks.mark_debug_sources(max_size)?;
        }
        Ok(dead_rows)
    }

    /// Lists the objects that are not marked, and counts them in `weeded`.
    fn unmarked_objects(&self, marks: &Marks, weeded: &mut Weeded) -> Result<DeadObjects> {
        let mut unmarked = DeadObjects::default();
        self.db.for_each_object(|digest, record| {
            if !marks.contains(digest) {
                weeded.objects += 1;
                weeded.freed_bytes += stored_size(record) + OBJECT_OVERHEAD_BYTES;
                match bases_in(record).next() {
                    Some(_) => unmarked.with_bases.push(digest),
                    None => unmarked.others.push(digest),
                }
            }
        })?;
        Ok(unmarked)
    }
}
