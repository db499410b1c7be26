//! Resolves one entry of a model's header to a file, a directory or another model.

use vesta_store::text::show;
use vesta_store::{Bound, FileKind, Node, Section, Target, Uid, UidKind, split_path};

use super::{MAIN_MODEL, Reach, Resolver, is_model};
use crate::diagnostics::failure::Failure;
use crate::diagnostics::hints::near_spelling;
use crate::load::paths::{relative_to, steps_down, steps_up};
use crate::syntax::Root;
use crate::syntax::ast::{HeaderEntry, Reference};

impl Resolver<'_> {
    /// Finds what `entry` names, for a model in `directory`. Whatever the entry depends on outside
    /// that directory is added to `reach`.
    pub(super) fn entry(
        &mut self,
        entry: &HeaderEntry,
        directory: &[u8],
        reach: &mut Reach,
    ) -> Result<(Uid, Target), Failure> {
        match (&entry.reference, entry.section) {
            (Reference::Uid(uid), _) => {
                let target = self.target_of(*uid)?;
                // It is recorded as an import, so that weeding keeps it as long as the version.
                let import = uid.to_string();
                let imported = self.import(&import)?;
                reach.imports.insert(import, imported);
                Ok((*uid, target))
            }
            (Reference::Path(import), Section::Import) => {
                let import = String::from_utf8_lossy(import).into_owned();
                let uid = self.import(&import)?;
                reach.imports.insert(import, uid);
                Ok((uid, self.target_of(uid)?))
            }
            (Reference::Path(written), Section::Directory) => {
                self.directory_entry(written, directory, reach)
            }
        }
    }

    /// Finds what a DIRECTORY entry names by the path `written`.
    fn directory_entry(
        &mut self,
        written: &[u8],
        directory: &[u8],
        reach: &mut Reach,
    ) -> Result<(Uid, Target), Failure> {
        let Some(path) = relative_to(directory, written) else {
            let message = format!("the path {} leaves the version", show(written));
            let hint = "make what it names a package with `vesta advance`, and IMPORT that";
            return Err(Failure::new(message).hint(hint));
        };
        let node = self.find(&path)?;
        // This counts too many for a path like `a/../b`, which only costs a stored resolution.
        let ups = steps_up(written);
        reach.levels_above = reach.levels_above.max(ups);
        // The names that lead from the model's directory to the entry, unless it lies elsewhere.
        let down = relative_to(b"", written).filter(|down| ups == 0 && !down.is_empty());
        let names: Vec<_> = down
            .iter()
            .flat_map(|down| down.split(|&byte| byte == b'/'))
            .collect();
        if !is_model(&path, node) {
            reach.within = names.first().map(|name| name.to_vec());
            return Ok((node.uid(), Target::Node(node)));
        }

        // The other model's reach is measured from its own directory, and ours from ours.
        let named = self.resolve(&path)?;
        let through_named = (ups + named.levels_above).saturating_sub(steps_down(written));
        reach.levels_above = reach.levels_above.max(through_named);
        reach.imports.extend(named.imports.clone());
        // A model in this very directory, or one that reaches up to it, may name anything here.
        if names.len() > named.levels_above + 1 {
            reach.within = Some(names[0].to_vec());
        }
        Ok((named.uid, Target::Model))
    }

    /// What `uid` stands for in this repository. It must be a source.
    pub(super) fn target_of(&self, uid: Uid) -> Result<Target, Failure> {
        if uid.kind == UidKind::Derived {
            let message = "a model cannot name a derived UID, which may be deleted";
            let hint = "make it a source: `vesta uid name-source`, then `vesta uid write`";
            return Err(Failure::new(message).hint(hint));
        }
        if let Some(Bound::Model(_)) = self.store.bound(uid)? {
            return Ok(Target::Model);
        }
        match self.store.read_uid(uid)? {
            Some(node) => Ok(Target::Node(node)),
            None => {
                let message = format!("nothing in this repository has the UID {uid}");
                Err(Failure::new(message))
            }
        }
    }

    /// The file or directory at `path` in this version or snapshot.
    pub(super) fn find(&self, path: &[u8]) -> Result<Node, Failure> {
        if let Some(node) = self.store.node_at(self.tree, path)? {
            return Ok(node);
        }
        let hint = self.hint_for_missing(path)?;
        let whole = match &self.root {
            Root::Version(version) => version.to_string(),
            _ => "the working directory".into(),
        };
        let failure = Failure::new(format!("there is no {} in {whole}", show(path)));
        Err(failure.with(|details| {
            details.hint = hint;
            details.not_in_snapshot = (self.root == Root::WorkingDirectory).then(|| path.into());
        }))
    }

    /// Guesses why nothing is at `path`. It fails only if the store does.
    fn hint_for_missing(&self, path: &[u8]) -> vesta_store::Result<Option<String>> {
        let (directory, name) = split_path(path);
        match self.store.node_at(self.tree, directory)? {
            Some(Node::Directory(digest)) => {
                let tree = self.store.tree(digest)?;
                let siblings = tree.entries().iter().map(|(name, _)| name[..].into());
                if let Some(hint) = near_spelling(&name.into(), siblings) {
                    return Ok(Some(hint));
                }
            }
            Some(Node::File(FileKind::Link, _)) => {
                return Ok(Some("a path cannot lead through a symbolic link".into()));
            }
            _ => {}
        }
        let advice = match self.root {
            Root::Version(_) if path == MAIN_MODEL.as_bytes() => {
                "a version without a model takes a later version's; write one, as `vesta adopt` does, \
                 and advance or import the commit that has it"
            }
            Root::Version(_) => return Ok(None),
            _ if path == MAIN_MODEL.as_bytes() => "`vesta new DIR` writes one",
            _ => "a path starts from the directory of its model",
        };
        Ok(Some(advice.into()))
    }
}
