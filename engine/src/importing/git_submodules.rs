//! Finds a repository that has a submodule's commit.
//!
//! A commit's ID fixes its contents, so any repository that has it will do. The search goes through
//! the submodule's own checkout, its repository below `.git/modules`, and then its URLs.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use vesta_store::Result;
use vesta_store::text::show;

use super::git_checkout::CheckoutMaker;
use super::git_fetching::{ChosenBy, Depth, NetworkGit, Remote, TemporaryClone};
use super::git_history::check_not_cancelled;
use super::git_url::GitUrl;
use crate::git::gitmodules::{MODULES_FILE, Submodule, declared_in};
use crate::git::objects::{FILE, ObjectReader};
use crate::git::process::answer_of;
use crate::git::repository::GitRepository;
use crate::{Invocation, Notice};

/// How deep submodules may lie within submodules. It bounds the stack and the number of gits that
/// run at once, and is a round figure far beyond any real project.
const MAX_NESTING: usize = 16;

/// How one import looks for submodules.
#[derive(Clone, Copy)]
pub(super) struct SubmoduleSearch<'a> {
    pub network: &'a dyn NetworkGit,
    /// A whole history needs many commits of each submodule, and one revision needs one.
    pub depth: Depth,
    /// How many submodules the repository lies within.
    pub nesting: usize,
}

/// Somewhere that a submodule's commits may be.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Location {
    GitDirectory(PathBuf),
    Url(GitUrl),
}

/// An open [`Location`].
struct Source<'a> {
    checkouts: CheckoutMaker<'a>,
    /// What has been fetched, if the location is a URL.
    clone: Option<TemporaryClone<'a>>,
    has_all_branches: bool,
}

/// The submodules of one repository, the superproject.
pub(super) struct Submodules<'a> {
    invocation: &'a Invocation<'a>,
    search: SubmoduleSearch<'a>,
    /// The superproject, or its original if it is a temporary clone of one on this machine.
    superproject: GitRepository,
    fetched_from: Option<GitUrl>,
    /// The tree of the newest commit. Submodules move, so its URLs are tried before an old
    /// commit's.
    pub newest_tree: Option<String>,
    /// What each `.gitmodules` so far declares, by its ID.
    declarations: HashMap<String, Vec<Submodule>>,
    /// The locations that have been tried. One that cannot be read is `None`.
    sources: HashMap<Location, Option<Source<'a>>>,
    /// Where the submodule at each path was last found.
    last_found: HashMap<Vec<u8>, Location>,
}

impl<'a> Submodules<'a> {
    pub(super) fn new(
        invocation: &'a Invocation<'a>,
        search: SubmoduleSearch<'a>,
        repository: &GitRepository,
        fetched_from: Option<&GitUrl>,
    ) -> Self {
        let original = fetched_from
            .and_then(GitUrl::local_path)
            .map(|path| GitRepository::around(invocation.user, Path::new(path)))
            .filter(|original| original.git_directory().is_ok());
        Submodules {
            invocation,
            search,
            superproject: original.unwrap_or_else(|| repository.clone()),
            fetched_from: fetched_from.cloned(),
            newest_tree: None,
            declarations: HashMap::new(),
            sources: HashMap::new(),
            last_found: HashMap::new(),
        }
    }

