//! Puts paths of a working directory back as they are in a stored directory, its *source*.
//!
//! It works out the whole result in the repository first, so a wrong path changes nothing.
//!
//! Whatever it overwrites or removes is in the snapshot that it returns. An ignored file is in no
//! ordinary snapshot, so one that is in the way is added to this one. The snapshot is on disk
//! before the first file is touched, and is weeded only as any other is.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

use super::merging::original_of_copy;
use crate::db::schema::SNAPSHOTS;
use crate::objects::tree::names_in_any;
use crate::text::show;
use crate::versions::tree_edits::{TreeEdits, directories_above, is_within};
use crate::{Digest, Error, Node, Rename, Result, Store, WorkingDirectory};

/// What to restore, and from where.
pub struct Restoring<'a> {
    pub source: Digest,
    /// What messages call the source.
    pub source_name: &'a str,
    /// From the top of the working directory. The empty path is all of it.
    pub paths: &'a [Vec<u8>],
    /// What the source lacks is removed if the directory's base has it. This removes the rest too,
    /// unless it is ignored.
    pub delete_added: bool,
}

/// What a restore did.
pub struct Restored {
    /// The directory as it was, with the ignored files that were in the way.
    pub before: Digest,
    pub after: Digest,
    /// The files that the source has under an earlier name.
    pub renamed: Vec<Rename>,
}

impl WorkingDirectory {
    #[doc(hidden)]
    pub fn restore(&self, store: &Store, request: &Restoring) -> Result<Restored> {
        let snapshot = self.snapshot(store)?;
        let mut plan = Plan {
            store,
            directory: self,
            request,
            snapshot,
            saved: self.saved_trees(store)?,
            edits: TreeEdits::new(),
            renamed: Vec::new(),
        };
        for path in request.paths {
            plan.add_path(path)?;
        }
        plan.remove_their_copies()?;

        let after = store.edit_tree(snapshot, &plan.edits)?;
        let in_the_way = self.ignored_files_in_the_way(store, snapshot, after)?;
        let before = store.edit_tree(snapshot, &in_the_way)?;
        store.name_if_nameless(Node::Directory(before))?;
        SNAPSHOTS.put_disposable(store, &before, &())?;
        if let Err(mut error) = store.switch(self.path(), before, after) {
            if self.snapshot(store).ok() != Some(snapshot) {
                let uid = Node::Directory(before).uid();
                error.message += &format!(
                    "; some files were restored, and `--from {uid}` has them as they were"
                );
            }
            return Err(error);
        }
        Ok(Restored {
            before,
            after,
            renamed: plan.renamed,
        })
    }

    /// The directories of its base, and of the versions that were merged into it.
    fn saved_trees(&self, store: &Store) -> Result<Vec<Digest>> {
        let mut trees = Vec::from_iter(self.base(store, None)?.map(|base| base.tree));
        for uid in self.merged() {
            trees.extend(store.read_uid(*uid)?.and_then(Node::as_directory));
        }
        Ok(trees)
    }

    /// Stores the files that are not in `snapshot`, and lie where `wanted` has something.
    fn ignored_files_in_the_way(
        &self,
        store: &Store,
        snapshot: Digest,
        wanted: Digest,
    ) -> Result<TreeEdits> {
        let mut files = TreeEdits::new();
        for change in store.changes(snapshot, wanted)? {
            if change.before.is_some() {
                continue;
            }
            // Only the first thing on the way that is no directory counts, so no link is followed.
            for path in directories_above(&change.path).chain([&change.path[..]]) {
                let location = self.locate(path);
                let Ok(found) = location.symlink_metadata() else {
                    break;
                };
                if found.is_dir() {
                    continue;
                }
                if !files.contains_key(path) && store.node_at(snapshot, path)?.is_none() {
                    files.insert(path.to_vec(), Some(store.put_file(&location, &found)?));
                }
                break;
            }
        }
        Ok(files)
    }

    fn locate(&self, path: &[u8]) -> PathBuf {
        self.path().join(OsStr::from_bytes(path))
    }
}

