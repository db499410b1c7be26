//! Resolves imports, such as `"zlib/3/include"`, and finds where a model's text has them.
//!
//! An import is looked up by its name only in a working directory. A version records the UID that
//! each of its imports had, and from then on that record decides, in checkouts of the version too.

use std::ops::Range;

use vesta_store::{Blob, Imports, PackageName, Section, Store, Uid, Version};

use super::{ADOPTED_PREFIX, MAIN_MODEL, Resolver, is_model};
use crate::diagnostics::failure::Failure;
use crate::load::paths::relative_to;
use crate::syntax::ast::{HeaderEntry, Reference};
use crate::syntax::{Root, Source, parse_header};

/// An import of a version as a model spells it, with what `vesta update` needs to rewrite it.
pub struct WrittenImport {
    pub package: PackageName,
    /// The version's number, or `None` for `latest`.
    pub number: Option<u64>,
    /// The path within the version, which is empty if the import names the whole.
    pub below: String,
    /// Where the number, the tag or `latest` is in the model's decoded text.
    pub range: Range<usize>,
}

impl Resolver<'_> {
    /// What the imports of the models resolved so far stand for.
    pub fn imports(&self) -> &Imports {
        &self.imports
    }

    /// The imports that come with importing the path `below` from `version`. If that path does not
    /// resolve, they are those that were found before the failure.
    pub fn imports_of(store: &Store, version: &Version, below: &str) -> Imports {
        let mut resolver = Resolver::of_version(store, version);
        let _ = resolver.exported(below);
        resolver.imports
    }

    /// The UID that importing the path `below` from `version` gives.
    #[doc(hidden)]
    pub fn export_of(store: &Store, version: &Version, below: &str) -> Result<Uid, Failure> {
        Resolver::of_version(store, version).exported(below)
    }

    /// The imports in `text`, which is the model at `path`, whether or not they resolve.
    pub fn written_imports(&self, path: &[u8], text: Blob) -> Result<Vec<WrittenImport>, Failure> {
        let source = Source::read(self.store, self.place(path), text)?;
        let entries = parse_header(&source)?;
        let imports = entries
            .iter()
            .filter_map(|entry| written_import(self.store, entry, &source));
        Ok(imports.collect())
    }

    /// The UID that `import` stands for, which is also noted in `self.imports`. An entry that is a
    /// UID counts as an import that is spelt as that UID.
    pub(super) fn import(&mut self, import: &str) -> Result<Uid, Failure> {
        let known = self.imports.get(import).or(self.pinned.get(import));
        let uid = if let Some(uid) = known {
            *uid
        } else if let Root::Version(name) = &self.root {
            let message = format!("this import did not resolve when {name} was made");
            let hint = "check the version out, mend the model and advance";
            return Err(Failure::new(message).hint(hint));
        } else if let Ok(uid) = import.parse() {
            // This only checks that the repository has it.
            self.target_of(uid)?;
            uid
        } else {
            self.look_up_import(import)?
        };
        self.imports.insert(import.to_owned(), uid);
        Ok(uid)
    }

    /// Finds the version that `import` names in the repository, and resolves the path within it.
    fn look_up_import(&self, import: &str) -> Result<Uid, Failure> {
        let (package, number, below) = self.store.split_version_name(import)?;
        let Some(number) = number else {
            let newest = package.version(self.store.version_count(&package)?.max(1));
            let hint = format!(
                "write \"{newest}\"; moving imports to newer versions is the job of `vesta update`"
            );
            let failure = Failure::new("an import names an exact version, never `latest`");
            return Err(failure.hint(hint));
        };
        let name = package.version(number);
        if package.as_str().starts_with(ADOPTED_PREFIX) && self.store.find_version(&name)?.is_none()
        {
            let message = format!("this project's tools, {name}, have not been captured here");
            let hint = "run `vesta adopt`, which takes what vesta.lock lists from this machine";
            return Err(Failure::new(message).hint(hint));
        }
        let version = self.store.version(&name)?;
        Resolver::of_version(self.store, &version).exported(below)
    }

    /// What another model gets by importing the path `below` from this version. The empty path
    /// stands for the main model, or for the top directory if there is no main model.
    fn exported(&mut self, below: &str) -> Result<Uid, Failure> {
        let Some(mut path) = relative_to(b"", below.as_bytes()) else {
            return Err(Failure::new("this path leaves the version"));
        };
        let main_model = MAIN_MODEL.as_bytes();
        if below.is_empty() && self.store.node_at(self.tree, main_model)?.is_some() {
            path = main_model.into();
        }
        let node = self.find(&path)?;
        if is_model(&path, node) {
            self.model(&path)
        } else {
            Ok(node.uid())
        }
    }
}

/// Describes `entry` if it imports a version by name. One that is spelt with escapes is left out,
/// since its number cannot be found in the text.
pub(crate) fn written_import(
    store: &Store,
    entry: &HeaderEntry,
    source: &Source,
) -> Option<WrittenImport> {
    let (Section::Import, Reference::Path(import)) = (entry.section, &entry.reference) else {
        return None;
    };
    let import = str::from_utf8(import).ok()?;
    let (package, number, below) = store.split_version_name(import).ok()?;

    // The search is from the end, because the entry's name may be spelt like its path.
    let entry_range = entry.span.range();
    let import_start = entry_range.start + source.text[entry_range].rfind(import)?;
    let number_start = import_start + package.as_str().len() + "/".len();
    let number_length = import[package.as_str().len()..].split('/').nth(1)?.len();
    Some(WrittenImport {
        package,
        number,
        below: below.into(),
        range: number_start..number_start + number_length,
    })
}