    /// Finds a repository with `commit`, which the tree `top` has as a submodule at `path`.
    pub(super) fn find(
        &mut self,
        objects: &mut ObjectReader,
        top: &str,
        path: &[u8],
        commit: &str,
    ) -> Result<Option<&mut CheckoutMaker<'a>>> {
        if self.search.nesting >= MAX_NESTING {
            return Ok(None);
        }
        let Some(location) = self.locate(objects, top, path, commit)? else {
            return Ok(None);
        };
        self.last_found.insert(path.into(), location.clone());
        let source = self.sources.get_mut(&location).and_then(Option::as_mut);
        Ok(source.map(|source| &mut source.checkouts))
    }

    fn locate(
        &mut self,
        objects: &mut ObjectReader,
        top: &str,
        path: &[u8],
        commit: &str,
    ) -> Result<Option<Location>> {
        // Listing the locations takes several runs of git, and the last one nearly always serves.
        if let Some(location) = self.last_found.get(path)
            && let Some(Some(source)) = self.sources.get_mut(location)
            && source.checkouts.reader().has_commit(commit)?
        {
            return Ok(Some(location.clone()));
        }
        let mut declared = Vec::new();
        if let Some(newest) = self.newest_tree.clone() {
            declared.extend(self.declaration(objects, &newest, path)?);
        }
        declared.extend(self.declaration(objects, top, path)?);
        for location in self.locations(path, &declared)? {
            if self.has_commit(&location, path, commit)? {
                return Ok(Some(location));
            }
        }
        Ok(None)
    }

    /// What the `.gitmodules` in the tree `top` says of the submodule at `path`.
    fn declaration(
        &mut self,
        objects: &mut ObjectReader,
        top: &str,
        path: &[u8],
    ) -> Result<Option<Submodule>> {
        let mut entries = objects.list(top)?.into_iter();
        let Some(file) = entries.find(|entry| entry.name == MODULES_FILE && entry.kind() == FILE)
        else {
            return Ok(None);
        };
        if !self.declarations.contains_key(&file.id) {
            let text = objects.read_whole(&file.id, "blob")?;
            let declared = declared_in(&self.superproject, &text);
            self.declarations.insert(file.id.clone(), declared);
        }
        let mut declared = self.declarations[&file.id].iter();
        Ok(declared.find(|submodule| submodule.path == path).cloned())
    }

    /// Where to look for the submodule at `path`, in order.
    fn locations(&self, path: &[u8], declared: &[Submodule]) -> Result<Vec<Location>> {
        let superproject = &self.superproject;
        let mut directories = Vec::new();
        if let Some(work_tree) = self.work_tree() {
            directories.push(work_tree.join(OsStr::from_bytes(path)).join(".git"));
        }
        // A linked worktree has submodules of its own, and may also use those of the main one.
        let modules = [
            superproject.own_file("modules")?,
            superproject.own_file("config")?.with_file_name("modules"),
        ];
        let mut urls = Vec::new();
        for submodule in declared {
            let name = submodule.name.trim_start_matches('/');
            directories.extend(modules.iter().map(|modules| modules.join(name)));
            // The user's own setting takes the place of the URL in the file, as it does for git.
            let own_url = superproject.setting(&format!("submodule.{}.url", submodule.name))?;
            if let Some(url) = own_url.as_ref().or(submodule.url.as_ref()) {
                urls.push(Location::Url(self.own_url()?.join(url)));
            }
        }
        urls.dedup();
        let directories = directories.into_iter().map(Location::GitDirectory);
        Ok(directories.chain(urls).collect())
    }

    /// The superproject's checkout. One that is itself a submodule was opened by its `.git`.
    fn work_tree(&self) -> Option<PathBuf> {
        match self.superproject.opened_at() {
            Some(path) if path.ends_with(".git") => path.parent().map(PathBuf::from),
            Some(_) => None,
            None => self.superproject.work_tree(),
        }
    }

    /// What relative URLs start from. As for git, that is the remote of the current branch, or
    /// else `origin`, or else the superproject itself.
    fn own_url(&self) -> Result<GitUrl> {
        if let Some(url) = &self.fetched_from {
            return Ok(url.clone());
        }
        let superproject = &self.superproject;
        let branch = answer_of(&mut superproject.git(&["branch", "--show-current"]))?;
        let remote = superproject.setting(&format!("branch.{}.remote", branch.unwrap_or_default()));
        let remote = remote?.unwrap_or("origin".into());
        let own_path = match self.work_tree() {
            Some(work_tree) => work_tree,
            None => superproject.git_directory()?,
        };
        let own_path = GitUrl(own_path.to_string_lossy().into());
        Ok(
            match superproject.setting(&format!("remote.{remote}.url"))? {
                Some(url) => own_path.join(&url),
                None => own_path,
            },
        )
    }

    /// Whether `commit` can be had from `location`. If that is a URL, this fetches it.
    fn has_commit(&mut self, location: &Location, path: &[u8], commit: &str) -> Result<bool> {
        if !self.sources.contains_key(location) {
            let source = self.open(location, commit)?;
            self.sources.insert(location.clone(), source);
        }
        let Some(Some(source)) = self.sources.get_mut(location) else {
            return Ok(false);
        };
        if source.checkouts.reader().has_commit(commit)? {
            return Ok(true);
        }
        let fetched = source.fetch(commit, self.search.depth);
        // A fetch that Ctrl-C has ended must not leave a version with an empty submodule.
        check_not_cancelled(self.invocation)?;
        if let Err(error) = fetched {
            let mut note = format!("for the submodule {}, {error}", show(path));
            if error.message.contains("transport 'file' not allowed") {
                note += "\nif you trust the repository, git's setting protocol.file.allow lets it \
                         name files on this machine";
            }
            self.invocation.observer.notice(Notice::Note(&note));
            self.sources.insert(location.clone(), None);
            return Ok(false);
        }
        source.checkouts.reader().has_commit(commit)
    }

    fn open(&self, location: &Location, commit: &str) -> Result<Option<Source<'a>>> {
        let invocation = self.invocation;
        let (repository, url, clone) = match location {
            Location::GitDirectory(path) => {
                let repository = GitRepository::at(invocation.user, path);
                if !path.exists() || repository.git_directory().is_err() {
                    return Ok(None);
                }
                (repository, None, None)
            }
            Location::Url(url) => {
                let remote = Remote {
                    network: self.search.network,
                    url: url.clone(),
                    chosen_by: ChosenBy::Repository,
                };
                let clone = TemporaryClone::new(invocation, remote, commit)?;
                (clone.repository.clone(), Some(url), Some(clone))
            }
        };
        let mut search = self.search;
        search.nesting += 1;
        Ok(Some(Source {
            checkouts: CheckoutMaker::new(invocation, &repository, url, Some(search))?,
            clone,
            has_all_branches: false,
        }))
    }
}

impl Source<'_> {
    /// Tries to fetch `commit`. It fails only if the URL cannot be read at all.
    ///
    /// There are two ways, and either may be the only one that works. A server may refuse to be
    /// asked for an ID, and a commit may be on no branch.
    fn fetch(&mut self, commit: &str, depth: Depth) -> Result<()> {
        let Some(clone) = &self.clone else {
            return Ok(());
        };
        if depth == Depth::CommitAlone && clone.fetch(&[commit], depth).is_ok() {
            return Ok(());
        }
        if !self.has_all_branches {
            clone.fetch_everything()?;
            self.has_all_branches = true;
        }
        if depth == Depth::WholeHistory && !self.checkouts.reader().has_commit(commit)? {
            // If this fails too, the import reports the submodule as left empty.
            let _ = clone.fetch(&[commit], depth);
        }
        Ok(())
    }
}
