//! Makes one version of each commit in a git branch's first-parent history, or of a single commit.
//!
//! Each version records its commit's ID. That is how a later import, or one that was interrupted,
//! knows where to go on. Of a subdirectory, only the commits that change it become versions.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use vesta_evaluator::Resolver;
use vesta_store::text::{show, show_path};
use vesta_store::{Draft, Error, PackageName, Result, Version, VersionName};

use super::git_checkout::CheckoutMaker;
use super::git_commits::{self, GitCommit, Revision};
use super::git_fetching::{ChosenBy, Depth, DirectGit, NetworkGit, Remote, TemporaryClone};
use super::git_objects::Omission;
use super::git_resuming::{Comparison, Resumption};
use super::git_submodules::SubmoduleSearch;
use super::git_url::{GitUrl, last_name};
use crate::Invocation;
use crate::git::attributes::AttributeFiles;
use crate::git::links::link_in;
use crate::git::repository::GitRepository;

/// An import packs after this many commits, so that a long history never lies on disk whole. The
/// files of so few are still in the database's memory.
const COMMITS_PER_PACKING: u64 = 64;

#[non_exhaustive]
pub struct GitImportRequest {
    /// A git repository, a directory in its checkout, or a URL.
    pub source: PathBuf,
    /// By default it is the last name in `source`.
    pub package: Option<String>,
    pub commits: GitCommits,
    /// Whether to bring in submodules' contents. Otherwise each is an empty directory.
    pub wants_submodules: bool,
}

impl GitImportRequest {
    /// A request for the history of `HEAD`, with its submodules.
    pub fn new(source: impl Into<PathBuf>) -> GitImportRequest {
        GitImportRequest {
            source: source.into(),
            package: None,
            commits: GitCommits::Branch("HEAD".into()),
            wants_submodules: true,
        }
    }
}

/// Which commits to import. Each variant takes a branch, a tag or a commit.
#[non_exhaustive]
pub enum GitCommits {
    /// That commit and its first-parent history.
    Branch(String),
    /// That commit alone. If a tag names it, the version gets the same tag.
    One(String),
}

impl GitCommits {
    pub(super) fn name(&self) -> &str {
        match self {
            GitCommits::Branch(name) | GitCommits::One(name) => name,
        }
    }
}

/// What an import did.
#[derive(Default)]
#[non_exhaustive]
pub struct GitImport {
    /// The package's newest version. For a single commit it is that commit's version, however old.
    pub newest: Option<VersionName>,
    /// The tag that this version has from git, without its package.
    pub tag: Option<String>,
    /// How many commits were new to the package.
    pub commits: u64,
    /// How many of those have a faulty model, and so will not build.
    pub faulty_commits: u64,
    /// The paths that some version does not hold as git meant them.
    pub omissions: BTreeSet<(Vec<u8>, Omission)>,
    /// Why the package lacks the branch's oldest commits, if it does.
    pub missing_history: Option<MissingHistory>,
}

/// Versions can be added only after a package's newest, so older commits cannot be made up for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum MissingHistory {
    /// The git repository is a shallow clone.
    Shallow,
    /// The package was begun from a shallow clone or from a single commit, and git has the older
    /// commits by now.
    BegunShallow,
    /// A single commit was asked for.
    NotWanted,
}

/// Adds to `package` the commits of `branch`, in the git repository `directory`, that it lacks.
pub fn import_git(
    invocation: &Invocation,
    directory: &Path,
    branch: &str,
    package: &str,
) -> Result<GitImport> {
    let mut request = GitImportRequest::new(directory);
    request.package = Some(package.into());
    request.commits = GitCommits::Branch(branch.into());
    import_from_git(invocation, &request, &DirectGit)
}

