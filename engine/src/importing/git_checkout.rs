//! Makes the stored directory that a checkout of a commit would hold, submodules included.

use std::collections::HashMap;
use std::rc::Rc;

use vesta_store::text::show;
use vesta_store::{Digest, Node, Result, join_path};

use super::git_attributes::Conversion;
use super::git_objects::{GitObjects, Omission, check_depth};
use super::git_submodules::{SubmoduleSearch, Submodules};
use super::git_url::GitUrl;
use crate::Invocation;
use crate::git::attributes::AttributeFiles;
use crate::git::objects::{ObjectReader, names_in};
use crate::git::repository::GitRepository;

/// The files of a commit, or of one of its directories.
pub(super) struct Checkout {
    pub tree: Digest,
    pub omissions: Vec<(Vec<u8>, Omission)>,
    /// How many levels of directories lie below `tree`.
    depth: usize,
}

/// Makes the checkouts of one git repository's commits.
pub(super) struct CheckoutMaker<'a> {
    invocation: &'a Invocation<'a>,
    repository: GitRepository,
    objects: GitObjects<'a>,
    /// The attribute files of the last checkout, and their conversion.
    attribute_files: AttributeFiles,
    conversion: Option<Conversion<'a>>,
    /// `None` if the user wants submodules left empty.
    submodules: Option<Submodules<'a>>,
    /// The submodules' checkouts so far, by path and commit. One that cannot be had is `None`.
    submodule_checkouts: HashMap<(Vec<u8>, String), Option<Rc<Checkout>>>,
}

impl<'a> CheckoutMaker<'a> {
    /// `url` is where `repository` was fetched from, if this import has fetched it.
    pub(super) fn new(
        invocation: &'a Invocation<'a>,
        repository: &GitRepository,
        url: Option<&GitUrl>,
        search: Option<SubmoduleSearch<'a>>,
    ) -> Result<Self> {
        Ok(CheckoutMaker {
            invocation,
            repository: repository.clone(),
            objects: GitObjects::open(invocation.store, repository)?,
            attribute_files: Vec::new(),
            conversion: None,
            submodules: search.map(|search| Submodules::new(invocation, search, repository, url)),
            submodule_checkouts: HashMap::new(),
        })
    }

    pub(super) fn reader(&mut self) -> &mut ObjectReader {
        &mut self.objects.reader
    }

    /// Says which commit's tree has the newest word on where the submodules are.
    pub(super) fn set_newest_tree(&mut self, top: &str) {
        if let Some(submodules) = &mut self.submodules {
            submodules.newest_tree = Some(top.into());
        }
    }

    /// The directory at `prefix` in the commit whose tree is `top`, if it has one there.
    pub(super) fn check_out(&mut self, top: &str, prefix: &[u8]) -> Result<Option<Checkout>> {
        let store = self.invocation.store;
        let (found, mut attribute_files) = self.reader().find_directory(store, top, prefix)?;
        let Some(id) = found else {
            return Ok(None);
        };
        let imported = self.objects.import_tree(&id)?;
        let findings = &imported.findings;

        for (path, contents) in &findings.attribute_files {
            attribute_files.push(([prefix, path].concat(), *contents));
        }
        if attribute_files != self.attribute_files {
            self.conversion = Conversion::start(store, &self.repository, &attribute_files)?;
            self.attribute_files = attribute_files;
        }
        let directory = prefix.strip_suffix(b"/").unwrap_or_default();
        let tree = match &mut self.conversion {
            Some(conversion) => conversion.directory(&self.objects, directory, imported.digest)?,
            None => imported.digest,
        };

        // Submodules go in after the conversion, since each has attributes of its own.
        let mut checkout = Checkout {
            tree,
            omissions: findings.omissions.clone(),
            depth: findings.depth,
        };
        for (path, commit) in &findings.submodules {
            let Some(inner) = self.submodule(top, &[prefix, path].concat(), commit)? else {
                checkout.omissions.push((path.clone(), Omission::Submodule));
                continue;
            };
            checkout.depth = checkout.depth.max(names_in(path).count() + inner.depth);
            check_depth(checkout.depth)?;
            checkout.tree = store.with_file(checkout.tree, path, Node::Directory(inner.tree))?;
            for (below, omission) in &inner.omissions {
                checkout.omissions.push((join_path(path, below), *omission));
            }
        }
        Ok(Some(checkout))
    }

    /// The checkout of `commit`, which the tree `top` has as a submodule at `path`.
    fn submodule(&mut self, top: &str, path: &[u8], commit: &str) -> Result<Option<Rc<Checkout>>> {
        let Some(submodules) = &mut self.submodules else {
            return Ok(None);
        };
        let key = (path.to_vec(), commit.to_owned());
        if let Some(known) = self.submodule_checkouts.get(&key) {
            return Ok(known.clone());
        }
        let mut checkout = None;
        if let Some(source) = submodules.find(&mut self.objects.reader, top, path, commit)? {
            let inner_top = source.reader().tree_of(commit)?;
            let checked_out = source.check_out(&inner_top, b"").map_err(|mut error| {
                error.message = format!("in the submodule {}: {error}", show(path));
                error
            });
            checkout = checked_out?.map(Rc::new);
        }
        self.submodule_checkouts.insert(key, checkout.clone());
        Ok(checkout)
    }
}