/// The edits that turn the snapshot into what the user asks for.
struct Plan<'a> {
    store: &'a Store,
    directory: &'a WorkingDirectory,
    request: &'a Restoring<'a>,
    snapshot: Digest,
    /// A file that none of these directories has was never saved.
    saved: Vec<Digest>,
    edits: TreeEdits,
    renamed: Vec<Rename>,
}

impl Plan<'_> {
    fn add_path(&mut self, path: &[u8]) -> Result<()> {
        let mut source = self.store.node_at(self.request.source, path)?;
        let current = self.store.node_at(self.snapshot, path)?;
        let mut saved = Vec::new();
        for tree in &self.saved {
            saved.extend(self.store.node_at(*tree, path)?);
        }
        if source.is_none() {
            let may_delete = current.is_some() && self.request.delete_added;
            if saved.is_empty() && !may_delete {
                return Err(self.not_in_source(path, current));
            }
            if let Some(rename) = self.earlier_name(path)? {
                source = Some(rename.before);
                self.renamed.push(rename);
            }
        }
        let restored = self.restored(source, current, &saved)?;
        if restored != current {
            self.edits.insert(path.to_vec(), restored);
        }
        Ok(())
    }

    /// Finds the file at `path` under another name in the source. Whoever restores that name too
    /// means to undo the rename, so then there is none to follow.
    fn earlier_name(&self, path: &[u8]) -> Result<Option<Rename>> {
        for tree in &self.saved {
            if let Some(Node::File(..)) = self.store.node_at(*tree, path)?
                && let Some(rename) = self.store.rename_to(self.request.source, *tree, path)?
            {
                return Ok((!self.is_asked_for(&rename.from)).then_some(rename));
            }
        }
        Ok(None)
    }

    fn is_asked_for(&self, path: &[u8]) -> bool {
        let paths = self.request.paths;
        paths.iter().any(|asked| is_within(path, asked))
    }

    /// What is to be at one path, given what the source, the snapshot and the saved versions have.
    fn restored(
        &self,
        source: Option<Node>,
        current: Option<Node>,
        saved: &[Node],
    ) -> Result<Option<Node>> {
        let Some(present) = current.filter(|_| current != source) else {
            return Ok(source);
        };
        let is_same_sort = |node: &Node| node.is_directory() == present.is_directory();
        let may_go = self.request.delete_added || saved.iter().any(is_same_sort);
        match (source, present) {
            (None, Node::File(..)) => return Ok(if may_go { None } else { current }),
            (None | Some(Node::Directory(_)), Node::Directory(_)) => {}
            (Some(_), _) => return Ok(source),
        }

        let trees = [
            self.store.tree_if_directory(source)?,
            self.store.tree_if_directory(current)?,
        ];
        let mut saved_trees = Vec::new();
        for node in saved {
            saved_trees.extend(self.store.tree_if_directory(Some(*node))?);
        }
        let mut entries = BTreeMap::new();
        for name in names_in_any(&trees) {
            let [source, current] = trees.each_ref().map(|tree| tree.as_ref()?.get(name));
            let saved: Vec<_> = (saved_trees.iter().filter_map(|tree| tree.get(name))).collect();
            if let Some(node) = self.restored(source, current, &saved)? {
                entries.insert(name.to_vec(), node);
            }
        }
        if entries.is_empty() && source.is_none() && may_go {
            return Ok(None);
        }
        Ok(Some(Node::Directory(self.store.put_source_tree(&entries)?)))
    }

    /// Restoring a file settles its conflict, so the copy that a merge put beside it goes.
    fn remove_their_copies(&mut self) -> Result<()> {
        for copy in &self.directory.state.conflicts {
            if original_of_copy(copy).is_some_and(|original| self.is_asked_for(original))
                && self.store.node_at(self.request.source, copy)?.is_none()
            {
                self.edits.insert(copy.clone(), None);
            }
        }
        Ok(())
    }

    fn not_in_source(&self, path: &[u8], current: Option<Node>) -> Error {
        let name = self.request.source_name;
        let error = Error::new(format!(
            "there is no `{}` in {name}; nothing was restored",
            show(path)
        ));
        if current.is_some() {
            return error.hint("it was added since; --delete-added deletes it");
        }
        error.hint(
            "`vesta log PATH` lists the versions that changed a path, and --from takes one of them",
        )
    }
}