/// Adds the requested commits to the package, unless it has them. `network` does any fetching.
pub fn import_from_git(
    invocation: &Invocation,
    request: &GitImportRequest,
    network: &dyn NetworkGit,
) -> Result<GitImport> {
    let store = invocation.store;
    store.keep_reserve()?;
    let directory = invocation.user.path(&request.source);
    // A directory whose name has a colon is still a directory.
    let url = request.source.to_str();
    let url = url.filter(|text| GitUrl::is_remote(text) && !directory.exists());
    let url = url.map(|text| GitUrl(text.into()));
    let package = chosen_package(request, url.as_ref(), &directory)?;
    let newest = store.latest(&package)?;

    let depth = match request.commits {
        GitCommits::One(_) => Depth::CommitAlone,
        GitCommits::Branch(_) => Depth::WholeHistory,
    };
    let source = match &url {
        // Only the history can show that a commit follows a version which was made in Vesta.
        Some(url) if newest.as_ref().is_some_and(|last| last.commit.is_none()) => {
            Source::fetch(invocation, request, url, network, Depth::WholeHistory)?
        }
        Some(url) => Source::fetch(invocation, request, url, network, depth)?,
        None => Source::open(invocation, request, &directory)?,
    };
    let repository = &source.repository;
    let history = git_commits::list(
        repository,
        &source.place,
        &request.commits,
        &source.revision,
    )?;

    let search = request.wants_submodules.then_some(SubmoduleSearch {
        network,
        depth,
        nesting: 0,
    });
    let mut importer = Importer {
        invocation,
        repository,
        checkouts: CheckoutMaker::new(invocation, repository, url.as_ref(), search)?,
        prefix: repository.prefix()?,
        package,
        newest,
        import: GitImport::default(),
    };
    match (&request.commits, &history[..]) {
        (GitCommits::One(_), [commit]) => importer.import_one(commit, source.revision.tag)?,
        _ => importer.import_history(&history)?,
    }
    store.pack_package(&importer.package);
    if importer.import.newest.is_none() {
        let name = show(request.commits.name().as_bytes());
        let message = format!("no commit of {name} has {}", show(&importer.prefix));
        let hint = "commit the directory first, or name the top of the git repository";
        return Err(Error::new(message).hint(hint));
    }
    Ok(importer.import)
}

fn chosen_package(
    request: &GitImportRequest,
    url: Option<&GitUrl>,
    directory: &Path,
) -> Result<PackageName> {
    let name = match (&request.package, url) {
        (Some(name), _) => return name.parse(),
        (None, Some(url)) => last_name(&url.0),
        (None, None) => {
            // `..` has no name until it is resolved.
            let real = directory.canonicalize();
            last_name(&real.as_deref().unwrap_or(directory).to_string_lossy())
        }
    };
    name.parse()
        .map_err(|error: Error| error.hint("name the package with --package NAME"))
}

pub(super) fn check_not_cancelled(invocation: &Invocation) -> Result<()> {
    if invocation.observer.is_cancelled() {
        return Err(Error::new("interrupted").hint("the same command goes on from here"));
    }
    Ok(())
}

/// The git repository that an import reads.
struct Source<'a> {
    repository: GitRepository,
    revision: Revision,
    /// What errors call it.
    place: String,
    /// Keeps a fetched repository from being deleted.
    _clone: Option<TemporaryClone<'a>>,
}

impl<'a> Source<'a> {
    fn open(invocation: &Invocation, request: &GitImportRequest, directory: &Path) -> Result<Self> {
        let repository = GitRepository::around(invocation.user, directory);
        Ok(Source {
            revision: Revision::find(&repository, &request.commits)?,
            repository,
            place: show_path(directory),
            _clone: None,
        })
    }

    fn fetch(
        invocation: &Invocation,
        request: &GitImportRequest,
        url: &GitUrl,
        network: &'a dyn NetworkGit,
        depth: Depth,
    ) -> Result<Self> {
        let remote = Remote {
            network,
            url: url.clone(),
            chosen_by: ChosenBy::User,
        };
        let fetched = TemporaryClone::with_commits(invocation, remote, &request.commits, depth);
        invocation.check_still_wanted()?;
        let (clone, revision) = fetched?;
        Ok(Source {
            repository: clone.repository.clone(),
            revision,
            place: url.to_string(),
            _clone: Some(clone),
        })
    }
}

/// Adds versions to one package.
struct Importer<'a> {
    invocation: &'a Invocation<'a>,
    repository: &'a GitRepository,
    checkouts: CheckoutMaker<'a>,
    /// The directory of each commit that becomes a version. It is empty, or ends in a slash.
    prefix: Vec<u8>,
    package: PackageName,
    newest: Option<Version>,
    import: GitImport,
}

