//! The directories of packages, with their versions, `latest` and tags.
//!
//! A package's name may contain slashes, so `src/a` can hold both the versions of the package `a`
//! and the directory of the package `a/b`. The two never clash, because no component of a
//! package's name is a number or `latest`, and no package is named like a tag.

use std::collections::BTreeSet;

use vesta_store::{Node, PackageName, Result, Store, VersionName};

use super::FoundItem;
use super::builder::ResultPath;
use super::items::{Area, Item, ItemKind, Origin};
use crate::volume::Inode;

/// The directory of an area for the packages whose names start with `prefix`.
pub(super) struct PackageDirectory<'a> {
    pub store: &'a Store,
    pub number: Inode,
    pub item: &'a Item,
    pub area: Area,
    pub prefix: &'a str,
}

impl PackageDirectory<'_> {
    /// `name` may be a version's number, a tag, `latest`, or the next component of a package's name.
    pub(super) fn find(&self, name: &str) -> Result<FoundItem> {
        if let Some(package) = self.package()
            && let Some(version) = self.store.tagged(&package, name)?
        {
            return Ok(FoundItem::Temporary(self.link(name, version)?));
        }
        match VersionName::split(&format!("{}{name}", self.prefix)) {
            Ok((package, Some(number), _)) => {
                let item = self.version(&package.version(number))?;
                // A version never changes, but another build or a weeding may change its results.
                if item.is_some() && self.area != Area::Results {
                    return Ok(FoundItem::Permanent(item));
                }
                Ok(FoundItem::Temporary(item))
            }
            Ok((package, None, _)) => Ok(FoundItem::Temporary(self.latest(&package)?)),
            // Packages are never deleted, so a directory that exists always will.
            Err(_) if self.next_components(name)?.contains(name) => {
                Ok(FoundItem::Permanent(Some(self.subdirectory(name))))
            }
            Err(_) => Ok(FoundItem::Temporary(None)),
        }
    }

    /// The versions of the package with this name, if there is one, then `latest` and the tags,
    /// then the directories of packages with longer names.
    pub(super) fn list(&self) -> Result<Vec<Item>> {
        let mut items = Vec::new();
        if let Some(package) = self.package() {
            // A program that walks the tree would build every version that it found. It follows no
            // link unless it is told to, so those can be listed.
            if self.area != Area::Builds {
                for number in 1..=self.store.version_count(&package)? {
                    items.extend(self.version(&package.version(number))?);
                }
            }
            items.extend(self.latest(&package)?);
            for tag in self.store.tags_of(&package)? {
                items.extend(self.link(&tag.name, tag.version)?);
            }
        }
        let components = self.next_components("")?;
        items.extend(components.iter().map(|name| self.subdirectory(name)));
        Ok(items)
    }

    fn package(&self) -> Option<PackageName> {
        self.prefix.trim_end_matches('/').parse().ok()
    }

    fn child(&self, name: &str, kind: ItemKind) -> Item {
        self.item.child(self.number, name.as_bytes(), kind)
    }

    fn subdirectory(&self, name: &str) -> Item {
        let prefix = format!("{}{name}/", self.prefix);
        self.child(name, ItemKind::Packages(self.area, prefix))
    }

    /// The directory of the version `name`, if the area shows that.
    fn version(&self, name: &VersionName) -> Result<Option<Item>> {
        let stored = |origin, tree| ItemKind::Stored(origin, Node::Directory(tree));
        let found = match self.area {
            Area::Sources => (self.store.find_version(name)?)
                .map(|version| (stored(Origin::Source, version.tree), version.time)),
            Area::Results => (self.store.results(name)?)
                .map(|results| (stored(Origin::Result, results.tree), results.time)),
            Area::Builds => self.store.find_version(name)?.map(|version| {
                let top = ResultPath::top_of(version.name);
                (ItemKind::BuiltDirectory(top), version.time)
            }),
        };
        Ok(found.map(|(kind, time)| Item {
            time,
            ..self.child(&name.number.to_string(), kind)
        }))
    }

    fn link(&self, name: &str, version: VersionName) -> Result<Option<Item>> {
        let is_shown = self.version(&version)?.is_some();
        Ok(is_shown.then(|| self.child(name, ItemKind::Link(version))))
    }

    /// The link to the newest version that the area shows.
    fn latest(&self, package: &PackageName) -> Result<Option<Item>> {
        for number in (1..=self.store.version_count(package)?).rev() {
            if let Some(link) = self.link("latest", package.version(number))? {
                return Ok(Some(link));
            }
        }
        Ok(None)
    }

    /// The components that follow the prefix in packages' names, and that begin with `start`. If the
    /// packages are `a/b/c` and `a/d`, those that follow `a/` are `b` and `d`.
    fn next_components(&self, start: &str) -> Result<BTreeSet<String>> {
        let packages = self.store.packages(&format!("{}{start}", self.prefix))?;
        Ok(packages
            .iter()
            .filter_map(|name| name.as_str()[self.prefix.len()..].split('/').next())
            .map(String::from)
            .collect())
    }
}
