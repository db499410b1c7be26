//! Weeding: mark what must or may stay, then delete the rest, records before the objects that they name.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use rocksdb::WriteBatch;

use crate::objects::{encoding, large_files};
use crate::upkeep::disk_space::release_reserve;
use crate::upkeep::disposable::microseconds_now;
use crate::upkeep::leases::Held;
use crate::workdir::snapshot::StatCache;
use crate::{Bound, Digest, Error, Model, Node, Result, Store, Table, Target, Uid, Version, codec};

/// What an object costs besides its contents: its key, its UID, and its line in the stat cache.
const OVERHEAD_BYTES: u64 = 200;
const BATCH_ROWS: usize = 50_000;

/// What to delete. With neither limit, only what nothing refers to.
#[derive(Default, Clone, Copy)]
pub struct Weeding {
    pub older_than: Option<Duration>,
    /// For the whole repository. The least recently used goes first.
    pub max_size: Option<u64>,
    pub dry_run: bool,
}

/// What was deleted, or would be.
#[derive(Default)]
pub struct Weeded {
    pub objects: u64,
    pub cache_entries: u64,
    pub snapshots: u64,
    pub results: u64,
    pub freed_bytes: u64,
    pub kept_bytes: u64,
    /// The part of those that versions and written UIDs take.
    pub permanent_bytes: u64,
}

struct Marks<'a> {
    store: &'a Store,
    objects: HashSet<Digest>,
    models: HashSet<Uid>,
    bytes: u64,
}

impl Marks<'_> {
    /// Marks all that `nodes` lead to, unless that would pass `limit`; and returns whether it did.
    fn try_mark(&mut self, nodes: &[Node], extra_bytes: u64, limit: u64) -> Result<bool> {
        let (mut pending, mut found, mut bytes) =
            (nodes.to_vec(), HashSet::new(), self.bytes + extra_bytes);
        while let Some(node) = pending.pop() {
            if self.objects.contains(&node.digest()) || !found.insert(node.digest()) {
                continue;
            }
            bytes += OVERHEAD_BYTES;
            match node {
                Node::File(_, blob) => bytes += blob.size,
                Node::Directory(digest) => {
                    for (name, child) in self.store.tree(digest)?.entries() {
                        bytes += encoding::entry_size(name, *child);
                        pending.push(*child);
                    }
                }
            }
        }
        if bytes <= limit {
            self.objects.extend(found);
            self.bytes = bytes;
        }
        Ok(bytes <= limit)
    }

    fn mark(&mut self, node: Node) -> Result<()> {
        self.try_mark(&[node], 0, u64::MAX).map(drop)
    }

    fn mark_uid(&mut self, uid: Uid) -> Result<()> {
        let mut pending = vec![uid];
        while let Some(uid) = pending.pop() {
            match self.store.get_record(Table::Uids, &uid.key())? {
                Some(Bound::Node(node)) => self.mark(node)?,
                Some(Bound::Model(model)) if self.models.insert(uid) => {
                    self.mark(model.text.into())?;
                    for entry in model.entries {
                        match entry.target {
                            Target::Node(node) => self.mark(node)?,
                            Target::Model => pending.push(entry.uid),
                        }
                    }
                }
                None => return Err(Error::damaged(format_args!("nothing is bound to {uid}"))),
                _ => {}
            }
        }
        Ok(())
    }

    /// Damage ends the weeding here, since what lies below a damaged directory is unknown.
    fn mark_permanent(&mut self) -> Result<()> {
        let store = self.store;
        store.for_each_record(Table::Versions, |_, record| {
            let version: Version = codec::decode(record)?;
            self.mark(Node::Directory(version.tree))?;
            version
                .imports
                .values()
                .try_for_each(|uid| self.mark_uid(*uid))
        })?;
        store.for_each_record(Table::Uids, |_, record| match codec::decode(record)? {
            Bound::Written(contents) => self.mark(contents.into()),
            _ => Ok(()),
        })
    }

    /// No record says which programs point a debugger at these, so they stay while their sources do.
    fn mark_debuggers_sources(&mut self, limit: u64) -> Result<()> {
        let store = self.store;
        store.for_each_record(Table::Uids, |_, record| {
            let Bound::Sources(tree) = codec::decode(record)? else {
                return Ok(());
            };
            let Ok(files) = store.walk(tree) else {
                return Ok(());
            };
            let (kept, others): (Vec<_>, Vec<_>) = files
                .iter()
                .filter(|(_, node)| node.contents().is_some())
                .partition(|(_, node)| self.objects.contains(&node.digest()));
            let is_derived =
                |(_, node): &&(_, Node)| store.derived_name(*node).is_ok_and(|name| name.is_some());
            if !kept.is_empty() && others.iter().all(is_derived) {
                self.try_mark(&[Node::Directory(tree)], 0, limit)?;
            }
            Ok(())
        })
    }

    /// The keys of the UIDs whose contents are not marked: first the models', then the others.
    fn dead_names(&self) -> Result<[HashSet<Vec<u8>>; 2]> {
        let (mut models, mut dead_models, mut others) =
            (Vec::new(), HashSet::new(), HashSet::new());
        self.store.for_each_record(Table::Uids, |key, record| {
            match codec::decode(record)? {
                Bound::Node(node) if !self.objects.contains(&node.digest()) => {
                    _ = others.insert(key.to_vec())
                }
                Bound::Sources(tree) if !self.objects.contains(&tree) => {
                    _ = others.insert(key.to_vec())
                }
                Bound::Model(model) => models.push((key.to_vec(), model)),
                _ => {}
            }
            Ok(())
        })?;
        loop {
            let is_dead = |(_, model): &mut (_, Model)| {
                !self.objects.contains(&model.text.digest)
                    || model.entries.iter().any(|entry| match entry.target {
                        Target::Node(node) => !self.objects.contains(&node.digest()),
                        Target::Model => dead_models.contains(&entry.uid.key()),
                    })
            };
            let dying: Vec<_> = models.extract_if(.., is_dead).map(|(key, _)| key).collect();
            if dying.is_empty() {
                return Ok([dead_models, others]);
            }
            dead_models.extend(dying);
        }
    }
}

