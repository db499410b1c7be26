//! Finds the model files of a working directory, and rewrites one without risk to the user's work.

use std::io::{self, Write};
use std::path::Path;

use tempfile::NamedTempFile;
use vesta_store::text::show_path;
use vesta_store::{Blob, Context, Digest, Error, FileKind, Node, Result, Store};

/// Whether a file of this name is taken to be a model.
pub(super) fn is_model_name(name: &[u8]) -> bool {
    name.ends_with(b".ves")
}

/// The path and the text of each model in the snapshot `tree`. Links are left out.
pub(crate) fn model_files(store: &Store, tree: Digest) -> Result<Vec<(Vec<u8>, Blob)>> {
    let mut files = Vec::new();
    for (path, node) in store.walk_where(tree, is_model_name)? {
        if let Node::File(FileKind::Plain | FileKind::Executable, text) = node {
            files.push((path, text));
        }
    }
    Ok(files)
}

/// Changes the file at `path` from `old` to `new`, all at once. If it no longer holds `old`, the
/// user has edited it meanwhile, and it is left alone.
pub(crate) fn replace_contents(path: &Path, old: &[u8], new: &[u8]) -> Result<()> {
    if std::fs::read(path).at("read", path)? != old {
        let message = format!("{} was edited meanwhile", show_path(path));
        return Err(Error::new(message).hint("run the command again"));
    }
    write_and_rename(path, new).at("write", path)
}

fn write_and_rename(path: &Path, contents: &[u8]) -> io::Result<()> {
    let mut file = NamedTempFile::with_prefix_in(".vesta-", path.parent().unwrap_or(path))?;
    file.write_all(contents)?;
    file.as_file()
        .set_permissions(path.metadata()?.permissions())?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}
