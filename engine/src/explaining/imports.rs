//! The tree of a model's imports, and which of them have newer versions.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use vesta_evaluator::Resolver;
use vesta_store::{Imports, PackageName, Result, Store, Uid, VersionName};

use crate::input::BuildInput;
use crate::{EngineError, Invocation, Sources};

/// Deeper imports are left out of the tree. Real systems have a few dozen layers at most, and the
/// limit bounds the recursion here and the nesting of whatever prints the tree.
const MAX_DEPTH: usize = 100;

#[non_exhaustive]
pub struct ImportTree {
    pub sources: Sources,
    pub imports: Vec<Import>,
    /// The packages of which the system has more than one version, with those versions.
    pub repeated: BTreeMap<PackageName, Vec<VersionName>>,
}

#[non_exhaustive]
pub struct Import {
    /// As the model writes it, such as `zlib/3`.
    pub name: String,
    pub uid: Uid,
    /// `None` for an import by UID.
    pub version: Option<VersionName>,
    /// The newest version of its package, if that is not the one imported.
    pub newer: Option<VersionName>,
    /// Whether it has imports of its own, which an earlier place in the tree lists.
    pub is_listed_above: bool,
    /// Its own imports. `None` if they are listed above, or lie too deep.
    pub imports: Option<Vec<Import>>,
}

/// The imports of the model that `input` names. No model is evaluated.
pub fn import_tree(invocation: &Invocation, input: &Path) -> Result<ImportTree, EngineError> {
    let BuildInput { sources, goal } = BuildInput::named(invocation, input)?;
    if let Err(failure) = goal {
        return Err(EngineError::unresolved(sources, failure));
    }
    Ok(import_tree_of(invocation.store, sources)?)
}

pub(crate) fn import_tree_of(store: &Store, sources: Sources) -> Result<ImportTree> {
    let mut walk = ImportWalk {
        store,
        listed: BTreeSet::new(),
        numbers: BTreeMap::new(),
    };
    let imports = walk.list(&sources.imports, 1)?;
    let mut repeated = BTreeMap::new();
    for (package, numbers) in walk.numbers {
        if numbers.len() > 1 {
            let versions = numbers.iter().map(|&n| package.version(n)).collect();
            repeated.insert(package, versions);
        }
    }
    Ok(ImportTree {
        sources,
        imports,
        repeated,
    })
}

struct ImportWalk<'a> {
    store: &'a Store,
    /// The imports met so far. Listing each one's own imports only once keeps the tree as small as
    /// the graph.
    listed: BTreeSet<String>,
    /// The numbers of the versions met so far.
    numbers: BTreeMap<PackageName, BTreeSet<u64>>,
}

impl ImportWalk<'_> {
    fn list(&mut self, imports: &Imports, depth: usize) -> Result<Vec<Import>> {
        imports
            .iter()
            .map(|(name, uid)| self.visit(name, *uid, depth))
            .collect()
    }

    fn visit(&mut self, name: &str, uid: Uid, depth: usize) -> Result<Import> {
        let (mut version, mut newer) = (None, None);
        let mut its_imports = Imports::new();
        // An import by UID names no package, so there is nothing more to say of it.
        if let Ok((package, Some(number), below)) = self.store.split_version_name(name) {
            let newest = self.store.version_count(&package)?;
            if newest > number {
                newer = Some(package.version(newest));
            }
            if let Some(found) = self.store.find_version(&package.version(number))? {
                its_imports = Resolver::imports_of(self.store, &found, below);
            }
            version = Some(package.version(number));
            self.numbers.entry(package).or_default().insert(number);
        }
        let is_first_visit = self.listed.insert(name.to_owned());
        let is_listed_above = !is_first_visit && !its_imports.is_empty();
        let imports = if is_listed_above || depth >= MAX_DEPTH {
            None
        } else {
            Some(self.list(&its_imports, depth + 1)?)
        };
        Ok(Import {
            name: name.to_owned(),
            uid,
            version,
            newer,
            is_listed_above,
            imports,
        })
    }
}