impl Store {
    /// Commands may run meanwhile. They pause while it deletes, and lose nothing that they have in hand.
    pub fn weed(&self, weeding: Weeding) -> Result<Weeded> {
        let mut marks = Marks {
            store: self,
            objects: HashSet::new(),
            models: HashSet::new(),
            bytes: 0,
        };
        // Most of the marking needs no pause.
        marks.mark_permanent()?;
        // These may lead into the mount, which waits while weeding deletes.
        let gone = self.vanished_directories()?;
        let (gate, held) = self.leases.close();
        marks.mark_permanent()?;
        let mut weeded = Weeded {
            permanent_bytes: marks.bytes,
            ..Weeded::default()
        };
        for thing in held {
            // What is held may be still on its way into the repository.
            let _ = match thing {
                Held::Node(node) => marks
                    .mark(node)
                    .inspect_err(|_| _ = marks.objects.insert(node.digest())),
                Held::Model(uid) => marks.mark_uid(uid),
            };
        }
        let records = self.choose_records(weeding, &mut marks, &mut weeded)?;
        let mut objects = Vec::new();
        self.for_each_object(|digest, record| {
            if !marks.objects.contains(&digest) {
                weeded.freed_bytes += encoding::content_size(record) + OVERHEAD_BYTES;
                objects.push(digest);
            }
        })?;
        (weeded.objects, weeded.kept_bytes) = (objects.len() as u64, marks.bytes);
        if weeding.dry_run {
            return Ok(weeded);
        }
        release_reserve(self.root());
        self.delete_records(&marks, &records, &gone)?;
        self.delete_objects(&objects, &marks.objects)?;
        drop(gate);
        if !objects.is_empty() || !records.is_empty() {
            self.checkpoint()?;
            self.db
                .compact_range_cf(self.objects(), None::<&[u8]>, None::<&[u8]>);
            self.db.compact_range(None::<&[u8]>, None::<&[u8]>);
        }
        // If there is still no room for it, the next command that adds anything says so.
        let _ = self.keep_reserve();
        Ok(weeded)
    }