impl Importer<'_> {
    /// Returns `None` if the package has no versions yet.
    fn comparison(&mut self) -> Option<Comparison<'_>> {
        Some(Comparison {
            store: self.invocation.store,
            repository: self.repository,
            objects: self.checkouts.reader(),
            prefix: &self.prefix,
            newest: self.newest.as_ref()?,
        })
    }

    fn import_history(&mut self, history: &[GitCommit]) -> Result<()> {
        let invocation = self.invocation;
        let resumption = match self.comparison() {
            Some(mut comparison) => comparison.resume(history)?,
            None => Resumption::default(),
        };
        if let Some(tip) = history.last() {
            self.checkouts.set_newest_tree(&tip.tree);
        }
        // What the commit before has at the prefix, and the attribute files that apply there.
        let mut previous = match &resumption.previous {
            Some(commit) => self.directory_of(commit)?,
            None => Default::default(),
        };
        let commits = &history[resumption.next..];
        for (done, commit) in commits.iter().enumerate() {
            let total = commits.len() as u64;
            invocation.observer.progress(done as u64, total, &commit.id);
            check_not_cancelled(invocation)?;
            if !self.prefix.is_empty() {
                let found = self.directory_of(&commit.id)?;
                if found == previous {
                    continue;
                }
                previous = found;
            }
            self.add_version(commit)?;
        }
        if let Some(newest) = &self.newest {
            self.import.newest = Some(newest.name.clone());
            self.import.missing_history = self.missing_history(history)?;
        }
        Ok(())
    }

    /// Imports `commit` without its history, and gives its version the git tag `tag`.
    fn import_one(&mut self, commit: &GitCommit, tag: Option<String>) -> Result<()> {
        let mut version = None;
        if let Some(mut comparison) = self.comparison() {
            version = comparison.version_of(&commit.id)?.map(|known| known.name);
            if version.is_none() {
                comparison.check_may_follow(&commit.id)?;
            }
        }
        if version.is_none() {
            version = self.add_version(commit)?;
        }
        if let (Some(version), Some(tag)) = (&version, tag) {
            match self.invocation.store.tag(version, &tag) {
                Ok(_) => self.import.tag = Some(tag),
                Err(error) => self.invocation.warn(&format!(
                    "{version} gets no tag, since {error}; `vesta tag {version} NAME` gives it one"
                )),
            }
        }
        self.import.newest = version;
        if self.checkouts.reader().has_parent(&commit.id)? {
            self.import.missing_history = Some(MissingHistory::NotWanted);
        }
        Ok(())
    }

    /// Makes the next version from `commit`, unless that has no directory at the prefix.
    fn add_version(&mut self, commit: &GitCommit) -> Result<Option<VersionName>> {
        let store = self.invocation.store;
        let Some(checkout) = self.checkouts.check_out(&commit.tree, &self.prefix)? else {
            return Ok(None);
        };
        self.import.omissions.extend(checkout.omissions);

        // History is imported as it is, so a faulty model is only counted.
        let author = self.author_of(commit)?;
        let newest = self.newest.as_ref();
        let mut resolver = Resolver::of_snapshot(store, checkout.tree, newest);
        if !resolver.every_model().is_ok_and(|faults| faults.is_empty()) {
            self.import.faulty_commits += 1;
        }
        let imports = resolver.imports().clone();
        let mut draft = Draft::new(checkout.tree, imports, author, commit.message.clone());
        draft.commit = Some((commit.id.clone(), commit.time));
        let may_follow = |found: &Version| {
            if Some(found) == newest {
                return Ok(());
            }
            let message = format!("someone made {} meanwhile", found.name);
            Err(Error::new(message).hint("run the command again"))
        };
        let (version, _) = store.advance(&self.package, draft, may_follow)?;
        self.import.commits += 1;
        if self.import.commits.is_multiple_of(COMMITS_PER_PACKING) {
            store.pack_package(&self.package);
        }
        Ok(Some(self.newest.insert(version).name.clone()))
    }

    /// git needs an address, so an export adds an empty one to a plain name. This takes it off.
    fn author_of(&mut self, commit: &GitCommit) -> Result<String> {
        if let Some(name) = commit.author.strip_suffix(" <>")
            && link_in(&self.checkouts.reader().read_whole(&commit.id, "commit")?).is_some()
        {
            return Ok(name.into());
        }
        Ok(commit.author.clone())
    }

    fn directory_of(&mut self, commit: &str) -> Result<(Option<String>, AttributeFiles)> {
        let objects = self.checkouts.reader();
        let top = objects.tree_of(commit)?;
        objects.find_directory(self.invocation.store, &top, &self.prefix)
    }

    fn missing_history(&mut self, history: &[GitCommit]) -> Result<Option<MissingHistory>> {
        let first = self.invocation.store.version(&self.package.version(1))?;
        let position = history
            .iter()
            .position(|commit| Some(&commit.id) == first.commit.as_ref());
        Ok(match position.filter(|_| first.parents.is_empty()) {
            Some(0) if self.checkouts.reader().has_parent(&history[0].id)? => {
                Some(MissingHistory::Shallow)
            }
            Some(position @ 1..) => self
                .directory_of(&history[position - 1].id)?
                .0
                .map(|_| MissingHistory::BegunShallow),
            _ => None,
        })
    }
}
