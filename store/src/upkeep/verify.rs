//! Finds damage, sets it aside, and drops the disposable records that lead to it.

use std::collections::{HashMap, HashSet};
use std::fs::{self};

use crate::db::journal::Commit;
use crate::db::open::{DAMAGED, plan_salvage};
use crate::objects::large_files;
use crate::workdir::snapshot::StatCache;
use crate::{Bound, Context, Error, Node, Result, Store, Table, Target, Uid, Version, VersionName};
use crate::{codec, join_path};

/// A source that is missing or damaged.
#[derive(Debug, Clone)]
pub struct Loss {
    pub owner: Owner,
    /// Within the owner.
    pub path: Vec<u8>,
    /// `None` for the record of a model or a version.
    pub node: Option<Node>,
}

#[derive(Debug, Clone)]
pub enum Owner {
    Version(VersionName),
    /// A version, and the import of it that leads to the loss.
    Import(VersionName, String),
    Written(Uid),
}

#[derive(Default)]
pub struct VerifyReport {
    pub objects: u64,
    pub versions: u64,
    pub damaged_objects: u64,
    /// Cache entries, snapshots and results.
    pub dropped_records: u64,
    pub losses: Vec<Loss>,
}

struct Inspection<'a> {
    store: &'a Store,
    is_whole: HashMap<Node, bool>,
    /// Whether what is being looked at must have a source UID.
    names: bool,
    /// Whether contents that a shared cache has promised will do.
    takes_promises: bool,
}

impl Inspection<'_> {
    fn is_whole(&mut self, node: Node) -> Result<bool> {
        if let Some(known) = self.is_whole.get(&node) {
            return Ok(*known);
        }
        let mut is_whole = self.store.object(node.digest())?.is_some()
            || (self.takes_promises && self.store.remote_blob_address(node.digest())?.is_some());
        if let (true, Node::Directory(digest)) = (is_whole, node) {
            for (_, child) in self.store.tree(digest)?.entries() {
                is_whole &= self.is_whole(*child)?;
            }
        }
        if self.names {
            self.store.name_if_nameless(node)?;
        }
        self.is_whole.insert(node, is_whole);
        Ok(is_whole)
    }

    fn find_losses(
        &mut self,
        owner: &Owner,
        path: Vec<u8>,
        node: Node,
        losses: &mut Vec<Loss>,
    ) -> Result<()> {
        match node {
            _ if self.is_whole(node)? => {}
            Node::Directory(digest) if self.store.object(digest)?.is_some() => {
                for (name, child) in self.store.tree(digest)?.entries() {
                    self.find_losses(owner, join_path(&path, name), *child, losses)?;
                }
            }
            _ => losses.push(Loss {
                owner: owner.clone(),
                path,
                node: Some(node),
            }),
        }
        Ok(())
    }

    /// `whole` has the UIDs that are known to have lost nothing.
    fn find_losses_of_uid(
        &mut self,
        owner: &Owner,
        uid: Uid,
        whole: &mut HashSet<Uid>,
        losses: &mut Vec<Loss>,
    ) -> Result<()> {
        let (mut pending, mut seen, before) = (vec![uid], HashSet::new(), losses.len());
        while let Some(uid) = pending.pop() {
            if whole.contains(&uid) || !seen.insert(uid) {
                continue;
            }
            match self.store.get_record(Table::Uids, &uid.key())? {
                None => losses.push(Loss {
                    owner: owner.clone(),
                    path: Vec::new(),
                    node: None,
                }),
                Some(Bound::Node(node)) => self.find_losses(owner, Vec::new(), node, losses)?,
                Some(Bound::Model(model)) => {
                    self.find_losses(owner, Vec::new(), model.text.into(), losses)?;
                    for entry in model.entries {
                        match entry.target {
                            Target::Node(node) => {
                                self.find_losses(owner, entry.name, node, losses)?
                            }
                            Target::Model => pending.push(entry.uid),
                        }
                    }
                }
                Some(_) => {}
            }
        }
        whole.extend(seen.into_iter().filter(|_| losses.len() == before));
        Ok(())
    }
}

impl Store {
    /// Reads everything. If the database itself is damaged it fails, and the next opening rebuilds that.
    pub fn verify(&self) -> Result<VerifyReport> {
        self.watches.clear();
        let mut verdict = VerifyReport::default();
        let inspected = self
            .set_damaged_objects_aside(&mut verdict)
            .and_then(|()| self.inspect(&mut verdict));
        if inspected.as_ref().is_err_and(Error::is_damage) {
            plan_salvage(self.root())?;
        }
        inspected.map(|()| verdict)
    }