    /// Marks what the newest disposable records hold, and returns the rows of the others.
    fn choose_records(
        &self,
        weeding: Weeding,
        marks: &mut Marks,
        weeded: &mut Weeded,
    ) -> Result<Vec<Vec<u8>>> {
        let age = |age: Duration| u64::try_from(age.as_micros()).unwrap_or(u64::MAX);
        let oldest = weeding
            .older_than
            .map_or(0, |limit| microseconds_now().saturating_sub(age(limit)));
        let (mut rows, mut has_room, mut keeps_any) = (Vec::new(), true, false);
        let limit = weeding.max_size.unwrap_or(u64::MAX);
        for record in self.disposables()? {
            let holds = record
                .holds
                .as_ref()
                .filter(|_| has_room && record.used >= oldest);
            match holds.map(|holds| marks.try_mark(holds, record.bytes, limit)) {
                Some(Ok(true)) => {
                    keeps_any = true;
                    continue;
                }
                Some(Ok(false)) => has_room = false,
                _ => {}
            }
            match record.table {
                Table::Snapshots => weeded.snapshots += 1,
                Table::Results => weeded.results += 1,
                Table::LastRuns | Table::Builds => {}
                _ => weeded.cache_entries += 1,
            }
            weeded.freed_bytes += record.bytes;
            rows.extend(record.rows());
        }
        keeps_any
            .then(|| marks.mark_debuggers_sources(limit))
            .transpose()?;
        Ok(rows)
    }

    /// The directories that were snapshotted or shipped to, and are no longer there.
    fn vanished_directories(&self) -> Result<HashSet<Vec<u8>>> {
        let mut gone = HashSet::new();
        for key in self
            .keys_from(Table::StatCache, b"")
            .chain(self.keys_from(Table::Shipments, b""))
        {
            gone.extend(Some(key?).filter(|key| !Path::new(OsStr::from_bytes(key)).exists()));
        }
        Ok(gone)
    }

    fn delete_records(
        &self,
        marks: &Marks,
        disposed: &[Vec<u8>],
        gone: &HashSet<Vec<u8>>,
    ) -> Result<()> {
        let [models, names] = marks.dead_names()?;
        let mut rows = disposed.to_vec();
        for table in [
            Table::StatCache,
            Table::Shipments,
            Table::Resolutions,
            Table::DerivedNames,
            Table::Addresses,
            Table::Promises,
        ] {
            self.for_each_record(table, |key, record| {
                let is_dead = match table {
                    Table::StatCache => {
                        gone.contains(key)
                            || !codec::decode(record)
                                .is_ok_and(|seen: StatCache| marks.objects.contains(&seen.tree))
                    }
                    Table::Shipments => gone.contains(key),
                    Table::Addresses | Table::Promises => !key
                        .try_into()
                        .is_ok_and(|digest| marks.objects.contains(&Digest(digest))),
                    Table::DerivedNames => {
                        !codec::decode(record).is_ok_and(|uid: Uid| !names.contains(&uid.key()))
                    }
                    _ => !models.is_empty(),
                };
                rows.extend(is_dead.then(|| table.key(key)));
                Ok(())
            })?;
        }
        rows.chunks(BATCH_ROWS)
            .try_for_each(|rows| self.delete_rows(rows))?;
        // Models name one another, so they go all at once.
        self.delete_rows(models.iter().map(|key| Table::Uids.key(key)))?;
        let names: Vec<_> = names.iter().map(|key| Table::Uids.key(key)).collect();
        names
            .chunks(BATCH_ROWS)
            .try_for_each(|rows| self.delete_rows(rows))
    }

    fn delete_objects(&self, dead: &[Digest], alive: &HashSet<Digest>) -> Result<()> {
        for digests in dead.chunks(BATCH_ROWS) {
            let mut batch = WriteBatch::default();
            digests
                .iter()
                .for_each(|digest| batch.delete_cf(self.objects(), digest.as_bytes()));
            self.change(|db| db.write(batch))?;
        }
        self.sync()?;
        self.trees.lock().clear();
        large_files::retain(self.root(), |digest| alive.contains(&digest));
        Ok(())
    }
}
