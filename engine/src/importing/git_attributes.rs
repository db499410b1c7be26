//! Converts imported files as git's checkout does, where `.gitattributes` asks for that.

use std::collections::{BTreeMap, HashMap};
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;

use vesta_store::text::show;
use vesta_store::{Blob, Digest, FileKind, Node, Result, Store, join_path};

use super::git_objects::GitObjects;
use crate::git::attributes::{AttributeFiles, Attributes};
use crate::git::process::run;
use crate::git::repository::GitRepository;

/// Converts the commits that have one set of attribute files.
pub(super) struct Conversion<'a> {
    store: &'a Store,
    attributes: Attributes,
    /// What has been converted at each path. A commit so costs only what it changes.
    known: HashMap<(Vec<u8>, Node), Node>,
}

impl<'a> Conversion<'a> {
    /// Returns `None` if `files` cannot ask for any conversion.
    pub(super) fn start(
        store: &'a Store,
        repository: &GitRepository,
        files: &AttributeFiles,
    ) -> Result<Option<Self>> {
        let attributes = Attributes::of(store, repository, files)?;
        Ok(attributes.map(|attributes| Conversion {
            store,
            attributes,
            known: HashMap::new(),
        }))
    }

    /// Converts the directory `tree`, which lies at `path` in the git repository.
    pub(super) fn directory(
        &mut self,
        objects: &GitObjects,
        path: &[u8],
        tree: Digest,
    ) -> Result<Digest> {
        let mut entries = BTreeMap::new();
        for (name, node) in self.store.tree(tree)?.entries() {
            let key = (join_path(path, name), *node);
            let converted = match (self.known.get(&key), *node) {
                (Some(known), _) => *known,
                (_, Node::Directory(tree)) => {
                    Node::Directory(self.directory(objects, &key.0, tree)?)
                }
                (_, Node::File(FileKind::Link, _)) => *node,
                (_, Node::File(kind, contents)) => {
                    Node::File(kind, self.file(objects, &key.0, contents)?)
                }
            };
            self.known.insert(key, converted);
            entries.insert(name.clone(), converted);
        }
        self.store.put_source_tree(&entries)
    }

    fn file(&mut self, objects: &GitObjects, path: &[u8], contents: Blob) -> Result<Blob> {
        let Some(converted) = self.attributes.conversion(path)? else {
            return Ok(contents);
        };
        let mut git = self.attributes.git(&converted);
        git.args(["cat-file", "--filters"])
            .arg(OsString::from_vec([b"--path=", path].concat()))
            .arg(objects.id_of(contents));
        let checked_out = run(&mut git, &format!("check out {}", show(path)))
            .map_err(|error| error.hint("look at its lines in .gitattributes"))?;
        self.store.put_bytes(&checked_out)
    }
}