    fn set_damaged_objects_aside(&self, verdict: &mut VerifyReport) -> Result<()> {
        let mut suspects = Vec::new();
        self.for_each_object(|digest, record| {
            verdict.objects += 1;
            suspects.extend((!self.is_intact(digest, record)).then_some(digest));
        })?;
        let (_closed, aside) = (self.leases.close(), self.root().join(DAMAGED));
        for digest in suspects {
            // It may have been weeded or mended since.
            let Some(record) = self
                .object(digest)?
                .filter(|record| !self.is_intact(digest, record))
            else {
                continue;
            };
            let path = aside.join(digest.to_string());
            fs::create_dir_all(&aside).at("create", &aside)?;
            fs::rename(large_files::path(self.root(), digest), &path)
                .or_else(|_| fs::write(&path, &record))
                .at("write", &path)?;
            self.change(|db| db.delete_cf(self.objects(), digest.as_bytes()))?;
            self.delete_rows([Table::Promises.key(digest.as_bytes())])?;
            verdict.damaged_objects += 1;
        }
        Ok(())
    }

    fn inspect(&self, verdict: &mut VerifyReport) -> Result<()> {
        // Reading a record checks it.
        Table::ALL
            .into_iter()
            .try_for_each(|table| self.for_each_record(table, |_, _| Ok(())))?;
        let commits = self.complete_journal()?;
        let _entered = self.leases.enter();
        let mut inspection = Inspection {
            store: self,
            is_whole: HashMap::new(),
            names: true,
            takes_promises: false,
        };
        let losses = &mut verdict.losses;
        let versions = || {
            commits.iter().filter_map(|commit| {
                if let Commit::Version(v) = commit {
                    Some(v)
                } else {
                    None
                }
            })
        };
        for version in versions() {
            let owner = Owner::Version(version.name.clone());
            inspection.find_losses(&owner, Vec::new(), Node::Directory(version.tree), losses)?;
            verdict.versions += 1;
        }
        for package in self.packages("")? {
            for name in (1..=self.version_count(&package)?).map(|number| package.version(number)) {
                let is_lost = self.find_version(&name)?.is_none();
                losses.extend(is_lost.then(|| Loss {
                    owner: Owner::Version(name),
                    path: Vec::new(),
                    node: None,
                }));
            }
        }
        inspection.names = false;
        let mut whole = HashSet::new();
        for (version, (import, uid)) in
            versions().flat_map(|v| v.imports.iter().map(move |import| (v, import)))
        {
            inspection.find_losses_of_uid(
                &Owner::Import(version.name.clone(), import.clone()),
                *uid,
                &mut whole,
                losses,
            )?;
        }
        for commit in &commits {
            if let Commit::Written(uid, contents) = commit {
                inspection.find_losses(
                    &Owner::Written(*uid),
                    Vec::new(),
                    (*contents).into(),
                    losses,
                )?;
            }
        }
        verdict.dropped_records = self.drop_broken_records(&mut inspection)?;
        Ok(())
    }

    /// Every commit that the database has. Those that the journal has lost are appended to it again.
    fn complete_journal(&self) -> Result<Vec<Commit>> {
        let _naming = self.naming.lock();
        let mut commits = Vec::new();
        self.for_each_record(Table::Versions, |_, record| {
            codec::decode::<Version>(record)
                .map(|version| commits.push(Commit::Version(version.into())))
        })?;
        self.for_each_record(Table::Uids, |key, record| {
            if let (Bound::Written(contents), Some(uid)) =
                (codec::decode(record)?, Uid::from_key(key))
            {
                commits.push(Commit::Written(uid, contents));
            }
            Ok(())
        })?;
        let journalled: HashSet<_> = self
            .read_journal(0)?
            .iter()
            .map(|(commit, _)| commit.uid())
            .collect();
        commits
            .iter()
            .filter(|commit| !journalled.contains(&commit.uid()))
            .try_for_each(|commit| self.commit(commit))?;
        Ok(commits)
    }

    fn drop_broken_records(&self, inspection: &mut Inspection) -> Result<u64> {
        // The directory stays known, as a place to look for good copies.
        self.for_each_record(Table::StatCache, |key, record| {
            let seen: StatCache = codec::decode(record)?;
            if inspection.is_whole(Node::Directory(seen.tree))? {
                return Ok(());
            }
            self.put_record(
                Table::StatCache,
                key,
                &StatCache {
                    tree: self.put_tree(&Default::default())?,
                    files: Vec::new(),
                },
            )
        })?;
        inspection.takes_promises = true;
        let mut dropped = 0;
        for record in self.disposables()? {
            let mut holds = record.holds.iter().flatten();
            if !holds.try_fold(record.holds.is_some(), |so_far, node| {
                Result::<_>::Ok(so_far && inspection.is_whole(*node)?)
            })? {
                self.delete_rows(record.rows())?;
                dropped += 1;
            }
        }
        Ok(dropped)
    }
}
