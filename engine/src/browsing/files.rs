//! Reads the files of a version, or those that a build was made from.
//!
//! A page knows a path only as it is shown, with odd bytes escaped. So paths are looked up by that.

use vesta_store::text::{decode, show, show_lines};
use vesta_store::{
    Digest, Error, FileKind, Node, RenameHandling, Result, Store, Version, join_path,
};

use crate::explaining::{ImportTree, import_tree_of};
use crate::input::whole_version;
use crate::versions::{Blame, Comparison, blame_in_version, find_renames};
use crate::{Invocation, Sources};

/// No more of a file is shown. A page with more lines than fit in this would be slow to use.
const MAX_TEXT_BYTES: usize = 1 << 20;

/// Whose files are meant.
#[derive(Clone, Copy)]
pub enum Side<'a> {
    Version(&'a str),
    Build(u64),
    /// No files, for what a package's first version is compared with.
    Nothing,
}

pub enum FileView {
    Directory(Vec<(String, Node)>),
    Text {
        text: String,
        size: u64,
        is_cut_short: bool,
    },
    Binary {
        size: u64,
    },
    Link(String),
}

impl Side<'_> {
    fn tree(self, invocation: &Invocation) -> Result<Digest> {
        let store = invocation.store;
        let sources = self.sources(invocation)?;
        match (&sources.directory, &sources.version) {
            (_, Some(version)) => Ok(store.version(version)?.tree),
            (Some((_, snapshot)), None) if store.has(Node::Directory(*snapshot))? => Ok(*snapshot),
            (Some(_), None) => Err(Error::new("the sources of this build have been weeded")),
            (None, None) => store.put_tree(&Default::default()),
        }
    }

    fn sources(self, invocation: &Invocation) -> Result<Sources> {
        Ok(match self {
            Side::Version(name) => {
                let Version { name, imports, .. } = whole_version(invocation.store, name)?;
                Sources::of_version(&name, imports)
            }
            Side::Build(id) => {
                invocation
                    .engine
                    .builds
                    .find(invocation.store, id)?
                    .details
                    .sources
            }
            Side::Nothing => Sources::default(),
        })
    }
}

pub fn file_at(invocation: &Invocation, side: Side, shown_path: &str) -> Result<FileView> {
    let store = invocation.store;
    let (kind, contents) = match find(store, side.tree(invocation)?, shown_path)?.1 {
        Node::File(kind, contents) => (kind, contents),
        Node::Directory(digest) => {
            let tree = store.tree(digest)?;
            let entries = tree
                .entries()
                .iter()
                .map(|(name, node)| (show(name), *node));
            return Ok(FileView::Directory(entries.collect()));
        }
    };
    let start = store.read_range(contents, 0, MAX_TEXT_BYTES)?;
    let size = contents.size;
    let decoded = decode(&start);
    let text = match decoded.undecodable[..] {
        _ if kind == FileKind::Link => return Ok(FileView::Link(show(&start))),
        _ if decoded.text.contains('\0') => return Ok(FileView::Binary { size }),
        // As for blame and diffs, a lone `\r` ends no line in a file that has `\n`.
        [] if start.contains(&b'\n') && !start.contains(&0) => {
            show_lines(start.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&start))
        }
        [] => show_lines(decoded.text.as_bytes()),
        // The bytes of an unknown encoding are shown as escapes, so that nothing is hidden.
        _ => show_lines(&start),
    };
    let is_cut_short = size > start.len() as u64;
    Ok(FileView::Text {
        text,
        size,
        is_cut_short,
    })
}

pub fn blame_file(invocation: &Invocation, version: &str, shown_path: &str) -> Result<Blame> {
    let version = whole_version(invocation.store, version)?;
    let (path, _) = find(invocation.store, version.tree, shown_path)?;
    blame_in_version(invocation, version, path)
}

pub fn changes(invocation: &Invocation, before: Side, after: Side) -> Result<Comparison> {
    let changes = (invocation.store).changes(before.tree(invocation)?, after.tree(invocation)?)?;
    let renames = find_renames(invocation, &changes, RenameHandling::Follow)?;
    Ok(Comparison { changes, renames })
}

pub fn imports_of(invocation: &Invocation, side: Side) -> Result<ImportTree> {
    import_tree_of(invocation.store, side.sources(invocation)?)
}

/// Returns the real path too.
fn find(store: &Store, tree: Digest, shown_path: &str) -> Result<(Vec<u8>, Node)> {
    let (mut path, mut node) = (Vec::new(), Node::Directory(tree));
    for shown in shown_path.split('/').filter(|name| !name.is_empty()) {
        let directory = node
            .as_directory()
            .map(|digest| store.tree(digest))
            .transpose()?;
        let entries = directory.iter().flat_map(|directory| directory.entries());
        let Some((name, child)) = entries.into_iter().find(|(name, _)| show(name) == shown) else {
            return Err(Error::new(format!(
                "there is no {} here",
                show(shown_path.as_bytes())
            )));
        };
        (path, node) = (join_path(&path, name), *child);
    }
    Ok((path, node))
}
