//! What lies below `build/PACKAGE/N`: a version's result, which is built as it is looked at.
//!
//! The kernel may cache no name here, since weeding can delete what one stood for. The
//! [`ResultBuilder`] remembers its answers instead, so a repeated lookup costs one round trip.

use std::collections::HashSet;
use std::sync::Arc;

use vesta_store::{Node, Uid, check_file_name};

use super::builder::{ResultAnswer, ResultBuilder, ResultPath, ResultQuestion};
use super::items::{Item, ItemKind, PinnedFile, number_of_built};
use super::readers::Outcome;
use super::{FoundItem, RepositoryTree};
use crate::volume::{
    DirectoryEntry, Entries, Inode, NumberedEntry, Reader, Responder, VolumeError,
};

/// A request that concerns a directory of a result.
pub(super) struct BuildRequest {
    pub tree: Arc<RepositoryTree>,
    pub builder: Arc<dyn ResultBuilder>,
    pub reader: Reader,
    pub number: Inode,
    pub directory: Arc<Item>,
    pub path: ResultPath,
}

impl BuildRequest {
    pub(super) fn look_up(self, name: &[u8], respond: Responder<DirectoryEntry>) {
        if check_file_name(name).is_err() {
            return respond(Ok(self.tree.entry_for(FoundItem::Permanent(None))));
        }
        let path = self.path.join(name);
        let mut item = (self.directory).child(self.number, name, ItemKind::Placeholder);
        let blocks_others = !self.tree.inodes.contains(&item);
        let (tree, own_path) = (self.tree.clone(), path.clone());
        let finish = move |outcome| {
            item.kind = match outcome {
                Outcome::Displaced => ItemKind::Placeholder,
                Outcome::Answered(ResultAnswer::Directory) => ItemKind::BuiltDirectory(own_path),
                Outcome::Answered(ResultAnswer::File(pin)) => ItemKind::BuiltFile(PinnedFile(pin)),
                Outcome::Answered(ResultAnswer::Absent) => {
                    return respond(Ok(tree.entry_for(FoundItem::Temporary(None))));
                }
                other => return respond(Err(error_for(&other))),
            };
            respond(Ok(tree.entry_for(FoundItem::Temporary(Some(item)))));
        };
        self.ask(&path, ResultQuestion::Entry, blocks_others, finish);
    }

    pub(super) fn list(self, respond: Responder<Entries>) {
        let number = self.number;
        let dots = NumberedEntry::dots(number, self.directory.parent);
        let finish = move |outcome| {
            let Outcome::Answered(ResultAnswer::Names(names)) = outcome else {
                return respond(Err(error_for(&outcome)));
            };
            let entries = names.iter().map(|(name, kind)| NumberedEntry {
                name: name.clone(),
                kind: *kind,
                number: number_of_built(number, name),
            });
            let entries = dots.into_iter().chain(entries).collect();
            respond(Ok(Entries::Numbered(entries)));
        };
        self.ask(&self.path, ResultQuestion::Names, false, finish);
    }

    pub(super) fn uid(self, respond: Responder<Option<Uid>>) {
        let finish = move |outcome| match outcome {
            Outcome::Answered(ResultAnswer::Uid(uid)) => respond(Ok(Some(uid))),
            other => respond(Err(error_for(&other))),
        };
        self.ask(&self.path, ResultQuestion::Uid, false, finish);
    }

    /// Whether [`BuildRequest::uid`] would build nothing.
    pub(super) fn has_uid(&self) -> bool {
        let answer = self.builder.recall(&self.path, ResultQuestion::Uid);
        matches!(answer, Some(ResultAnswer::Uid(_)))
    }

    fn ask(
        &self,
        path: &ResultPath,
        question: ResultQuestion,
        blocks_others: bool,
        finish: impl FnOnce(Outcome) + Send + 'static,
    ) {
        if let Some(answer) = self.builder.recall(path, question) {
            return finish(Outcome::Answered(answer));
        }
        let readers = &self.tree.readers;
        if question == ResultQuestion::Entry && readers.is_creating(self.number, self.reader) {
            return finish(Outcome::Refused);
        }
        let reply = readers.wait(self.reader, self.number, blocks_others, finish);
        self.builder.build(path, question, reply);
    }
}

fn error_for(outcome: &Outcome) -> VolumeError {
    match outcome {
        Outcome::Interrupted => VolumeError::Interrupted,
        Outcome::SentBack => VolumeError::Stale,
        Outcome::Refused => VolumeError::ReadOnly,
        _ => VolumeError::Unreadable,
    }
}

impl RepositoryTree {
    /// The built files that the kernel knows and that are among `nodes`. Those in a directory where
    /// somebody waits are left out, since the kernel would make us wait too before it dropped one.
    pub(crate) fn built_files_among(&self, nodes: &HashSet<Node>) -> Vec<(Inode, Vec<u8>)> {
        let files = self.inodes.items_where(|item| {
            matches!(&item.kind, ItemKind::BuiltFile(file) if nodes.contains(&file.0.node()))
        });
        let idle = files
            .iter()
            .filter(|file| !self.readers.is_busy(file.parent));
        idle.map(|file| (file.parent, file.name.clone())).collect()
    }
}
