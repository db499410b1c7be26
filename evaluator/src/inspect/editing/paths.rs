//! Completes the entries of a draft: files in DIRECTORY, and packages and versions in IMPORT.

use std::collections::HashSet;
use std::ops::Range;

use vesta_store::{Node, Result, Section, Store, split_path};

use super::Draft;
use super::completion::{Completion, CompletionKind, Completions};
use crate::values::print::{quote_name, quote_text};

/// How many versions of a package are offered, from the newest down. Any older can still be typed.
const MAX_VERSIONS: usize = 50;

impl Draft {
    /// Completes the entry at `position`, in which the cursor stands at `offset`. A name would
    /// replace the range `name`.
    pub(super) fn complete_entry(
        &self,
        store: &Store,
        position: usize,
        name: Range<usize>,
        offset: usize,
    ) -> Completions {
        let entry = &self.model.entries[position];
        let typed = &self.text()[name.start..offset];
        let (range, items) = match (typed.split_once('"'), entry.section) {
            (Some((_, path)), Section::Directory) => {
                let (directory, name) = path.rsplit_once('/').unwrap_or(("", path));
                let listed = self.node_beside(store, directory.as_bytes());
                (
                    offset - name.len()..offset,
                    listing(store, listed, "", in_quotes),
                )
            }
            (Some((_, path)), Section::Import) => {
                (offset - path.len()..offset, imports(store, path))
            }
            (None, _) if typed.contains('=') => (name, Ok(Vec::new())),
            (None, Section::Directory) => (name, self.files_not_named(store)),
            (None, Section::Import) => (name, whole_imports(store)),
        };
        let items = items.unwrap_or_default();
        Completions { range, items }
    }

    fn files_not_named(&self, store: &Store) -> Result<Vec<Completion>> {
        // No name can have a backquote in it, so such a file needs the form `name = "path"`.
        let spell = |name: &[u8]| match name.contains(&b'`') {
            true => String::new(),
            false => quote_name(name),
        };
        let mut files = listing(store, self.node_beside(store, b""), "", spell)?;
        let (_, own_name) = split_path(&self.place().path);
        let entries = self.model.entries.iter().map(|entry| &entry.name[..]);
        let named: HashSet<_> = entries.chain([own_name]).map(quote_name).collect();
        files.retain(|file| !file.label.is_empty() && !named.contains(&file.label));
        Ok(files)
    }
}

/// A name as it is written between quotes.
fn in_quotes(name: &[u8]) -> String {
    let quoted = quote_text(name);
    quoted[1..quoted.len() - 1].to_owned()
}

/// What is in `directory`, each after `prefix`.
fn listing(
    store: &Store,
    directory: Option<Node>,
    prefix: &str,
    spell: fn(&[u8]) -> String,
) -> Result<Vec<Completion>> {
    let Some(Node::Directory(digest)) = directory else {
        return Ok(Vec::new());
    };
    let item = |(name, node): &(Vec<u8>, Node)| {
        let kind = match node {
            Node::Directory(_) => CompletionKind::Directory,
            Node::File(..) => CompletionKind::File,
        };
        Completion::new(format!("{prefix}{}", spell(name)), kind)
    };
    Ok(store.tree(digest)?.entries().iter().map(item).collect())
}

/// What may replace `typed`, which is all that stands between the quote and the cursor.
fn imports(store: &Store, typed: &str) -> Result<Vec<Completion>> {
    let parent = typed.rsplit_once('/').map_or("", |(parent, _)| parent);
    if let Ok((_, Some(_), _)) = store.split_version_name(parent) {
        let (version, below) = store.version_named(parent)?;
        let directory = store.node_at(version.tree, below.as_bytes())?;
        return listing(store, directory, &format!("{parent}/"), in_quotes);
    }
    let mut items = Vec::new();
    for package in store.packages("")? {
        let newest = store.version_count(&package)?;
        if package.as_str() != parent {
            if package.as_str().starts_with(parent) {
                let label = package.version(newest).to_string();
                items.push(Completion::new(label, CompletionKind::Package));
            }
            continue;
        }
        let numbers = (1..=newest).rev().take(MAX_VERSIONS);
        let tags = store.tags_of(&package)?.into_iter().map(|tag| tag.name);
        let versions = numbers.map(|number| number.to_string()).chain(tags);
        let item =
            |version| Completion::new(format!("{package}/{version}"), CompletionKind::Version);
        items.extend(versions.map(item));
    }
    items.sort_by_key(|item| item.kind);
    Ok(items)
}

/// An entry such as `zlib = "zlib/3"` for each package.
fn whole_imports(store: &Store) -> Result<Vec<Completion>> {
    let mut items = Vec::new();
    for package in store.packages("")? {
        let newest = package.version(store.version_count(&package)?);
        let (_, name) = split_path(package.as_str().as_bytes());
        let entry = format!("{} = \"{newest}\"", quote_name(name));
        items.push(Completion::new(entry, CompletionKind::Package));
    }
    Ok(items)
}
