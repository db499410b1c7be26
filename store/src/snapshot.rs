//! Copies a working directory into the repository, reading only the files that changed.

use std::collections::BTreeMap;
use std::fs::{self, File, Metadata};
use std::io::ErrorKind;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use ignore::gitignore::{Gitignore, GitignoreBuilder};
use nix::fcntl::OFlag;
use serde::{Deserialize, Serialize};

use crate::stamp::{Stamp, file_kind};
use crate::text::{decode, show_path};
use crate::{Context, Digest, Error, FileKind, MAX_TREE_DEPTH, Node, Result, Store, Table};

const NEVER_VERSIONED: [&[u8]; 3] = [b".git", b".vesta", b"vesta-out"];
/// Where they disagree, the later file wins.
const IGNORE_FILES: [&str; 2] = [".gitignore", ".vestaignore"];
const LEAVE_IT_OUT: &str = "to leave it out, name it in .vestaignore";
const READ_ATTEMPTS: usize = 3;

/// What the last snapshot saw in one directory.
#[derive(Default, PartialEq, Serialize, Deserialize)]
struct StatCache {
    files: BTreeMap<Vec<u8>, (Stamp, Node)>,
    tree: Option<Digest>,
}

impl Store {
    /// Stores `directory` without what is ignored, and gives everything in it a source UID.
    pub fn snapshot(&self, directory: &Path) -> Result<Digest> {
        let directory = directory.canonicalize().at("read", directory)?;
        self.snapshot_below(&directory, &mut Vec::new())
    }

    /// `ignores` has the rules of each directory above this one.
    fn snapshot_below(&self, directory: &Path, ignores: &mut Vec<Gitignore>) -> Result<Digest> {
        if ignores.len() > MAX_TREE_DEPTH {
            let message = format!("{} lies more than {MAX_TREE_DEPTH} directories deep", show_path(directory));
            return Err(Error::new(message).hint(LEAVE_IT_OUT));
        }
        let key = directory.as_os_str().as_bytes();
        let before: StatCache = self.get(Table::StatCache, key)?.unwrap_or_default();
        let mut after = StatCache::default();
        let mut entries = BTreeMap::new();
        let listing = fs::read_dir(directory).and_then(Iterator::collect::<std::io::Result<Vec<_>>>);
        let listing = listing.at("read", directory).map_err(offer_to_ignore)?;
        ignores.push(ignore_rules(directory)?);
        for entry in listing {
            let (name, path) = (entry.file_name().into_vec(), entry.path());
            let is_directory = entry.file_type().is_ok_and(|kind| kind.is_dir());
            if NEVER_VERSIONED.contains(&&name[..]) || path == self.root() || is_ignored(ignores, &path, is_directory) {
                continue;
            }
            if is_directory {
                entries.insert(name, Node::Directory(self.snapshot_below(&path, ignores)?));
                continue;
            }
            let metadata = match entry.metadata() {
                // Such as an editor's temporary file.
                Err(cause) if cause.kind() == ErrorKind::NotFound => continue,
                other => other.at("read", &path)?,
            };
            let (stamp, node) = match before.files.get(&name) {
                Some(&(stamp, node)) if stamp == Stamp::of(&metadata) => (Some(stamp), node),
                _ => {
                    let stamp = Stamp::settled(&metadata);
                    let node = self.put_file(&path, &metadata).map_err(offer_to_ignore)?;
                    self.name_by_digest(node)?;
                    (stamp, node)
                }
            };
            after.files.extend(stamp.map(|stamp| (name.clone(), (stamp, node))));
            entries.insert(name, node);
        }
        ignores.pop();
        let tree = self.put_tree(&entries)?;
        after.tree = Some(tree);
        if after != before {
            self.name_by_digest(Node::Directory(tree))?;
            self.put(Table::StatCache, key, &after)?;
        }
        Ok(tree)
    }

    /// Stores the file or link at `path`, whose `metadata` was taken without following links.
    pub fn put_file(&self, path: &Path, metadata: &Metadata) -> Result<Node> {
        let special =
            || Error::new(format!("{} is a socket, pipe or device, which a repository cannot hold", show_path(path)));
        if file_kind(metadata).ok_or_else(special)? == FileKind::Link {
            let target = fs::read_link(path).at("read", path)?;
            return Ok(Node::File(FileKind::Link, self.put_bytes(target.as_os_str().as_bytes())?));
        }
        for _ in 0..READ_ATTEMPTS {
            // The flags matter if something else took the file's place a moment ago.
            let flags = OFlag::O_NOFOLLOW | OFlag::O_NONBLOCK;
            let file = File::options().read(true).custom_flags(flags.bits()).open(path).at("read", path)?;
            let before = file.metadata().at("read", path)?;
            let kind = file_kind(&before).ok_or_else(special)?;
            let blob = self.put_stream(&file, &show_path(path))?;
            if Stamp::of(&before) == Stamp::of(&file.metadata().at("read", path)?) {
                return Ok(Node::File(kind, blob));
            }
        }
        Err(Error::new(format!("{} keeps changing while it is read", show_path(path)))
            .hint(format!("wait until it is written; or, {LEAVE_IT_OUT}")))
    }
}

fn offer_to_ignore(error: Error) -> Error {
    if error.hint.is_some() { error } else { error.hint(LEAVE_IT_OUT) }
}

fn ignore_rules(directory: &Path) -> Result<Gitignore> {
    let mut rules = GitignoreBuilder::new(directory);
    for path in IGNORE_FILES.map(|name| directory.join(name)) {
        if !path.is_file() {
            continue;
        }
        for line in decode(&fs::read(&path).at("read", &path)?).text.lines() {
            // As in git, a malformed pattern matches nothing.
            let _ = rules.add_line(None, line);
        }
    }
    rules
        .build()
        .map_err(|cause| Error::new(format!("cannot use the ignore files of {}: {cause}", show_path(directory))))
}

fn is_ignored(ignores: &[Gitignore], path: &Path, is_directory: bool) -> bool {
    let mut verdicts = ignores.iter().rev().map(|rules| rules.matched(path, is_directory));
    verdicts.find(|verdict| !verdict.is_none()).is_some_and(|verdict| verdict.is_ignore())
}
